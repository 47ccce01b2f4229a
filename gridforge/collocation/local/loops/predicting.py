"""Compiled loops that predict from solved patches, and blend the results."""

from typing import TYPE_CHECKING

import numpy as np

from gridforge._support.arrays import Floats, Indices
from gridforge.collocation.covariance import SMALLEST_VARIANCE
from gridforge.collocation.local.constants import CAUCHY_STEPS, CAUCHY_WIDTH
from gridforge.collocation.local.loops.compiling import compiled
from gridforge.collocation.local.variogram import CORE, MULTIQUADRIC_UNIT
from gridforge.collocation.partition import Partition

if TYPE_CHECKING:
    from gridforge.collocation.local.patches import Solution

_Vector = tuple[float, float, float]

_BLOCK = 128
"""Points worked on together."""
_LANES = 16
"""A block is padded to a multiple of this, so that no loop ends in scalar steps."""


def pairs(partition: Partition, points: Floats) -> tuple[Indices, Indices, Floats]:
    """As `Partition.pairs`, except that the weights are not normalised."""
    chart = partition.chart(points)
    order, cells, starts, stops = partition.runs(chart)
    most = int(np.sum(stops - starts))
    cell, point, weight, count = np.empty(most, np.intp), np.empty(most, np.intp), np.empty(most), np.zeros(1, np.intp)
    runs = np.column_stack([cells, starts, stops])
    _pairs(np.ascontiguousarray(partition.cells), partition.overlap, chart, order, runs, cell, point, weight, count)
    return cell[: count[0]], point[: count[0]], weight[: count[0]]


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


@compiled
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


@compiled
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


@compiled
def _row(vectors: Floats, row: int) -> _Vector:
    return vectors[row, 0], vectors[row, 1], vectors[row, 2]


@compiled
def _widened(one: _Vector, other: _Vector, width: float) -> float:
    square = width + (one[0] - other[0]) ** 2 + (one[1] - other[1]) ** 2 + (one[2] - other[2]) ** 2
    return max(square, SMALLEST_VARIANCE)


@compiled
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


@compiled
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


@compiled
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


@compiled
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
