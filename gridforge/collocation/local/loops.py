"""Compiled twins of the inner loops of `partition`, `kriging`, `robust` and `patches`.

Only large jobs import this, and with it numba.
Each works on one thread and lets go of the interpreter's lock. The innermost loops run over a block of points or of
patches, whose arrays stay in the cache, so that they compile to vector instructions.
"""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np

from gridforge._support.arrays import Floats, Indices
from gridforge.collocation.covariance import SMALLEST_VARIANCE
from gridforge.collocation.local.kriging import JITTER, WEIGHTLESS
from gridforge.collocation.local.patches import Solution
from gridforge.collocation.local.robust import CAUCHY_STEPS, CAUCHY_WIDTH, PLANE_STEPS, RIDGE
from gridforge.collocation.local.variogram import CORE, MULTIQUADRIC_UNIT
from gridforge.collocation.partition import Partition

F = TypeVar("F", bound=Callable[..., Any])
_Vector = tuple[float, float, float]

_BLOCK = 128
_PATCHES = 64
"""Factorised side by side, one in each lane of a vector. Fewer run at half the speed, and more leave the cache."""
_LANES = 16
"""A block is padded to a multiple of this, so that no loop ends in scalar steps."""


def _compiled(function: F) -> F:
    fast = {"reassoc", "contract", "nsz", "nnan", "arcp"}
    options: dict[str, Any] = {"nogil": True, "fastmath": fast, "error_model": "numpy"}
    try:
        return cast(F, numba.njit(cache=True, **options)(function))
    except RuntimeError:
        # There is no folder in which the cache can be written.
        return cast(F, numba.njit(**options)(function))


def projector_root(semivariance: Floats, noise: Floats) -> tuple[Floats, Floats]:
    root, mean = np.empty(semivariance.shape), np.empty(noise.shape)
    _projector_root(np.ascontiguousarray(semivariance), np.ascontiguousarray(noise), root, mean)
    return root, mean


def leave_one_out(semivariance: Floats, noises: Floats, values: Floats) -> tuple[Floats, Floats]:
    """For (trials, patches, marks) noises: P y, with weightless marks' values at zero, and the diagonal of P."""
    solved, diagonal = np.empty((len(noises), *values.shape)), np.empty(noises.shape)
    _leave_one_out(*map(np.ascontiguousarray, (semivariance, noises, values)), solved, diagonal)
    return solved, diagonal


def semivariances(design: Floats, shares: Floats) -> Floats:
    result = np.empty((*design.shape[:2], design.shape[1]))
    _semivariances(np.ascontiguousarray(design.transpose(0, 2, 1)), np.ascontiguousarray(shares), result)
    return result


def pairs(partition: Partition, points: Floats) -> tuple[Indices, Indices, Floats]:
    """As `Partition.pairs`, except that the weights are not normalised."""
    chart = partition.chart(points)
    order, cells, starts, stops = partition.runs(chart)
    most = int(np.sum(stops - starts))
    cell, point, weight, count = np.empty(most, np.intp), np.empty(most, np.intp), np.empty(most), np.zeros(1, np.intp)
    runs = np.column_stack([cells, starts, stops])
    _pairs(np.ascontiguousarray(partition.cells), partition.overlap, chart, order, runs, cell, point, weight, count)
    return cell[: count[0]], point[: count[0]], weight[: count[0]]


def reweighted_plane(design: Floats, values: Floats, weight: Floats, plane: Floats) -> Floats:
    """The steps of `robust_plane`, from this plane."""
    columns = np.ascontiguousarray(np.dstack([design, values]).transpose(0, 2, 1))
    _reweighted_plane(columns, np.ascontiguousarray(weight), plane)
    return plane


def majority_shift(weights: Floats, departures: Floats) -> Floats:
    shift = np.empty((*weights.shape[:2], 3))
    _majority_shifts(np.ascontiguousarray(weights), _in_three(departures), shift)
    return shift[..., : departures.shape[2]]


