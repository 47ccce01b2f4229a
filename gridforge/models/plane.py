"""The plane 4-parameter similarity, for a site grid that has no datum."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from pyproj import Transformer

from gridforge.arrays import Floats
from gridforge.collocation import LinearTrend, collocate, weigh
from gridforge.collocation.trend import robust_trend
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

    kind = "plane"
    components = ("east", "north")
    formula = (
        "east' = x + s (east cos theta + north sin theta), north' = y + s (north cos theta - east sin theta): "
        "positive theta turns points clockwise; heights pass through"
    )

    def to_dict(self) -> dict[str, Any]:
        return {"values": self.values, "centre": self.centre, "projection_origin": self.projection_origin}

    def positions(self, coordinates: Floats) -> Floats:
        return _on_plane(self.source, self.projection_origin, coordinates) * [1, 1, 0]

    def design_at(self, points: Floats) -> Floats:
        return _design(points[:, :2] - self.centre)

    def apply(self, coordinates: Floats) -> Floats:
        x, y, theta, scale = self.values
        points = _on_plane(self.source, self.projection_origin, coordinates)
        moved = complex(x, y) + scale * np.exp(-1j * theta * ARC_SECOND) * (points[:, 0] + 1j * points[:, 1])
        back = Transformer.from_pipeline(pipeline_text(_to_plane(self.target, self.projection_origin)))
        return apply_transformer(back, np.column_stack([moved.real, moved.imag, points[:, 2]]), inverse=True)

    def steps(self, grid: str | None) -> list[str]:
        words = " ".join(f"+{name}={decimal(value, 14)}" for (name, _), value in zip(_LABELS, self.values, strict=True))
        into, out_of = (_to_plane(side, self.projection_origin) for side in (self.source, self.target))
        return [*into, f"+proj=helmert {words}", *inverted(out_of)]


def _to_plane(system: System, origin: tuple[float, ...] | None) -> list[str]:
    if system.kind in (CrsKind.LOCAL, CrsKind.PROJECTED) or origin is None:
        return [] if system.unit == 1 else [f"+proj=unitconvert +xy_in={system.unit!r} +xy_out=m"]
    lon, lat = map(decimal, origin)
    return [*system.steps_to_radians, f"+proj=tmerc +lon_0={lon} +lat_0={lat} {system.ellipsoid}"]


def _on_plane(system: System, origin: tuple[float, ...] | None, coordinates: Floats) -> Floats:
    return apply_transformer(Transformer.from_pipeline(pipeline_text(_to_plane(system, origin))), coordinates)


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
    positions = _on_plane(source, origin, sides[0]) * [1, 1, 0]
    require_marks(points, fitted, positions)
    centre = positions[fitted, :2].mean(axis=0)
    trend = LinearTrend(_on_plane(target, origin, sides[1])[:, :2], _design(positions[:, :2] - centre))
    own, variances = trend.take(fitted), points.variances(2)
    _refuse_mirror(points, own, positions[fitted, :2] - centre)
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


def _refuse_mirror(points: CommonPoints, trend: LinearTrend, offsets: Floats) -> None:
    as_given, mirrored = (
        np.median(np.linalg.norm(robust_trend(candidate, len(offsets)).equations.misfit, axis=1))
        for candidate in (trend, replace(trend, design=_design(offsets[:, ::-1])))
    )
    if as_given > 20 * mirrored + 0.01:
        raise InputError(
            f"{points.origin}: one side is the mirror image of the other (misfit {as_given:.3g} m as given, "
            f"{mirrored:.3g} m mirrored). Easting and northing are probably swapped on one side: exchange "
            "those columns."
        )
