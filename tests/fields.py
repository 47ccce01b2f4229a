"""Fits of plain arrays, with a constant for a trend."""

import numpy as np

from gridforge.collocation import LinearTrend, Method, collocate, estimate_stochastic_model
from gridforge.collocation.fit import prediction_residuals


def level(values):
    """A constant for each component."""
    count, components = values.shape
    return LinearTrend(values, np.tile(np.eye(components), (count, 1, 1)))


def fitted(positions, values, variances=None, **method):
    trend = level(values)
    return collocate(trend, estimate_stochastic_model(positions, trend, variances, Method(**method)))


def cv_residuals(fit, positions, values):
    return prediction_residuals(fit.field, positions, level(values).linearise(fit.parameters))
