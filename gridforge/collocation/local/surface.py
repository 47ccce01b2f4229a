"""The patches' predictions, joined into one continuous surface by a partition of unity."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from gridforge._support.arrays import Floats, Indices, Mask
from gridforge._support.parallel import parallel_map, slices
from gridforge.collocation.local.patches import BATCH, Patches, Solution
from gridforge.collocation.local.robust import squared
from gridforge.collocation.partition import Partition

_POINTS_AT_ONCE = 2048
"""Their distances to a patch's marks fit the processor's cache."""


@dataclass(frozen=True, eq=False)
class Surface:
    """It holds the marks and each patch's stochastic model. A patch is solved when a point needs it."""

    positions: Floats
    values: Floats
    """(n, components): what the trend leaves at the marks."""
    partition: Partition
    patches: Patches
    compiled: bool = False
    """Whether the job is large enough to repay loading the compiled loops."""

    def solved(self, patches: Patches) -> Solution:
        return Solution(patches, self.positions, self.values, compiled=self.compiled)

    def predict(self, points: Floats, *, threads: bool = True) -> tuple[Floats, Floats]:
        """At (m, 3) points: the signal, and the variance of a new mark about it."""
        if self.compiled and len(points):
            from gridforge.collocation.local import loops

            (patch, point, share), mixture = loops.pairs(self.partition, points), loops.mixture
        else:
            (patch, point, share), mixture = self.partition.pairs(points), _mixture
        results = self.predictions(self.patches, patch, points.take(point, axis=0), threads=threads)
        blended = mixture(point, share, results, len(points))
        return blended[:, :-1], blended[:, -1]

    def predictions(self, patches: Patches, patch: Indices, points: Floats, *, threads: bool = True) -> Floats:
        """[signal..., variance] at each point, from its own row of `patches`. `patch` must be in order."""
        starts = np.flatnonzero(np.append(len(patch) > 0, patch[1:] != patch[:-1]))
        counts = np.diff(starts, append=len(patch))
        results = np.empty((len(points), self.values.shape[1] + 1))

        def by_loops(batch: Indices) -> None:
            from gridforge.collocation.local import loops

            loops.predict(
                self.solved(patches.take(patch[starts[batch]])), points, starts[batch], counts[batch], results
            )

        def by_arrays(batch: Indices) -> None:
            solution = self.solved(patches.take(patch[starts[batch]]))
            for columns in slices(int(counts[batch].max()), _POINTS_AT_ONCE // len(batch)):
                within = np.minimum(np.arange(columns.start, columns.stop), counts[batch, None] - 1)
                rows = starts[batch, None] + within
                results[rows, :-1], results[rows, -1] = solution.predict(points[rows])

        if self.compiled and self.values.shape[1] <= 3:
            _each(by_loops, [np.arange(rows.start, rows.stop) for rows in slices(len(starts), BATCH)], threads)
        else:
            _each(by_arrays, _alike(counts, patches.majority[patch[starts]] > 0), threads)
        return results

    def at_marks(self) -> list[tuple[Floats, Floats]]:
        """Each mark's leave-one-out residual and a new mark's variance; and its noise and the signal's variance."""

        def solve(rows: slice) -> tuple[Floats, ...]:
            solution = self.solved(self.patches.take(rows))
            return *solution.leave_one_out(), *solution.fitted()

        solved = parallel_map(solve, slices(len(self.patches), BATCH), "Cross-validating")
        residual, variance, noise, error = map(np.concatenate, zip(*solved, strict=True))
        return self.blended((residual, variance), (noise, error))

    def blended(self, *results: tuple[Floats, Floats]) -> list[tuple[Floats, Floats]]:
        """From residuals and variances at each patch's members to those at each mark."""
        means = self.mean_at_marks(np.dstack([array for pair in results for array in pair]))
        # Only where more marks coincide than a patch can hold are some of them in none, and so are new to all.
        if (spare := np.isnan(means[:, -1])).any():
            signal, variance = self.predict(self.positions[spare])
            means[spare] = np.tile(np.column_stack([self.values[spare] - signal, variance]), len(results))
        return [(part[:, :-1], part[:, -1]) for part in np.hsplit(means, len(results))]

    def mean_at_marks(self, of_members: Floats) -> Floats:
        """Blend (patches, members, columns) into a row for each mark; NaN for one that is in no patch."""
        members = self.patches.members
        chart = self.partition.chart(self.positions).take(members, axis=0)
        share = self.partition.weight(np.arange(len(members))[:, None], chart)
        inside = share > 0
        with np.errstate(invalid="ignore"):
            return weighted_means(members[inside], share[inside], of_members[inside], len(self.positions))

    def around(self, cells: Indices) -> Self:
        """Only these cells, and their marks."""
        patches = self.patches.take(cells)
        kept, members = np.unique(patches.members, return_inverse=True)
        return replace(
            self,
            positions=self.positions[kept],
            values=self.values[kept],
            partition=replace(self.partition, cells=self.partition.cells[cells]),
            patches=replace(patches, members=members.reshape(patches.members.shape)),
        )


def _mixture(point: Indices, share: Floats, results: Floats, points: int) -> Floats:
    """Blend rows of [signal..., variance]. Where the patches disagree, as between two islands, that counts too."""
    components = results.shape[1] - 1
    results[:, -1] += squared(results[:, :-1]) / components
    blended = weighted_means(point, share, results, points)
    blended[:, -1] = np.maximum(blended[:, -1] - squared(blended[:, :-1]) / components, 0)
    return blended


def weighted_means(group: Indices, weight: Floats, rows: Floats, groups: int) -> Floats:
    total = np.bincount(group, weight, groups)
    return np.column_stack([np.bincount(group, weight * column, groups) / total for column in rows.T])


def _alike(counts: Indices, shifts: Mask) -> list[Indices]:
    """Batches of patches with about as many points and the same work to do, so that little is wasted on padding."""
    kind = 2 * np.ceil(2 * np.log2(np.maximum(counts, 8))) + shifts
    order = np.argsort(kind, kind="stable")
    groups = np.split(order, np.flatnonzero(np.diff(kind[order])) + 1)
    return [group[rows] for group in groups for rows in slices(len(group), BATCH)]


def _each(work: Callable[[Indices], None], batches: Sequence[Indices], threads: bool) -> None:
    list(parallel_map(work, batches, "Evaluating the model") if threads else map(work, batches))
