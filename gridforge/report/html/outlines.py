"""Many polylines as one array, and cutting and thinning them for a map."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from gridforge._support.arrays import Floats, Indices, Mask


@dataclass(frozen=True, eq=False)
class Outlines:
    """A ring ends with its first point."""

    points: Floats
    owners: Indices
    """For each point, the number of its line. A line's points are together."""

    @cached_property
    def starts(self) -> Indices:
        return np.flatnonzero(np.diff(self.owners, prepend=-1))

    @cached_property
    def boxes(self) -> tuple[Floats, Floats]:
        """Each line's least and greatest x and y."""
        return np.minimum.reduceat(self.points, self.starts), np.maximum.reduceat(self.points, self.starts)

    def only(self, lines: Mask) -> Self:
        kept = np.flatnonzero(np.repeat(lines, np.diff(self.starts, append=len(self.owners))))
        return type(self)(self.points[kept], self.owners[kept])

    def split(self) -> list[Floats]:
        return np.split(self.points, self.starts[1:]) if len(self.owners) else []

    def within(self, low: Floats, high: Floats) -> Self:
        """What lies outside the box is pressed flat against it, so that a ring stays closed round what it held."""
        least, most = self.boxes
        near = self.only(np.asarray(((least <= high) & (most >= low)).all(axis=1)))
        points, owners = near.points, near.owners
        if not len(owners):
            return near
        for axis, edge, inward in ((0, low[0], 1), (0, high[0], -1), (1, low[1], 1), (1, high[1], -1)):
            depth = (points[:, axis] - edge) * inward
            before = np.flatnonzero(((depth[:-1] < 0) != (depth[1:] < 0)) & (owners[:-1] == owners[1:]))
            share = depth[before] / (depth[before] - depth[before + 1])
            crossings = points[before] + share[:, None] * (points[before + 1] - points[before])
            kept = (depth >= 0) | (np.diff(owners, prepend=-1) != 0) | (np.diff(owners, append=-1) != 0)
            kept = np.insert(kept, before + 1, True)
            points = np.insert(points, before + 1, crossings, axis=0)[kept]
            owners = np.insert(owners, before + 1, owners[before])[kept]
            points[:, axis] = (np.maximum if inward > 0 else np.minimum)(points[:, axis], edge)
        return type(self)(points, owners)

    def needed(self, tolerance: float) -> Mask:
        """The points that keep every line within `tolerance` of itself, by Douglas and Peucker's rule."""
        kept: Mask = (np.diff(self.owners, prepend=-1) != 0) | (np.diff(self.owners, append=-1) != 0)
        places, unsettled = self.points @ np.array([1, 1j]), np.flatnonzero(~kept)
        while len(unsettled):
            anchors = np.flatnonzero(kept)
            span = np.searchsorted(anchors, unsettled)
            start = places[anchors[span - 1]]
            chord, arm = places[anchors[span]] - start, places[unsettled] - start
            along = np.clip((arm * chord.conj()).real / np.maximum(np.abs(chord) ** 2, 1e-30), 0, 1)
            off, firsts = np.abs(arm - along * chord), np.flatnonzero(np.diff(span, prepend=-1))
            worst = np.repeat(np.maximum.reduceat(off, firsts), np.diff(firsts, append=len(span)))
            kept[unsettled[(off == worst) & (worst > tolerance)]] = True
            unsettled = unsettled[(off < worst) & (worst > tolerance)]
        return kept
