"""Correlation as a function of r, the distance over the kernel's scale length."""

import math
from collections.abc import Callable
from enum import StrEnum
from typing import Any, Self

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


class KernelTable(StrEnum):
    """A table of kernels. Each entry says all that the rest of the package needs to know of its kernel."""

    correlation: Callable[[Floats], Floats]
    stretch: Callable[[Floats], Floats]
    """The derivative of log correlation by log scale length."""
    half_value: float
    """The r at which the correlation is one half."""
    penalty: float
    """Taken off the log-likelihood when kernels compete. Akaike's criterion asks 2 for a term's two parameters."""

    def __new__(cls, name: str, *entry: Any) -> Self:
        kernel = str.__new__(cls, name)
        kernel._value_ = name
        kernel.correlation, kernel.stretch, kernel.half_value, kernel.penalty = entry
        return kernel


class Kernel(KernelTable):
    """The shape of a covariance function. Each entry is: name, correlation, stretch, half value and penalty."""

    GAUSSIAN = "gaussian", _gaussian, lambda r: 2 * r * r, math.sqrt(math.log(2)), 5.0
    """exp(-r**2). It must win clearly, since it overshoots wherever the field is less smooth than it assumes."""
    EXPONENTIAL = "exponential", _decay, lambda r: r, math.log(2), 2.5
    """exp(-r)"""
    MARKOV = "markov", _markov, lambda r: r * r / (1 + r), 1.6783469900166605, 2.0
    """(1 + r) exp(-r): second-order Markov, also known as Matern 3/2."""
