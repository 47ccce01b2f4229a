"""The error variance of trend plus signal, from the marks that matter at each place.

The exact variance costs n**2 for each node. It depends on far marks only through their bulk, so a block
of nodes takes the marks near it one by one, and pools the farther ones into ever larger cubes.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Self

import numpy as np

from gridforge._support.arrays import Floats, Indices
from gridforge._support.distances import distances
from gridforge._support.parallel import parallel_map
from gridforge.collocation.covariance.functions import SMALLEST_VARIANCE
from gridforge.collocation.layout.sites import Sites
from gridforge.collocation.layout.thinning import thin
from gridforge.collocation.solvers.dense import Whitener

if TYPE_CHECKING:
    from gridforge.collocation.stationary.field import Field

_POOLING = 0.4
"""A cube's largest side, as a share of its distance from the block."""
_MOST_INSIDE = 60
_MOST_AROUND = 110
_STRIDE = 4


@dataclass(frozen=True, eq=False)
class _Pool:
    """Marks, of which the far ones stand for their cubes."""

    sites: Sites
    trend_error: Floats
    away: Floats

    @classmethod
    def of(cls, field: Field, cells: Indices) -> Self:
        members = np.unique(np.concatenate([field.patches[cell].members for cell in cells]))
        return cls(field.sites.take(members), field.trend_error[members], np.zeros(len(members)))

    def seen_from(self, centre: Floats, radius: float, finest: float) -> Self:
        sites = self.sites
        away = np.maximum(np.linalg.norm(sites.positions - centre, axis=1) - radius, 0)
        precision = 1 / np.maximum(sites.noise, SMALLEST_VARIANCE)
        kept, stands_for = thin(sites.positions, np.maximum(_POOLING * away, finest), precision[:, 0])
        pooled = np.column_stack([np.bincount(stands_for, column) for column in precision.T])
        return replace(
            self, sites=replace(sites.take(kept), noise=1 / pooled), trend_error=self.trend_error[kept], away=away[kept]
        )

    def variance(self, points: Floats, amplitude: Floats, trend_error: Floats) -> Floats:
        # A point in a gap depends on marks all round it, so nearness is measured against each point's nearest mark.
        distance = distances(
            points[np.linspace(0, len(points) - 1, min(len(points), 40)).astype(np.intp)], self.sites.positions
        )
        closest = distance.min(axis=1, keepdims=True)
        rank = np.min((distance - closest) / (closest + np.median(closest) + 1e-3), axis=0)
        rank[self.away == 0] = -1
        nearest = np.argsort(rank, kind="stable")[: np.sum(self.away == 0) + _MOST_AROUND]
        whitener = Whitener(self.sites.take(nearest))
        variance, kriged = whitener.explained(points, amplitude, whitener(self.trend_error[nearest]))
        kriged -= trend_error
        return np.asarray(variance + np.einsum("ncu,ncu->nc", kriged, kriged))


def variance_at(field: Field, points: Floats, amplitude: Floats, design: Floats) -> Floats:
    """(m, components) at scattered points, where the covariance has these amplitudes and the trend this design."""
    trend_error = design @ field.root
    variance = np.sum(trend_error**2, axis=2)
    if field.sites.has_signal:
        owner, largest = np.zeros(len(points), dtype=np.intp), np.zeros(len(points))
        for cell, near, share in field.partition.shares(points):
            better = share > largest[near]
            owner[near[better]], largest[near[better]] = cell, share[better]

        def fill(pool: _Pool, which: Indices) -> None:
            group = points[which]
            centre = group.mean(axis=0)
            radius = float(np.linalg.norm(group - centre, axis=1).max())
            pool = pool.seen_from(centre, radius, 0)
            if np.sum(pool.away == 0) <= _MOST_INSIDE or radius < 1e-3:
                variance[which] = pool.variance(group, amplitude[which], trend_error[which])
                return
            order = which[np.argsort(group[:, np.ptp(group, axis=0).argmax()])]
            for half in np.array_split(order, 2):
                fill(pool, half)

        def fill_cell(cell: int) -> None:
            fill(_Pool.of(field, np.array([cell])), np.flatnonzero(owner == cell))

        list(parallel_map(fill_cell, np.unique(owner).tolist(), "Working out sigmas"))
    return np.asarray(variance)


