"""Fitting a site calibration: positions first, and then heights."""

from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from gridforge._support.arrays import Floats
from gridforge._support.wording import marks as mark_list
from gridforge.collocation import UndeterminedError
from gridforge.collocation.selection import is_clearly_smaller
from gridforge.errors import InputError
from gridforge.geodesy import area
from gridforge.geodesy.crs import CrsKind, System
from gridforge.models.holding import partly_zero_warnings
from gridforge.models.model import Model
from gridforge.models.result import (
    ONE_LINE_WARNING,
    Fit,
    FitPart,
    Role,
    on_one_line,
    require_marks,
)
from gridforge.models.site import heights, positions
from gridforge.models.site.control import Control
from gridforge.models.site.height_mistakes import without_placeholders
from gridforge.models.site.levelling import on_geoid, with_heights
from gridforge.models.site.local_frames import bounds_around, lattice_over
from gridforge.models.site.marks import roles_of
from gridforge.models.site.model import PlanSiteModel, SiteModel, SpatialSiteModel
from gridforge.models.site.positions import PositionCandidate
from gridforge.models.site.readings import Readings
from gridforge.models.site.sections import HeightSection, SiteDetails
from gridforge.models.site.settings import Height, Plane, Position, SiteSettings
from gridforge.models.site.solution import Roles, SiteSolution
from gridforge.points import CommonPoints

_UNMARKED_REACH = 500.0
"""Metres round a lone mark that count as the site."""
_LEAST_MARGIN, _AMPLE_MARGIN = 1000.0, 5000.0
_FOLD_LATTICE = 200
_SMOOTHER: tuple[tuple[dict[str, Any], str], ...] = (
    ({"covariance": "reml"}, "one covariance serves the whole site, as with --covariance reml"),
    ({"collocation": False}, "the trend stands alone, as with --no-collocation"),
)


def fit_site(points: CommonPoints, source: System, target: System, settings: SiteSettings) -> Fit:
    try:
        fit = _fit(points, source, target, settings)
        for change, result in () if settings.has_covariance else _SMOOTHER:
            if not _folds(fit.model):
                break
            fit = _fit(points, source, target, replace(settings, **change))
            warning = f"The distortion first fitted folds over itself, and has no inverse. So {result}."
            fit = replace(fit, warnings=(*fit.warnings, warning))
        return fit
    except UndeterminedError as error:
        raise InputError(f"{points.origin}: {error}") from None


def _folds(model: Model) -> bool:
    """Whether the distortion turns some cell of a fine lattice over, as it may on an old map."""
    assert isinstance(model, SiteModel)
    if not model.field.sites.has_signal:
        return False
    points = lattice_over(model.box[0], model.box[1], _FOLD_LATTICE) * [1, 1, 0]
    moved = (points[:, :2] @ model.matrix.T + model.field.signal(points)).reshape(_FOLD_LATTICE, _FOLD_LATTICE, 2)
    sides = np.stack([np.diff(moved, axis=1)[:-1], np.diff(moved, axis=0)[:, :-1]], axis=-1)
    return bool((np.linalg.det(sides) <= 0).any())


def _fit(points: CommonPoints, source: System, target: System, settings: SiteSettings) -> Fit:
    roles, height_roles = roles_of(points, settings)
    if not (roles == Role.USED).any():
        raise InputError(f"{points.origin}: no mark serves for position. Add one with coordinates on both sides.")
    control = Control.of(points, source, target, settings, roles == Role.USED)
    is_level = not (control.tilted or (settings.position and settings.position.is_spatial))
    if is_level and not settings.trust_coordinates and CrsKind.GEOCENTRIC not in (source.kind, target.kind):
        known = without_placeholders(points, control, roles != Role.EXCLUDED)
        if known is not points:
            return _fit(known, source, target, settings)
    warnings = [*points.warnings, *control.warnings]
    if not is_level:
        _require_whole_marks(points, settings, roles, height_roles)
    chosen, tried, plan, places = _fit_positions(control, points, settings, roles, height_roles)
    in_plan = not chosen.form.is_spatial
    levelled = settings.height is not Height.NONE and (height_roles == Role.USED).any()
    if settings.height not in (None, Height.NONE) and not levelled:
        raise InputError(f"{points.origin}: --height needs marks with a height on both sides. Add some, or drop it.")
    model = _model(control, settings, chosen, plan, places, heights=levelled or settings.geoid is not None)
    readings = Readings(model, control.site, control.frames[1 - control.site])
    words, height, section = readings.words(chosen.form), None, None
    if settings.geoid is not None:
        model = on_geoid(model, settings, warnings)
    if levelled and in_plan:
        model, height, section, words["Offset"] = with_heights(model, control, settings, places, height_roles, warnings)
    warnings += _position_warnings(control, settings, chosen, plan, places) + _unused_height_warnings(
        points, settings, model
    )
    details = _details(readings, chosen, tried, plan, words, section)
    settings = replace(settings, collocation=model.field.sites.has_signal or settings.has_covariance)
    further = {} if height is None else {"height": FitPart(("height",), model.unit, height.residuals, in_accuracy=True)}
    lattice = model.site_area.points
    bounds = bounds_around((model.source, model.target), (lattice, model.without_geoid.apply(lattice)))
    return Fit(
        model=model,
        settings=settings,
        marks=points,
        coordinates=chosen.frames[0].coordinates(places),
        bounds=bounds,
        collocation=plan.collocation,
        residuals=plan.residuals,
        details=details,
        warnings=tuple(dict.fromkeys(warnings)),
        parts=further,
    )


