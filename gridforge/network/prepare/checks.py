"""Checks that hold for a network whether it was read from files or built in memory."""

from collections.abc import Iterator, Sequence

import numpy as np

from gridforge._support import wording
from gridforge._support.wording import listed
from gridforge.errors import InputError
from gridforge.geodesy.crs import System
from gridforge.geodesy.longitudes import wrapped
from gridforge.geodesy.places import locate
from gridforge.network.model.network import Network
from gridforge.network.model.observation_types import (
    ANGULAR,
    AZIMUTHS,
    BASELINE,
    ON_EARTH,
    ON_GRID,
    VERTICAL_ANGLES,
    ObservationType,
)
from gridforge.network.model.observations import Item, Observation, all_members
from gridforge.network.model.stations import Station
from gridforge.network.phrases import same_for_others
from gridforge.network.settings import DatumConstraint, NetworkSettings
from gridforge.network.solve.ellipsoid_or_plane import Space
from gridforge.points.checks.areas import Placed, misplaced_for, stray_marks
from gridforge.points.checks.findings import warnings_from
from gridforge.points.sets import Marks

_SAME_READING_DEG = 0.1
"""Degrees within which two readings to one target can belong to one set."""
_WITH_SETUP_HEIGHTS = (
    ObservationType.DISTANCE,
    ObservationType.DIRECTION,
    ObservationType.ANGLE,
    *AZIMUTHS,
    *VERTICAL_ANGLES,
    *BASELINE,
)


def check_network(network: Network, space: Space, settings: NetworkSettings) -> list[str]:
    """Refuse what is certainly an input error, and return warnings of input that cannot be used."""
    require_consistent_directions(network.observations)
    observations = all_members(network.observations)
    _require_meaning_in(space, network.stations, observations)
    warnings = [*_unused_input(observations, settings), *_unused_in_space(space, network, settings)]
    # A reader has checked the others, in their own columns and with its own options.
    if own := [s for s in network.stations if s.lon is not None and not s.place]:
        geographic = System(space.system.geographic)
        given = geographic.from_geodetic(np.array([(s.lon, s.lat, 0.0) for s in own]))[:, :2]
        marks = Marks(ids=tuple(s.id for s in own), origin="The stations")
        side = Placed("", geographic, given)
        # Programs may use a CRS only for its ellipsoid, so marks outside its area are refused only if an input
        # error, such as a lost sign, explains their position.
        whole = misplaced_for(marks, side, side.area)
        warnings += warnings_from([whole] if whole else stray_marks(marks, side), settings.trust_coordinates)
    return warnings


def _require_meaning_in(space: Space, stations: Sequence[Station], observations: list[Observation]) -> None:
    """Refuse what has no meaning in the network's CRS."""
    on_grid = [station for station in stations if station.east is not None]
    if space.is_flat:
        _require_local(stations, observations)
    elif not space.system.is_plane:
        labels = [o.label for o in observations if o.kind in ON_GRID] + [f"Mark {station.id}" for station in on_grid]
        if labels:
            raise InputError(
                f"{labels[0]} is on a grid, and {space.system.label} is none. Give a projected CRS, or `local`."
            )
    elif on_grid:
        places = locate(np.array([(station.east, station.north) for station in on_grid], dtype=float), space.system)
        if (nowhere := np.isnan(places[:, 0])).any():
            which = wording.marks([station.id for station in on_grid], nowhere)
            raise InputError(f"The east and north of {which} are no place in {space.system.label}. Correct them.")


def _require_local(stations: Sequence[Station], observations: list[Observation]) -> None:
    for o in observations:
        if o.kind in ON_EARTH:
            remedy = "Give a geographic or projected CRS."
            if o.kind in BASELINE:
                remedy += " For a vector along the local axes, use east_difference, north_difference and level."
            raise InputError(f"{o.label} refers to the Earth, and a local network has no place on it. {remedy}")
    for station in stations:
        if station.lon is not None:
            place = f"{station.place}: " if station.place else ""
            raise InputError(
                f"{place}mark {station.id} has a longitude and latitude, and a local network has "
                "no place on the Earth. Give its east and north, or a geographic or projected CRS."
            )


def require_consistent_directions(items: Sequence[Item]) -> None:
    """Two readings to one target that differ widely come from two setups, or two faces."""
    seen: dict[tuple[str, ...], Observation] = {}
    for o in (o for o in all_members(items) if o.kind is ObservationType.DIRECTION):
        first = seen.setdefault((o.set, *o.marks), o)
        if (gap := abs(wrapped(o.value - first.value))) > _SAME_READING_DEG:
            other = f"the one in {first.place}" if first.place else "an earlier one"
            raise InputError(
                f"{o.label} differs by {gap:.2f} degrees from {other}. Reduce face-right readings to face left. "
                "If the circle was moved between them, name each round in the column `set`."
            )


def _unused_input(observations: list[Observation], settings: NetworkSettings) -> Iterator[str]:
    with_ppm = [o for o in observations if o.ppm and (o.kind in ANGULAR or not o.to)]
    with_heights = [o for o in observations if o.instrument_height or o.target_height]
    for what, unused in (
        ("ppm", with_ppm),
        ("setup height", [o for o in with_heights if o.kind not in _WITH_SETUP_HEIGHTS]),
    ):
        if unused:
            yield f"{unused[0].label} takes no {what}, so it was not used.{same_for_others(len(unused))}"
    if not any(o.kind in VERTICAL_ANGLES for o in observations):
        for flag, value in (("--refraction", settings.refraction), ("--curvature", settings.curvature)):
            if value:
                yield f"{flag} was not used, as there is no zenith or vertical angle."
    if settings.fix and settings.datum is DatumConstraint.FREE:
        yield "--fix was not used, as a free network holds no mark. Choose its datum with --datum-marks."


def _unused_in_space(space: Space, network: Network, settings: NetworkSettings) -> Iterator[str]:
    of_the_earth = {"--geoid": settings.geoid, "--epoch": network.epoch, "--plate": settings.plate}
    if space.is_flat and (unused := [flag for flag, value in of_the_earth.items() if value is not None]):
        yield f"{listed(unused)} played no part, as a local network has no place on the Earth."
    if settings.curvature and not space.is_flat:
        yield "--curvature played no part, as a network on an ellipsoid always allows for it."
