"""Corrector surfaces for h - H - N: polynomials, and the similarity models of Vella and Kotsakis."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from gridforge._support.arrays import Floats
from gridforge.geodesy.ellipsoid import Ellipsoid
from gridforge.geodesy.longitudes import wrapped
from gridforge.models.height.settings import Surface

_DEGREE = {
    Surface.NONE: -1,
    Surface.BIAS: 0,
    Surface.SLOPE: 1,
    Surface.PLANE: 1,
    Surface.POLY2: 2,
    Surface.POLY3: 3,
    Surface.POLY4: 4,
}
_SMALLEST_SINGULAR_VALUE = 1e-10
_FORMULAS = {
    Surface.NONE: "0",
    Surface.BIAS: "c00",
    Surface.SIMILARITY4: "x1 cos(lat) cos(lon) + x2 cos(lat) sin(lon) + x3 sin(lat) + x4",
    Surface.SIMILARITY5: "x1 cos(lat) cos(lon) + x2 cos(lat) sin(lon) + x3 sin(lat) + x4 + x5 sin(lat)^2",
    Surface.SIMILARITY8: "x1 cos(lat) cos(lon) + x2 cos(lat) sin(lon) + x3 sin(lat) + (x4 sin(lon) + x5 cos(lon)) "
    "sin(lat) cos(lat) / W + x6 (a W + h) + x7 (1 - f^2 sin(lat)^2) / W + x8 sin(lat)^2 / W",
}


@dataclass(frozen=True, eq=False)
class CorrectorSurface:
    """A surface's columns, recombined to be orthonormal at the marks.

    Over one country the similarity models' own columns are nearly dependent. The recombination, by SVD,
    keeps the solution stable and drops only directions that rounding has already lost.
    """

    surface: Surface
    ellipsoid: Ellipsoid
    centre: tuple[float, ...]
    """Longitude, latitude and mean source height of the marks."""
    mix: Floats
    """(columns, parameters)."""

    @classmethod
    def at(cls, surface: Surface, ellipsoid: Ellipsoid, geodetic: Floats) -> Self:
        """For marks at (n, 3) longitude, latitude and source height."""
        lon, lat, height = geodetic.T
        centre = float(lon[0] + wrapped(lon - lon[0]).mean()), float(lat.mean()), float(height.mean())
        raw = cls(surface, ellipsoid, centre, np.zeros((0, 0)))
        if surface is Surface.NONE:
            return raw
        columns = raw._columns(*geodetic[:: max(1, len(lon) // 20_000)].T)
        free = (
            _along_line(columns[:, 1:], ellipsoid, centre[1]) if surface is Surface.SLOPE else np.eye(columns.shape[1])
        )
        columns = columns @ free
        scale = np.maximum(np.sqrt(np.mean(columns**2, axis=0)), 1e-30)
        _, singular, right = np.linalg.svd(columns / scale / np.sqrt(len(columns)), full_matrices=False)
        kept = singular > _SMALLEST_SINGULAR_VALUE * singular[0]
        return replace(raw, mix=free @ (right[kept].T / singular[kept] / scale[:, None]))

    @property
    def size(self) -> int:
        """The number of parameters that the surface has by definition."""
        return 2 if self.surface is Surface.SLOPE else len(self.mix)

    @property
    def is_polynomial(self) -> bool:
        return self.surface in _DEGREE

    def design(self, lon: Floats, lat: Floats, height: Floats | float) -> Floats:
        return self._columns(lon, lat, height) @ self.mix

    def height_factor(self, parameters: Floats) -> float:
        """What the surface gains for each metre of source height."""
        return float(self.mix[5] @ parameters) if self.surface is Surface.SIMILARITY8 else 0.0

    @property
    def formula(self) -> str:
        lon, lat, _ = self.centre
        return _FORMULAS.get(self.surface, f"sum of cij (lon - {lon:.6f})^i (lat - {lat:.6f})^j, in degrees")

    @property
    def published(self) -> tuple[list[tuple[str, str]], Floats]:
        """The names and units in `formula`, and the matrix that gives them from the fitted parameters."""
        if self.is_polynomial:
            return [(f"c{i}{j}", f"metre/degree^{i + j}" if i + j else "metre") for i, j in self._powers], self.mix
        labels, matrix = [(f"x{k + 1}", "metre") for k in range(self.size)], self.mix.copy()
        if self.surface is Surface.SIMILARITY8:
            # The sixth column was fitted as h alone, since a W is an exact sum of the last two.
            shape = self.ellipsoid
            matrix[6:] -= np.outer([shape.a, shape.a * (shape.f**2 - shape.e2)], matrix[5])
            labels[5] = ("x6", "factor")
        return labels, matrix

    @property
    def _powers(self) -> list[tuple[int, int]]:
        return [(total - j, j) for total in range(_DEGREE[self.surface] + 1) for j in range(total + 1)]

    def _columns(self, lon: Floats, lat: Floats, height: Floats | float) -> Floats:
        shape = np.broadcast_shapes(lon.shape, lat.shape)
        columns: list[Floats | float]
        if self.is_polynomial:
            x, y = wrapped(lon - self.centre[0]), lat - self.centre[1]
            columns = [x**i * y**j for i, j in self._powers]
        else:
            lam, sin, cos = np.radians(lon), np.sin(np.radians(lat)), np.cos(np.radians(lat))
            columns = [cos * np.cos(lam), cos * np.sin(lam), sin, 1.0]
            if self.surface is Surface.SIMILARITY5:
                columns.append(sin**2)
            if self.surface is Surface.SIMILARITY8:
                w = np.sqrt(1 - self.ellipsoid.e2 * sin**2)
                tilt = sin * cos / w
                columns[3:] = [
                    tilt * np.sin(lam),
                    tilt * np.cos(lam),
                    height,
                    (1 - (self.ellipsoid.f * sin) ** 2) / w,
                    sin**2 / w,
                ]
        result = np.empty((*shape, len(columns)))
        for index, column in enumerate(columns):
            result[..., index] = column
        return result

    def to_dict(self) -> dict[str, Any]:
        # A slope is evaluated as any plane is, and so needs no new version of the format.
        surface = Surface.PLANE if self.surface is Surface.SLOPE else self.surface
        return {"surface": surface.value, "centre": list(self.centre), "mix": self.mix.tolist()}

    @classmethod
    def from_dict(cls, ellipsoid: Ellipsoid, data: dict[str, Any]) -> Self:
        mix = np.array(data["mix"], dtype=float) if data["mix"] else np.zeros((0, 0))
        return cls(Surface(data["surface"]), ellipsoid, tuple(data["centre"]), mix)


def _along_line(degrees: Floats, ellipsoid: Ellipsoid, lat: float) -> Floats:
    """From a plane's three columns to a constant and the metres along the line that best fits the marks."""
    metres = np.array(ellipsoid.metres_per_degree(np.array(lat)))
    east, north = np.linalg.svd(degrees * metres, full_matrices=False)[2][0] * metres
    return np.array([[1, 0], [0, east], [0, north]])
