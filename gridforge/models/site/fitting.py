"""Fitting a site calibration: positions, then heights, each with collocation where the marks show a need."""

from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from numpy.typing import NDArray

from gridforge._support.arrays import Floats
from gridforge._support.wording import marks as mark_list
from gridforge.collocation import Collocation, Trend, UndeterminedError, collocate
from gridforge.errors import InputError
from gridforge.geodesy import area
from gridforge.geodesy.crs import CrsKind, System
from gridforge.models.result import (
    ONE_LINE_WARNING,
    Fit,
    Part,
    Residuals,
    Role,
    on_one_line,
    require_marks,
    stochastic_model_of,
    within_control,
)
from gridforge.models.site import heights, positions
from gridforge.models.site.control import Control
from gridforge.models.site.marks import roles_of
from gridforge.models.site.model import HeightSurface, PlanSiteModel, SiteModel, SpatialSiteModel
from gridforge.models.site.positions import Candidate
from gridforge.models.site.readings import Readings
from gridforge.models.site.sections import HeightMark, HeightSection, SiteDetails, TrialRow
from gridforge.models.site.settings import Height, Plane, Position, SiteSettings
from gridforge.models.site.trials import Trial, is_clearly_smaller
from gridforge.points import CommonPoints

Roles = NDArray[np.int8]

_FEWEST_FOR_COLLOCATION = 15
"""Fewer marks cannot show a covariance's size and length as well as a trend."""
_UNMARKED_REACH = 500.0
"""Metres round a lone mark that count as the site."""
_LEAST_MARGIN, _AMPLE_MARGIN = 1000.0, 5000.0
_MOST_LISTED = 60


@dataclass(frozen=True, eq=False)
class _Part:
    """Positions or heights, fitted."""

    collocation: Collocation
    residuals: Residuals
    passed_over: list[TrialRow]

    @classmethod
    def of(
        cls, points: CommonPoints, roles: Roles, places: Floats, trend: Trend, noise: Floats | None, asked: SiteSettings
    ) -> Self:
        """The trend alone, or with collocation if that was asked for or predicts clearly better."""
        used = (roles == Role.USED) | (roles == Role.OUTLIER_KEPT)
        own, fitted_roles = trend.take(used), np.where(used, Role.USED, roles).astype(np.int8)
        asked = within_control(asked, points, own)

        def fitted(settings: SiteSettings) -> tuple[Collocation, Residuals]:
            method = settings.method(own.linearise(own.start).misfit.shape[1])
            model = stochastic_model_of(places[used], own, None if noise is None else noise[used], method)
            collocation = collocate(own, model)
            residuals = Residuals.of(fitted_roles, places, trend, noise, collocation)
            return collocation, replace(residuals, roles=np.where(roles == Role.USED, residuals.roles, roles))

        if asked.has_covariance:
            return cls(*fitted(asked), [])
        plain = fitted(replace(asked, collocation=False))
        if not asked.collocation or used.sum() < _FEWEST_FOR_COLLOCATION:
            return cls(*plain, [])
        whole = fitted(asked)
        both = plain[1].in_fit & whole[1].in_fit
        alone, with_signal = (float(np.sqrt(np.mean(each[1].one_out.size[both] ** 2))) for each in (plain, whole))
        if whole[0].field.sites.has_signal and is_clearly_smaller(with_signal, alone, plain[0].noise.size):
            return cls(*whole, [])
        count = len(plain[0].parameters)
        return cls(
            *plain, [TrialRow(model="collocation", parameters=count, cross_validated_rms_m=with_signal, chosen=False)]
        )

    @property
    def suffix(self) -> str:
        return " with collocation" * self.collocation.field.sites.has_signal

    def comparison(self, tried: list[tuple[str, Trial]], chosen: Trial) -> list[TrialRow]:
        rows = [
            TrialRow(
                model=name,
                parameters=len(trial.parameters),
                cross_validated_rms_m=trial.rms if trial.checked else None,
                chosen=trial is chosen and not self.suffix,
            )
            for name, trial in tried
        ]
        whole = TrialRow(
            model="collocation", parameters=len(chosen.parameters), cross_validated_rms_m=self.rms, chosen=True
        )
        return [*rows, *self.passed_over, *[whole] * bool(self.suffix)]

    @property
    def rms(self) -> float | None:
        return None if np.isnan(self.residuals.rms) else self.residuals.rms