def _fit_positions(
    control: Control, points: CommonPoints, settings: SiteSettings, roles: Roles, height_roles: Roles
) -> tuple[PositionCandidate, list[PositionCandidate], SiteSolution, Floats]:
    """The chosen model, all that were tried, the solution, and every mark's place in the source frame."""
    used = roles == Role.USED
    needed = (settings.position or Position.SHIFT).fewest_marks
    require_marks(points, used, control.metres(control.frames)[0][:, :2], needed)
    chosen, tried, blunders = positions.screened(control, settings, used)
    if spatial := _in_space(control, settings, chosen, roles, height_roles):
        in_space, is_better = spatial
        tried.append(in_space)
        chosen = in_space if is_better else chosen
    roles[blunders] = Role.OUTLIER_KEPT if settings.keep_all else Role.BLUNDER
    places = _places(control, chosen)
    noise = positions.variances_of(control, len(chosen.trend.centre))
    if chosen.form.is_spatial:
        solution = SiteSolution.of(points, roles, places, chosen.trend, noise, replace(settings, collocation=False))
    else:
        solution = SiteSolution.of(points, roles, places * [1, 1, 0], chosen.trend, noise, settings)
    return chosen, tried, solution, places


def _require_whole_marks(points: CommonPoints, settings: SiteSettings, roles: Roles, height_roles: Roles) -> None:
    partial = (roles == Role.HEIGHT_ONLY) | (height_roles == Role.POSITION_ONLY)
    if partial.any() or settings.height or settings.geoid is not None:
        cause = (
            f"all three coordinates of {mark_list(points.ids, partial)}" if partial.any() else "no --height or --geoid"
        )
        raise InputError(
            f"{points.origin}: a fit in three dimensions, as for a site that is not level, needs {cause}. "
            "Correct that, or fit in plan with --position similarity."
        )


def _in_space(
    control: Control, settings: SiteSettings, plan: PositionCandidate, roles: Roles, height_roles: Roles
) -> tuple[PositionCandidate, bool] | None:
    """The similarity in space, if it can be compared with the models in plan, and whether it is clearly better."""
    said = settings.position, settings.height, settings.plane, settings.scale, settings.has_covariance
    if any(said) or settings.geoid is not None or plan.form.is_spatial or (roles != height_roles).any():
        return None
    used = np.isin(np.arange(len(roles)), plan.trial.marks)
    if settings.bearing is None and used.sum() > 3:
        with suppress(UndeterminedError):
            spatial = positions.candidate(control, settings, Position.SIMILARITY3D, Plane.GROUND, used)
            start, end = control.metres(plan.frames)
            level = heights.choose(start[:, :2] - plan.trend.centre, (end - start)[:, 2], None, used, None)[0]
            apart = float(np.hypot(plan.trial.rms, level.trial.rms))
            return spatial, is_clearly_smaller(spatial.trial.rms, apart, spatial.trial.freedom)
    return None


def _places(control: Control, chosen: PositionCandidate) -> Floats:
    """Every mark in the source frame. A bench mark that has only a target position is brought back by the trend."""
    (start, end), trend, size = control.metres(chosen.frames), chosen.trend, len(chosen.trend.centre)
    parameters, blank = chosen.trial.parameters, np.isnan(start[:, 0])
    back = (end[blank, :size] - parameters[:size]) @ np.linalg.inv(trend.matrix(parameters)).T
    start[blank, :size] = back + trend.centre
    return np.asarray(np.nan_to_num(start))


def _model(
    control: Control,
    settings: SiteSettings,
    chosen: PositionCandidate,
    plan: SiteSolution,
    places: Floats,
    *,
    heights: bool,
) -> SiteModel:
    trend, parameters = chosen.trend, plan.collocation.parameters
    kind: type[SiteModel] = SiteModel if heights else PlanSiteModel
    if chosen.form.is_spatial:
        kind = SpatialSiteModel
    first, second = (replace(frame, heights=kind is not PlanSiteModel) for frame in chosen.frames)
    inside = places[plan.residuals.shaping | (plan.residuals.roles == Role.HEIGHT_ONLY)]
    span = float(np.ptp(inside[:, :2], axis=0).max())
    rim = np.array([span / 10 or _UNMARKED_REACH] * 2 + [1.0])
    box = np.array([inside.min(axis=0) - rim, inside.max(axis=0) + rim])
    if settings.origin and settings.geoid is None and chosen.plane is Plane.MAP:
        box[:, :2] = _area_of_definition(control, settings, chosen, box[:, :2])
    # Control seldom surrounds a site, so a small one gets its own size again all round.
    margin = max(min(span, _AMPLE_MARGIN), span / 10)
    if settings.geoid is not None:
        margin = max(margin, _LEAST_MARGIN)
    return kind(
        first.system,
        second.system,
        plan.collocation.field,
        frames=(first, second),
        centre=trend.centre,
        shift=parameters[: len(trend.centre)],
        matrix=trend.matrix(parameters),
        basis=trend.basis(parameters),
        box=box,
        margin=settings.margin or margin,
    )


