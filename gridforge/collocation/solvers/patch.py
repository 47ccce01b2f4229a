"""One solved patch of a field: weights on its marks, and the sums that turn them into values anywhere."""

from dataclasses import dataclass

import numpy as np
import scipy

from gridforge._support.arrays import Floats, Indices
from gridforge._support.distances import distances
from gridforge._support.parallel import slices
from gridforge.collocation.covariance.functions import ANOMALY, ROUGH, Covariance
from gridforge.collocation.layout.sites import CACHE_SIZED, extent

LOCAL_FACTORS = 4
AMPLITUDE, LOG_SCALE, LOCAL_NOISE = slice(-4, -2), -2, -1
"""The last columns of a field's values. They are given at the marks and interpolated: the two amplitudes,
the log of the factor on sigma, and the sigma of the noise that is peculiar to the place."""
PLAIN = (1.0, 0.0, 0.0, 0.0)
"""Their values where nothing varies."""


@dataclass(frozen=True, eq=False)
class Patch:
    members: Indices
    weights: Floats
    """(members, 3 * components + local factors): on the smooth, rough and anomaly kernels, and on distance itself."""
    levels: Floats
    """(local factors,): their constants."""

    def finish(self, sums: Floats) -> Floats:
        """From `kernel_sums` to [signal of each component..., local factors], along the first axis."""
        smooth, rough, anomaly = np.split(sums[:-LOCAL_FACTORS], 3)
        local_factors = sums[-LOCAL_FACTORS:] + self.levels.reshape(-1, *[1] * (sums.ndim - 1))
        amplitude = np.maximum(local_factors[AMPLITUDE], 0, out=local_factors[AMPLITUDE])
        return np.concatenate([smooth + amplitude[ROUGH] * rough + amplitude[ANOMALY] * anomaly, local_factors])


def kernel_sums(covariances: tuple[Covariance, ...], distance: Floats, weights: Floats) -> Floats:
    """Each column of `weights` summed over the marks with its own kernel; `distance` is (points, marks)."""
    components = len(covariances)
    sums = np.zeros((len(distance), weights.shape[1]))
    shared = all(covariance == covariances[0] for covariance in covariances)
    for first, covariance in enumerate(covariances[:1] if shared else covariances):
        for term, layer in covariance.layers:
            start = first + components * (0 if layer is None else 1 + layer)
            columns = slice(start, start + (components if shared else 1))
            marks = np.flatnonzero(weights[:, columns].any(axis=1)) if layer == ANOMALY else slice(None)
            correlation = term.kernel.correlation(distance[:, marks] * (1 / term.scale_length))
            sums[:, columns] += correlation @ (term.variance * weights[marks, columns])
    sums[:, -LOCAL_FACTORS:] = distance @ weights[:, -LOCAL_FACTORS:]
    return sums


def direct_sums(covariances: tuple[Covariance, ...], points: Floats, marks: Floats, weights: Floats) -> Floats:
    pieces = slices(len(points), max(8, CACHE_SIZED // max(len(marks), 1)))
    return np.vstack([kernel_sums(covariances, distances(points[rows], marks), weights) for rows in pieces])


def interpolate_factors(positions: Floats, values: Floats, nugget: float) -> tuple[Floats, Floats, Floats]:
    """Kriging with a linear variogram, which runs between the marks much as a triangulation does, without facets.

    Returns the weights on distance, the constants, and the local factors at the marks. Marks much closer
    together than `nugget` metres are averaged.
    """
    if (values == values[0]).all():
        return np.zeros_like(values), values[0], values
    matrix = distances(positions, positions)
    np.subtract(2 * extent(positions), matrix, out=matrix)
    matrix.flat[:: len(matrix) + 1] += nugget
    factor = scipy.linalg.cho_factor(matrix.T, overwrite_a=True, check_finite=False)
    solved = scipy.linalg.cho_solve(factor, np.column_stack([values, np.ones(len(values))]), check_finite=False)
    levels = solved[:, :-1].sum(axis=0) / solved[:, -1].sum()
    weights = solved[:, :-1] - solved[:, -1:] * levels
    return -weights, levels, values - nugget * weights
