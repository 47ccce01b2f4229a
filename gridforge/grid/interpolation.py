"""Bilinear interpolation in nested subgrids, by PROJ's rules."""

import math
from collections import defaultdict
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from gridforge._support.arrays import Floats, Indices
from gridforge.geodesy.longitudes import wrapped
from gridforge.grid.nodes import Cropped, columns_round_globe
from gridforge.grid.value import Grid, GridKind, Lattice, NodeValues, Subgrid

_READ_TOGETHER = 256
"""Points fewer than this many rows and columns apart share one read."""
_POINTS_AT_ONCE = 1 << 16


def interpolate(grid: Grid, x: ArrayLike, y: ArrayLike) -> Floats:
    """Every band of a grid at some points, by bilinear interpolation as in PROJ.

    In a vertical grid, nodes with no data are left out and the others reweighted; in a grid that moves points, they
    make the result NaN.

    Parameters
    ----------
    grid
        The grid. Where subgrids overlap, the finest serves.
    x, y
        The points, in the grid's CRS. Longitudes are degrees, in any turn of 360.

    Returns
    -------
    numpy.ndarray
        Of shape (bands, n), in the bands' units; NaN outside the grid.

    Examples
    --------
    >>> import gridforge
    >>> geoid = gridforge.read_grid("grids/egm96-victoria.tif")
    >>> gridforge.interpolate(geoid, 145.0, -37.0).round(1).tolist()
    [[6.7]]
    """
    xs, ys = (np.ravel(axis) for axis in np.broadcast_arrays(np.asarray(x, dtype=float), np.asarray(y, dtype=float)))
    return interpolate_in(grid, locate(grid, xs, ys), xs, ys)


def locate(grid: Grid, x: Floats, y: Floats) -> Indices:
    """The subgrid that PROJ uses at each point, or -1: the first root that holds it, its first child, and so on."""
    geographic = grid.is_geographic
    wraps = geographic and not _moves_points(grid.kind)
    owners = np.full(len(x), -1, dtype=np.intp)
    children = defaultdict(list)
    for position, parent in enumerate(grid.parents):
        children[parent].append(position)
    usable = np.flatnonzero(np.isfinite(x) & np.isfinite(y))
    if geographic:
        x = x - 360 * np.floor((np.nan_to_num(x, posinf=0, neginf=0) + 180) / 360)
    # Sorted by x, a subgrid's candidates are a run or two, and so are its children's among those.
    pending = [(-1, usable[np.argsort(x[usable])])]
    while pending:
        parent, points = pending.pop()
        xs, ys, free = x[points], y[points], np.ones(len(points), dtype=bool)
        for position in children[parent]:
            lattice = grid.subgrids[position].lattice
            margin = _edge_tolerance(grid.kind, lattice)
            taken = []
            for west, east in _spans(lattice, margin, geographic, wraps):
                run = slice(np.searchsorted(xs, west, "left"), np.searchsorted(xs, east, "right"))
                inside = free[run] & (ys[run] >= lattice.south - margin) & (ys[run] <= lattice.north + margin)
                taken.append(points[run][inside])
                free[run] &= ~inside
            held = np.concatenate(taken)
            owners[held] = position
            if len(held) and position in children:
                pending.append((position, held))
    return owners


def interpolate_in(grid: Grid, owners: Indices, x: Floats, y: Floats, bands: int | None = None) -> Floats:
    """The first `bands` bands at each point, from the subgrid that `owners` gives for it."""
    result = np.full((bands or len(grid.bands), len(x)), np.nan)
    geographic = grid.is_geographic
    reweight = not _moves_points(grid.kind)
    for points in _groups(owners):
        if owners[points[0]] < 0:
            continue
        subgrid = grid.subgrids[owners[points[0]]]
        values, column, row = _positions(subgrid, x[points], y[points], geographic, geographic and reweight)
        left = np.minimum(column.astype(np.intp), max(values.shape[2] - 2, 0))
        below = np.minimum(row.astype(np.intp), max(values.shape[1] - 2, 0))
        for near in _neighbourhoods(values, left, below):
            west, south = int(left[near].min()), int(below[near].min())
            box = values[: len(result), south : int(below[near].max()) + 2, west : int(left[near].max()) + 2]
            for start in range(0, len(near), _POINTS_AT_ONCE):
                some = near[start : start + _POINTS_AT_ONCE]
                cells = left[some] - west, below[some] - south
                fractions = column[some] - left[some], row[some] - below[some]
                result[:, points[some]] = _bilinear(box, *cells, *fractions, reweight)
    return result


