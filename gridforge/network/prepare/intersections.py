"""Rough positions from directions and distances, by the constructions of plane surveying.

A point is the complex number north + i east, so that its argument is an azimuth.
"""

import cmath
import math
from collections import defaultdict, deque
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import chain, combinations

import numpy as np

NORTH = ""
"""The target of the reading that makes a set's readings azimuths. No mark has this id."""

Ray = tuple[complex, float]
"""A point and an azimuth from it; or a target and the circle reading to it. Radians."""
Circle = tuple[complex, float]
Points = dict[str, complex]

_MOST_LOCI = 6
"""Rays, or circles, that are intersected for one mark. The pairs grow with the square of this."""
_WEAKEST_CUT = 0.01
"""The sine of the smallest angle at which two rays are intersected: about half a degree."""


@dataclass(eq=False)
class DirectionSet:
    """Circle readings, in radians, that share a zero."""

    at: str
    readings: dict[str, float]


@dataclass(eq=False)
class Sketch:
    """What the observations say about the plan."""

    lengths: dict[str, dict[str, float]] = field(default_factory=lambda: defaultdict(dict))
    direction_sets: dict[str, list[DirectionSet]] = field(default_factory=lambda: defaultdict(list))
    neighbours: dict[str, dict[str, None]] = field(default_factory=lambda: defaultdict(dict))

    def add_length(self, start: str, end: str, length: float) -> None:
        self.lengths[start][end] = self.lengths[end][start] = length
        self._join(start, end)

    def add_readings(self, at: str, readings: dict[str, float]) -> None:
        """Readings that share a target with earlier ones join their set."""
        for target in filter(None, readings):
            self._join(at, target)
        for direction_set in list(self.direction_sets[at]):
            if (shared := next((target for target in readings if target in direction_set.readings), None)) is not None:
                rotation = direction_set.readings[shared] - readings[shared]
                readings = {target: reading + rotation for target, reading in readings.items()} | direction_set.readings
                self.direction_sets[at].remove(direction_set)
        self.direction_sets[at].append(DirectionSet(at, readings))

    def forget(self, target: str) -> None:
        """Drop a target that is not to be placed, once it has joined the sets that sight it."""
        for mark in self.neighbours.pop(target, ()):
            del self.neighbours[mark][target]
            for direction_set in self.direction_sets[mark]:
                direction_set.readings.pop(target, None)

    def _join(self, start: str, end: str) -> None:
        self.neighbours[start][end] = self.neighbours[end][start] = None


def locate(sketch: Sketch, known: Points) -> Points:
    """`known`, and every other mark that the sketch places."""
    figure = _Figure(sketch, dict(known))
    for direction_sets in sketch.direction_sets.values():
        for direction_set in direction_sets:
            if NORTH in direction_set.readings:
                figure.orient(direction_set, -direction_set.readings[NORTH])
    figure.grow()
    while found := _from_detached_figure(sketch, figure.points):
        figure.points.update(found)
        figure.grow()
    return figure.points


