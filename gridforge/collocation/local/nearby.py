"""Collocation at a point from a few dozen marks: the nearest, and ever sparser ones around them.

That is enough for the error variance, which hardly depends on the others, and for testing many points quickly.
"""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import scipy

from gridforge._support.arrays import Floats, Indices
from gridforge._support.parallel import slices
from gridforge.collocation.layout.neighbours import distances_between
from gridforge.collocation.layout.sites import Sites
from gridforge.collocation.layout.thinning import cube_keys
from gridforge.collocation.local.octaves import JITTER

NEAREST, _SPARSER, _SPARSER_LEVELS = 14, 5, 3
_CUBE_SIDE = 1.1
"""Points share their marks within a cube whose side is under this share of the distance that holds the nearest."""
_ROW, _ROWS_AT_ONCE = 8, 256
_SMALLEST_SIDE = 2.0**-10


@dataclass(frozen=True, eq=False)
class Nearby:
    sites: Sites
    levels: Indices
    """For each of them, as `thinning.levels_of` gives."""
    excess_noise: Floats
    """For each, the variance that it has shown beyond the usual noise. A new mark nearby is taken to have the like."""
    _trees: dict[int, tuple[Indices, scipy.spatial.KDTree]] = field(default_factory=dict)

    @cached_property
    def _all(self) -> int:
        return int(self.levels.min())

    def nearest(self, points: Floats, count: int, level: int | None = None) -> tuple[Floats, Indices]:
        """Distances and indices of the nearest marks that stand for cubes of side 2^level. The last may repeat."""
        level = self._all if level is None else int(np.clip(level, self._all, self.levels.max()))
        if level not in self._trees:
            marks = np.flatnonzero(self.levels >= level)
            self._trees[level] = marks, scipy.spatial.KDTree(self.sites.positions[marks], balanced_tree=False)
        marks, tree = self._trees[level]
        distance, index = tree.query(points, np.minimum(np.arange(1, count + 1), len(marks)))
        return np.asarray(distance), marks[index]

    def members(self, centres: Floats) -> Indices:
        """(m, marks): those from which points at these centres are predicted, after any -1, which is nobody."""
        distance, members = self.nearest(centres, NEAREST)
        scale = np.floor(np.log2(distance[:, -1] + _SMALLEST_SIDE)).astype(np.intp)
        sparser = np.empty((len(centres), _SPARSER_LEVELS, _SPARSER), dtype=np.intp)
        for level in np.unique(scale).tolist():
            for step in range(_SPARSER_LEVELS):
                sparser[scale == level, step] = self.nearest(centres[scale == level], _SPARSER, level + step - 1)[1]
        members = np.sort(np.hstack([members, sparser.reshape(len(centres), -1)]), axis=1)
        members[:, 1:][members[:, 1:] == members[:, :-1]] = -1
        return np.sort(members, axis=1)

    def predict(
        self, members: Indices, group: Indices, points: Floats, amplitude: Floats, values: Floats
    ) -> tuple[Floats, Floats]:
        """The collocated values, as (rows, k, components, columns), and their error variance with any excess noise.

        `members` has a row for each group of (rows, k, 3) `points`, and `values` are (marks, components, columns).
        """
        members = members[:, int((members >= 0).any(axis=0).argmax()) :]
        sites, present = self.sites, members >= 0
        places, sizes = sites.positions[members], sites.amplitude[members] * present[..., None]
        among, reach = distances_between(places, places), distances_between(points, places[group])
        predicted = np.empty((*points.shape[:2], *values.shape[1:]))
        variance, diagonal = np.empty(predicted.shape[:3]), np.arange(members.shape[1])
        for own in sites.groups:
            covariance = sites.covariances[own[0]]
            matrix = covariance.signal(among, sizes, sizes)
            matrix[:, diagonal, diagonal] += sites.noise[members, own[0]] + JITTER * matrix[:, diagonal, diagonal]
            whitener = np.linalg.inv(np.linalg.cholesky(matrix))
            white = covariance.signal(reach, amplitude, sizes[group]) @ whitener[group].transpose(0, 2, 1)
            columns = whitener @ values[members][:, :, own].reshape(*members.shape, -1)
            predicted[:, :, own] = (white @ columns[group]).reshape(*points.shape[:2], len(own), values.shape[2])
            left = covariance.variance(amplitude) - np.einsum("rkm,rkm->rk", white, white)
            variance[:, :, own] = np.maximum(left, 0)[..., None]
        return predicted, variance + self.excess_at(members[group, None], reach)[..., None]

    def excess_at(self, members: Indices, distance: Floats) -> Floats:
        """The mean excess noise of the members along the last axis, weighted by their inverse squared distances.

        Each one's fades beyond its own surroundings.
        """
        square = distance**2
        weight = (members >= 0) / (square + _SMALLEST_SIDE**2)
        excess = self.excess_noise[members] / (1 + (square / self._surroundings[members] ** 2) ** 2)
        return np.asarray(np.sum(weight * excess, axis=-1) / (weight.sum(axis=-1) + 1e-300))

    @cached_property
    def _surroundings(self) -> Floats:
        """Metres: three times the distance to each site's seventh neighbour."""
        return 3 * self.nearest(self.sites.positions, 8)[0][:, -1] + _SMALLEST_SIDE

    def variance(self, points: Floats, amplitude: Floats, at_marks: Floats, at_points: Floats) -> Floats:
        """(m, components): the error variance of trend plus signal. The last two are the design times its `root`."""
        cube, centres = self._cubes(points)
        members, order, sizes = self.members(centres), np.argsort(cube, kind="stable"), np.bincount(cube)
        # Each cube's points fill rows of equal length, the last of them with repeats.
        counts = -(-sizes // _ROW)
        group = np.repeat(np.arange(len(sizes)), counts)
        within = (np.arange(len(group)) - (np.cumsum(counts) - counts)[group])[:, None] * _ROW + np.arange(_ROW)
        rows = order[(np.cumsum(sizes) - sizes)[group, None] + np.minimum(within, sizes[group, None] - 1)]
        result = np.empty(at_points.shape[:2])
        for some in slices(len(rows), _ROWS_AT_ONCE):
            which, (first, last) = rows[some], group[some][[0, -1]]
            own = members[first : last + 1], group[some] - first
            trend_error, variance = self.predict(*own, points[which], amplitude[which], at_marks)
            trend_error -= at_points[which]
            result[which] = variance + np.einsum("rkcu,rkcu->rkc", trend_error, trend_error)
        return result

    def _cubes(self, points: Floats) -> tuple[Indices, Floats]:
        """For each point, the largest cube that is small enough to share its marks; and the cubes' centres."""
        farthest = self.nearest(points[:1], NEAREST)[0].max() + np.linalg.norm(points - points[0], axis=1).max()
        side = 2.0 ** np.ceil(np.log2(2 * farthest + _SMALLEST_SIDE))
        cube, waiting, centres = np.empty(len(points), dtype=np.intp), np.arange(len(points)), np.zeros((0, 3))
        while len(waiting):
            _, first, own = np.unique(cube_keys(points[waiting] / side), return_index=True, return_inverse=True)
            middles = (np.floor(points[waiting[first]] / side) + 0.5) * side
            small = side <= np.maximum(_CUBE_SIDE * self.nearest(middles, NEAREST)[0][:, -1], _SMALLEST_SIDE)
            cube[waiting] = len(centres) + (np.cumsum(small) - 1)[own]
            centres, waiting, side = np.vstack([centres, middles[small]]), waiting[~small[own]], side / 2
        return cube, centres
