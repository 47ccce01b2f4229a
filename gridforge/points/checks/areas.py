"""Whether one side's marks lie where its CRS can put them."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gridforge._support.arrays import Floats, Indices, Mask
from gridforge.geodesy.crs import CrsKind, System
from gridforge.geodesy.places import (
    Area,
    apart,
    describe_distance,
    describe_place,
    locate,
    middle,
    typical,
    zone_number,
    zone_parameters,
)
from gridforge.points.checks.findings import Certainty, Finding, about_marks, sample_of
from gridforge.points.checks.mistakes import Mistake, mistakes_in
from gridforge.points.sets import Marks

# Metres outside a CRS's area of use.
INSIDE = 50e3
NEAR = 300e3
_NEAR_A_ZONE = 1000e3
"""Countries stretch one transverse Mercator zone over all their land."""
FAR = 1500e3


@dataclass(frozen=True, eq=False)
class Placed:
    """One side's positions with their CRS."""

    name: str
    """`source`, `target`, or nothing in a file with one position."""
    system: System
    coordinates: Floats

    @cached_property
    def sample(self) -> Floats:
        return self.coordinates[sample_of(len(self.coordinates))]

    @cached_property
    def sample_places(self) -> Floats:
        return locate(self.sample, self.system)

    @cached_property
    def places(self) -> Floats:
        return locate(self.coordinates, self.system)

    @cached_property
    def area(self) -> Area:
        return Area.of(self.system.horizontal)

    def undone(self, mistake: Mistake, marks: Indices | None = None) -> Floats:
        """Where the sample, or these marks, would lie without the mistake."""
        return locate(mistake.undo(self.sample if marks is None else self.coordinates[marks]), self.system)

    def values(self, mark: int) -> str:
        named = zip(self.system.column_names, self.coordinates[mark], strict=False)
        return ", ".join(f"{self.name} {name} {value:.10g}".strip() for name, value in named)

    def usability(self) -> Certainty:
        """How firmly to refuse a mistake that is certain."""
        return Certainty.UNUSABLE if np.isnan(self.sample_places).any() else Certainty.CERTAIN


def misplaced_set(points: Marks, sides: list[Placed], areas: list[Area]) -> Finding | None:
    """The first side whose marks lie outside its area as a whole."""
    for side, area in zip(sides, areas, strict=True):
        distance = _distance_outside(side, area, side.sample_places)
        if distance <= (_NEAR_A_ZONE if zone_parameters(side.system) and area == side.area else NEAR):
            continue
        where = _where(side, area, distance)
        if mistake := _mistake_into(side, area):
            alike = any(_shares(other, side, mistake) for other in sides if other is not side)
            cause = mistake.of("both" if alike else side.name)
            return Finding(f"{points.origin}: {cause}. As they stand, {where}. {mistake.remedy}", side.usability())
        advice = "Check the CRS and its zone, the units, and which column is which."
        return Finding(f"{points.origin}: {where}. {advice}", side.usability() if distance > FAR else Certainty.LIKELY)
    return None


def misplaced_for(points: Marks, side: Placed, area: Area) -> Finding | None:
    """Marks outside the area of another CRS that they should be in. Without a mistake to explain it, only a warning."""
    distance = typical(area.outside(side.sample_places))
    if distance <= NEAR:
        return None
    where = _where(side, area, distance)
    if mistake := _mistake_into(side, area):
        return Finding(
            f"{points.origin}: {mistake.of(side.name)}. As they stand, {where}. {mistake.remedy}", Certainty.CERTAIN
        )
    return Finding(f"{points.origin}: {where}. Check both CRSs.", Certainty.LIKELY)


