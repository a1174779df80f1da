"""Grids too large for memory: the chunk runner, the Zarr store and Dask."""
