"""Source and target positions that lie further apart than any two datums, and the mistake that explains it."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
from pyproj.aoi import AreaOfInterest
from pyproj.database import query_crs_info
from pyproj.enums import PJType

from gridforge._support.arrays import Floats, Indices
from gridforge.errors import InputError
from gridforge.geodesy.crs import CrsKind, System
from gridforge.geodesy.longitudes import wrapped
from gridforge.geodesy.places import Area, apart, describe_distance, locate, middle, typical
from gridforge.points.checks.areas import Placed
from gridforge.points.checks.findings import Certainty, Finding, about_marks
from gridforge.points.checks.mistakes import mistakes_in
from gridforge.points.sets import Marks

WIDE_GAP = 10e3
"""Metres. The oldest island datums are out by 2 or 3 km."""
EXCHANGE_REMEDY = "Exchange --source and --target, or the columns."
_MOST_CRSS_TRIED = 60


@dataclass(frozen=True, eq=False)
class _Reading:
    """Where the marks would lie if this were the mistake."""

    cause: str
    remedy: str
    source: Floats
    target: Floats
    on_both_sides: bool = False


def explain_gap(points: Marks, source: Placed, target: Placed, gap: float) -> Finding | None:
    """The mistake whose undoing brings the two sides together, if there is one."""
    areas = Area.of_datum(source.system), Area.of_datum(target.system)

    def outside(reading: _Reading) -> float:
        return max(typical(areas[0].outside(reading.source)), typical(areas[1].outside(reading.target)))

    for search in (_simple_readings, _other_crs_readings, _turned_readings):
        closing = [r for r in search(source, target) if _closes(typical(apart(r.source, r.target)), gap)]
        if closing:
            # Changing either side may close the gap. The datums' areas often tell which is wrong.
            best, *others = [r for r in closing if outside(r) <= min(map(outside, closing)) + 100e3]
            otherwise = (
                f" (or else {others[0].cause})"
                if others and not (others[0].on_both_sides or best.on_both_sides)
                else ""
            )
            evidence = (
                f"the two sides lie {describe_distance(gap)} apart" if np.isfinite(gap) else _nowhere(source, target)
            )
            unusable = Certainty.UNUSABLE in (source.usability(), target.usability())
            return Finding(
                f"{points.origin}: {best.cause}{otherwise}. As they stand, {evidence}. {best.remedy}",
                Certainty.UNUSABLE if unusable else Certainty.CERTAIN,
            )
    return None


def marks_apart(points: Marks, source: Placed, target: Placed, marks: Indices, usual: float) -> Iterator[Finding]:
    """The mistakes of single marks whose two positions lie far apart, where the `usual` gap is small."""
    gaps = apart(source.places[marks], target.places[marks])
    left = np.ones(len(marks), dtype=bool)
    for cause, closed in _row_readings(source, target, marks):
        found = left & (closed < np.minimum(2 * usual + 1000, gaps / 10))
        if found.any():
            first = marks[found][0]
            text = f"{cause} ({source.values(first)}; {target.values(first)}). Correct the row."
            yield about_marks(
                points, marks[found], text, Certainty.UNUSABLE if np.isinf(gaps[found]).any() else Certainty.CERTAIN
            )
            left &= ~found
    if (left := left & np.isfinite(gaps)).any():
        text = (
            f"its source and target positions lie {describe_distance(gaps[left][0])} apart, against "
            f"{describe_distance(usual)} for most marks. Look for a mistyped figure."
        )
        yield about_marks(points, marks[left], text, Certainty.LIKELY)


def _closes(after: float, before: float) -> bool:
    return after < min(WIDE_GAP / 2, before / 10)


def _nowhere(source: Placed, target: Placed) -> str:
    side = max(source, target, key=lambda side: np.isnan(side.sample_places).sum())
    return f"the {side.name} coordinates are far outside what {side.system.label} can hold ({side.values(0)})"


def _reading(side: Placed, other: Placed, places: Floats, cause: str, remedy: str) -> _Reading:
    pair = (places, other.sample_places) if side.name == "source" else (other.sample_places, places)
    return _Reading(cause, remedy, *pair)


def _simple_readings(source: Placed, target: Placed) -> Iterator[_Reading]:
    if source.sample.shape == target.sample.shape:
        exchanged = locate(target.sample, source.system), locate(source.sample, target.system)
        yield _Reading("source and target are exchanged", EXCHANGE_REMEDY, *exchanged)
    for side, other in ((source, target), (target, source)):
        for mistake in mistakes_in(side.system):
            yield _reading(side, other, side.undone(mistake), mistake.of(side.name), mistake.remedy)
    in_target = {mistake.cause: mistake for mistake in mistakes_in(target.system)}
    for mistake in mistakes_in(source.system):
        if mistake.cause in in_target and mistake.shows_in_area:
            undone = source.undone(mistake), target.undone(in_target[mistake.cause])
            yield _Reading(mistake.of("both"), mistake.remedy, *undone, on_both_sides=True)


def _projected_sides(source: Placed, target: Placed) -> list[tuple[Placed, Placed]]:
    pairs = ((source, target), (target, source))
    return [(side, other) for side, other in pairs if side.system.kind is CrsKind.PROJECTED]


def _other_crs_readings(source: Placed, target: Placed) -> Iterator[_Reading]:
    """Each projected side read in the best of its datum's other projections near the marks."""
    for side, other in _projected_sides(source, target):
        tried = [(locate(side.sample, system), system) for system in _neighbours(side.system, other.sample_places)]
        if tried:
            places, system = min(tried, key=lambda each: round(typical(apart(each[0], other.sample_places)), -3))
            cause = f"the {side.name} CRS is the wrong zone or projection: its coordinates fit {system.label}"
            yield _reading(side, other, places, cause, "Give the right CRS.")


