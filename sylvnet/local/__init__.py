"""Clusters on one machine or on Dask's workers, and the folders that spread one over several."""
