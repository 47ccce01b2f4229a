"""The offsets of islands in saved models of format 1. Today's local covariance follows such steps by itself."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from gridforge._support.arrays import Floats, Indices
from gridforge._support.distances import distances
from gridforge._support.parallel import slices
from gridforge.collocation.layout.sites import CACHE_SIZED


@dataclass(frozen=True, eq=False)
class Islands:
    anchors: Floats
    """(m, 3): marks that outline each island, island by island."""
    starts: Indices
    """Where each island begins in `anchors`."""
    offsets: Floats
    """(islands, components) metres."""

    def at(self, points: Floats) -> tuple[Floats, Floats]:
        """The offset, which is level on each island and ramps out at sea, and the sigma of that ramp."""
        offset, sigma = np.zeros((len(points), self.offsets.shape[1])), np.zeros(len(points))
        for rows in slices(len(points), max(16, CACHE_SIZED // len(self.anchors))):
            away = np.minimum.reduceat(distances(points[rows], self.anchors), self.starts, axis=1) + 1e-3
            weight = (away.min(axis=1, keepdims=True) / away) ** 8
            weight /= weight.sum(axis=1, keepdims=True)
            offset[rows] = weight @ self.offsets
            sigma[rows] = np.sqrt(np.sum(weight * np.mean((self.offsets - offset[rows, None]) ** 2, axis=2), axis=1))
        return offset, sigma

    def to_arrays(self) -> dict[str, NDArray[Any]]:
        return {"island_anchors": self.anchors, "island_starts": self.starts, "island_offsets": self.offsets}

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, NDArray[Any]]) -> Self | None:
        if "island_anchors" not in arrays:
            return None
        return cls(arrays["island_anchors"], arrays["island_starts"], arrays["island_offsets"])
