"""Collocation from end to end: solve, cross-validate, and calibrate the uncertainty."""

from dataclasses import dataclass

import numpy as np

from gridforge.arrays import Floats, Mask
from gridforge.collocation.covariance import SMALLEST_VARIANCE
from gridforge.collocation.dense import Prediction
from gridforge.collocation.field import Field
from gridforge.collocation.islands import Levelled
from gridforge.collocation.laws import chi_square, student_widening
from gridforge.collocation.solvers import EXACT_SOLVER_MARKS, solve
from gridforge.collocation.trend import Linearised, Trend
from gridforge.collocation.uncertainty import sigma_at
from gridforge.collocation.weighing import Weighing

_REHEARSED_SHARE = 0.94
"""A grid's sigma does not dip beside each mark as the model's does, which by itself takes in a few more marks."""


@dataclass(frozen=True, eq=False)
class Misses:
    """Observed minus predicted at marks that the prediction did not use, and the sigma expected of each."""

    residual: Floats
    sigma: Floats

    def take(self, which: Mask) -> "Misses":
        return Misses(self.residual[which], self.sigma[which])

    @property
    def size(self) -> Floats:
        """The length of each miss, in metres."""
        return np.asarray(np.linalg.norm(self.residual, axis=1))

    @property
    def standardised(self) -> Floats:
        return np.asarray(np.linalg.norm(self.residual / self.sigma, axis=1))

    def inside(self, probability: float = 0.95) -> float:
        """The share of marks inside their interval, ellipse or ellipsoid of that probability."""
        return float(np.mean(self.standardised**2 <= chi_square(probability, self.residual.shape[1])))


@dataclass(frozen=True, eq=False)
class Collocation:
    """A fit. Arrays have a row for every mark that was weighed, and a column for each component."""

    weighing: Weighing
    solver: str
    parameters: Floats
    field: Field
    trend_residual: Floats
    """What the trend leaves: signal plus noise."""
    noise: Floats
    """What trend and signal leave."""
    noise_sigma: Floats
    """The standard error of that noise, which is also the standard error of trend plus signal at the mark."""
    one_out: Misses
    blocks_out: Misses
    blocks: int

    @property
    def signal(self) -> Floats:
        return self.trend_residual - self.noise

    @property
    def parameter_covariance(self) -> Floats:
        return self.field.root @ self.field.root.T


def misses_at(field: Field, positions: Floats, equations: Linearised) -> Misses:
    """At marks that took no part in the fit."""
    return Misses(equations.misfit - field.signal(positions), sigma_at(field, positions, equations.design))


def collocate(trend: Trend, weighing: Weighing, exact_up_to: int = EXACT_SOLVER_MARKS) -> Collocation:
    """Estimate trend, signal and noise together. Sets of over `exact_up_to` marks are solved by patches."""
    used = weighing.used
    levelled = Levelled(trend, weighing.island_offsets).take(used)
    solved = solve(weighing.sites.take(used), levelled, weighing.start, weighing.draped[used], exact_up_to)
    ordinary = weighing.ordinary_noise[used]
    # Without its only mark, nothing would be known of an island's offset.
    alone = False if weighing.islands is None else weighing.islands.alone(solved.sites.positions)[:, None]
    unforeseen = levelled.offsets * alone

    def misses(prediction: Prediction, factor: float) -> Misses:
        sigma = (
            np.sqrt(prediction.variance + np.maximum(ordinary, SMALLEST_VARIANCE)) * weighing.unseen_scale[used, None]
        )
        return Misses(prediction.residual + unforeseen, np.hypot(factor * sigma, unforeseen))

    sound = ~weighing.flagged[used]
    factor = 1.0
    if weighing.rehearsal is not None:
        factor = _calibration(weighing.rehearsal.standardised, ordinary.shape[1], _REHEARSED_SHARE)
    elif weighing.calibrate:
        factor = _calibration(misses(solved.one_out, 1).take(sound).standardised, ordinary.shape[1])
    root = solved.trend.root
    # A few marks with huge sigmas say nothing of the next mark.
    own = ordinary - weighing.local_noise[used, None]
    typical = np.maximum(np.minimum(own, np.quantile(own, 0.8, axis=0)).mean(axis=0), SMALLEST_VARIANCE)
    field = Field(
        solved.sites,
        solved.partition,
        solved.patches,
        solved.trend.equations.design @ root,
        root,
        typical,
        factor,
        weighing.islands,
    )
    equations = trend.linearise(solved.trend.parameters)
    unused = misses_at(field, weighing.sites.positions[~used], equations.take(~used))

    def merged(of_used: Floats, of_unused: Floats) -> Floats:
        result = np.empty_like(equations.misfit)
        result[used], result[~used] = of_used, of_unused
        return result

    def everywhere(prediction: Prediction) -> Misses:
        own = misses(prediction, factor)
        return Misses(merged(own.residual, unused.residual), merged(own.sigma, unused.sigma))

    return Collocation(
        weighing,
        solved.solver,
        solved.trend.parameters,
        field,
        equations.misfit,
        merged(solved.noise, unused.residual),
        merged(np.sqrt(solved.noise_error_variance), unused.sigma),
        everywhere(solved.one_out),
        everywhere(solved.blocks_out),
        solved.blocks,
    )


def _calibration(size: Floats, components: int, share: float = 0.95) -> float:
    """The factor on sigma that puts 95% of new marks inside their bounds.

    Many marks show their own 95% point. Few cannot, so Student's law stands in for it.
    """
    count = len(size)
    bound = chi_square(0.95, components)
    by_law = np.mean(size**2) * student_widening(0.95, components, max((count - 4) * components / 3, 3)) / components
    by_rank = np.quantile(size, min(share * (count + 1) / count, 1)) ** 2 / bound
    # Tails are never shorter than a Gaussian's, and the middle of the misses is known better than their tail.
    by_rank = max(by_rank, np.median(size) ** 2 / chi_square(0.5, components))
    trust = count**2 / (count**2 + 60**2)
    return float(max(by_rank**trust * by_law ** (1 - trust), 1e-4) ** 0.5)
