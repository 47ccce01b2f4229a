"""The plane similarity that `horizontal` fits when a side is a site grid."""

from dataclasses import replace

import numpy as np

from gridforge._support.arrays import Floats, Mask
from gridforge.collocation import LinearTrend, collocate
from gridforge.errors import InputError
from gridforge.geodesy import area
from gridforge.geodesy.crs import CrsKind, System, site_grid, three_columns
from gridforge.geodesy.units import ARC_SECOND
from gridforge.models.datum.settings import HorizontalSettings
from gridforge.models.details import TrendSection, trend_section
from gridforge.models.result import Fit, Residuals, Role, first_roles, require_marks, stochastic_model_of
from gridforge.models.site.control import FAR_FROM_ONE, Likeness, far_scale_warning, unit_near, unit_warning
from gridforge.models.site.plane_model import PARAMETERS, PlaneModel, similarity_design, through, to_plane
from gridforge.models.site.trials import Trial, is_clearly_smaller, ordinary_marks
from gridforge.points import CommonPoints

_POINTER = "This is the plane similarity alone. `gridforge site` also fits heights and any distortion."


def fit_plane(
    points: CommonPoints, source: System, target: System, settings: HorizontalSettings, warnings: list[str]
) -> Fit:
    _refuse_datum_settings(settings)
    roles, variances = first_roles(points, settings), points.variances(2)
    fitted = roles == Role.USED
    sides = [np.nan_to_num(three_columns(side)) for side in (points.source, points.target)]
    origin = bounds = None
    for system, side in zip((source, target), sides, strict=True):
        if system.kind is not CrsKind.LOCAL:
            bounds = area.around(*system.to_geodetic(side).T[:2])
            origin = round((bounds[0] + bounds[2]) / 2, 4), round((bounds[1] + bounds[3]) / 2, 4)

    def planes(on_ground: bool) -> tuple[Floats, Floats]:
        start, end = (
            through(to_plane(system, origin, on_ground=on_ground), side) * [1, 1, 0]
            for system, side in zip((source, target), sides, strict=True)
        )
        return start, end

    start, end = planes(on_ground=True)
    require_marks(points, fitted, start, 2)
    scale = Likeness.of(start[fitted, :2], end[fitted, :2]).scale
    if abs(scale - 1) > FAR_FROM_ONE and origin is not None and target.crs == site_grid():
        # The residuals lie on the target's plane, and are metres only if its unit is right.
        name, unit = unit_near(1 / scale, source)
        target = System(site_grid(unit))
        warnings.append(unit_warning(points.origin, name, unit))
    elif abs(scale - 1) > FAR_FROM_ONE:
        warnings.append(far_scale_warning(points.origin, scale))
    on_ground = CrsKind.PROJECTED in (source.kind, target.kind) and _is_better(planes(True), planes(False), fitted)
    positions, end = planes(on_ground)
    centre, trend = _trend(positions, end, fitted)
    own, settings = trend.take(fitted), replace(settings, collocation=False)
    noise = None if variances is None else variances[fitted]
    collocation = collocate(own, stochastic_model_of(positions[fitted], own, noise, settings.method(2)))
    values, jacobian = _proj_parameters(collocation.parameters, centre)
    model = PlaneModel(
        source, target, collocation.field, tuple(values.tolist()), tuple(centre.tolist()), origin, on_ground=on_ground
    )
    covariance = jacobian @ collocation.parameter_covariance @ jacobian.T
    plane = ["The map's own distortion shows at these marks, so the fit is made in a plane true to the site."]
    report: TrendSection = {
        **trend_section("plane 4-parameter similarity", PARAMETERS, values, covariance),
        "convention": "positive theta turns points clockwise",
        "remarks": [*plane * on_ground, _POINTER],
    }
    residuals = Residuals.of(roles, positions, trend, variances, collocation)
    return Fit(model, settings, points, sides[0], bounds, collocation, residuals, {"trend": report}, tuple(warnings))


def _trend(start: Floats, end: Floats, fitted: Mask) -> tuple[Floats, LinearTrend]:
    centre = start[fitted, :2].mean(axis=0)
    return centre, LinearTrend(end[:, :2], similarity_design(start[:, :2] - centre))


def _is_better(ground: tuple[Floats, Floats], on_map: tuple[Floats, Floats], fitted: Mask) -> bool:
    """Whether the plane that is true to the site fits clearly better than the map's, or the map's is not in metres."""
    trends = [_trend(*planes, fitted)[1] for planes in (ground, on_map)]
    used = ordinary_marks(trends[0], fitted)
    first, second = (Trial.of(trend, used, None) for trend in trends)
    if not first.checked:
        return bool(abs(np.hypot(*first.parameters[2:]) / np.hypot(*second.parameters[2:]) - 1) > FAR_FROM_ONE)
    return is_clearly_smaller(first.rms, second.rms, first.freedom)


def _proj_parameters(parameters: Floats, centre: Floats) -> tuple[Floats, Floats]:
    """x, y, theta and s, and their derivatives by the fitted parameters."""
    a, b = parameters[2:]
    scale = np.hypot(a, b)
    shift = similarity_design(-centre[None])[0]
    jacobian = np.vstack([shift, np.array([0, 0, -b, a]) / scale**2 / ARC_SECOND, np.array([0, 0, a, b]) / scale])
    return np.append(shift @ parameters, [np.arctan2(b, a) / ARC_SECOND, scale]), jacobian


def _refuse_datum_settings(settings: HorizontalSettings) -> None:
    plain = HorizontalSettings()
    for key in (
        "helmert",
        "form",
        "convention",
        "matrix",
        "origin",
        "pivot",
        "fixed",
        "covariance",
        "kernel",
        "bounds",
    ):
        if getattr(settings, key) != getattr(plain, key):
            raise InputError(f"--{key} does not apply to a site grid, which gets the plane similarity alone. Drop it.")
