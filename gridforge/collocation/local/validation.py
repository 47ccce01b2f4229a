"""Predicting marks that a local model has not seen."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import scipy

from gridforge._support.arrays import Floats, Indices, Mask
from gridforge.collocation.local.constants import WEIGHTLESS
from gridforge.collocation.local.model import LocalModel
from gridforge.collocation.local.neighbourhoods import MEMBERS
from gridforge.collocation.local.patches import Frames
from gridforge.collocation.local.robust import weighted_plane
from gridforge.collocation.sites import shuffled

_FOLDS = 10
_ENOUGH_TESTED = 1200
"""So many marks fix the share beyond a 95% point to 0.6%. Larger sets can afford a twentieth of theirs."""


@dataclass(frozen=True, eq=False)
class KFold:
    """Predictions at a fair sample of the marks, flagged ones included. Columns are as in the local models."""

    tested: Indices
    residual: Floats
    variance: Floats
    """Of a new mark there, without a sigma of its own."""


def k_fold(models: Sequence[LocalModel]) -> KFold:
    """Cross-validation of the weights as well as the solution.

    Leave-one-out takes a mark out of the solution, but not out of the weights: a mark that contradicts its neighbour
    has already lowered that neighbour's weight. So a tenth of the marks at a time is set aside, and the patch that
    predicts each is screened and weighed afresh.
    """
    tested, residual, variance = zip(*map(_k_fold, models), strict=True)
    return KFold(tested[0], np.hstack(residual), np.column_stack(variance))


def _k_fold(model: LocalModel) -> tuple[Indices, Floats, Floats]:
    surface = model.surface
    order = shuffled(surface.positions)
    fold = np.argsort(order) % _FOLDS
    tested = order[: max(_ENOUGH_TESTED, len(order) // 20)]
    cases, case = np.unique(_home(model, surface.positions[tested]) * _FOLDS + fold[tested], return_inverse=True)
    patch, members = cases // _FOLDS, surface.patches.members[cases // _FOLDS]
    held = fold[members] == (cases % _FOLDS)[:, None]
    absent = held | (surface.patches.noise[patch] >= WEIGHTLESS)
    absent = np.where(np.sum(~absent, axis=1, keepdims=True) < 3, held, absent)
    patches = model.estimator.weighed(members, absent, model.variograms.take(patch))[0]
    tested = tested[np.argsort(case, kind="stable")]
    found = surface.predictions(patches, np.sort(case), surface.positions[tested])
    return tested, surface.values[tested] - found[:, :-1], found[:, -1]


def leave_blocks_out(model: LocalModel, labels: Indices, used: Mask) -> tuple[Floats, Floats]:
    """Residuals and variances when each block is predicted from the marks around it, under its own variogram."""
    surface, sizes = model.surface, np.bincount(labels)
    positions = surface.positions
    centres = np.column_stack([np.bincount(labels, axis) for axis in positions.T]) / sizes[:, None]
    near = np.asarray(
        scipy.spatial.KDTree(positions).query(centres, min(MEMBERS + int(sizes.max()), len(positions)))[1]
    )
    outside_first = np.argsort(labels[near] == np.arange(len(sizes))[:, None], axis=1, kind="stable")
    members = np.take_along_axis(near, outside_first[:, :MEMBERS], axis=1)
    patches = surface.patches.take(_home(model, positions[near[:, 0]]))
    own = (model.estimator.known_variance + model.variance_inflation)[members] / patches.scale[:, None]
    present = used[members] | ~used[members].any(axis=1, keepdims=True)
    noise = np.where(present, patches.nugget[:, None] + np.minimum(own, WEIGHTLESS / 10), WEIGHTLESS)
    plane = weighted_plane(
        Frames.of(positions[members], patches.spacing).design, surface.values[members], 1 / (1 + noise)
    )
    order = np.argsort(labels, kind="stable")
    found = np.empty((len(order), surface.values.shape[1] + 1))
    blocks = replace(patches, members=members, noise=noise, plane=plane)
    found[order] = surface.predictions(blocks, labels[order], positions[order])
    return surface.values - found[:, :-1], found[:, -1]


def _home(model: LocalModel, points: Floats) -> Indices:
    """The patch with the largest share at each point."""
    patch, point, share = model.surface.partition.pairs(points)
    order = np.lexsort((-share, point))
    return np.asarray(patch[order[np.searchsorted(point[order], np.arange(len(points)))]])
