"""The jobs that blend two transformations by polygons: `--extent`, `--zones`, `--update` and `merge`."""
