"""Many cases under many specs, on a Dask cluster."""
