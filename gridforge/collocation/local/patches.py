"""The stochastic model of each patch, and predictions under it."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Self

import numpy as np

from gridforge._support.arrays import Floats, Indices, Mask
from gridforge.collocation.local.kriging import Kriging, square_distances
from gridforge.collocation.local.robust import damped, majority_shift
from gridforge.collocation.local.variogram import semivariance

BATCH = 128
"""Patches solved together: their matrices fit the processor's cache."""


@dataclass(frozen=True, eq=False)
class Rows:
    """Arrays that each have one row for every patch."""

    def __len__(self) -> int:
        return len(getattr(self, fields(self)[0].name))

    def take(self, which: Indices | Mask | slice) -> Self:
        return replace(self, **{field.name: getattr(self, field.name)[which] for field in fields(self)})

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        return cls(*(np.concatenate([getattr(part, field.name) for part in parts]) for field in fields(cls)))

    def updated(self, which: Indices, others: Self) -> Self:
        """With `others` in place of those rows."""
        rows = np.arange(len(self))
        rows[which] = len(self) + np.arange(len(others))
        return self.joined([self, others]).take(rows)


@dataclass(frozen=True, eq=False)
class Patches(Rows):
    members: Indices
    """(patches, marks), those nearest to the patch's centre first."""
    spacing: Floats
    """Metres: the unit of distance."""
    plane: Floats
    """(patches, 4, components): the level at the first member, and the slopes, of most of the marks' values."""
    shares: Floats
    """(patches, SHAPES): of each shape in the signal's variogram."""
    scale: Floats
    """Square metres: the signal's semivariance at one spacing."""
    nugget: Floats
    """The noise variance that every mark has, over `scale`."""
    noise: Floats
    """(patches, marks): each mark's whole noise variance, over `scale`."""
    majority: Floats
    """The share of the majority shift that is applied."""
    shift_limit: Floats
    """Square metres: a shift whose square is this is halved."""


@dataclass(frozen=True, eq=False)
class Frames:
    """The members of a batch of patches, each patch in its own origin and unit."""

    origin: Floats
    spacing: Floats
    design: Floats
    """(patches, marks, 4): ones, and the offsets from `origin`."""

    @classmethod
    def of(cls, places: Floats, spacing: Floats) -> Self:
        offsets = (places - places[:, :1]) / spacing[:, None, None]
        return cls(places[:, :1], spacing, np.concatenate([np.ones((*offsets.shape[:2], 1)), offsets], axis=2))

    @property
    def offsets(self) -> Floats:
        return self.design[..., 1:]

    def semivariances(self, shares: Floats, *, compiled: bool) -> Floats:
        """(patches, marks, marks), under (patches, SHAPES) shares."""
        if compiled:
            from gridforge.collocation.local import loops

            return loops.semivariances(self.design, shares)
        return semivariance(self._square_distances, shares)

    @cached_property
    def _square_distances(self) -> Floats:
        return square_distances(self.offsets, self.offsets)


class Solution:
    """A batch of patches, solved. `positions` and `values` are those of all the marks."""

    def __init__(self, patches: Patches, positions: Floats, values: Floats, *, compiled: bool) -> None:
        self.patches, self._compiled = patches, compiled
        self.frames = Frames.of(positions.take(patches.members, axis=0), patches.spacing)
        own, shape = values.take(patches.members, axis=0), self.frames.semivariances(patches.shares, compiled=compiled)
        self.kriging = Kriging(shape, patches.noise, compiled=compiled)
        self.values = own - patches.plane[:, :1]
        self.departures = self.kriging.weighted(own - self.frames.design @ patches.plane)

    def leave_one_out(self) -> tuple[Floats, Floats]:
        """At each member: its prediction residual, and the variance of a new mark."""
        residual, variance = self.kriging.leave_one_out(self.values)
        return residual - self._shift(self.kriging.leave_one_out_weights()), self._of_new_mark(variance)

    def fitted(self) -> tuple[Floats, Floats]:
        """At each member: the noise that the signal leaves, and the error variance of the signal."""
        kriging = self.kriging
        weights = np.eye(self.values.shape[1]) - kriging.noise[..., None] * kriging.projector
        noise = self.values - weights @ kriging.weighted(self.values) - self._shift(weights)
        variance = kriging.noise * np.einsum("pii->pi", weights)
        return noise, np.maximum(variance, 0) * self.patches.scale[:, None]

    def predict(self, points: Floats) -> tuple[Floats, Floats]:
        """At (patches, points, 3) positions: the signal, and the variance of a new mark about it."""
        patches, frames = self.patches, self.frames
        offsets = (points - frames.origin) / frames.spacing[:, None, None]
        shape = semivariance(square_distances(offsets, frames.offsets), patches.shares)
        weights, variance = self.kriging.weights(shape)
        signal = patches.plane[:, :1] + weights @ self.kriging.weighted(self.values)
        if patches.majority.any():
            signal += self._shift(weights)
        return signal, self._of_new_mark(variance)

    def _shift(self, weights: Floats) -> Floats:
        shift = majority_shift(weights, self.departures, compiled=self._compiled)
        return self.patches.majority[:, None, None] * damped(shift, self.patches.shift_limit[:, None])

    def _of_new_mark(self, variance: Floats) -> Floats:
        return (variance + self.patches.nugget[:, None]) * self.patches.scale[:, None]
