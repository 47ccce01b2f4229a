"""Holding the marks whose sigma is 0: the model passes through them, and they are never flagged."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from gridforge._support.arrays import Floats, Mask
from gridforge._support.distances import nearest
from gridforge._support.wording import listed
from gridforge._support.wording import marks as mark_list
from gridforge.collocation import Collocation
from gridforge.collocation.calibration import KFold, sigma_factor
from gridforge.collocation.fit import PredictionResiduals
from gridforge.collocation.held import Corrections, HeldSignal
from gridforge.collocation.layout.stations import first_of_each, stations_of
from gridforge.models.result import Residuals, Role
from gridforge.points import CommonPoints
from gridforge.settings import FitSettings

_FEWEST_TO_SCORE = 5
"""With fewer marks that are not held, the accuracy must come from the held ones too."""


def with_zero_sigma(variances: Floats | None) -> Mask | None:
    """The marks that have no variance in any component."""
    return None if variances is None else np.asarray((variances == 0).all(axis=1))


def partly_zero_warnings(points: CommonPoints, components: int, roles: NDArray[np.int8]) -> list[str]:
    """Of marks that are not held because only some of the components that are fitted together have sigma 0."""
    variances = points.variances(components)
    if variances is None:
        return []
    is_partly_zero = (variances == 0).any(axis=1) & variances.any(axis=1) & (roles <= Role.SCREENED)
    if not is_partly_zero.any():
        return []
    names = listed(["sigma_east", "sigma_north", "sigma_height"][:components])
    return [f"Not held: {mark_list(points.ids, is_partly_zero)}. This fit holds a mark only if {names} are all 0."]


def hold(
    collocation: Collocation, residuals: Residuals, positions: Floats, fixed: Mask | None, settings: FitSettings
) -> tuple[Collocation, Residuals]:
    """The fit, with its `fixed` marks held. They have already served in it as ordinary marks.

    Parameters
    ----------
    collocation, residuals
        The fit.
    positions, fixed
        For every mark in the file: where it is, and whether it is to be held.
    settings
        Without `collocation` there is no surface to bend, so then only the marks' roles change.
    """
    if fixed is None or not settings.hold:
        return collocation, residuals
    held = fixed & (residuals.in_fit | residuals.flagged)
    if not held.any():
        return collocation, residuals
    before = residuals
    residuals = _with_held_roles(residuals, held)
    collocation = _cross_validated_without(collocation, positions[residuals.roles == Role.CONSTRAINT])
    if not settings.collocation:
        return collocation, residuals
    stations = np.full(len(positions), -1)
    stations[residuals.shaping] = stations_of(positions[residuals.shaping])
    scored = np.flatnonzero(residuals.in_fit)
    neighbours = positions[scored[first_of_each(stations[scored])]]
    corrections = Corrections.of(positions[held], residuals.fitted[held], neighbours)
    widening = _widening(before, residuals) if collocation.stochastic_model.calibrate else 1.0
    one_out = Corrections.of(positions[held], residuals.fitted[held], neighbours, one_out=True)
    unseen = one_out.left_out(positions, stations, stations[held])

    def corrected(own: PredictionResiduals) -> PredictionResiduals:
        return PredictionResiduals(own.residual - unseen, np.hypot(widening * own.sigma, unseen))

    residuals = replace(
        residuals,
        fitted=residuals.fitted - corrections.at(positions),
        one_out=corrected(residuals.one_out),
        # A block's own held marks would be left out with it, and the others' corrections hardly reach it.
        blocks_out=replace(residuals.blocks_out, sigma=widening * residuals.blocks_out.sigma),
    )
    return replace(collocation, field=HeldSignal(collocation.field, corrections, widening)), residuals


def _with_held_roles(residuals: Residuals, held: Mask) -> Residuals:
    roles = residuals.roles.copy()
    roles[held] = Role.CONSTRAINT if np.sum(residuals.in_fit & ~held) >= _FEWEST_TO_SCORE else Role.USED
    # A mark that was screened out before the fit has had no part in the trend.
    screened = (held & np.isfinite(residuals.one_out.size))[:, None] & np.isnan(residuals.trend_alone)
    return replace(
        residuals,
        roles=roles,
        held=held,
        disputed=held & residuals.flagged,
        trend_alone=np.where(screened, residuals.trend, residuals.trend_alone),
        weight=np.where(held, 1.0, residuals.weight),
        suspects=tuple(row for row in residuals.suspects if not held[row]),
    )


def _cross_validated_without(collocation: Collocation, constraints: Floats) -> Collocation:
    """With the marks at these places taken out of the k-fold sample, which the accuracy rests on too."""
    model = collocation.stochastic_model
    if model.k_fold is None or not len(constraints):
        return collocation
    kept = nearest(constraints, model.sites.positions[model.k_fold.tested], 1)[0][:, 0] > 0
    enough = np.sum(kept & ~model.flagged[model.k_fold.tested]) >= _FEWEST_TO_SCORE
    k_fold = KFold._make(each[kept] for each in model.k_fold) if enough else None
    return replace(collocation, stochastic_model=replace(model, k_fold=k_fold))


def _widening(before: Residuals, after: Residuals) -> float:
    """How much wider the sigmas must be for the scored marks alone. A neighbour's grid, say, has no noise."""
    if not (after.roles == Role.CONSTRAINT).any() or np.isnan(after.rms):
        return 1.0

    def factor(residuals: Residuals) -> float:
        tested = residuals.in_fit | residuals.flagged
        one_out = residuals.one_out.take(tested)
        return sigma_factor(one_out.standardised, residuals.flagged[tested], one_out.residual.shape[1])

    return max(factor(after) / factor(before), 1.0)
