"""The marks that take part, with their starting coordinates and their control."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from gridforge._support.arrays import Indices, Mask
from gridforge._support.wording import marks
from gridforge.errors import InputError
from gridforge.network import kinds
from gridforge.network.approximate import derive_heights, derive_positions
from gridforge.network.geoid import Geoid
from gridforge.network.geometry import Geometry
from gridforge.network.kinds import Kind
from gridforge.network.rows import Rows
from gridforge.network.space import Space
from gridforge.network.values import Observation, Station


@dataclass(frozen=True, eq=False)
class Marks:
    """Masks are (marks, 3): east, north and up."""

    stations: tuple[Station, ...]
    start: Geometry
    given: Mask
    known: Mask
    """Given or derived. The other starting coordinates are only placeholders."""
    fixed: Mask
    control: Mask
    """Fixed, weighted or observed outright."""

    @cached_property
    def ids(self) -> list[str]:
        return [station.id for station in self.stations]

    def names(self, indices: Indices) -> list[str]:
        return [self.ids[index] for index in indices]

    @classmethod
    def of(
        cls, stations: Sequence[Station], observations: Sequence[Observation], space: Space, geoid: Geoid
    ) -> "Marks":
        ids = [station.id for station in stations]
        rows = Rows.of(observations, {mark: index for index, mark in enumerate(ids)})
        geodetic = np.array([(station.lon, station.lat, station.height) for station in stations], dtype=float)
        given = np.isfinite(geodetic)
        geodetic[:, :2] = derive_positions(ids, geodetic, rows, space)
        placed = np.isfinite(geodetic[:, 0])
        _require_positions(ids, placed, rows)

        at_marks = geoid.require(ids, geodetic)
        geodetic[:, 2] += at_marks[:, 0] * [station.orthometric for station in stations]
        derived, geodetic[:, 2] = derive_heights(geodetic, at_marks[:, 0], rows, space)
        geodetic[~placed, :2] = space.centre(geodetic[placed])[:2] if placed.any() else 0.0

        fixed = np.array([[letter in station.fix for letter in "enh"] for station in stations])
        observed = [(Kind.EAST, *kinds.LONGITUDES), (Kind.NORTH, *kinds.LATITUDES), kinds.HEIGHTS]
        control = np.column_stack([rows.touch(rows.are((*one, *kinds.GEOCENTRIC)), len(ids)) for one in observed])
        known = np.column_stack([placed, placed, np.isfinite(derived)])
        return cls(tuple(stations), Geometry.of(space, geodetic, at_marks), given, known, fixed, fixed | control)


def _require_positions(ids: list[str], placed: Mask, rows: Rows) -> None:
    by_length = np.array([o.kind is Kind.LEVEL and o.ppm > 0 for o in rows.observations])
    lost = rows.touch(~rows.are(kinds.HEIGHT_ONLY) | by_length, len(ids)) & ~placed
    if lost.any() and not placed.any():
        raise InputError("No mark has a position. Give at least one in a list of stations, even roughly.")
    if lost.any():
        raise InputError(
            f"The observations do not give an approximate position for {marks(ids, lost)}: "
            "they are not connected to the rest, or not by enough to choose one place. "
            "Check the ids, then give rough coordinates in the list of stations or add observations."
        )


def by_id(stations: Sequence[Station]) -> dict[str, Station]:
    """A mark may be listed again only with the same values."""
    found: dict[str, Station] = {}
    for station in stations:
        first = found.setdefault(station.id, station)
        if first is not station and replace(station, place=first.place, description=first.description) != first:
            places = f"{first.place} and {station.place}: " if station.place else ""
            raise InputError(f"{places}mark {station.id} is listed twice, with different values. Keep one.")
    return found


def refixed(stations: dict[str, Station], fix: Sequence[str]) -> dict[str, Station]:
    """The stations with only those in `fix` held. `ID` holds whatever coordinates a mark has; `ID:en` holds those."""
    result = {mark: replace(station, fix="") for mark, station in stations.items()}
    for entry in fix:
        mark, _, letters = entry.rpartition(":") if entry not in stations else (entry, "", "")
        if mark not in stations:
            raise InputError(f"--fix {entry!r} is not in the list of stations. Give a mark's id, or ID:en or ID:h.")
        station = result[mark]
        available = "en" * (station.lon is not None) + "h" * (station.height is not None)
        result[mark] = replace(station, fix=station.fix + (letters.lower() or available or "enh"))
    return result