def _moves_points(kind: GridKind) -> bool:
    """In such grids PROJ neither reweights round missing nodes nor closes the last cell round the globe."""
    return kind.is_horizontal or kind is GridKind.GEOCENTRIC


def _edge_tolerance(kind: GridKind, lattice: Lattice) -> float:
    # PROJ allows none outside horizontal grids; the smaller figure absorbs only rounding.
    return (lattice.dx + lattice.dy) * 1e-5 if kind.is_horizontal else 1e-12


def _spans(lattice: Lattice, margin: float, geographic: bool, wraps: bool) -> list[tuple[float, float]]:
    """The lattice's reach in x, in rising order; for longitudes, within -180..180."""
    west, east = lattice.west - margin, lattice.east + margin
    if not geographic:
        return [(west, east)]
    if wraps and columns_round_globe(lattice):
        return [(-math.inf, math.inf)]
    turns = range(math.floor((-180 - east) / 360), math.ceil((180 - west) / 360) + 1)
    return [(west + 360 * turn, east + 360 * turn) for turn in turns if -180 - east <= 360 * turn <= 180 - west]


def _positions(
    subgrid: Subgrid, x: Floats, y: Floats, geographic: bool, wraps: bool
) -> tuple[NodeValues, Floats, Floats]:
    """The values to read, and each point's fractional column and row in them."""
    lattice, values = subgrid.lattice, subgrid.values
    period = columns_round_globe(lattice) if wraps else None
    middle = lattice.west + 180 if period else (lattice.west + lattice.east) / 2
    if geographic:
        x = wrapped(x, middle)
    column = (x - lattice.west) / lattice.dx
    if period == lattice.columns and column.max() > period - 1:
        values = Cropped(values, range(lattice.rows), range(period + 1), period)
    row = (y - lattice.south) / lattice.dy
    return values, np.clip(column, 0, values.shape[2] - 1), np.clip(row, 0, lattice.rows - 1)


def _groups(labels: Indices) -> list[Indices]:
    """The positions of each distinct label."""
    if not len(labels):
        return []
    low, high = labels.min(), labels.max()
    if low == high:
        return [np.arange(len(labels))]
    order = np.argsort((labels - low).astype(np.min_scalar_type(high - low)), kind="stable")
    return np.split(order, np.flatnonzero(np.diff(labels[order])) + 1)


def _neighbourhoods(values: NodeValues, columns: Indices, rows: Indices) -> Iterator[Indices]:
    """Sets of points whose cells are worth fetching as one rectangle."""
    if isinstance(values, np.ndarray) or max(np.ptp(columns), np.ptp(rows)) < _READ_TOGETHER:
        yield np.arange(len(rows))
        return
    for strip in _groups(rows // _READ_TOGETHER):
        blocks = columns[strip] // _READ_TOGETHER
        gaps_before = np.cumsum(np.bincount(blocks) == 0)
        for run in _groups(gaps_before[blocks]):
            yield strip[run]


def _bilinear(box: NDArray[Any], left: Indices, below: Indices, east: Floats, north: Floats, reweight: bool) -> Floats:
    right, above = np.minimum(left + 1, box.shape[2] - 1), np.minimum(below + 1, box.shape[1] - 1)
    weights = np.stack([(1 - east) * (1 - north), east * (1 - north), (1 - east) * north, east * north])
    rows, columns = np.stack([below, below, above, above]), np.stack([left, right, left, right])
    result = np.empty((len(box), len(left)))
    with np.errstate(invalid="ignore", divide="ignore"):
        for band, nodes in zip(result, box, strict=True):
            corners = nodes[rows, columns]
            band[:] = np.einsum("kn,kn->n", corners, weights)
            if reweight and (gaps := np.isnan(band)).any():
                known = np.where(np.isnan(corners[:, gaps]), 0, weights[:, gaps])
                band[gaps] = np.nansum(corners[:, gaps] * known, axis=0) / known.sum(axis=0)
    return result
