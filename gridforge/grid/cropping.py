"""The part of a grid that covers a window."""

import math
from dataclasses import replace

from gridforge.errors import InputError
from gridforge.geodesy.longitudes import turns_to
from gridforge.grid.nodes import Cropped, columns_round_globe
from gridforge.grid.value import Grid, Lattice, Subgrid

type Window = tuple[float, float, float, float]
"""West, south, east and north in a grid's CRS. West may exceed east, across 180 degrees."""


def crop(grid: Grid, window: Window, label: str = "The grid") -> Grid:
    """Keep the cells that touch a window, and one more all round. No value is read or changed.

    Parameters
    ----------
    grid
        The grid.
    window
        West, south, east and north, in the grid's CRS.
    label
        What a message calls the grid.

    Returns
    -------
    Grid
        With longitudes in the window's own turn.

    Raises
    ------
    InputError
        If nothing is left.
    """
    west, south, east, north = map(float, window)
    geographic = grid.is_geographic
    if geographic and east < west:
        east += 360
    if not (all(map(math.isfinite, window)) and west <= east and south <= north):
        raise InputError(f"{bounds_text(window)} is not a window. Give west, south, east and north.")
    kept: dict[int, Subgrid] = {}
    for position, (subgrid, parent) in enumerate(zip(grid.subgrids, grid.parents, strict=True)):
        if (parent < 0 or parent in kept) and (part := _crop_subgrid(subgrid, (west, south, east, north), geographic)):
            kept[position] = part
    if not kept:
        raise InputError(
            f"{label} covers {bounds_text(grid.bounds)}, and none of {bounds_text(window)}. "
            "Use a grid of that area, and check the order and signs of the coordinates."
        )
    companions = tuple(crop(companion, window, label) for companion in grid.companions)
    return replace(grid, subgrids=tuple(kept.values()), companions=companions)


def repeats_meridian(grid: Grid) -> bool:
    """Whether a global vertical grid has a column too many for PROJ.

    PROJ wraps a longitude west of the first column by the number of columns, not by 360 degrees. So in a grid from
    0 to 360 inclusive, it reads the whole western hemisphere one cell off.
    """
    lattice = grid.subgrids[0].lattice
    if not (grid.kind.is_vertical and grid.is_geographic and (period := columns_round_globe(lattice))):
        return False
    return period < lattice.columns and not (lattice.west <= -180 and lattice.east >= 180)


def without_repeated_meridian(grid: Grid) -> Grid:
    if not repeats_meridian(grid):
        return grid
    first, *others = grid.subgrids
    period = round(360 / first.lattice.dx)
    values = Cropped(first.values, range(first.lattice.rows), range(period), period)
    first = replace(first, lattice=replace(first.lattice, columns=period), values=values)
    return replace(grid, subgrids=(first, *others))


def bounds_text(bounds: Window) -> str:
    return ", ".join(f"{side} {value:.10g}" for side, value in zip("WSEN", bounds, strict=True))


def _crop_subgrid(subgrid: Subgrid, window: Window, geographic: bool) -> Subgrid | None:
    west, south, east, north = window
    lattice = subgrid.lattice
    period = columns_round_globe(lattice) if geographic else None
    origin = lattice.west
    if geographic:
        origin += float(turns_to((lattice.west + lattice.east) / 2, (west + east) / 2))
    rows = _nodes_over((south - lattice.south) / lattice.dy, (north - lattice.south) / lattice.dy, lattice.rows)
    first, last = (west - origin) / lattice.dx, (east - origin) / lattice.dx
    if period:
        columns = range(math.floor(first) - 1, math.ceil(last) + 2)[:period]
    elif geographic and east - west + lattice.east - lattice.west >= 360:
        columns = range(lattice.columns)  # The window may meet both ends.
    else:
        columns = _nodes_over(first, last, lattice.columns)
    if not rows or not columns:
        return None
    corner = origin + columns.start * lattice.dx, lattice.south + rows.start * lattice.dy
    return replace(
        subgrid,
        lattice=Lattice(*corner, lattice.dx, lattice.dy, len(columns), len(rows)),
        values=Cropped(subgrid.values, rows, columns, period or lattice.columns),
    )


def _nodes_over(first: float, last: float, count: int) -> range:
    if last < -1e-4 or first > count - 1 + 1e-4:
        return range(0)
    return range(max(math.floor(first) - 1, 0), min(math.ceil(last) + 2, count))
