"""The space in which a network is adjusted: about an ellipsoid, or over the plane of a local grid."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from gridforge._support.arrays import Floats
from gridforge.geodesy.crs import CrsKind, System, offering_local
from gridforge.geodesy.ellipsoid import Ellipsoid

_COMPASS = {"east": (1, 0), "west": (-1, 0), "north": (0, 1), "south": (0, -1)}


@dataclass(frozen=True)
class Space(ABC):
    """Geodetic coordinates are (n, 3): eastward, northward, and metres up. Plan coordinates are the CRS's own."""

    system: System
    is_flat: ClassVar[bool]

    @abstractmethod
    def to_xyz(self, geodetic: Floats) -> Floats:
        """Cartesian metres."""

    @abstractmethod
    def from_xyz(self, xyz: Floats) -> Floats: ...

    @abstractmethod
    def to_plan(self, geodetic: Floats) -> Floats:
        """(n, 2), in x/y order."""

    @abstractmethod
    def from_plan(self, plan: Floats) -> Floats:
        """(n, 2): the first two geodetic coordinates."""

    @abstractmethod
    def axes(self, geodetic: Floats) -> Floats:
        """(n, 3, 3), whose rows are the unit vectors east, north and up."""

    @abstractmethod
    def radii(self, geodetic: Floats) -> tuple[Floats, Floats]:
        """The radii of curvature in metres, in the prime vertical and in the meridian."""

    @abstractmethod
    def geodesics(self, start: Floats, end: Floats) -> tuple[Floats, Floats]:
        """Azimuths in radians and lengths in metres."""

    @abstractmethod
    def reached(self, start: Floats, azimuth: float, length: float) -> tuple[float, float]:
        """The end of a geodesic. The azimuth is in radians."""

    @abstractmethod
    def centre(self, geodetic: Floats) -> Floats:
        """The geodetic position at the middle of the marks, at height zero."""

    @cached_property
    def grid_axes(self) -> Floats:
        """(2, 2): the metres to grid east and grid north in one unit of x, and of y."""
        return np.multiply([_COMPASS[way] for way in self.system.directions], self.system.unit)

    def plan_steps(self, geodetic: Floats) -> Floats:
        """(n, 2, 2): how x and y, the rows, change for a metre east and for a metre north."""
        start, axes = self.to_xyz(geodetic), self.axes(geodetic)
        steps = [self.to_plan(self.from_xyz(start + axes[:, axis])) for axis in (0, 1)]
        return np.asarray(np.stack(steps, axis=2) - self.to_plan(self.from_xyz(start))[:, :, None])

    def grid(self, geodetic: Floats) -> tuple[Floats, Floats]:
        """(n, 2) metres to grid east and grid north, and their (n, 2, 2) change as in `plan_steps`."""
        return self.to_plan(geodetic) @ self.grid_axes, self.grid_axes.T @ self.plan_steps(geodetic)


class Curved(Space):
    """Geodetic coordinates are longitude and latitude in degrees, and Cartesian ones are geocentric."""

    is_flat = False

    @cached_property
    def ellipsoid(self) -> Ellipsoid:
        return Ellipsoid.of(self.system)

    def to_xyz(self, geodetic: Floats) -> Floats:
        return self.ellipsoid.geocentric(geodetic)

    def from_xyz(self, xyz: Floats) -> Floats:
        return self.ellipsoid.geocentric(xyz, inverse=True)

    def to_plan(self, geodetic: Floats) -> Floats:
        return self.system.from_geodetic(geodetic)[:, :2]

    def from_plan(self, plan: Floats) -> Floats:
        return self.system.to_geodetic(plan)[:, :2]

    def axes(self, geodetic: Floats) -> Floats:
        return self.ellipsoid.local_axes(self.ellipsoid.surface(geodetic[:, 0], geodetic[:, 1]))

    def radii(self, geodetic: Floats) -> tuple[Floats, Floats]:
        return self.ellipsoid.radii(geodetic[:, 1])

    def geodesics(self, start: Floats, end: Floats) -> tuple[Floats, Floats]:
        start = np.broadcast_to(start, end.shape)
        azimuth, _, length = self.system.geod.inv(*start[:, :2].T.tolist(), *end[:, :2].T.tolist())
        return np.radians(azimuth), np.asarray(length)

    def reached(self, start: Floats, azimuth: float, length: float) -> tuple[float, float]:
        lon, lat, _ = self.system.geod.fwd(start[0], start[1], np.degrees(azimuth), length)
        return lon, lat

    def centre(self, geodetic: Floats) -> Floats:
        x, y, z = self.axes(geodetic)[:, 2].mean(axis=0)
        return np.degrees([np.arctan2(y, x), np.arctan2(z, np.hypot(x, y)), 0.0])


class Flat(Space):
    """Plumb lines are parallel, and geodetic and Cartesian coordinates are the same: metres east, north and up."""

    is_flat = True

    def to_xyz(self, geodetic: Floats) -> Floats:
        return geodetic.copy()

    def from_xyz(self, xyz: Floats) -> Floats:
        return xyz.copy()

    def to_plan(self, geodetic: Floats) -> Floats:
        return np.asarray(geodetic[:, :2] @ np.linalg.inv(self.grid_axes))

    def from_plan(self, plan: Floats) -> Floats:
        return plan @ self.grid_axes

    def axes(self, geodetic: Floats) -> Floats:
        return np.tile(np.eye(3), (len(geodetic), 1, 1))

    def radii(self, geodetic: Floats) -> tuple[Floats, Floats]:
        return np.full(len(geodetic), np.inf), np.full(len(geodetic), np.inf)

    def geodesics(self, start: Floats, end: Floats) -> tuple[Floats, Floats]:
        east, north, _ = (end - start).T
        return np.arctan2(east, north), np.hypot(east, north)

    def reached(self, start: Floats, azimuth: float, length: float) -> tuple[float, float]:
        return start[0] + length * np.sin(azimuth), start[1] + length * np.cos(azimuth)

    def centre(self, geodetic: Floats) -> Floats:
        return np.append(geodetic[:, :2].mean(axis=0), 0.0)


def plan_system(crs: Any) -> System:
    """The system of a network's east and north: its CRS, or longitude and latitude for a geocentric one."""
    with offering_local("a network with no datum"):
        system = System.from_user_input(crs)
    return System(system.geographic) if system.kind is CrsKind.GEOCENTRIC else system


def space_of(crs: Any) -> Space:
    system = plan_system(crs)
    return Flat(system) if system.kind is CrsKind.LOCAL else Curved(system)
