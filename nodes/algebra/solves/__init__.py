"""Linear systems whose rows are spread over the nodes. These files need scipy, which is slow to import."""
