"""Whole GIS files through a bundle: vector layers, and rasters."""
