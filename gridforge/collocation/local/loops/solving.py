"""Compiled loops that fit and factorise patches."""

import numpy as np

from gridforge._support.arrays import Floats
from gridforge.collocation.covariance import SMALLEST_VARIANCE
from gridforge.collocation.local.constants import JITTER, PLANE_STEPS, RIDGE, WEIGHTLESS
from gridforge.collocation.local.loops.compiling import compiled
from gridforge.collocation.local.variogram import CORE, MULTIQUADRIC_UNIT

_PATCHES = 64
"""Factorised side by side, one in each lane of a vector. Fewer run at half the speed, and more leave the cache."""


def semivariances(design: Floats, shares: Floats) -> Floats:
    result = np.empty((*design.shape[:2], design.shape[1]))
    _semivariances(np.ascontiguousarray(design.transpose(0, 2, 1)), np.ascontiguousarray(shares), result)
    return result


def projector_root(semivariance: Floats, noise: Floats) -> tuple[Floats, Floats]:
    root, mean = np.empty(semivariance.shape), np.empty(noise.shape)
    _projector_root(np.ascontiguousarray(semivariance), np.ascontiguousarray(noise), root, mean)
    return root, mean


def leave_one_out(semivariance: Floats, noises: Floats, values: Floats) -> tuple[Floats, Floats]:
    """For (trials, patches, marks) noises: P y, with weightless marks' values at zero, and the diagonal of P."""
    solved, diagonal = np.empty((len(noises), *values.shape)), np.empty(noises.shape)
    semivariance, noises, values = map(np.ascontiguousarray, (semivariance, noises, values))
    _leave_one_out(semivariance, noises, values, solved, diagonal)
    return solved, diagonal


def reweighted_plane(design: Floats, values: Floats, weight: Floats, plane: Floats) -> Floats:
    """The steps of `robust_plane`, from this plane."""
    columns = np.ascontiguousarray(np.dstack([design, values]).transpose(0, 2, 1))
    _reweighted_plane(columns, np.ascontiguousarray(weight), plane)
    return plane


@compiled
def _semivariances(design: Floats, shares: Floats, result: Floats) -> None:
    count = design.shape[2]
    square = np.empty(count * count)
    for p in range(len(result)):
        rough, linear, smooth, multiquadric = shares[p, 0], shares[p, 1], shares[p, 2], shares[p, 3] / MULTIQUADRIC_UNIT
        own, flat = design[p], result[p].reshape(-1)
        for i in range(count):
            for j in range(count):
                across = (own[1, i] - own[1, j]) ** 2 + (own[2, i] - own[2, j]) ** 2
                square[np.uint64(i * count + j)] = across + (own[3, i] - own[3, j]) ** 2
        for t in range(count * count):
            distance = np.sqrt(square[t])
            powers = np.sqrt(distance) * (rough + smooth * distance) + linear * distance
            flat[t] = powers + multiquadric * (np.sqrt(square[t] + CORE**2) - CORE)


@compiled
def _covariances(semivariance: Floats, matrix: Floats, jitter: Floats) -> None:
    """The lower triangles of some patches' covariances, as (marks, marks, patches)."""
    for t in range(len(semivariance)):
        own, largest = semivariance[t], 0.0
        for i in range(len(own)):
            largest = max(largest, own[0, i] + 0.5)
            for j in range(i + 1):
                matrix[i, j, t] = own[0, i] + own[0, j] + 1 - own[i, j]
        jitter[t] = JITTER * largest


@compiled
def _inverse_factors(
    matrix: Floats, jitter: Floats, noise: Floats, inverse: Floats, ones: Floats, mean: Floats
) -> None:
    """The inverse of each Cholesky factor, its rows' sums, and the weights of the mean. The last axis is the patch."""
    size, count = noise.shape
    total, pivot, norm = np.empty(size), np.empty(size), np.zeros(size)
    for j in range(count):
        for i in range(j, count):
            for t in range(size):
                total[t] = matrix[i, j, t]
            for k in range(j):
                for t in range(size):
                    total[t] -= inverse[i, k, t] * inverse[j, k, t]
            if i == j:
                for t in range(size):
                    pivot[t] = 1 / np.sqrt(total[t] + noise[t, j] + jitter[t])
            for t in range(size):
                inverse[i, j, t] = total[t] * pivot[t]
        # Row j of the factor is needed no more, so that of its inverse takes its place.
        for t in range(size):
            inverse[j, j, t] = ones[j, t] = pivot[t]
        for i in range(j):
            for t in range(size):
                total[t] = 0
            for k in range(i, j):
                for t in range(size):
                    total[t] -= inverse[j, k, t] * inverse[k, i, t]
            for t in range(size):
                inverse[j, i, t] = total[t] * pivot[t]
                ones[j, t] += total[t] * pivot[t]
        for t in range(size):
            norm[t] += ones[j, t] ** 2
    for j in range(count):
        for t in range(size):
            total[t] = 0
        for i in range(j, count):
            for t in range(size):
                total[t] += ones[i, t] * inverse[i, j, t]
        for t in range(size):
            mean[j, t] = total[t] / norm[t]


