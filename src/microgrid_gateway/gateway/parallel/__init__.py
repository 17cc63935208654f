"""Runs one function over many items: on the local cores, or on a Dask cluster."""