def predict(solution: Solution, points: Floats, starts: Indices, counts: Indices, results: Floats) -> None:
    """Each patch fills `counts` rows of `results` from `starts`, with [signal..., variance] at those rows' points."""
    patches, frames, kriging = solution.patches, solution.frames, solution.kriging
    numbers = [frames.spacing, patches.majority, patches.scale, patches.nugget, patches.shift_limit]
    own = np.column_stack([frames.origin[:, 0], patches.shares, *numbers, _in_three(patches.plane[:, :1])[:, 0]])
    marks = np.dstack([frames.offsets, _in_three(kriging.weighted(solution.values)), kriging.noise, kriging.mean])
    given = own, marks, _in_three(solution.departures), kriging.semivariance, kriging.root
    _predict(*given, np.ascontiguousarray(points), starts, counts, results)


def mixture(point: Indices, share: Floats, results: Floats, points: int) -> Floats:
    blended = np.zeros((points, results.shape[1] + 1))
    _mixture(point, share, results, blended)
    return blended[:, :-1]


def _in_three(values: Floats) -> Floats:
    """With three components, so that one loop serves every kind of fit."""
    result = np.zeros((*values.shape[:2], 3))
    result[..., : values.shape[2]] = values
    return result


@_compiled
def _pairs(
    cells: Floats,
    overlap: float,
    chart: Floats,
    order: Indices,
    runs: Indices,
    cell: Indices,
    point: Indices,
    weight: Floats,
    count: Indices,
) -> None:
    found = 0
    for run in range(len(runs)):
        own = runs[run, 0]
        for place in range(runs[run, 1], runs[run, 2]):
            product = 1.0
            for axis in range(2):
                low, high, here = cells[own, 0, axis], cells[own, 1, axis], chart[order[place], axis]
                depth = min(max(min(here - low, high - here) / (2 * overlap * (high - low)) + 0.5, 0.0), 1.0)
                product *= depth * depth * depth * (10 + depth * (6 * depth - 15))
            cell[found], point[found], weight[found] = own, order[place], product
            found += product > 0
    count[0] = found


@_compiled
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


@_compiled
def _covariances(semivariance: Floats, matrix: Floats, jitter: Floats) -> None:
    """The lower triangles of some patches' covariances, as (marks, marks, patches)."""
    for t in range(len(semivariance)):
        own, largest = semivariance[t], 0.0
        for i in range(len(own)):
            largest = max(largest, own[0, i] + 0.5)
            for j in range(i + 1):
                matrix[i, j, t] = own[0, i] + own[0, j] + 1 - own[i, j]
        jitter[t] = JITTER * largest


@_compiled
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


@_compiled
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


@_compiled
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


@_compiled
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


@_compiled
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


