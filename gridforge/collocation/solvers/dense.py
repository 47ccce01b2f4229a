"""Exact collocation with parameters by Cholesky factorisation, and cross-validation in closed form.

With D the marks' covariance and B the design, the projector P = inv(D) - inv(D) B inv(B' inv(D) B) B' inv(D)
gives everything. The collocation weights are P y. A set S of marks, left out of trend and signal alike,
has the prediction residuals inv(P_SS) (P y)_S, which have covariance inv(P_SS).
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy

from gridforge._support.arrays import Floats, Indices
from gridforge._support.parallel import slices
from gridforge.collocation.layout.sites import CACHE_SIZED, Sites
from gridforge.collocation.trend import Trend, TrendSolution, solve_trend
from gridforge.errors import InputError

_BLOCKS_AT_ONCE = 256


def inverse_factor(lower: Floats) -> Floats:
    """inv(L), where L L' is the symmetric matrix whose lower triangle is given. It may overwrite that."""
    factor, failed = scipy.linalg.lapack.dpotrf(lower.T, lower=0, overwrite_a=1, clean=1)
    if failed:
        raise InputError("The covariance matrix is singular. Give the covariance more noise or a shorter length.")
    return np.asarray(scipy.linalg.lapack.dtrtri(factor, lower=0, overwrite_c=1)[0].T)


@dataclass(frozen=True, eq=False)
class Prediction:
    """Misses at marks that took no part, and the variance of the predicted trend and signal there."""

    residual: Floats
    variance: Floats


