"""Overlapping rectangles whose weights blend smoothly to one everywhere, each with the marks that it needs."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from gridforge._support.arrays import Floats, Indices, Mask
from gridforge.collocation.layout.thinning import thin

_OVERLAP = 0.15
_MOST_INSIDE = 420
_MOST_CLOSE_AROUND = 260
_CLOSE_THINNING = 0.4
_FAR_THINNING = 2.0
SMALLEST_SIDE = 0.05
_MOST_BINS = 256
"""Along each axis, so that a bin's number has 16 bits and numpy sorts by radix."""


@dataclass(frozen=True, eq=False)
class Partition:
    origin: Floats
    axes: Floats
    """(3, 2): the plane that fits the marks best. Rectangles are drawn on it."""
    cells: Floats
    """(cells, 2, 2): the low and the high corner of each rectangle. Together they tile one large rectangle."""
    overlap: float = _OVERLAP
    """How far a rectangle's weight reaches past each side, as a share of that side's length."""

    @classmethod
    def single(cls) -> Self:
        return cls(np.zeros(3), np.zeros((3, 2)), np.array([[[-1.0, -1.0], [1.0, 1.0]]]))

    @classmethod
    def around(cls, positions: Floats, precision: Floats) -> tuple[Self, list[Indices]]:
        """Halve rectangles until each reaches few enough marks. Also returns each one's marks."""
        origin, axes = best_plane(positions)
        chart = (positions - origin) @ axes
        half = 1.2 * np.abs(chart).max() + 1
        pending = [(np.array([[-half, -half], [half, half]]), np.arange(len(positions)))]
        cells, members = [], []
        while pending:
            cell, marks = pending.pop()
            away = _distance_outside(chart[marks], _reach(cell, _OVERLAP))
            kept = thin(positions[marks], _CLOSE_THINNING * away, precision[marks])[0]
            marks, away = marks[kept], away[kept]
            sides = cell[1] - cell[0]
            if np.sum(away == 0) > _MOST_INSIDE and sides.max() > SMALLEST_SIDE:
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

    @cached_property
    def _reaches(self) -> Floats:
        return _reach(self.cells, self.overlap)

    @cached_property
    def _whole(self) -> tuple[Floats, Floats]:
        return self.cells[:, 0].min(axis=0), self.cells[:, 1].max(axis=0)

    def chart(self, points: Floats) -> Floats:
        """Plane coordinates, held inside the large rectangle so that its rim cells serve all that lies beyond."""
        chart: Floats = points @ self.axes
        # An axis at a time, since numpy is slow along a last axis of two.
        for axis, (middle, low, high) in enumerate(zip(self.origin @ self.axes, *self._whole, strict=True)):
            chart[..., axis] = np.clip(chart[..., axis] - middle, low, high)
        return chart

    def touching(self, chart: Floats) -> Indices:
        """The cells that may have weight somewhere in the bounding box of these plane coordinates."""
        (left, bottom), (right, top) = self._reaches.transpose(1, 2, 0)
        u, v = chart[..., 0], chart[..., 1]
        return np.flatnonzero((left < u.max()) & (right > u.min()) & (bottom < v.max()) & (top > v.min()))

    def around_points(self, points: Floats) -> Indices:
        """The cells that may have weight anywhere within the span of these points."""
        chart = self.chart(points)
        margin = 0.02 * np.ptp(chart, axis=0).max()
        return self.touching(np.vstack([chart - margin, chart + margin]))

    def covers(self, cell: int, chart: Floats) -> Mask:
        (left, bottom), (right, top) = _reach(self.cells[cell], self.overlap)
        u, v = chart[..., 0], chart[..., 1]
        return np.asarray((u > left) & (u < right) & (v > bottom) & (v < top))

    def weight(self, cell: int | Indices, chart: Floats) -> Floats:
        """Before normalising: 1 well inside the cell, falling to 0 across its sides with two smooth derivatives."""
        weight = np.ones(chart.shape[:-1])
        for axis in (0, 1):
            low, high, place = self.cells[cell, 0, axis], self.cells[cell, 1, axis], chart[..., axis]
            depth = np.clip(np.minimum(place - low, high - place) / (2 * self.overlap * (high - low)) + 0.5, 0, 1)
            weight *= depth * depth * depth * (10 + depth * (6 * depth - 15))
        return weight

    def blended_on(self, nodes: Floats, of_cell: Callable[[int, slice, slice], Floats], width: int) -> Floats:
        """(rows, columns, width) on a lattice. `of_cell` gives (width, rows, columns) for a rectangle of it."""
        chart = self.chart(nodes)
        result, total = np.zeros((width, *nodes.shape[:2])), np.zeros(nodes.shape[:2])
        for cell in self.touching(chart).tolist():
            covered = self.covers(cell, chart)
            if covered.any():
                spans = np.flatnonzero(covered.any(axis=1)), np.flatnonzero(covered.any(axis=0))
                rows, columns = (slice(int(span[0]), int(span[-1]) + 1) for span in spans)
                weight = self.weight(cell, chart[rows, columns])
                result[:, rows, columns] += weight * of_cell(cell, rows, columns)
                total[rows, columns] += weight
        return np.moveaxis(result / total, 0, -1)

    def pairs(self, points: Floats) -> tuple[Indices, Indices, Floats]:
        """Each cell and point at which it has weight, in order of cell, and that weight, normalised."""
        if len(points) == 0:
            return np.zeros(0, dtype=np.intp), np.zeros(0, dtype=np.intp), np.zeros(0)
        chart = self.chart(points)
        order, cell, starts, stops = self.runs(chart)
        cell, point = np.repeat(cell, stops - starts), order[_ranges(starts, stops)]
        weight = self.weight(cell, chart[point])
        cell, point, weight = cell[weight > 0], point[weight > 0], weight[weight > 0]
        return cell, point, weight / np.bincount(point, weight)[point]

    def runs(self, chart: Floats) -> tuple[Indices, Indices, Indices, Indices]:
        """An order of the points, and runs of that order which hold all in a cell's reach: cell, start and stop."""
        across = min(2 * int(len(chart) ** 0.5), _MOST_BINS)
        low, high = (np.array([pick(chart[:, 0]), pick(chart[:, 1])]) for pick in (np.min, np.max))

        def bins(places: Floats, axis: int) -> Indices:
            scaled = (places[..., axis] - low[axis]) * (across / (high[axis] - low[axis] + SMALLEST_SIDE))
            return np.asarray(np.clip(scaled, 0, across - 1).astype(np.intp))

        key = bins(chart, 1) * across + bins(chart, 0)
        before = np.append(0, np.cumsum(np.bincount(key, minlength=across**2)))
        cells = self.touching(np.array([low, high]))
        columns, rows = (bins(self._reaches[cells], axis) + np.array([0, 1]) for axis in (0, 1))
        owner = np.repeat(np.arange(len(cells)), rows[:, 1] - rows[:, 0])
        starts, stops = before[_ranges(*rows.T) * across + columns[owner].T]
        some = stops > starts
        return np.argsort(key.astype(np.uint16), kind="stable"), cells[owner[some]], starts[some], stops[some]

    def shares(self, points: Floats) -> list[tuple[int, Indices, Floats]]:
        """For each cell with weight at any of the points: the cell, those points, and its normalised weights."""
        cell, point, weight = self.pairs(points)
        cells, starts = np.unique(cell, return_index=True)
        return list(zip(cells.tolist(), np.split(point, starts)[1:], np.split(weight, starts)[1:], strict=True))


def best_plane(positions: Floats) -> tuple[Floats, Floats]:
    """The origin and the (3, 2) axes of the plane that fits the marks best."""
    return positions.mean(axis=0), np.linalg.eigh(np.cov(positions.T))[1][:, :0:-1]


def _ranges(starts: Indices, stops: Indices) -> Indices:
    """The whole numbers from each start to its stop, end to end."""
    lengths = stops - starts
    return np.asarray(np.arange(lengths.sum()) + np.repeat(stops - np.cumsum(lengths), lengths))


def _reach(cells: Floats, overlap: float) -> Floats:
    sides = cells[..., 1:, :] - cells[..., :1, :]
    return np.asarray(cells + overlap * sides * np.array([[-1.0], [1.0]]))


def _distance_outside(chart: Floats, box: Floats) -> Floats:
    gap = np.maximum(np.maximum(box[0] - chart, chart - box[1]), 0)
    return np.asarray(np.hypot(gap[:, 0], gap[:, 1]))
