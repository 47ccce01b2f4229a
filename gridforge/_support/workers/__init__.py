"""Where large jobs run: on this machine's cores, or on a Dask cluster."""
