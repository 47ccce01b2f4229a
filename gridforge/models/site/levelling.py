"""Adding heights to a site whose positions are fitted: the geoid, and then the surface."""

from dataclasses import replace

import numpy as np

from gridforge._support.arrays import Floats
from gridforge.errors import InputError
from gridforge.models.result import (
    ONE_LINE_WARNING,
    Residuals,
    Role,
    on_one_line,
    require_marks,
)
from gridforge.models.site import heights
from gridforge.models.site.control import Control
from gridforge.models.site.height_mistakes import unit_warnings
from gridforge.models.site.model import HeightSurface, SiteModel
from gridforge.models.site.readings import Readings
from gridforge.models.site.sections import HeightMark, HeightSection
from gridforge.models.site.settings import Height, SiteSettings
from gridforge.models.site.solution import Roles, SiteSolution
from gridforge.points import CommonPoints

_MOST_LISTED = 20


def on_geoid(model: SiteModel, settings: SiteSettings, warnings: list[str]) -> SiteModel:
    side, box = heights.geoid_side(model.source, model.target), model.tin_frame.box
    assert box is not None
    corners = model.frames[0].coordinates(np.array([[x, y, 0] for x in box[::2] for y in box[1::2]]))
    geodetic = (
        model.target.to_geodetic(model.without_geoid.apply(corners)) if side else model.source.to_geodetic(corners)
    )
    geoid = heights.read_geoid(settings, geodetic)
    model = replace(model, geoid=geoid.grid, geoid_name=settings.geoid_name)
    if not np.isfinite(model.apply(model.site_area.points)).all():
        raise InputError(f"The geoid {settings.geoid_name} does not cover the site. Give one that does.")
    warnings += geoid.warnings
    return model


def with_heights(
    model: SiteModel, control: Control, settings: SiteSettings, places: Floats, roles: Roles, warnings: list[str]
) -> tuple[SiteModel, SiteSolution, HeightSection, str]:
    points, (start, end) = control.points, control.metres(model.frames)
    values, used = end[:, 2] - start[:, 2], roles == Role.USED
    warnings += unit_warnings(control, (start[used, 2], end[used, 2]), trust=settings.trust_coordinates)
    if model.geoid_name is not None:
        source = model.frames[0].coordinates(places)
        values -= model.geoid_term(source, model.without_geoid.apply(source))
        roles[np.isnan(values) & (roles < Role.EXCLUDED)] = Role.OFF_GEOID
        used = roles == Role.USED
    needed = {Height.SLOPE: 2, Height.PLANE: 3}.get(settings.height or Height.CONSTANT, 1)
    require_marks(points, used, places, needed)
    noise = None if points.sigma is None or np.isnan(points.sigma[:, 2]).any() else points.sigma[:, 2:] ** 2
    chosen, tried, blunders = heights.screened(places[:, :2] - model.centre, values, noise, used, settings.height)
    roles[blunders] = Role.OUTLIER_KEPT if settings.keep_all else Role.BLUNDER
    # A given covariance is that of the positions.
    asked = replace(settings, covariance=SiteSettings.covariance, kernel=None)
    part = SiteSolution.of(points, roles, places * [1, 1, 0], chosen.trend, noise, asked)
    surface = HeightSurface(
        chosen.directions, part.collocation.parameters, part.collocation.field, part.rms is not None
    )
    benchmarks = places[part.residuals.shaping] * [1, 1, 0]
    if len(benchmarks) > 2 and on_one_line(benchmarks):
        warnings.append(ONE_LINE_WARNING)
        # A plane's own sigma grows across the line, and a user who names a surface vouches for it.
        if settings.height is None and chosen.form is not Height.PLANE and part.rms is not None:
            surface = replace(surface, unseen_tilt=heights.unseen_tilt(benchmarks[:, :2] - model.centre, part.rms))
    model, residuals = replace(model, surface=surface), part.residuals
    parameters, words = Readings(model, control.site, control.frames[1 - control.site]).height(surface)
    checks = residuals.fitted[residuals.roles == Role.CHECK]
    name = chosen.form.value + part.suffix
    section = HeightSection(
        name=f"{name} on {model.geoid_name}" if model.geoid_name else name,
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
        warnings.append("The heights are unchecked: no bench mark is redundant, and no accuracy covers them.")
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
