"""Stations: groups of marks that are far closer together than the rest, such as a pillar and its reference marks.

One of them predicts another almost exactly, which says nothing of the ground between. So they are left out together.
"""

import numpy as np
import scipy

from gridforge._support.arrays import Floats, Indices
from gridforge._support.distances import nearest
from gridforge.collocation.layout.neighbours import earlier_neighbours
from gridforge.collocation.layout.sites import extent
from gridforge.collocation.layout.thinning import coarse_to_fine

STATION_SHARE = 1 / 20
"""Of the stations' usual spacing. Among marks strewn at random, under one in a hundred has a neighbour so near."""
MOST_MARKS_OF_A_STATION = 20
"""A larger group is a town or a site, with a spacing of its own."""
_SAME_MARK = 0.1
"""Metres. Two visits to one mark seldom differ by more."""


def stations_of(positions: Floats, share: float = STATION_SHARE) -> Indices:
    """For each mark, the number of its station. Marks join where they are closer than `share` of the usual spacing.

    That spacing is the median distance from a station to the nearest one before it, in order from coarse to fine.
    """
    return _stations_of(positions, share, min(_SAME_MARK, extent(positions) / 1000))


def _stations_of(positions: Floats, share: float, least_radius: float) -> Indices:
    count = len(positions)
    if count < 3:
        return np.arange(count)
    before, marks = earlier_neighbours(positions, coarse_to_fine(positions), 1).T
    marks, before = marks[before >= 0], before[before >= 0]
    gap = np.linalg.norm(positions[marks] - positions[before], axis=1)
    # The search comes down from a wide spacing, since most gaps may be those within stations.
    spacing = np.sort(gap)[-max(2, count // MOST_MARKS_OF_A_STATION)]
    while (median := np.median(gap[gap >= share * spacing])) < spacing:
        spacing = median
    radius, (distance, near) = max(share * spacing, least_radius), nearest(positions, positions, min(4, count))
    close, (mark, rank) = gap < radius, np.nonzero(distance < radius)
    ends = np.append(marks[close], mark), np.append(before[close], near[mark, rank])
    links = scipy.sparse.coo_array((np.ones(len(ends[0])), ends), (count, count))
    stations = scipy.sparse.csgraph.connected_components(links, directed=False)[1].astype(np.intp)
    sizes, order = np.bincount(stations), np.argsort(stations, kind="stable")
    ends_of = np.cumsum(sizes)
    for large in np.flatnonzero((sizes > min(MOST_MARKS_OF_A_STATION, count / 3)) & (sizes < count) & (sizes > 2)):
        own = order[ends_of[large] - sizes[large] : ends_of[large]]
        stations[own] = count * (1 + large) + _stations_of(positions[own], share, least_radius)
    return np.unique(stations, return_inverse=True)[1]


def first_of_each(stations: Indices) -> Indices:
    """The first mark of each station."""
    return np.sort(np.unique(stations, return_index=True)[1])


def averaging(stations: Indices, variance: Floats | None = None) -> scipy.sparse.csr_array:
    """The matrix that takes rows for marks to each station's mean, weighted by 1 / variance."""
    weight = np.ones(len(stations)) if variance is None else 1 / variance
    share = weight / np.bincount(stations, weight)[stations]
    return scipy.sparse.csr_array((share, (stations, np.arange(len(stations)))))


def station_medians(stations: Indices, values: Floats) -> Floats:
    """(stations, components), from (marks, components)."""
    sizes = np.bincount(stations)
    starts = np.cumsum(sizes) - sizes
    ordered = np.column_stack([column[np.lexsort((column, stations))] for column in values.T])
    return np.asarray((ordered[starts + (sizes - 1) // 2] + ordered[starts + sizes // 2]) / 2)
