"""Overlapping rectangles whose weights blend smoothly to one everywhere, each with the marks that it needs."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.spatial import KDTree

from gridforge._support.arrays import Floats, Indices, Mask
from gridforge.collocation.thinning import thin

_OVERLAP = 0.15
"""How far a rectangle's weight reaches past each side, as a share of that side's length."""
_MOST_INSIDE = 420
_MOST_CLOSE_AROUND = 260
_CLOSE_THINNING = 0.4
_FAR_THINNING = 2.0
_SMALLEST_SIDE = 0.05


@dataclass(frozen=True, eq=False)
class Partition:
    origin: Floats
    axes: Floats
    """(3, 2): the plane that fits the marks best. Rectangles are drawn on it."""
    cells: Floats
    """(cells, 2, 2): the low and the high corner of each rectangle. Together they tile one large rectangle."""

    @classmethod
    def single(cls) -> Self:
        return cls(np.zeros(3), np.zeros((3, 2)), np.array([[[-1.0, -1.0], [1.0, 1.0]]]))

    @classmethod
    def around(cls, positions: Floats, precision: Floats) -> tuple[Self, list[Indices]]:
        """Halve rectangles until each reaches few enough marks. Also returns each one's marks."""
        origin = positions.mean(axis=0)
        axes = np.linalg.eigh(np.cov(positions.T))[1][:, :0:-1]
        chart = (positions - origin) @ axes
        half = 1.2 * np.abs(chart).max() + 1
        pending = [(np.array([[-half, -half], [half, half]]), np.arange(len(positions)))]
        cells, members = [], []
        while pending:
            cell, marks = pending.pop()
            away = _distance_outside(chart[marks], _reach(cell))
            kept = thin(positions[marks], _CLOSE_THINNING * away, precision[marks])[0]
            marks, away = marks[kept], away[kept]
            sides = cell[1] - cell[0]
            if np.sum(away == 0) > _MOST_INSIDE and sides.max() > _SMALLEST_SIDE:
                axis = int(sides.argmax())
                for corner in (0, 1):
                    child = cell.copy()
                    child[corner, axis] = cell[:, axis].mean()
                    pending.append((child, marks))
                continue
            order = np.argsort(away, kind="stable")
            close, far = np.split(order, [int(np.sum(away == 0)) + _MOST_CLOSE_AROUND])
            if len(far):
                far = far[thin(positions[marks[far]], _FAR_THINNING * away[far], precision[marks[far]])[0]]
            cells.append(cell)
            members.append(np.sort(marks[np.concatenate([close, far])]))
        return cls(origin, axes, np.array(cells)), members

    def chart(self, points: Floats) -> Floats:
        """Plane coordinates, held inside the large rectangle so that its rim cells serve all that lies beyond."""
        return np.clip((points - self.origin) @ self.axes, self.cells[:, 0].min(axis=0), self.cells[:, 1].max(axis=0))

    def touching(self, chart: Floats) -> Indices:
        """The cells that may have weight somewhere in the bounding box of these plane coordinates."""
        flat = chart.reshape(-1, 2)
        reach = _reach(self.cells)
        low, high = [np.array([pick(flat[:, 0]), pick(flat[:, 1])]) for pick in (np.min, np.max)]
        return np.flatnonzero(((reach[:, 0] < high) & (reach[:, 1] > low)).all(axis=1))

    def covers(self, cell: int, chart: Floats) -> Mask:
        (left, bottom), (right, top) = _reach(self.cells[cell])
        u, v = chart[..., 0], chart[..., 1]
        return np.asarray((u > left) & (u < right) & (v > bottom) & (v < top))

    def weight(self, cell: int, chart: Floats) -> Floats:
        """Before normalising: 1 well inside the cell, falling to 0 across its sides with two smooth derivatives."""
        low, high = _reach(self.cells[cell])
        band = 2 * _OVERLAP * (self.cells[cell, 1] - self.cells[cell, 0])
        depth = np.clip(np.minimum(chart - low, high - chart) / band, 0, 1)
        ramp = depth * depth * depth * (10 + depth * (6 * depth - 15))
        return np.asarray(ramp[..., 0] * ramp[..., 1])

    def shares(self, points: Floats) -> list[tuple[int, Indices, Floats]]:
        """For each cell with weight at any of the points: the cell, those points, and its normalised weights."""
        if len(points) == 0:
            return []
        chart = self.chart(points)
        tree = KDTree(chart) if len(self.cells) > 1 else None
        total, found = np.zeros(len(points)), []
        for cell in self.touching(chart).tolist():
            low, high = _reach(self.cells[cell])
            near = np.arange(len(points))
            if tree is not None:
                near = np.array(
                    tree.query_ball_point((low + high) / 2, (high - low).max() / 2, p=np.inf), dtype=np.intp
                )
            weight = self.weight(cell, chart[near])
            near, weight = near[weight > 0], weight[weight > 0]
            if len(near):
                total[near] += weight
                found.append((cell, near, weight))
        return [(cell, near, weight / total[near]) for cell, near, weight in found]


def _reach(cells: Floats) -> Floats:
    sides = cells[..., 1:, :] - cells[..., :1, :]
    return np.asarray(cells + _OVERLAP * sides * np.array([[-1.0], [1.0]]))


def _distance_outside(chart: Floats, box: Floats) -> Floats:
    gap = np.maximum(np.maximum(box[0] - chart, chart - box[1]), 0)
    return np.asarray(np.hypot(gap[:, 0], gap[:, 1]))
