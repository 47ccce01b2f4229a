"""Fitting a datum transformation to common points."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np

from gridforge._support.arrays import Floats, Mask
from gridforge.collocation import Collocation, Trend, UndeterminedError, collocate
from gridforge.collocation.trend import robust_trend, solve_whitened, stacked
from gridforge.errors import CheckError, InputError
from gridforge.geodesy import area
from gridforge.geodesy.crs import CrsKind, System, three_columns
from gridforge.geodesy.ellipsoid import Ellipsoid
from gridforge.models.datum.fixed_mistakes import fixed_mistake
from gridforge.models.datum.helmert_trend import SEPARATION_SIGMA, TILT_SIGMA, Family, HelmertTrend
from gridforge.models.datum.model import GeocentricModel, HorizontalModel
from gridforge.models.datum.rates import Timing, TrendWithRates, timed, with_rates, without_blunders
from gridforge.models.datum.settings import Form, HorizontalSettings
from gridforge.models.details import Details, TrendSection, trend_section
from gridforge.models.holding import hold, partly_zero_warnings, with_zero_sigma
from gridforge.models.result import (
    ONE_LINE_WARNING,
    Fit,
    Residuals,
    Role,
    first_roles,
    on_one_line,
    require_marks,
    stochastic_model_of,
    within_control,
)
from gridforge.models.site.similarity import fit_similarity
from gridforge.points import CommonPoints, check_common_points
from gridforge.points.checks.exchanged_ids import describe_rings, exchanged_rings
from gridforge.points.sets import among
from gridforge.proj.helmert import Helmert
from gridforge.proj.rotations import Convention, Matrix

_LOOSE_SCALE_PPM = 10.0
_DATUM_KEYS = ("helmert", "form", "convention", "matrix", "origin", "pivot", "fixed", "covariance", "kernel", "bounds")


def fit_common_points(points: CommonPoints, source: System, target: System, settings: HorizontalSettings) -> Fit:
    """A Helmert transformation and the distortion that it leaves, or a plane similarity if a side is a site grid."""
    timing = None
    if settings.rates:
        points, timing = timed(points, source, target, settings)
    kept = first_roles(points, settings) != Role.EXCLUDED
    shown = among(points, kept)
    warnings = [*points.warnings, *check_common_points(shown, source, target, settings.trust_coordinates)]
    rings = exchanged_rings(shown, source, target)
    exchanged = [describe_rings(shown, rings)] if rings else []
    fit_of: Callable[..., Fit] = partial(_fit_datum, timing=timing)
    if CrsKind.LOCAL in (source.kind, target.kind):
        _refuse_datum_settings(settings)
        fit_of = fit_similarity
    try:
        fit = fit_of(points, source, target, settings, [*exchanged, *warnings])
    except InputError, CheckError:
        if exchanged:
            raise InputError(exchanged[0]) from None
        raise
    # Among enough marks, the fit gives exchanged ones no weight, and the warning will do.
    if not settings.trust_coordinates and any(fit.residuals.shaping[kept][ring].any() for ring in rings):
        raise InputError(exchanged[0])
    return fit


def _refuse_datum_settings(settings: HorizontalSettings) -> None:
    for key in _DATUM_KEYS:
        if getattr(settings, key) != getattr(HorizontalSettings(), key):
            raise InputError(f"--{key} does not apply to a site grid, which gets the plane similarity alone. Drop it.")


def _fit_datum(
    points: CommonPoints,
    source: System,
    target: System,
    settings: HorizontalSettings,
    warnings: list[str],
    timing: Timing | None,
) -> Fit:
    roles = first_roles(points, settings)
    form = _form(among(points, roles != Role.EXCLUDED), source, target, settings)
    ellipsoids = Ellipsoid.of(source), Ellipsoid.of(target)
    start, end = _geocentric(source, points.source, form), _geocentric(target, points.target, form)
    lon, lat, _ = source.to_geodetic(np.nan_to_num(points.source)).T
    positions = ellipsoids[0].surface(lon, lat)
    fitted = roles == Role.USED
    require_marks(points, fitted, positions)
    line = on_one_line(positions[fitted])
    if line and fitted.sum() > 2:
        warnings.append(ONE_LINE_WARNING)
    family = _family(settings, form, ellipsoids[0], start[fitted], line=line)
    trend = HelmertTrend.between(family, form, ellipsoids, start[fitted], end[fitted])
    trend = replace(trend, source=start, target=end)
    mistake = fixed_mistake(trend.take(fitted)) if settings.fixed else None
    if mistake:
        warnings.insert(0, mistake)
    variances = _variances(points, form, ellipsoids[0].local_axes(positions))
    try:
        trend, remarks = _constrained_where_weak(trend, fitted)
        whole: Trend = trend if timing is None or timing.years is None else TrendWithRates(trend, timing.years)
        if timing is not None:
            roles = without_blunders(roles, whole, variances, settings)
            fitted = roles == Role.USED
        own = whole.take(fitted)
        settings = within_control(settings, points, own, positions[fitted])
        method = settings.method(3 if form is Form.GEOCENTRIC else 2, per_component=form is Form.GEOCENTRIC)
        noise = None if variances is None else variances[fitted]
        collocation = collocate(own, stochastic_model_of(positions[fitted], own, noise, method))
    except UndeterminedError as error:
        raise InputError(f"{points.origin}: {mistake or error}") from None
    if settings.hold:
        warnings += partly_zero_warnings(points, 3 if form is Form.GEOCENTRIC else 2, roles)
    residuals = Residuals.of(roles, positions, whole, variances, collocation)
    collocation, residuals = hold(collocation, residuals, positions, with_zero_sigma(variances), settings)
    bounds = settings.bounds or area.default_bounds(source, lon[residuals.placed], lat[residuals.placed])
    if form is Form.HORIZONTAL and settings.collocation:
        _refuse_pole(bounds)
    parameters = collocation.parameters[: trend.family.count]
    helmert, sensitivity = trend.family.helmert(parameters), trend.family.sensitivity(parameters)
    model_class = HorizontalModel if form is Form.HORIZONTAL else GeocentricModel
    model = model_class(source, target, collocation.field, helmert, sensitivity, bounds)
    details = Details(trend=_trend_report(trend.family, helmert, collocation, remarks))
    if mistake:
        details["trend"]["slip"] = mistake
    fit = Fit(
        model=model,
        settings=settings,
        marks=points,
        coordinates=np.nan_to_num(three_columns(points.source)),
        bounds=bounds,
        collocation=collocation,
        residuals=residuals,
        details=details,
        warnings=tuple(warnings),
    )
    return fit if timing is None else with_rates(fit, timing)


def _geocentric(system: System, coordinates: Floats, form: Form) -> Floats:
    """X, Y and Z in metres. In the horizontal form the marks are put on the ellipsoid."""
    geodetic = system.to_geodetic(np.nan_to_num(coordinates))
    return Ellipsoid.of(system).geocentric(geodetic if form is Form.GEOCENTRIC else geodetic * [1, 1, 0])


def _refuse_pole(bounds: area.Bounds) -> None:
    if max(-bounds[1], bounds[3]) > 89.5:
        raise InputError(
            "The area reaches a pole, where east and north offsets fail. Give --bounds that stop short of "
            "latitude 89.5, or --no-collocation, or --form geocentric if the marks have ellipsoidal heights."
        )


def _form(points: CommonPoints, source: System, target: System, settings: HorizontalSettings) -> Form:
    missing = [side.shape[1] < 3 or bool(np.isnan(side).any()) for side in (points.source, points.target)]
    compound = source.vertical is not None or target.vertical is not None
    if settings.form is None:
        # X, Y, Z come out right only if the height is transformed too.
        in_space = CrsKind.GEOCENTRIC in (source.kind, target.kind) and not any(missing) and not compound
        return Form.GEOCENTRIC if in_space else Form.HORIZONTAL
    if settings.form is Form.GEOCENTRIC and compound:
        raise InputError(
            "The geocentric form needs ellipsoidal heights, which a compound CRS lacks. Give a 2D or 3D CRS."
        )
    if settings.form is Form.GEOCENTRIC and any(missing):
        side = points.source if missing[0] else points.target
        place = points.origin if side.shape[1] < 3 else points.place(int(np.isnan(side[:, 2]).argmax()))
        column = "source_height" if missing[0] else "target_height"
        remedy = "Add it." if settings.rates else "Add it, or use the default form."
        raise InputError(f"{place}: the geocentric form needs {column}. {remedy}")
    return settings.form


def _family(settings: HorizontalSettings, form: Form, ellipsoid: Ellipsoid, source: Floats, *, line: bool) -> Family:
    pivot = tuple(source.mean(axis=0).round(3).tolist()) if settings.pivot == () else settings.pivot
    matrix = settings.matrix or (Matrix.SMALL_ANGLE if settings.fixed else Matrix.EXACT)
    base = Helmert(settings.fixed or (0.0,) * 7, settings.convention or Convention.POSITION_VECTOR, matrix, pivot)
    if settings.fixed:
        return Family(0, base)
    if settings.origin is not None:
        return Family(4, base, ellipsoid.local_axes(ellipsoid.surface(*np.array([settings.origin]).T))[0, 2])
    if form is Form.HORIZONTAL:
        return Family(settings.helmert or (6 if len(source) > 1 else 3), base)
    if line and (settings.helmert or 3) > 3:
        raise InputError(
            "The marks lie on one line, so the rotation about it is unknown. Add marks off the line, or "
            "use --helmert 3."
        )
    return Family(settings.helmert or (3 if line or len(source) < 4 else 7), base)


def _constrained_where_weak(trend: HelmertTrend, fitted: Mask) -> tuple[HelmertTrend, list[str]]:
    """Without heights, a small area cannot tell a tilt from a shift, nor a scale from a vertical shift."""
    count = int(fitted.sum())
    if trend.form is Form.HORIZONTAL and trend.family.count == 3 and count == 1:
        remark = "One mark cannot fix the vertical part of the shift, so the two ellipsoids are made to meet there."
        return replace(trend, hold_separation=True), [remark]
    if trend.form is Form.GEOCENTRIC or trend.family.count < 6:
        return trend, []
    held = replace(trend, hold_tilt=True, hold_separation=trend.family.count == 7)
    equations = robust_trend(held.take(fitted), count).equations

    def sigmas(constraints: Floats) -> Floats:
        # Leaving a mark out must not make the parameters loose either, so a handful of marks never fix them.
        with suppress(UndeterminedError):
            if count >= 6:
                step = solve_whitened(stacked(equations), constraints[:0])[0]
                # Distortion is correlated, so many marks fix the parameters little better than 20 would.
                variance = np.mean((equations.misfit - equations.design @ step) ** 2) * max(count / 20, 1)
                root = solve_whitened(stacked(equations) / max(variance**0.5, 1e-4), constraints)[1]
                return np.asarray(np.linalg.norm(root, axis=1))
        return np.full(7, np.inf)

    loose_scale = held.hold_separation and bool(sigmas(equations.constraints[:0])[6] > _LOOSE_SCALE_PPM)
    # The first two constraints are on the tilts, and the third is on the separation.
    separation = equations.constraints[2:3] if loose_scale else equations.constraints[:0]
    loose_tilt = bool(sigmas(separation)[3:6].max() > TILT_SIGMA)
    trend = replace(trend, hold_tilt=loose_tilt, hold_separation=loose_scale)
    remarks = []
    if loose_tilt:
        remarks.append(
            f"Positions alone hardly fix the two tilts, so each is held within about {TILT_SIGMA:g} arc-seconds."
        )
    if loose_scale:
        remarks.append(
            "Positions alone hardly tell the scale from a vertical shift, so the two ellipsoids are held within about "
            f"{SEPARATION_SIGMA:g} m of each other."
        )
    return trend, remarks


def _variances(points: CommonPoints, form: Form, axes: Floats) -> Floats | None:
    variances = points.variances(3 if form is Form.GEOCENTRIC else 2)
    if variances is None or form is Form.HORIZONTAL:
        return variances
    # Each axis is solved by itself, so the correlation that turning the sigmas brings is left out.
    return np.asarray(np.einsum("nlx,nl->nx", axes**2, variances))


def _trend_report(family: Family, helmert: Helmert, collocation: Collocation, remarks: list[str]) -> TrendSection:
    form = "Helmert" if helmert.pivot is None else "Molodensky-Badekas"
    name = f"{family.count}-parameter {form}" if family.count else f"fixed {form}"
    own = slice(family.count)
    return {
        **trend_section(name, family.labels, collocation.parameters[own], collocation.parameter_covariance[own, own]),
        "convention": helmert.convention.value,
        "matrix": helmert.matrix.value,
        "helmert": helmert.to_dict(),
        "remarks": remarks,
    }
