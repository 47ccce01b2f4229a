"""An order of points that spares PROJ from decompressing the same block of a grid again and again."""

import numpy as np

from gridforge._support.arrays import Floats, Indices
from gridforge.grid.interpolation import locate
from gridforge.grid.value import Grid

_CACHED_NODES = 200_000
"""PROJ keeps the whole of a lattice this small in memory."""
_STRIP_ROWS = 32


def order_matters(grid: Grid) -> bool:
    return len(grid.subgrids) > 1 or grid.nodes > _CACHED_NODES


def nearby_together(grid: Grid, points: Floats) -> Indices:
    """Subgrid by subgrid, in strips from west to east. `points` have x and y as the grid's nodes are."""
    owners = locate(grid, points[:, 0], points[:, 1])
    heights = _STRIP_ROWS * np.array([subgrid.lattice.dy for subgrid in grid.subgrids])
    with np.errstate(invalid="ignore"):
        return np.lexsort((points[:, 0], points[:, 1] // heights[owners], owners))
