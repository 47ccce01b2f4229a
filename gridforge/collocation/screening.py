"""Telling blunders from rough signal, by how each mark agrees with its neighbours.

A mark that its neighbours miss by far is one of three things:

- alone in that: it loses weight, and is flagged as a blunder if the miss is gross;
- one of a cluster that is missed alike: that is signal, so a local anomaly lets the surface follow;
- one of many close pairs that contradict each other, as along the border between two old networks:
  no surface can honour both sides, so all the marks there get more noise, and it passes between them.
"""

from dataclasses import dataclass

import numpy as np
from scipy import stats

from gridforge.arrays import Floats, Mask
from gridforge.collocation.covariance import ANOMALY, ROUGH, plain_amplitude
from gridforge.collocation.neighbours import LocalMisses, LocalPredictor, Neighbours

FEWEST_TO_SCREEN = 7

_PASSES = 4
_TRUSTED_SIGMAS = 4.0
"""Past this, a mark's variance is raised until its miss is just this many sigmas."""
_GENTLE_DOUBT = 0.05
"""The share of any excess squared miss that is added to a mark's variance, since real noise has long tails."""
_CLUSTER_SIGMAS = 6.0
_DISPUTED = 2.5
_CONTRADICTED = 10.0
"""These two are differences within a close pair, in multiples of how far marks usually lie from their neighbours."""
_FALSE_ALARM_RATE = 1e-5
_AMPLITUDE_MARKS = 32
_AMPLITUDE_PRIOR = 2.0
_AMPLITUDE_CAP = 4.0
_SCALE_MARKS = 16


@dataclass(frozen=True, eq=False)
class Screening:
    """Each field has one row for each mark."""

    local_noise: Floats
    """Variance that any mark at this place has, from contradictions around it."""
    doubt: Floats
    """Variance added to this mark alone."""
    amplitude: Floats
    misses: LocalMisses


def _off_median(misfit: Floats, neighbours: Neighbours) -> Floats:
    """Each mark's mean square distance from the median of its neighbours: a yardstick that needs no covariance."""
    return np.asarray(np.mean((misfit - np.median(misfit[neighbours.index[:, :7]], axis=1)) ** 2, axis=1))


def first_doubt(misfit: Floats, neighbours: Neighbours) -> Floats:
    """Variance for the marks so far from their neighbours' median that they would spoil even a robust estimate."""
    square = _off_median(misfit, neighbours)
    return np.where(square > 100 * np.quantile(square, 0.7), square, 0.0)


def contradiction_noise(misfit: Floats, neighbours: Neighbours, known_noise: Floats) -> tuple[Mask, Floats]:
    """Where several close pairs of marks disagree at all, and the noise variance where they do so grossly."""
    index, distance = neighbours.index[:, :24], neighbours.distance[:, :24]
    if index.shape[1] < 24:
        return np.zeros(len(index), dtype=bool), np.zeros(len(index))
    close, off_median = index[:, :3], _off_median(misfit, neighbours)
    usual = np.median(off_median) + known_noise[:, None] + known_noise[close]
    square = np.mean((misfit[close] - misfit[:, None]) ** 2, axis=2) * (distance[:, :3] < 0.15 * distance[:, -1:])
    # A pair counts once, for its odder mark, so that one blunder among many good marks makes no zone.
    odder = off_median[:, None] >= off_median[close]
    # Only mutual neighbours count, or a dense line of such pairs would spread its noise over the sparse marks by it.
    mutual = distance <= distance[index, -1]

    def noise_beyond(times_usual: float) -> Floats:
        conflict = np.where(square > times_usual**2 * usual, square / 4, 0)
        own, counted = conflict.max(axis=1), np.max(conflict * odder, axis=1)
        zone = np.sort(np.column_stack([counted, counted[index] * mutual]), axis=1)[:, -3]
        return np.where(own > 0, np.minimum(own, np.maximum(zone, zone[index].max(axis=1))), zone)

    return noise_beyond(_DISPUTED) > 0, noise_beyond(_CONTRADICTED)


