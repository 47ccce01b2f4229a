"""Deciding which marks are blunders: among many by the size of their residuals, among few by trying subsets."""

import math
from typing import NamedTuple

import numpy as np
import scipy

from gridforge._support.arrays import Floats, Indices, Mask
from gridforge._support.distances import distances, nearest
from gridforge.collocation.calibration import chi_square
from gridforge.collocation.covariance.functions import SMALLEST_VARIANCE
from gridforge.collocation.covariance.kernels import Kernel
from gridforge.collocation.layout.sites import extent
from gridforge.collocation.trend import Linearised

_FALSE_ALARM_RATE = 1e-5
"""For each mark, so that even a national set of sound marks has at most one or two flagged."""
_LOCAL_SCALE_ERROR = 1.4
"""A scale from some twenty marks is uncertain. This factor keeps simulated Gaussian sets near that false alarm rate."""

_BLUNDER_ODDS = 0.05
_BLUNDER_LOG_RANGE = np.log(1e5 / 1e-2)
"""The prior probability of a blunder is 5%. It may have any order of size from a centimetre to 100 km."""
_USUAL_VARIANCE = 0.01**2
"""Square metres. For marks with no sigmas, this counts as one more observation of their noise."""
_CERTAIN, _SUSPECT = 0.95, 0.05
"""The posterior probabilities at which a mark is flagged, and at which it is named as a suspect."""
_SUBSETS_KEPT = 8
"""In simulation, keeping more finds hardly any more blunders."""
_SIGNALS = ((1.0, 0.0), (0.25, 10.0), (1.0, 1000.0))
"""Half-value lengths in extents, and signal-to-noise variance ratios: no signal, a rough one and a smooth one."""
_LARGEST_STRAIN = 1e-4
"""Old networks are distorted by tens of ppm at most, so on a small site a signal cannot explain metres."""


def outlying(standardised: Floats, components: int) -> Mask:
    """The marks whose standardised residuals lie beyond what the tail of the others would explain.

    Old surveys have long tails. The power, at most 2, that takes a Gaussian's median and 80% point to those of the
    accepted marks carries the limit out too. It starts at a Gaussian's, so that many blunders cannot pass for a tail.
    """
    middle, high, far = (chi_square(level, components) ** 0.5 for level in (0.5, 0.8, 1 - _FALSE_ALARM_RATE))
    accepted, power = standardised, 1.0
    for _ in range(5):
        limit = _LOCAL_SCALE_ERROR * max(float(np.median(accepted)), middle) * (far / middle) ** power
        accepted = standardised[standardised <= limit]
        median, upper = np.maximum(np.quantile(accepted, [0.5, 0.8]), 1e-9)
        # Its standard error is about 2 / sqrt(n), and only what exceeds that is believed.
        power = float(np.clip(np.log(upper / median) / np.log(high / middle) - 2 / len(accepted) ** 0.5, 1, 2))
    return np.asarray(standardised > limit)


def scattered_blunders(positions: Floats, misfit: Floats) -> Mask:
    """Marks far from a robust trend, if they are so many that they would confirm each other.

    Distortion lies in regions, so these count only if they lie among the other marks as if at random.
    """
    size = np.linalg.norm(misfit, axis=1)
    usual = max(float(np.median(size)), SMALLEST_VARIANCE**0.5) / chi_square(0.5, misfit.shape[1]) ** 0.5
    far = outlying(size / usual, misfit.shape[1])
    if far.mean() < 2 * _BLUNDER_ODDS:
        return np.zeros(len(far), dtype=bool)
    beside = far[nearest(positions, positions[far], 5)[1][:, 1:]].mean()
    # A third of the way from the share that chance gives to that of a region.
    return far & bool(beside < far.mean() + (1 - far.mean()) / 3)


class Blunders(NamedTuple):
    flagged: Mask
    suspects: Mask
    """Where a blunder is likely but the marks cannot tell which it is: those that it may be."""


def blunders_among_few(positions: Floats, equations: Linearised, known_variance: Floats, stations: Indices) -> Blunders:
    """One mark from each station is tested at a time, since marks at one station would confirm each other."""
    rank = np.empty(len(stations), dtype=np.intp)
    order, sizes = np.argsort(stations, kind="stable"), np.bincount(stations)
    starts = np.cumsum(sizes) - sizes
    rank[order] = np.arange(len(stations)) - starts[stations[order]]
    flagged, suspects = np.zeros((2, len(stations)), dtype=bool)
    for turn in range(sizes.max()):
        marks = np.sort(order[starts + turn % sizes])
        found, new = _by_subsets(positions[marks], equations.take(marks), known_variance[marks]), rank[marks] == turn
        flagged[marks[new]], suspects[marks[new]] = found.flagged[new], found.suspects[new]
    return Blunders(flagged, suspects)


