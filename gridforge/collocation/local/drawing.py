"""The local signal at the nodes of a lattice, an octave at a time.

An octave is smooth over its own length. So it is summed only at enough Chebyshev points for that, and interpolated.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, lru_cache
from itertools import groupby
from typing import Self

import numpy as np

from gridforge._support.arrays import Floats, Indices
from gridforge.collocation.covariance.functions import Term
from gridforge.collocation.local.amplitudes import Amplitudes
from gridforge.collocation.local.sums import gaussian_sums
from gridforge.collocation.signal import Surface

_STRIDES = (16, 8, 4, 2, 1)
_SAMPLES_A_SCALE = 2.0
"""A sigma is worked out at least so often over the distance in which it changes, and is interpolated between."""
_TOLERANCE = 1e-5
"""Metres: what interpolation may cost in one octave."""


@dataclass(frozen=True, eq=False)
class NodeBlock:
    """A rectangle of a lattice's nodes."""

    surface: Surface
    nodes: Floats
    """(rows, columns, 3)."""
    corner: tuple[int, int] = (0, 0)
    """The row and column number of its first node."""

    def part(self, rows: slice, columns: slice) -> Self:
        return type(self)(self.surface, self.nodes[rows, columns], (rows.start, columns.start))

    @cached_property
    def steps(self) -> tuple[float, float]:
        """The most metres from one row to the next, and from one column to the next."""
        nodes = self.nodes
        up = np.linalg.norm(nodes[min(1, len(nodes) - 1), 0] - nodes[0, 0])
        return float(up), float(np.linalg.norm(nodes[:, min(1, nodes.shape[1] - 1)] - nodes[:, 0], axis=1).max())

    def points_for(self, length: float, size: float) -> tuple[int, int]:
        """How many rows and columns of Chebyshev points follow Gaussians of this length and height; at most the nodes'.

        With k points to a length, the error is about size exp(-k^2).
        """
        density = np.log(max(size / _TOLERANCE, 100)) ** 0.5
        rows, columns = (
            min(4 * int(density * (step * count / length + 2) / 4 + 1), count)
            for step, count in zip(self.steps, self.nodes.shape, strict=False)
        )
        return rows, columns

    def sampled(self, counts: tuple[int, int]) -> Floats:
        """(rows, columns, 3) Chebyshev points; along an axis that has no more nodes than that, the nodes."""
        (rows, columns), shape = counts, self.nodes.shape
        if rows >= shape[0] and columns >= shape[1]:
            return self.nodes
        return self.surface(self.corner[0] + _axis(rows, shape[0])[0], self.corner[1] + _axis(columns, shape[1])[0])

    def interpolated(self, values: Floats) -> Floats:
        """From (..., rows, columns) values at `sampled` points to the nodes."""
        if values.shape[-2] < self.nodes.shape[0]:
            values = _axis(values.shape[-2], self.nodes.shape[0])[1] @ values
        if values.shape[-1] < self.nodes.shape[1]:
            values = values @ _axis(values.shape[-1], self.nodes.shape[1])[1].T
        return values

    def roughness(self, values: Floats) -> float:
        """The highest Chebyshev coefficients of `sampled` values, which bound the error of interpolation."""
        largest = 0.0
        for count, nodes, along in zip(values.shape, self.nodes.shape, (values, values.T), strict=False):
            if count < nodes:
                largest = max(largest, float(np.abs(_axis(count, nodes)[2] @ along).max()))
        return largest


@lru_cache(maxsize=1024)
def _axis(count: int, nodes: int) -> tuple[Floats, Floats, Floats]:
    """The points' places among the nodes, the matrix from them to the nodes, and that to the two last coefficients."""
    if count >= nodes:
        return np.arange(nodes, dtype=float), np.zeros(0), np.zeros(0)
    places, to_coefficients = _chebyshev_points(count)
    return places * (nodes - 1), _polynomials(nodes)[:, :count] @ to_coefficients, to_coefficients[-2:]


@lru_cache(maxsize=128)
def _chebyshev_points(count: int) -> tuple[Floats, Floats]:
    """Their places from 0 to 1, and the matrix from values there to Chebyshev coefficients."""
    angles, orders = np.pi * (np.arange(count, 0, -1) - 0.5) / count, np.arange(count)
    return (np.cos(angles) + 1) / 2, np.cos(np.outer(orders, angles)) * np.where(orders, 2, 1)[:, None] / count


