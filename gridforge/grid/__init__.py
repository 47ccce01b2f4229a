"""Grids: the value, its file formats, and interpolation as PROJ does it."""

lazy from gridforge.grid.conversion import convert
lazy from gridforge.grid.cropping import crop
lazy from gridforge.grid.description import Description, describe
lazy from gridforge.grid.formats.geotiff_writer import write_geotiff
lazy from gridforge.grid.formats.gtx import write_gtx
lazy from gridforge.grid.formats.ntv2_writer import write_ntv2
lazy from gridforge.grid.interpolation import interpolate
lazy from gridforge.grid.reading import GridWarning, read_geoid, read_grid
lazy from gridforge.grid.value import Band, Grid, GridKind, Lattice, NodeValues, Subgrid
lazy from gridforge.grid.writing import write_grid

__all__ = [
    "Band",
    "Description",
    "Grid",
    "GridKind",
    "GridWarning",
    "Lattice",
    "NodeValues",
    "Subgrid",
    "convert",
    "crop",
    "describe",
    "interpolate",
    "read_geoid",
    "read_grid",
    "write_geotiff",
    "write_grid",
    "write_gtx",
    "write_ntv2",
]
