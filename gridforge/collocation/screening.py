"""Telling blunders from rough signal, by how each mark agrees with its neighbours.

A mark that its neighbours miss by far is one of three things:

- alone in that: it loses weight, and is flagged as a blunder if the miss is gross;
- one of a cluster that is missed alike: that is signal, so a local anomaly lets the surface follow;
- one of many close pairs that contradict each other, as along the border between two old networks:
  no surface can honour both sides, so all the marks there get more noise, and it passes between them.
"""

from dataclasses import dataclass

import numpy as np

from gridforge._support.arrays import Floats, Mask
from gridforge.collocation.clusters import clustered, is_colossal, offset_of_huddles
from gridforge.collocation.contradictions import contradiction_noise, square_off_median
from gridforge.collocation.covariance import ANOMALY, ROUGH, plain_amplitude
from gridforge.collocation.distributions import chi_square, student_widening
from gridforge.collocation.neighbours import LocalPredictor, LocalResiduals, Neighbours

FEWEST_TO_SCREEN = 7

_PASSES = 4
_TRUSTED_SIGMAS = 4.0
"""Past this, a mark's variance is raised until its miss is just this many sigmas."""
_GENTLE_INFLATION = 0.05
"""The share of any excess squared miss that is added to a mark's variance, since real noise has long tails."""
_FALSE_ALARM_RATE = 1e-5
_AMPLITUDE_MARKS = 32
_AMPLITUDE_PRIOR = 4.0
_AMPLITUDE_CAP = 4.0
_SCALE_MARKS = 16


@dataclass(frozen=True, eq=False)
class Screening:
    """Each field has one row for each mark."""

    local_noise: Floats
    """Variance that any mark at this place has, from contradictions around it."""
    variance_inflation: Floats
    """Variance added to this mark alone."""
    amplitude: Floats
    cv_residuals: LocalResiduals
    blunders: Mask


def first_inflation(misfit: Floats, neighbours: Neighbours) -> Floats:
    """Variance for the marks so far from their neighbours' median that they would spoil even a robust estimate."""
    square = square_off_median(misfit, neighbours)
    return np.where(square > 100 * np.quantile(square, 0.7), square, 0.0)


def screen(predictor: LocalPredictor, known_noise: Floats, *, adapt: bool) -> Screening:
    """Weigh the marks under the predictor's covariance. With `adapt`, the amplitude follows local roughness."""
    neighbours = predictor.neighbours
    count, components = predictor.misfit.shape
    disputed, local_noise = contradiction_noise(predictor.misfit, neighbours, known_noise)
    noise = known_noise + predictor.covariance.noise_variance + local_noise
    variance_inflation = np.where(local_noise > 0, 0, first_inflation(predictor.misfit, neighbours))
    amplitude = plain_amplitude(count)
    amplitude[:, ANOMALY] = offset_of_huddles(predictor, noise, variance_inflation, disputed)
    variance_inflation[amplitude[:, ANOMALY] > 0] = 0
    for remaining in reversed(range(_PASSES)):
        cv_residuals = predictor.cv_residuals(noise, variance_inflation, amplitude)
        square, variance = cv_residuals.square, cv_residuals.variance
        variance_inflation = np.maximum(square - _TRUSTED_SIGMAS**2 * variance, 0)
        if adapt:
            variance_inflation += _GENTLE_INFLATION * np.maximum(square - variance, 0)
        found = clustered(cv_residuals, neighbours, disputed)
        amplitude[found, ANOMALY] += np.sqrt(square[found])
        variance_inflation[found] = 0
        if adapt and remaining:
            # Each mark's surprise tells of the rough signal as far as that makes up its variance.
            roughness = np.minimum(square / variance, _AMPLITUDE_CAP) * amplitude[:, ROUGH] ** 2
            information = components * cv_residuals.rough_share**2
            amplitude[:, ROUGH] = neighbours.average(roughness, information, _AMPLITUDE_MARKS, _AMPLITUDE_PRIOR) ** 0.5
    limit = _blunder_limit(cv_residuals, neighbours)
    # Where the neighbourhood is wild too, even a colossal miss is few sigmas. Marks in clusters are not doubted.
    colossal = is_colossal(cv_residuals) & (variance_inflation > variance)
    blunders = ((square > limit**2 * variance) & (variance_inflation > 0)) | colossal
    if len(suspects := np.flatnonzero(blunders & ~colossal)):
        # A good mark may only have been spoiled by a bad one beside it, so each is tried again without the others.
        again = predictor.cv_residuals(noise, np.where(blunders, 1e6 * square, variance_inflation), amplitude, suspects)
        blunders[suspects] = again.square > (0.7 * limit[suspects]) ** 2 * again.variance
        variance_inflation[suspects] = np.maximum(again.square - _TRUSTED_SIGMAS**2 * again.variance, 0)
    return Screening(local_noise, variance_inflation, amplitude, cv_residuals, blunders)


def local_scale(cv_residuals: LocalResiduals, neighbours: Neighbours, *, own: float) -> Floats:
    """How much larger or smaller than usual the standardised misses are around each mark, as a factor on sigma."""
    size = np.sqrt(cv_residuals.square / cv_residuals.variance)
    size = np.minimum(size, 6 * np.median(size))
    return neighbours.average(size / max(size.mean(), 1e-12), np.ones(len(size)), _SCALE_MARKS, 4.0, own)


def _blunder_limit(cv_residuals: LocalResiduals, neighbours: Neighbours) -> Floats:
    """For each mark, the sigmas past which the bulk of the misses, with its own tail, would not explain a miss."""
    count, components = cv_residuals.residual.shape
    scale = np.maximum(local_scale(cv_residuals, neighbours, own=0), 1)
    size = np.sqrt(cv_residuals.square / cv_residuals.variance) / scale
    middle, high, limit = ((chi_square(p, components) / components) ** 0.5 for p in (0.5, 0.8, 1 - _FALSE_ALARM_RATE))
    median = max(float(np.median(size)), 1e-6)
    # Old surveys have long tails. The power that maps Gaussian quantiles onto these ones carries the limit out too.
    power = np.log(max(np.quantile(size, 0.8) / median, 1)) / np.log(high / middle)
    power = 1 + np.clip(power - 1, 0, 1) * count / (count + 60)
    few_marks = student_widening(0.999, components, count * components / 2) ** 0.5
    return np.asarray(max(median * (limit / middle) ** power, limit) * few_marks * scale)
