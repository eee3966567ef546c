"""Balanced truncation from the factors of two Gramians, and what a model needs before and after it."""
