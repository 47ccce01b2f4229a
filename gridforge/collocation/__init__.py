"""Least-squares collocation with parameters, on plain arrays.

Positions are Cartesian metres and distances are chords. Values have one column for each component.
Nothing here knows of a CRS or a file.
"""

from gridforge.collocation.covariance import Covariance, Term
from gridforge.collocation.field import Field
from gridforge.collocation.fit import Collocation, collocate
from gridforge.collocation.kernels import Kernel
from gridforge.collocation.trend import Linearised, LinearTrend, Trend, UndeterminedError
from gridforge.collocation.weighing import Method, Weighing, weigh

__all__ = [
    "Collocation",
    "Covariance",
    "Field",
    "Kernel",
    "LinearTrend",
    "Linearised",
    "Method",
    "Term",
    "Trend",
    "UndeterminedError",
    "Weighing",
    "collocate",
    "weigh",
]
