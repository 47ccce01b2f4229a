"""Quantiles of the chi-square and F distributions. scipy.stats has them too, but is slow to import."""

import scipy


def chi_square(probability: float, freedom: float) -> float:
    return float(scipy.special.chdtri(freedom, 1 - probability))


def student_widening(probability: float, components: int, freedom: float) -> float:
    """The factor on that quantile when the variance is itself estimated, with `freedom` degrees."""
    return float(components * scipy.special.fdtri(components, freedom, probability)) / chi_square(
        probability, components
    )
