"""Distances between Cartesian points. Among few marks numpy works them out, sooner than scipy could be loaded."""

import numpy as np
import scipy

from gridforge._support.arrays import Floats, Indices

FEW_MARKS = 32
"""With no more, a whole job takes less time than the import of scipy's spatial and linear algebra modules."""
_WORTH_THREADS = 5000
_POINTS_AT_ONCE = 4096


def distances(points: Floats, marks: Floats) -> Floats:
    """(points, marks)."""
    if len(marks) > FEW_MARKS:
        return np.asarray(scipy.spatial.distance.cdist(points, marks))
    square = np.zeros((len(marks), len(points)))
    for of_points, of_marks in zip(points.T, marks.T, strict=True):
        square += np.subtract.outer(of_marks, of_points) ** 2
    return np.sqrt(square.T, order="C")


def nearest(marks: Floats, points: Floats, count: int, within: float = np.inf) -> tuple[Floats, Indices]:
    """For each point, the distances to its `count` nearest marks and their indices, nearest first.

    Where there are not so many `within` that distance, the distance is infinite and the index is past the last.
    """
    if len(marks) > FEW_MARKS:
        tree, workers = scipy.spatial.KDTree(marks, balanced_tree=False), -1 if len(points) > _WORTH_THREADS else 1
        found = tree.query(points, np.arange(1, count + 1), distance_upper_bound=within, workers=workers)
        return np.asarray(found[0]), np.asarray(found[1])
    distance, index = np.full((len(points), count), np.inf), np.zeros((len(points), count), dtype=np.intp)
    for start in range(0, len(points), _POINTS_AT_ONCE):
        rows = slice(start, start + _POINTS_AT_ONCE), slice(len(marks))
        away = distances(points[rows[0]], marks)
        index[rows] = away.argmin(axis=1)[:, None] if count == 1 else np.argsort(away, kind="stable")[:, :count]
        distance[rows] = np.take_along_axis(away, index[rows], axis=1)
    return np.where(distance < within, distance, np.inf), np.where(distance < within, index, len(marks))
