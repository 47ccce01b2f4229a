"""The plane 4-parameter similarity, for a site grid that has no datum."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from pyproj import Transformer

from gridforge.arrays import Floats
from gridforge.collocation import LinearTrend, collocate, weigh
from gridforge.crs import CrsKind, System, apply_transformer, inverted, pipeline_text, three_columns
from gridforge.errors import InputError
from gridforge.models import area
from gridforge.models.helmert import ARC_SECOND, decimal
from gridforge.models.model import Model
from gridforge.models.result import Fit, Residuals, Role, first_roles, parameter_table, require_marks
from gridforge.points import CommonPoints
from gridforge.settings import HorizontalSettings

_LABELS = [("x", "metre"), ("y", "metre"), ("theta", "arc-second"), ("s", "factor")]


@dataclass(frozen=True, eq=False)
class PlaneModel(Model):
    """Between two planes in metres. A geographic side is first projected about the marks."""

    values: tuple[float, ...]
    """x, y, theta and s of PROJ's 2D Helmert."""
    centre: tuple[float, ...]
    """On the source plane; the design is reckoned from here."""
    projection_origin: tuple[float, ...] | None
    oriented: bool = True
    """Whether axes that point south or west are first turned east and north. Early bundles took them as they stood."""

    kind = "plane"
    components = ("east", "north")
    formula = (
        "east' = x + s (east cos theta + north sin theta), north' = y + s (north cos theta - east sin theta): "
        "positive theta turns points clockwise; heights pass through"
    )

    def to_dict(self) -> dict[str, Any]:
        return {key: getattr(self, key) for key in ("values", "centre", "projection_origin", "oriented")}

    def _to_plane(self, system: System) -> list[str]:
        return _to_plane(system, self.projection_origin, oriented=self.oriented)

    def positions(self, coordinates: Floats) -> Floats:
        return _through(self._to_plane(self.source), coordinates) * [1, 1, 0]

    def design_at(self, points: Floats) -> Floats:
        return _design(points[:, :2] - self.centre)

    def apply(self, coordinates: Floats) -> Floats:
        x, y, theta, scale = self.values
        points = _through(self._to_plane(self.source), coordinates)
        moved = complex(x, y) + scale * np.exp(-1j * theta * ARC_SECOND) * (points[:, 0] + 1j * points[:, 1])
        return _through(inverted(self._to_plane(self.target)), np.column_stack([moved.real, moved.imag, points[:, 2]]))

    def steps(self, grid: str | None) -> list[str]:
        words = " ".join(f"+{name}={decimal(value, 14)}" for (name, _), value in zip(_LABELS, self.values, strict=True))
        return [*self._to_plane(self.source), f"+proj=helmert {words}", *inverted(self._to_plane(self.target))]


def _to_plane(system: System, origin: tuple[float, ...] | None, *, oriented: bool = True) -> list[str]:
    if system.is_plane or origin is None:
        to_metres = [] if system.unit == 1 else [f"+proj=unitconvert +xy_in={system.unit!r} +xy_out=m"]
        return to_metres + system.steps_to_east_north * oriented
    lon, lat = map(decimal, origin)
    return [*system.steps_to_radians, f"+proj=tmerc +lon_0={lon} +lat_0={lat} {system.ellipsoid}"]


def _through(steps: list[str], coordinates: Floats) -> Floats:
    return apply_transformer(Transformer.from_pipeline(pipeline_text(steps)), coordinates)


def _design(offsets: Floats) -> Floats:
    """For the parameters (where the centre lands east, north, s cos theta, s sin theta)."""
    east, north = offsets.T
    one, zero = np.ones(len(east)), np.zeros(len(east))
    return np.stack([np.column_stack([one, zero, east, north]), np.column_stack([zero, one, north, -east])], axis=1)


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
    positions = _through(_to_plane(source, origin), sides[0]) * [1, 1, 0]
    require_marks(points, fitted, positions)
    centre = positions[fitted, :2].mean(axis=0)
    trend = LinearTrend(_through(_to_plane(target, origin), sides[1])[:, :2], _design(positions[:, :2] - centre))
    own, variances = trend.take(fitted), points.variances(2)
    method = replace(settings, collocation=False).method(2)
    collocation = collocate(
        own, weigh(positions[fitted], own, None if variances is None else variances[fitted], method)
    )
    values, jacobian = _proj_parameters(collocation.parameters, centre)
    model = PlaneModel(source, target, collocation.field, tuple(values.tolist()), tuple(centre.tolist()), origin)
    report = {
        "name": "plane 4-parameter similarity",
        "convention": "positive theta turns points clockwise",
        **parameter_table(_LABELS, values, jacobian @ collocation.parameter_covariance @ jacobian.T),
        "remarks": ["A site grid has no datum on which to lay a grid, so the similarity stands alone."],
    }
    residuals = Residuals.of(roles, positions, trend, variances, collocation)
    settings = replace(settings, collocation=False)
    return Fit(model, settings, points, sides[0], bounds, collocation, residuals, {"trend": report}, tuple(warnings))


def _proj_parameters(parameters: Floats, centre: Floats) -> tuple[Floats, Floats]:
    """x, y, theta and s, and their derivatives by the fitted parameters."""
    a, b = parameters[2:]
    scale = np.hypot(a, b)
    shift = _design(-centre[None])[0]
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
