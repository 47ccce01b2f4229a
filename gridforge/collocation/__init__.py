"""Least-squares collocation with parameters, on plain arrays.

Positions are Cartesian metres and distances are chords. Values have one column for each component.
Nothing here knows of a CRS or a file.
"""

from gridforge._released import moved_names
lazy from gridforge.collocation.covariance.functions import Covariance, Term
lazy from gridforge.collocation.covariance.kernels import Kernel
lazy from gridforge.collocation.fit import Collocation, collocate
lazy from gridforge.collocation.signal import Signal as Signal
lazy from gridforge.collocation.stationary.field import Field
lazy from gridforge.collocation.stochastic_model import Method, StochasticModel, estimate_stochastic_model
lazy from gridforge.collocation.trend import Linearised, LinearTrend, Trend, UndeterminedError

__all__ = [
    "Collocation",
    "Covariance",
    "Field",
    "Kernel",
    "LinearTrend",
    "Linearised",
    "Method",
    "StochasticModel",
    "Term",
    "Trend",
    "UndeterminedError",
    "Weighing",
    "collocate",
    "estimate_stochastic_model",
    "weigh",
]
__getattr__ = moved_names(__name__)
