"""The plane 4-parameter similarity, which `horizontal` gives a site grid."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
from pyproj import Transformer

from gridforge._support.arrays import Floats
from gridforge.collocation import Signal
from gridforge.geodesy.crs import CrsKind, System, apply_transformer, inverted, pipeline_text
from gridforge.geodesy.units import ARC_SECOND
from gridforge.models.details import TrendSection, trend_section
from gridforge.models.model import Model
from gridforge.models.site.local_frames import lattice_over, plane_steps
from gridforge.models.site.placement import placement_design
from gridforge.operation.step import PlainStep, PlaneMethod
from gridforge.operation.terms import SiteArea
from gridforge.proj.epsg import Parameter
from gridforge.proj.pipeline import decimal

PARAMETERS = [("x", "metre"), ("y", "metre"), ("theta", "arc-second"), ("s", "factor")]
_SIMILARITY_PARAMETERS = (
    (8621, "Ordinate 1 of evaluation point in target CRS", "metre"),
    (8622, "Ordinate 2 of evaluation point in target CRS", "metre"),
    (8614, "Rotation angle of source CRS axes", "arc-second"),
    (1061, "Scale factor for source CRS axes", "unity"),
)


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
    on_ground: bool = False
    """Whether a projected side too is projected anew about the marks."""

    kind = "plane"
    title = "Site transformation"
    components = ("east", "north")
    formula = (
        "east' = x + s (east cos theta + north sin theta), north' = y + s (north cos theta - east sin theta): "
        "positive theta turns points clockwise; heights pass through"
    )

    def to_dict(self) -> dict[str, Any]:
        return {key: getattr(self, key) for key in ("values", "centre", "projection_origin", "oriented", "on_ground")}

    @classmethod
    def from_dict(cls, source: System, target: System, field: Signal, saved: dict[str, Any]) -> Self:
        origin = saved["projection_origin"] and tuple(saved["projection_origin"])
        values, centre = tuple(saved["values"]), tuple(saved["centre"])
        return cls(
            source,
            target,
            field,
            values,
            centre,
            origin,
            oriented=saved.get("oriented") is True,
            on_ground=saved.get("on_ground") is True,
        )

    def _to_plane(self, system: System) -> list[str]:
        return to_plane(system, self.projection_origin, oriented=self.oriented, on_ground=self.on_ground)

    def positions(self, coordinates: Floats) -> Floats:
        return through(self._to_plane(self.source), coordinates) * [1, 1, 0]

    def design_at(self, points: Floats) -> Floats:
        return similarity_design(points[:, :2] - self.centre)

    def apply(self, coordinates: Floats) -> Floats:
        x, y, theta, scale = self.values
        points = through(self._to_plane(self.source), coordinates)
        moved = complex(x, y) + scale * np.exp(-1j * theta * ARC_SECOND) * (points[:, 0] + 1j * points[:, 1])
        return through(inverted(self._to_plane(self.target)), np.column_stack([moved.real, moved.imag, points[:, 2]]))

    def steps(self, grid: str | None) -> list[str]:
        words = " ".join(
            f"+{name}={decimal(value, 14)}" for (name, _), value in zip(PARAMETERS, self.values, strict=True)
        )
        return [*self._to_plane(self.source), f"+proj=helmert {words}", *inverted(self._to_plane(self.target))]

    @property
    def site_area(self) -> SiteArea:
        marks = self.field.sites.positions
        rim = np.array([np.ptp(marks, axis=0).max() / 10] * 2 + [1])
        points = lattice_over(marks.min(axis=0) - rim, marks.max(axis=0) + rim)
        return SiteArea(through(inverted(self._to_plane(self.source)), points), self.projection_origin)

    def on_map(self, coordinates: Floats) -> tuple[Floats, System]:
        # A site grid may be turned any way, and the residuals lie in the target's plane.
        return self.apply(coordinates), self.target

    @cached_property
    def step(self) -> PlainStep:
        parameters = tuple(
            Parameter(code, name, decimal(value, 14), unit)
            for (code, name, unit), value in zip(_SIMILARITY_PARAMETERS, self.values, strict=True)
        )
        sides = self.source, self.target
        in_metres = all(side.kind in (CrsKind.LOCAL, CrsKind.PROJECTED) and side.unit == 1 for side in sides)
        in_metres &= not self.on_ground
        lacks = "" if in_metres else "the steps in pipeline.proj that bring each side to a plane in metres"
        method = PlaneMethod(9621, "Similarity transformation", parameters, lacks)
        return PlainStep(**self._about, proj_steps=tuple(self.steps(None)), method=method)


def to_plane(
    system: System, origin: tuple[float, ...] | None, *, oriented: bool = True, on_ground: bool = False
) -> list[str]:
    if origin is None or system.kind is CrsKind.LOCAL or (system.is_plane and not on_ground):
        return plane_steps(system, oriented=oriented)
    lon, lat = map(decimal, origin)
    return [*system.steps_to_radians, f"+proj=tmerc +lon_0={lon} +lat_0={lat} {system.ellipsoid}"]


def through(steps: list[str], coordinates: Floats) -> Floats:
    """NaN for a point beyond the reach of a projection, as an excluded mark may be."""
    moved = apply_transformer(Transformer.from_pipeline(pipeline_text(steps)), coordinates)
    return np.where(np.isinf(moved), np.nan, moved)


def similarity_design(offsets: Floats) -> Floats:
    """For the parameters (where the centre lands east, north, s cos theta, s sin theta)."""
    return placement_design(np.array([[[1.0, 0], [0, 1]], [[0, 1], [-1, 0]]]), offsets)


def helmert_section(
    parameters: Floats, covariance: Floats, centre: tuple[float, ...]
) -> tuple[tuple[float, ...], TrendSection]:
    """x, y, theta and s, and their table with errors, from the parameters of `similarity_design` about this centre."""
    a, b = parameters[2:]
    scale, shift = np.hypot(a, b), similarity_design(-np.array([centre]))[0]
    values = np.append(shift @ parameters, [np.arctan2(b, a) / ARC_SECOND, scale])
    jacobian = np.vstack([shift, np.array([0, 0, -b, a]) / scale**2 / ARC_SECOND, np.array([0, 0, a, b]) / scale])
    table = trend_section("plane 4-parameter similarity", PARAMETERS, values, jacobian @ covariance @ jacobian.T)
    return tuple(values.tolist()), {**table, "convention": "positive theta turns points clockwise"}
