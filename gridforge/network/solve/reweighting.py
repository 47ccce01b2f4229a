"""Adjusting again until the weights agree with the residuals: variance components, and the inflation of blunders."""

from dataclasses import dataclass, field, replace

import numpy as np

from gridforge._support.arrays import Floats, Mask
from gridforge.errors import CheckError
from gridforge.network.prepare.observation_arrays import Rows
from gridforge.network.results.reliability import UNCHECKED, Reliability
from gridforge.network.solve.equations import linearise
from gridforge.network.solve.iterate import NetworkSolution, Problem, iterate
from gridforge.network.solve.weights import Reweighting, weigh

LEAST_REDUNDANCY = 2.0
"""Of a group whose variance is estimated. With less, the estimate's standard deviation exceeds the estimate."""
_SETTLED_FACTOR = 1e-3
_SETTLED_INFLATION = 0.01
"""Relative changes below which another adjustment would alter no printed figure."""
_SMALLEST_FACTOR = 1e-8
_MOST_ROUNDS = 200
_MOST_AT_ONCE = 50
"""Blunders that are dealt with between two adjustments. Each keeps a column of numbers in memory."""
_INSEPARABLE = 0.99
"""The correlation of two test statistics past which either observation explains the residuals as well."""
_GROSS = 30.0
"""Times the median misclosure, in sigmas, at the starting coordinates: further than rough coordinates explain."""


@dataclass(eq=False)
class Reweighted:
    solution: NetworkSolution
    reliability: Reliability
    estimated: Mask
    """The groups whose variances were estimated."""
    inseparable: dict[int, int] = field(default_factory=dict)
    """For an inflated row, another that could hold its blunder as well."""
    settled: bool = True


def solve(problem: Problem) -> Reweighted:
    """Adjust, and reweight as the settings ask. Blunders come first, so that they bias no variance component."""
    rows, settings = problem.rows, problem.settings
    solution = _first_solution(problem)
    estimated = np.full(len(rows.groups[0]), settings.variance_components)
    state = Reweighted(solution, Reliability.of(rows, solution), estimated)
    for _ in range(_MOST_ROUNDS):
        inflated = _inflated(state, rows, settings.outlier_limit) if settings.robust else None
        reweighting = inflated or _rescaled(state, rows)
        if reweighting is None:
            return state
        state.solution = iterate(problem, reweighting, state.solution)
        state.reliability = Reliability.of(rows, state.solution)
    return replace(state, settled=False)


def group_sums(rows: Rows, state: Reweighted) -> tuple[Floats, Floats]:
    """Each variance group's weighted sum of squared residuals, and its redundancy."""
    residual, group = state.solution.residual, rows.groups[1]
    squares = np.bincount(group, residual * (state.solution.weights.matrix @ residual))
    return np.asarray(squares, dtype=float), np.asarray(np.bincount(group, state.reliability.redundancy), dtype=float)


def _first_solution(problem: Problem) -> NetworkSolution:
    rows, start = problem.rows, problem.marks.start
    stated = Reweighting.none(rows)
    try:
        return iterate(problem, stated)
    except CheckError:
        equations = linearise(rows, start, problem.settings)
        squares = equations.misclosure(rows, equations.auxiliary(rows)) ** 2
        in_variances = squares / weigh(rows, equations, start).variance
        gross = ~rows.held & (in_variances > _GROSS**2 * max(np.median(in_variances), 1))
        if not (problem.settings.robust and gross.any()):
            raise
    return iterate(problem, replace(stated, inflation=gross * squares))


def _rescaled(state: Reweighted, rows: Rows) -> Reweighting | None:
    """One step of Foerstner's (1979) iteration for variance components; None once they have converged.

    Each group's factor is multiplied by its v'Pv over its redundancy. The limit is the restricted maximum
    likelihood estimate.
    """
    if not state.estimated.any():
        return None
    now = state.solution.reweighting
    squares, redundancy = group_sums(rows, state)
    ratio = squares / np.maximum(redundancy, UNCHECKED)
    # A group gains redundancy as its variance grows, so one with too little is given up only once it grows no more.
    cannot_grow = (ratio < 1 + _SETTLED_FACTOR) | (redundancy < 100 * UNCHECKED)
    too_little_redundancy = (redundancy < LEAST_REDUNDANCY) & cannot_grow
    state.estimated &= ~too_little_redundancy & (now.factors * ratio > _SMALLEST_FACTOR)
    factors = np.where(state.estimated, now.factors * ratio, 1.0)
    return None if np.abs(factors / now.factors - 1).max() < _SETTLED_FACTOR else replace(now, factors=factors)


def _inflated(state: Reweighted, rows: Rows, limit: float) -> Reweighting | None:
    """Iterated data snooping (Baarda 1968); None if it changes nothing.

    With P the weight matrix, v the residuals and Qv their covariance, observation i has the estimated error
    e = (P v)_i / (P Qv P)_ii, of variance s^2. The one with the largest w = e / s beyond `limit` has e^2 - s^2 added to
    its variance, which makes its error one sigma. P v and P Qv P get a rank-one update before the next is chosen, so
    that good neighbours keep their weight. One that was inflated earlier is tested again, and restored if it passes.
    """
    solution, now = state.solution, state.solution.reweighting
    weights, design = solution.weights.matrix, solution.design
    inflation, error_weight = now.inflation.copy(), state.reliability.error_weight.copy()
    weighted, floor = weights @ solution.residual, UNCHECKED * weights.diagonal()
    untouched = ~rows.held
    updates: list[tuple[float, Floats]] = []
    while len(updates) < _MOST_AT_ONCE:
        total_variance = 1 / np.where(untouched & (error_weight > floor), error_weight, np.nan)
        squared_error = (weighted * total_variance) ** 2
        variance = np.where(total_variance > inflation, total_variance - inflation, np.nan)
        wanted = np.where(squared_error > limit**2 * variance, squared_error - variance, 0.0)
        pending = np.isfinite(variance) & (np.abs(wanted - inflation) > _SETTLED_INFLATION * total_variance)
        if not pending.any():
            break
        priority = np.where(inflation > 0, np.inf, squared_error / variance)
        row = int(np.argmax(np.where(pending, priority, 0)))

        own = weights[[row]].toarray()[0]
        column = own - weights @ (design @ solution.normals.solve(design.T @ own))
        for gain, earlier in updates:
            column -= gain * earlier[row] * earlier
        alike = np.flatnonzero(column**2 * total_variance * total_variance[row] > _INSEPARABLE**2)
        if not inflation[row] and len(alternatives := alike[alike != row]):
            state.inseparable[row] = int(alternatives[0])
        gain = (wanted[row] - inflation[row]) * total_variance[row] / (variance[row] + wanted[row])
        weighted -= gain * weighted[row] * column
        error_weight -= gain * column**2
        inflation[row], untouched[row] = wanted[row], False
        updates.append((gain, column))
    return replace(now, inflation=inflation) if updates else None
