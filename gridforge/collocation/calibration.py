"""What prediction residuals say of the next mark's: the factor on sigma, and the distance that holds 95%."""

from typing import NamedTuple

import numpy as np
import scipy

from gridforge._support.arrays import Floats, Indices, Mask
from gridforge.collocation.covariance.functions import SMALLEST_VARIANCE

_EQUAL_WEIGHT_MARKS = 60
"""With this many marks, three lie past the 95% point, and it is believed as much as Student's distribution."""
_TAIL = 4
"""Flagged marks within this many times the others' 95% point only continue their tail, so sigmas allow for them."""
_WORTH_NOISE = 0.05
"""The least further noise is taken whose bounds are within this share of the narrowest."""


class KFold(NamedTuple):
    """Predictions at a fair sample of the marks, flagged ones included, by a covariance that has not seen them."""

    tested: Indices
    residual: Floats
    variance: Floats
    """Of the prediction, without the usual noise of a mark."""


def chi_square(probability: float, components: int) -> float:
    """The squared length within which a standard Gaussian vector lies with this probability."""
    return float(scipy.special.chdtri(components, 1 - probability))


def point_95(size: Floats, components: int) -> float:
    """The length within which 95% of new residuals fall, from the lengths of these.

    Many marks show their own 95% point. Few may not reach it, so Student's distribution stands in where it is wider.
    """
    count, bound = len(size), chi_square(0.95, components)
    # The rank at which the chance that one more residual is smaller is just 95%.
    by_rank = np.quantile(size, 0.95, method="weibull") ** 2
    # Tails are never shorter than a Gaussian's, and the middle of the residuals is known better than their tail.
    by_rank = max(by_rank, bound * np.median(size) ** 2 / chi_square(0.5, components))
    # Residuals share their neighbours, so in simulation three of them count for about one degree of freedom.
    widened = scipy.special.fdtri(components, components * max((count - 4) / 3, 3), 0.95)
    by_student = np.mean(np.minimum(size**2, by_rank * _TAIL)) * widened
    empirical_weight = count**2 / (count**2 + _EQUAL_WEIGHT_MARKS**2)
    blended = by_rank**empirical_weight * by_student ** (1 - empirical_weight)
    return float(np.sqrt(max(blended, by_rank)))


def sigma_factor(standardised: Floats, flagged: Mask, components: int) -> float:
    """The factor on sigma that puts 95% of new marks inside their bounds."""
    in_tail = standardised <= _TAIL * np.quantile(standardised[~flagged], 0.95)
    bound = np.sqrt(chi_square(0.95, components))
    return float(max(point_95(standardised[~flagged | in_tail], components) / bound, 0.01))


def further_noise(residual: Floats, variance: Floats, flagged: Mask) -> float:
    """The variance to add to every mark's, under which the 95% bounds come out narrowest, by their geometric mean.

    A local covariance can be too sure of calm ground. One factor would mend that only by widening every other sigma.
    """
    trials = np.append(0, np.median(variance) * np.geomspace(0.1, 1000, 13))
    widths = []
    for added in trials:
        factor = sigma_factor(np.linalg.norm(residual / np.sqrt(variance + added), axis=1), flagged, residual.shape[1])
        widths.append(np.log(factor) + np.mean(np.log(variance + added)) / 2)
    return float(trials[np.argmax(np.array(widths) <= min(widths) + _WORTH_NOISE)])


def optimism(unseen: Floats, seen: Floats) -> float:
    """The RMS of k-fold residuals over that of the same marks' leave-one-out residuals."""
    k_fold, one_out = np.sum(unseen**2, axis=1), np.sum(seen**2, axis=1)
    # Single outliers would make the ratio a matter of luck.
    cap = np.quantile(k_fold, 0.95)
    total = np.minimum(one_out, cap).sum()
    return float(np.sqrt(np.minimum(k_fold, cap).sum() / total)) if total else 1.0


def typical_variance(variance: Floats) -> Floats:
    """Of the next mark, for each component. A few marks with huge sigmas say nothing of it."""
    usual: Floats = np.minimum(variance, np.quantile(variance, 0.8, axis=0)).mean(axis=0)
    return np.maximum(usual, SMALLEST_VARIANCE)
