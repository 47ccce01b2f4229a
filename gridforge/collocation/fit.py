"""Collocation from end to end: solve, cross-validate, and calibrate the uncertainty."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import cast

import numpy as np

from gridforge._released import with_released_names
from gridforge._support.arrays import Floats, Indices, Mask
from gridforge.collocation import calibration
from gridforge.collocation.covariance.functions import SMALLEST_VARIANCE
from gridforge.collocation.local.field import LocalField
from gridforge.collocation.signal import Signal
from gridforge.collocation.solvers.dense import Prediction
from gridforge.collocation.solvers.solving import EXACT_SOLVER_MARKS, GroupedSites, Solved, solve
from gridforge.collocation.stationary.field import Field
from gridforge.collocation.stochastic_model import StochasticModel
from gridforge.collocation.trend import Linearised, MeanTrend, Trend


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
        return float(np.mean(self.standardised**2 <= calibration.chi_square(probability, self.residual.shape[1])))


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
        Sets of more marks are solved by patches.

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
    used = stochastic_model.used
    marks = GroupedSites.of(
        stochastic_model.sites.take(used), stochastic_model.stations[used], stochastic_model.local_factors[used]
    )
    solved = solve(marks, trend.take(used), stochastic_model.start, exact_up_to)
    ordinary = np.maximum(stochastic_model.ordinary_noise[used], SMALLEST_VARIANCE)

    def sigma(variance: Floats) -> Floats:
        return np.asarray(np.sqrt(variance + ordinary) * stochastic_model.unseen_scale[used, None])

    factor = 1.0
    if stochastic_model.calibrate:
        standardised = np.linalg.norm(solved.one_out.residual / sigma(solved.one_out.variance), axis=1)
        factor = calibration.sigma_factor(standardised, stochastic_model.flagged[used], ordinary.shape[1])
    root = solved.trend.root
    field = Field(
        sites=solved.sites,
        partition=solved.partition,
        patches=solved.patches,
        trend_error=solved.trend.equations.design @ root,
        root=root,
        new_mark_noise=calibration.typical_variance(ordinary - stochastic_model.local_noise[used, None]),
        sigma_factor=factor,
    )
    return _at_marks(trend, stochastic_model, solved, field, np.arange(used.sum()), lambda v: factor * sigma(v))


def _collocate_locally(trend: Trend, stochastic_model: StochasticModel, exact_up_to: int) -> Collocation:
    (local,), used, k_fold = stochastic_model.local, stochastic_model.used, stochastic_model.k_fold
    assert k_fold is not None
    stations = np.empty(len(local.sites), dtype=np.intp)
    stations[local.place] = stochastic_model.stations[used]
    of_places = MeanTrend(trend.take(used), local.mean)
    solved = solve(GroupedSites.of(local.sites, stations, None), of_places, stochastic_model.start, exact_up_to)
    ordinary, flagged = stochastic_model.ordinary_noise, stochastic_model.flagged[k_fold.tested]
    ordinary = ordinary + calibration.further_noise(k_fold.residual, k_fold.variance + ordinary[k_fold.tested], flagged)
    unseen = k_fold.residual / np.sqrt(k_fold.variance + ordinary[k_fold.tested])
    usual = np.mean(np.abs(unseen[~flagged]), axis=0) + 1e-3
    component_factor = usual / np.sqrt(np.mean(usual**2))
    factor = calibration.sigma_factor(np.linalg.norm(unseen / component_factor, axis=1), flagged, len(usual))
    field = LocalField(
        sites=local.sites,
        partition=solved.partition,
        patches=solved.patches,
        trend_error=solved.trend.equations.design @ solved.trend.root,
        root=solved.trend.root,
        new_mark_noise=calibration.typical_variance(ordinary[used]),
        sigma_factor=factor,
        amplitudes=local.amplitudes,
        levels=local.levels,
        excess_noise=local.excess_noise,
        component_factor=component_factor,
    )
    noise = ordinary[used] + local.excess_around(stations)[local.place, None]

    def sigma(variance: Floats) -> Floats:
        return np.asarray(factor * component_factor * np.sqrt(variance + noise))

    return _at_marks(trend, stochastic_model, solved, field, local.place, sigma)


def _at_marks(
    trend: Trend,
    stochastic_model: StochasticModel,
    solved: Solved,
    field: Field,
    place: Indices,
    sigma_of: Callable[[Floats], Floats],
) -> Collocation:
    """A solution's results at every mark. `place` is each used mark's row in it. `sigma_of` takes variances."""
    used, positions = stochastic_model.used, stochastic_model.sites.positions
    equations = trend.linearise(solved.trend.parameters)
    unused = prediction_residuals(field, positions[~used], equations.take(~used))
    from_place = equations.misfit[used] - solved.trend.equations.misfit[place]

    def merged(of_used: Floats, of_unused: Floats) -> Floats:
        result = np.empty_like(equations.misfit)
        result[used], result[~used] = of_used, of_unused
        return result

    def everywhere(prediction: Prediction) -> PredictionResiduals:
        residual = merged(prediction.residual[place] + from_place, unused.residual)
        return PredictionResiduals(residual, merged(sigma_of(prediction.variance[place]), unused.sigma))

    noise = merged(solved.noise[place], unused.residual)
    shared = np.flatnonzero(used)[np.bincount(place)[place] > 1]
    noise[shared] = equations.misfit[shared] - field.signal(positions[shared])
    return Collocation(
        stochastic_model=stochastic_model,
        solver=solved.solver,
        parameters=solved.trend.parameters,
        field=field,
        trend_residual=equations.misfit,
        noise=noise,
        noise_sigma=merged(np.sqrt(solved.noise_error_variance[place]), unused.sigma),
        one_out=everywhere(solved.one_out),
        blocks_out=everywhere(solved.blocks_out),
        blocks=solved.blocks,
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
    sigma = field.component_factor * np.sqrt(k_fold.variance + field.new_mark_noise)
    standardised = np.linalg.norm(k_fold.residual / sigma, axis=1)
    factor = calibration.sigma_factor(standardised, model.flagged[k_fold.tested], field.components)
    return replace(collocation, field=replace(field, sigma_factor=max(factor, field.sigma_factor)))
