"""Slope and strain on the ellipsoid, by finite differences.

Longitudes and latitudes are degrees, on an even lattice whose rows and columns are the first two axes. Further axes
hold further lattices.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from gridforge._support.arrays import Floats
from gridforge.geodesy.ellipsoid import Ellipsoid

_HIGHEST_LATITUDE = 89.9
"""At a pole itself, a degree of longitude has no length."""


def gradient(ellipsoid: Ellipsoid, lon: Floats, lat: Floats, values: Floats) -> tuple[Floats, Floats]:
    """The change for each metre east and north: d/dx = d/dlon / (N cos lat), and d/dy = d/dlat / M."""
    across, along = ellipsoid.metres_per_degree(np.clip(lat, -_HIGHEST_LATITUDE, _HIGHEST_LATITUDE))
    eastward = np.gradient(values, axis=1) / (np.gradient(lon, axis=1) * across)
    northward = np.gradient(values, axis=0) / (np.gradient(lat, axis=0) * along)
    return eastward, northward


@dataclass(frozen=True, eq=False)
class Strain:
    """The horizontal strain tensor, with x east and y north, and the rotation. From velocities, these are rates."""

    xx: Floats
    yy: Floats
    xy: Floats
    rotation: Floats
    """Radians, clockwise as seen from above."""

    @classmethod
    def of(cls, ellipsoid: Ellipsoid, lon: Floats, lat: Floats, shift: Floats) -> Self:
        """From shifts e, n and perhaps u: metres east, north and up, along the last axis.

        Terms in the radii of curvature N and M allow for those axes' turning, so a rigid motion has no strain::

            xx = de/dx + (u - n tan lat) / N        xy       = (de/dy + dn/dx + e tan lat / N) / 2
            yy = dn/dy + u / M                      rotation = (de/dy - dn/dx - e tan lat / N) / 2
        """
        east, north = shift[..., 0], shift[..., 1]
        up = shift[..., 2] if shift.shape[-1] == 3 else 0.0
        east_x, east_y = gradient(ellipsoid, lon, lat, east)
        north_x, north_y = gradient(ellipsoid, lon, lat, north)
        normal, meridian = ellipsoid.radii(lat)
        convergence = np.tan(np.radians(np.clip(lat, -_HIGHEST_LATITUDE, _HIGHEST_LATITUDE))) / normal
        north_x = north_x + convergence * east
        xx, yy = east_x - convergence * north + up / normal, north_y + up / meridian
        return cls(xx, yy, (east_y + north_x) / 2, (east_y - north_x) / 2)

    @property
    def scale(self) -> Floats:
        """(xx + yy) / 2: the change of length, as the mean of all directions. It is half the dilatation."""
        return (self.xx + self.yy) / 2

    @property
    def shear(self) -> Floats:
        """sqrt((xx - yy)^2 / 4 + xy^2): the most by which the scale in one direction differs from the mean."""
        return np.hypot((self.xx - self.yy) / 2, self.xy)

    @property
    def second_invariant(self) -> Floats:
        """sqrt(xx^2 + yy^2 + 2 xy^2)."""
        return np.sqrt(self.xx**2 + self.yy**2 + 2 * self.xy**2)