def _clustered(misses: LocalMisses, neighbours: Neighbours) -> Mask:
    """Marks missed by far, and by the same vector as at least two of their nearest neighbours."""
    square = misses.square
    far = np.flatnonzero(square > _CLUSTER_SIGMAS**2 * misses.variance)
    near = neighbours.index[far, :4]
    difference = np.mean((misses.residual[near] - misses.residual[far, None]) ** 2, axis=2)
    result = np.zeros(len(square), dtype=bool)
    result[far] = np.sum(difference < 0.1 * square[far, None], axis=1) >= 2
    # A mark on the cluster's rim has few of its fellows among its own nearest.
    result[far] |= np.any((difference < 0.1 * square[far, None]) & result[near], axis=1)
    return result


def screen(predictor: LocalPredictor, known_noise: Floats, *, adapt: bool) -> Screening:
    """Weigh the marks under the predictor's covariance. With `adapt`, the amplitude follows local roughness."""
    neighbours = predictor.neighbours
    count, components = predictor.misfit.shape
    disputed, local_noise = contradiction_noise(predictor.misfit, neighbours, known_noise)
    noise = known_noise + predictor.covariance.noise_variance + local_noise
    doubt = np.where(local_noise > 0, 0, first_doubt(predictor.misfit, neighbours))
    amplitude = plain_amplitude(count)
    for remaining in reversed(range(_PASSES)):
        misses = predictor.misses(noise, doubt, amplitude)
        square, variance = misses.square, misses.variance
        doubt = np.maximum(square - _TRUSTED_SIGMAS**2 * variance, 0)
        if adapt:
            doubt += _GENTLE_DOUBT * np.maximum(square - variance, 0)
        found = _clustered(misses, neighbours) & ~disputed
        amplitude[found, ANOMALY] += np.sqrt(square[found])
        doubt[found] = 0
        if adapt and remaining:
            # Each mark's surprise tells of the rough signal as far as that makes up its variance.
            roughness = np.minimum(square / variance, _AMPLITUDE_CAP) * amplitude[:, ROUGH] ** 2
            information = components * misses.rough_share**2
            amplitude[:, ROUGH] = neighbours.average(roughness, information, _AMPLITUDE_MARKS, _AMPLITUDE_PRIOR) ** 0.5
    return Screening(local_noise, doubt, amplitude, misses)


def local_scale(misses: LocalMisses, neighbours: Neighbours, *, own: float) -> Floats:
    """How much larger or smaller than usual the standardised misses are around each mark, as a factor on sigma."""
    size = np.sqrt(misses.square / misses.variance)
    size = np.minimum(size, 6 * np.median(size))
    return neighbours.average(size / max(size.mean(), 1e-12), np.ones(len(size)), _SCALE_MARKS, 4.0, own)


def blunders(screening: Screening, neighbours: Neighbours) -> Mask:
    """Marks missed by far more than the bulk of the misses, with its own tail, would explain."""
    misses = screening.misses
    count, components = misses.residual.shape
    size = np.sqrt(misses.square / misses.variance) / np.maximum(local_scale(misses, neighbours, own=0), 1)
    middle, high, limit = np.sqrt(stats.chi2.ppf([0.5, 0.8, 1 - _FALSE_ALARM_RATE], components) / components)
    median = max(float(np.median(size)), 1e-6)
    # Old surveys have long tails. The power that maps Gaussian quantiles onto these ones carries the limit out too.
    power = np.log(max(np.quantile(size, 0.8) / median, 1)) / np.log(high / middle)
    power = 1 + np.clip(power - 1, 0, 1) * count / (count + 300)
    few_marks = np.sqrt(
        stats.f.isf(1e-3, components, count * components / 2) * components / stats.chi2.isf(1e-3, components)
    )
    threshold = max(median * (limit / middle) ** power, limit) * few_marks
    return np.asarray((size > threshold) & ~_clustered(misses, neighbours))