@_compiled
def _shift(weights: Floats, departures: Floats, size: int, work: Floats) -> None:
    """From (marks, block) weights, whose negative ones become 0. It is left in the first three rows of `work`."""
    for t in range(size):
        work[7, t] = work[8, t] = work[9, t] = work[10, t] = work[6, t] = 0
    for j in range(len(weights)):
        x, y, z = departures[j, 0], departures[j, 1], departures[j, 2]
        for t in range(size):
            weights[j, t] = share = max(weights[j, t], 0.0)
            work[7, t] += share * x
            work[8, t] += share * y
            work[9, t] += share * z
            work[10, t] += share
    for axis in range(3):
        for t in range(size):
            work[axis, t] = work[3 + axis, t] = work[7 + axis, t] / work[10, t]
    for j in range(len(weights)):
        x, y, z = departures[j, 0], departures[j, 1], departures[j, 2]
        for t in range(size):
            square = (x - work[0, t]) ** 2 + (y - work[1, t]) ** 2 + (z - work[2, t]) ** 2
            work[6, t] += weights[j, t] * np.sqrt(max(square, SMALLEST_VARIANCE))
    for t in range(size):
        work[6, t] = (CAUCHY_WIDTH * work[6, t] / work[10, t]) ** 2
    for _ in range(CAUCHY_STEPS):
        for t in range(size):
            work[7, t] = work[8, t] = work[9, t] = work[10, t] = 0
        for j in range(0, len(weights), 4):
            a, b, c, d = _row(departures, j), _row(departures, j + 1), _row(departures, j + 2), _row(departures, j + 3)
            for t in range(size):
                centre, width = (work[0, t], work[1, t], work[2, t]), work[6, t]
                p, q = _widened(a, centre, width), _widened(b, centre, width)
                r, s = _widened(c, centre, width), _widened(d, centre, width)
                # One division serves four marks, since it takes as long as all the rest.
                inverse = 1 / (p * q * (r * s))
                first, second = inverse * (r * s), inverse * (p * q)
                p, q = weights[j, t] * q * first, weights[j + 1, t] * p * first
                r, s = weights[j + 2, t] * s * second, weights[j + 3, t] * r * second
                work[7, t] += p * a[0] + q * b[0] + r * c[0] + s * d[0]
                work[8, t] += p * a[1] + q * b[1] + r * c[1] + s * d[1]
                work[9, t] += p * a[2] + q * b[2] + r * c[2] + s * d[2]
                work[10, t] += p + q + r + s
        for t in range(size):
            inverse = 1 / work[10, t]
            work[0, t], work[1, t], work[2, t] = work[7, t] * inverse, work[8, t] * inverse, work[9, t] * inverse
    for axis in range(3):
        for t in range(size):
            work[axis, t] -= work[3 + axis, t]


@_compiled
def _row(vectors: Floats, row: int) -> _Vector:
    return vectors[row, 0], vectors[row, 1], vectors[row, 2]


@_compiled
def _widened(one: _Vector, other: _Vector, width: float) -> float:
    square = width + (one[0] - other[0]) ** 2 + (one[1] - other[1]) ** 2 + (one[2] - other[2]) ** 2
    return max(square, SMALLEST_VARIANCE)


@_compiled
def _majority_shifts(weights: Floats, departures: Floats, shift: Floats) -> None:
    patches, points, marks = weights.shape
    block, work = np.empty((marks, _BLOCK)), np.empty((11, _BLOCK))
    for p in range(patches):
        for first in range(0, points, _BLOCK):
            size = min(_BLOCK, points - first)
            padded = (size + _LANES - 1) // _LANES * _LANES
            for t in range(padded):
                for j in range(marks):
                    block[j, t] = weights[p, first + min(t, size - 1), j]
            _shift(block, departures[p], padded, work)
            for t in range(size):
                for axis in range(3):
                    shift[p, first + t, axis] = work[axis, t]


@_compiled
def _prepare(marks: Floats, semivariance: Floats, root: Floats, rows: Floats, base: Floats, level: Floats) -> float:
    """Times a point's semivariances, `rows` give what varies of its weights, its signal and its variance.

    What does not vary of them is `base`, is added to `level`, and is returned.
    """
    count, constant = len(marks), 0.0
    np.dot(root.T, root, rows[:count])
    for j in range(count):
        rows[count, j] = rows[count + 1, j] = rows[count + 2, j] = 0
    for j in range(count):
        total = marks[j, 7]
        for k in range(count):
            total += rows[j, k] * semivariance[0, k]
        base[j], rows[count + 3, j] = total, 2 * total
        for axis in range(3):
            value = marks[j, 3 + axis]
            level[axis] += total * value
            for k in range(count):
                rows[count + axis, k] += value * rows[j, k]
    for j in range(count):
        total = base[j] * marks[j, 6]
        for k in range(count):
            total -= base[k] * semivariance[j, k]
        constant += base[j] * total
    return constant


