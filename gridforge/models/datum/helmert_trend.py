"""A Helmert transformation as the trend of a fit.

The model is target = Helmert(source + distortion). So a mark's misfit is measured in the source frame,
from its source position to where the inverse Helmert puts its target position.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
import scipy

from gridforge._support.arrays import Floats, Indices, Mask
from gridforge.collocation import Linearised
from gridforge.geodesy.ellipsoid import Ellipsoid
from gridforge.geodesy.units import ARC_SECOND
from gridforge.models.datum.settings import Form
from gridforge.proj.helmert import NAMES, UNITS, Helmert, angles_of
from gridforge.proj.rotations import Convention, Matrix

TILT_SIGMA = 10.0
"""Arc-seconds: how far the axes of two datums are expected to be out of parallel."""
SEPARATION_SIGMA = 100.0
"""Metres: how far apart two ellipsoids are expected to lie, given that both approximate the geoid."""
_LARGEST_DATUM_SHIFT = 5000.0


@dataclass(frozen=True, eq=False)
class Family:
    """The Helmert transformations that `count` free parameters reach. With none, `base` is held fixed."""

    count: int
    base: Helmert
    axis: Floats | None = None
    """The unit vector about which the 4-parameter model turns."""

    @property
    def labels(self) -> list[tuple[str, str]]:
        labels = list(zip(NAMES, UNITS, strict=True))[: self.count]
        return [*labels[:3], ("rotation_about_normal", "arc-second")] if self.count == 4 else labels

    def helmert(self, parameters: Floats) -> Helmert:
        values = np.array(self.base.values, dtype=float)
        values[: self.count] = parameters
        if self.axis is not None:
            values[3:6] = parameters[3] * self.axis
            if self.base.matrix is Matrix.EXACT:
                turn = scipy.spatial.transform.Rotation.from_rotvec(values[3:6] * ARC_SECOND).as_matrix()
                values[3:6] = angles_of(turn, Convention.POSITION_VECTOR)
        return replace(self.base, values=tuple(values.tolist()))

    def sensitivity(self, parameters: Floats) -> Floats:
        """(4, 3 * count): [X, Y, Z, 1] times this is how each parameter moves a point, seen in the source frame."""
        back = np.linalg.inv(self.helmert(parameters).linear)
        result = np.zeros((4, 3, self.count))
        for index, step in enumerate(np.eye(self.count)):
            more, less = self.helmert(parameters + step), self.helmert(parameters - step)
            change = np.column_stack([more.linear - less.linear, more.shift - less.shift]) / 2
            result[..., index] = (back @ change).T
        return result.reshape(4, -1)


def helmert_design(sensitivity: Floats, points: Floats, axes: Floats | None) -> Floats:
    """(n, components, parameters), along `axes` (n, components, 3) or else along X, Y and Z."""
    moves = (points @ sensitivity[:3] + sensitivity[3]).reshape(len(points), 3, sensitivity.shape[1] // 3)
    return np.asarray(moves if axes is None else axes @ moves)


@dataclass(frozen=True, eq=False)
class HelmertTrend:
    family: Family
    form: Form
    ellipsoids: tuple[Ellipsoid, Ellipsoid]
    source: Floats
    """(n, 3) geocentric; on the ellipsoid in the horizontal form."""
    target: Floats
    start: Floats
    centre: Floats
    """On the source ellipsoid, amid the marks."""
    hold_tilt: bool = False
    hold_separation: bool = False

    @classmethod
    def between(
        cls, family: Family, form: Form, ellipsoids: tuple[Ellipsoid, Ellipsoid], source: Floats, target: Floats
    ) -> Self:
        centre = ellipsoids[0].surface(*ellipsoids[0].angles(source.mean(axis=0)))
        start = _start(family, form, source, target)
        return cls(family, form, ellipsoids, source=source, target=target, start=start, centre=centre)

    def take(self, which: Indices | Mask) -> Self:
        return replace(self, source=self.source[which], target=self.target[which])

    def linearise(self, parameters: Floats) -> Linearised:
        helmert, sensitivity = self.family.helmert(parameters), self.family.sensitivity(parameters)
        axes = None if self.form is Form.GEOCENTRIC else self._frames[0]
        design = helmert_design(sensitivity, self.source, axes)
        return Linearised(self.misfit(helmert), design, self._constraints(parameters, helmert, sensitivity))

    def misfit(self, helmert: Helmert) -> Floats:
        """(n, components): the metres that this transformation leaves at each mark."""
        back = helmert.undo(self.target)
        if self.form is Form.GEOCENTRIC:
            return back - self.source
        own, (_, angles, normals) = self.ellipsoids[0], self._frames
        # Every height above the target mark is the same mark, so follow its normal down to the source ellipsoid.
        landed = own.intersect_rays(back, normals @ np.linalg.inv(helmert.linear).T)
        return own.offset(angles, np.column_stack(own.angles(landed)))

    @cached_property
    def _frames(self) -> tuple[Floats, Floats, Floats]:
        """The source marks' east and north, their longitudes and latitudes, and the target marks' normals."""
        own, other = self.ellipsoids
        axes, normals = own.local_axes(self.source)[:, :2], other.local_axes(self.target)[:, 2]
        return axes.copy(), np.column_stack(own.angles(self.source)), normals.copy()

    def _constraints(self, parameters: Floats, helmert: Helmert, sensitivity: Floats) -> Floats:
        rows = []
        axes = self.ellipsoids[0].local_axes(self.centre[None])[0]
        for axis in axes[:2] if self.hold_tilt else ():
            row = np.zeros(len(parameters))
            row[3:6] = axis
            rows.append(np.append(row, row @ (self.start - parameters)) / TILT_SIGMA)
        if self.hold_separation:
            height = self.ellipsoids[1].geocentric(helmert.apply(self.centre[None]), inverse=True)[0, 2]
            row = helmert_design(sensitivity, self.centre[None], axes[None])[0, 2]
            rows.append(np.append(row, -height) / SEPARATION_SIGMA)
        return np.array(rows).reshape(len(rows), len(parameters) + 1)


def _start(family: Family, form: Form, source: Floats, target: Floats) -> Floats:
    """No rotation for an ordinary datum shift; otherwise the rotation between the two sets by SVD (Kabsch 1976)."""
    start = np.zeros(family.count)
    far = np.median(np.linalg.norm(target - source, axis=1)) > _LARGEST_DATUM_SHIFT
    if family.count >= 6 and far and family.base.matrix is Matrix.EXACT:
        # Points on the ellipsoid turn about its centre; points in space, about their own.
        a, b = (p - p.mean(axis=0) if form is Form.GEOCENTRIC else p for p in (source, target))
        left, _, right = np.linalg.svd(b.T @ a)
        start[3:6] = angles_of(left @ np.diag([1, 1, np.linalg.det(left @ right)]) @ right, family.base.convention)
    if family.count:
        start[:3] = np.median(target - family.helmert(start).apply(source), axis=0)
    return start