@dataclass(eq=False)
class _Figure:
    """Marks placed outward from the first few."""

    sketch: Sketch
    points: Points
    to_scale: bool = True
    may_mirror: bool = False
    """Whether the third mark may go on either side of the first two."""
    mirrored: bool = False
    """Whether it did, so that the figure may be the mirror image of the truth."""
    orientations: dict[DirectionSet, float] = field(default_factory=dict)

    def grow(self) -> None:
        for mark in list(self.points):
            self._orient_at(mark)
        while self._sweep():
            pass

    def orient(self, direction_set: DirectionSet, orientation: float) -> None:
        """Pass an orientation on along reciprocal sights, which is more accurate than using rough coordinates."""
        pending = deque([(direction_set, orientation)])
        while pending:
            direction_set, orientation = pending.popleft()
            if direction_set in self.orientations:
                continue
            self.orientations[direction_set] = orientation
            for target, reading in direction_set.readings.items():
                for other in self._sighting(target, direction_set.at):
                    pending.append((other, orientation + reading + math.pi - other.readings[direction_set.at]))

    def _sweep(self) -> bool:
        before, neighbours = len(self.points), self.sketch.neighbours
        pending = deque(dict.fromkeys(other for mark in self.points for other in neighbours[mark]))
        while pending:
            mark = pending.popleft()
            if mark not in self.points and (point := self._place(mark)) is not None:
                self.points[mark] = point
                for near in (mark, *neighbours[mark]):
                    self._orient_at(near)
                pending.extend(other for other in neighbours[mark] if other not in self.points)
        return len(self.points) > before

    def _sighting(self, at: str, target: str) -> list[DirectionSet]:
        return [
            direction_set
            for direction_set in self.sketch.direction_sets.get(at, ())
            if target in direction_set.readings
        ]

    def _sights(self, direction_set: DirectionSet) -> list[tuple[complex, float]]:
        return [
            (self.points[target], reading)
            for target, reading in direction_set.readings.items()
            if target in self.points
        ]

    def _orient_at(self, mark: str) -> None:
        if mark not in self.points or self.mirrored:
            return
        for direction_set in self.sketch.direction_sets.get(mark, ()):
            if direction_set not in self.orientations and (sights := self._sights(direction_set)):
                self.orient(direction_set, _orientation(self.points[mark], sights))

    def _azimuth(self, start: str, end: str) -> float | None:
        """From an oriented set of directions at either end of the line."""
        for at, target, reversal in ((start, end, 0.0), (end, start, math.pi)):
            for direction_set in self._sighting(at, target):
                if direction_set in self.orientations:
                    return self.orientations[direction_set] + direction_set.readings[target] + reversal
        return None

    def _place(self, mark: str) -> complex | None:
        """By polar fixes from placed marks if there are any, and else by intersection or resection."""
        rays: list[Ray] = []
        circles: list[Circle] = []
        polars = []
        for other in self.sketch.neighbours[mark]:
            if other not in self.points:
                continue
            origin, azimuth = self.points[other], self._azimuth(other, mark)
            if azimuth is not None:
                rays.append((origin, azimuth))
            if self.to_scale and (length := self.sketch.lengths[mark].get(other)):
                circles.append((origin, length))
                if azimuth is not None:
                    polars.append(origin + cmath.rect(length, azimuth))
        if polars:
            return sum(polars) / len(polars)
        own = [] if self.mirrored else self.sketch.direction_sets.get(mark, [])
        sight_sets = [sights for sights in map(self._sights, own) if len(sights) > 1]
        candidates = list(_intersections(rays[:_MOST_LOCI], circles[:_MOST_LOCI], sight_sets))
        return self._choose(candidates, rays, circles, sight_sets)

    def _choose(
        self, candidates: list[complex], rays: list[Ray], circles: list[Circle], sight_sets: list[list[Ray]]
    ) -> complex | None:
        """The candidate that fits best, unless one far from it fits about as well."""
        if not candidates:
            return None
        misfit = {point: _misfit(point, rays, circles, sight_sets) for point in candidates}
        best = min(candidates, key=misfit.__getitem__)
        nearest = min(abs(best - origin) for origin, _ in chain(rays, circles, *sight_sets))
        distant = [point for point in candidates if abs(point - best) > nearest / 5]
        alternatives = [point for point in distant if misfit[point] < 3 * misfit[best] + nearest / 200]
        if alternatives and self.may_mirror and len(self.points) == 2 and not rays:
            self.mirrored = True
            self.orientations.clear()
            return best
        return None if alternatives else best


def _orientation(point: complex, sights: list[Ray]) -> float:
    """The azimuth of the circle's zero at `point`: the mean of azimuth minus reading, weighted by distance."""
    return cmath.phase(sum((target - point) * cmath.rect(1, -reading) for target, reading in sights))


def _misfit(point: complex, rays: list[Ray], circles: list[Circle], sight_sets: list[list[Ray]]) -> float:
    """The sum of the distances, in metres, by which `point` misses each ray, circle and sight."""
    total = sum(abs(abs(point - centre) - radius) for centre, radius in circles)
    total += sum(abs(point - origin - cmath.rect(abs(point - origin), azimuth)) for origin, azimuth in rays)
    for sights in sight_sets:
        orientation = _orientation(point, sights)
        total += sum(
            abs(target - point - cmath.rect(abs(target - point), orientation + reading)) for target, reading in sights
        )
    return total


def _intersections(rays: list[Ray], circles: list[Circle], sight_sets: list[list[Ray]]) -> Iterator[complex]:
    """Every point where two of the loci meet, and every resection."""
    for first, second in combinations(rays, 2):
        yield from _two_rays(first, second)
    arcs = [arc for sights in sight_sets if circles and (arc := _subtending_circle(*sights[:2]))]
    targets = [target for target, _ in chain(*sight_sets)]
    for one, other in combinations(circles + arcs, 2):
        # A subtending circle passes through its targets too, and the mark is not there.
        yield from (point for point in _two_circles(one, other) if all(abs(point - each) > 1e-3 for each in targets))
    for ray in rays:
        for circle in circles:
            yield from _ray_and_circle(ray, circle)
    for sights in sight_sets:
        yield from _resection(sights)


def _two_rays(first: Ray, second: Ray) -> Iterator[complex]:
    (origin, azimuth), (other_origin, other_azimuth) = first, second
    if abs(cut := math.sin(azimuth - other_azimuth)) > _WEAKEST_CUT:
        offset = (other_origin - origin) * cmath.rect(1, -other_azimuth)
        yield origin + cmath.rect(offset.imag / cut, azimuth)


