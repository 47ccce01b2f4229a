"""Least-squares collocation with parameters, on plain arrays.

Positions are Cartesian metres and distances are chords. Values have one column for each component.
Nothing here knows of a CRS or a file.
"""

from typing import TYPE_CHECKING

from gridforge._support.lazy import lazy_names

if TYPE_CHECKING:
    from gridforge.collocation.covariance import Covariance, Term
    from gridforge.collocation.field import Field
    from gridforge.collocation.fit import Collocation, collocate
    from gridforge.collocation.kernels import Kernel
    from gridforge.collocation.signal import Signal as Signal
    from gridforge.collocation.stochastic_model import Method, StochasticModel, estimate_stochastic_model
    from gridforge.collocation.trend import Linearised, LinearTrend, Trend, UndeterminedError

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
__getattr__ = lazy_names(
    __name__,
    {
        "covariance": "Covariance Term",
        "field": "Field",
        "fit": "Collocation collocate",
        "kernels": "Kernel",
        "signal": "Signal",
        "stochastic_model": "Method StochasticModel estimate_stochastic_model",
        "trend": "Linearised LinearTrend Trend UndeterminedError",
    },
)
