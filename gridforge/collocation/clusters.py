"""Finding clusters of marks that stand apart from their surroundings, but agree with each other."""

from dataclasses import replace

import numpy as np

from gridforge._support.arrays import Floats, Indices, Mask
from gridforge.collocation.covariance import plain_amplitude
from gridforge.collocation.islands import LARGEST_STRAIN
from gridforge.collocation.neighbours import LocalPredictor, LocalResiduals, Neighbours

_CLUSTER_SIGMAS = 6.0
_HUDDLE_SPACINGS = 0.9
_ISLET_SPACINGS = 8
_FEWEST_BEYOND = 14
_COLOSSAL_SIGMAS = 100.0


def is_colossal(cv_residuals: LocalResiduals) -> Mask:
    return np.asarray(cv_residuals.square > _COLOSSAL_SIGMAS**2 * np.median(cv_residuals.variance))


def clustered(cv_residuals: LocalResiduals, neighbours: Neighbours, disputed: Floats) -> Mask:
    """Marks missed by far, and by the same vector as at least two of their nearest neighbours."""
    square = cv_residuals.square
    far = np.flatnonzero(square > _CLUSTER_SIGMAS**2 * np.maximum(cv_residuals.variance, disputed))
    near = neighbours.index[far, :4]
    difference = np.mean((cv_residuals.residual[near] - cv_residuals.residual[far, None]) ** 2, axis=2)
    result = np.zeros(len(square), dtype=bool)
    agree = difference < 0.1 * square[far, None]
    # Marks at one station share its blunders, so their agreement does not vouch for a colossal miss.
    one_station = np.max(neighbours.distance[far, :4] * agree, axis=1) < 0.05 * neighbours.spacing
    credible = ~one_station | ~is_colossal(cv_residuals)[far]
    result[far] = (agree.sum(axis=1) >= 2) & credible
    # A mark on the cluster's rim has few of its fellows among its own nearest.
    result[far] |= np.any(agree & result[near], axis=1)
    result[far] |= agree[:, 0] & _remote_pair(neighbours, far, square[far])
    return result


def _remote_pair(neighbours: Neighbours, marks: Indices, square: Floats) -> Mask:
    """Two marks far from all others are all that an islet may have, and nothing near contradicts them."""
    second = neighbours.distance[marks, 1]
    # Marks that are remote because their position was mistyped are missed by about their whole distance.
    return np.asarray(_far_from_all_but_one(neighbours)[marks] & (square < (LARGEST_STRAIN * second) ** 2))


def _far_from_all_but_one(neighbours: Neighbours) -> Mask:
    return np.asarray(neighbours.distance[:, 1] > _ISLET_SPACINGS * neighbours.spacing)


def offset_of_huddles(predictor: LocalPredictor, noise: Floats, variance_inflation: Floats, disputed: Floats) -> Floats:
    """How far each tight cluster stands from the marks around it; zero elsewhere.

    Its members predict each other well, so it would bend the surface and have the good marks beside it blamed.
    Here each member is predicted only from marks beyond the cluster.
    """
    neighbours, count = predictor.neighbours, len(noise)
    close = np.sum(neighbours.distance < _HUDDLE_SPACINGS * neighbours.spacing, axis=1)
    room = neighbours.index.shape[1] - _FEWEST_BEYOND
    members = np.flatnonzero(((close >= 2) | _far_from_all_but_one(neighbours)) & (close <= room))
    if not len(members):
        return np.zeros(count)
    beyond = np.take_along_axis(neighbours.index, np.minimum(close, room)[:, None] + np.arange(_FEWEST_BEYOND), axis=1)
    buffered = replace(predictor, neighbours=replace(neighbours, index=beyond))
    theirs = buffered.cv_residuals(noise, variance_inflation, plain_amplitude(count), members)
    cv_residuals = LocalResiduals(
        np.zeros_like(predictor.misfit), np.full(count, np.median(theirs.variance)), np.zeros(count)
    )
    cv_residuals.residual[members], cv_residuals.variance[members] = theirs.residual, theirs.variance
    offset = np.sqrt(cv_residuals.square) * clustered(cv_residuals, neighbours, disputed)
    # A cluster's outlying members are known by having the same misfit as those already found.
    for _ in range(2):
        found = np.flatnonzero(offset)
        near = neighbours.index[found]
        alike = (
            np.mean((predictor.misfit[near] - predictor.misfit[found, None]) ** 2, axis=2)
            < 0.1 * offset[found, None] ** 2
        )
        alike &= neighbours.distance[found] < _HUDDLE_SPACINGS * neighbours.spacing
        np.maximum.at(offset, near, offset[found, None] * alike)
    return np.asarray(offset)
