"""The dask back end. Dask places and supervises the daemons, whose rounds go over ZeroMQ as ever."""
