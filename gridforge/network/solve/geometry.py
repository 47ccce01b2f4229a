"""Where the marks are at one step of the adjustment, in the forms that the equations need."""

from dataclasses import dataclass, replace

import numpy as np

from gridforge._support.arrays import Floats, Indices
from gridforge.network.solve.ellipsoid_or_plane import Space


def rotated(matrices: Floats, vectors: Floats) -> Floats:
    return np.asarray(np.einsum("nij,nj->ni", matrices, vectors))


def rotated_back(matrices: Floats, vectors: Floats) -> Floats:
    return np.asarray(np.einsum("nji,nj->ni", matrices, vectors))


@dataclass(frozen=True, eq=False)
class NetworkGeometry:
    space: Space
    geodetic: Floats
    """(n, 3), as `Space` describes them."""
    xyz: Floats
    """(n, 3): Cartesian metres."""
    axes: Floats
    """East, north and up about the ellipsoid's normal."""
    plumb_axes: Floats
    """The same about the plumb line."""
    geoid: Floats
    """(n, 3): separation in metres, then deflection north and east in arc-seconds."""
    turn: Floats
    """(n, 3, 3): radians that a mark's axes turn about themselves for each metre that it moves."""

    @classmethod
    def of(cls, space: Space, geodetic: Floats, geoid: Floats) -> NetworkGeometry:
        _, lat, height = geodetic.T
        prime, meridian = space.radii(geodetic)
        turn = np.zeros((len(lat), 3, 3))
        turn[:, 0, 1] = -1 / (meridian + height)
        turn[:, 1, 0] = 1 / (prime + height)
        turn[:, 2, 0] = np.clip(np.tan(np.radians(lat)), -1e5, 1e5) / (prime + height)
        plumb_axes = space.axes(np.column_stack(astronomic(geodetic, geoid)))
        return cls(
            space=space,
            geodetic=geodetic,
            xyz=space.to_xyz(geodetic),
            axes=space.axes(geodetic),
            plumb_axes=plumb_axes,
            geoid=geoid,
            turn=turn,
        )

    def grid(self, marks: Indices) -> tuple[Floats, Floats]:
        """As `Space.grid`. Where the marks are on a plane, that is the grid."""
        if self.turn.any():
            return self.space.grid(self.geodetic[marks])
        return rotated(self.axes[marks], self.xyz[marks])[:, :2], np.tile(np.eye(2), (len(marks), 1, 1))

    def flattened(self) -> NetworkGeometry:
        """The same marks on a flat Earth, where a datum defect is exact and not blurred by curvature."""
        centre = self.space.centre(self.geodetic)
        azimuth, length = self.space.geodesics(centre, self.geodetic)
        axes = np.broadcast_to(self.space.axes(centre[None]), self.axes.shape)
        local = np.column_stack([length * np.sin(azimuth), length * np.cos(azimuth), self.geodetic[:, 2]])
        return replace(self, xyz=rotated_back(axes, local), axes=axes, plumb_axes=axes, turn=np.zeros_like(self.turn))


def astronomic(geodetic: Floats, geoid: Floats) -> tuple[Floats, Floats]:
    """Longitude and latitude of the plumb line, in degrees: lon + eta / cos(lat), and lat + xi."""
    cosine = np.maximum(np.cos(np.radians(geodetic[:, 1])), 1e-5)
    return geodetic[:, 0] + geoid[:, 2] / 3600 / cosine, geodetic[:, 1] + geoid[:, 1] / 3600
