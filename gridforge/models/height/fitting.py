"""Fitting a hybrid geoid, or the offset between two height systems."""

from dataclasses import replace

import numpy as np

from gridforge._support.wording import listed, metres
from gridforge.collocation import collocate
from gridforge.collocation.selection import Trial
from gridforge.collocation.stationary.sweep import Sweep
from gridforge.collocation.stochastic_model import without_signal
from gridforge.errors import InputError
from gridforge.geodesy.crs import System
from gridforge.models.details import trend_section
from gridforge.models.height.baselines import relative_test
from gridforge.models.height.comparison import SurfaceCandidate, compare, pick
from gridforge.models.height.model import VerticalModel
from gridforge.models.height.offsets import Offsets, sweep_kernel
from gridforge.models.height.sections import HeightDetails, LengthSweepSection, SweepReport
from gridforge.models.height.settings import Surface, VerticalSettings
from gridforge.models.holding import hold
from gridforge.models.result import Fit, Residuals, within_control
from gridforge.points import HeightPoints

_BASELINES_BY_DEFAULT = 20_000
_FAR_BETTER = 3.0


def fit_height_points(points: HeightPoints, source: System, target: System, settings: VerticalSettings) -> Fit:
    """`source` and `target` are as `height_systems` gives them."""
    if settings.surface is Surface.SIMILARITY8 and np.mean(points.target_height == 0) > 0.5:
        raise InputError(
            f"{points.origin} gives N and no heights, and similarity8 has a term in height. Give another --surface."
        )
    offsets = Offsets.of(points, source, target, settings)
    fitted, warnings = offsets.fitted, list(offsets.warnings)
    settings = within_control(settings, points, offsets.first_trend(settings), offsets.positions[fitted])
    plain, stochastic_model, swept = offsets.stochastic_models(settings)
    stochastic_models = [plain, stochastic_model] if settings.collocation else [plain]
    tried = compare(
        offsets.ellipsoid,
        offsets.geodetic[fitted],
        offsets.values[fitted],
        offsets.bounds,
        stochastic_models,
        settings.surface,
    )
    surface = settings.surface or pick(tried, collocation=settings.collocation)
    corrector, trend = offsets.trend(surface)
    own = trend.take(fitted)
    stochastic_model = replace(stochastic_model, start=own.start)
    if not settings.collocation:
        stochastic_model = without_signal(stochastic_model, own, offsets.fitted_variances)
    collocation = collocate(own, stochastic_model)
    residuals = Residuals.of(offsets.roles, offsets.positions, trend, offsets.variances, collocation)
    if stochastic_model.local:
        # The surfaces were compared at a sample of the marks. The chosen row must show the model itself.
        used = stochastic_model.used
        noise, one_out = collocation.noise[used], collocation.one_out.residual[used]
        final = Trial(np.flatnonzero(used), collocation.parameters, noise, one_out, np.ones_like(noise))
        tried = [replace(c, trial=final) if c.surface is surface and c.collocation else c for c in tried]
    collocation, residuals = hold(collocation, residuals, offsets.positions, points.fixed, settings)
    base_name = settings.geoid_name
    model = VerticalModel(
        source, target, collocation.field, corrector, collocation.parameters, base=offsets.base, base_name=base_name
    )
    warnings += _surface_warnings(model, tried) + ([] if settings.surface else _passed_over(surface, tried))
    labels, matrix = corrector.published
    covariance = matrix @ collocation.parameter_covariance @ matrix.T
    table = trend_section(surface.value, labels, matrix @ collocation.parameters, covariance)
    difference = "h - H" if model.is_geoid else "target height - source height"
    details: HeightDetails = {
        "trend": {**table, "formula": corrector.formula},
        "base_geoid": base_name,
        "offset": difference + ("" if base_name is None else " - N of the base"),
        "comparison": [t.row(chosen=(t.surface, t.collocation) == (surface, settings.collocation)) for t in tried],
    }
    if swept is not None:
        details["sweep"] = _sweep_report(swept, settings)
    tested = residuals.in_fit & np.isfinite(residuals.one_out.size)
    wants_baselines = len(points) <= _BASELINES_BY_DEFAULT if settings.baselines is None else settings.baselines
    if wants_baselines and tested.sum() > 1:
        errors = residuals.one_out.residual[tested, 0], offsets.values[tested]
        details["baselines"] = relative_test(
            offsets.positions[tested], *errors, settings.baseline_tolerance, settings.baseline_length
        )
    return Fit(
        model=model,
        settings=settings,
        marks=points,
        coordinates=np.column_stack([points.position, points.source_height]),
        bounds=offsets.bounds,
        collocation=collocation,
        residuals=residuals,
        details=details,
        warnings=tuple(warnings),
    )


def sweep_height_points(
    points: HeightPoints, source: System, target: System, settings: VerticalSettings
) -> SweepReport:
    """The report's `sweep` section with the notes and warnings, with no model fitted."""
    if not settings.sweep:
        raise InputError("There are no lengths to sweep. Give some, such as 25km,50km,75km.")
    offsets = Offsets.of(points, source, target, settings)
    swept = offsets.stochastic_models(settings)[2]
    assert swept is not None
    left_out = [points.ids[index] for index in np.flatnonzero(offsets.fitted)[~swept.best.used]]
    blunders = [f"{len(left_out)} blunder(s) are left out: {listed(left_out)}."] if left_out else []
    return {**_sweep_report(swept, settings), "warnings": [*offsets.warnings, *blunders], "notes": list(points.notes)}


def _sweep_report(swept: Sweep, settings: VerticalSettings) -> LengthSweepSection:
    rows = zip(settings.sweep, swept.rms, strict=True)
    return {
        "kernel": sweep_kernel(settings).value,
        "signal_sigma_m": swept.best.sites.covariances[0].terms[0].variance ** 0.5,
        "marks": int(swept.best.used.sum()),
        "exact": swept.exact,
        "lengths": [{"half_length_m": length, "leave_one_out_rms_m": rms} for length, rms in rows],
        "best_half_length_m": settings.sweep[int(np.argmin(swept.rms))],
    }


def _passed_over(chosen: Surface, tried: list[SurfaceCandidate]) -> list[str]:
    """A warning of any tilt that predicts the marks far better than what was chosen."""
    own = min((each.trial.rms for each in tried if each.surface is chosen), default=0)
    tilts = [c for c in tried if c.surface in (Surface.SLOPE, Surface.PLANE) and _FAR_BETTER * c.trial.rms < own]
    return [
        f"--surface {best.surface} predicts the marks to {metres(best.trial.rms)}, against {metres(own)} for {chosen}. "
        "It was passed over, since they fix it poorly across the whole area. Ask for it if you will work among them."
        for best in sorted(tilts, key=lambda each: each.trial.rms)[:1]
    ]


def _surface_warnings(model: VerticalModel, tried: list[SurfaceCandidate]) -> list[str]:
    surface, warnings = model.corrector.surface, []
    if surface is Surface.SIMILARITY8:
        warnings.append(
            f"The 8-parameter surface has a height term of {model.height_factor * 1e6:+.1f} mm per km, which no grid "
            "can hold. The grid alone is not the full model: use the pipeline."
        )
    if any(each.is_unstable and each.surface is surface for each in tried):
        warnings.append(f"The {surface} surface is unstable beyond the marks. Use a simpler one, or tighter --bounds.")
    return warnings
