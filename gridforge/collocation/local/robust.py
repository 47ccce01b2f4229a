"""What long tails call for: Student's scores, and predictions that follow the majority of the marks."""

import numpy as np

from gridforge._support.arrays import Floats
from gridforge.collocation.covariance import SMALLEST_VARIANCE
from gridforge.collocation.local.constants import CAUCHY_STEPS, CAUCHY_WIDTH, PLANE_STEPS, RIDGE

FREEDOM = 4.0
"""Of Student's distribution. With 2, the median error is a percent smaller and the RMS a little larger."""


def student_score(square: Floats, variance: Floats, weight: Floats, components: int) -> tuple[Floats, Floats]:
    """The weighted log-likelihood of squared residuals along the last axis, and the factor on `variance` that fits."""
    ratio = (square + components * SMALLEST_VARIANCE) / variance
    total = weight.sum(axis=-1)
    share = weight / total[..., None]

    def mean(values: Floats) -> Floats:
        return np.asarray(np.einsum("...m,...m->...", share, values))

    scale = np.exp(mean(np.log(ratio))) / components
    for _ in range(3):
        scale = scale * mean(ratio / (ratio + FREEDOM * scale[..., None])) * (FREEDOM / components + 1)
    tails = (FREEDOM + components) * mean(np.log(1 + ratio / (FREEDOM * scale[..., None])))
    return -total / 2 * (components * (mean(np.log(variance)) + np.log(scale)) + tails), scale


def posterior(scores: Floats) -> Floats:
    """Probabilities from log-likelihoods, along the last axis."""
    odds = np.exp(scores - scores.max(axis=-1, keepdims=True))
    return np.asarray(odds / odds.sum(axis=-1, keepdims=True))


def squared(vectors: Floats) -> Floats:
    """Squared lengths along the last axis."""
    result = vectors[..., 0] ** 2
    for axis in range(1, vectors.shape[-1]):
        result += vectors[..., axis] ** 2
    return result


def median_of(values: Floats, weight: Floats) -> Floats:
    """The lower median along axis 1, which is kept, of the values that have weight."""
    present = (weight > 0).reshape(*weight.shape, *[1] * (values.ndim - 2))
    ordered = np.sort(np.where(present, values, np.inf), axis=1)
    return np.take_along_axis(ordered, (present.sum(axis=1, keepdims=True) - 1) // 2, axis=1)


def weighted_plane(design: Floats, values: Floats, weight: Floats) -> Floats:
    """(patches, 4, components): a level and three slopes, where `design` has ones and the marks' offsets."""
    weighted = design.transpose(0, 2, 1) * (weight / weight.sum(axis=1, keepdims=True))[:, None]
    return np.asarray(np.linalg.solve(weighted @ design + np.diag([0, RIDGE, RIDGE, RIDGE]), weighted @ values))


def robust_plane(design: Floats, values: Floats, weight: Floats, central: int, *, compiled: bool) -> Floats:
    """The plane through most of each patch's values: under Cauchy weights, a step or a blunder does not tilt it.

    It starts level with the first `central` marks, so that on a small island it is that island's.
    """
    plane = np.zeros((len(values), 4, values.shape[2]))
    plane[:, :1] = median_of(values, weight * (np.cumsum(weight > 0, axis=1) <= central))
    if compiled:
        from gridforge.collocation.local import loops

        return loops.reweighted_plane(design, values, weight, plane)
    for _ in range(PLANE_STEPS):
        residual = values - design @ plane
        square = squared(residual)
        plane += weighted_plane(design, residual, weight / (square + median_of(square, weight) / 2 + SMALLEST_VARIANCE))
    return plane


def damped(shift: Floats, limit: Floats | float) -> Floats:
    """A shift is a bet on one group of marks, and one whose square passes `limit` would cost much RMS when lost."""
    return np.asarray(shift / (1 + (squared(shift) / limit) ** 2)[..., None])


def majority_shift(weights: Floats, departures: Floats, *, compiled: bool = False) -> Floats:
    """From the mean of the marks' departures to their Cauchy M-estimate, under the positive kriging weights.

    Marks from one survey share its error, so a new mark is more often like most of its neighbours than like their
    mean. `weights` are (patches, points, marks), and the result varies continuously with them.
    """
    if compiled:
        from gridforge.collocation.local import loops

        return loops.majority_shift(weights, departures)
    positive = np.maximum(weights, 0)
    ones = np.ones((*departures.shape[:2], 1))
    summed = np.concatenate([departures, ones], axis=2)
    expanded = np.concatenate([-2 * departures, squared(departures)[..., None], ones], axis=2)
    expanded = np.ascontiguousarray(expanded.transpose(0, 2, 1))

    def average(shares: Floats) -> tuple[Floats, Floats]:
        sums = shares @ summed
        return sums[..., :-1] / sums[..., -1:], sums[..., -1]

    def squares_from(centre: Floats, plus: Floats | float) -> Floats:
        own = (squared(centre) + plus)[..., None]
        result = np.concatenate([centre, np.ones_like(own), own], axis=2) @ expanded
        return np.asarray(np.maximum(result, SMALLEST_VARIANCE, out=result))

    mean, total = average(positive)
    width = (CAUCHY_WIDTH * np.einsum("pnm,pnm->pn", positive, np.sqrt(squares_from(mean, 0))) / total) ** 2
    centre = mean
    for _ in range(CAUCHY_STEPS):
        square = squares_from(centre, width)
        centre = average(np.divide(positive, square, out=square))[0]
    return centre - mean
