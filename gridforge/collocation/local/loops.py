"""The inner loops of large jobs, compiled by numba. Small jobs never import this.

Each works on one thread and lets go of the interpreter's lock.
"""

import numpy as np

from gridforge._support.arrays import Floats, Indices
from gridforge.collocation.local.compiling import compiled
from gridforge.collocation.local.octaves import JITTER
from gridforge.collocation.local.sums import BLOCK, GAUSSIAN_REACH

_LANES = 64
"""Groups that are worked side by side. The innermost loops run over them, and so become vector instructions."""
_FEW_POINTS, _FEW_SOURCES = 48, 24
"""A box with no more points, or sources, is summed more quickly than it is halved."""


@compiled
def _complement(square: float) -> float:
    """1 - exp(-square), to 12 digits. The library's function would keep a loop from being vectorised."""
    x = min(square, 30.0) / 16
    high = 1 / 720 - x * (1 / 5040 - x * (1 / 40320 - x * (1 / 362880 - x / 3628800)))
    rest = x * (1 - x * (1 / 2 - x * (1 / 6 - x * (1 / 24 - x * (1 / 120 - x * high)))))
    # Taylor's series served a sixteenth of the exponent. Each step doubles that.
    for _ in range(4):
        rest *= 2 - rest
    return rest


@compiled
def _next_octave(rest: float) -> float:
    """1 - correlation at half the length, which raises the correlation to the fourth power."""
    rest *= 2 - rest
    return rest * (2 - rest)


@compiled
def covariances(distance: Floats, rows: Floats, columns: Floats, longest: float) -> Floats:
    """`Octaves.signal` of (batch, points, marks), from (batch, points, octaves) and (batch, octaves, marks) sigmas."""
    total = np.zeros(distance.shape)
    rest = np.empty(distance.shape[2])
    for b in range(distance.shape[0]):
        for i in range(distance.shape[1]):
            for j in range(len(rest)):
                rest[j] = _complement((distance[b, i, j] / longest) ** 2)
            for octave in range(rows.shape[2]):
                sigma = rows[b, i, octave]
                for j in range(len(rest)):
                    total[b, i, j] += sigma * columns[b, octave, j] * (1 - rest[j])
                    rest[j] = _next_octave(rest[j])
    return total


