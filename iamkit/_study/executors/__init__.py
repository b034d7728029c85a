"""Where the cases of a study run: in threads of this process, or on a Dask cluster."""
