"""Ordinary kriging in many patches at once. The first axis of every array is the patch."""

from functools import cached_property

import numpy as np

from gridforge._support.arrays import Floats
from gridforge.collocation.local.constants import JITTER, WEIGHTLESS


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

            self.root, self.mean = loops.projector_root(semivariance, self.noise)
        else:
            self.root, self.mean = projector_root(semivariance, self.noise)

    @cached_property
    def _diagonal(self) -> Floats:
        return np.asarray(np.einsum("pij,pij->pj", self.root, self.root))

    @cached_property
    def projector(self) -> Floats:
        return np.ascontiguousarray(self.root.transpose(0, 2, 1)) @ self.root

    @cached_property
    def _base(self) -> tuple[Floats, Floats]:
        """The part of the weights, as (patches, 1, marks), and of the variance that is the same at every point."""
        weights = self.mean[:, None] + self.semivariance[:, :1] @ self.projector
        return weights, np.sum(weights * (weights * self.noise[:, None] - weights @ self.semivariance), axis=2)

    def weighted(self, values: Floats) -> Floats:
        """`values` with those of weightless marks at zero, since even 1e-8 of a wild value would show."""
        return np.asarray(values * (self.noise < WEIGHTLESS)[..., None])

    def leave_one_out(self, values: Floats) -> tuple[Floats, Floats]:
        """Each mark's prediction residual, and the error variance of the signal predicted there."""
        solved = self.root.transpose(0, 2, 1) @ (self.root @ self.weighted(values))
        return _residuals(solved, self._diagonal, self.noise, values)

    def leave_one_out_weights(self) -> Floats:
        """(patches, marks, marks): each row predicts one mark from the others."""
        weights = self.projector / -self._diagonal[..., None]
        np.einsum("pii->pi", weights)[:] = 0
        return weights

    def weights(self, semivariance: Floats) -> tuple[Floats, Floats]:
        """The marks' weights and the signal's error variance, from (patches, points, marks) semivariances."""
        base, constant = self._base
        weights = base - semivariance @ self.projector
        variance = np.einsum("pnm,pnm->pn", weights, semivariance) + (semivariance @ base.transpose(0, 2, 1))[..., 0]
        return weights, np.maximum(variance + constant, 0)


def leave_one_out(semivariance: Floats, noises: Floats, values: Floats, *, compiled: bool) -> tuple[Floats, Floats]:
    """`Kriging.leave_one_out` under each of (trials, patches, marks) noises, where nothing else is wanted."""
    if not compiled:
        found = [Kriging(semivariance, noise, compiled=False).leave_one_out(values) for noise in noises]
        return np.array([residual for residual, _ in found]), np.array([variance for _, variance in found])
    from gridforge.collocation.local import loops

    noises = np.minimum(noises, WEIGHTLESS)
    return _residuals(*loops.leave_one_out(semivariance, noises, values), noises, values)


def _residuals(solved: Floats, diagonal: Floats, noise: Floats, values: Floats) -> tuple[Floats, Floats]:
    """From P y and the diagonal of P."""
    variance = 1 / diagonal
    residual = solved * variance[..., None]
    weightless = np.nonzero(noise >= WEIGHTLESS)
    residual[weightless] += values[weightless[-2:]]
    return residual, np.maximum(variance - noise, 0)
