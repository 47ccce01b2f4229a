"""Where the marks are at one step of the adjustment, in the forms that the equations need."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from pyproj import Geod, Transformer

from gridforge._support.arrays import Floats
from gridforge.errors import InputError
from gridforge.geodesy.crs import DEGREES_TO_RADIANS, CrsKind, System, apply_transformer, pipeline_text

ARC_SECONDS = 180 * 3600 / np.pi
"""In one radian."""


@dataclass(frozen=True)
class Earth:
    """The network's ellipsoid. Geodetic coordinates are (n, 3): degrees east, degrees north, metres."""

    system: System

    @property
    def geod(self) -> Geod:
        return self.system.geod

    @cached_property
    def _cartesian(self) -> Transformer:
        return Transformer.from_pipeline(pipeline_text([DEGREES_TO_RADIANS, f"+proj=cart {self.system.ellipsoid}"]))

    def to_xyz(self, geodetic: Floats) -> Floats:
        return apply_transformer(self._cartesian, geodetic)

    def from_xyz(self, xyz: Floats) -> Floats:
        return apply_transformer(self._cartesian, xyz, inverse=True)

    def radii(self, lat: Floats) -> tuple[Floats, Floats]:
        """Radii of curvature in the prime vertical and in the meridian."""
        squared = 1 - self.geod.es * np.sin(np.radians(lat)) ** 2
        prime = self.geod.a / np.sqrt(squared)
        return prime, prime * (1 - self.geod.es) / squared

    def geodesics(self, start: Floats, end: Floats) -> tuple[Floats, Floats]:
        """Azimuths in radians and lengths in metres."""
        start = np.broadcast_to(start, end.shape)
        azimuth, _, length = self.geod.inv(*start[:, :2].T.tolist(), *end[:, :2].T.tolist())
        return np.radians(azimuth), np.asarray(length)

    def centre(self, geodetic: Floats) -> Floats:
        """The geodetic position amid the marks, at height zero."""
        x, y, z = local_axes(geodetic[:, 0], geodetic[:, 1])[:, 2].mean(axis=0)
        return np.degrees([np.arctan2(y, x), np.arctan2(z, np.hypot(x, y)), 0.0])


def local_axes(lon: Floats, lat: Floats) -> Floats:
    """(n, 3, 3), whose rows are the geocentric unit vectors east, north and up."""
    lon, lat = np.radians(lon), np.radians(lat)
    east = np.column_stack([-np.sin(lon), np.cos(lon), np.zeros_like(lon)])
    up = np.column_stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)])
    return np.stack([east, np.cross(up, east), up], axis=1)


def rotated(matrices: Floats, vectors: Floats) -> Floats:
    return np.asarray(np.einsum("nij,nj->ni", matrices, vectors))


def rotated_back(matrices: Floats, vectors: Floats) -> Floats:
    return np.asarray(np.einsum("nji,nj->ni", matrices, vectors))


@dataclass(frozen=True, eq=False)
class Geometry:
    earth: Earth
    geodetic: Floats
    xyz: Floats
    axes: Floats
    """East, north and up about the ellipsoid's normal."""
    plumb_axes: Floats
    """The same about the plumb line."""
    geoid: Floats
    """(n, 3): separation in metres, then deflection north and east in arc-seconds."""
    turn: Floats
    """(n, 3, 3): radians that a mark's axes turn about themselves for each metre that it moves."""

    @classmethod
    def of(cls, earth: Earth, geodetic: Floats, geoid: Floats) -> "Geometry":
        lon, lat, height = geodetic.T
        prime, meridian = earth.radii(lat)
        turn = np.zeros((len(lon), 3, 3))
        turn[:, 0, 1] = -1 / (meridian + height)
        turn[:, 1, 0] = 1 / (prime + height)
        turn[:, 2, 0] = np.clip(np.tan(np.radians(lat)), -1e5, 1e5) / (prime + height)
        plumb_axes = local_axes(*astronomic(geodetic, geoid))
        return cls(earth, geodetic, earth.to_xyz(geodetic), local_axes(lon, lat), plumb_axes, geoid, turn)

    def flattened(self) -> "Geometry":
        """The same marks on a flat Earth, where a datum defect is exact and not blurred by curvature."""
        centre = self.earth.centre(self.geodetic)
        azimuth, length = self.earth.geodesics(centre, self.geodetic)
        axes = np.broadcast_to(local_axes(centre[:1], centre[1:2]), self.axes.shape)
        local = np.column_stack([length * np.sin(azimuth), length * np.cos(azimuth), self.geodetic[:, 2]])
        return replace(self, xyz=rotated_back(axes, local), axes=axes, plumb_axes=axes, turn=np.zeros_like(self.turn))


def astronomic(geodetic: Floats, geoid: Floats) -> tuple[Floats, Floats]:
    """Longitude and latitude of the plumb line, in degrees."""
    cosine = np.maximum(np.cos(np.radians(geodetic[:, 1])), 1e-5)
    return geodetic[:, 0] + geoid[:, 2] / 3600 / cosine, geodetic[:, 1] + geoid[:, 1] / 3600


def plan_system(crs: Any) -> System:
    """The system of a network's east and north: its CRS, or longitude and latitude for a geocentric one."""
    system = System.from_user_input(crs)
    if system.kind is CrsKind.LOCAL:
        raise InputError("A network is adjusted on an ellipsoid. Give a geographic or projected CRS, not a site grid.")
    return System(system.geographic) if system.kind is CrsKind.GEOCENTRIC else system
