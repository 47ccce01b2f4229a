"""Quantiles of the two laws that squared misses follow. scipy.stats has them too, but is slow to import."""

from scipy.special import chdtri, fdtri


def chi_square(probability: float, freedom: float) -> float:
    return float(chdtri(freedom, 1 - probability))


def student_widening(probability: float, components: int, freedom: float) -> float:
    """The factor on that quantile when the variance is itself estimated, with `freedom` degrees."""
    return float(components * fdtri(components, freedom, probability)) / chi_square(probability, components)
