"""The marks that take part, with their starting coordinates and their control."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import compress

import numpy as np

from gridforge._support.arrays import Indices, Mask
from gridforge._support.wording import marks
from gridforge.errors import InputError
from gridforge.network.model.observation_types import (
    GEOCENTRIC,
    HEIGHT_ONLY,
    HEIGHTS,
    LATITUDES,
    LONGITUDES,
    ObservationType,
)
from gridforge.network.model.observations import Observation
from gridforge.network.model.stations import Station, component_letters
from gridforge.network.prepare.approximate import derive_heights, derive_positions
from gridforge.network.prepare.geoid import Geoid
from gridforge.network.prepare.observation_arrays import Rows
from gridforge.network.prepare.selection import UndeterminedMarksError
from gridforge.network.solve.ellipsoid_or_plane import Space
from gridforge.network.solve.geometry import NetworkGeometry

_SAME_MARK_M = 100.0
"""Metres. Positions scaled from a map differ by less; entries further apart are more likely two marks of one name."""


@dataclass(frozen=True, eq=False)
class StartingMarks:
    """Masks are (marks, 3): east, north and up."""

    stations: tuple[Station, ...]
    start: NetworkGeometry
    given: Mask
    known: Mask
    """Given or derived. The other starting coordinates are only placeholders."""
    fixed: Mask
    control: Mask
    """Fixed, weighted or directly observed."""
    datum: Mask
    """Chosen to define a free datum."""

    @cached_property
    def ids(self) -> list[str]:
        return [station.id for station in self.stations]

    def names(self, indices: Indices) -> list[str]:
        return [self.ids[index] for index in indices]

    @classmethod
    def of(
        cls, stations: Sequence[Station], observations: Sequence[Observation], space: Space, geoid: Geoid
    ) -> StartingMarks:
        ids = [station.id for station in stations]
        rows = Rows.of(observations, {mark: index for index, mark in enumerate(ids)})
        geodetic = np.array([(station.lon, station.lat, station.height) for station in stations], dtype=float)
        if on_grid := [index for index, station in enumerate(stations) if station.east is not None]:
            plan = np.array([(stations[index].east, stations[index].north) for index in on_grid], dtype=float)
            geodetic[on_grid, :2] = space.from_plan(plan)
        given = np.isfinite(geodetic)
        geodetic[:, :2] = derive_positions(ids, geodetic, rows, space)
        placed = np.isfinite(geodetic[:, 0])
        _require_positions(ids, placed, rows)

        at_marks = geoid.require(ids, geodetic)
        geodetic[:, 2] += at_marks[:, 0] * [station.orthometric for station in stations]
        derived, geodetic[:, 2] = derive_heights(geodetic, at_marks[:, 0], rows, space)
        geodetic[~placed, :2] = space.centre(geodetic[placed])[:2] if placed.any() else 0.0

        fixed = np.array([[letter in station.fix for letter in "enh"] for station in stations])
        datum = np.array([[letter in station.datum for letter in "enh"] for station in stations])
        observed = [(ObservationType.EAST, *LONGITUDES), (ObservationType.NORTH, *LATITUDES), HEIGHTS]
        control = np.column_stack([rows.touch(rows.are((*one, *GEOCENTRIC)), len(ids)) for one in observed])
        known = np.column_stack([placed, placed, np.isfinite(derived)])
        return cls(
            stations=tuple(stations),
            start=NetworkGeometry.of(space, geodetic, at_marks),
            given=given,
            known=known,
            fixed=fixed,
            control=fixed | control,
            datum=datum,
        )


def _require_positions(ids: list[str], placed: Mask, rows: Rows) -> None:
    by_length = rows.are([ObservationType.LEVEL]) & (rows.precision[:, 1] > 0)
    lost = rows.touch(~rows.are(HEIGHT_ONLY) | by_length, len(ids)) & ~placed
    if lost.any() and not placed.any():
        raise InputError("No mark has a position. Give at least one in a list of stations, even roughly.")
    if lost.any():
        raise UndeterminedMarksError.of(
            f"The observations do not give an approximate position for {marks(ids, lost)}: "
            "they are not connected to the rest, or not by enough to choose one place. "
            "Check the ids, then give rough coordinates in the list of stations or add observations.",
            list(compress(ids, lost)),
        )


def by_id(stations: Sequence[Station]) -> dict[str, Station]:
    """The first entry of each mark."""
    found: dict[str, Station] = {}
    for station in stations:
        found.setdefault(station.id, station)
    return found


def repeated_marks(stations: Sequence[Station], controlled: dict[str, Station]) -> list[str]:
    """Warnings of marks that are listed again with other values. Only the starting values of a free mark may differ."""
    firsts, warnings = by_id(stations), []
    for station in stations:
        first, used = firsts[station.id], controlled[station.id]
        if first is station or replace(station, place=first.place, description=first.description) == first:
            continue
        places = f"{first.place} and {station.place}: " if station.place else ""
        fault = f"{places}mark {station.id} is listed twice, with different values."
        if any(each.fix or each.datum for each in (station, used)) or _apart(first, station) > _SAME_MARK_M:
            raise InputError(f"{fault} Keep one.")
        warnings.append(f"{fault} It is free, so they are only starting values, and the first were taken.")
    return warnings


def _apart(first: Station, second: Station) -> float:
    """Roughly, in metres, by the coordinates that both have."""
    one, other = (np.array([s.lon, s.lat, s.east, s.north, s.height], dtype=float) for s in (first, second))
    return float(np.linalg.norm(np.nan_to_num(one - other) * [111e3, 111e3, 1, 1, 1]))


def with_control(stations: dict[str, Station], fix: Sequence[str], datum: Sequence[str]) -> dict[str, Station]:
    """The stations with the marks that the settings fix, and choose for a free datum, in place of the files'."""
    if fix:
        held = _components(stations, fix, "--fix")
        stations = {mark: replace(station, fix=held.get(mark, "")) for mark, station in stations.items()}
    if datum:
        chosen = _components(stations, datum, "--datum-marks")
        if blank := [mark for mark, letters in chosen.items() if set(letters) - set(_available(stations[mark]))]:
            raise InputError(f"--datum-marks names {marks(blank)}, with no such coordinates given. Give them.")
        stations = {mark: replace(station, datum=chosen.get(mark, "")) for mark, station in stations.items()}
    return stations


def _components(stations: dict[str, Station], entries: Sequence[str], flag: str) -> dict[str, str]:
    """The components that a flag names, by mark. `ID` means all that the mark has, and `ID:en` only those.

    Commas separate ids, unless the id itself has one.
    """
    found: dict[str, str] = {}
    for whole in entries:
        is_one = whole in stations or whole.rpartition(":")[0] in stations
        for entry in [whole] if is_one else map(str.strip, whole.split(",")):
            mark, _, letters = entry.rpartition(":") if entry not in stations else (entry, "", "")
            if mark not in stations:
                raise InputError(
                    f"{flag} {entry!r} is not in the list of stations. Give a mark's id, or ID:en or ID:h."
                )
            found[mark] = found.get(mark, "") + (letters.lower() or _available(stations[mark]) or "enh")
    return found


def _available(station: Station) -> str:
    return component_letters(position=station.has_position, height=station.height is not None)
