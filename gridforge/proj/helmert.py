"""The Helmert transformation, exactly as PROJ's `helmert` and `molobadekas` apply it."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from pyproj import CRS

from gridforge._support.arrays import Floats
from gridforge.geodesy.ellipsoid import Ellipsoid
from gridforge.geodesy.units import ARC_SECOND
from gridforge.proj.epsg import Entry, Parameter
from gridforge.proj.pipeline import decimal
from gridforge.proj.rotations import Convention, Matrix

NAMES = ("x", "y", "z", "rx", "ry", "rz", "s")
UNITS = ("metre",) * 3 + ("arc-second",) * 3 + ("ppm",)
_EPSG_NAMES = (*(f"{axis}-axis {what}" for what in ("translation", "rotation") for axis in "XYZ"), "Scale difference")
_EPSG_UNITS = (*UNITS[:6], "parts per million")


@dataclass(frozen=True)
class Helmert:
    """X' = T + P + (1 + s / 1e6) R (X - P), where the pivot P is zero unless this is the Molodensky-Badekas form.

    In the position-vector convention R = Rx(rx) Ry(ry) Rz(rz), or its first-order part if the matrix is
    small-angle. The coordinate-frame convention uses the transpose. See IOGP Guidance Note 7-2, "Helmert
    7-parameter transformations".

    >>> turn = Helmert((0, 0, 0, 0, 0, 90 * 3600, 0), Convention.POSITION_VECTOR)
    >>> turn.apply(np.array([[1.0, 0.0, 0.0]])).round(9).tolist()
    [[0.0, 1.0, 0.0]]
    """

    values: tuple[float, ...]
    """x, y, z in metres, rx, ry, rz in arc-seconds, s in ppm."""
    convention: Convention
    matrix: Matrix = Matrix.EXACT
    pivot: tuple[float, ...] | None = None

    @cached_property
    def linear(self) -> Floats:
        """(1 + s / 1e6) R."""
        x, y, z = np.array(self.values[3:6]) * ARC_SECOND
        rotation = np.array([[1, -z, y], [z, 1, -x], [-y, x, 1]])
        if self.matrix is Matrix.EXACT:
            (cx, cy, cz), (sx, sy, sz) = np.cos([x, y, z]), np.sin([x, y, z])
            rotation = np.array(
                [
                    [cy * cz, -cy * sz, sy],
                    [cx * sz + sx * sy * cz, cx * cz - sx * sy * sz, -sx * cy],
                    [sx * sz - cx * sy * cz, sx * cz + cx * sy * sz, cx * cy],
                ]
            )
        if self.convention is Convention.COORDINATE_FRAME:
            rotation = rotation.T
        return np.asarray((1 + self.values[6] / 1e6) * rotation)

    @cached_property
    def shift(self) -> Floats:
        """The translation of the same transformation with no pivot."""
        pivot = np.array(self.pivot or (0.0, 0.0, 0.0))
        return np.asarray(self.values[:3] + (pivot - self.linear @ pivot))

    def apply(self, points: Floats) -> Floats:
        return points @ self.linear.T + self.shift

    def undo(self, points: Floats) -> Floats:
        return (points - self.shift) @ np.linalg.inv(self.linear).T

    @property
    def step(self) -> str:
        """As a PROJ step. Ten decimals keep every parameter to well under a micrometre."""
        shown = [*zip(NAMES, self.values, strict=True), *zip(("px", "py", "pz"), self.pivot or (), strict=False)]
        rotates = any(self.values[3:6]) or self.pivot is not None
        even_if_zero = (*NAMES[:6], "px", "py", "pz") if rotates else NAMES[:3]
        wanted = [(name, value) for name, value in shown if value or name in even_if_zero]
        words = [f"+proj={'helmert' if self.pivot is None else 'molobadekas'}"]
        words += [f"+{name}={decimal(value)}" for name, value in wanted]
        if rotates:
            words.append(self.rotation_words)
        return " ".join(words)

    @property
    def rotation_words(self) -> str:
        """What tells PROJ the convention and the matrix."""
        convention = f"+convention={self.convention}"
        return f"{convention} +exact" if self.matrix is Matrix.EXACT else convention

    def to_dict(self) -> dict[str, Any]:
        return {
            **dict(zip(NAMES, self.values, strict=True)),
            "convention": self.convention.value,
            "matrix": self.matrix.value,
            "pivot": None if self.pivot is None else list(self.pivot),
        }

    @classmethod
    def from_dict(cls, data: dict[str, Any]) -> Self:
        pivot = None if data["pivot"] is None else tuple(map(float, data["pivot"]))
        return cls(
            tuple(float(data[name]) for name in NAMES), Convention(data["convention"]), Matrix(data["matrix"]), pivot
        )


@dataclass(frozen=True)
class TimeDependentHelmert:
    """A Helmert transformation whose parameters are those of `helmert` at `epoch`, and change at `rates` a year."""

    helmert: Helmert
    rates: tuple[float, ...]
    epoch: float

    def apply(self, points: Floats, epochs: Floats) -> Floats:
        """X' = H(X) + (t - t0) dH/dt (X), for the Helmert H at its epoch t0, in years.

        That is to first order in the rates, which move a point by metres where the Earth's radius is millions.
        """
        later, earlier = (
            replace(self.helmert, values=tuple(np.add(self.helmert.values, sign * np.array(self.rates)).tolist()))
            for sign in (1, -1)
        )
        velocity = points @ (later.linear - earlier.linear).T / 2 + self.rates[:3]
        return np.asarray(self.helmert.apply(points) + (epochs - self.epoch)[:, None] * velocity)

    @property
    def step(self) -> str:
        """As a PROJ step."""
        named = zip((*NAMES, *(f"d{name}" for name in NAMES)), (*self.helmert.values, *self.rates), strict=True)
        words = [f"+{name}={decimal(value, 12)}" for name, value in named if value]
        return " ".join(["+proj=helmert", *words, f"+t_epoch={decimal(self.epoch)}", self.helmert.rotation_words])

    def epsg_entry(self, source: CRS, target: CRS, *remarks: str) -> Entry:
        """As the EPSG Dataset would list it, between two geocentric CRSs."""
        rates = [
            Parameter(1040 + n, f"Rate of change of {_EPSG_NAMES[n]}", decimal(rate, 12), f"{_EPSG_UNITS[n]} per year")
            for n, rate in enumerate(self.rates)
        ]
        epoch = Parameter(1047, "Parameter reference epoch", decimal(self.epoch), "year")
        code, method = {
            Convention.POSITION_VECTOR: (1053, "Time-dependent Position Vector tfm (geocentric)"),
            Convention.COORDINATE_FRAME: (1056, "Time-dependent Coordinate Frame rotation (geocen)"),
        }[self.helmert.convention]
        return Entry(source, target, code, method, (*epsg_parameters(self.helmert.values), *rates, epoch), remarks)


def epsg_parameters(values: tuple[float, ...]) -> list[Parameter]:
    """The first few of the seven, as the EPSG Dataset names them."""
    return [Parameter(8605 + n, _EPSG_NAMES[n], decimal(value), _EPSG_UNITS[n]) for n, value in enumerate(values)]


@dataclass(frozen=True, eq=False)
class DatumChange:
    """A Helmert between two ellipsoids."""

    helmert: Helmert
    source: Ellipsoid
    target: Ellipsoid

    def apply(self, geodetic: Floats) -> Floats:
        """Between (n, 3) geodetic coordinates."""
        return self.target.geocentric(self.helmert.apply(self.source.geocentric(geodetic)), inverse=True)


def angles_of(rotation: Floats, convention: Convention) -> Floats:
    """The arc-seconds whose exact matrix is `rotation`.

    For R = Rx Ry Rz they are rx = atan2(-R23, R33), ry = asin(R13) and rz = atan2(-R12, R11).
    """
    own = rotation.T if convention is Convention.COORDINATE_FRAME else rotation
    angles = np.arctan2(-own[1, 2], own[2, 2]), np.arcsin(np.clip(own[0, 2], -1, 1)), np.arctan2(-own[0, 1], own[0, 0])
    return np.asarray(np.array(angles) / ARC_SECOND)