@_compiled
def _predict(
    own: Floats,
    marks: Floats,
    departures: Floats,
    semivariance: Floats,
    root: Floats,
    points: Floats,
    starts: Indices,
    counts: Indices,
    results: Floats,
) -> None:
    count, components = marks.shape[1], results.shape[1] - 1
    shapes, products = np.empty(count * _BLOCK), np.empty((count + 4) * _BLOCK)
    place, work = np.empty((3, _BLOCK)), np.zeros((11, _BLOCK))
    rows, bases = np.empty((count + 4, count)), np.empty(count)
    for p in range(len(own)):
        rough, linear, smooth, multiquadric = own[p, 3], own[p, 4], own[p, 5], own[p, 6] / MULTIQUADRIC_UNIT
        spacing, majority, scale, nugget, limit = own[p, 7], own[p, 8], own[p, 9], own[p, 10], own[p, 11]
        constant = _prepare(marks[p], semivariance[p], root[p], rows, bases, own[p, 12:])
        for first in range(starts[p], starts[p] + counts[p], _BLOCK):
            size = min(_BLOCK, starts[p] + counts[p] - first)
            padded = (size + _LANES - 1) // _LANES * _LANES
            shape = shapes[: count * padded].reshape(count, padded)
            product = products[: (count + 4) * padded].reshape(count + 4, padded)
            given, found = points[first : first + size], results[first : first + size]
            for axis in range(3):
                origin = own[p, axis]
                for t in range(size):
                    place[axis, t] = (given[t, axis] - origin) / spacing
                for t in range(size, padded):
                    place[axis, t] = 0
            for j in range(count):
                x, y, z = _row(marks[p], j)
                for t in range(padded):
                    square = (x - place[0, t]) ** 2 + (y - place[1, t]) ** 2 + (z - place[2, t]) ** 2
                    distance = np.sqrt(square)
                    powers = np.sqrt(distance) * (rough + smooth * distance) + linear * distance
                    shape[j, t] = powers + multiquadric * (np.sqrt(square + CORE**2) - CORE)
            np.dot(rows, shape, product)
            variance = product[count + 3]
            # Patches have a multiple of four marks.
            for j in range(0, count, 4):
                for t in range(padded):
                    total = product[j, t] * shape[j, t] + product[j + 1, t] * shape[j + 1, t]
                    variance[t] -= total + product[j + 2, t] * shape[j + 2, t] + product[j + 3, t] * shape[j + 3, t]
            if majority:
                for j in range(count):
                    base, weights = bases[j], product[j]
                    for t in range(padded):
                        weights[t] = base - weights[t]
                _shift(product[:count], departures[p], padded, work)
                for t in range(padded):
                    square = work[0, t] ** 2 + work[1, t] ** 2 + work[2, t] ** 2
                    work[3, t] = majority / (1 + (square / limit) ** 2)
            else:
                for t in range(size):
                    work[3, t] = 0
            for axis in range(components):
                level, signal = own[p, 12 + axis], product[count + axis]
                for t in range(size):
                    found[t, axis] = level - signal[t] + work[3, t] * work[axis, t]
            for t in range(size):
                found[t, components] = (max(constant + variance[t], 0.0) + nugget) * scale


@_compiled
def _mixture(point: Indices, share: Floats, results: Floats, blended: Floats) -> None:
    """The last column of `blended` sums the shares."""
    components = results.shape[1] - 1
    for row in range(len(point)):
        own, square = np.uint64(point[row]), 0.0
        for axis in range(components):
            blended[own, axis] += share[row] * results[row, axis]
            square += results[row, axis] ** 2
        blended[own, components] += share[row] * (results[row, components] + square / components)
        blended[own, components + 1] += share[row]
    for row in range(len(blended)):
        inverse, square = 1 / blended[row, components + 1], 0.0
        for axis in range(components):
            blended[row, axis] *= inverse
            square += blended[row, axis] ** 2
        blended[row, components] = max(blended[row, components] * inverse - square / components, 0.0)
