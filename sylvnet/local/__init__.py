"""Clusters on one machine, and the folders that spread one over several."""