def variance_on_lattice(
    field: Field, nodes: Floats, amplitude: Floats, design_at: Callable[[Floats], Floats]
) -> Floats:
    """(rows, columns, components) at (rows, columns, 3) nodes, where the covariance has these amplitudes."""
    if not field.sites.has_signal:
        variance = np.sum((design_at(nodes.reshape(-1, 3)) @ field.root) ** 2, axis=2)
        return np.asarray(variance.reshape(*nodes.shape[:2], -1))
    variance = np.empty((*nodes.shape[:2], field.components))
    middle = nodes[len(nodes) // 2, nodes.shape[1] // 2]
    step = max(float(np.linalg.norm(middle - nodes[len(nodes) // 2 - 1, nodes.shape[1] // 2 - 1])), 1e-3)

    cells = field.partition.touching(field.partition.chart(nodes))
    pending = [(_Pool.of(field, cells), slice(0, nodes.shape[0]), slice(0, nodes.shape[1]))]
    while pending:
        pool, rows, columns = pending.pop()
        block = nodes[rows, columns]
        centre = block[len(block) // 2, block.shape[1] // 2]
        corners = block[[0, 0, -1, -1], [0, -1, 0, -1]]
        pool = pool.seen_from(centre, float(np.linalg.norm(corners - centre, axis=1).max() + step), step / 4)
        if np.sum(pool.away == 0) <= _MOST_INSIDE or max(block.shape[:2]) <= 3:
            variance[rows, columns] = _block_variance(field, pool, block, amplitude[rows, columns], design_at, step)
            continue
        height, width = np.linalg.norm(corners[[2, 1]] - corners[0], axis=1)
        for half in halves(rows if height > width else columns):
            pending.append((pool, half, columns) if height > width else (pool, rows, half))
    return np.asarray(variance)


def halves(span: slice) -> list[slice]:
    middle = (span.start + span.stop) // 2
    return [part for part in (slice(span.start, middle), slice(middle, span.stop)) if part.stop > part.start]


def _block_variance(
    field: Field, pool: _Pool, nodes: Floats, amplitude: Floats, design_at: Callable[[Floats], Floats], step: float
) -> Floats:
    """Computed at every few nodes and interpolated, except near marks, where sigma dips sharply."""
    (rows, row_blend), (columns, column_blend) = _every_few(nodes.shape[0]), _every_few(nodes.shape[1])
    inside = pool.sites.positions[pool.away <= _STRIDE * step]
    coarse = nodes[np.ix_(rows, columns)]
    wanted = np.zeros(nodes.shape[:2], dtype=bool)
    if len(inside):
        clearance = distances(coarse.reshape(-1, 3), inside).min(axis=1).reshape(coarse.shape[:2])
        wanted = row_blend @ clearance @ column_blend.T < 1.2 * _STRIDE * step
    wanted[np.ix_(rows, columns)] = True
    points = nodes[wanted]
    exact = pool.variance(points, amplitude[wanted], design_at(points) @ field.root)
    result = np.empty((*nodes.shape[:2], field.components))
    result[wanted] = exact
    sigma = np.sqrt(result[np.ix_(rows, columns)] + field.new_mark_noise).transpose(2, 0, 1)
    result = (row_blend @ sigma @ column_blend.T).transpose(1, 2, 0) ** 2 - field.new_mark_noise
    result[wanted] = exact
    return np.asarray(np.maximum(result, 0))


def _every_few(count: int) -> tuple[Indices, Floats]:
    """Every few indices, with both ends, and the matrix that interpolates from them to all."""
    chosen = np.append(np.arange(0, count - 1, _STRIDE), count - 1)
    place = np.interp(np.arange(count), chosen, np.arange(len(chosen)))
    return chosen, np.maximum(1 - np.abs(place[:, None] - np.arange(len(chosen))), 0)
