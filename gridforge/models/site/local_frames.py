"""Each side of a site as Cartesian metres, between which the model is linear."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from pyproj import Transformer

from gridforge._support.arrays import Floats, Mask
from gridforge.geodesy import area
from gridforge.geodesy.crs import CrsKind, System, apply_transformer, pipeline_text
from gridforge.geodesy.longitudes import wrapped
from gridforge.operation.sides import height_steps
from gridforge.proj.pipeline import AXIS_SWAP, decimal

_MAP_SCALE_ERROR = 0.01
"""Surveyors' projections are true to this. One that is not, such as Web Mercator, is scaled to give metres."""


@dataclass(frozen=True)
class LocalFrame:
    """East, north and up, in metres."""

    system: System
    origin: tuple[float, ...] | None = None
    """Longitude, latitude and height of a plane that is true to the ground; None for the system's own plane."""
    scale: float = 1.0
    """A factor on positions."""
    spatial: bool = False
    """Whether up is one direction everywhere, as a scanner has it, and not the normal to the ellipsoid."""
    swapped: bool = False
    """Whether the first coordinate is the northing, which makes a left-handed site right-handed."""
    heights: bool = True
    """False leaves the third coordinate as it stands."""

    @classmethod
    def on_ground(cls, system: System, coordinates: Floats) -> Self:
        """A transverse Mercator about some marks, with the scale of the ground at their height."""
        if system.kind is CrsKind.LOCAL:
            return cls(system)
        lon, lat, _ = system.to_geodetic(np.nan_to_num(coordinates)).T
        heights = system.to_geodetic(coordinates[np.isfinite(coordinates[:, 2])])[:, 2]
        height = round(float(np.median(heights)), 1) if len(heights) else 0.0
        places = np.column_stack([wrapped(lon, lon[0]), lat])
        # A mark that a mistake has put far away must not take the centre with it.
        places = places[near_the_rest(places)]
        middle = (places.min(axis=0) + places.max(axis=0)) / 2
        origin = round(float(wrapped(middle[0])), 4), round(float(middle[1]), 4), height
        radius = system.geod.b / (1 - system.geod.es * np.sin(np.radians(origin[1])) ** 2)
        return cls(system, origin, round(float(1 + height / radius), 9))

    def on_map(self) -> Self:
        """The plane of its projection, if it has one."""
        if self.system.kind is not CrsKind.PROJECTED:
            return self
        own = replace(self, origin=None, scale=1.0)
        scale = float(np.sqrt(abs(np.linalg.det(self.towards(own, np.zeros(3))[:2, :2]))))
        return own if abs(scale - 1) < _MAP_SCALE_ERROR else replace(own, scale=float(f"{1 / scale:.9g}"))

    @property
    def reference(self) -> Self:
        """The frame from whose north bearings are counted: a projection's own grid, or else this one."""
        return replace(self, origin=None, scale=1.0) if self.system.kind is CrsKind.PROJECTED else self

    @property
    def steps(self) -> list[str]:
        """From the system's coordinates."""
        system = self.system
        steps = height_steps(system) if self.heights and system.kind is not CrsKind.GEOCENTRIC else []
        if self.origin is None:
            steps += plane_steps(system)
            if self.scale != 1:
                scale = decimal(self.scale, 14)
                steps.append(f"+proj=affine +s11={scale} +s22={scale}")
        else:
            lon, lat, height = map(decimal, self.origin)
            about = f"+lon_0={lon} +lat_0={lat}"
            in_space = [f"+proj=cart {system.ellipsoid}", f"+proj=topocentric {about} +h_0={height} {system.ellipsoid}"]
            in_plan = [f"+proj=tmerc {about} +k_0={decimal(self.scale)} {system.ellipsoid}"]
            steps += [*system.steps_to_radians, *(in_space if self.spatial else in_plan)]
        return [*steps, AXIS_SWAP] if self.swapped else steps

    @cached_property
    def _transformer(self) -> Transformer:
        return Transformer.from_pipeline(pipeline_text(self.steps))

    def metres(self, coordinates: Floats) -> Floats:
        """From (n, 3) coordinates of the system. A blank position or height stays blank, and spoils no other."""
        result = apply_transformer(self._transformer, np.nan_to_num(coordinates))
        blank = np.isnan(coordinates)
        if self.system.kind is CrsKind.GEOCENTRIC:
            blank[:] = blank.any(axis=1, keepdims=True)
        # An excluded mark may lie beyond the reach of the projection.
        result[blank | np.isinf(result)] = np.nan
        return result

    def coordinates(self, metres: Floats) -> Floats:
        """The inverse of `metres`."""
        return apply_transformer(self._transformer, metres, inverse=True)

    def towards(self, other: LocalFrame, point: Floats) -> Floats:
        """The (3, 3) matrix that turns short vectors at a point of this frame into another of the same system."""
        moved = other.metres(self.coordinates(point + np.vstack([np.eye(3), -np.eye(3)]) * 10))
        return np.asarray((moved[:3] - moved[3:]).T / 20)

    def to_dict(self) -> dict[str, Any]:
        return {key: getattr(self, key) for key in ("origin", "scale", "spatial", "swapped", "heights")}

    @classmethod
    def from_dict(cls, system: System, saved: dict[str, Any]) -> Self:
        origin = saved["origin"] and tuple(map(float, saved["origin"]))
        return cls(
            system, origin, float(saved["scale"]), *(saved[k] is True for k in ("spatial", "swapped", "heights"))
        )


def plane_steps(system: System, *, oriented: bool = True) -> list[str]:
    """From a projected or local system's x and y to metres; if `oriented`, pointing east and north."""
    to_metres = [] if system.unit == 1 else [f"+proj=unitconvert +xy_in={system.unit!r} +xy_out=m"]
    return to_metres + system.steps_to_east_north if oriented else to_metres


def near_the_rest(places: Floats) -> Mask:
    """Which places lie within ten times as far from the middle as most do."""
    away = np.abs(places - np.median(places, axis=0)).max(axis=1)
    return np.asarray(away <= 10 * np.quantile(away, 0.7, method="higher"))


def bounds_around(systems: Iterable[System], sides: Iterable[Floats]) -> area.Bounds | None:
    """The area of some points, from the first side on which they have a place on the Earth."""
    for system, points in zip(systems, sides, strict=True):
        if system.kind is not CrsKind.LOCAL:
            return area.around(*system.to_geodetic(points).T[:2])
    return None


def lattice_over(low: Floats, high: Floats, across: int = 9) -> Floats:
    """Points over a box, rim included, whose heights vary from each to the next."""
    x, y = np.meshgrid(np.linspace(low[0], high[0], across), np.linspace(low[1], high[1], across))
    return np.column_stack([x.ravel(), y.ravel(), np.resize(np.linspace(low[2], high[2], 4), x.size)])
