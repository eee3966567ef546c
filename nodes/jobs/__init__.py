"""One file for each question: what it needs, which methods it tries, and what it says."""
