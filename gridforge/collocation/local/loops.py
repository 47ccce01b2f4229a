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
    places, away = np.empty((3, BLOCK**2)), np.empty(sources.shape[1])
    for top in range(0, rows, BLOCK):
        for left in range(0, columns, BLOCK):
            down, across = min(BLOCK, rows - top), min(BLOCK, columns - left)
            for k in range(BLOCK**2):
                row, column = top + min(k // BLOCK, down - 1), left + min(k % BLOCK, across - 1)
                for axis in range(3):
                    places[axis, k] = points[row, column, axis]
            radius = _distances_from_middle(places, sources, away)
            _sum_square(places, sources, weights, length, (radius, away), own)
            for octave in range(octaves):
                for c in range(width):
                    for row in range(down):
                        for column in range(across):
                            sums[octave, c, top + row, left + column] = own[octave, c, row * BLOCK + column]
    return sums


@compiled
def _distances_from_middle(places: Floats, sources: Floats, away: Floats) -> float:
    """The distance from the middle of (3, m) places to the farthest. `away` gets each source's, squared."""
    x, y, z, square = places[0].mean(), places[1].mean(), places[2].mean(), 0.0
    for k in range(places.shape[1]):
        square = max(square, (places[0, k] - x) ** 2 + (places[1, k] - y) ** 2 + (places[2, k] - z) ** 2)
    for j in range(len(away)):
        away[j] = (sources[0, j] - x) ** 2 + (sources[1, j] - y) ** 2 + (sources[2, j] - z) ** 2
    return float(np.sqrt(square))


@compiled
def _sum_square(
    places: Floats, sources: Floats, weights: Floats, length: float, spread: tuple[float, Floats], sums: Floats
) -> None:
    """Fill the (octaves, k, m) sums at one square's places. A source serves only the octaves that reach them."""
    (radius, away), rest = spread, np.empty(places.shape[1])
    x, y, z = places[0], places[1], places[2]
    sums.fill(0)
    for j in range(len(away)):
        reach = length * GAUSSIAN_REACH
        if away[j] >= (radius + reach) ** 2:
            continue
        sx, sy, sz = sources[0, j], sources[1, j], sources[2, j]
        for k in range(len(rest)):
            rest[k] = ((x[k] - sx) ** 2 + (y[k] - sy) ** 2 + (z[k] - sz) ** 2) / length**2
        for k in range(len(rest)):
            rest[k] = _complement(rest[k])
        for octave in range(len(sums)):
            for c in range(sums.shape[1]):
                weight = weights[j, octave, c]
                for k in range(len(rest)):
                    sums[octave, c, k] += weight * (1 - rest[k])
            reach /= 2
            if octave + 1 == len(sums) or away[j] >= (radius + reach) ** 2:
                break
            for k in range(len(rest)):
                rest[k] = _next_octave(rest[k])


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
    """The fields of `VarianceSums`, when the last mark of each group is conditioned on the others. -1 is nobody."""
    last, components = groups.shape[1] - 1, values.shape[1]
    seen, expected, weights = np.zeros(sigmas.shape), np.zeros(sigmas.shape), np.zeros(values.shape)
    cost, scaled, ones = 0.0, positions / longest, np.ones((len(values), 1))
    for start in range(0, len(groups), _LANES):
        batch = groups[start : start + _LANES]
        sigma, white, present = _gathered(sigmas, batch), _gathered(values, batch), _gathered(ones, batch)[0]
        # A missing mark has unit noise and nothing else, so it changes nothing.
        for p in range(last + 1):
            for k in range(len(batch)):
                sigma[len(sigma) - 1, p, k] += 1 - present[p, k]
        matrix, rests = _group_covariances(_gathered(scaled, batch), sigma, present, level)
        _factorise(matrix)
        _whiten(matrix, white)
        b, g = _last_rows(matrix, white)
        square = np.zeros(len(batch))
        for k in range(len(batch)):
            for c in range(components):
                square[k] += white[c, last, k] ** 2
                last_value = white[c, last, k]
                for p in range(last + 1):
                    white[c, p, k] = b[p, k] * last_value
            cost += square[k] / 2 - components * np.log(b[last, k])
        own_seen, own_expected = _shares(rests, sigma, b, g, square, components)
        # `white` now holds each group's share of the weights.
        _scatter(white, batch, weights)
        _scatter(own_seen, batch, seen)
        _scatter(own_expected, batch, expected)
    return seen, expected, weights, cost


@compiled
def _gathered(of_marks: Floats, batch: Indices) -> Floats:
    """(columns, marks, lanes), from (n, columns) and a (lanes, marks) batch of groups; 0 for nobody."""
    result = np.zeros((of_marks.shape[1], batch.shape[1], len(batch)))
    for p in range(batch.shape[1]):
        for k in range(len(batch)):
            mark = batch[k, p]
            if mark >= 0:
                for column in range(len(result)):
                    result[column, p, k] = of_marks[mark, column]
    return result


@compiled
def _scatter(of_groups: Floats, batch: Indices, of_marks: Floats) -> None:
    """The reverse of `_gathered`: add each group's values to its marks'."""
    for p in range(batch.shape[1]):
        for k in range(len(batch)):
            mark = batch[k, p]
            if mark >= 0:
                for column in range(len(of_groups)):
                    of_marks[mark, column] += of_groups[column, p, k]


@compiled
def _shares(
    rests: Floats, sigma: Floats, b: Floats, g: Floats, square: Floats, components: int
) -> tuple[Floats, Floats]:
    """Each group's share of the energy that its marks see, and expect, in each octave and in the noise.

    A group adds b b' to the inverse covariance, so its share needs K b and K g of each part K of the covariance.
    """
    size, lanes = b.shape
    seen, expected = np.empty(sigma.shape), np.empty(sigma.shape)
    sb, sg, kb, kg = np.empty(b.shape), np.empty(b.shape), np.empty(b.shape), np.empty(b.shape)
    for part in range(len(sigma)):
        for p in range(size):
            for k in range(lanes):
                sb[p, k] = kb[p, k] = sigma[part, p, k] * b[p, k]
                sg[p, k] = kg[p, k] = sigma[part, p, k] * g[p, k]
        if part < len(sigma) - 1:
            _add_others(rests, sb, sg, kb, kg)
        for p in range(size):
            for k in range(lanes):
                expected[part, p, k] = components * sb[p, k] * kb[p, k]
                seen[part, p, k] = (square[k] * sb[p, k] + sg[p, k]) * kb[p, k] + sb[p, k] * kg[p, k]
    return seen, expected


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
def _factorise(matrix: Floats) -> None:
    """Cholesky's factor L of each lane's matrix takes the place of its lower triangle."""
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


@compiled
def _whiten(lower: Floats, values: Floats) -> None:
    """inv(L) y takes the place of the (components, marks, lanes) values y."""
    for c in range(len(values)):
        for p in range(lower.shape[1]):
            for q in range(p):
                for k in range(lower.shape[2]):
                    values[c, p, k] -= lower[p, q, k] * values[c, q, k]
            for k in range(lower.shape[2]):
                values[c, p, k] /= lower[p, p, k]


@compiled
def _last_rows(lower: Floats, white: Floats) -> tuple[Floats, Floats]:
    """b, the last row of inv(L); and g, the neighbours' own collocation weights times the last white value."""
    size, lanes = lower.shape[1], lower.shape[2]
    b, g = np.zeros((size, lanes)), np.zeros((size, lanes))
    b[size - 1].fill(1)
    for p in range(size - 1):
        for c in range(len(white)):
            for k in range(lanes):
                g[p, k] += white[c, p, k] * white[c, size - 1, k]
    for p in range(size - 1, -1, -1):
        for k in range(lanes):
            b[p, k], g[p, k] = b[p, k] / lower[p, p, k], g[p, k] / lower[p, p, k]
        for q in range(p):
            for k in range(lanes):
                b[q, k] -= lower[p, q, k] * b[p, k]
                g[q, k] -= lower[p, q, k] * g[p, k]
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
