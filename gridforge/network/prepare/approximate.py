"""Starting coordinates: those given, and the rest derived from the observations."""

import cmath
import math
from collections import defaultdict
from collections.abc import Iterator

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import breadth_first_order, connected_components

from gridforge._support.arrays import Floats, Indices
from gridforge.geodesy.places import EARTH_RADIUS
from gridforge.network.model.observation_types import (
    DISTANCES,
    GEOCENTRIC,
    GRID_DIFFERENCES,
    HEIGHT_ONLY,
    HORIZONTAL_ANGLES,
    LATITUDES,
    LONGITUDES,
    ON_GRID,
    PLAN,
    VERTICAL_ANGLES,
    ObservationType,
)
from gridforge.network.prepare.intersections import NORTH, Sketch, locate
from gridforge.network.prepare.observation_arrays import Rows
from gridforge.network.solve.ellipsoid_or_plane import Space


def derive_positions(ids: list[str], given: Floats, rows: Rows, space: Space) -> Floats:
    """(n, 2) longitudes and latitudes from (n, 3) given ones with heights; NaN where nothing places a mark."""
    geodetic = given.copy()
    _take_observed_positions(geodetic, rows, space)
    _follow_baselines(geodetic, rows, space)
    placed = np.isfinite(geodetic[:, 0])
    if placed.any() and not placed[rows.touch(~rows.are(HEIGHT_ONLY), len(ids))].all():
        centre = space.centre(geodetic[placed])
        azimuth, length = space.geodesics(centre, geodetic[placed])
        known = dict(zip(np.array(ids)[placed].tolist(), (length * np.exp(1j * azimuth)).tolist(), strict=True))
        sketch = _sketch(rows, given[:, 2], space, centre[None])
        for reference_object in sketch.neighbours.keys() - set(ids):
            sketch.forget(reference_object)
        points = locate(sketch, known)
        for index in np.flatnonzero(~placed):
            if (point := points.get(ids[index])) is not None:
                geodetic[index, :2] = space.reached(centre, cmath.phase(point), abs(point))
    return geodetic[:, :2]


def _observed(rows: Rows, mark_count: int, *family: ObservationType) -> Floats:
    """Each mark's observed value of these kinds, or NaN."""
    values, chosen = np.full(mark_count, np.nan), rows.where(*family)
    values[rows.ends[chosen, 0]] = rows.value[chosen]
    return values


def _observed_geodetic(rows: Rows, count: int, space: Space) -> Floats:
    xyz = np.column_stack([_observed(rows, count, kind) for kind in GEOCENTRIC])
    whole = np.isfinite(xyz.sum(axis=1))
    if whole.any():
        xyz[whole] = space.from_xyz(xyz[whole])
    return np.where(whole[:, None], xyz, np.nan)


def _take_observed_positions(geodetic: Floats, rows: Rows, space: Space) -> None:
    count = len(geodetic)
    plan = np.column_stack([_observed(rows, count, kind) for kind in PLAN])
    angles = np.column_stack([_observed(rows, count, *family) for family in (LONGITUDES, LATITUDES)])
    for found in (_observed_geodetic(rows, count, space), space.from_plan(plan), angles):
        new = np.isnan(geodetic[:, 0]) & np.isfinite(found[:, :2]).all(axis=1)
        geodetic[new, :2] = found[new, :2]


def _vectors(rows: Rows) -> tuple[Indices, Indices, Floats]:
    first = rows.where(ObservationType.DX)
    return rows.ends[first, 0], rows.ends[first, 1], rows.value[first[:, None] + np.arange(3)]


def _follow_baselines(geodetic: Floats, rows: Rows, space: Space) -> None:
    at, to, vectors = _vectors(rows)
    placed = np.isfinite(geodetic[:, 0])
    if placed.all() or not len(at):
        return
    xyz = np.where(placed[:, None], space.to_xyz(np.nan_to_num(geodetic)), np.nan)
    _spread(xyz, at, to, vectors)
    if (new := ~placed & np.isfinite(xyz[:, 0])).any():
        geodetic[new, :2] = space.from_xyz(xyz[new])[:, :2]