class Whitener:
    """inv(L) of each component's covariance matrix; just a column of 1 / sigma where there is no signal."""

    def __init__(self, sites: Sites) -> None:
        self.sites = sites
        self._factors = [
            inverse_factor(sites.lower_matrix(group[0]))
            if sites.covariances[group[0]].layers
            else sites.stable_noise(group[0]) ** -0.5
            for group in sites.groups
        ]

    def __call__(self, values: Floats, *, transposed: bool = False) -> Floats:
        """inv(L) @ values for each component; `values` is (n, components, ...)."""
        result = np.empty_like(values)
        for group, factor in zip(self.sites.groups, self._factors, strict=True):
            part = values[:, group]
            flat = part.reshape(len(part), -1)
            product = factor[:, None] * flat if factor.ndim == 1 else (factor.T if transposed else factor) @ flat
            result[:, group] = product.reshape(part.shape)
        return result

    @cached_property
    def inverse_diagonal(self) -> Floats:
        """(n, components): the diagonal of inv(D)."""
        result = np.empty_like(self.sites.noise)
        for group, factor in zip(self.sites.groups, self._factors, strict=True):
            result[:, group] = (factor**2 if factor.ndim == 1 else np.einsum("ij,ij->j", factor, factor))[:, None]
        return result

    def given_the_others(self, blocks: Indices) -> Floats:
        """inv(inv(D)_SS) for each row S of (b, k) marks: their (b, components, k, k) covariance, given all others."""
        size = blocks.shape[1]
        result = np.empty((len(blocks), self.sites.noise.shape[1], size, size))
        for group, factor in zip(self.sites.groups, self._factors, strict=True):
            if factor.ndim == 1:
                result[:, group] = (np.eye(size) / factor[blocks, None] ** 2)[:, None]
            else:
                columns = factor.T[blocks]
                result[:, group] = np.linalg.inv(columns @ columns.mT)[:, None]
        return result

    def explained(self, points: Floats, amplitude: Floats, white: Floats) -> tuple[Floats, Floats]:
        """At new points: the signal's variance given the marks, and the kriged value of whitened columns."""
        sites = self.sites
        variance = np.zeros((len(points), sites.noise.shape[1]))
        kriged = np.zeros((len(points), *white.shape[1:]))
        for group, factor in zip(sites.groups, self._factors, strict=True):
            if factor.ndim == 1:
                continue
            columns = white[:, group].reshape(len(sites), -1)
            for rows in slices(len(points), max(64, CACHE_SIZED // len(sites))):
                reach = sites.cross(group[0], points[rows], amplitude[rows]) @ factor.T
                left = sites.covariances[group[0]].variance(amplitude[rows]) - np.einsum("ij,ij->i", reach, reach)
                variance[rows, group] = np.maximum(left, 0)[:, None]
                kriged[rows, group] = (reach @ columns).reshape(len(reach), len(group), white.shape[2])
        return variance, kriged


class LinearFit(NamedTuple):
    parameters: Floats
    weights: Floats
    """(n,): the collocation weights."""
    one_out: Floats


def linear_fit(system: Floats, solved: Floats, diagonal: Floats) -> LinearFit:
    """Of one component, from its well-conditioned [design | values], inv(D) times that, and the diagonal of inv(D)."""
    design, trend_part = system[:, :-1], solved[:, :-1]
    absorbed = np.linalg.solve(design.T @ trend_part, trend_part.T)
    parameters = absorbed @ system[:, -1]
    weights = solved[:, -1] - trend_part @ parameters
    return LinearFit(parameters, weights, weights / (diagonal - np.einsum("un,nu->n", absorbed, trend_part)))


class DenseSolution:
    """Trend, signal and noise at a set of marks."""

    def __init__(self, whitener: Whitener, trend: Trend, start: Floats | None = None) -> None:
        self._whitener = whitener
        self.sites = whitener.sites
        self.trend: TrendSolution = solve_trend(trend, whitener, trend.start if start is None else start)
        equations = self.trend.equations
        # Whitened [design @ root | misfit]; whitening again from the other side applies inv(D).
        self._white = whitener(np.concatenate([equations.design @ self.trend.root, equations.misfit[..., None]], 2))
        solved = whitener(self._white, transposed=True)
        self._trend_part, self.weights = solved[..., :-1], solved[..., -1]

    @cached_property
    def _own_noise(self) -> Floats:
        return np.column_stack([self.sites.stable_noise(c) for c in range(self.weights.shape[1])])

    @property
    def noise(self) -> Floats:
        """What trend and signal leave at the marks."""
        return self._own_noise * self.weights

    @property
    def signal(self) -> Floats:
        return self.trend.equations.misfit - self.noise

    @cached_property
    def _own_projector(self) -> Floats:
        """(n, components, components): each mark's block of P."""
        blocks = -np.einsum("ncu,ndu->ncd", self._trend_part, self._trend_part)
        diagonal = np.arange(blocks.shape[1])
        blocks[:, diagonal, diagonal] += self._whitener.inverse_diagonal * (1 + 1e-12)
        return np.asarray(blocks)

    @property
    def noise_error_variance(self) -> Floats:
        """The error variance of the estimated noise at each mark, which is also that of trend plus signal."""
        own = self._own_noise
        return np.maximum(own - own**2 * np.diagonal(self._own_projector, axis1=1, axis2=2), 0)

    def leave_one_out(self, stations: Indices | None = None, wanted: Indices | None = None) -> Prediction:
        """Each mark predicted from the others, or from those of other `stations`; if only some are `wanted`, those."""
        covariance = np.linalg.inv(self._own_projector)
        residual = np.einsum("ncd,nd->nc", covariance, self.weights)
        variance = np.maximum(np.diagonal(covariance, axis1=1, axis2=2) - self._own_noise, 0)
        if stations is not None:
            labels, sizes = np.unique(stations, return_counts=True)
            shared = labels[sizes > 1] if wanted is None else np.intersect1d(labels[sizes > 1], wanted)
            together, marks = self.leave_blocks_out(stations, shared), np.isin(stations, shared)
            residual[marks], variance[marks] = together.residual[marks], together.variance[marks]
        return Prediction(residual, variance)

    def leave_blocks_out(self, labels: Indices, wanted: Indices | None = None) -> Prediction:
        """Each block of marks predicted from all the others; blocks not in `wanted` are left at zero."""
        residual, variance = np.zeros_like(self.weights), np.zeros_like(self.weights)
        order = np.argsort(labels, kind="stable")
        found, starts, sizes = np.unique(labels[order], return_index=True, return_counts=True)
        if wanted is not None:
            starts, sizes = starts[np.isin(found, wanted)], sizes[np.isin(found, wanted)]
        for size in np.unique(sizes).tolist():
            alike = order[starts[sizes == size, None] + np.arange(size)]
            for some in slices(len(alike), _BLOCKS_AT_ONCE):
                residual[alike[some]], variance[alike[some]] = self._blocks_out(alike[some])
        return Prediction(residual, np.maximum(variance, 0))

    def _blocks_out(self, blocks: Indices) -> tuple[Floats, Floats]:
        """(b, k, components) residuals and variances, for (b, k) marks.

        P_SS = inv(C) - T T', where T is the trend's part. Woodbury's identity gives its inverse as
        C + C T inv(I - T' C T) T' C, which takes each component's C by itself.
        """
        covariance = self._whitener.given_the_others(blocks) * (1 - 1e-12)
        trend_part, weights = self._trend_part[blocks].swapaxes(1, 2), self.weights[blocks].swapaxes(1, 2)[..., None]
        spread = covariance @ trend_part
        redundancy = np.eye(trend_part.shape[3]) - np.sum(trend_part.mT @ spread, axis=1)
        gain = spread @ np.linalg.inv(redundancy)[:, None]
        residual = covariance @ weights + gain @ np.sum(spread.mT @ weights, axis=1)[:, None]
        variance = np.diagonal(covariance, axis1=2, axis2=3) + np.sum(gain * spread, axis=3)
        return residual[..., 0].swapaxes(1, 2), variance.swapaxes(1, 2) - self._own_noise[blocks]

    def predict(self, points: Floats, amplitude: Floats, design: Floats) -> tuple[Floats, Floats]:
        """The signal at new points, and the error variance of trend plus signal there."""
        variance, kriged = self._whitener.explained(points, amplitude, self._white)
        trend_error = design @ self.trend.root - kriged[..., :-1]
        return kriged[..., -1], variance + np.sum(trend_error**2, axis=2)
