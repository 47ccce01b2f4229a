"""Blending transformations into one grid, by weights that come from polygons.

    value = sum of w(k) value(k)        sigma^2 = sum of w(k) (sigma(k)^2 + (value(k) - value)^2)

The weights are set at the nodes of the main lattice, add up to 1, and are bilinear in between. Where one of them is 1,
the result has a node wherever that side has one. So it gives that side's values between the nodes too.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import scipy
from numpy.typing import NDArray

from gridforge._support.arrays import Floats, Indices
from gridforge._support.parallel import slices
from gridforge._support.progress import track
from gridforge.export.layout import require_nodes, round_parts, subdivided
from gridforge.export.rims import close_steps
from gridforge.export.scratch import StoredValues, reserve
from gridforge.geodesy import area
from gridforge.geodesy.longitudes import turns_to
from gridforge.geodesy.region import Region
from gridforge.grid import Grid, GridKind, Lattice, Subgrid
from gridforge.grid.bands import metres_per_unit, value_bands
from gridforge.operation.sampling import Values, values_of_grid
from gridforge.operation.terms import SPAN

type Weights = NDArray[Any]
"""(rows, columns), from 0 to 1, at the nodes of the main lattice."""
type Cells = tuple[slice, slice]
"""A rectangle of the main lattice's cells: its rows, and its columns."""

_NODES_AT_ONCE = 250_000
_METRES_PER_DEGREE = 111_700
"""The most, so that a cell is never taken for smaller than it is."""
_CELLS_OF_A_FADE = ((8, 500_000), (4, 10_000_000))
"""How many cells a fade should cross, and how many nodes that is worth. Under 3 it must be widened."""
_MOST_GROWTH = 16
"""In nodes: what is paid for a subgrid to hold another lattice exactly, unless that is cheap anyway."""
_CHEAP_NODES = 4_000_000
_ON_A_NODE = 1e-4
"""In cells."""


@dataclass(frozen=True, eq=False)
class Side:
    """One of the transformations that are blended."""

    values: Values
    weights: Weights
    lattices: Sequence[Lattice] = ()
    """Those on which its values are bilinear."""
    ready: Sequence[Subgrid] = ()
    """Subgrids that hold its values, and so can be taken over as they are."""

    @classmethod
    def of_grid(cls, grid: Grid, weights: Weights) -> Side:
        return cls(values_of_grid(grid), weights, [each.lattice for each in grid.subgrids], grid.subgrids[1:])


def default_fade(region: Region) -> float:
    """Metres: 20 km, or a quarter of the side of a square as large as the region, if that is less."""
    return min(20_000.0, float(f"{math.sqrt(region.square_metres) / 4:.1g}"))


def cell_metres(lattice: Lattice) -> float:
    """The longest diagonal of a cell."""
    widest = math.cos(math.radians(np.clip(0, lattice.south, lattice.north)))
    return _METRES_PER_DEGREE * math.hypot(lattice.dx * widest, lattice.dy)


