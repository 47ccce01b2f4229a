"""The exact solver, and the one for large sets that blends exact solutions of overlapping patches."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from gridforge._support.arrays import Floats, Indices
from gridforge._support.parallel import portable_map
from gridforge.collocation.covariance.functions import ANOMALY
from gridforge.collocation.layout.sites import Sites, extent, shuffled
from gridforge.collocation.layout.stations import averaging
from gridforge.collocation.layout.thinning import compact_blocks, spread
from gridforge.collocation.solvers.dense import DenseSolution, Prediction, Whitener
from gridforge.collocation.solvers.partition import Partition
from gridforge.collocation.solvers.patch import AMPLITUDE, LOCAL_FACTORS, PLAIN, Patch, interpolate_factors
from gridforge.collocation.trend import LinearTrend, Trend, TrendSolution

EXACT_SOLVER_MARKS = 3000
_TREND_MARKS = 1500
_WORTH_PROCESSES = 250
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


@dataclass(frozen=True, eq=False)
class GroupedSites:
    """What the solvers need of each mark, besides the trend."""

    sites: Sites
    stations: Indices
    blocks: Indices
    """The station, and the block of stations, with which it is left out."""
    local_factors: Floats | None
    """Those of a stationary covariance, which are interpolated between the marks. See `patch.LOCAL_FACTORS`."""

    @classmethod
    def of(cls, sites: Sites, stations: Indices, local_factors: Floats | None) -> Self:
        stations = np.unique(stations, return_inverse=True)[1]
        places = averaging(stations) @ sites.positions
        blocks = compact_blocks(places, int(np.clip(len(places) // 8, 1, _LARGEST_BLOCK)))
        return cls(sites, stations, blocks[stations], local_factors)

    def take(self, which: Indices) -> Self:
        factors = None if self.local_factors is None else self.local_factors[which]
        return type(self)(self.sites.take(which), self.stations[which], self.blocks[which], factors)


def solve(marks: GroupedSites, trend: Trend, start: Floats, exact_up_to: int) -> Solved:
    sites = marks.sites
    nugget = 0.01 * extent(sites.positions) / len(sites) ** 0.5
    if len(sites) > exact_up_to and sites.has_signal:
        return _solve_patches(marks, trend, start, nugget)
    patch, solution = _solve_one(marks, trend, start, nugget, np.arange(len(sites)))
    return Solved(
        solver="exact",
        sites=solution.sites,
        trend=solution.trend,
        partition=Partition.single(),
        patches=(patch,),
        noise=solution.noise,
        noise_error_variance=solution.noise_error_variance,
        one_out=solution.leave_one_out(marks.stations),
        blocks_out=solution.leave_blocks_out(marks.blocks),
        blocks=int(marks.blocks.max()) + 1,
    )


def sampled_trend(sites: Sites, trend: Trend, start: Floats, most: int) -> TrendSolution:
    """The signal limits how well the trend can be known, so well-spread marks tell nearly all there is to tell."""
    order = shuffled(sites.positions)
    sample = order[spread(sites.positions[order], -sites.noise[order].mean(axis=1), most)]
    return DenseSolution(Whitener(sites.take(sample)), trend.take(sample), start).trend


def _solve_one(
    marks: GroupedSites, trend: Trend, start: Floats, nugget: float, members: Indices
) -> tuple[Patch, DenseSolution]:
    sites, local_factors = marks.sites, marks.local_factors
    if local_factors is None:
        solution = DenseSolution(Whitener(sites), trend, start)
        return Patch(members, solution.weights, np.zeros(0)), solution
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
    marks: GroupedSites, misfit: Floats, nugget: float, members: Indices, wanted: Indices
) -> tuple[Patch, Floats]:
    """The patch, and side by side everything that is blended at the marks `wanted`."""
    no_trend = LinearTrend(misfit, np.zeros((*misfit.shape, 0)))
    patch, solution = _solve_one(marks, no_trend, no_trend.start, nugget, members)
    own = np.searchsorted(members, wanted)
    one_out = solution.leave_one_out(marks.stations, marks.stations[own])
    blocks_out = solution.leave_blocks_out(marks.blocks, marks.blocks[own])
    results = [solution.noise, solution.noise_error_variance, one_out.residual, one_out.variance]
    results += [blocks_out.residual, blocks_out.variance, solution.sites.amplitude]
    return patch, np.hstack(results)[own]


def _solve_patches(marks: GroupedSites, trend: Trend, start: Floats, nugget: float) -> Solved:
    sites = marks.sites
    precision = 1 / np.maximum(sites.noise.mean(axis=1), 1e-12)
    fitted = sampled_trend(sites, trend, start, _TREND_MARKS)
    fitted = replace(fitted, equations=trend.linearise(fitted.parameters))
    misfit = fitted.equations.misfit
    partition, members = Partition.around(sites.positions, precision)
    shares = {cell: (near, share) for cell, near, share in partition.shares(sites.positions)}
    nobody = np.zeros(0, dtype=np.intp), np.zeros(0)

    jobs = (
        (marks.take(own), misfit[own], nugget, own, shares.get(cell, nobody)[0]) for cell, own in enumerate(members)
    )
    patches, blend = [], np.zeros((len(sites), 6 * misfit.shape[1] + sites.amplitude.shape[1]))
    solved = portable_map(
        _solve_patch, jobs, len(members), "Solving patches", processes=len(members) > _WORTH_PROCESSES
    )
    for cell, (patch, results) in enumerate(solved):
        near, share = shares.get(cell, nobody)
        patches.append(patch)
        blend[near] += results * share[:, None]
    noise, noise_error_variance, *predictions, amplitude = np.hsplit(blend, misfit.shape[1] * np.arange(1, 7))
    return Solved(
        solver=f"partition of unity ({len(patches)} overlapping patches, each solved exactly)",
        sites=replace(sites, amplitude=amplitude.copy()),
        trend=fitted,
        partition=partition,
        patches=tuple(patches),
        noise=noise,
        noise_error_variance=noise_error_variance,
        one_out=Prediction(*predictions[:2]),
        blocks_out=Prediction(*predictions[2:]),
        blocks=int(marks.blocks.max()) + 1,
    )
