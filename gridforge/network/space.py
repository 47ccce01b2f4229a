"""The space in which a network is adjusted."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from gridforge._support.arrays import Floats
from gridforge.errors import InputError
from gridforge.geodesy.crs import CrsKind, System
from gridforge.geodesy.ellipsoid import Ellipsoid


@dataclass(frozen=True)
class Space:
    """The space about a CRS's ellipsoid. Geodetic coordinates are (n, 3): degrees east, degrees north, metres."""

    system: System

    @cached_property
    def ellipsoid(self) -> Ellipsoid:
        return Ellipsoid.of(self.system)

    def to_xyz(self, geodetic: Floats) -> Floats:
        return self.ellipsoid.geocentric(geodetic)

    def from_xyz(self, xyz: Floats) -> Floats:
        return self.ellipsoid.geocentric(xyz, inverse=True)

    def axes(self, geodetic: Floats) -> Floats:
        """(n, 3, 3), whose rows are the unit vectors east, north and up."""
        return self.ellipsoid.local_axes(self.ellipsoid.surface(geodetic[:, 0], geodetic[:, 1]))

    def radii(self, geodetic: Floats) -> tuple[Floats, Floats]:
        """Of curvature, in the prime vertical and in the meridian."""
        return self.ellipsoid.radii(geodetic[:, 1])

    def geodesics(self, start: Floats, end: Floats) -> tuple[Floats, Floats]:
        """Azimuths in radians and lengths in metres."""
        start = np.broadcast_to(start, end.shape)
        azimuth, _, length = self.system.geod.inv(*start[:, :2].T.tolist(), *end[:, :2].T.tolist())
        return np.radians(azimuth), np.asarray(length)

    def reached(self, start: Floats, azimuth: float, length: float) -> tuple[float, float]:
        """The end of a geodesic. The azimuth is in radians."""
        lon, lat, _ = self.system.geod.fwd(start[0], start[1], np.degrees(azimuth), length)
        return lon, lat

    def centre(self, geodetic: Floats) -> Floats:
        """The geodetic position amid the marks, at height zero."""
        x, y, z = self.axes(geodetic)[:, 2].mean(axis=0)
        return np.degrees([np.arctan2(y, x), np.arctan2(z, np.hypot(x, y)), 0.0])


def plan_system(crs: Any) -> System:
    """The system of a network's east and north: its CRS, or longitude and latitude for a geocentric one."""
    system = System.from_user_input(crs)
    if system.kind is CrsKind.LOCAL:
        raise InputError("A network is adjusted on an ellipsoid. Give a geographic or projected CRS, not a site grid.")
    return System(system.geographic) if system.kind is CrsKind.GEOCENTRIC else system
