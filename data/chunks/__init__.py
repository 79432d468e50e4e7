"""Arrays that Dask holds in chunks. Dask itself is imported only once such an array is met."""
