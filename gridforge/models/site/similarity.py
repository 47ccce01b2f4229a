"""A site's similarity alone, in the terms of PROJ's 2D Helmert, as `horizontal` gives it."""

from dataclasses import replace

import numpy as np

from gridforge._support.arrays import Floats, Mask
from gridforge.collocation import LinearTrend
from gridforge.collocation.selection import Trial, is_clearly_smaller, ordinary_marks
from gridforge.geodesy.crs import CrsKind, System, site_grid, three_columns
from gridforge.models.result import Fit, Role, first_roles, require_marks
from gridforge.models.site.control import FAR_FROM_ONE, Likeness, far_scale_warning, unit_near, unit_warning
from gridforge.models.site.local_frames import bounds_around
from gridforge.models.site.plane_model import PlaneModel, helmert_section, similarity_design, through, to_plane
from gridforge.models.site.settings import SiteSettings
from gridforge.models.site.solution import SiteSolution
from gridforge.points import CommonPoints
from gridforge.settings import FitSettings

_ON_GROUND = "The map's own distortion shows at these marks, so the fit is made in a plane true to the site."
_POINTER = "This is the plane similarity alone. `gridforge site` also fits heights and any distortion."


def fit_similarity(
    points: CommonPoints, source: System, target: System, settings: FitSettings, warnings: list[str]
) -> Fit:
    """A blunder may lie anywhere, so once one is known the plane is set up again without it."""
    fit = _fit(points, source, target, settings, first_roles(points, settings) == Role.USED)
    if (fit.residuals.roles == Role.BLUNDER).any():
        fit = _fit(points, source, target, settings, fit.residuals.shaping)
    return replace(fit, settings=replace(settings, collocation=False), warnings=(*warnings, *fit.warnings))


def _fit(points: CommonPoints, source: System, target: System, settings: FitSettings, sound: Mask) -> Fit:
    """The `sound` marks decide the plane and the unit."""
    sides = np.nan_to_num([three_columns(points.source), three_columns(points.target)])
    box = bounds_around((source, target), sides[:, sound]) if sound.any() else None
    origin = box and (round((box[0] + box[2]) / 2, 4), round((box[1] + box[3]) / 2, 4))

    def planes(on_ground: bool) -> list[Floats]:
        steps = (to_plane(system, origin, on_ground=on_ground) for system in (source, target))
        return [each * [1, 1, 0] for each in map(through, steps, sides, strict=True)]

    def trend(start: Floats, end: Floats) -> LinearTrend:
        return LinearTrend(end[:, :2], similarity_design(start[:, :2] - start[sound, :2].mean(axis=0)))

    start, end = planes(on_ground=True)
    require_marks(points, sound, start, 2)
    scale, warnings = Likeness.of(start[sound, :2], end[sound, :2]).scale, []
    if abs(scale - 1) > FAR_FROM_ONE and origin is not None and target.crs == site_grid():
        # The residuals lie on the target's plane, and are metres only if its unit is right.
        name, unit = unit_near(1 / scale, source)
        target, warnings = System(site_grid(unit)), [unit_warning(points.origin, name, unit)]
    elif abs(scale - 1) > FAR_FROM_ONE:
        warnings = [far_scale_warning(points.origin, scale)]
    has_map = CrsKind.PROJECTED in (source.kind, target.kind)
    on_ground = has_map and _is_better(trend(*planes(on_ground=True)), trend(*planes(on_ground=False)), sound)
    start, end = planes(on_ground)
    alone = SiteSettings(collocation=False, keep_all=settings.keep_all, hold=settings.hold)
    found = SiteSolution.of(points, first_roles(points, settings), start, trend(start, end), points.variances(2), alone)
    collocation, centre = found.collocation, tuple(start[sound, :2].mean(axis=0).tolist())
    values, report = helmert_section(collocation.parameters, collocation.parameter_covariance, centre)
    report["remarks"] = [_ON_GROUND, _POINTER] if on_ground else [_POINTER]
    model = PlaneModel(source, target, collocation.field, values, centre, origin, on_ground=on_ground)
    bounds = bounds_around((source, target), sides[:, found.residuals.placed])
    return Fit(
        model=model,
        settings=settings,
        marks=points,
        coordinates=sides[0],
        bounds=bounds,
        collocation=collocation,
        residuals=found.residuals,
        details={"trend": report},
        warnings=tuple(warnings),
    )


def _is_better(ground: LinearTrend, on_map: LinearTrend, marks: Mask) -> bool:
    """Whether the plane that is true to the site fits clearly better than the map's, or the map's is not in metres."""
    used = ordinary_marks(ground, marks)
    first, second = Trial.of(ground, used, None), Trial.of(on_map, used, None)
    if not first.checked:
        return bool(abs(np.hypot(*first.parameters[2:]) / np.hypot(*second.parameters[2:]) - 1) > FAR_FROM_ONE)
    return is_clearly_smaller(first.rms, second.rms, first.freedom)
