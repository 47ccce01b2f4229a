"""Correlation as a function of r, the distance over the kernel's scale length."""

import math
from collections.abc import Callable
from enum import StrEnum
from typing import NamedTuple

import numpy as np

from gridforge._support.arrays import Floats

# exp(-80) is nothing beside any noise, and stopping there avoids slow subnormal numbers in exp and Cholesky.
_LARGEST_EXPONENT = 80.0


def _decay(exponent: Floats) -> Floats:
    result = np.minimum(exponent, _LARGEST_EXPONENT)
    np.negative(result, out=result)
    return np.exp(result, out=result)


def _gaussian(r: Floats) -> Floats:
    return _decay(r * r)


def _markov(r: Floats) -> Floats:
    result = _decay(r)
    result *= 1 + r
    return result


class _Shape(NamedTuple):
    correlation: Callable[[Floats], Floats]
    stretch: Callable[[Floats], Floats]
    half_value: float


class Kernel(StrEnum):
    GAUSSIAN = "gaussian"
    """exp(-r**2)"""
    EXPONENTIAL = "exponential"
    """exp(-r)"""
    MARKOV = "markov"
    """(1 + r) exp(-r): second-order Markov, also known as Matern 3/2."""

    def correlation(self, r: Floats) -> Floats:
        return _SHAPES[self].correlation(r)

    def stretch(self, r: Floats) -> Floats:
        """The derivative of log correlation by log scale length."""
        return _SHAPES[self].stretch(r)

    @property
    def half_value(self) -> float:
        """The r at which the correlation is one half."""
        return _SHAPES[self].half_value


_SHAPES = {
    Kernel.GAUSSIAN: _Shape(_gaussian, lambda r: 2 * r * r, math.sqrt(math.log(2))),
    Kernel.EXPONENTIAL: _Shape(_decay, lambda r: r, math.log(2)),
    Kernel.MARKOV: _Shape(_markov, lambda r: r * r / (1 + r), 1.6783469900166605),
}
