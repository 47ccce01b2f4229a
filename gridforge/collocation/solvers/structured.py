"""Leave-one-out under one covariance, without the dense factorisation where the matrix allows.

A short covariance makes the matrix block-tridiagonal, and a long, smooth one makes the signal's part low in rank.
Either way, all that is dropped is far below the marks' noise.
"""

from itertools import pairwise

import numpy as np
import scipy

from gridforge._support.arrays import Floats, Indices
from gridforge._support.distances import distances
from gridforge._support.parallel import serial_blas
from gridforge.collocation.layout.sites import Sites, extent
from gridforge.collocation.solvers.dense import DenseSolution, Whitener, inverse_factor, linear_fit
from gridforge.collocation.solvers.partition import best_plane
from gridforge.collocation.trend import Trend, stacked

_NEGLIGIBLE = 1e-5
"""Of the least noise variance. The RMS is then right to five figures."""
_WORTH_STRUCTURE = 1000
_BAND_COST = 8
"""Operations over the cube of a block's size. The dense solution takes two thirds of the cube of the marks."""
_PIVOTS_AT_ONCE = 256


def leave_one_out(sites: Sites, trend: Trend, start: Floats) -> Floats:
    """(n, components) prediction residuals, with the trend fitted afresh for each. The trend must be linear."""
    equations = trend.linearise(start)
    system, found = stacked(equations)[:, 0], None
    if len(sites) >= _WORTH_STRUCTURE and len(sites.covariances) == 1 and not len(equations.constraints):
        blocks = _slabs(sites)
        # These are many products of middling size, and BLAS's threads wait for each other on a busy machine.
        with serial_blas():
            if _BAND_COST * sum(float(len(block)) ** 3 for block in blocks) < len(sites) ** 3 / 2:
                found = _by_blocks(sites, blocks, system)
            elif (factor := _low_rank(sites)) is not None:
                found = _by_rank(factor, sites.stable_noise(0), system)
    if found is None:
        return DenseSolution(Whitener(sites), trend, start).leave_one_out().residual
    return linear_fit(system, *found).one_out[:, None]


def _signal(sites: Sites, rows: Indices | slice, columns: Indices) -> Floats:
    return sites.covariances[0].signal(distances(sites.positions[rows], sites.positions[columns]))


def _slabs(sites: Sites) -> list[Indices]:
    """Slices across the set's long axis, so thick that only neighbouring ones are correlated."""
    lengths = extent(sites.positions) * np.geomspace(1 / 200, 1, 200)
    felt = sites.covariances[0].signal(lengths) > _NEGLIGIBLE * sites.stable_noise(0).min()
    along = sites.positions @ best_plane(sites.positions)[1][:, 0]
    slab = (along - along.min()) // lengths[min(int(felt.sum()), len(lengths) - 1)]
    return [np.flatnonzero(slab == number) for number in np.unique(slab)]


def _by_blocks(sites: Sites, blocks: list[Indices], system: Floats) -> tuple[Floats, Floats]:
    """inv(D) @ system, and the diagonal of inv(D), by block elimination and Takahashi's recursion back."""
    noise, solved, diagonal = sites.stable_noise(0), system.copy(), np.empty(len(sites))
    steps, schur = [], _signal(sites, blocks[0], blocks[0])
    for block, following in pairwise([*blocks, blocks[0][:0]]):
        root = inverse_factor(schur + np.diag(noise[block]))
        inverse, link = root.T @ root, _signal(sites, block, following)
        gain = inverse @ link
        schur = _signal(sites, following, following) - link.T @ gain
        solved[following] -= gain.T @ solved[block]
        steps.append((block, following, inverse, gain))
    own = np.zeros((0, 0))
    for block, following, inverse, gain in reversed(steps):
        solved[block] = inverse @ solved[block] - gain @ solved[following]
        own = inverse + gain @ own @ gain.T
        diagonal[block] = np.diag(own)
    return solved, diagonal


def _low_rank(sites: Sites) -> Floats | None:
    """U, as (rank, n), such that U' U is the signal's covariance; None if the rank is too high to save work.

    This is Cholesky factorisation with pivots drawn in proportion to the variance that is left at each mark.
    """
    count, random, tolerance = len(sites), np.random.default_rng(0), _NEGLIGIBLE * sites.stable_noise(0).min()
    factor, rank = np.empty((count // 2 + _PIVOTS_AT_ONCE, count)), 0
    left = np.full(count, sites.covariances[0].signal(np.zeros(1))[0])
    while rank <= count // 2:
        if left.max() < 10 * tolerance:
            return factor[:rank]
        pivots = np.unique(random.choice(count, _PIVOTS_AT_ONCE, p=left / left.sum()))
        rows = _signal(sites, pivots, np.arange(count)) - factor[:rank, pivots].T @ factor[:rank]
        triangle, order, found, _ = scipy.linalg.lapack.dpstrf(rows[:, pivots], tol=tolerance, lower=1)
        new = scipy.linalg.solve_triangular(
            triangle[:found, :found], rows[order[:found] - 1], lower=True, check_finite=False
        )
        factor[rank : rank + found], rank = new, rank + found
        left = np.maximum(left - np.einsum("ij,ij->j", new, new), 0)
        left[pivots] = 0
    return None


def _by_rank(factor: Floats, noise: Floats, system: Floats) -> tuple[Floats, Floats]:
    """As `_by_blocks`, by Woodbury's identity."""
    white = factor / np.sqrt(noise)
    reduced = inverse_factor(white @ white.T + np.eye(len(white))) @ (white / np.sqrt(noise))
    return system / noise[:, None] - reduced.T @ (reduced @ system), 1 / noise - np.einsum("ij,ij->j", reduced, reduced)