def _two_circles(first: Circle, second: Circle) -> Iterator[complex]:
    (centre, radius), (other_centre, other_radius) = first, second
    if gap := abs(other_centre - centre):
        along = (gap**2 + radius**2 - other_radius**2) / (2 * gap)
        across = math.sqrt(max(radius**2 - along**2, 0))
        for side in (1, -1):
            yield centre + (other_centre - centre) / gap * complex(along, side * across)


def _ray_and_circle(ray: Ray, circle: Circle) -> Iterator[complex]:
    (origin, azimuth), (centre, radius) = ray, circle
    offset = (centre - origin) * cmath.rect(1, -azimuth)
    half_chord = math.sqrt(max(radius**2 - offset.imag**2, 0))
    for distance in (offset.real - half_chord, offset.real + half_chord):
        if distance > 0:
            yield origin + cmath.rect(distance, azimuth)


def _subtending_circle(first: Ray, second: Ray) -> Circle | None:
    """The circle from which two targets are seen at the angle between their readings."""
    turn = cmath.rect(1, 2 * (second[1] - first[1]))
    if abs(turn - 1) < _WEAKEST_CUT:
        return None
    centre = (first[0] * turn - second[0]) / (turn - 1)
    return centre, abs(first[0] - centre)


def _resection(sights: list[Ray]) -> Iterator[complex]:
    """The point p from which three or more targets t are seen at these readings r, unless it is on their circle.

    With w = exp(-i orientation) and q = w p, each sight gives Im((w t - q) exp(-i r)) = 0. That is linear in w and q,
    so they are the last singular vector.
    """
    targets, readings = (np.array(part) for part in zip(*sights, strict=True))
    middle = targets.mean()
    if len(sights) < 3 or not (size := np.abs(targets - middle).max()):
        return
    back = np.exp(-1j * readings)
    scaled = (targets - middle) / size * back
    _, strength, vectors = np.linalg.svd(np.column_stack([scaled.imag, scaled.real, -back.imag, -back.real]))
    w, q = complex(*vectors[-1, :2]), complex(*vectors[-1, 2:])
    if strength[2] > 1e-4 and abs(w) > 1e-6:
        yield complex(middle + size * q / w)


def _from_detached_figure(sketch: Sketch, placed: Points) -> Points:
    """Build a figure on any line, and fit it to the placed marks in it: this closes an unoriented traverse."""
    for to_scale in (True, False):
        tried: set[str] = set()
        for mark in [mark for mark in sketch.neighbours if mark not in placed]:
            lines = sketch.lengths[mark] if to_scale else dict.fromkeys(sketch.neighbours[mark], 1.0)
            if mark in tried or not lines:
                continue
            other = max(lines, key=lambda end: len(sketch.direction_sets.get(end, ())))
            figure = _Figure(sketch, {mark: 0j, other: complex(lines[other])}, to_scale, may_mirror=to_scale)
            figure.grow()
            if found := _fitted(figure, placed):
                return found
            tried.update(figure.points)
    return {}


def _fitted(figure: _Figure, placed: Points) -> Points:
    """The figure's other marks, after a similarity transformation onto the marks that it shares with `placed`.

    With both sets centred, the rotation and scale are the complex factor sum(conj(own) true) / sum(|own|^2).
    """
    common = [mark for mark in figure.points if mark in placed]
    if not common:
        return {}
    own = np.array([figure.points[mark] for mark in common])
    true = np.array([placed[mark] for mark in common])
    own_centre, true_centre = own.mean(), true.mean()
    own, true = own - own_centre, true - true_centre
    spread, direct, reflected = np.vdot(own, own).real, np.vdot(own, true), np.vdot(own.conj(), true)
    offsets = {mark: point - own_centre for mark, point in figure.points.items() if mark not in placed}
    is_ambiguous = figure.mirrored and abs(abs(reflected) - abs(direct)) < 0.01 * spread
    if len(placed) == 1 and figure.to_scale and not figure.mirrored:
        factor = _rotation_to_north(figure)
    elif spread == 0 or is_ambiguous:
        return {}
    elif figure.mirrored and abs(reflected) > abs(direct):
        factor, offsets = reflected / spread, {mark: offset.conjugate() for mark, offset in offsets.items()}
    else:
        factor = direct / spread
    return {mark: complex(true_centre + factor * offset) for mark, offset in offsets.items()}


def _rotation_to_north(figure: _Figure) -> complex:
    for direction_set, orientation in figure.orientations.items():
        if NORTH in direction_set.readings:
            return cmath.rect(1, -(orientation + direction_set.readings[NORTH]))
    # With no azimuth any rotation will do: the datum check then names the missing orientation.
    return 1