def _area_of_definition(control: Control, settings: SiteSettings, chosen: PositionCandidate, box: Floats) -> Floats:
    """A map grid that is only scaled holds wherever the map does, and its origin may lie far from the job."""
    side = 1 - control.site
    system, usage = chosen.frames[side].system, chosen.frames[side].system.horizontal.area_of_use
    if usage is None or not (settings.is_about_zero or (settings.scale and settings.bearing == 0)):
        return box
    lon, lat = area.sample(area.around(*np.reshape(usage.bounds, (2, 2)).T), 5)
    corners = chosen.frames[side].metres(system.from_geodetic(np.column_stack([lon, lat])))[:, :2]
    if side:
        parameters = chosen.trial.parameters
        corners = (corners - parameters[:2]) @ np.linalg.inv(chosen.trend.matrix(parameters)).T + chosen.trend.centre
    return np.array([corners.min(axis=0), corners.max(axis=0)])


def _position_warnings(
    control: Control, settings: SiteSettings, chosen: PositionCandidate, plan: SiteSolution, places: Floats
) -> list[str]:
    fitted, warnings = places[plan.residuals.in_fit], []
    is_line = len(fitted) > 2 and on_one_line(fitted if chosen.form.is_spatial else fitted * [1, 1, 0])
    if settings.hold:
        warnings += partly_zero_warnings(control.points, len(chosen.trend.centre), plan.residuals.roles)
    if control.tilted and not settings.position:
        warnings.append(
            "The marks agree only if the site is not level, so it is fitted in three dimensions. If it is level, a "
            "coordinate is wrong. Otherwise confirm this with --position similarity3d."
        )
    if chosen.plane is Plane.MAP and not (settings.plane or settings.is_about_zero or chosen.trial.checked):
        warnings.append(
            "--scale is taken for a combined factor, which leads from the site to the map grid. If it leads to the "
            "ground, give --plane ground."
        )
    if is_line and chosen.form.fewest_marks > 2:
        warnings.append(ONE_LINE_WARNING)
    if len(fitted) == 1 and settings.bearing is None:
        warnings.append(
            "One mark gives no direction, so the site's north is taken for that of the other CRS. If it is not, give "
            "--bearing."
        )
    if (len(fitted) == 2 or is_line) and not (settings.handedness or control.frames[control.site].swapped):
        warnings.append(
            "These marks cannot show whether the site is left-handed, with its first coordinate for the northing. If "
            "it is, give --handedness left."
        )
    return warnings


def _unused_height_warnings(points: CommonPoints, settings: SiteSettings, model: SiteModel) -> list[str]:
    given = [side.shape[1] > 2 and np.isfinite(side[:, 2]).any() for side in (points.source, points.target)]
    on_ellipsoid = CrsKind.GEOCENTRIC in (model.source.kind, model.target.kind)
    warnings = []
    if any(given) and isinstance(model, PlanSiteModel) and not (settings.height or on_ellipsoid):
        warnings.append(f"{points.origin}: no mark has a height on both sides, so heights pass through as they stand.")
    if model.geoid_name and model.surface is None:
        warnings.append("The heights are unchecked: they rest on the geoid alone, and no accuracy covers them.")
    return warnings


def _details(
    readings: Readings,
    chosen: PositionCandidate,
    tried: list[PositionCandidate],
    plan: SiteSolution,
    words: dict[str, str],
    height: HeightSection | None,
) -> SiteDetails:
    def name(each: PositionCandidate) -> str:
        return f"{each.form} on the map grid" if each.plane is Plane.MAP else each.form.value

    collocation, frame = plan.collocation, readings.model.frames[readings.site]
    title = f"{len(collocation.parameters)}-parameter {chosen.form}"
    trend = readings.trend(title, chosen.trend, collocation.parameters, collocation.parameter_covariance)
    if readings.ground.origin is not None and not chosen.form.is_spatial:
        plane = "the plane of the map grid" if chosen.plane is Plane.MAP else "a plane true to the ground at the site"
        trend["remarks"].append(f"Positions are fitted in {plane}.")
    return {
        "trend": trend,
        "site": {
            "position": chosen.form.value + plan.suffix,
            "plane": chosen.plane.value,
            "handedness": "left" if frame.swapped else "right",
            "unit_m": frame.system.unit,
            "height_unit_m": frame.system.height_unit,
            "readings": words,
            "position_rms_m": plan.rms,
            "comparison": plan.comparison([(name(each), each.trial) for each in tried], chosen.trial),
            "height": height,
        },
    }
