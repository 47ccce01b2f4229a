"""The jumps that a point meets as it crosses the edge of a subgrid."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from gridforge._support.arrays import Floats, Indices
from gridforge.grid.bands import metres_per_unit, value_bands
from gridforge.grid.interpolation import interpolate_in, locate
from gridforge.grid.value import Grid, Lattice

_JUST_BESIDE = 1e-3
"""In cells: clear of PROJ's tolerance at an edge."""


@dataclass(frozen=True, eq=False)
class EdgeSteps:
    """One entry for each edge node at which PROJ passes from one subgrid to another."""

    x: Floats
    y: Floats
    inner: Indices
    """The subgrid whose edge it is."""
    outer: Indices
    """The subgrid in use just outside."""
    metres: Floats


def edge_steps(grid: Grid) -> EdgeSteps:
    rims = [_rim(subgrid.lattice) for subgrid in grid.subgrids]
    inner = np.repeat(np.arange(len(rims)), [rim.shape[1] for rim in rims])
    x, y, out_x, out_y = np.concatenate(rims, axis=1)
    outer = locate(grid, x + out_x, y + out_y)
    crossed = (locate(grid, x - out_x, y - out_y) == inner) & (outer >= 0) & (outer != inner)
    x, y, inner, outer = x[crossed], y[crossed], inner[crossed], outer[crossed]
    bands = len(value_bands(grid.kind))
    sides = interpolate_in(grid, np.concatenate([inner, outer]), np.tile(x, 2), np.tile(y, 2), bands)
    with np.errstate(invalid="ignore", over="ignore"):
        metres = np.linalg.norm((sides[:, : len(x)] - sides[:, len(x) :]) * metres_per_unit(grid, y), axis=0)
    known = np.isfinite(metres)
    return EdgeSteps(x[known], y[known], inner[known], outer[known], metres[known])


def edge_gaps(grid: Grid) -> Iterator[tuple[int, int, float, float]]:
    """Pairs of subgrids with a strip of up to two cells between them that none covers, and a point in that strip."""
    seen = set()
    for inner, subgrid in enumerate(grid.subgrids):
        if subgrid.parent is not None:
            continue
        x, y, out_x, out_y = _rim(subgrid.lattice)
        bare = (locate(grid, x + out_x, y + out_y) < 0) & (out_x * out_y == 0)
        x, y, out_x, out_y = x[bare], y[bare], out_x[bare], out_y[bare]
        reach = 2 / _JUST_BESIDE + 1
        beyond = locate(grid, x + reach * out_x, y + reach * out_y)
        for outer, at in zip(*np.unique(beyond, return_index=True), strict=True):
            if outer not in (-1, inner) and (outer, inner) not in seen:
                seen.add((inner, outer))
                yield inner, int(outer), float(x[at] + out_x[at]), float(y[at] + out_y[at])


def _rim(lattice: Lattice) -> Floats:
    """Rows of x and y of the edge nodes, then of a small step outwards from each (diagonal, at a corner)."""
    across, up = np.arange(lattice.columns), np.arange(1, lattice.rows - 1)
    last_column, last_row = lattice.columns - 1, lattice.rows - 1
    columns = np.concatenate([across, across, np.zeros_like(up), np.full_like(up, last_column)])
    rows = np.concatenate([np.zeros_like(across), np.full_like(across, last_row), up, up])
    step = _JUST_BESIDE * max(lattice.dx, lattice.dy)
    out_x = step * ((columns == last_column).astype(float) - (columns == 0))
    out_y = step * ((rows == last_row).astype(float) - (rows == 0))
    return np.stack([lattice.west + lattice.dx * columns, lattice.south + lattice.dy * rows, out_x, out_y])
