"""Where chunks run: on this machine's threads, or on Dask workers."""
