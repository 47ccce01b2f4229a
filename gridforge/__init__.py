"""Fit datum transformations and hybrid geoids that stock PROJ, GDAL and QGIS apply."""

__version__ = "0.1.0"
