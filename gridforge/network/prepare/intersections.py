"""Rough positions from directions and distances, by the constructions of plane surveying.

A point is the complex number north + i east, so that its argument is an azimuth.
"""

import cmath
import math
from collections import defaultdict, deque
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import combinations

import numpy as np

NORTH = ""
"""The target of the reading that makes a bundle's readings azimuths. No mark has this id."""

Ray = tuple[complex, float]
Circle = tuple[complex, float]
Points = dict[str, complex]

_MOST_LOCI = 6
_WEAKEST_CUT = 0.01


@dataclass(eq=False)
class Bundle:
    """Circle readings, in radians, that share a zero."""

    at: str
    readings: dict[str, float]


@dataclass(eq=False)
class Sketch:
    """What the observations say about the plan."""

    lengths: dict[str, dict[str, float]] = field(default_factory=lambda: defaultdict(dict))
    bundles: dict[str, list[Bundle]] = field(default_factory=lambda: defaultdict(list))
    neighbours: dict[str, dict[str, None]] = field(default_factory=lambda: defaultdict(dict))

    def add_length(self, start: str, end: str, length: float) -> None:
        self.lengths[start][end] = self.lengths[end][start] = length
        self._join(start, end)

    def add_readings(self, at: str, readings: dict[str, float]) -> None:
        """Readings that share a target with earlier ones join their bundle."""
        for target in filter(None, readings):
            self._join(at, target)
        for bundle in list(self.bundles[at]):
            if (shared := next((target for target in readings if target in bundle.readings), None)) is not None:
                swing = bundle.readings[shared] - readings[shared]
                readings = {target: reading + swing for target, reading in readings.items()} | bundle.readings
                self.bundles[at].remove(bundle)
        self.bundles[at].append(Bundle(at, readings))

    def forget(self, target: str) -> None:
        """Drop a target that is not to be placed, once it has joined the bundles that sight it."""
        for mark in self.neighbours.pop(target, ()):
            del self.neighbours[mark][target]
            for bundle in self.bundles[mark]:
                bundle.readings.pop(target, None)

    def _join(self, start: str, end: str) -> None:
        self.neighbours[start][end] = self.neighbours[end][start] = None


def locate(sketch: Sketch, known: Points) -> Points:
    """`known`, and every other mark that the sketch places."""
    figure = _Figure(sketch, dict(known))
    for bundle in [bundle for group in sketch.bundles.values() for bundle in group if NORTH in bundle.readings]:
        figure.orient(bundle, -bundle.readings[NORTH])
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
    zeros: dict[Bundle, float] = field(default_factory=dict)

    def grow(self) -> None:
        for mark in list(self.points):
            self._orient_at(mark)
        while self._sweep():
            pass

    def orient(self, bundle: Bundle, zero: float) -> None:
        """Carry an azimuth along reciprocal sights: unlike one from rough coordinates, it stays good."""
        pending = deque([(bundle, zero)])
        while pending:
            bundle, zero = pending.popleft()
            if bundle in self.zeros:
                continue
            self.zeros[bundle] = zero
            for target, reading in bundle.readings.items():
                for other in self._sighting(target, bundle.at):
                    pending.append((other, zero + reading + math.pi - other.readings[bundle.at]))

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

    def _sighting(self, at: str, target: str) -> list[Bundle]:
        return [bundle for bundle in self.sketch.bundles.get(at, ()) if target in bundle.readings]

    def _sights(self, bundle: Bundle) -> list[tuple[complex, float]]:
        return [(self.points[target], reading) for target, reading in bundle.readings.items() if target in self.points]

    def _orient_at(self, mark: str) -> None:
        for bundle in self.sketch.bundles.get(mark, ()) if mark in self.points and not self.mirrored else ():
            if bundle not in self.zeros and (sights := self._sights(bundle)):
                self.orient(bundle, _zero(self.points[mark], sights))

    def _place(self, mark: str) -> complex | None:
        rays: list[Ray] = []
        circles: list[Circle] = []
        polars = []
        for other in (other for other in self.sketch.neighbours[mark] if other in self.points):
            there = self.points[other]
            azimuths = [self.zeros[b] + b.readings[mark] for b in self._sighting(other, mark) if b in self.zeros]
            azimuths += [
                self.zeros[b] + b.readings[other] + math.pi for b in self._sighting(mark, other) if b in self.zeros
            ]
            rays += [(there, azimuth) for azimuth in azimuths[:1]]
            if self.to_scale and (length := self.sketch.lengths[mark].get(other)):
                circles.append((there, length))
                polars += [there + cmath.rect(length, azimuth) for azimuth in azimuths[:1]]
        if polars:
            return sum(polars) / len(polars)
        own = [] if self.mirrored else self.sketch.bundles.get(mark, [])
        fans = [sights for bundle in own if len(sights := self._sights(bundle)) > 1]
        return self._choose(list(_crossings(rays[:_MOST_LOCI], circles[:_MOST_LOCI], fans)), rays, circles, fans)

    def _choose(
        self, candidates: list[complex], rays: list[Ray], circles: list[Circle], fans: list[list[Ray]]
    ) -> complex | None:
        """The candidate that fits best, unless one far from it fits about as well."""
        if not candidates:
            return None
        misfit = {point: _misfit(point, rays, circles, fans) for point in candidates}
        best = min(candidates, key=misfit.__getitem__)
        reach = min(abs(best - origin) for origin, _ in [*rays, *circles, *(sight for fan in fans for sight in fan)])
        rivals = [p for p in candidates if abs(p - best) > reach / 5 and misfit[p] < 3 * misfit[best] + reach / 200]
        if rivals and self.may_mirror and len(self.points) == 2 and not rays:
            self.mirrored = True
            self.zeros.clear()
            return best
        return None if rivals else best