def _neighbours(system: System, places: Floats) -> Iterator[System]:
    lon, lat = middle(places)[0]
    datum, slash, _ = system.horizontal.name.partition(" / ")
    if not slash or np.isnan(lon):
        return
    around = AreaOfInterest(max(lon - 3, -180), max(lat - 1, -90), min(lon + 3, 180), min(lat + 1, 90))
    found = [crs for crs in query_crs_info("EPSG", PJType.PROJECTED_CRS, around) if crs.name.startswith(datum + slash)]
    # Nearest first, and of twins such as "zone 4" and "zone 4 (E-N)", the one named most like ours.
    found.sort(key=lambda crs: abs(len(crs.name) - len(system.horizontal.name)))
    found.sort(key=lambda crs: Area(*crs.area_of_use.bounds).outside(middle(places))[0] if crs.area_of_use else 0)
    for crs in found[:_MOST_CRSS_TRIED]:
        with suppress(InputError):
            neighbour = System.from_user_input(f"EPSG:{crs.code}")
            if neighbour.steps_to_radians:
                yield neighbour


def _zone_offsets(places: Floats, reference: Floats) -> Floats:
    """Degrees, in steps of the narrowest usual zone, by which `places` lie west of `reference`."""
    return 3 * np.round(wrapped(reference[:, 0] - places[:, 0]) / 3)


def _turned(places: Floats, degrees: Floats | float) -> Floats:
    return np.column_stack([places[:, 0] + degrees, places[:, 1]])


def _turned_readings(source: Placed, target: Placed) -> Iterator[_Reading]:
    """A wrong central meridian, in a CRS whose neighbours have no code."""
    for side, other in _projected_sides(source, target):
        offset = typical(np.nan_to_num(_zone_offsets(side.sample_places, other.sample_places)))
        direction = "east" if offset > 0 else "west"
        cause = (
            f"the {side.name} CRS is the wrong zone: its coordinates fit one {abs(offset):g} degrees to the {direction}"
        )
        yield _reading(side, other, _turned(side.sample_places, offset), cause, "Give the right CRS.")


def _row_readings(source: Placed, target: Placed, marks: Indices) -> Iterator[tuple[str, Floats]]:
    """Each mistake that one row can hold, with the gap that each of `marks` has without it."""
    ours, theirs = source.coordinates[marks], target.coordinates[marks]
    if ours.shape == theirs.shape:
        yield "source and target are exchanged", apart(locate(theirs, source.system), locate(ours, target.system))
    centre = middle(source.sample_places)
    for side, other in ((source, target), (target, source)):
        # Of two sides that would each close the gap, the wrong one lies further from the rest.
        is_stray = apart(side.places[marks], centre) >= apart(other.places[marks], centre)
        for mistake in mistakes_in(side.system):
            yield (
                mistake.of(side.name),
                np.where(is_stray, apart(side.undone(mistake, marks), other.places[marks]), np.inf),
            )
    in_target = {mistake.cause: mistake for mistake in mistakes_in(target.system)}
    for mistake in mistakes_in(source.system):
        if mistake.cause in in_target and mistake.shows_in_area:
            yield (
                mistake.of("both"),
                apart(source.undone(mistake, marks), target.undone(in_target[mistake.cause], marks)),
            )
    for side, other in _projected_sides(source, target)[:1]:
        places, reference = side.places[marks], other.places[marks]
        who = f"the {side.name} position is" if other.system.kind is not CrsKind.PROJECTED else "one position is"
        yield f"{who} in another zone", apart(_turned(places, _zone_offsets(places, reference)), reference)
