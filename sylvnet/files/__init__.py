"""Matrices and edge lists as people save them."""