def _zero(point: complex, sights: list[Ray]) -> float:
    return cmath.phase(sum((target - point) * cmath.rect(1, -reading) for target, reading in sights))


def _misfit(point: complex, rays: list[Ray], circles: list[Circle], fans: list[list[Ray]]) -> float:
    """Metres, summed over the loci."""
    total = sum(abs(abs(point - centre) - radius) for centre, radius in circles)
    total += sum(abs(point - origin - cmath.rect(abs(point - origin), azimuth)) for origin, azimuth in rays)
    for fan in fans:
        zero = _zero(point, fan)
        total += sum(abs(target - point - cmath.rect(abs(target - point), zero + reading)) for target, reading in fan)
    return total


def _crossings(rays: list[Ray], circles: list[Circle], fans: list[list[Ray]]) -> Iterator[complex]:
    for (first, bearing), (second, other) in combinations(rays, 2):
        if abs(cut := math.sin(bearing - other)) > _WEAKEST_CUT:
            yield first + cmath.rect(((second - first) * cmath.rect(1, -other)).imag / cut, bearing)
    arcs = [arc for fan in fans if circles and (arc := _subtending_circle(*fan[:2]))]
    for (first, radius), (second, other) in combinations(circles + arcs, 2):
        if gap := abs(second - first):
            along = (gap**2 + radius**2 - other**2) / (2 * gap)
            aside = math.sqrt(max(radius**2 - along**2, 0))
            points = [first + (second - first) / gap * complex(along, side * aside) for side in (1, -1)]
            yield from (p for p in points if all(abs(p - target) > 1e-3 for fan in fans for target, _ in fan))
    for origin, azimuth in rays:
        for centre, radius in circles:
            offset = (centre - origin) * cmath.rect(1, -azimuth)
            half = math.sqrt(max(radius**2 - offset.imag**2, 0))
            yield from (origin + cmath.rect(d, azimuth) for d in (offset.real - half, offset.real + half) if d > 0)
    for fan in fans:
        yield from _resection(fan)


def _subtending_circle(first: Ray, second: Ray) -> Circle | None:
    """The circle from which two targets are seen at the angle between their readings."""
    turn = cmath.rect(1, 2 * (second[1] - first[1]))
    if abs(turn - 1) < _WEAKEST_CUT:
        return None
    centre = (first[0] * turn - second[0]) / (turn - 1)
    return centre, abs(first[0] - centre)


def _resection(fan: list[Ray]) -> Iterator[complex]:
    """With w the turn of the circle and q = w p, each sight makes (w target - q) parallel to its reading."""
    targets, readings = (np.array(part) for part in zip(*fan, strict=True))
    middle = targets.mean()
    if len(fan) < 3 or not (size := np.abs(targets - middle).max()):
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
            other = max(lines, key=lambda end: len(sketch.bundles.get(end, ())))
            figure = _Figure(sketch, {mark: 0j, other: complex(lines[other])}, to_scale, may_mirror=to_scale)
            figure.grow()
            if found := _fitted(figure, placed):
                return found
            tried.update(figure.points)
    return {}


def _fitted(figure: _Figure, placed: Points) -> Points:
    common = [mark for mark in figure.points if mark in placed]
    if not common:
        return {}
    own, true = (np.array([points[mark] for mark in common]) for points in (figure.points, placed))
    own_centre, true_centre = own.mean(), true.mean()
    own, true = own - own_centre, true - true_centre
    spread, direct, reflected = np.vdot(own, own).real, np.vdot(own, true), np.vdot(own.conj(), true)
    flip = figure.mirrored and abs(reflected) > abs(direct)
    norths = [zero + b.readings[NORTH] for b, zero in figure.zeros.items() if NORTH in b.readings]
    if len(placed) == 1 and figure.to_scale and not figure.mirrored:
        # With no azimuth any turn will do: the datum check then names the missing orientation.
        factor = cmath.rect(1, -norths[0]) if norths else 1
    elif spread == 0 or (figure.mirrored and abs(abs(reflected) - abs(direct)) < 0.01 * spread):
        return {}
    else:
        factor = (reflected if flip else direct) / spread
    offsets = {mark: point - own_centre for mark, point in figure.points.items() if mark not in placed}
    return {mark: complex(true_centre + factor * (z.conjugate() if flip else z)) for mark, z in offsets.items()}
