"""How the whole weighing does on marks that it never saw.

Closed-form leave-one-out takes a mark out of the solution, but not out of the weights: a mark that
contradicts its neighbour has already lowered that neighbour's weight. So a tenth of the marks at a time
are set aside, the rest are weighed afresh, and that tenth is predicted.
"""

from dataclasses import dataclass, replace

import numpy as np

from gridforge._support.arrays import Floats, Indices, Mask
from gridforge.collocation.neighbours import PREDICTORS, LocalPredictor, Neighbours, nearest
from gridforge.collocation.screening import Screening, local_scale, screen
from gridforge.collocation.sites import shuffled

_FEWEST_MARKS = 100
_TAIL = 4
_FOLDS = 10
_ENOUGH_TESTED = 1200


@dataclass(frozen=True, eq=False)
class KFold:
    standardised: Floats
    """The length of each tested mark's miss, in uncalibrated sigmas."""
    optimism: float
    """The RMS of those misses over that of the same marks' leave-one-out misses, flagged marks aside."""


def cross_validate(predictor: LocalPredictor, known_noise: Floats, whole: Screening, flagged: Mask) -> KFold | None:
    count = len(flagged)
    if count < _FEWEST_MARKS:
        return None
    order = shuffled(predictor.positions)
    folds = [order[fold::_FOLDS] for fold in range(min(_FOLDS, -(-_ENOUGH_TESTED * _FOLDS // count)))]
    square, variance = np.hstack([_predict_fold(predictor, known_noise, held) for held in folds])
    tested = np.concatenate(folds)
    sound = ~flagged[tested]
    standardised = np.sqrt(predictor.misfit.shape[1] * square / variance)
    # Single wild marks would make the ratio a matter of luck.
    cap = np.quantile(square[sound], 0.95)
    honest, seen = (np.minimum(values[sound], cap).sum() for values in (square, whole.cv_residuals.square[tested]))
    # Flagged marks that only continue the tail are like the next poor mark, which the bounds must allow for.
    in_tail = standardised < _TAIL * np.quantile(standardised[sound], 0.95)
    return KFold(standardised[sound | in_tail], float(np.sqrt(honest / seen)) if seen else 1.0)


def _predict_fold(predictor: LocalPredictor, known_noise: Floats, held: Indices) -> Floats:
    kept = np.setdiff1d(np.arange(len(known_noise)), held)
    positions = predictor.positions
    rest = replace(
        predictor, positions=positions[kept], misfit=predictor.misfit[kept], neighbours=Neighbours.of(positions[kept])
    )
    screening = screen(rest, known_noise[kept], adapt=True)
    distance, index = nearest(rest.positions, positions[held], PREDICTORS)
    nearness = 1 / (distance[:, :4] + 1e-3)
    nearness /= nearness.sum(axis=1, keepdims=True)

    def extended(values: Floats) -> Floats:
        return np.concatenate([values, np.einsum("nk,nk...->n...", nearness, values[index[:, :4]])])

    both = np.append(kept, held)
    noise = known_noise[both] + predictor.covariance.noise_variance + extended(np.sqrt(screening.local_noise)) ** 2
    listed = Neighbours(
        np.vstack([rest.neighbours.index[:, :PREDICTORS], index]),
        np.vstack([rest.neighbours.distance[:, :PREDICTORS], distance]),
    )
    trial = LocalPredictor(positions[both], predictor.misfit[both], listed, predictor.covariance)
    screened = np.arange(len(kept), len(both))
    cv_residuals = trial.cv_residuals(
        noise, extended(screening.variance_inflation), extended(screening.amplitude), screened
    )
    scale = extended(local_scale(screening.cv_residuals, rest.neighbours, own=1))[len(kept) :]
    return np.array([cv_residuals.square, cv_residuals.variance * scale**2])
