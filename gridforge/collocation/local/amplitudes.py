"""How each octave's size varies from place to place."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from gridforge._support.arrays import Floats, Indices
from gridforge._support.distances import distances
from gridforge._support.parallel import parallel_map
from gridforge.collocation.local.sums import window_sums

WINDOW = 3.5
"""The radius of an octave's window, in its lengths. With 4.5 the errors in districts are 0.6% larger."""
_FADE = 0.02
"""The weight that draws an amplitude to its background, beside a knot's weight of 1 at its own place."""


@dataclass(frozen=True, eq=False)
class Knots:
    """The places at which one octave's amplitude is estimated, and the window about each."""

    positions: Floats
    length: float
    """The octave's."""

    def reaching(self, points: Floats) -> Indices:
        """Those whose windows may reach anywhere within the span of these (m, 3) points."""
        low, high = points.min(axis=0), points.max(axis=0)
        radius = 1.05 * float(np.linalg.norm(high - low)) / 2 + WINDOW * self.length
        return np.flatnonzero(distances((low + high)[None] / 2, self.positions)[0] < radius)

    def window_sums(self, points: Floats, weights: Floats, *, compiled: bool) -> Floats:
        """(2, ...) at (..., 3) points, from (knots, 2) weights."""
        return window_sums(points, self.positions, weights, WINDOW * self.length, compiled=compiled)


@dataclass(frozen=True, eq=False)
class Amplitudes:
    """a_o(p) = background_o exp(sum W x_k / (0.02 + sum W)), over the knots k of octave o, with its window W."""

    knots: tuple[Knots, ...]
    logarithms: tuple[Floats, ...]
    """For each octave, x_k."""
    background: Floats
    """(octaves,): the amplitudes far from all marks."""

    @cached_property
    def _weights(self) -> list[Floats]:
        return [np.column_stack([x, np.ones(len(x))]) for x in self.logarithms]

    def of_octave(self, octave: int, points: Floats, *, compiled: bool) -> Floats:
        total, weight = self.knots[octave].window_sums(points, self._weights[octave], compiled=compiled)
        return np.asarray(self.background[octave] * np.exp(total / (weight + _FADE)))

    def at(self, points: Floats, *, compiled: bool) -> Floats:
        """(m, octaves) at (m, 3) points."""

        def one(octave: int) -> Floats:
            return self.of_octave(octave, points, compiled=compiled)

        return np.column_stack(list(parallel_map(one, range(len(self.knots)), "Working out amplitudes")))

    def around(self, points: Floats) -> Self:
        """The same amplitudes within the span of these points, with only the knots that reach it."""
        kept = [knots.reaching(points) for knots in self.knots]
        knots = tuple(Knots(each.positions[near], each.length) for each, near in zip(self.knots, kept, strict=True))
        logarithms = tuple(x[near] for x, near in zip(self.logarithms, kept, strict=True))
        return replace(self, knots=knots, logarithms=logarithms)
