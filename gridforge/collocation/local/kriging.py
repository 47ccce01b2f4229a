"""Ordinary kriging in many patches at once. The first axis of every array is the patch."""

from functools import cached_property

import numpy as np

from gridforge._support.arrays import Floats

WEIGHTLESS = 1e8
"""The noise, in semivariances at one spacing, of a mark that takes no part. It leaves eight digits for the rest."""
JITTER = 1e-12
"""Of the largest covariance in a patch: what rounding could take from its least eigenvalue."""


def square_distances(points: Floats, marks: Floats) -> Floats:
    """(patches, points, marks), from coordinates along the last axis."""
    result = np.zeros((*points.shape[:2], marks.shape[1]))
    for axis in range(points.shape[2]):
        step = points[:, :, None, axis] - np.ascontiguousarray(marks[:, None, :, axis])
        step *= step
        result += step
    return result


def projector_root(semivariance: Floats, noise: Floats) -> tuple[Floats, Floats]:
    """R such that P = R' R, and the weights that estimate the mean."""
    # The covariance of differences from the first mark, plus a constant. P depends on neither choice.
    first = semivariance[:, 0] + 0.5
    matrix = first[:, None] - semivariance
    matrix += first[:, :, None]
    np.einsum("pii->pi", matrix)[:] += noise + JITTER * first.max(axis=1, keepdims=True)
    root = np.asarray(np.linalg.cholesky(matrix), dtype=float)
    # numpy has no triangular solver for stacks, so this inverts a row at a time across all patches.
    for row in range(root.shape[1]):
        pivot = 1 / root[:, row, row]
        root[:, row, :row] = (root[:, row, None, :row] @ root[:, :row, :row])[:, 0] * -pivot[:, None]
        root[:, row, row] = pivot
    ones = np.einsum("pij->pi", root)
    mean = (ones[:, None] @ root) / np.sum(ones**2, axis=1)[:, None, None]
    root -= ones[:, :, None] * mean
    return root, mean[:, 0]


class Kriging:
    """With D the marks' covariance, P = inv(D) - inv(D) 1 1' inv(D) / (1' inv(D) 1) gives everything.

    `semivariance` is the signal's, as (patches, marks, marks), and `noise` each mark's variance in the same unit.
    """

    def __init__(self, semivariance: Floats, noise: Floats, *, compiled: bool) -> None:
        self.semivariance, self.noise = semivariance, np.minimum(noise, WEIGHTLESS)
        if compiled:
            from gridforge.collocation.local import loops

            self._root, self._mean = loops.projector_root(semivariance, self.noise)
        else:
            self._root, self._mean = projector_root(semivariance, self.noise)

    @cached_property
    def _diagonal(self) -> Floats:
        return np.asarray(np.einsum("pij,pij->pj", self._root, self._root))

    @cached_property
    def projector(self) -> Floats:
        return np.ascontiguousarray(self._root.transpose(0, 2, 1)) @ self._root

    @cached_property
    def base(self) -> tuple[Floats, Floats]:
        """The part of the weights, as (patches, 1, marks), and of the variance that is the same at every point."""
        weights = self._mean[:, None] + self.semivariance[:, :1] @ self.projector
        return weights, np.sum(weights * (weights * self.noise[:, None] - weights @ self.semivariance), axis=2)

    def weighted(self, values: Floats) -> Floats:
        """`values` with those of weightless marks at zero, since even 1e-8 of a wild value would show."""
        return np.asarray(values * (self.noise < WEIGHTLESS)[..., None])

    def leave_one_out(self, values: Floats) -> tuple[Floats, Floats]:
        """Each mark's prediction residual, and the error variance of the signal predicted there."""
        root, weighted = self._root, self.weighted(values)
        residual = root.transpose(0, 2, 1) @ (root @ weighted) / self._diagonal[..., None] + (values - weighted)
        return residual, np.maximum(1 / self._diagonal - self.noise, 0)

    def leave_one_out_weights(self) -> Floats:
        """(patches, marks, marks): each row predicts one mark from the others."""
        weights = self.projector / -self._diagonal[..., None]
        np.einsum("pii->pi", weights)[:] = 0
        return weights

    def weights(self, semivariance: Floats) -> tuple[Floats, Floats]:
        """The marks' weights and the signal's error variance, from (patches, points, marks) semivariances."""
        base, constant = self.base
        weights = base - semivariance @ self.projector
        variance = np.einsum("pnm,pnm->pn", weights, semivariance) + (semivariance @ base.transpose(0, 2, 1))[..., 0]
        return weights, np.maximum(variance + constant, 0)