def _by_subsets(positions: Floats, equations: Linearised, known_variance: Floats) -> Blunders:
    """By the posterior probability of each subset of up to a third of the marks being the blunders.

    The method is Box and Tiao's (1968). Subsets grow by one mark at a time, from the likeliest few of each size.
    Blunders that are alike hide each other from that search, so the marks farthest from the trend are tried too.
    """
    count = len(positions)
    evidence = _SubsetEvidence(positions, equations, known_variance)
    subsets = [np.zeros((1, count), dtype=bool)]
    scores = [evidence(subsets[0])]
    by_misfit = np.argsort(np.argsort(-np.linalg.norm(equations.misfit, axis=1), kind="stable"))
    for size in range(1, count // 3 + 1):
        best = subsets[-1][np.argsort(-scores[-1], kind="stable")[:_SUBSETS_KEPT]]
        grown = (best[:, None] | np.eye(count, dtype=bool))[~best]
        subsets.append(np.unique(np.vstack([grown, by_misfit < size]), axis=0))
        scores.append(evidence(subsets[-1]))
    tried, probability = np.vstack(subsets), scipy.special.softmax(np.concatenate(scores))
    each = probability @ tried
    flagged = each > _CERTAIN
    unexplained = probability @ (tried & ~flagged).any(axis=1) > 0.5
    return Blunders(flagged, ~flagged & (each > _SUSPECT) & unexplained)


class _SubsetEvidence:
    """The log probability of the misfits, given which marks are blunders, with trend and variance integrated out."""

    def __init__(self, positions: Floats, equations: Linearised, known_variance: Floats) -> None:
        count, self._components = equations.misfit.shape
        # Parameters that are held, however loosely, cannot absorb a blunder.
        design = equations.design.reshape(count * self._components, -1)
        if len(held := equations.constraints[:, :-1]):
            design = design @ np.linalg.svd(held)[2][np.linalg.matrix_rank(held) :].T
        left, singular, _ = np.linalg.svd(design / np.maximum(np.linalg.norm(design, axis=0), 1e-300), False)
        basis = left[:, singular > 1e-9]
        self._system = np.column_stack([basis, equations.misfit.ravel()]).reshape(count, self._components, -1)
        usual = float(np.median(known_variance)) or _USUAL_VARIANCE
        noise = np.diag(np.maximum(known_variance, usual))
        distance = distances(positions, positions) / extent(positions) * Kernel.MARKOV.half_value
        largest = max((_LARGEST_STRAIN * extent(positions)) ** 2, usual)
        self._covariances = np.array(
            [
                noise + min(usual * ratio, largest) * Kernel.MARKOV.correlation(distance / length)
                for length, ratio in _SIGNALS
            ]
        )

    def __call__(self, bad: Mask) -> Floats:
        """For (subsets, marks) masks that all have the same number of blunders."""
        components, parameters = self._components, self._system.shape[2] - 1
        good, wrong = (np.nonzero(mask)[1].reshape(len(bad), -1) for mask in (~bad, bad))
        freedom = good.shape[1] * components - parameters
        if freedom < 0:
            return np.full(len(bad), -np.inf if bad.any() else 0.0)
        system, scores = self._system[good].reshape(len(bad), good.shape[1], -1), []
        for covariance in self._covariances:
            lower = np.linalg.cholesky(covariance[good[:, :, None], good[:, None]])
            white = np.linalg.solve(lower, system).reshape(len(bad), -1, parameters + 1)
            # These rows keep a parameter finite where the subset does not fix it.
            held = np.hstack([white, np.tile(1e-6 * np.eye(parameters + 1), (len(bad), 1, 1))])
            triangle = np.asarray(np.linalg.qr(held, "r"))
            diagonal = np.abs(np.einsum("sii->si", triangle))
            score = math.lgamma((freedom + 1) / 2) - freedom / 2 * np.log(np.pi)
            score -= (freedom + 1) / 2 * np.log1p(diagonal[:, -1] ** 2)
            score -= components * np.log(np.einsum("sii->si", lower)).sum(axis=1) + np.log(diagonal[:, :-1]).sum(axis=1)
            solution = np.linalg.solve(triangle[:, :-1, :-1], triangle[:, :-1, -1:])[:, None]
            residual = self._system[wrong][..., -1] - (self._system[wrong][..., :-1] @ solution)[..., 0]
            # A blunder is no smaller than the scatter of the good marks.
            scatter = (1 + diagonal[:, -1:] ** 2) / (freedom + 1) * np.diag(covariance)[wrong]
            scores.append(score + self._blunder_density(np.sum(residual**2, axis=2) + components * scatter).sum(axis=1))
        return np.asarray(np.logaddexp.reduce(scores))

    def _blunder_density(self, square: Floats) -> Floats:
        half = self._components / 2
        log_sphere = np.log(2) + half * np.log(np.pi) - math.lgamma(half)
        return np.asarray(np.log(_BLUNDER_ODDS / _BLUNDER_LOG_RANGE) - log_sphere - half * np.log(square))
