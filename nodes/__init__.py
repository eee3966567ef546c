"""What one owner runs."""
