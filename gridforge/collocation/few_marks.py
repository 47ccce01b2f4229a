"""Marks that are too few for a covariance, and perhaps too few to check one another."""

import numpy as np

from gridforge._support.arrays import Floats
from gridforge.collocation.covariance import plain_amplitude
from gridforge.collocation.sites import Sites
from gridforge.collocation.stochastic_model import StochasticModel, without_signal
from gridforge.collocation.trend import Trend, UndeterminedError, solve_whitened, stacked

FEWEST_FOR_COVARIANCE = 3
_SURELY_REDUNDANT = 30
"""Twice the parameters of the largest trend."""


def is_redundant(trend: Trend) -> bool:
    """Whether the other marks determine the trend whichever one is left out, as cross-validation needs."""
    equations = trend.linearise(trend.start)
    system = stacked(equations)
    try:
        for mark in range(len(system) if len(system) < _SURELY_REDUNDANT else 0):
            solve_whitened(np.delete(system, mark, axis=0), equations.constraints)
    except UndeterminedError:
        return False
    return True


def is_least_control(trend: Trend) -> bool:
    """Whether the marks leave nothing from which to estimate a covariance."""
    return len(trend.linearise(trend.start).misfit) < FEWEST_FOR_COVARIANCE or not is_redundant(trend)


def uncorrelated(positions: Floats, trend: Trend, variances: Floats | None) -> StochasticModel:
    """The stochastic model of plain least squares, with no search for blunders. One mark will do."""
    count = len(positions)
    noise, everyone = np.zeros_like(trend.linearise(trend.start).misfit), np.ones(count, bool)
    sites = Sites(positions, (), noise, plain_amplitude(count))
    first = StochasticModel.unscaled(sites, "", trend.start, ~everyone, everyone)
    return without_signal(first, trend, variances)
