"""The only layer that builds dask graphs. It knows arrays, and no labels."""