def other_zone_number(points: Marks, side: Placed) -> Finding | None:
    """In Gauss-Krueger zones, the millions of an easting are the zone's number."""
    zone = zone_number(side.system)
    found = np.unique(side.sample[:, 0] // 1e6)
    if zone is None or len(found) > 1 or found[0] == zone:
        return None
    eastings = f"{side.name} eastings".strip()
    return Finding(
        f"{points.origin}: the {eastings} carry the zone number {found[0]:.0f}, but "
        f"those of {side.system.label} begin with {zone:.0f}. Give the CRS of the right zone.",
        side.usability(),
    )


def stray_marks(
    points: Marks, side: Placed, confirms: Callable[[Indices, Floats], Mask] | None = None
) -> Iterator[Finding]:
    """Single marks that lie nowhere, or far from both the other marks and the area of the datum.

    `confirms` says whether the other values of some marks fit better at other places. Where the datum's area
    is no evidence of a mistake, that decides.
    """
    centre = middle(side.sample_places)
    spread = typical(apart(side.sample_places, centre))
    distance = apart(side.places, centre)
    stray = np.flatnonzero((distance > max(NEAR, 6 * spread)) | np.isinf(distance))
    if not len(stray):
        return
    outside = Area.of_datum(side.system).outside(side.places[stray])
    for mistake in mistakes_in(side.system):
        joins = apart(side.undone(mistake, stray), centre) < 3 * spread + 10e3
        suspect = joins & mistake.shows_in_area & ((outside > NEAR) | (distance[stray] > FAR))
        if confirms and suspect.any():
            sound = suspect & (outside <= NEAR) & ~confirms(stray, side.undone(mistake, stray))
            if sound.any():
                text = f"it lies {describe_distance(distance[stray[sound][0]])} from the other marks."
                yield about_marks(points, stray[sound], text, Certainty.LIKELY)
            stray, outside, suspect = stray[~sound], outside[~sound], suspect[~sound]
        if suspect.any():
            text = f"{mistake.of(side.name)} ({side.values(stray[suspect][0])}). Correct the row."
            yield about_marks(points, stray[suspect], text, _certainty(outside[suspect].max(), NEAR))
            stray, outside = stray[~suspect], outside[~suspect]
        if not len(stray):
            return
    if (lost := outside > FAR).any():
        first, worst = stray[lost][0], outside[lost].max()
        where = "is no place in"
        if not np.isinf(distance[first]):
            where = f"lies {describe_distance(distance[first])} from the other marks, far outside"
        text = f"{side.values(first)} {where} {side.system.label}. Correct the row or remove it."
        yield about_marks(points, stray[lost], text, _certainty(worst, FAR))


def _certainty(outside: float, limit: float) -> Certainty:
    if np.isinf(outside):
        return Certainty.UNUSABLE
    return Certainty.CERTAIN if outside > limit else Certainty.LIKELY


def _distance_outside(side: Placed, area: Area, places: Floats) -> float:
    # A stretched projection has only some of its marks in its area.
    stretches = side.system.kind is CrsKind.PROJECTED and typical(np.isnan(places[:, 0]).astype(float)) == 0
    return typical(area.outside(places), 0.1 if stretches else 0.5)


def _mistake_into(side: Placed, area: Area) -> Mistake | None:
    """The first mistake whose undoing puts the marks in the area, and in that of their datum."""
    datum = Area.of_datum(side.system)
    for mistake in mistakes_in(side.system):
        places = side.undone(mistake)
        inside = max(_distance_outside(side, area, places), typical(datum.outside(places), 0.8)) <= INSIDE
        if inside and mistake.shows_in_area:
            return mistake
    return None


def _shares(other: Placed, side: Placed, mistake: Mistake) -> bool:
    """Whether undoing the same mistake on the other side takes its marks to the same place."""
    same = [own for own in mistakes_in(other.system) if own.cause == mistake.cause]
    return bool(same) and typical(apart(other.undone(same[0]), side.undone(mistake))) < INSIDE


def _where(side: Placed, area: Area, distance: float) -> str:
    marks = " ".join(f"the {side.name} coordinates".split())
    if np.isinf(distance):
        first = int(sample_of(len(side.coordinates))[np.isnan(side.sample_places[:, 0]).argmax()])
        return f"{marks} are far outside what {side.system.label} can hold ({side.values(first)})"
    place = describe_place(middle(side.sample_places))
    return f"{marks} lie near {place}, {describe_distance(distance)} outside {area}"
