"""Marks as the solvers see them: where they are, and how signal and noise vary among them."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from gridforge._support.arrays import Floats, Indices, Mask
from gridforge._support.distances import distances
from gridforge._support.parallel import parallel_map, slices
from gridforge.collocation.covariance.functions import Covariance

CACHE_SIZED = 60_000
"""Elements in an array that stays in the processor's cache while a kernel is worked through it."""
_WORTH_THREADS = 1500


@dataclass(frozen=True, eq=False)
class Sites:
    positions: Floats
    """(n, 3) metres."""
    covariances: tuple[Covariance, ...]
    """One for each component."""
    noise: Floats
    """(n, components): each mark's whole noise variance."""
    amplitude: Floats
    """(n, 2): see `Covariance`."""

    def __len__(self) -> int:
        return len(self.positions)

    def take(self, which: Indices | Mask) -> Self:
        return replace(self, positions=self.positions[which], noise=self.noise[which], amplitude=self.amplitude[which])

    @property
    def has_signal(self) -> bool:
        return any(covariance.layers for covariance in self.covariances)

    @cached_property
    def groups(self) -> list[list[int]]:
        """Components that have the same covariance matrix, and so can share its factorisation."""
        groups: list[list[int]] = []
        for component, covariance in enumerate(self.covariances):
            for group in groups:
                first = group[0]
                if self.covariances[first] == covariance and (self.noise[:, first] == self.noise[:, component]).all():
                    group.append(component)
                    break
            else:
                groups.append([component])
        return groups

    def stable_noise(self, component: int) -> Floats:
        return self.covariances[component].stable_noise(self.noise[:, component], self.amplitude)

    def lower_matrix(self, component: int) -> Floats:
        """Signal plus noise among the marks. Only the lower triangle is sure to be filled."""
        count = len(self)
        matrix = np.zeros((count, count))

        def fill(rows: slice) -> None:
            distance = distances(self.positions[rows], self.positions[: rows.stop])
            matrix[rows, : rows.stop] = self.covariances[component].signal(
                distance, self.amplitude[rows], self.amplitude[: rows.stop]
            )

        strips = slices(count, max(16, CACHE_SIZED // count))
        list(parallel_map(fill, strips, "Forming the covariance") if count > _WORTH_THREADS else map(fill, strips))
        matrix.flat[:: count + 1] += self.stable_noise(component)
        return matrix

    def cross(self, component: int, points: Floats, amplitude: Floats) -> Floats:
        """Signal covariances, (points, marks)."""
        return self.covariances[component].signal(distances(points, self.positions), amplitude, self.amplitude)


def extent(positions: Floats) -> float:
    """The diagonal of the marks' bounding box, at least a metre."""
    return max(float(np.linalg.norm(np.ptp(positions, axis=0))), 1.0)


def shuffled(positions: Floats) -> Indices:
    """A seeded random order that does not depend on the order of the rows in the file."""
    return np.lexsort(np.round(positions, 2).T)[np.random.default_rng(0).permutation(len(positions))]
