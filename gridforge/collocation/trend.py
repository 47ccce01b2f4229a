"""The parametric part of a model, and its least-squares solution."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Protocol, Self

import numpy as np
import scipy

from gridforge._support.arrays import Floats, Indices, Mask
from gridforge._support.parallel import serial_blas
from gridforge.errors import InputError

_SMALLEST_SINGULAR_VALUE = 1e-11
_CONVERGED_METRES = 1e-6
_DIVERGES = (
    "The trend's parameters do not converge. Check that each row's two positions belong to one mark "
    "and that the CRSs are right, or choose a trend with fewer parameters."
)


class UndeterminedError(InputError):
    """The marks do not determine the trend's parameters."""


@dataclass(frozen=True, eq=False)
class Linearised:
    """misfit = design @ correction + signal + noise, about some value of the parameters."""

    misfit: Floats
    """(n, components) metres."""
    design: Floats
    """(n, components, parameters)."""
    constraints: Floats
    """(k, parameters + 1): further equations of unit variance, with the right-hand side in the last column."""

    def take(self, which: Indices | Mask) -> Self:
        return replace(self, misfit=self.misfit[which], design=self.design[which])

    def averaged(self, mean: scipy.sparse.csr_array) -> Self:
        """The equations of groups of marks, by a (groups, marks) matrix."""
        design = mean @ self.design.reshape(len(self.design), -1)
        return replace(self, misfit=mean @ self.misfit, design=design.reshape(len(design), *self.design.shape[1:]))

    def basis(self) -> Floats:
        """(n, components, rank): orthonormal columns that span what the free parameters can absorb."""
        design = self.design.reshape(self.misfit.size, -1)
        left, singular, _ = np.linalg.svd(design / np.maximum(np.linalg.norm(design, axis=0), 1e-300), False)
        rank = max(0, min(int(np.sum(singular > 1e-9)), len(singular) - len(self.constraints)))
        return np.asarray(left[:, :rank].reshape(*self.misfit.shape, rank))


class Trend(Protocol):
    """The parametric part of a model, with the values at the marks. `LinearTrend` is the simplest."""

    @property
    def start(self) -> Floats:
        """Parameters near enough to the solution for Gauss-Newton."""

    def linearise(self, parameters: Floats) -> Linearised: ...

    def take(self, which: Indices | Mask) -> Self:
        """The same trend at some of the marks."""


@dataclass(frozen=True, eq=False)
class LinearTrend:
    """values = design @ parameters, with shapes (n, components) and (n, components, parameters)."""

    values: Floats
    design: Floats

    @property
    def start(self) -> Floats:
        return np.zeros(self.design.shape[2])

    def linearise(self, parameters: Floats) -> Linearised:
        return Linearised(self.values - self.design @ parameters, self.design, np.zeros((0, len(parameters) + 1)))

    def take(self, which: Indices | Mask) -> Self:
        return replace(self, values=self.values[which], design=self.design[which])


@dataclass(frozen=True, eq=False)
class MeanTrend:
    """A trend at groups of marks, whose equations are the weighted means of their marks'."""

    of_marks: Trend
    mean: scipy.sparse.csr_array
    """(groups, marks)."""

    @property
    def start(self) -> Floats:
        return self.of_marks.start

    def linearise(self, parameters: Floats) -> Linearised:
        return self.of_marks.linearise(parameters).averaged(self.mean)

    def take(self, which: Indices | Mask) -> Self:
        mean = self.mean[which]
        marks = np.unique(mean.indices).astype(np.intp)
        return type(self)(self.of_marks.take(marks), mean[:, marks])


@dataclass(frozen=True, eq=False)
class TrendSolution:
    parameters: Floats
    root: Floats
    """The parameters' covariance is root @ root.T."""
    equations: Linearised
    """About the solution, so its misfit is what the trend leaves."""


def solve_whitened(system: Floats, constraints: Floats) -> tuple[Floats, Floats]:
    """The solution and the root of its covariance, for unit-variance equations [design | misfit].

    The SVD of the column-scaled design keeps nearly dependent parameters accurate; normal equations would not.
    """
    rows = np.vstack([system.reshape(-1, system.shape[-1]), constraints])
    design, misfit = rows[:, :-1], rows[:, -1]
    if design.shape[1] == 0:
        return np.zeros(0), np.zeros((0, 0))
    if not np.isfinite(rows).all():
        raise UndeterminedError(_DIVERGES)
    scale = np.maximum(np.linalg.norm(design, axis=0), 1e-300)
    left, singular, right = np.linalg.svd(design / scale, full_matrices=False)
    if len(singular) < design.shape[1] or singular[-1] <= _SMALLEST_SINGULAR_VALUE * singular[0]:
        raise UndeterminedError(
            "The marks do not determine the trend's parameters: they are too few, coincide or lie on one line. "
            "Add marks that spread over the area, or choose a trend with fewer parameters."
        )
    root = right.T / singular / scale[:, None]
    return root @ (left.T @ misfit), root


def stacked(equations: Linearised) -> Floats:
    """[design | misfit], as (n, components, parameters + 1)."""
    return np.concatenate([equations.design, equations.misfit[:, :, None]], axis=2)


def solve_trend(trend: Trend, whiten: Callable[[Floats], Floats], start: Floats) -> TrendSolution:
    """Generalised least squares by Gauss-Newton. `whiten` turns stacked equations into unit-variance ones."""
    parameters = start
    for _ in range(40):
        equations = trend.linearise(parameters)
        step, root = solve_whitened(whiten(stacked(equations)), equations.constraints)
        parameters = parameters + step
        settled = (np.abs(step) <= 1e-4 * np.linalg.norm(root, axis=1)).all()
        if settled or np.abs(equations.design @ step).max() < _CONVERGED_METRES:
            return TrendSolution(parameters, root, trend.linearise(parameters))
    raise UndeterminedError(_DIVERGES)


@serial_blas()
def weighted_trend(trend: Trend, variances: Floats, start: Floats) -> TrendSolution:
    """Least squares with uncorrelated marks, of (n, components) or (n, 1) variances."""
    sigma = np.sqrt(variances)[:, :, None]
    return solve_trend(trend, lambda system: system / sigma, start)


@serial_blas()
def robust_trend(trend: Trend, count: int) -> TrendSolution:
    """A fit that blunders do not drag, by Cauchy weights on each mark's misfit. Its errors are only a guide.

    A mark with the mean square misfit q has the weight 1 / (median q + q / 6), in a fit repeated until it settles.
    """
    sample = np.unique(np.linspace(0, count - 1, min(count, 5000)).astype(np.intp))
    some, parameters = trend.take(sample), trend.start
    for _ in range(30):
        equations = some.linearise(parameters)
        square = np.mean(equations.misfit**2, axis=1)
        typical = max(float(np.median(square)), 1e-8)
        redundant = equations.misfit.size >= 2 * len(parameters) + 2
        variance = typical + square / 6 if redundant else np.full_like(square, max(square.mean(), 1e-8))
        step, root = solve_whitened(stacked(equations) / np.sqrt(variance)[:, None, None], equations.constraints)
        parameters = parameters + step
        if np.abs(equations.design @ step).max() < 0.01 * typical**0.5:
            break
    return TrendSolution(parameters, root, trend.linearise(parameters))
