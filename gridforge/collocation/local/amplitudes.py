"""How each octave's size varies from place to place."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
import scipy

from gridforge._support.arrays import Floats, Indices
from gridforge._support.parallel import parallel_map, slices
from gridforge.collocation.local.sums import kernel_sums

WINDOW = 3.5
"""The radius of an octave's window, in its lengths. With 4.5 the errors in districts are 0.6% larger."""
_FADE = 0.02
"""The weight that draws an amplitude to its background, beside a knot's weight of 1 at its own place."""
_POINTS_AT_ONCE = 4096
_WORTH_A_SEARCH = 2000


@dataclass(frozen=True, eq=False)
class Knots:
    """The places at which one octave's amplitude is estimated, and the window about each."""

    positions: Floats
    length: float
    """The octave's."""

    @cached_property
    def _tree(self) -> scipy.spatial.KDTree:
        return scipy.spatial.KDTree(self.positions, 64, balanced_tree=False)

    def reaching(self, points: Floats, margin: float = 0.0) -> Indices:
        """Those whose windows may reach these (m, 3) points, or a box larger by the share `margin`."""
        if len(self.positions) < _WORTH_A_SEARCH:
            return np.arange(len(self.positions))
        axes = np.ascontiguousarray(points.T)
        low, high = axes.min(axis=1), axes.max(axis=1)
        radius = (1 + margin) * float(np.linalg.norm(high - low)) / 2 + WINDOW * self.length
        return np.array(self._tree.query_ball_point((low + high) / 2, radius, return_sorted=True), dtype=np.intp)

    def window_sums(self, points: Floats, weights: Floats, *, compiled: bool) -> Floats:
        """(k, ...) at (..., 3) points, from (knots, k) weights."""
        parts = []
        for rows in slices(len(points), _POINTS_AT_ONCE) or [slice(0)]:
            near = self.reaching(points[rows].reshape(-1, 3)) if len(points) else np.arange(0)
            sources, radius = (self.positions[near], weights[near, None]), WINDOW * self.length
            parts.append(kernel_sums(points[rows], *sources, radius, gaussian=False, compiled=compiled)[0])
        return np.concatenate(parts, axis=1)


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
        """(m, octaves) at (m, 3) points. It is quickest if neighbouring points follow each other."""

        def one(octave: int) -> Floats:
            return self.of_octave(octave, points, compiled=compiled)

        return np.column_stack(list(parallel_map(one, range(len(self.knots)), "Working out amplitudes")))

    def around(self, points: Floats) -> Self:
        """The same amplitudes within the span of these points, with only the knots that reach it."""
        kept = [knots.reaching(points, margin=0.05) for knots in self.knots]
        knots = tuple(Knots(each.positions[near], each.length) for each, near in zip(self.knots, kept, strict=True))
        logarithms = tuple(x[near] for x, near in zip(self.logarithms, kept, strict=True))
        return replace(self, knots=knots, logarithms=logarithms)