def fit_site(points: CommonPoints, source: System, target: System, settings: SiteSettings) -> Fit:
    try:
        return _fit(points, source, target, settings)
    except UndeterminedError as error:
        raise InputError(f"{points.origin}: {error}") from None


def _fit(points: CommonPoints, source: System, target: System, settings: SiteSettings) -> Fit:
    roles, height_roles = roles_of(points, settings)
    if not (roles == Role.USED).any():
        raise InputError(f"{points.origin}: no mark serves for position. Add one with coordinates on both sides.")
    control = Control.of(points, source, target, settings, roles == Role.USED)
    warnings = [*points.warnings, *control.warnings]
    if control.tilted or (settings.position and settings.position.is_spatial):
        roles = _roles_in_space(points, settings, roles, height_roles)
    used = roles == Role.USED
    require_marks(
        points, used, control.metres(control.frames)[0][:, :2], (settings.position or Position.SHIFT).fewest_marks
    )
    chosen, tried, blunders = positions.screened(control, settings, used)
    if spatial := _in_space(control, settings, chosen, roles, height_roles):
        tried.append(spatial[0])
        chosen = spatial[0] if spatial[1] else chosen
    roles[blunders] = Role.OUTLIER_KEPT if settings.keep_all else Role.BLUNDER
    places = _places(control, chosen)
    in_plan = not chosen.form.is_spatial
    noise = positions.variances_of(control, len(chosen.trend.centre))
    asked = settings if in_plan else replace(settings, collocation=False)
    plan = _Part.of(points, roles, places * [1, 1, not in_plan], chosen.trend, noise, asked)
    levelled = settings.height is not Height.NONE and (height_roles == Role.USED).any()
    if settings.height not in (None, Height.NONE) and not levelled:
        raise InputError(f"{points.origin}: --height needs marks with a height on both sides. Add some, or drop it.")
    model = _model(control, settings, chosen, plan, places, heights=levelled or settings.geoid is not None)
    readings = Readings(model, control.site, control.frames[1 - control.site])
    words, height, section = readings.words(chosen.form), None, None
    if settings.geoid is not None:
        model = _on_geoid(model, settings, warnings)
    if levelled and in_plan:
        model, height, section, words["Offset"] = _with_heights(
            model, control, settings, places, height_roles, warnings
        )
    warnings += _position_warnings(control, settings, chosen, plan, places) + _idle_warnings(points, settings, model)
    details = _details(readings, chosen, tried, plan, words, section)
    coordinates = chosen.frames[0].coordinates(places)
    settings = replace(settings, collocation=model.field.sites.has_signal or settings.has_covariance)
    further = {} if height is None else {"height": Part(("height",), model.unit, height.residuals, in_accuracy=True)}
    bounds = _bounds(model)
    return Fit(
        model,
        settings,
        points,
        coordinates,
        bounds,
        plan.collocation,
        plan.residuals,
        details,
        tuple(warnings),
        further,
    )


def _roles_in_space(points: CommonPoints, settings: SiteSettings, roles: Roles, height_roles: Roles) -> Roles:
    partial = (roles == Role.HEIGHT_ONLY) | ((height_roles == Role.POSITION_ONLY) & (roles != Role.EXCLUDED))
    if partial.any() or settings.height or settings.geoid is not None:
        cause = (
            f"all three coordinates of {mark_list(points.ids, partial)}" if partial.any() else "no --height or --geoid"
        )
        raise InputError(
            f"{points.origin}: a fit in three dimensions, as for a site that is not level, needs {cause}. "
            "Correct that, or fit in plan with --position similarity."
        )
    return np.where(height_roles == Role.POSITION_ONLY, Role.POSITION_ONLY, roles).astype(np.int8)


def _in_space(
    control: Control, settings: SiteSettings, plan: Candidate, roles: Roles, height_roles: Roles
) -> tuple[Candidate, bool] | None:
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


