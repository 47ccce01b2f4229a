"""Fitting the plane similarity to common points."""

from dataclasses import replace

import numpy as np

from gridforge._support.arrays import Floats
from gridforge.collocation import LinearTrend, collocate
from gridforge.errors import InputError
from gridforge.geodesy import area
from gridforge.geodesy.crs import CrsKind, System, three_columns
from gridforge.geodesy.units import ARC_SECOND
from gridforge.models.datum.settings import HorizontalSettings
from gridforge.models.details import TrendSection, trend_section
from gridforge.models.result import Fit, Residuals, Role, first_roles, require_marks, stochastic_model_of
from gridforge.models.site.model import PARAMETERS, PlaneModel, similarity_design, through, to_plane
from gridforge.points import CommonPoints


def fit_plane(
    points: CommonPoints, source: System, target: System, settings: HorizontalSettings, warnings: list[str]
) -> Fit:
    _refuse_datum_settings(settings)
    roles = first_roles(points, settings)
    fitted = roles == Role.USED
    sides = [np.nan_to_num(three_columns(side)) for side in (points.source, points.target)]
    origin = bounds = None
    for system, side in zip((source, target), sides, strict=True):
        if system.kind is not CrsKind.LOCAL:
            bounds = area.around(*system.to_geodetic(side).T[:2])
            origin = round((bounds[0] + bounds[2]) / 2, 4), round((bounds[1] + bounds[3]) / 2, 4)
    positions = through(to_plane(source, origin), sides[0]) * [1, 1, 0]
    require_marks(points, fitted, positions, 2)
    centre = positions[fitted, :2].mean(axis=0)
    trend = LinearTrend(
        through(to_plane(target, origin), sides[1])[:, :2], similarity_design(positions[:, :2] - centre)
    )
    own, variances = trend.take(fitted), points.variances(2)
    method = replace(settings, collocation=False).method(2)
    collocation = collocate(
        own, stochastic_model_of(positions[fitted], own, None if variances is None else variances[fitted], method)
    )
    values, jacobian = _proj_parameters(collocation.parameters, centre)
    model = PlaneModel(source, target, collocation.field, tuple(values.tolist()), tuple(centre.tolist()), origin)
    covariance = jacobian @ collocation.parameter_covariance @ jacobian.T
    report: TrendSection = {
        **trend_section("plane 4-parameter similarity", PARAMETERS, values, covariance),
        "convention": "positive theta turns points clockwise",
        "remarks": ["A site grid has no datum on which to lay a grid, so the similarity stands alone."],
    }
    residuals = Residuals.of(roles, positions, trend, variances, collocation)
    settings = replace(settings, collocation=False)
    return Fit(model, settings, points, sides[0], bounds, collocation, residuals, {"trend": report}, tuple(warnings))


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
