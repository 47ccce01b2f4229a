"""Distances between Cartesian points."""

import numpy as np
import scipy

from gridforge._support.arrays import Floats, Indices

_WORTH_THREADS = 5000


def distances(points: Floats, marks: Floats) -> Floats:
    """(points, marks)."""
    return np.asarray(scipy.spatial.distance.cdist(points, marks))


def nearest(marks: Floats, points: Floats, count: int, within: float = np.inf) -> tuple[Floats, Indices]:
    """For each point, the distances to its `count` nearest marks and their indices, nearest first.

    Where there are not so many `within` that distance, the distance is infinite and the index is past the last.
    """
    tree, workers = scipy.spatial.KDTree(marks, balanced_tree=False), -1 if len(points) > _WORTH_THREADS else 1
    found = tree.query(points, np.arange(1, count + 1), distance_upper_bound=within, workers=workers)
    return np.asarray(found[0]), np.asarray(found[1])