def _places(control: Control, chosen: Candidate) -> Floats:
    """Every mark in the source frame. A bench mark that has only a target position is brought back by the trend."""
    (start, end), trend, size = control.metres(chosen.frames), chosen.trend, len(chosen.trend.centre)
    parameters, blank = chosen.trial.parameters, np.isnan(start[:, 0])
    back = (end[blank, :size] - parameters[:size]) @ np.linalg.inv(trend.matrix(parameters)).T
    start[blank, :size] = back + trend.centre
    return np.asarray(np.nan_to_num(start))


def _model(
    control: Control, settings: SiteSettings, chosen: Candidate, plan: _Part, places: Floats, *, heights: bool
) -> SiteModel:
    trend, parameters = chosen.trend, plan.collocation.parameters
    kind = SpatialSiteModel if chosen.form.is_spatial else SiteModel if heights else PlanSiteModel
    first, second = (replace(frame, heights=kind is not PlanSiteModel) for frame in chosen.frames)
    inside = places[plan.residuals.in_fit | (plan.residuals.roles == Role.HEIGHT_ONLY)]
    span = float(np.ptp(inside[:, :2], axis=0).max())
    rim = np.array([span / 10 or _UNMARKED_REACH] * 2 + [1.0])
    box = np.array([inside.min(axis=0) - rim, inside.max(axis=0) + rim])
    # Control seldom rings a site, so a small one gets its own size again all round.
    margin = settings.margin or max(min(span, _AMPLE_MARGIN), span / 10, _LEAST_MARGIN * (settings.geoid is not None))
    linear = trend.centre, parameters[: len(trend.centre)], trend.matrix(parameters), trend.basis(parameters)
    return kind(first.system, second.system, plan.collocation.field, (first, second), *linear, box, margin)


def _bounds(model: SiteModel) -> area.Bounds | None:
    source = model.site_area.points
    for points, system in ((source, model.source), (_in_plan(model, source), model.target)):
        if system.kind is not CrsKind.LOCAL:
            return area.around(*system.to_geodetic(points).T[:2])
    return None


def _in_plan(model: SiteModel, source: Floats) -> Floats:
    """Target coordinates, with heights that leave out any geoid."""
    return replace(model, geoid_name=None).apply(source)


def _on_geoid(model: SiteModel, settings: SiteSettings, warnings: list[str]) -> SiteModel:
    side, box = heights.geoid_side(model.source, model.target), model.tin_frame.box
    assert box is not None
    corners = model.frames[0].coordinates(np.array([[x, y, 0] for x in box[::2] for y in box[1::2]]))
    geodetic = model.target.to_geodetic(_in_plan(model, corners)) if side else model.source.to_geodetic(corners)
    vetted = heights.read_geoid(settings, geodetic)
    model = replace(model, geoid=vetted.grid, geoid_name=settings.geoid_name)
    if not np.isfinite(model.apply(model.site_area.points)).all():
        raise InputError(f"The geoid {settings.geoid_name} does not cover the site. Give one that does.")
    warnings += vetted.warnings
    return model


