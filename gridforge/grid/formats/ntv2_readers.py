"""What readers of NTv2 other than PROJ need of a file, and what they lose of it."""

import math
from dataclasses import replace

import numpy as np

from gridforge._support.wording import metres
from gridforge.grid.interpolation import interpolate
from gridforge.grid.nodes import strips
from gridforge.grid.value import Grid

_METRES_PER_SECOND = 30.9
"""Of arc, along a meridian."""


def truncated_count(span: float, step: float) -> int:
    """The nodes along an axis as jGridShift counts them, which is the reader in GeoTools. It does not round."""
    return 1 + int(span / step)


def countable_step(span: float, step: float, nodes: int) -> float:
    """The step, made smaller in its last digits if that is needed for `truncated_count` to find all the nodes."""
    if truncated_count(span, step) < nodes:
        step = span / (nodes - 1)
    while truncated_count(span, step) < nodes:
        step = math.nextafter(step, 0)
    return step


def reader_cautions(grid: Grid, file: str, *, remedy: str) -> list[str]:
    """A sentence for each thing of the grid that a common reader loses. `remedy` is the one for subgrids."""
    found = []
    if (loss := _loss_without_subgrids(grid)) > 0:
        found.append(
            f"proj4js reads only the main grid of {file}, and so is up to {metres(loss)} out inside its subgrids. "
            f"PROJ and GeoTools read them all. {remedy}"
        )
    west, _, east, _ = grid.bounds
    if west < -180 < east or west < 180 < east:
        found.append(
            f"{file} crosses the antimeridian, and proj4js and GeoTools find it on one side only. For them, make a "
            "file for each side with --bounds."
        )
    return found


def _loss_without_subgrids(grid: Grid) -> float:
    """Metres between the main grid and the subgrids. Both are bilinear, so they differ most at a subgrid's node."""
    family = list(zip(grid.subgrids, grid.parents, strict=True))
    main = replace(grid, subgrids=tuple(subgrid for subgrid, parent in family if parent < 0), companions=())
    worst = 0.0
    for subgrid in (subgrid for subgrid, parent in family if parent >= 0):
        lattice = subgrid.lattice
        for rows in strips(lattice):
            lon, lat = np.meshgrid(lattice.xs, lattice.ys[rows])
            north, east = subgrid.values[:, rows][:2].reshape(2, -1) - interpolate(main, lon, lat)[:2]
            seconds = np.hypot(north, east * np.cos(np.radians(lat.ravel())))
            worst = max(worst, float(np.nan_to_num(seconds).max()))
    return worst * _METRES_PER_SECOND
