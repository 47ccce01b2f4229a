"""Choosing the kernels, and estimating their variances and lengths by maximum likelihood."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import scipy

from gridforge._support.arrays import Floats
from gridforge._support.distances import nearest
from gridforge._support.parallel import serial_blas
from gridforge.collocation.covariance.functions import SMALLEST_VARIANCE, Covariance, Term
from gridforge.collocation.covariance.kernels import Kernel
from gridforge.collocation.covariance.likelihood import CovarianceSample, Likelihood, nearest_neighbour, restricted
from gridforge.collocation.layout.sites import extent
from gridforge.collocation.trend import Linearised

EXACT_LIKELIHOOD_MARKS = 700
FEWEST_FOR_SIGNAL = 8
FEWEST_FOR_TWO_SCALES = 30
TWO_SCALES = (Kernel.MARKOV, Kernel.EXPONENTIAL)
_SEARCH: Any = {"maxiter": 60, "gtol": 0.05, "ftol": 1e-7}
"""It ends at that slope of the log-likelihood, in which one standard error is 0.5."""


@dataclass(frozen=True)
class Scales:
    """Rough sizes in the data. They start the search and, loosely, hold it where few marks say little."""

    extent: float
    spacing: float
    variance: float
    local_variance: float

    @classmethod
    def of(cls, positions: Floats, misfit: Floats) -> Self:
        distance, index = nearest(positions, positions, min(5, len(positions)))
        steps = misfit - misfit[index[:, 1]]
        # The fourth neighbour's distance is one that pairs of marks at one station do not shrink.
        spacing = max(float(np.median(distance[:, -1])), 1.0)
        variance = max(2 * float(np.median(misfit**2)), 100 * SMALLEST_VARIANCE)
        return cls(extent(positions), spacing, variance, max(float(np.median(steps**2)), 1e-4 * variance))

    def guess(self, kernels: tuple[Kernel, ...]) -> Covariance:
        longest = max(self.extent / 6, self.spacing)
        terms = [
            Term.from_half_length(kernel, self.variance, longest)
            if position == 0
            else Term.from_half_length(kernel, self.local_variance, min(longest, 3 * self.spacing) / position**2)
            for position, kernel in enumerate(kernels)
        ]
        return Covariance(tuple(terms), self.local_variance / 4 if kernels else self.variance)


def _logs(covariance: Covariance) -> Floats:
    sizes = [size for term in covariance.terms for size in (term.variance, term.scale_length)]
    return np.log([*sizes, max(covariance.noise_variance, SMALLEST_VARIANCE)])


def maximise(
    likelihood: Likelihood,
    kernels: tuple[Kernel, ...],
    scales: Scales,
    start: Covariance | None = None,
    to_beat: float = np.inf,
) -> tuple[Covariance, float]:
    """The most likely covariance made of `kernels`, and its negative log-likelihood.

    The search is given up once it is plain that it will not get below `to_beat`.
    """
    centre = _logs(scales.guess(kernels))
    looseness = np.array([4.0, 1.5] * len(kernels) + [4.0])
    variances = (SMALLEST_VARIANCE, 1e6 * scales.variance)
    lengths = (scales.spacing / 200, 2 * max(scales.extent, scales.spacing))
    bounds = np.log([variances, lengths] * len(kernels) + [variances])

    def unpack(logs: Floats) -> Covariance:
        sizes = np.exp(logs).tolist()
        return Covariance(tuple(Term(k, *sizes[2 * i : 2 * i + 2]) for i, k in enumerate(kernels)), sizes[-1])

    def objective(logs: Floats) -> tuple[float, Floats]:
        value, gradient = likelihood(unpack(logs))
        away = (logs - centre) / looseness
        return value + float(away @ away) / 2, gradient + away / looseness

    history: list[float] = []

    def give_up_if_hopeless(intermediate_result: scipy.optimize.OptimizeResult) -> None:
        history.append(value := intermediate_result.fun)
        if len(history) > 4 and value - to_beat > 20 + 4 * (history[-3] - value):
            raise StopIteration

    first = np.clip(centre if start is None else _logs(start), *bounds.T)
    found = scipy.optimize.minimize(
        objective, first, method="L-BFGS-B", jac=True, bounds=bounds, callback=give_up_if_hopeless, options=_SEARCH
    )
    return unpack(found.x), float(found.fun)


def best_covariance(
    sample: CovarianceSample, scales: Scales, kernels: tuple[Kernel, ...] | None, first: Covariance | None = None
) -> Covariance:
    """REML for the given kernels, or for whichever kernels the marks support best."""
    count = len(sample.positions)
    likelihood = restricted(sample) if count <= EXACT_LIKELIHOOD_MARKS else nearest_neighbour(sample, freedom=10.0)
    scores: dict[Covariance, float] = {}

    def attempt(choice: tuple[Kernel, ...], like: Covariance | None = None) -> Covariance:
        start = None
        if like is not None and 0 < len(choice) <= len(like.terms):
            terms = (
                Term.from_half_length(k, t.variance, t.half_length) for k, t in zip(choice, like.terms, strict=False)
            )
            start = Covariance(tuple(terms), like.noise_variance)
        covariance, value = maximise(likelihood, choice, scales, start, min(scores.values(), default=np.inf))
        scores[covariance] = value + sum(kernel.penalty for kernel in choice)
        return covariance

    with serial_blas():
        if kernels is not None:
            return attempt(kernels, first)
        if count >= FEWEST_FOR_TWO_SCALES:
            both = attempt(TWO_SCALES, first)
            attempt((Kernel.GAUSSIAN, Kernel.EXPONENTIAL), both)
            attempt((Kernel.EXPONENTIAL,))
            attempt((Kernel.GAUSSIAN,))
        if count >= FEWEST_FOR_SIGNAL:
            attempt((Kernel.MARKOV,))
        attempt(())
    return min(scores, key=scores.__getitem__)


def by_component(sample: CovarianceSample, scales: Scales, pooled: Covariance, known: Floats) -> tuple[Covariance, ...]:
    """REML for each component, with the kernels of `pooled`. `known` are the marks' (n, components) variances."""
    kernels, misfit = tuple(term.kernel for term in pooled.terms), sample.equations.misfit
    # The other axes help to fix rotations and scale, so only a constant is charged to each one.
    axes = (Linearised(column[:, None], np.ones((len(misfit), 1, 1)), np.zeros((0, 2))) for column in misfit.T)
    return tuple(
        best_covariance(replace(sample, equations=axis, known_noise=own), scales, kernels, pooled)
        for axis, own in zip(axes, known.T, strict=True)
    )
