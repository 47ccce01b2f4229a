"""Picking fewer marks that stand for many: all of them nearby, ever sparser with distance."""

import numpy as np

from gridforge._support.arrays import Floats, Indices
from gridforge.collocation.layout.sites import extent

_FINEST_LEVEL = -10


def cube_keys(cubes: Floats) -> Indices:
    """One number for each cube of side 1 that these (n, 3) points lie in."""
    # Large odd multipliers fold three indices into one key; a collision is too unlikely to matter.
    multipliers = np.array([0x1E3779B97F4A7C15, 0x42B2AE3D27D4EB4F, 0x165667B19E3779F9])
    return np.asarray(np.floor(cubes).astype(np.int64) @ multipliers)


def thin(positions: Floats, cell_size: Floats, precision: Floats) -> tuple[Indices, Indices]:
    """Keep the most precise mark in each cube of at most its `cell_size`; a size of 0 always keeps the mark.

    Returns the marks kept and, for every mark, which of those stands for it.
    """
    level = np.floor(np.log2(np.maximum(cell_size, 1e-3)))
    keys = cube_keys(positions * np.exp2(-level)[:, None])
    keys += level.astype(np.int64) * 0x27D4EB2F165667C5
    always = np.flatnonzero(cell_size == 0)
    keys[always] = always
    order = np.lexsort((-precision, keys))
    first = np.append(True, keys[order[1:]] != keys[order[:-1]])
    stands_for = np.empty(len(keys), dtype=np.intp)
    stands_for[order] = np.cumsum(first) - 1
    return order[first], stands_for


def levels_of(positions: Floats) -> Indices:
    """For each mark, log2 of the side of the largest cube that it stands for. One mark stands for each cube.

    The cubes are fixed in space, so one more mark changes the levels only near itself.
    """
    levels, marks = np.full(len(positions), _FINEST_LEVEL), np.arange(len(positions))
    for level in range(int(np.ceil(np.log2(extent(positions)))), _FINEST_LEVEL, -1):
        cubes = positions[marks] / 2.0**level
        off_centre = np.sum((cubes - np.floor(cubes) - 0.5) ** 2, axis=1)
        rank = np.argsort(np.where(levels[marks] > level, -1, off_centre))
        _, first, cube = np.unique(cube_keys(cubes[rank]), return_index=True, return_inverse=True)
        chosen = marks[rank[first]]
        levels[chosen] = np.maximum(levels[chosen], level)
        if not len(marks := marks[rank[np.bincount(cube)[cube] > 1]]):
            break
    return levels


def coarse_to_fine(positions: Floats) -> Indices:
    """An order in which the first marks always cover the whole area."""
    levels = levels_of(positions)
    return np.lexsort((cube_keys(positions / np.exp2(levels)[:, None]), -levels))


def spread(positions: Floats, precision: Floats, most: int) -> Indices:
    """At most `most` marks that cover the whole area evenly."""
    kept = np.arange(len(positions))
    scale = 1000 / extent(positions)
    while len(kept) > most:
        kept = kept[thin(positions[kept] * scale, np.ones(len(kept)), precision[kept])[0]]
        scale /= 1.2
    return np.sort(kept)


def compact_blocks(positions: Floats, largest: int) -> Indices:
    """A label for each mark, from halving the set across its longest side until no block exceeds `largest`."""
    labels = np.zeros(len(positions), dtype=np.intp)
    pending, label = [np.arange(len(positions))], 0
    while pending:
        members = pending.pop()
        if len(members) <= largest:
            labels[members] = label
            label += 1
            continue
        points = positions[members]
        order = members[np.argsort(points[:, np.ptp(points, axis=0).argmax()], kind="stable")]
        pending += [order[: len(order) // 2], order[len(order) // 2 :]]
    return labels
