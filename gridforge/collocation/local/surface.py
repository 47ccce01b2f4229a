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

            patch, point, share = loops.pairs(self.partition, points)
        else:
            patch, point, share = self.partition.pairs(points)
        results = self.predictions(self.patches, patch, points.take(point, axis=0), threads=threads)
        # The variance of a mixture: where the patches disagree, as between two islands, that counts too.
        components = self.values.shape[1]
        results[:, -1] += squared(results[:, :-1]) / components
        blended = weighted_means(point, share, results, len(points))
        return blended[:, :-1], np.maximum(blended[:, -1] - squared(blended[:, :-1]) / components, 0)

    def predictions(self, patches: Patches, patch: Indices, points: Floats, *, threads: bool = True) -> Floats:
        """[signal..., variance] at each point, from its own row of `patches`. `patch` must be in order."""
        starts = np.flatnonzero(np.diff(patch, prepend=-1))
        counts = np.diff(starts, append=len(patch))
        results = np.zeros((len(points), self.values.shape[1] + 1))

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

    def at_marks(self, of_members: Floats) -> Floats:
        """Blend (patches, members, columns) results into a row for each mark; NaN for one that is in no patch."""
        members = self.patches.members
        share = self.partition.weight(np.arange(len(members))[:, None], self.partition.chart(self.positions)[members])
        inside = share > 0
        with np.errstate(invalid="ignore"):
            return weighted_means(members[inside], share[inside], of_members[inside], len(self.positions))

    def nugget_at_marks(self) -> Floats:
        """(n,) square metres."""
        nugget = (self.patches.nugget * self.patches.scale)[:, None] * np.ones(self.patches.members.shape)
        return np.nan_to_num(self.at_marks(nugget[..., None])[:, 0])

    def leave_one_out(self, of_members: Floats | None = None) -> tuple[Floats, Floats]:
        """Each mark's prediction residual, and the variance of a new mark there, from the members' if known."""
        if of_members is None:
            batches = [self.patches.take(rows) for rows in slices(len(self.patches), BATCH)]
            solved = parallel_map(
                lambda some: np.dstack(self.solved(some).leave_one_out()), batches, "Cross-validating"
            )
            of_members = np.vstack(list(solved))
        blended = self.at_marks(of_members)
        # Only where more marks coincide than a patch can hold are some of them in none.
        if (spare := np.isnan(blended[:, -1])).any():
            signal, blended[spare, -1] = self.predict(self.positions[spare])
            blended[spare, :-1] = self.values[spare] - signal
        return blended[:, :-1], blended[:, -1]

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