def _spread(values: Floats, start: Indices, end: Indices, differences: Floats) -> None:
    """Fill the NaN rows of (n, k) `values` by adding differences outward from the known ones."""
    count, known = len(values), np.flatnonzero(np.isfinite(values[:, 0]))
    step = {pair: -line for line, pair in enumerate(zip(end.tolist(), start.tolist(), strict=True), 1)}
    step |= {pair: line for line, pair in enumerate(zip(start.tolist(), end.tolist(), strict=True), 1)}
    edges = np.concatenate([start, np.full(len(known), count)]), np.concatenate([end, known])
    graph = sparse.csr_array((np.ones(len(edges[0])), edges), shape=(count + 1, count + 1))
    order, parent = breadth_first_order(graph, count, directed=False)
    for mark in order[1 + len(known) :].tolist():
        line = step[int(parent[mark]), mark]
        values[mark] = values[parent[mark]] + math.copysign(1, line) * differences[abs(line) - 1]


def _zeniths(rows: Rows) -> tuple[Indices, Floats]:
    chosen = rows.where(*VERTICAL_ANGLES)
    return chosen, np.radians(
        np.where(rows.are([ObservationType.ZENITH])[chosen], rows.value[chosen], 90 - rows.value[chosen])
    )


def _sketch(rows: Rows, heights: Floats, space: Space, centre: Floats) -> Sketch:
    sketch = Sketch()
    # One metre to grid north, as the sketch's complex numbers have it.
    grid_north: complex = 1
    if rows.are(ON_GRID).any():
        east, north = np.linalg.inv(space.grid(centre)[1][0])[:, 1]
        grid_north = complex(north, east)
    sets: dict[tuple[str, str], dict[str, float]] = defaultdict(dict)
    for o in rows.observations:
        if o.kind is ObservationType.DIRECTION:
            sets[o.at, o.set][str(o.to)] = math.radians(o.value)
        elif o.kind in HORIZONTAL_ANGLES:
            zero = -cmath.phase(grid_north) if o.kind is ObservationType.GRID_BEARING else 0.0
            sketch.add_readings(o.at, {o.backsight or NORTH: zero, str(o.to): math.radians(o.value)})
    for (at, _), readings in sets.items():
        sketch.add_readings(at, readings)
    for row, length in _horizontal_lengths(rows, heights):
        o = rows.observations[row]
        sketch.add_length(o.at, str(o.to), length * (abs(grid_north) if o.kind is ObservationType.GRID_DISTANCE else 1))
    for at, to, step in _steps(rows, space.axes(centre)[0], grid_north):
        sketch.add_length(at, to, abs(step))
        sketch.add_readings(at, {NORTH: 0.0, to: cmath.phase(step)})
    return sketch


def _steps(rows: Rows, axes: Floats, grid_north: complex) -> Iterator[tuple[str, str, complex]]:
    """The lines whose length and bearing are both known, from a baseline or a pair of grid differences."""
    for row, (east, north, _) in zip(rows.where(ObservationType.DX), _vectors(rows)[2] @ axes.T, strict=True):
        yield rows.observations[row].at, str(rows.observations[row].to), complex(north, east)
    eastward, northward = (
        {rows.observations[row].marks: rows.value[row] for row in rows.where(kind)} for kind in GRID_DIFFERENCES
    )
    for (at, to), east in eastward.items():
        if (at, to) in northward:
            yield at, to, grid_north * complex(northward[at, to], east)


