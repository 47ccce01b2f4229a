"""The marks near each mark."""

import numpy as np

from gridforge._support.arrays import Floats, Indices
from gridforge._support.distances import nearest


def distances_between(points: Floats, marks: Floats) -> Floats:
    """(batch, k, m) distances, from (batch, k, 3) and (batch, m, 3) positions."""
    square = np.zeros((*points.shape[:2], marks.shape[1]))
    for axis in range(3):
        step = points[:, :, None, axis] - np.ascontiguousarray(marks[:, None, :, axis])
        square += step * step
    return np.sqrt(square, out=square)


def even_sample(count: int, most: int) -> Indices:
    """Ranks in an order of marks: the first few, which tell of long distances, and an even pick of the rest."""
    if count <= most:
        return np.arange(count)
    return np.union1d(np.arange(most // 10), np.linspace(0, count - 1, most - most // 10).astype(np.intp))


def earlier_neighbours(positions: Floats, order: Indices, most: int, ranks: Indices | None = None) -> Indices:
    """Rows of [nearest earlier marks..., mark] for each mark in `order`, or at its `ranks`. -1 stands for nobody."""
    ranks = np.arange(len(order)) if ranks is None else ranks
    rows = np.full((len(ranks), most + 1), -1, dtype=np.intp)
    rows[:, -1] = order[ranks]
    # Of a search among half as many marks again, about a third of those found come too late.
    searched = 2 * most + 8
    low, high = 0, searched
    while low < len(order):
        these = np.flatnonzero((ranks >= low) & (ranks < high))
        found = nearest(positions[order[:high]], positions[rows[these, -1]], min(searched, len(order)))[1]
        later = found >= ranks[these, None]
        first = np.argsort(later, axis=1, kind="stable")[:, :most]
        chosen = np.where(np.take_along_axis(later, first, 1), -1, order[np.take_along_axis(found, first, 1)])
        rows[these, : chosen.shape[1]] = chosen
        low, high = high, high * 3 // 2
    return rows


def offset_variance(misfit: Floats) -> float:
    """A variance for a constant so loose that a neighbourhood's own mean level is effectively free."""
    return 20 * float(np.median(misfit**2)) + 1e-8
