"""What the marks say of each variance: the sums of variance component estimation, mark by mark.

With D the marks' covariance, y their values, w = inv(D) y, and K the part of D that one octave or the noise gives,
mark i has seen the energy w_i (K w)_i and expects (inv(D) K)_ii. The likelihood is greatest where the two add up alike.
"""

from typing import NamedTuple, Protocol

import numpy as np

from gridforge._support.arrays import Floats, Indices
from gridforge._support.distances import distances
from gridforge._support.parallel import portable_map, slices
from gridforge.collocation.layout.neighbours import earlier_neighbours, even_sample
from gridforge.collocation.layout.thinning import coarse_to_fine, compact_blocks
from gridforge.collocation.local.octaves import DENSE_MARKS, JITTER
from gridforge.collocation.solvers.dense import inverse_factor

NEIGHBOURS = 15
"""With 24 the errors at check marks are no smaller."""
_SAMPLE = 3000
"""Marks for the first spectrum. The rounds that follow use them all."""
_GROUPS_OF_A_JOB = 6000


class VarianceSums(NamedTuple):
    seen: Floats
    """(n, octaves + 1), with the noise last."""
    expected: Floats
    weights: Floats
    """(n, components): w."""
    cost: float
    """The negative log-likelihood, less a constant."""

    def leave_one_out(self, noise: Floats) -> tuple[Floats, Floats]:
        """Each mark's prediction residual and its variance, from the (n,) noise variances that gave this evidence."""
        variance = self.weights.shape[1] * noise / self.expected[:, -1]
        return self.weights * variance[:, None], variance


class Likelihood(Protocol):
    def __call__(self, variances: Floats, *, sampled: bool = False) -> VarianceSums:
        """For each mark's (n, octaves + 1) variances. If `sampled`, some of the marks may stand for all."""


def likelihood_of(positions: Floats, values: Floats, lengths: Floats, basis: Floats | None) -> Likelihood:
    """Exact for few marks, and restricted to what a trend with this `basis` cannot absorb. For many, approximate."""
    values = values - np.median(values, axis=0)
    # A constant with five times the values' usual size stands in for their unknown mean.
    level = 25 * float(np.median(np.mean(values**2, axis=1)))
    if len(positions) > DENSE_MARKS:
        return Vecchia(positions, values, lengths, level)
    return Exact(positions, values, lengths, level, basis)


class Exact:
    def __init__(
        self, positions: Floats, values: Floats, lengths: Floats, level: float, basis: Floats | None = None
    ) -> None:
        self._values, self._level = values, level
        self._basis = np.zeros((*values.shape, 0)) if basis is None else basis
        self._correlations = np.exp(-np.minimum((distances(positions, positions) / lengths[:, None, None]) ** 2, 60))

    def __call__(self, variances: Floats, *, sampled: bool = False) -> VarianceSums:
        sigmas, noise = np.sqrt(variances[:, :-1].T.copy()), variances[:, -1]
        components = self._values.shape[1]
        matrix = np.einsum("oi,oij,oj->ij", sigmas, self._correlations, sigmas) + self._level
        matrix.flat[:: len(matrix) + 1] += noise + JITTER * np.diag(matrix)
        factor = inverse_factor(matrix)
        count, rank = len(matrix), self._basis.shape[2]
        # Take from inv(D) and from the values all that the trend can absorb.
        white_basis = (factor @ self._basis.reshape(count, -1)).reshape(count * components, rank)
        orthogonal, triangle = np.linalg.qr(white_basis)
        white = (factor @ self._values).ravel()
        white -= orthogonal @ (orthogonal.T @ white)
        absorbed = factor.T @ orthogonal.reshape(count, components * rank)
        inverse = factor.T @ factor - absorbed @ absorbed.T / components
        weights = factor.T @ white.reshape(count, components)
        scaled = sigmas[:, :, None] * weights
        seen = np.sum(scaled * (self._correlations @ scaled), axis=2)
        expected = [(inverse * each) @ sigma * sigma for each, sigma in zip(self._correlations, sigmas, strict=True)]
        return VarianceSums(
            np.column_stack([*seen, np.sum(weights**2, axis=1) * noise]),
            components * np.column_stack([*expected, np.diag(inverse) * noise]),
            weights,
            float(
                white @ white / 2 - components * np.log(np.diag(factor)).sum() + np.log(abs(np.diag(triangle))).sum()
            ),
        )


class Vecchia:
    """Each mark is conditioned only on its nearest earlier marks, in order from coarse to fine."""

    def __init__(self, positions: Floats, values: Floats, lengths: Floats, level: float) -> None:
        self._positions, self._values, self._longest, self._level = positions, values, float(lengths[0]), level
        groups = earlier_neighbours(positions, coarse_to_fine(positions), NEIGHBOURS)
        self._jobs, self._sampled_jobs = self._split(groups), self._split(groups[even_sample(len(groups), _SAMPLE)])

    def _split(self, groups: Indices) -> list[tuple[Indices, Indices]]:
        """For each job, the marks that it needs, and its groups by their numbers among those."""
        groups = groups[np.argsort(compact_blocks(self._positions[groups[:, -1]], 500), kind="stable")]
        jobs = []
        for rows in slices(len(groups), min(_GROUPS_OF_A_JOB, len(groups) // 2 + 1)):
            marks = np.unique(groups[rows][groups[rows] >= 0])
            jobs.append((marks, np.where(groups[rows] < 0, -1, np.searchsorted(marks, groups[rows]))))
        return jobs

    def __call__(self, variances: Floats, *, sampled: bool = False) -> VarianceSums:
        split = self._sampled_jobs if sampled else self._jobs
        jobs = (
            (self._positions[marks], self._values[marks], groups, variances[marks], self._longest, self._level)
            for marks, groups in split
        )
        seen, expected, weights = np.zeros(variances.shape), np.zeros(variances.shape), np.zeros(self._values.shape)
        cost, results = 0.0, portable_map(_vecchia_sums, jobs, len(split), "Estimating the covariance")
        for (marks, _), part in zip(split, results, strict=True):
            seen[marks] += part.seen
            expected[marks] += part.expected
            weights[marks] += part.weights
            cost += part.cost
        return VarianceSums(seen, expected, weights, cost)


def _vecchia_sums(
    positions: Floats, values: Floats, groups: Indices, variances: Floats, longest: float, level: float
) -> VarianceSums:
    from gridforge.collocation.local import loops

    return VarianceSums(*loops.vecchia_sums(positions, values, groups, np.sqrt(variances), longest, level))