def _with_heights(
    model: SiteModel, control: Control, settings: SiteSettings, places: Floats, roles: Roles, warnings: list[str]
) -> tuple[SiteModel, _Part, HeightSection, str]:
    points, (start, end) = control.points, control.metres(model.frames)
    values, used = end[:, 2] - start[:, 2], roles == Role.USED
    warnings += heights.unit_warnings(points.origin, start[used, 2], end[used, 2])
    if model.geoid_name is not None:
        source = model.frames[0].coordinates(places)
        values -= model.geoid_term(source, _in_plan(model, source))
        roles[np.isnan(values) & (roles < Role.OFF_GEOID)] = Role.OFF_GEOID
        used = roles == Role.USED
    needed = {Height.SLOPE: 2, Height.PLANE: 3}.get(settings.height or Height.CONSTANT, 1)
    require_marks(points, used, places, needed)
    noise = None if points.sigma is None or np.isnan(points.sigma[:, 2]).any() else points.sigma[:, 2:] ** 2
    chosen, tried, blunders = heights.screened(places[:, :2] - model.centre, values, noise, used, settings.height)
    roles[blunders] = Role.OUTLIER_KEPT if settings.keep_all else Role.BLUNDER
    # A given covariance is that of the positions.
    asked = replace(settings, covariance=SiteSettings.covariance, kernel=None)
    part = _Part.of(points, roles, places * [1, 1, 0], chosen.trend, noise, asked)
    surface = HeightSurface(
        chosen.directions, part.collocation.parameters, part.collocation.field, part.rms is not None
    )
    model, residuals = replace(model, surface=surface), part.residuals
    parameters, words = Readings(model, control.site, control.frames[1 - control.site]).height(surface)
    checks = residuals.fitted[residuals.roles == Role.CHECK]
    section = HeightSection(
        name=chosen.form.value + part.suffix + f" on {model.geoid_name}" * bool(model.geoid_name),
        geoid=model.geoid_name,
        marks=int(residuals.in_fit.sum()),
        collocation=bool(part.suffix),
        cross_validated_rms_m=part.rms,
        check_marks_rms_m=float(np.sqrt(np.mean(checks**2))) if len(checks) else None,
        parameters=parameters,
        comparison=part.comparison([(each.form.value, each.trial) for each in tried], chosen.trial),
        residuals=_height_marks(points, residuals),
    )
    if part.rms is None:
        warnings.append("The heights are unchecked: no bench mark is to spare, and no accuracy covers them.")
    return model, part, section, words


def _height_marks(points: CommonPoints, residuals: Residuals) -> list[HeightMark]:
    known = np.flatnonzero(np.isfinite(residuals.fitted[:, 0]))
    unseen = residuals.one_out.residual[:, 0]
    return [
        HeightMark(
            id=points.ids[index],
            status=Role(residuals.roles[index]).name.lower(),
            residual_m=float(residuals.fitted[index, 0]),
            cv_residual_m=float(unseen[index]) if np.isfinite(unseen[index]) else None,
        )
        for index in known[np.argsort(-np.abs(unseen[known]), kind="stable")][:_MOST_LISTED]
    ]


def _position_warnings(
    control: Control, settings: SiteSettings, chosen: Candidate, plan: _Part, places: Floats
) -> list[str]:
    fitted, form = places[plan.residuals.in_fit] * [1, 1, chosen.form.is_spatial], chosen.form
    found = {
        ONE_LINE_WARNING: len(fitted) > 2 and form.fewest_marks > 2 and on_one_line(fitted),
        "One mark gives no direction, so the site's north is taken for that of the other CRS. If it is not, give "
        "--bearing.": len(fitted) == 1 and settings.bearing is None,
        "These marks cannot show whether the site is left-handed, with its first coordinate for the northing. If it "
        "is, give --handedness left.": len(fitted) > 1
        and not settings.handedness
        and not control.frames[control.site].swapped
        and (len(fitted) == 2 or on_one_line(fitted)),
    }
    return [warning for warning, applies in found.items() if applies]


def _idle_warnings(points: CommonPoints, settings: SiteSettings, model: SiteModel) -> list[str]:
    given = [side.shape[1] > 2 and np.isfinite(side[:, 2]).any() for side in (points.source, points.target)]
    on_ellipsoid = CrsKind.GEOCENTRIC in (model.source.kind, model.target.kind)
    found = {
        f"{points.origin}: no mark has a height on both sides, so heights pass through as they stand.": any(given)
        and isinstance(model, PlanSiteModel)
        and not (settings.height or on_ellipsoid),
        "The heights are unchecked: they rest on the geoid alone, and no accuracy covers them.": model.geoid_name
        and model.surface is None,
    }
    return [warning for warning, applies in found.items() if applies]


def _details(
    readings: Readings,
    chosen: Candidate,
    tried: list[Candidate],
    plan: _Part,
    words: dict[str, str],
    height: HeightSection | None,
) -> SiteDetails:
    def name(each: Candidate) -> str:
        return each.form.value + " on the map grid" * (each.plane is Plane.MAP)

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
