"""Grids: the value, its file formats, and interpolation as PROJ does it."""

from typing import TYPE_CHECKING

from gridforge._support.lazy import lazy_names

if TYPE_CHECKING:
    from gridforge.grid.conversion import convert
    from gridforge.grid.cropping import crop
    from gridforge.grid.description import Description, describe
    from gridforge.grid.formats.geotiff_writer import write_geotiff
    from gridforge.grid.formats.gtx import write_gtx
    from gridforge.grid.formats.ntv2_writer import write_ntv2
    from gridforge.grid.interpolation import interpolate
    from gridforge.grid.reading import GridWarning, read_geoid, read_grid
    from gridforge.grid.value import Band, Grid, GridKind, Lattice, NodeValues, Subgrid
    from gridforge.grid.writing import write_grid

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
__getattr__ = lazy_names(
    __name__,
    {
        "conversion": "convert",
        "cropping": "crop",
        "description": "Description describe",
        "formats.geotiff_writer": "write_geotiff",
        "formats.gtx": "write_gtx",
        "formats.ntv2_writer": "write_ntv2",
        "interpolation": "interpolate",
        "reading": "GridWarning read_geoid read_grid",
        "value": "Band Grid GridKind Lattice NodeValues Subgrid",
        "writing": "write_grid",
    },
)
