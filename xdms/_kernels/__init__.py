"""Array kernels. They know NumPy, and nothing of xarray or dask."""
