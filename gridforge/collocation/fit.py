"""Collocation from end to end: solve, cross-validate, and calibrate the uncertainty."""

from dataclasses import dataclass

import numpy as np

from gridforge._support.arrays import Floats, Mask
from gridforge._support.lazy import with_released_names
from gridforge.collocation.covariance import SMALLEST_VARIANCE
from gridforge.collocation.dense import Prediction
from gridforge.collocation.distributions import chi_square, student_widening
from gridforge.collocation.field import Field
from gridforge.collocation.islands import Levelled
from gridforge.collocation.solvers import EXACT_SOLVER_MARKS, solve
from gridforge.collocation.stochastic_model import StochasticModel
from gridforge.collocation.trend import Linearised, Trend
from gridforge.collocation.uncertainty import sigma_at

_K_FOLD_SHARE = 0.94
"""A grid's sigma does not dip beside each mark as the model's does, which by itself takes in a few more marks."""


@dataclass(frozen=True, eq=False)
class PredictionResiduals:
    """Observed minus predicted at marks that the prediction did not use, and the sigma expected of each."""

    residual: Floats
    sigma: Floats

    def take(self, which: Mask) -> "PredictionResiduals":
        return PredictionResiduals(self.residual[which], self.sigma[which])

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


@with_released_names
@dataclass(frozen=True, eq=False)
class Collocation:
    """A fit. Arrays have a row for every mark that was weighed, and a column for each component."""

    stochastic_model: StochasticModel
    solver: str
    parameters: Floats
    field: Field
    trend_residual: Floats
    """What the trend leaves: signal plus noise."""
    noise: Floats
    """What trend and signal leave."""
    noise_sigma: Floats
    """The standard error of that noise, which is also the standard error of trend plus signal at the mark."""
    one_out: PredictionResiduals
    blocks_out: PredictionResiduals
    blocks: int

    @property
    def signal(self) -> Floats:
        return self.trend_residual - self.noise

    @property
    def parameter_covariance(self) -> Floats:
        return self.field.root @ self.field.root.T


def prediction_residuals(field: Field, positions: Floats, equations: Linearised) -> PredictionResiduals:
    """At marks that took no part in the fit."""
    return PredictionResiduals(equations.misfit - field.signal(positions), sigma_at(field, positions, equations.design))


@with_released_names
def collocate(trend: Trend, stochastic_model: StochasticModel, exact_up_to: int = EXACT_SOLVER_MARKS) -> Collocation:
    """Estimate trend, signal and noise together. Sets of over `exact_up_to` marks are solved by patches."""
    used = stochastic_model.used
    levelled = Levelled(trend, stochastic_model.island_offsets).take(used)
    solved = solve(
        stochastic_model.sites.take(used),
        levelled,
        stochastic_model.start,
        stochastic_model.local_factors[used],
        exact_up_to,
    )
    ordinary = stochastic_model.ordinary_noise[used]
    # Without its only mark, nothing would be known of an island's offset.
    alone = (
        False if stochastic_model.islands is None else stochastic_model.islands.alone(solved.sites.positions)[:, None]
    )
    unforeseen = levelled.offsets * alone

    def cv_residuals(prediction: Prediction, factor: float) -> PredictionResiduals:
        sigma = (
            np.sqrt(prediction.variance + np.maximum(ordinary, SMALLEST_VARIANCE))
            * stochastic_model.unseen_scale[used, None]
        )
        return PredictionResiduals(prediction.residual + unforeseen, np.hypot(factor * sigma, unforeseen))

    sound = ~stochastic_model.flagged[used]
    factor = 1.0
    if stochastic_model.k_fold is not None:
        factor = _calibration(stochastic_model.k_fold.standardised, ordinary.shape[1], _K_FOLD_SHARE)
    elif stochastic_model.calibrate:
        factor = _calibration(cv_residuals(solved.one_out, 1).take(sound).standardised, ordinary.shape[1])
    root = solved.trend.root
    # A few marks with huge sigmas say nothing of the next mark.
    own = ordinary - stochastic_model.local_noise[used, None]
    typical = np.maximum(np.minimum(own, np.quantile(own, 0.8, axis=0)).mean(axis=0), SMALLEST_VARIANCE)
    field = Field(
        solved.sites,
        solved.partition,
        solved.patches,
        solved.trend.equations.design @ root,
        root,
        typical,
        factor,
        stochastic_model.islands,
    )
    equations = trend.linearise(solved.trend.parameters)
    unused = prediction_residuals(field, stochastic_model.sites.positions[~used], equations.take(~used))

    def merged(of_used: Floats, of_unused: Floats) -> Floats:
        result = np.empty_like(equations.misfit)
        result[used], result[~used] = of_used, of_unused
        return result

    def everywhere(prediction: Prediction) -> PredictionResiduals:
        own = cv_residuals(prediction, factor)
        return PredictionResiduals(merged(own.residual, unused.residual), merged(own.sigma, unused.sigma))

    return Collocation(
        stochastic_model,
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