@lru_cache(maxsize=32)
def _polynomials(nodes: int) -> Floats:
    """(nodes, orders): Chebyshev's polynomials at evenly spaced nodes."""
    return np.asarray(np.polynomial.chebyshev.chebvander(np.linspace(-1, 1, nodes), nodes - 1))


def signal_on(
    block: NodeBlock, marks: Floats, weights: Floats, octaves: list[Term], amplitude: Floats, *, compiled: bool
) -> Floats:
    """(components, rows, columns), from (n, octaves, components) weights and (octaves, rows, columns) amplitudes."""
    signal = np.zeros((weights.shape[2], *block.nodes.shape[:2]))
    sizes = amplitude.max(axis=(1, 2)) * [3 * term.variance**0.5 for term in octaves]
    needed = [block.points_for(term.scale_length, size) for term, size in zip(octaves, sizes.tolist(), strict=True)]
    for counts, same in groupby(range(len(octaves)), needed.__getitem__):
        first, *others = same
        some, points, length = slice(first, first + 1 + len(others)), block.sampled(counts), octaves[first].scale_length
        sums = gaussian_sums(points, marks, weights[:, some], length, compiled=compiled)
        signal += np.einsum("oij,ocij->cij", amplitude[some], block.interpolated(sums))
    return signal


def amplitude_on(block: NodeBlock, amplitudes: Amplitudes, octave: int, sigma: float, *, compiled: bool) -> Floats:
    """(rows, columns). It is less smooth than a Gaussian, so its points are doubled until they follow it."""
    rows, columns = block.points_for(amplitudes.knots[octave].length, sigma)
    while True:
        points = block.sampled((rows, columns))
        values = amplitudes.of_octave(octave, points, compiled=compiled)
        if sigma * block.roughness(values) <= 2 * _TOLERANCE:
            return block.interpolated(values)
        rows, columns = 2 * rows, 2 * columns


def sigma_on(
    block: NodeBlock, scale_at: Callable[[Floats], Floats], exact: Callable[[Indices, Indices], Floats]
) -> Floats:
    """(rows, columns, components), worked out at fewer nodes where the marks are far apart.

    `scale_at` gives the metres over which a sigma changes, at (m, 3) points. `exact` gives (m, components) sigmas, for
    the row and column numbers of some nodes.
    """
    axes = [
        [np.append(np.arange(0, count - 1, stride), count - 1) for stride in _STRIDES]
        for count in block.nodes.shape[:2]
    ]
    levels, known, scale = list(zip(*axes, strict=True)), np.zeros(block.nodes.shape[:2], dtype=bool), np.zeros((1, 1))
    coarser = [(np.zeros(1, dtype=np.intp),) * 2, *levels[:-1]]
    blends = [
        (_linear(rows, up), _linear(columns, across).T)
        for (rows, columns), (up, across) in zip(levels, coarser, strict=True)
    ]
    for stride, level, (up, across) in zip(_STRIDES, levels, blends, strict=True):
        scale, nodes = up @ scale @ across, np.ix_(*level)
        wanted = (scale < _SAMPLES_A_SCALE * 2 * stride * max(block.steps)) & ~known[nodes]
        known[nodes] |= wanted
        if stride > 1:
            scale[wanted] = scale_at(block.nodes[nodes][wanted])
    found = exact(*np.nonzero(known))
    at_nodes, sigma = np.zeros((found.shape[1], *known.shape)), np.zeros((found.shape[1], 1, 1))
    at_nodes[:, known] = found.T
    for (rows, columns), (up, across) in zip(levels, blends, strict=True):
        sigma = np.where(known[np.ix_(rows, columns)], at_nodes[:, rows[:, None], columns], up @ sigma @ across)
    return np.moveaxis(sigma, 0, -1)


def _linear(wanted: Indices, known: Indices) -> Floats:
    """The matrix that interpolates linearly between places along an axis."""
    place = np.interp(wanted, known, np.arange(len(known)))
    return np.asarray(np.maximum(1 - np.abs(place[:, None] - np.arange(len(known))), 0))