@compiled
def _projector_root(semivariance: Floats, noise: Floats, root: Floats, mean: Floats) -> None:
    count = noise.shape[1]
    matrix, inverse = np.empty((count, count, _PATCHES)), np.empty((count, count, _PATCHES))
    jitter, ones, means = np.empty(_PATCHES), np.empty((count, _PATCHES)), np.empty((count, _PATCHES))
    for first in range(0, len(noise), _PATCHES):
        _covariances(semivariance[first : first + _PATCHES], matrix, jitter)
        _inverse_factors(matrix, jitter, noise[first : first + _PATCHES], inverse, ones, means)
        for t in range(min(_PATCHES, len(noise) - first)):
            own, weights = root[first + t], mean[first + t]
            for j in range(count):
                weights[j] = means[j, t]
            for i in range(count):
                for j in range(count):
                    own[i, j] = -ones[i, t] * weights[j]
                for j in range(i + 1):
                    own[i, j] += inverse[i, j, t]


@compiled
def _leave_one_out(semivariance: Floats, noises: Floats, values: Floats, solved: Floats, diagonal: Floats) -> None:
    patches, count, components = values.shape
    matrix, inverse = np.empty((count, count, _PATCHES)), np.empty((count, count, _PATCHES))
    jitter, ones, mean = np.empty(_PATCHES), np.empty((count, _PATCHES)), np.empty((count, _PATCHES))
    own, white, total = np.empty((count, _PATCHES)), np.empty((count, _PATCHES)), np.empty(_PATCHES)
    for first in range(0, patches, _PATCHES):
        size = min(_PATCHES, patches - first)
        _covariances(semivariance[first : first + size], matrix, jitter)
        for trial in range(len(noises)):
            noise = noises[trial, first : first + size]
            _inverse_factors(matrix, jitter, noise, inverse, ones, mean)
            for t in range(size):
                total[t] = 0
            for j in range(count):
                # `total` has the squares of the ones above the diagonal, where the inverse is zero.
                for t in range(size):
                    own[j, t] = total[t] * mean[j, t] ** 2
                    total[t] += ones[j, t] ** 2
                for i in range(j, count):
                    for t in range(size):
                        own[j, t] += (inverse[i, j, t] - ones[i, t] * mean[j, t]) ** 2
                for t in range(size):
                    diagonal[trial, first + t, j] = own[j, t]
            for axis in range(components):
                for t in range(size):
                    level = 0.0
                    for j in range(count):
                        own[j, t] = values[first + t, j, axis] * (noise[t, j] < WEIGHTLESS)
                        level += mean[j, t] * own[j, t]
                    total[t] = level
                for i in range(count):
                    for t in range(size):
                        own[i, t] -= total[t]
                        white[i, t] = 0
                    for j in range(i + 1):
                        for t in range(size):
                            white[i, t] += inverse[i, j, t] * own[j, t]
                for j in range(count):
                    for t in range(size):
                        total[t] = 0
                    for i in range(j, count):
                        for t in range(size):
                            total[t] += inverse[i, j, t] * white[i, t]
                    for t in range(size):
                        solved[trial, first + t, j, axis] = total[t]


@compiled
def _reweighted_plane(columns: Floats, weight: Floats, plane: Floats) -> None:
    """Each patch's `columns` are its design's and then its values'."""
    _, width, count = columns.shape
    work, normal, square, share = np.empty((width, count)), np.empty((4, width)), np.empty(count), np.empty(count)
    for p in range(len(columns)):
        for _ in range(PLANE_STEPS):
            for m in range(count):
                square[m] = 0
                for i in range(width):
                    work[i, m] = columns[p, i, m]
                for c in range(4, width):
                    for i in range(4):
                        work[c, m] -= work[i, m] * plane[p, i, c - 4]
                    square[m] += work[c, m] ** 2
            floor, total = _median(square, weight[p]) / 2 + SMALLEST_VARIANCE, 0.0
            for m in range(count):
                share[m] = weight[p, m] / (square[m] + floor)
                total += share[m]
            for i in range(4):
                for j in range(width):
                    product = 0.0
                    for m in range(count):
                        product += share[m] * work[i, m] * work[j, m]
                    normal[i, j] = product / total + RIDGE * (0 < i == j)
            for i in range(4):
                for k in range(4):
                    factor = (k != i) * normal[k, i] / normal[i, i]
                    for j in range(width):
                        normal[k, j] -= factor * normal[i, j]
            for i in range(4):
                for c in range(4, width):
                    plane[p, i, c - 4] += normal[i, c] / normal[i, i]


@compiled
def _median(values: Floats, weight: Floats) -> float:
    """The lower median of the positive values that have weight: the greatest that under half of them are below."""
    present, found = 0, 0.0
    for m in range(len(values)):
        present += weight[m] > 0
    for m in range(len(values)):
        below = 0
        for k in range(len(values)):
            below += (values[k] < values[m]) & (weight[k] > 0)
        if weight[m] > 0 and 2 * below < present:
            found = max(found, values[m])
    return found
