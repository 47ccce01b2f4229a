"""A field at the nodes of a lattice, far faster than by the direct sum.

Over a block of nodes the far marks add up to something smooth, so they are summed only at a few Chebyshev
points and interpolated. The near marks pass on to the block's quarters. Every interpolation is checked by
the size of its highest coefficients, and where that fails the marks pass on too.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import lru_cache
from typing import TYPE_CHECKING

import numpy as np
from numpy.polynomial import chebyshev

from gridforge._support.arrays import Floats
from gridforge._support.distances import distances
from gridforge.collocation.covariance.functions import Covariance
from gridforge.collocation.signal import Surface
from gridforge.collocation.solvers.patch import LOCAL_FACTORS, PLAIN, direct_sums
from gridforge.collocation.stationary.uncertainty import halves

if TYPE_CHECKING:
    from gridforge.collocation.stationary.field import Field

_ORDER = 12
_POINTS = chebyshev.chebpts1(_ORDER)
_TO_COEFFICIENTS = np.linalg.inv(chebyshev.chebvander(_POINTS, _ORDER - 1))
# Enough of the Chebyshev points to tell a mark's distance from the block.
_OUTLINE = np.array([_ORDER * row + column for row in (0, 4, 7, 11) for column in (0, 4, 7, 11)])
_CLEARANCES = np.array([0.33, 0.6, 1.2])
"""In block sides: the distances past which marks are tried as far."""
_TOLERANCE = 5e-5
"""Metres, on the highest coefficients; the error left is several times smaller."""
_DIRECT_PAIRS = 150_000


def field_on_lattice(field: Field, surface: Surface, nodes: Floats) -> Floats:
    """What `Field.evaluate` gives, at the (rows, columns, 3) nodes that `surface` gives for whole numbers."""
    if not field.sites.has_signal:
        no_signal = np.append(np.zeros(field.components), PLAIN)
        return field.with_islands(nodes, np.tile(no_signal, (*nodes.shape[:2], 1)))

    def one_patch(cell: int, rows: slice, columns: slice) -> Floats:
        patch = field.patches[cell]
        sums = np.zeros((patch.weights.shape[1], *nodes.shape[:2]))
        tolerance = _tolerances(field, field.sites.amplitude[patch.members].max(axis=0))
        summation = _Summation(field.sites.covariances, surface, nodes, sums, tolerance)
        summation.add(field.sites.positions[patch.members], patch.weights, rows, columns)
        return patch.finish(sums[:, rows, columns])

    return field.with_islands(nodes, field.partition.blended_on(nodes, one_patch, field.components + LOCAL_FACTORS))


def _tolerances(field: Field, amplitudes: Floats) -> Floats:
    """For each column of sums. Sums and amplitudes multiply each other, errors included."""
    rough_size = 3 * max(covariance.rough_variance for covariance in field.sites.covariances) ** 0.5
    signal = np.repeat(_TOLERANCE / np.maximum([1, *amplitudes], 0.1), field.components)
    amplitude = [_TOLERANCE / max(rough_size, 0.01), _TOLERANCE / 2]
    return np.array([*signal, *amplitude, 2e-3, 0.01 * field.new_mark_noise.min() ** 0.5 + 1e-4])


@dataclass(frozen=True, eq=False)
class _Summation:
    covariances: tuple[Covariance, ...]
    surface: Surface
    nodes: Floats
    sums: Floats
    tolerance: Floats

    def add(self, marks: Floats, weights: Floats, rows: slice, columns: slice) -> None:
        block = self.nodes[rows, columns]
        count = block.shape[0] * block.shape[1]
        if count > 2 * _ORDER**2:
            height, width = np.linalg.norm(block[[-1, 0], [0, -1]] - block[0, 0], axis=1)
            marks, weights = self._add_far(marks, weights, rows, columns, max(height, width))
            if count * len(marks) > _DIRECT_PAIRS and count > 6 * _ORDER**2:
                for some_rows in halves(rows) if height > 0.6 * width else [rows]:
                    for some_columns in halves(columns) if width > 0.6 * height else [columns]:
                        self.add(marks, weights, some_rows, some_columns)
                if height or width:
                    return
        if len(marks):
            sums = direct_sums(self.covariances, block.reshape(-1, 3), marks, weights)
            self.sums[:, rows, columns] += sums.T.reshape(-1, *block.shape[:2])

    def _add_far(
        self, marks: Floats, weights: Floats, rows: slice, columns: slice, side: float
    ) -> tuple[Floats, Floats]:
        """Add the marks that can be interpolated over this block, and return the others."""
        points = self.surface(_chebyshev_numbers(rows), _chebyshev_numbers(columns)).reshape(-1, 3)
        away = distances(points[_OUTLINE], marks).min(axis=0)
        order = np.argsort(away)
        marks, weights = marks[order], weights[order]
        cuts = np.searchsorted(away[order], side * _CLEARANCES).tolist()
        if cuts[0] == len(marks):
            return marks, weights
        sums = direct_sums(self.covariances, points, marks[cuts[0] :], weights[cuts[0] :])
        for cut, further in zip(cuts, [*cuts[1:], len(marks)], strict=True):
            coefficients = _TO_COEFFICIENTS @ sums.T.reshape(-1, _ORDER, _ORDER) @ _TO_COEFFICIENTS.T
            if (_tail(coefficients) <= self.tolerance).all():
                smooth = _basis(rows.stop - rows.start) @ coefficients @ _basis(columns.stop - columns.start).T
                self.sums[:, rows, columns] += smooth
                return marks[:cut], weights[:cut]
            if further == len(marks):
                break
            sums -= direct_sums(self.covariances, points, marks[cut:further], weights[cut:further])
        return marks, weights


def _tail(coefficients: Floats) -> Floats:
    """The last two orders on each axis are both counted, since symmetry can empty either."""
    size = np.abs(coefficients)
    return np.asarray((size[:, -2:].sum(axis=2) + size[:, :, -2:].sum(axis=1)) @ [0.2, 1])


def _chebyshev_numbers(span: slice) -> Floats:
    return np.asarray(span.start + (_POINTS + 1) / 2 * (span.stop - span.start - 1))


@lru_cache(maxsize=512)
def _basis(count: int) -> Floats:
    return np.asarray(chebyshev.chebvander(np.linspace(-1, 1, count), _ORDER - 1), dtype=float)
