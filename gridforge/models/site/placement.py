"""The linear map that places one figure on another, in the plane or in space, as the trend of a fit."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import scipy

from gridforge._support.arrays import Floats, Indices, Mask
from gridforge.collocation import Linearised
from gridforge.models.site.settings import Position

_TURNS = {2: np.array([[[0.0, -1.0], [1.0, 0.0]]]), 3: np.cross(np.eye(3)[:, None], np.eye(3)).transpose(0, 2, 1)}
"""For each number of dimensions, the generators of rotations."""


@dataclass(frozen=True, eq=False)
class Placement:
    """target = shift + matrix @ (source - centre). The parameters are the shift, and then changes to `base`."""

    form: Position
    source: Floats
    target: Floats
    centre: Floats
    base: Floats
    start: Floats

    @classmethod
    def between(cls, form: Position, source: Floats, target: Floats, used: Mask, held: Floats) -> Self:
        """From the closed-form fit to the `used` marks. `held` is the matrix as far as the form does not fit it."""
        centre, shift = source[used].mean(axis=0), target[used].mean(axis=0)
        scale, rotation = nearest_similarity(source[used] - centre, target[used] - shift)
        if form in (Position.RIGID, Position.RIGID3D):
            scale = float(np.linalg.norm(held[0]))
        made = cls(form, source, target, centre, held if form is Position.SHIFT else scale * rotation, shift)
        return replace(made, start=np.append(shift, np.zeros(len(made._generators))))

    @property
    def _generators(self) -> Floats:
        size = len(self.base)
        if self.form is Position.AFFINE:
            return np.eye(4).reshape(4, 2, 2)
        if self.form is Position.SHIFT:
            return _TURNS[size][:0]
        if self.form in (Position.RIGID, Position.RIGID3D):
            return _TURNS[size]
        return np.concatenate([_TURNS[size], np.eye(size)[None]])

    def matrix(self, parameters: Floats) -> Floats:
        change = np.tensordot(parameters[len(self.base) :], self._generators, 1)
        return np.asarray(
            (np.eye(2) + change if self.form is Position.AFFINE else scipy.linalg.expm(change)) @ self.base
        )

    def basis(self, parameters: Floats) -> Floats:
        """(k, d, d): how each parameter after the shift changes the matrix."""
        return np.asarray(self._generators @ (self.base if self.form is Position.AFFINE else self.matrix(parameters)))

    def linearise(self, parameters: Floats) -> Linearised:
        offsets = self.source - self.centre
        misfit = self.target - parameters[: len(self.base)] - offsets @ self.matrix(parameters).T
        return Linearised(misfit, placement_design(self.basis(parameters), offsets), np.zeros((0, len(parameters) + 1)))

    def take(self, which: Indices | Mask) -> Self:
        return replace(self, source=self.source[which], target=self.target[which])


def placement_design(basis: Floats, offsets: Floats) -> Floats:
    """(n, d, parameters), at points that lie so far from the centre."""
    size = offsets.shape[1]
    shifts = np.broadcast_to(np.eye(size), (len(offsets), size, size))
    return np.concatenate([shifts, np.einsum("kij,nj->nik", basis, offsets)], axis=2)


def nearest_similarity(source: Floats, target: Floats) -> tuple[float, Floats]:
    """The scale and the rotation, never a reflection, that best take one centred figure to the other.

    With the SVD target' source = U D V' and S = diag(1, ..., det(U V')), the rotation is U S V' and the scale is
    trace(D S) / sum(source^2) (Umeyama 1991).
    """
    left, singular, right = np.linalg.svd(target.T @ source)
    signs = np.ones(len(singular))
    signs[-1] = np.sign(np.linalg.det(left @ right))
    return float(singular @ signs / max(np.sum(source**2), 1e-300)), (left * signs) @ right


def turned_to(bearing: float) -> Floats:
    """The rotation that takes north to a bearing, in degrees clockwise."""
    cos, sin = np.cos(np.radians(bearing)), np.sin(np.radians(bearing))
    return np.array([[cos, sin], [-sin, cos]])


def bearing_of(vector: Floats) -> float:
    """Degrees clockwise from north, of an east and a north."""
    return float(np.degrees(np.arctan2(vector[0], vector[1])))
