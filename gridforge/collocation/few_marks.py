"""Marks that are too few for a covariance, and perhaps too few to check one another."""

import numpy as np

from gridforge._support.arrays import Floats, Indices
from gridforge.collocation.covariance.functions import plain_amplitude
from gridforge.collocation.layout.sites import Sites
from gridforge.collocation.layout.stations import MOST_MARKS_OF_A_STATION, stations_of
from gridforge.collocation.stochastic_model import StochasticModel, without_signal
from gridforge.collocation.trend import Trend, UndeterminedError, solve_whitened, stacked

FEWEST_FOR_COVARIANCE = 3
_SURELY_REDUNDANT = 30
"""Twice the parameters of the largest trend."""


def is_redundant(trend: Trend, stations: Indices) -> bool:
    """Whether the other marks determine the trend whichever station is left out, as cross-validation needs."""
    if len(labels := np.unique(stations)) >= _SURELY_REDUNDANT:
        return True
    equations = trend.linearise(trend.start)
    try:
        for label in labels:
            solve_whitened(stacked(equations)[stations != label], equations.constraints)
    except UndeterminedError:
        return False
    return True


def is_least_control(trend: Trend, positions: Floats) -> bool:
    """Whether the marks leave nothing from which to estimate a covariance."""
    if len(positions) >= _SURELY_REDUNDANT * MOST_MARKS_OF_A_STATION:
        return False
    return len(positions) < FEWEST_FOR_COVARIANCE or not is_redundant(trend, stations_of(positions))


def uncorrelated(positions: Floats, trend: Trend, variances: Floats | None) -> StochasticModel:
    """The stochastic model of plain least squares, with no search for blunders. One mark will do."""
    count = len(positions)
    noise, everyone = np.zeros_like(trend.linearise(trend.start).misfit), np.ones(count, bool)
    sites = Sites(positions, (), noise, plain_amplitude(count))
    first = StochasticModel.unscaled(sites, "", trend.start, ~everyone, everyone)
    return without_signal(first, trend, variances)