def fine_enough(main: Lattice, fade_m: float, nodes: int) -> Lattice:
    """The lattice of a grid of so many `nodes`, subdivided until a fade is smooth on it, as far as that is cheap."""
    parts = (
        round_parts(main, math.ceil(cells * cell_metres(main) / fade_m), math.isqrt(most // nodes))
        for cells, most in _CELLS_OF_A_FADE
    )
    return subdivided(main, max(parts))


def least_fade(main: Lattice) -> float:
    """Metres. A cell at each end of a fade keeps its own side's values, and one lies between."""
    return 3 * cell_metres(main)


def fading_weights(region: Region, main: Lattice, fade_m: float) -> Weights:
    """1 in every cell that touches the region, and 0 in every cell that reaches `fade_m` from it.

    Between them w = 3 t^2 - 2 t^3, where t falls evenly from 1 to 0 with the distance. So the slope has no jump.
    """
    start = cell_metres(main)
    end = max(fade_m, least_fade(main)) - start
    t = np.clip((end - _distances(region, main, end)) / (end - start), 0, 1)
    return np.asarray(t * t * (3 - 2 * t))


def clipping_weights(region: Region, main: Lattice) -> Weights:
    """1 in every cell that touches the region, and 0 at the other nodes."""
    return np.isfinite(_distances(region, main, cell_metres(main))).astype(np.float32)


def _distances(region: Region, main: Lattice, reach_m: float) -> NDArray[np.float32]:
    metres = np.empty((main.rows, main.columns), np.float32)
    for rows in _strips(main):
        metres[rows] = region.distance(main.xs, main.ys[rows, None], reach_m)
    return metres


def weights_at(weights: Weights, main: Lattice, lon: Floats, lat: Floats) -> Floats:
    """Bilinear between the nodes."""
    places = np.array([(lat - main.south) / main.dy, (area.eastward(lon, main.bounds) - main.west) / main.dx])
    places = np.where(np.abs(places - places.round()) < 1e-7, places.round(), places)
    found = scipy.ndimage.map_coordinates(weights, places, output=float, order=1, mode="nearest")
    return np.asarray(found.round(12))


def blend(like: Grid, main: Lattice, sides: Sequence[Side], scratch: Path) -> Grid:
    """A grid with the bands and tags of `like`. Its values are kept in files in the new folder `scratch`."""
    scratch.mkdir()
    children = [(cells, _child(main, cells, ratios)) for cells, ratios in _refinements(main, sides)]
    require_nodes(main.nodes + sum(lattice.nodes for _, lattice in children))
    (store,) = reserve(scratch / "main", [main], len(like.bands))
    _fill(store, like, main, main, sides)
    subgrids = [Subgrid("MAIN", main, store)]
    stores = reserve(scratch / "nested", [lattice for _, lattice in children], len(like.bands))
    for (cells, lattice), store in track(zip(children, stores, strict=True), len(stores), "Blending"):
        present = [side for side in sides if side.weights[_corners(cells)].any()]
        ready = [each.values for each in present[0].ready if _are_alike(each.lattice, lattice)]
        if len(present) == 1 and ready:
            values = ready[0]
        else:
            _fill(values := store, like, lattice, main, present)
        subgrids.append(Subgrid(f"SUB{len(subgrids):05d}", lattice, values, "MAIN"))
    grid = replace(like, subgrids=tuple(subgrids))
    close_steps(grid, lambda lon, lat: np.all([weights_at(each.weights, main, lon, lat) < 1 for each in sides], axis=0))
    return grid


def _fill(store: StoredValues, like: Grid, lattice: Lattice, main: Lattice, sides: Sequence[Side]) -> None:
    for rows in _strips(lattice):
        lon, lat = (axis.ravel() for axis in np.meshgrid(lattice.xs, lattice.ys[rows]))
        weights = np.array([weights_at(side.weights, main, lon, lat) for side in sides])
        values = _mixed(like, sides, weights, lon, lat)
        store.write(rows.start, 0, values.astype(np.float32).reshape(-1, lattice.columns, len(like.bands)))


def _mixed(like: Grid, sides: Sequence[Side], weights: Floats, lon: Floats, lat: Floats) -> Floats:
    """(n, bands): value = sum of w value(k), and sigma^2 = sum of w (sigma(k)^2 + (value(k) - value)^2).

    These are the mean and the variance of a mixture of the sides k, whose weights are w.
    """
    count = len(value_bands(like.kind))
    result, found = np.zeros((len(lon), len(like.bands))), []
    for side, weight in zip(sides, weights, strict=True):
        if len(at := np.flatnonzero(weight)):
            values = side.values(lon[at], lat[at])
            result[at, :count] += weight[at, None] * values[:, :count]
            found.append((at, weight[at, None], values))
    for at, weight, values in found:
        apart = as_sigmas(like, lat[at], values[:, :count] - result[at, :count])
        result[at, count:] += weight * (values[:, count:] ** 2 + apart**2)
    result[:, count:] **= 0.5
    return result


def in_metres(like: Grid, lat: Floats, values: Floats) -> Floats:
    """(n, value bands) of such a grid. A velocity counts as what it covers in `SPAN` years."""
    return values * metres_per_unit(like, lat).T * (SPAN if like.kind is GridKind.VELOCITY else 1)


def as_sigmas(like: Grid, lat: Floats, differences: Floats) -> Floats:
    """(n, value bands) differences, in the order and the unit of the grid's uncertainty bands."""
    if like.kind is GridKind.GEOCENTRIC:
        # Its values are X, Y and Z, and its sigmas east, north and up.
        differences = np.repeat(np.sqrt(np.mean(differences**2, axis=1, keepdims=True)), 3, axis=1)
    elif like.kind.is_horizontal:
        differences = in_metres(like, lat, differences)
    return differences[:, : len(like.bands) - differences.shape[1]]


def _refinements(main: Lattice, sides: Sequence[Side]) -> Iterator[tuple[Cells, Indices]]:
    """Rectangles that do not overlap, each with the parts into which its cells' height and width must be cut."""
    labels, ratios = np.zeros((main.rows - 1, main.columns - 1), np.int32), [np.ones(2, np.intp)]
    for side in sides:
        weighs = side.weights > 0
        weighs = weighs[:-1, :-1] | weighs[:-1, 1:] | weighs[1:, :-1] | weighs[1:, 1:]
        for lattice in side.lattices:
            cells = _cells_under(lattice, main, weighs)
            if cells is None or (own := _ratios(lattice, main, cells)).max() == 1:
                continue
            earlier, which = np.unique(labels[cells], return_inverse=True)
            labels[cells] = len(ratios) + which
            ratios += [np.lcm(ratios[label], own) for label in earlier]
    for label, box in enumerate(scipy.ndimage.find_objects(labels), start=1):
        if box is not None:
            yield from ((cells, ratios[label]) for cells in _rectangles(labels[box] == label, box))


def _cells_under(lattice: Lattice, main: Lattice, weighs: NDArray[np.bool]) -> Cells | None:
    """The least rectangle round those cells under a lattice in which its side has weight."""
    first, last = _in_cells(lattice, main)
    bottom, left = np.maximum(np.floor(first + _ON_A_NODE), 0).astype(int).tolist()
    top, right = np.maximum(np.ceil(last - _ON_A_NODE), 0).astype(int).tolist()
    rows, columns = (np.flatnonzero(weighs[bottom:top, left:right].any(axis=axis)).tolist() for axis in (1, 0))
    if not rows:
        return None
    return slice(bottom + rows[0], bottom + rows[-1] + 1), slice(left + columns[0], left + columns[-1] + 1)


def _in_cells(lattice: Lattice, main: Lattice) -> Floats:
    """The row and column in the main lattice of another's first node, and of its last."""
    turns = turns_to((lattice.west + lattice.east) / 2, (main.west + main.east) / 2)
    corners = np.array([[lattice.south, lattice.west + turns], [lattice.north, lattice.east + turns]])
    return np.asarray((corners - (main.south, main.west)) / (main.dy, main.dx))


def _ratios(lattice: Lattice, main: Lattice, cells: Cells) -> Indices:
    """The fewest parts that put a node on each of the lattice's own. If that costs too many, the most allowed."""
    first, last = _in_cells(lattice, main)
    step = (last - first) / (lattice.rows - 1, lattice.columns - 1)
    count = math.prod(each.stop - each.start for each in cells)
    growth = max(_MOST_GROWTH, _CHEAP_NODES * step.prod() / count) ** 0.5
    ratios = []
    for places in np.column_stack([first, first + step, last]):
        parts = np.arange(1, max(2, min(growth, 60) / (places[1] - places[0]) + 1))
        nodes = np.outer(parts, places)
        fits = (np.abs(nodes - nodes.round()) < _ON_A_NODE).all(axis=1)
        ratios.append(parts[fits][0] if fits.any() else parts[-1])
    return np.array(ratios, dtype=np.intp)


def _rectangles(mask: NDArray[np.bool], box: tuple[slice, ...]) -> Iterator[Cells]:
    """Rectangles that fill the mask, which covers `box`. Each is as wide as it can be, and then as tall."""
    while mask.any():
        row, column = divmod(int(mask.argmax()), mask.shape[1])
        right = column + int(np.append(mask[row, column:], False).argmin())
        top = row + int(np.append(mask[row:, column:right].all(axis=1), False).argmin())
        mask[row:top, column:right] = False
        yield slice(box[0].start + row, box[0].start + top), slice(box[1].start + column, box[1].start + right)


def _child(main: Lattice, cells: Cells, ratios: Indices) -> Lattice:
    (rows, columns), (up, across) = cells, ratios.tolist()
    return Lattice(
        west=main.west + columns.start * main.dx,
        south=main.south + rows.start * main.dy,
        dx=main.dx / across,
        dy=main.dy / up,
        columns=(columns.stop - columns.start) * across + 1,
        rows=(rows.stop - rows.start) * up + 1,
    )


def _corners(cells: Cells) -> Cells:
    rows, columns = cells
    return slice(rows.start, rows.stop + 1), slice(columns.start, columns.stop + 1)


def _are_alike(one: Lattice, other: Lattice) -> bool:
    same_size = (one.rows, one.columns) == (other.rows, other.columns)
    return same_size and np.allclose(one.bounds, other.bounds, rtol=0, atol=1e-10)


def _strips(lattice: Lattice) -> list[slice]:
    return slices(lattice.rows, max(_NODES_AT_ONCE // lattice.columns, 1))
