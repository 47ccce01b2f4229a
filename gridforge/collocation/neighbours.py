"""The marks near each mark."""

import numpy as np

from gridforge._support.arrays import Floats, Indices
from gridforge._support.distances import nearest
from gridforge.collocation.sites import shuffled

PREDICTORS = 20


def distances_within(groups: Floats) -> Floats:
    """(batch, m, 3) positions to (batch, m, m) distances."""
    centred = groups - groups[:, -1:]
    square = np.einsum("nij,nij->ni", centred, centred)
    distance = (-2 * centred) @ centred.transpose(0, 2, 1)
    distance += square[:, :, None]
    distance += square[:, None, :]
    diagonal = np.arange(groups.shape[1])
    distance[:, diagonal, diagonal] = 0
    return np.asarray(np.sqrt(np.maximum(distance, 0, out=distance), out=distance))


def earlier_neighbours(positions: Floats, sample: int) -> Indices:
    """Rows of [nearest earlier marks..., mark] in a random order of the marks, with -1 where there are too few.

    Beyond `sample` marks, the rows are the first few (which tell of long distances) and an even pick of the rest.
    """
    order = shuffled(positions)
    count = len(order)
    ranks = np.arange(1, count)
    if count > sample:
        ranks = np.union1d(ranks[: sample // 10], np.linspace(1, count - 1, sample - sample // 10).astype(np.intp))
    rows = np.full((len(ranks), PREDICTORS + 1), -1, dtype=np.intp)
    rows[:, -1] = order[ranks]
    low, high = 0, 3 * PREDICTORS
    while low < count:
        these = np.flatnonzero((ranks >= low) & (ranks < high))
        found = nearest(positions[order[:high]], positions[rows[these, -1]], min(3 * PREDICTORS, count))[1]
        later = found >= ranks[these, None]
        first = np.argsort(later, axis=1, kind="stable")[:, :PREDICTORS]
        chosen = np.where(np.take_along_axis(later, first, 1), -1, order[np.take_along_axis(found, first, 1)])
        rows[these, : chosen.shape[1]] = chosen
        low, high = high, 2 * high
    return rows


def offset_variance(misfit: Floats) -> float:
    """A variance for a constant so loose that a neighbourhood's own mean level is effectively free."""
    return 20 * float(np.median(misfit**2)) + 1e-8
