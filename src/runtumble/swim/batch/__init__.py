"""Runs too large for memory: in chunks of cells, resumable, here or on a Dask cluster."""
