"""Islands that were surveyed apart, and so differ from each other by steps that no smooth signal explains.

Each gets an offset of its own, which is taken off before the covariance is estimated. Left in, the steps
would swamp the signal on the large islands and have the marks of the small ones taken for blunders.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import coo_matrix
from scipy.sparse.csgraph import connected_components
from scipy.spatial.distance import cdist

from gridforge._support.arrays import Floats, Indices, Mask
from gridforge._support.parallel import slices
from gridforge.collocation.neighbours import Neighbours, nearest
from gridforge.collocation.sites import CACHE_SIZED
from gridforge.collocation.thinning import spread
from gridforge.collocation.trend import Linearised, Trend

_GAP_SPACINGS = 3.5
_STEP_GRADIENTS = 3.0
"""A step must exceed this many times what the usual gradient would build up across the water."""
LARGEST_STRAIN = 0.005
"""A mark that is remote because its position was mistyped is off by about its whole distance, and is no island."""
_MOST_ISLANDS = 200
_ANCHORS = 60


@dataclass(frozen=True, eq=False)
class Islands:
    anchors: Floats
    """(m, 3): marks that outline each island, island by island."""
    starts: Indices
    """Where each island begins in `anchors`."""
    offsets: Floats
    """(islands, components) metres."""

    @classmethod
    def find(cls, positions: Floats, misfit: Floats, neighbours: Neighbours) -> Self | None:
        labels = _landmasses(neighbours)
        if not 1 < labels.max() + 1 <= _MOST_ISLANDS:
            return None
        members = [np.flatnonzero(labels == label) for label in range(labels.max() + 1)]
        outlines = [positions[marks][spread(positions[marks], np.ones(len(marks)), _ANCHORS)] for marks in members]
        groups = _stepped_groups(positions, misfit, members, outlines, _usual_gradient(misfit, labels, neighbours))
        if groups.max() == 0:
            return None
        levels = np.array([np.median(misfit[groups[labels] == group], axis=0) for group in range(groups.max() + 1)])
        anchors = [np.vstack([outlines[k] for k in np.flatnonzero(groups == group)]) for group in range(len(levels))]
        starts = np.cumsum([0, *map(len, anchors[:-1])])
        return cls(np.vstack(anchors), starts, levels - levels[np.bincount(groups[labels]).argmax()])

    def at(self, points: Floats) -> tuple[Floats, Floats]:
        """The offset, which is level on each island and ramps out at sea, and the sigma of that ramp."""
        offset, sigma = np.zeros((len(points), self.offsets.shape[1])), np.zeros(len(points))
        for rows in slices(len(points), max(16, CACHE_SIZED // len(self.anchors))):
            away = np.minimum.reduceat(cdist(points[rows], self.anchors), self.starts, axis=1) + 1e-3
            weight = (away.min(axis=1, keepdims=True) / away) ** 8
            weight /= weight.sum(axis=1, keepdims=True)
            offset[rows] = weight @ self.offsets
            sigma[rows] = np.sqrt(np.sum(weight * np.mean((self.offsets - offset[rows, None]) ** 2, axis=2), axis=1))
        return offset, sigma

    def alone(self, positions: Floats) -> Mask:
        """Marks that have an island to themselves."""
        owner = np.searchsorted(self.starts, nearest(self.anchors, positions, 1)[1][:, 0], side="right") - 1
        return np.asarray(np.bincount(owner)[owner] == 1)

    def to_arrays(self) -> dict[str, NDArray[Any]]:
        return {"island_anchors": self.anchors, "island_starts": self.starts, "island_offsets": self.offsets}

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, NDArray[Any]]) -> Self | None:
        if "island_anchors" not in arrays:
            return None
        return cls(arrays["island_anchors"], arrays["island_starts"], arrays["island_offsets"])


@dataclass(frozen=True, eq=False)
class Levelled:
    """A trend whose misfit has the islands' offsets taken off."""

    trend: Trend
    offsets: Floats

    @property
    def start(self) -> Floats:
        return self.trend.start

    def linearise(self, parameters: Floats) -> Linearised:
        equations = self.trend.linearise(parameters)
        return replace(equations, misfit=equations.misfit - self.offsets)

    def take(self, which: Indices | Mask) -> Self:
        return replace(self, trend=self.trend.take(which), offsets=self.offsets[which])


def _landmasses(neighbours: Neighbours) -> Indices:
    """A label for each set of marks that ordinary steps from neighbour to neighbour connect."""
    index, distance = neighbours.index, neighbours.distance
    gap = max(_GAP_SPACINGS * neighbours.spacing, 1.5 * float(np.quantile(distance[:, 2], 0.9)))
    rows, ranks = np.nonzero(distance < gap)
    links = coo_matrix((np.ones(len(rows), dtype=bool), (rows, index[rows, ranks])), shape=(len(index),) * 2)
    return np.asarray(connected_components(links, directed=False)[1], dtype=np.intp)


def _usual_gradient(misfit: Floats, labels: Indices, neighbours: Neighbours) -> float:
    """Between marks on one island that are far enough apart for noise to matter little."""
    marks = np.arange(0, len(labels), max(1, len(labels) // 5000))
    others, distance = neighbours.index[marks, 3:], neighbours.distance[marks, 3:]
    usable = (labels[others] == labels[marks, None]) & (distance > 0)
    change = np.linalg.norm(misfit[others] - misfit[marks, None], axis=2)
    return float(np.median(change[usable] / distance[usable])) if usable.any() else np.inf


def _stepped_groups(
    positions: Floats, misfit: Floats, members: list[Indices], outlines: list[Floats], gradient: float
) -> Indices:
    """Joins each landmass to the nearest larger one, unless there is a step between their facing shores."""
    order = np.argsort([-len(marks) for marks in members], kind="stable")
    groups = np.zeros(len(members), dtype=np.intp)

    def shore_level(landmass: int, point: Floats) -> Floats:
        marks = members[landmass]
        return np.asarray(np.median(misfit[marks[np.argsort(cdist(point[None], positions[marks])[0])[:9]]], axis=0))

    for rank, landmass in enumerate(order[1:].tolist(), start=1):
        gaps = [cdist(outlines[landmass], outlines[larger]) for larger in order[:rank]]
        closest = int(np.argmin([gap.min() for gap in gaps]))
        other, gap = int(order[closest]), gaps[closest]
        here, there = np.unravel_index(gap.argmin(), gap.shape)
        step = np.linalg.norm(
            shore_level(landmass, outlines[landmass][here]) - shore_level(other, outlines[other][there])
        )
        credible = len(members[landmass]) > 2 or step < LARGEST_STRAIN * gap.min()
        groups[landmass] = (
            groups.max() + 1 if credible and step > _STEP_GRADIENTS * gradient * gap.min() else groups[other]
        )
    return groups
