"""Nested subgrids as one lattice. A bilinear cell cut into smaller bilinear cells is the same surface."""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gridforge._support.arrays import Floats
from gridforge._support.limits import MAX_GRID_NODES
from gridforge.errors import InputError
from gridforge.grid.edges import edge_steps
from gridforge.grid.nodes import LazyValues, strips
from gridforge.grid.value import Grid, Lattice, NodeValues, Subgrid

_NEGLIGIBLE_METRES = 1e-4


@dataclass(frozen=True, eq=False)
class _Layer:
    """A subgrid's values, and the rows and columns of the flat lattice on which its nodes fall."""

    values: NodeValues
    rows: range
    columns: range


@dataclass(frozen=True, eq=False)
class _FlatValues(LazyValues):
    lattice: Lattice
    layers: Sequence[_Layer]
    """Each hides those before it."""

    @property
    def shape(self) -> tuple[int, int, int]:
        return 1, self.lattice.rows, self.lattice.columns

    def read(self, bands: slice, rows: slice, columns: slice) -> NDArray[Any]:
        flat = np.full((rows.stop - rows.start, self.lattice.columns), np.nan, np.float32)
        for layer in self.layers:
            start, stop = max(rows.start, layer.rows.start), min(rows.stop, layer.rows.stop)
            if start < stop:
                part = _subdivided(layer, np.arange(start, stop) - layer.rows.start)
                flat[start - rows.start : stop - rows.start, layer.columns.start : layer.columns.stop] = part
        return flat[None, :, columns]


def flatten(grid: Grid, label: str) -> tuple[Subgrid, tuple[str, ...]]:
    """The first band of a vertical grid on one lattice, and sentences on where PROJ's results will differ."""
    if len(grid.subgrids) == 1:
        return grid.subgrids[0], ()
    lattices = [subgrid.lattice for subgrid in grid.subgrids]
    dx, columns = _shared_axis([(each.west, each.dx, each.columns) for each in lattices], label)
    dy, rows = _shared_axis([(each.south, each.dy, each.rows) for each in lattices], label)
    lattice = Lattice(*grid.bounds[:2], dx, dy, max(run.stop for run in columns), max(run.stop for run in rows))
    if lattice.nodes > MAX_GRID_NODES:
        raise InputError(
            f"{label}: the format holds one lattice, and {len(lattices)} subgrids at their finest spacing make "
            f"{lattice.nodes:,} nodes; the limit is {MAX_GRID_NODES:,}. Write a .tif, or use a coarser spacing."
        )
    layers = [_Layer(grid.subgrids[each].values, rows[each], columns[each]) for each in _painting_order(grid)]
    notes = [f"The {len(lattices)} subgrids became one lattice of {lattice.columns:,} by {lattice.rows:,} nodes."]
    step = edge_steps(grid).metres.max(initial=0)
    if step > _NEGLIGIBLE_METRES:
        notes.append(f"Steps at their edges became slopes one cell wide, where heights change by up to {step:.4f} m.")
    if any(np.isnan(each.values[:1, strip]).any() for each in grid.subgrids for strip in strips(each.lattice)):
        notes.append("In cells that touch a node with no data, heights between the new nodes change.")
    return Subgrid(grid.subgrids[0].name, lattice, _FlatValues(lattice, layers)), tuple(notes)


def _shared_axis(axes: Sequence[tuple[float, float, int]], label: str) -> tuple[float, list[range]]:
    """The largest step that meets the nodes of every (start, step, count), and where on it each one's nodes fall."""
    origin, finest = min(start for start, _, _ in axes), min(step for _, step, _ in axes)
    lengths = {length / finest for start, step, _ in axes for length in (start - origin, step)}
    unit = finest / math.lcm(*(Fraction(length).limit_denominator(60).denominator for length in lengths))
    runs = []
    for start, step, count in axes:
        first, stride = round((start - origin) / unit), round(step / unit)
        if max(abs(origin + first * unit - start), abs(stride * unit - step) * count) > 1e-5 * finest:
            raise InputError(f"{label}: the format holds one lattice, and the subgrids share none. Write a .tif.")
        runs.append(range(first, first + stride * (count - 1) + 1, stride))
    return unit, runs


def _painting_order(grid: Grid) -> list[int]:
    """Children after their parent; and of siblings, the first, which PROJ prefers, last."""
    children = defaultdict(list)
    for position, parent in enumerate(grid.parents):
        children[parent].append(position)
    order, pending = [], list(children[-1])
    while pending:
        order.append(pending.pop())
        pending += children[order[-1]]
    return order


def _subdivided(layer: _Layer, rows: NDArray[Any]) -> Floats:
    """The layer on the flat lattice's `rows`, which count from its own first."""
    first, last = rows[0] // layer.rows.step, -(-rows[-1] // layer.rows.step)
    nodes = np.asarray(layer.values[:1, first : last + 1][0], dtype=float)
    places = rows / layer.rows.step - first, np.arange(layer.columns.stop - layer.columns.start) / layer.columns.step

    def spread(values: Floats) -> Floats:
        return _between(_between(values.T, places[1]).T, places[0])

    known = np.isfinite(nodes)
    if known.all():
        return spread(nodes)
    with np.errstate(invalid="ignore"):
        return spread(np.where(known, nodes, 0)) / spread(known.astype(float))


def _between(values: Floats, places: Floats) -> Floats:
    """Rows interpolated linearly at fractional row numbers."""
    below = places.astype(np.intp)
    fraction = (places - below)[:, None]
    result: Floats = values[below] * (1 - fraction) + values[np.minimum(below + 1, len(values) - 1)] * fraction
    return result
