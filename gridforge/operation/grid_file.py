"""A grid file as PROJ needs it."""

from dataclasses import astuple

import numpy as np
import pyproj
from pyproj import CRS

from gridforge._support.arrays import Floats
from gridforge.errors import InputError
from gridforge.geodesy.crs import System
from gridforge.geodesy.longitudes import wrapped
from gridforge.grid.formats.common import GridFile, GridFormat
from gridforge.grid.triangulation import Triangulation
from gridforge.grid.units import metres_in
from gridforge.grid.value import Grid, GridKind

_PATCHES, _PATCH_POINTS = 100, 10


def nodes_are_in_target(grid: Grid) -> bool:
    """Whether a geocentric grid is laid out on its target's datum, as France's is."""

    def shares_datum(other: CRS | None) -> bool:
        return bool(grid.crs and other and grid.crs.datum and other.datum and grid.crs.datum.name == other.datum.name)

    return shares_datum(grid.target_crs) and not shares_datum(grid.source_crs)


def is_applicable(grid: Grid) -> bool:
    """Whether the installed PROJ has an operator that takes coordinates through such a grid."""
    if not grid.is_geographic:
        return grid.kind is GridKind.HORIZONTAL and tuple(map(int, pyproj.proj_version_str.split(".")[:2])) >= (9, 4)
    return grid.kind.is_horizontal or grid.kind.is_vertical or grid.kind in (GridKind.GEOCENTRIC, GridKind.VELOCITY)


def is_read_by_proj(file: GridFile) -> bool:
    if file.given_unit is not None and metres_in(file.given_unit) != 1:
        return False
    if file.format is GridFormat.NTV2:
        return file.grid.kind.is_horizontal and not file.crashes_proj
    return file.format in (GridFormat.GEOTIFF, GridFormat.GTX)


def sample_points(grid: Grid) -> Floats:
    """Patches of points, spread over the subgrids and through each by a low-discrepancy sequence."""
    number = np.arange(_PATCHES * _PATCH_POINTS)
    patch = number // _PATCH_POINTS
    spread = np.outer(patch + 0.5, [0.7548776662, 0.5698402910]) % 1
    jitter = np.outer(number + 0.5, [0.7548776662, 0.5698402910]) % 1
    lattices = [grid.subgrids[each].lattice for each in patch * len(grid.subgrids) // _PATCHES]
    west, south, dx, dy, columns, rows = np.array([astuple(lattice) for lattice in lattices]).T
    cells = np.column_stack([columns, rows]) - 1
    size = np.minimum(cells, 16)
    place = spread * (cells - size) + (0.001 + 0.998 * jitter) * size
    x, y = west + place[:, 0] * dx, south + place[:, 1] * dy
    if grid.is_geographic:
        x, y = wrapped(x), np.clip(y, -89.9, 89.9)
    return np.column_stack([x, y, np.zeros(len(x))])


def stated_system(tin: Triangulation, key: str) -> System | None:
    """One of a triangulation's CRSs. Only a code or WKT is read, since a PROJ string could name a file."""
    text = tin.metadata.get(key)
    try:
        return System.from_user_input(text) if isinstance(text, str) and "=" not in text else None
    except InputError:
        return None
