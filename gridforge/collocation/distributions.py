"""Quantiles of the chi-square and F distributions, to six figures. Loading scipy's would double a small job's time."""

from functools import lru_cache

import numpy as np

from gridforge._support.arrays import Floats

_STEPS = 20_000
_REACH = 12.0
"""So many sigmas beyond its mode, the length of a Gaussian vector has no probability left."""


def _quantile(places: Floats, density: Floats, probability: float) -> float:
    """From a density, to any scale, at even places that cover all of it."""
    mass = np.append(0, np.cumsum(density[1:] + density[:-1]))
    return float(np.interp(probability * mass[-1], mass, places))


@lru_cache(maxsize=256)
def chi_square(probability: float, freedom: float) -> float:
    """For the few degrees of freedom that a residual's components have."""
    length = np.linspace(0, freedom**0.5 + _REACH, _STEPS)
    return _quantile(length, length ** (freedom - 1) * np.exp(-(length**2) / 2), probability) ** 2


def student_widening(probability: float, components: int, freedom: float) -> float:
    """The factor on that quantile when the variance is itself estimated, with `freedom` degrees."""
    # A residual's length over the root of that sum of squares is a tangent, and the angle has a simple density.
    angle = np.linspace(0, min(np.pi / 2, (components**0.5 + _REACH) / freedom**0.5), _STEPS)
    density = np.sin(angle) ** (components - 1) * np.cos(angle) ** (freedom - 1)
    return float(freedom * np.tan(_quantile(angle, density, probability)) ** 2) / chi_square(probability, components)
