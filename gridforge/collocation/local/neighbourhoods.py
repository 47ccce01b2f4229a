"""Cutting the area into small cells, and choosing the marks from which each cell is predicted."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import scipy

from gridforge._support.arrays import Floats, Indices
from gridforge.collocation.partition import SMALLEST_SIDE, Partition, best_plane
from gridforge.collocation.sites import shuffled

MEMBERS = 24
"""Marks in a patch. From 20 to 32 they cross-validate within a percent, and the cost grows as the cube."""
CENTRAL = MEMBERS // 2
"""The first members, which have others all round them."""
_MOST_INSIDE = 14
"""The rest lie beyond the cell's reach, so that no point of the cell is predicted from one side."""
_OVERLAP = 0.25
"""In cell sides. Twice as much gains under half a percent, at twice the cost."""
_THINNING = 1 / 8
"""In cell sides. Beyond the cell, marks closer than this count once, so that one town cannot fill the patch."""
_WORTH_THREADS = 2000


@dataclass(frozen=True, eq=False)
class _Level:
    """Cells of one size."""

    centres: Floats
    sides: Floats
    nearest: Indices
    """(cells, MEMBERS): the marks nearest to each, among which are all within its reach."""


def neighbourhoods(positions: Floats) -> tuple[Partition, Indices]:
    """The cells, and for each its marks as (cells, MEMBERS), those nearest to its centre first."""
    order = shuffled(positions)
    origin, axes = best_plane(positions[order])
    chart = (positions[order] - origin) @ axes
    cells, members, spaced, tree, step = [], [], np.arange(len(chart)), _tree(chart), 0.0
    for level in reversed(list(_levels(chart))):
        if step != _THINNING * level.sides[1]:
            step = _THINNING * level.sides[1]
            squares = np.floor(chart[spaced] / step).astype(np.int64)
            kept = np.sort(np.unique(squares[:, 0] * 2**32 + squares[:, 1], return_index=True)[1])
            spaced, tree = spaced[kept], _tree(chart[spaced[kept]]) if len(kept) < len(spaced) else tree
        around = spaced[_query(tree, level.centres, np.arange(1, min(MEMBERS, tree.n) + 1), 2)[1]]
        cells.append(level.centres[:, None] + np.outer([-0.5, 0.5], level.sides))
        members.append(order[_members(chart, level, around)])
    return Partition(origin, axes, np.concatenate(cells), _OVERLAP), np.concatenate(members)


def _levels(chart: Floats) -> Iterator[_Level]:
    """Halve each cell until it reaches few enough marks. The largest cells come first."""
    sides = np.full(2, 2.4 * np.abs(chart).max() + 2)
    # Halving makes squares and half-squares in turn. Each is a ball of the maximum norm in one of these trees.
    trees = _tree(chart), _tree(chart * [2, 1])
    centres, axis = np.zeros((1, 2)), 0
    while len(centres):
        distance, nearest = _query(trees[axis], centres * [1 + axis, 1], np.arange(1, MEMBERS + 1), np.inf)
        split = (distance[:, _MOST_INSIDE] < (0.5 + _OVERLAP) * sides[1]) & (sides[1] > SMALLEST_SIDE)
        if not split.all():
            yield _Level(centres[~split], sides.copy(), nearest[~split])
        sides[axis] /= 2
        step = np.eye(2)[axis] * sides / 2
        centres, axis = np.vstack([centres[split] - step, centres[split] + step]), 1 - axis


def _members(chart: Floats, level: _Level, around: Indices) -> Indices:
    """All marks within reach; then the nearest of the thinned marks `around`; then, if those run out, any others."""
    candidates = np.hstack([level.nearest, around])
    across, up = (np.abs(chart[candidates, axis] - level.centres[:, axis, None]) for axis in (0, 1))
    inside = np.maximum(across / level.sides[0], up / level.sides[1]) < 0.5 + _OVERLAP
    same = around[:, :, None] == level.nearest[:, None]
    rank = np.hstack([np.where(inside[:, :MEMBERS], 0, 2 - same.any(axis=1)), 1 + 2 * same.any(axis=2)])
    distance = np.hypot(across, up)
    chosen = np.argsort(distance + 2 * rank * (distance.max(axis=1, keepdims=True) + 1), kind="stable")[:, :MEMBERS]
    by_distance = np.argsort(np.take_along_axis(distance, chosen, 1), axis=1, kind="stable")
    return np.take_along_axis(candidates, np.take_along_axis(chosen, by_distance, 1), 1)


def _tree(chart: Floats) -> scipy.spatial.KDTree:
    return scipy.spatial.KDTree(chart, 16, balanced_tree=False, compact_nodes=False)


def _query(tree: scipy.spatial.KDTree, centres: Floats, ranks: Indices, norm: float) -> tuple[Floats, Indices]:
    distance, index = tree.query(centres, ranks, p=norm, workers=-1 if len(centres) > _WORTH_THREADS else 1)
    return np.asarray(distance), np.asarray(index)