def _horizontal_lengths(rows: Rows, heights: Floats) -> Iterator[tuple[int, float]]:
    """Each distance with its row. A slope distance s becomes s sin(zenith), or else sqrt(s^2 - dh^2)."""
    chosen, zenith = _zeniths(rows)
    sines = {frozenset(rows.ends[row, :2].tolist()): math.sin(z) for row, z in zip(chosen, zenith, strict=True)}
    levelled = {frozenset(rows.ends[row, :2].tolist()): rows.value[row] for row in rows.where(ObservationType.LEVEL)}
    for row in rows.where(*DISTANCES).tolist():
        (at, to), length = rows.ends[row, :2].tolist(), float(rows.value[row])
        line = frozenset((at, to))
        if rows.observations[row].kind is ObservationType.DISTANCE:
            rise = levelled.get(line, heights[to] - heights[at])
            if sines.get(line):
                length *= sines[line]
            elif abs(rise) < length:
                length *= math.sqrt(1 - (rise / length) ** 2)
        yield row, length


def derive_heights(geodetic: Floats, separation: Floats, rows: Rows, space: Space) -> tuple[Floats, Floats]:
    """Two arrays of ellipsoidal heights: with NaN where none is given or derived, and with a neighbour's there."""
    count, heights = len(geodetic), geodetic[:, 2:].copy()
    for found in (
        _observed(rows, count, ObservationType.HEIGHT),
        _observed(rows, count, ObservationType.ORTHOMETRIC_HEIGHT) + separation,
        _observed_geodetic(rows, count, space)[:, 2],
    ):
        heights[:, 0] = np.where(np.isnan(heights[:, 0]), found, heights[:, 0])
    if np.isfinite(heights).all():
        return heights[:, 0], heights[:, 0]
    start, end, rise = _height_differences(geodetic * [1, 1, 0], separation, rows, space)
    _spread(heights, start, end, rise)
    derived = heights[:, 0].copy()
    nearby, lines = heights.copy(), rows.ends[rows.ends[:, 1] >= 0]
    _spread(nearby, lines[:, 0], lines[:, 1], np.zeros(len(lines)))
    nearby[:, 0] = np.where(np.isnan(nearby[:, 0]), separation, nearby[:, 0])
    # One guess for each group of marks that height differences join; the rest of the group follows from it.
    graph = sparse.csr_array((np.ones(len(start)), (start, end)), shape=(count, count))
    firsts = np.unique(connected_components(graph, directed=False)[1], return_index=True)[1]
    heights[firsts] = nearby[firsts]
    _spread(heights, start, end, rise)
    return derived, heights[:, 0]


def _height_differences(
    surface: Floats, separation: Floats, rows: Rows, space: Space
) -> tuple[Indices, Indices, Floats]:
    """The ends of each line, and its difference of ellipsoidal height. Levelling comes last, and is preferred.

    A zenith angle z over a horizontal distance d gives d cot z + d^2 / 2R + instrument height - target height.
    A levelled difference gives dH + dN.
    """
    surface = np.nan_to_num(surface)
    xyz = space.to_xyz(surface)
    sighted, zenith = _zeniths(rows)
    span = np.linalg.norm(xyz[rows.ends[sighted, 1]] - xyz[rows.ends[sighted, 0]], axis=1)
    by_angle = span / np.tan(np.clip(zenith, 1e-3, np.pi - 1e-3)) + span**2 / (2 * EARTH_RADIUS)
    by_angle += rows.setup_heights[sighted] @ [1, -1]

    at, to, vectors = _vectors(rows)
    up = space.axes(surface)[:, 2]
    by_vector = ((vectors - xyz[to] + xyz[at]) * (up[at] + up[to])).sum(axis=1) / (1 + (up[at] * up[to]).sum(axis=1))

    levelled = rows.where(ObservationType.LEVEL)
    by_level = rows.value[levelled] + separation[rows.ends[levelled, 1]] - separation[rows.ends[levelled, 0]]
    ends = rows.ends[np.concatenate([sighted, rows.where(ObservationType.DX), levelled])]
    return ends[:, 0], ends[:, 1], np.concatenate([by_angle, by_vector, by_level])
