"""The local geometry of an ellipsoid's surface, for design matrices and distances. Angles are degrees."""

from dataclasses import dataclass
from functools import lru_cache
from typing import Self

import numpy as np
from pyproj import Transformer

from gridforge._support.arrays import Floats
from gridforge.geodesy.crs import System, apply_transformer
from gridforge.geodesy.longitudes import wrapped

GRS80_AXES = 6378137.0, 6356752.314140356
"""Semi-major and semi-minor, in metres. WGS 84's differ by 0.1 mm."""


@dataclass(frozen=True)
class Ellipsoid:
    """Its formulas are those of Heiskanen and Moritz, Physical Geodesy, 1967, section 5-3."""

    a: float
    """The semi-major axis, in metres."""
    f: float
    """The flattening, (a - b) / a."""

    @classmethod
    def of(cls, system: System) -> Self:
        return cls(system.geod.a, system.geod.f)

    @property
    def e2(self) -> float:
        """The square of the first eccentricity."""
        return self.f * (2 - self.f)

    def geocentric(self, geodetic: Floats, *, inverse: bool = False) -> Floats:
        """(n, 3) longitude, latitude and height to X, Y, Z, or back."""
        return apply_transformer(_cartesian(self), geodetic, inverse=inverse)

    def surface(self, lon: Floats, lat: Floats) -> Floats:
        """X, Y, Z in metres at height zero: N (cos lat cos lon, cos lat sin lon, (1 - e^2) sin lat).

        A row of longitudes and a column of latitudes give a whole lattice at once.
        """
        lam, phi = np.radians(lon), np.radians(lat)
        normal = self.a / np.sqrt(1 - self.e2 * np.sin(phi) ** 2)
        ring = normal * np.cos(phi)
        x = ring * np.cos(lam)
        points = np.empty((*x.shape, 3))
        points[..., 0], points[..., 1], points[..., 2] = x, ring * np.sin(lam), normal * (1 - self.e2) * np.sin(phi)
        return points

    def angles(self, points: Floats) -> tuple[Floats, Floats]:
        """Longitude and latitude of X, Y, Z on the surface: tan lat = Z / ((1 - e^2) sqrt(X^2 + Y^2))."""
        x, y, z = points[..., 0], points[..., 1], points[..., 2]
        return np.degrees(np.arctan2(y, x)), np.degrees(np.arctan2(z, (1 - self.e2) * np.hypot(x, y)))

    def radii(self, lat: Floats) -> tuple[Floats, Floats]:
        """The radii of curvature in metres: N = a / W in the prime vertical, and M = a (1 - e^2) / W^3 in the meridian.

        W^2 = 1 - e^2 sin^2 lat.
        """
        w2 = 1 - self.e2 * np.sin(np.radians(lat)) ** 2
        normal = self.a / np.sqrt(w2)
        return normal, normal * (1 - self.e2) / w2

    def metres_per_degree(self, lat: Floats) -> tuple[Floats, Floats]:
        """Eastward and northward: N cos lat and M, times pi / 180."""
        normal, meridian = np.radians(self.radii(lat))
        return normal * np.cos(np.radians(lat)), meridian

    def offset(self, start: Floats, end: Floats) -> Floats:
        """East and north metres of a small step between rows of longitude and latitude."""
        east, north = self.metres_per_degree(start[:, 1])
        return np.column_stack([wrapped(end[:, 0] - start[:, 0]) * east, (end[:, 1] - start[:, 1]) * north])

    def local_axes(self, points: Floats) -> Floats:
        """(n, 3, 3): the east, north and up unit vectors, as rows, at points on the surface."""
        up = points / [1, 1, 1 - self.e2]
        up /= np.sqrt(np.einsum("ij,ij->i", up, up))[:, None]
        ring = np.maximum(np.hypot(up[:, 0], up[:, 1]), 1e-30)
        cos, sin = up[:, 0] / ring, up[:, 1] / ring
        rows = [-sin, cos, np.zeros(len(up)), -up[:, 2] * cos, -up[:, 2] * sin, ring, *up.T]
        return np.stack(rows, axis=1).reshape(-1, 3, 3)

    def intersect_rays(self, origins: Floats, directions: Floats) -> Floats:
        """X, Y, Z where lines that run outward through `origins` leave the surface, or pass nearest to it.

        Scaled so that the ellipsoid is the unit sphere, that is at the greater root t of |p + t d|^2 = 1.
        """
        scale = np.array([1, 1, 1 / (1 - self.f)]) / self.a
        p, d = origins * scale, directions * scale
        dd, pd, pp = np.sum(d * d, axis=1), np.sum(p * d, axis=1), np.sum(p * p, axis=1)
        t = (np.sqrt(np.maximum(pd**2 - dd * (pp - 1), 0)) - pd) / dd
        return np.asarray(origins + t[:, None] * directions)


@lru_cache(maxsize=16)
def _cartesian(ellipsoid: Ellipsoid) -> Transformer:
    return Transformer.from_pipeline(f"+proj=cart +a={ellipsoid.a!r} +es={ellipsoid.e2!r}")
