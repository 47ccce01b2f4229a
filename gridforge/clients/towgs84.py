"""A Helmert as the seven small-angle, position-vector parameters of `+towgs84`, and how near they come to it."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from gridforge._support.arrays import Floats
from gridforge.geodesy.units import ARC_SECOND
from gridforge.proj.helmert import Helmert
from gridforge.proj.pipeline import decimal


@dataclass(frozen=True, eq=False)
class SmallAngle:
    """X' = shift + scale (X + rotation x X): EPSG method 9606, in IOGP Guidance Note 7-2."""

    shift: Floats
    """Metres."""
    rotation: Floats
    """Radians."""
    scale: float

    @classmethod
    def nearest(cls, helmert: Helmert, points: Floats) -> Self:
        """The least-squares match at geocentric points. A small-angle Helmert comes back as it is."""
        # The form is linear in shift, scale * rotation and scale. About the points' middle, shift drops out.
        middle = points.mean(axis=0)
        offsets = points - middle
        design = np.stack([*(np.cross(axis, offsets) for axis in np.eye(3)), offsets], axis=-1).reshape(-1, 4)
        solution = np.linalg.lstsq(design, (offsets @ (helmert.linear - np.eye(3)).T).ravel(), rcond=None)[0]
        scale = 1 + float(solution[3])
        rotation = solution[:3] / scale
        return cls(helmert.apply(middle) - scale * (middle + np.cross(rotation, middle)), rotation, scale)

    def apply(self, points: Floats) -> Floats:
        return np.asarray(self.shift + self.scale * (points + np.cross(self.rotation, points)))

    def undone_by_proj(self) -> Self:
        """The parameters whose inverse in PROJ, which is by the transposed matrix, is this transformation."""
        matrix = self.scale * (np.eye(3) + np.cross(self.rotation, np.eye(3)).T)
        return type(self)(np.asarray(-np.linalg.solve(matrix, self.shift), float), -self.rotation, 1 / self.scale)

    def __str__(self) -> str:
        rest = [decimal(value, 7) for value in (*self.rotation / ARC_SECOND, (self.scale - 1) * 1e6)]
        return ",".join([decimal(value, 5) for value in self.shift] + (rest if set(rest) != {"0"} else []))
