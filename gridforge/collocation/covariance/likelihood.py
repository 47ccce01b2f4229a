"""Negative log-likelihoods of a covariance, with gradients.

A gradient is by (log variance, log length) of each term in turn, then by log noise variance.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from gridforge._support.arrays import Floats
from gridforge._support.distances import distances
from gridforge._support.parallel import parallel_map, slices
from gridforge.collocation.covariance.functions import Covariance, plain_amplitude
from gridforge.collocation.layout.neighbours import distances_between, earlier_neighbours, even_sample, offset_variance
from gridforge.collocation.layout.sites import shuffled
from gridforge.collocation.solvers.dense import inverse_factor
from gridforge.collocation.trend import Linearised

type Likelihood = Callable[[Covariance], tuple[float, Floats]]

_SAMPLE, _PREDICTORS = 3000, 20
_ABSENT = 1e20


@dataclass(frozen=True, eq=False)
class CovarianceSample:
    """What a covariance is estimated from."""

    positions: Floats
    equations: Linearised
    known_noise: Floats
    """(n,) variance that each mark has besides the noise being estimated."""


def _stable(noise: Floats, covariance: Covariance) -> Floats:
    return covariance.stable_noise(noise + covariance.noise_variance, plain_amplitude(1))


def _matrix_and_derivatives(covariance: Covariance, distance: Floats) -> tuple[Floats, list[Floats]]:
    matrix, derivatives = np.zeros_like(distance), []
    for term in covariance.terms:
        part = term(distance)
        matrix += part
        derivatives += [part, part * term.kernel.stretch(distance / term.scale_length)]
    return matrix, derivatives


def restricted(sample: CovarianceSample) -> Likelihood:
    """The exact Gaussian likelihood of what the trend cannot absorb (REML; Patterson and Thompson, 1971).

    Its negative logarithm is (ln det D + ln det(B' inv(D) B) + y' P y) / 2, with D, B and P as in `dense`.
    """
    distance = distances(sample.positions, sample.positions)
    basis = sample.equations.basis()
    count, components, rank = basis.shape
    system = np.concatenate([basis, sample.equations.misfit[..., None]], axis=2)

    def evaluate(covariance: Covariance) -> tuple[float, Floats]:
        matrix, derivatives = _matrix_and_derivatives(covariance, distance)
        noise = _stable(sample.known_noise, covariance)
        matrix.flat[:: count + 1] += noise
        factor = inverse_factor(matrix)
        white = (factor @ system.reshape(count, -1)).reshape(count * components, rank + 1)
        orthogonal, triangle = np.linalg.qr(white)
        misfit_norm = triangle[-1, -1]
        value = np.log(np.abs(np.diag(triangle)[:-1])).sum() - components * np.log(np.diag(factor)).sum()
        orthogonal[:, -1] *= misfit_norm
        absorbed = factor.T @ orthogonal.reshape(count, -1)
        sensitivity = components * (factor.T @ factor) - absorbed @ absorbed.T
        gradient = [np.vdot(sensitivity, d) for d in derivatives] + [covariance.noise_variance * sensitivity.trace()]
        return float(value + misfit_norm**2 / 2), np.array(gradient) / 2

    return evaluate


def nearest_neighbour(sample: CovarianceSample, freedom: float) -> Likelihood:
    """Vecchia's (1988) likelihood: each mark given its nearest earlier marks, with their mean level left free.

    Each residual is Student-t with `freedom` degrees, so that a few outliers do not set the covariance.
    """
    order = shuffled(sample.positions)
    rows = earlier_neighbours(sample.positions, order, _PREDICTORS, even_sample(len(order), _SAMPLE)[1:])
    level = offset_variance(sample.equations.misfit)
    components = sample.equations.misfit.shape[1]
    diagonal = np.arange(rows.shape[1])
    batches = []
    for batch in slices(len(rows), 256):
        members = np.where(rows[batch] < 0, rows[batch, -1:], rows[batch])
        noise = np.where(rows[batch] < 0, _ABSENT, sample.known_noise[members])
        places = sample.positions[members]
        batches.append((distances_between(places, places), noise, sample.equations.misfit[members]))

    def evaluate(covariance: Covariance) -> tuple[float, Floats]:
        def share(batch: tuple[Floats, ...]) -> Floats:
            distance, known_noise, misfit = batch
            matrix, derivatives = _matrix_and_derivatives(covariance, distance)
            matrix += level
            noise = _stable(known_noise, covariance) + 1e-12 * level
            matrix[:, diagonal, diagonal] += noise
            solved = np.linalg.solve(matrix[:, :-1, :-1], np.concatenate([matrix[:, :-1, -1:], misfit[:, :-1]], 2))
            contrast = np.column_stack([-solved[..., 0], np.ones(len(solved))])
            variance = np.maximum(np.einsum("nm,nm->n", contrast, matrix[:, -1]), noise[:, -1])
            discrepancy = np.einsum("nm,nmc->nc", contrast, misfit)
            square = np.sum(discrepancy**2, axis=1) / variance
            weight = (freedom + components) / (freedom + square)
            value = np.sum(components * np.log(variance) + (freedom + components) * np.log1p(square / freedom)) / 2
            # d(value) = pull' d(matrix) contrast, through both the variance and the residual.
            pull = ((components - weight * square) / (2 * variance))[:, None] * contrast
            pull[:, :-1] -= np.einsum("nmc,nc->nm", solved[..., 1:], discrepancy * (weight / variance)[:, None])
            gradient = [np.vdot(pull, d @ contrast[..., None]) for d in derivatives]
            return np.array([value, *gradient, covariance.noise_variance * np.vdot(pull, contrast)])

        total = np.sum(list(parallel_map(share, batches, "Estimating the covariance")), axis=0)
        return float(total[0]), total[1:]

    return evaluate
