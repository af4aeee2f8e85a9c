"""From the user's tables, files and Dask collections to the parts that a fit works on."""
