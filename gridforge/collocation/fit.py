"""Collocation from end to end: solve, cross-validate, and calibrate the uncertainty."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import cast

import numpy as np

from gridforge._released import with_released_names
from gridforge._support.arrays import Floats, Mask
from gridforge._support.parallel import serial_blas
from gridforge.collocation import calibration
from gridforge.collocation.covariance import SMALLEST_VARIANCE
from gridforge.collocation.dense import Prediction
from gridforge.collocation.distributions import chi_square
from gridforge.collocation.field import Field
from gridforge.collocation.local.field import LocalField
from gridforge.collocation.local.validation import leave_blocks_out
from gridforge.collocation.signal import Signal
from gridforge.collocation.solvers import EXACT_SOLVER_MARKS, sampled_trend, solve, validation_blocks
from gridforge.collocation.stochastic_model import StochasticModel
from gridforge.collocation.trend import Linearised, Trend

_LOCAL_TREND_MARKS = 600
"""Local patches take up whatever the trend leaves, so more marks would change no prediction."""


@dataclass(frozen=True, eq=False)
class PredictionResiduals:
    """Observed minus predicted at marks that the prediction did not use, and the sigma expected of each."""

    residual: Floats
    sigma: Floats

    def take(self, which: Mask) -> PredictionResiduals:
        return PredictionResiduals(self.residual[which], self.sigma[which])

    @property
    def size(self) -> Floats:
        """The length of each residual, in metres."""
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
    field: Signal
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

    @property
    def optimism(self) -> float:
        """How much larger residuals are at marks that the weights did not see either; at least 1."""
        if (k_fold := self.stochastic_model.k_fold) is None:
            return 1.0
        sound = ~self.stochastic_model.flagged[k_fold.tested]
        return max(calibration.optimism(k_fold.residual[sound], self.one_out.residual[k_fold.tested[sound]]), 1.0)


def prediction_residuals(field: Signal, positions: Floats, equations: Linearised) -> PredictionResiduals:
    """At marks that took no part in the fit."""
    return PredictionResiduals(equations.misfit - field.signal(positions), field.sigma_at(positions, equations.design))


@with_released_names
def collocate(trend: Trend, stochastic_model: StochasticModel, exact_up_to: int = EXACT_SOLVER_MARKS) -> Collocation:
    """Estimate trend, signal and noise together, and cross-validate them.

    Parameters
    ----------
    trend
        The parametric part of the model, with the values at the marks.
    stochastic_model
        From `estimate_stochastic_model`.
    exact_up_to
        Under a stationary covariance, sets of more marks are solved by patches.

    Returns
    -------
    Collocation
        The parameters, the field, and the residuals at every mark.

    Raises
    ------
    UndeterminedError
        If the marks do not determine the trend.

    Examples
    --------
    >>> from gridforge.collocation import LinearTrend, Method, estimate_stochastic_model
    >>> positions = np.random.default_rng(0).uniform(0, 1e4, (100, 3)) * [1, 1, 0]
    >>> trend = LinearTrend(np.sin(positions[:, :1] / 3e3), np.ones((100, 1, 1)))
    >>> fit = collocate(trend, estimate_stochastic_model(positions, trend, None, Method()))
    >>> (fit.parameters + fit.field.signal(np.array([[3e3, 5e3, 0]]))).round(2).tolist()
    [[0.84]]
    """
    return ENGINES[stochastic_model.engine](trend, stochastic_model, exact_up_to)


def _collocate_stationary(trend: Trend, stochastic_model: StochasticModel, exact_up_to: int) -> Collocation:
    used, sites = stochastic_model.used, stochastic_model.sites
    factors = stochastic_model.local_factors[used]
    solved = solve(sites.take(used), trend.take(used), stochastic_model.start, factors, exact_up_to)
    ordinary = stochastic_model.ordinary_noise[used]

    def cv_residuals(prediction: Prediction, factor: float) -> PredictionResiduals:
        sigma = np.sqrt(prediction.variance + np.maximum(ordinary, SMALLEST_VARIANCE))
        return PredictionResiduals(prediction.residual, factor * sigma * stochastic_model.unseen_scale[used, None])

    factor = 1.0
    if stochastic_model.calibrate:
        standardised = cv_residuals(solved.one_out, 1).standardised
        factor = calibration.sigma_factor(standardised, stochastic_model.flagged[used], ordinary.shape[1])
    root = solved.trend.root
    typical = calibration.typical_variance(ordinary - stochastic_model.local_noise[used, None])
    trend_error = solved.trend.equations.design @ root
    field = Field(solved.sites, solved.partition, solved.patches, trend_error, root, typical, factor)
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


@serial_blas()
def _collocate_locally(trend: Trend, stochastic_model: StochasticModel, exact_up_to: int) -> Collocation:
    sites, used, k_fold = stochastic_model.sites, stochastic_model.used, stochastic_model.k_fold
    assert k_fold is not None
    known = np.maximum(stochastic_model.ordinary_noise - [each.noise_variance for each in sites.covariances], 0)
    fitted = sampled_trend(sites.take(used), trend.take(used), stochastic_model.start, _LOCAL_TREND_MARKS)
    values = trend.linearise(fitted.parameters).misfit
    parts = np.hsplit(values, len(stochastic_model.local))
    models = [model.for_values(part) for model, part in zip(stochastic_model.local, parts, strict=True)]
    surfaces = tuple(model.surface for model in models)
    labels = validation_blocks(sites.positions)

    def side_by_side(results: Sequence[tuple[Floats, Floats]]) -> tuple[Floats, Floats]:
        return np.column_stack([first for first, _ in results]), np.column_stack([second for _, second in results])

    (residual, variance), (noise, error) = map(side_by_side, zip(*(each.at_marks() for each in surfaces), strict=True))
    usual = np.mean(np.abs(residual[used]) / np.sqrt(variance[used] + known[used]), axis=0) + 1e-3
    component_factor = usual / np.sqrt(np.mean(usual**2))

    def cv_residuals(residual: Floats, variance: Floats, own: Floats, factor: float) -> PredictionResiduals:
        return PredictionResiduals(residual, factor * np.sqrt(variance * component_factor**2 + own))

    unseen = cv_residuals(k_fold.residual, k_fold.variance, known[k_fold.tested], 1).standardised
    factor = calibration.sigma_factor(unseen, stochastic_model.flagged[k_fold.tested], values.shape[1])
    field = LocalField.of(
        sites,
        used,
        surfaces,
        fitted.root,
        new_mark_noise=calibration.typical_variance(known[used]),
        sigma_factor=factor,
        component_factor=component_factor,
    )
    return Collocation(
        stochastic_model,
        f"partition of unity ({len(field.partition.cells):,} patches of {surfaces[0].patches.members.shape[1]} marks)",
        fitted.parameters,
        field,
        values,
        noise,
        np.sqrt(error) * component_factor,
        cv_residuals(residual, variance, known, factor),
        cv_residuals(*side_by_side([leave_blocks_out(model, labels, used) for model in models]), known, factor),
        int(labels.max()) + 1,
    )


ENGINES: dict[str, Callable[[Trend, StochasticModel, int], Collocation]] = {
    "stationary": _collocate_stationary,
    "local": _collocate_locally,
}
"""What `collocate` calls for each `StochasticModel.engine`. The signal that it leaves is listed in `saving.SIGNALS`."""


def for_marks_of_unknown_sigma(collocation: Collocation) -> Collocation:
    """With sigmas wide enough for 95% of new marks whose own sigmas are not known.

    Collocation sets its factor by each mark's own sigma, and a grid has one noise for them all. A GNSS network's sigmas
    differ tenfold, so that would leave its young stations outside.
    """
    model = collocation.stochastic_model
    if model.engine != "local" or model.k_fold is None:
        return collocation
    field, k_fold = cast(LocalField, collocation.field), model.k_fold
    sigma = np.sqrt(k_fold.variance * field.component_factor**2 + field.new_mark_noise)
    standardised = np.linalg.norm(k_fold.residual / sigma, axis=1)
    factor = calibration.sigma_factor(standardised, model.flagged[k_fold.tested], field.components)
    return replace(collocation, field=replace(field, sigma_factor=max(factor, field.sigma_factor)))
