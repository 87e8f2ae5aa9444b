"""`--cluster FILE`: Dask workers as batch jobs."""
