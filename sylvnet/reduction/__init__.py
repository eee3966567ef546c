"""Balanced truncation from the factors of two Gramians."""
