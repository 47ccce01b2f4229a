"""The covariance C(p, q) = sum over octaves o of s_o a_o(p) a_o(q) exp(-(|p - q| / L_o)^2), where L_o halves."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from gridforge._support.arrays import Floats
from gridforge._support.distances import nearest
from gridforge.collocation.covariance.functions import Covariance, Term
from gridforge.collocation.covariance.kernels import Kernel
from gridforge.collocation.layout.sites import extent

DENSE_MARKS = 600
"""Up to so many, numpy does all the work, with the exact likelihood. Its cost grows as their cube."""
JITTER = 1e-11
"""Of a mark's variance: what rounding could take from the least eigenvalue."""
_BELOW_SPACING, _MOST_OCTAVES = 4, 18
"""The octaves end near an eighth of the spacing. One fewer loses 1% in districts, and two more gain nothing."""


def octave_lengths(positions: Floats) -> Floats:
    """Powers of two, in metres: from about the marks' extent to well under their spacing where they are densest."""
    longest = 2.0 ** np.round(np.log2(extent(positions)))
    # The fourth neighbour's distance is one that a station's reference marks do not shrink.
    spacing = nearest(positions, positions[:: 1 + len(positions) // 20_000], min(5, len(positions)))[0][:, -1]
    count = np.clip(np.log2(longest / max(float(np.quantile(spacing, 0.1)), 1e-9)) + _BELOW_SPACING, 3, _MOST_OCTAVES)
    return np.asarray(longest / 2.0 ** np.arange(int(count)))


@dataclass(frozen=True)
class Octaves(Covariance):
    """Its terms hold s_o and L_o. An array of amplitudes has a column for each."""

    compiled: bool = False
    """Whether the job is large enough to repay loading the compiled loops."""

    @classmethod
    def of(cls, lengths: Floats, variances: Floats, *, compiled: bool) -> Self:
        """`variances` are those of the octaves, and then that of the noise."""
        *spectrum, noise = variances.tolist()
        terms = (Term(Kernel.GAUSSIAN, *pair) for pair in zip(spectrum, lengths.tolist(), strict=True))
        return cls(tuple(terms), noise, compiled=compiled)

    @cached_property
    def sigmas(self) -> Floats:
        return np.sqrt([term.variance for term in self.terms])

    def variance(self, amplitude: Floats) -> Floats:
        return np.asarray(amplitude**2 @ self.sigmas**2)

    def signal(self, distance: Floats, rows: Floats | None = None, columns: Floats | None = None) -> Floats:
        if rows is None or columns is None:
            return super().signal(distance)
        longest, rows = self.terms[0].scale_length, rows * self.sigmas**2
        if self.compiled and distance.size:
            from gridforge.collocation.local import loops

            batch, rows, columns = (
                np.ascontiguousarray(each).reshape(-1, *each.shape[-2:]) for each in (distance, rows, columns.mT)
            )
            return loops.covariances(batch, rows, columns, longest).reshape(distance.shape)
        total, square = np.zeros_like(distance), (distance / longest) ** 2
        for octave in range(len(self.terms)):
            # The limit keeps clear of numbers so small that the processor is slow with them.
            part = np.exp(np.maximum(square * -(4.0**octave), -60))
            part *= rows[..., :, None, octave]
            part *= np.ascontiguousarray(columns[..., None, :, octave])
            total += part
        return total
