"""Each mark predicted from a few marks near it: the cheap stand-in for the full solution while weighing marks."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy.spatial import KDTree

from gridforge._support.arrays import Floats, Indices
from gridforge._support.parallel import parallel_map, slices
from gridforge.collocation.covariance import Covariance
from gridforge.collocation.sites import shuffled

PREDICTORS = 20
_NEIGHBOURS = 40
_BATCH = 256


def nearest(positions: Floats, points: Floats, count: int) -> tuple[Floats, Indices]:
    """For each point, the distances to its `count` nearest positions and their indices, nearest first."""
    distance, index = KDTree(positions).query(points, np.arange(1, count + 1), workers=-1 if len(points) > 5000 else 1)
    return np.asarray(distance), np.asarray(index)


@dataclass(frozen=True, eq=False)
class Neighbours:
    """The other marks nearest to each mark, nearest first."""

    index: Indices
    distance: Floats

    @classmethod
    def of(cls, positions: Floats) -> Self:
        count = len(positions)
        wanted = min(_NEIGHBOURS, count - 1)
        distance, index = nearest(positions, positions, wanted + 1)
        # Among coincident marks, a mark need not come first in its own list.
        itself = index == np.arange(count)[:, None]
        itself[~itself.any(axis=1), -1] = True
        return cls(index[~itself].reshape(count, wanted), distance[~itself].reshape(count, wanted))

    @property
    def spacing(self) -> float:
        """A typical distance between marks, which pairs of marks at one station do not shrink."""
        return max(float(np.median(self.distance[:, min(3, self.distance.shape[1] - 1)])), 1.0)

    def average(self, values: Floats, weights: Floats, count: int, prior: float, own: float = 1.0) -> Floats:
        """A tapered mean over each mark and `count` neighbours, pulled towards 1 with the weight `prior`."""
        index, distance = self.index[:, :count], self.distance[:, :count]
        taper = (1 - (distance / (1.001 * distance[:, -1:] + 1e-3)) ** 2) ** 2
        total = np.einsum("ij,ij->i", taper, (weights * values)[index]) + own * weights * values
        return np.asarray((total + prior) / (np.einsum("ij,ij->i", taper, weights[index]) + own * weights + prior))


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


@dataclass(frozen=True, eq=False)
class LocalResiduals:
    """How far each mark lies from what its neighbours predict."""

    residual: Floats
    """(n, components)."""
    variance: Floats
    """(n,): expected of each component, for a mark with ordinary noise."""
    rough_share: Floats
    """(n,): the part of that variance that comes from the rough signal."""

    @property
    def square(self) -> Floats:
        return np.asarray(np.mean(self.residual**2, axis=1))


@dataclass(frozen=True, eq=False)
class LocalPredictor:
    positions: Floats
    misfit: Floats
    neighbours: Neighbours
    covariance: Covariance

    def cv_residuals(
        self, noise: Floats, variance_inflation: Floats, amplitude: Floats, screened: Indices | None = None
    ) -> LocalResiduals:
        """For every mark, or those `judged`. `doubt` is further variance that a mark has as a predictor of others."""
        screened = np.arange(len(self.positions)) if screened is None else screened
        level = offset_variance(self.misfit)
        noise = np.maximum(self.covariance.stable_noise(noise, amplitude), 1e-12 * level)
        others = replace(self.covariance, terms=tuple(term for term in self.covariance.terms if not term.is_rough))
        rough = Covariance(tuple(term for term in self.covariance.terms if term.is_rough))

        def predict(rows: slice) -> Floats:
            members = np.column_stack([self.neighbours.index[screened[rows], :PREDICTORS], screened[rows]])
            distance = distances_within(self.positions[members])
            rough_matrix = rough.signal(distance, amplitude[members], amplitude[members])
            matrix = others.signal(distance, amplitude[members], amplitude[members]) + rough_matrix + level
            diagonal = np.arange(members.shape[1])
            matrix[:, diagonal, diagonal] += noise[members]
            matrix[:, diagonal[:-1], diagonal[:-1]] += variance_inflation[members[:, :-1]]
            contrast = np.ones(members.shape)
            contrast[:, :-1] = -np.linalg.solve(matrix[:, :-1, :-1], matrix[:, :-1, -1:])[..., 0]
            return np.column_stack(
                [
                    np.einsum("nm,nmc->nc", contrast, self.misfit[members]),
                    np.einsum("nm,nm->n", contrast, matrix[:, -1]),
                    np.einsum("nm,nm->n", contrast, (rough_matrix @ contrast[..., None])[..., 0]),
                ]
            )

        found = np.vstack(
            list(parallel_map(predict, slices(len(screened), _BATCH), "Checking marks against neighbours"))
        )
        variance = np.maximum(found[:, -2], noise[screened])
        return LocalResiduals(found[:, :-2], variance, np.clip(found[:, -1] / variance, 0, 1))


def offset_variance(misfit: Floats) -> float:
    """A variance for a constant so loose that a neighbourhood's own mean level is effectively free."""
    return 20 * float(np.median(misfit**2)) + 1e-8