@compiled
def gaussian_sums(points: Floats, sources: Floats, weights: Floats, length: float) -> Floats:
    """`sums.gaussian_sums` at (rows, columns, 3) points, from (3, n) sources."""
    rows, columns, octaves, width = points.shape[0], points.shape[1], weights.shape[1], weights.shape[2]
    sums, own = np.empty((octaves, width, rows, columns)), np.empty((octaves, width, BLOCK**2))
    x, y, z, rest = np.empty(BLOCK**2), np.empty(BLOCK**2), np.empty(BLOCK**2), np.empty(BLOCK**2)
    away = np.empty(sources.shape[1])
    for top in range(0, rows, BLOCK):
        for left in range(0, columns, BLOCK):
            down, across = min(BLOCK, rows - top), min(BLOCK, columns - left)
            for k in range(BLOCK**2):
                row, column = top + min(k // BLOCK, down - 1), left + min(k % BLOCK, across - 1)
                x[k], y[k], z[k] = points[row, column, 0], points[row, column, 1], points[row, column, 2]
            cx, cy, cz, radius = x.mean(), y.mean(), z.mean(), 0.0
            for k in range(BLOCK**2):
                radius = max(radius, (x[k] - cx) ** 2 + (y[k] - cy) ** 2 + (z[k] - cz) ** 2)
            for j in range(len(away)):
                away[j] = (sources[0, j] - cx) ** 2 + (sources[1, j] - cy) ** 2 + (sources[2, j] - cz) ** 2
            radius, longest = np.sqrt(radius), length * GAUSSIAN_REACH
            own.fill(0)
            for j in range(len(away)):
                if away[j] >= (radius + longest) ** 2:
                    continue
                sx, sy, sz, reach = sources[0, j], sources[1, j], sources[2, j], longest
                for k in range(len(rest)):
                    rest[k] = ((x[k] - sx) ** 2 + (y[k] - sy) ** 2 + (z[k] - sz) ** 2) / length**2
                for k in range(len(rest)):
                    rest[k] = _complement(rest[k])
                for octave in range(octaves):
                    for c in range(width):
                        weight = weights[j, octave, c]
                        for k in range(len(rest)):
                            own[octave, c, k] += weight * (1 - rest[k])
                    reach /= 2
                    if octave + 1 == octaves or away[j] >= (radius + reach) ** 2:
                        break
                    for k in range(len(rest)):
                        rest[k] = _next_octave(rest[k])
            for octave in range(octaves):
                for c in range(width):
                    for row in range(down):
                        for column in range(across):
                            sums[octave, c, top + row, left + column] = own[octave, c, row * BLOCK + column]
    return sums


@compiled
def window_sums(points: Floats, sources: Floats, weights: Floats, radius: float) -> Floats:
    """`sums.window_sums` at (m, 3) points, from (n, 3) sources.

    The points' box is halved again and again, and each half keeps only the sources that reach it.
    """
    sums, order = np.zeros((2, len(points))), np.arange(len(points))
    near = np.empty((5, len(sources)))
    boxes = [(0, len(points), np.arange(len(sources)))]
    while boxes:
        start, stop, candidates = boxes.pop()
        low, high = _box(points, order[start:stop])
        own, axis = _within(sources, candidates, low, high, radius), np.argmax(high - low)
        if stop - start > _FEW_POINTS and len(own) > _FEW_SOURCES and high[axis] - low[axis] > radius / 4:
            middle = start + _parted(order[start:stop], points[:, axis], (low[axis] + high[axis]) / 2)
            boxes.append((start, middle, own))
            boxes.append((middle, stop, own))
            continue
        for j, source in enumerate(own):
            near[0, j], near[1, j], near[2, j] = sources[source, 0], sources[source, 1], sources[source, 2]
            near[3, j], near[4, j] = weights[source, 0], weights[source, 1]
        for point in order[start:stop]:
            x, y, z, first, second = points[point, 0], points[point, 1], points[point, 2], 0.0, 0.0
            for j in range(len(own)):
                square = (near[0, j] - x) ** 2 + (near[1, j] - y) ** 2 + (near[2, j] - z) ** 2
                window = max(1 - square / radius**2, 0.0) ** 8
                first += window * near[3, j]
                second += window * near[4, j]
            sums[0, point], sums[1, point] = first, second
    return sums


@compiled
def _box(points: Floats, which: Indices) -> tuple[Floats, Floats]:
    low, high = points[which[0]].copy(), points[which[0]].copy()
    for point in which:
        for axis in range(3):
            low[axis], high[axis] = min(low[axis], points[point, axis]), max(high[axis], points[point, axis])
    return low, high


@compiled
def _within(sources: Floats, which: Indices, low: Floats, high: Floats, radius: float) -> Indices:
    """Those of these sources that are nearer to the box than `radius`."""
    kept, count = np.empty_like(which), 0
    for source in which:
        square = 0.0
        for axis in range(3):
            square += max(low[axis] - sources[source, axis], sources[source, axis] - high[axis], 0.0) ** 2
        kept[count] = source
        count += square < radius**2
    return kept[:count]


@compiled
def _parted(order: Indices, values: Floats, limit: float) -> int:
    """Move to the front of `order` those whose values are below the limit, and count them."""
    count = 0
    for k in range(len(order)):
        point = order[k]
        order[k], order[count] = order[count], point
        count += values[point] < limit
    return count


@compiled
def vecchia_sums(
    positions: Floats, values: Floats, groups: Indices, sigmas: Floats, longest: float, level: float
) -> tuple[Floats, Floats, Floats, float]:
    """The fields of `Evidence`, when the last mark of each group is conditioned on the others. -1 is nobody."""
    size, components, noise = groups.shape[1], values.shape[1], sigmas.shape[1] - 1
    seen, expected, weights = np.zeros(sigmas.shape), np.zeros(sigmas.shape), np.zeros(values.shape)
    cost = 0.0
    for start in range(0, len(groups), _LANES):
        batch = groups[start : start + _LANES]
        lanes = len(batch)
        places, present = np.zeros((3, size, lanes)), np.zeros((size, lanes))
        sigma, white = np.zeros((noise + 1, size, lanes)), np.zeros((components, size, lanes))
        for p in range(size):
            for k in range(lanes):
                sigma[noise, p, k] = 1
                mark = batch[k, p]
                if mark >= 0:
                    present[p, k] = 1
                    for axis in range(3):
                        places[axis, p, k] = positions[mark, axis] / longest
                    for octave in range(noise + 1):
                        sigma[octave, p, k] = sigmas[mark, octave]
                    for c in range(components):
                        white[c, p, k] = values[mark, c]
        matrix, rests = _group_covariances(places, sigma, present, level)
        b, g = _conditioned(matrix, white)
        square = np.zeros(lanes)
        for k in range(lanes):
            for c in range(components):
                square[k] += white[c, size - 1, k] ** 2
            cost += square[k] / 2 - components * np.log(b[size - 1, k])
        for p in range(size):
            for k in range(lanes):
                if batch[k, p] >= 0:
                    for c in range(components):
                        weights[batch[k, p], c] += b[p, k] * white[c, size - 1, k]
        # Each group adds b b' to the inverse covariance, so its share of the sums needs K b and K g of each part K.
        own_seen, own_expected = np.empty(sigma.shape), np.empty(sigma.shape)
        sb, sg, kb, kg = np.empty(b.shape), np.empty(b.shape), np.empty(b.shape), np.empty(b.shape)
        for octave in range(noise + 1):
            for p in range(size):
                for k in range(lanes):
                    sb[p, k] = kb[p, k] = sigma[octave, p, k] * b[p, k]
                    sg[p, k] = kg[p, k] = sigma[octave, p, k] * g[p, k]
            if octave < noise:
                _add_others(rests, sb, sg, kb, kg)
            for p in range(size):
                for k in range(lanes):
                    own_expected[octave, p, k] = components * sb[p, k] * kb[p, k]
                    own_seen[octave, p, k] = (square[k] * sb[p, k] + sg[p, k]) * kb[p, k] + sb[p, k] * kg[p, k]
        for p in range(size):
            for k in range(lanes):
                mark = batch[k, p]
                if mark >= 0:
                    for octave in range(noise + 1):
                        seen[mark, octave] += own_seen[octave, p, k]
                        expected[mark, octave] += own_expected[octave, p, k]
    return seen, expected, weights, cost


@compiled
def _group_covariances(places: Floats, sigma: Floats, present: Floats, level: float) -> tuple[Floats, Floats]:
    """The lower triangles of (marks, marks, lanes) covariances, and of 1 - correlation in the longest octave."""
    size, lanes = present.shape
    matrix, rests, rest = np.empty((size, size, lanes)), np.empty((size, size, lanes)), np.empty(lanes)
    x, y, z = places[0], places[1], places[2]
    for p in range(size):
        for q in range(p + 1):
            total = matrix[p, q]
            for k in range(lanes):
                rest[k] = _complement((x[p, k] - x[q, k]) ** 2 + (y[p, k] - y[q, k]) ** 2 + (z[p, k] - z[q, k]) ** 2)
            for k in range(lanes):
                rests[p, q, k], total[k] = rest[k], level * present[p, k] * present[q, k]
            for octave in range(len(sigma) - 1):
                for k in range(lanes):
                    total[k] += sigma[octave, p, k] * sigma[octave, q, k] * (1 - rest[k])
                    rest[k] = _next_octave(rest[k])
        for k in range(lanes):
            matrix[p, p, k] += sigma[len(sigma) - 1, p, k] ** 2 + JITTER * matrix[p, p, k]
    return matrix, rests


@compiled
def _conditioned(matrix: Floats, white: Floats) -> tuple[Floats, Floats]:
    """Factorise each covariance as L L' in place, and whiten the values by inv(L).

    Returns b, the last row of inv(L); and g, the neighbours' own collocation weights times the last white value.
    """
    size, lanes = matrix.shape[1], matrix.shape[2]
    for p in range(size):
        for q in range(p + 1):
            entry = matrix[p, q]
            for r in range(q):
                for k in range(lanes):
                    entry[k] -= matrix[p, r, k] * matrix[q, r, k]
            if q < p:
                for k in range(lanes):
                    entry[k] /= matrix[q, q, k]
        for k in range(lanes):
            matrix[p, p, k] = np.sqrt(matrix[p, p, k])
        for c in range(len(white)):
            for q in range(p):
                for k in range(lanes):
                    white[c, p, k] -= matrix[p, q, k] * white[c, q, k]
            for k in range(lanes):
                white[c, p, k] /= matrix[p, p, k]
    b, g = np.zeros((size, lanes)), np.zeros((size, lanes))
    for k in range(lanes):
        b[size - 1, k] = 1
    for p in range(size - 1):
        for c in range(len(white)):
            for k in range(lanes):
                g[p, k] += white[c, p, k] * white[c, size - 1, k]
    for p in range(size - 1, -1, -1):
        for k in range(lanes):
            b[p, k], g[p, k] = b[p, k] / matrix[p, p, k], g[p, k] / matrix[p, p, k]
        for q in range(p):
            for k in range(lanes):
                b[q, k] -= matrix[p, q, k] * b[p, k]
                g[q, k] -= matrix[p, q, k] * g[p, k]
    return b, g


@compiled
def _add_others(rests: Floats, b: Floats, g: Floats, kb: Floats, kg: Floats) -> None:
    """Add each other mark's b and g, times its correlation, to `kb` and `kg`. `rests` then move on an octave."""
    size, lanes = b.shape
    for p in range(size):
        for q in range(p):
            rest = rests[p, q]
            for k in range(lanes):
                kb[p, k] += (1 - rest[k]) * b[q, k]
                kg[p, k] += (1 - rest[k]) * g[q, k]
            for k in range(lanes):
                kb[q, k] += (1 - rest[k]) * b[p, k]
                kg[q, k] += (1 - rest[k]) * g[p, k]
                rest[k] = _next_octave(rest[k])
