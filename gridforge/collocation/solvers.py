"""The exact solver, and the one for large sets that blends exact solutions of overlapping patches."""

from dataclasses import dataclass, replace

import numpy as np

from gridforge._support.arrays import Floats, Indices
from gridforge._support.parallel import portable_map
from gridforge.collocation.covariance import ANOMALY
from gridforge.collocation.dense import DenseSolution, Prediction, Whitener
from gridforge.collocation.partition import Partition
from gridforge.collocation.patch import AMPLITUDE, LOCAL_FACTORS, PLAIN, Patch, interpolate_factors
from gridforge.collocation.sites import Sites, extent, shuffled
from gridforge.collocation.thinning import compact_blocks, spread
from gridforge.collocation.trend import LinearTrend, Trend, TrendSolution

EXACT_SOLVER_MARKS = 3000
_TREND_MARKS = 2500
_WORTH_PROCESSES = 100
_LARGEST_BLOCK = 40
_ANOMALY_LOWERING = 0.005


@dataclass(frozen=True, eq=False)
class Solved:
    solver: str
    sites: Sites
    trend: TrendSolution
    partition: Partition
    patches: tuple[Patch, ...]
    noise: Floats
    """What trend and signal leave at each mark."""
    noise_error_variance: Floats
    one_out: Prediction
    blocks_out: Prediction
    blocks: int


def solve(sites: Sites, trend: Trend, start: Floats, local_factors: Floats, exact_up_to: int) -> Solved:
    """`local_factors` are known at each mark, and are interpolated between them."""
    labels = validation_blocks(sites.positions)
    nugget = 0.01 * extent(sites.positions) / len(sites) ** 0.5
    if len(sites) > exact_up_to and sites.has_signal:
        return _solve_patches(sites, trend, start, local_factors, labels, nugget)
    patch, solution = _solve_one(sites, trend, start, local_factors, nugget, np.arange(len(sites)))
    return Solved(
        "exact",
        solution.sites,
        solution.trend,
        Partition.single(),
        (patch,),
        solution.noise,
        solution.noise_error_variance,
        solution.leave_one_out(),
        solution.leave_blocks_out(labels),
        int(labels.max()) + 1,
    )


def validation_blocks(positions: Floats) -> Indices:
    """For each mark, the block with which it is left out."""
    return compact_blocks(positions, int(np.clip(len(positions) // 8, 1, _LARGEST_BLOCK)))


def sampled_trend(sites: Sites, trend: Trend, start: Floats, most: int) -> TrendSolution:
    """The signal limits how well the trend can be known, so well-spread marks tell nearly all there is to tell."""
    order = shuffled(sites.positions)
    sample = order[spread(sites.positions[order], -sites.noise[order].mean(axis=1), most)]
    return DenseSolution(Whitener(sites.take(sample)), trend.take(sample), start).trend


def _solve_one(
    sites: Sites, trend: Trend, start: Floats, local_factors: Floats, nugget: float, members: Indices
) -> tuple[Patch, DenseSolution]:
    if not sites.has_signal:
        local_factors = np.tile(PLAIN, (len(sites), 1))
    factor_weights, levels, at_marks = interpolate_factors(sites.positions, local_factors, nugget)
    # The interpolant ripples far from an anomaly. Lowering it drowns the ripples, and leaves most marks out of it.
    lowering = np.zeros(LOCAL_FACTORS)
    lowering[ANOMALY] = _ANOMALY_LOWERING * local_factors[:, ANOMALY].max()
    levels, at_marks = levels - lowering, at_marks - lowering
    # The surface is evaluated with the interpolated amplitude, so the marks must be solved with it too.
    sites = replace(sites, amplitude=np.maximum(at_marks[:, AMPLITUDE], 0))
    solution = DenseSolution(Whitener(sites), trend, start)
    scaled = [solution.weights * amplitude[:, None] for amplitude in sites.amplitude.T]
    weights = np.column_stack([solution.weights, *scaled, factor_weights])
    return Patch(members, weights, levels), solution


def _solve_patch(
    sites: Sites,
    misfit: Floats,
    local_factors: Floats,
    nugget: float,
    members: Indices,
    labels: Indices,
    wanted: Indices,
) -> tuple[Patch, Floats]:
    """The patch, and side by side everything that is blended at the marks `wanted`."""
    no_trend = LinearTrend(misfit, np.zeros((*misfit.shape, 0)))
    patch, solution = _solve_one(sites, no_trend, no_trend.start, local_factors, nugget, members)
    own = np.searchsorted(members, wanted)
    one_out, blocks_out = solution.leave_one_out(), solution.leave_blocks_out(labels, labels[own])
    results = [solution.sites.amplitude, solution.noise, solution.noise_error_variance]
    results += [one_out.residual, one_out.variance, blocks_out.residual, blocks_out.variance]
    return patch, np.hstack(results)[own]


def _solve_patches(
    sites: Sites, trend: Trend, start: Floats, local_factors: Floats, labels: Indices, nugget: float
) -> Solved:
    precision = 1 / np.maximum(sites.noise.mean(axis=1), 1e-12)
    fitted = sampled_trend(sites, trend, start, _TREND_MARKS)
    fitted = replace(fitted, equations=trend.linearise(fitted.parameters))
    misfit = fitted.equations.misfit
    partition, members = Partition.around(sites.positions, precision)
    shares = {cell: (near, share) for cell, near, share in partition.shares(sites.positions)}
    nobody = np.zeros(0, dtype=np.intp), np.zeros(0)

    jobs = (
        (
            sites.take(marks),
            misfit[marks],
            local_factors[marks],
            nugget,
            marks,
            labels[marks],
            shares.get(cell, nobody)[0],
        )
        for cell, marks in enumerate(members)
    )
    patches, blend = [], np.zeros((len(sites), 2 + 6 * misfit.shape[1]))
    solved = portable_map(
        _solve_patch, jobs, len(members), "Solving patches", processes=len(members) > _WORTH_PROCESSES
    )
    for cell, (patch, results) in enumerate(solved):
        near, share = shares.get(cell, nobody)
        patches.append(patch)
        blend[near] += results * share[:, None]
    noise, noise_error_variance, *predictions = np.split(blend[:, 2:], 6, axis=1)
    return Solved(
        f"partition of unity ({len(patches)} overlapping patches, each solved exactly)",
        replace(sites, amplitude=blend[:, :2]),
        fitted,
        partition,
        tuple(patches),
        noise,
        noise_error_variance,
        Prediction(*predictions[:2]),
        Prediction(*predictions[2:]),
        int(labels.max()) + 1,
    )
