"""The whole set's variance in each octave and in the noise, and how long the tails of its residuals are."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import scipy

from gridforge._support.arrays import Floats
from gridforge._support.distances import nearest
from gridforge.collocation.covariance.functions import SMALLEST_VARIANCE
from gridforge.collocation.local.evidence import Likelihood, VarianceSums, likelihood_of
from gridforge.collocation.local.octaves import octave_lengths

_STIFFNESS, _BEND = 6.0, 3.0
"""The prior cost of a bend b in the log spectrum is 6 ln(1 + b^2 / 3). From 2 to 8, districts score alike."""
_SEARCH: Any = {"maxiter": 20, "ftol": 1e-6}
_FAR_OUT = 400.0
"""Times the upper quartile of squared differences: twenty times the size that most marks stay within."""


@dataclass(frozen=True, eq=False)
class Observations:
    """What the trend leaves at some places, no two of which coincide."""

    positions: Floats
    values: Floats
    known_variance: Floats
    """(n,): from the marks' own sigmas."""
    basis: Floats | None = None
    """Of the trend, as `Linearised.basis` gives."""

    @cached_property
    def lengths(self) -> Floats:
        return octave_lengths(self.positions)

    @cached_property
    def likelihood(self) -> Likelihood:
        return likelihood_of(self.positions, self.values, self.lengths, self.basis)

    def evidence(
        self, variances: Floats, further_noise: Floats | float = 0.0, *, sampled: bool = False
    ) -> VarianceSums:
        """Of (n, octaves + 1) variances, when each mark also has its own and `further_noise`, which are held."""
        whole = variances.copy()
        whole[:, -1] += self.known_variance + further_noise
        evidence = self.likelihood(whole, sampled=sampled)
        for sums in (evidence.seen, evidence.expected):
            sums[:, -1] *= variances[:, -1] / whole[:, -1]
        return evidence

    def first_noise(self) -> Floats:
        """(n,): the squared difference from the median of seven neighbours, for marks that are far out; else 0."""
        around = nearest(self.positions, self.positions, min(8, len(self.positions)))[1][:, 1:]
        square = np.mean((self.values - np.median(self.values[around], axis=1)) ** 2, axis=1)
        return np.where(square > _FAR_OUT * np.quantile(square, 0.75), square, 0)


def most_likely_spectrum(observed: Observations, further_noise: Floats, factors: Floats | None = None) -> Floats:
    """(octaves + 1,) variances, under a long-tailed prior that holds their logarithms near a straight line.

    Each mark's variances are these times its (n, octaves + 1) `factors`.
    """
    lengths, centred = observed.lengths, observed.values - np.median(observed.values, axis=0)
    size = float(np.median(np.mean(centred**2, axis=1))) + SMALLEST_VARIANCE
    shape = np.ones((len(centred), len(lengths) + 1)) if factors is None else factors
    bends = np.diff(np.eye(len(lengths) + 1)[:-1], 2, axis=0)

    def cost(logarithms: Floats) -> tuple[float, Floats]:
        evidence, bend = observed.evidence(np.exp(logarithms) * shape, further_noise, sampled=True), bends @ logarithms
        slope = np.sum(evidence.expected - evidence.seen, axis=0) / 2
        prior = _STIFFNESS * np.log1p(bend**2 / _BEND).sum()
        return evidence.cost + prior, slope + bends.T @ (2 * _STIFFNESS * bend / (_BEND + bend**2))

    start = np.log(size * np.append(lengths / lengths[0], 0.01))
    bounds = [(np.log(size) - 18, np.log(size) + 7)] * len(start)
    found = scipy.optimize.minimize(cost, start, method="L-BFGS-B", jac=True, bounds=bounds, options=_SEARCH)
    return np.asarray(np.exp(found.x))


def student_freedom(squares: Floats, components: int) -> float:
    """The degrees of freedom, from 1 to 100, of Student's distribution for these squared standardised residuals.

    It is the geometric mean under the likelihood, each at its best scale.
    """
    squares = np.sort(squares)[:: 1 + len(squares) // 2000]
    freedom, scale = np.geomspace(1, 100, 20)[:, None, None], np.geomspace(1e-3, 1.5, 30)[:, None]
    half, gammaln = (freedom + components) / 2, scipy.special.gammaln
    density = gammaln(half) - gammaln(freedom / 2) - components / 2 * np.log(freedom * scale)
    score = np.sum(density - half * np.log1p(squares / (freedom * scale)), axis=2).max(axis=1)
    return float(np.exp(scipy.special.softmax(score) @ np.log(freedom.ravel())))
