"""Checks that hold for a network whether it was read from files or built in memory."""

from collections.abc import Iterator, Sequence

import numpy as np

from gridforge._support import wording
from gridforge._support.wording import counted, listed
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
    Kind,
)
from gridforge.network.model.observations import Item, Observation, members
from gridforge.network.model.stations import Station
from gridforge.network.settings import Datum, Settings
from gridforge.network.solve.ellipsoid_or_plane import Space
from gridforge.points.checks.areas import Placed, misplaced_for, stray_marks
from gridforge.points.checks.findings import warnings_from
from gridforge.points.sets import Marks

_SAME_READING = 0.1
"""Degrees within which two readings to one target can belong to one set."""
_WITH_SETUP_HEIGHTS = (
    Kind.DISTANCE,
    Kind.DIRECTION,
    Kind.ANGLE,
    *AZIMUTHS,
    *VERTICAL_ANGLES,
    *BASELINE,
)


def check_network(network: Network, space: Space, settings: Settings) -> list[str]:
    """Refuse what is surely a slip, and warn of what was given and can play no part.

    Parameters
    ----------
    network, settings
        As given to `adjust`.
    space
        That of the network's CRS.

    Returns
    -------
    list of str
        The warnings.
    """
    require_one_zero(network.observations)
    observations = [o for item in network.observations for o in members(item)]
    _require_fit_for(space, network.stations, observations)
    warnings = [*_idle(observations, settings), *_idle_in(space, network, settings)]
    # A reader has checked the others, in their own columns and with its own options.
    if own := [s for s in network.stations if s.lon is not None and not s.place]:
        geographic = System(space.system.geographic)
        given = geographic.from_geodetic(np.array([(s.lon, s.lat, 0.0) for s in own]))[:, :2]
        marks = Marks(ids=tuple(s.id for s in own), origin="The stations")
        side = Placed("", geographic, given)
        # Programs may borrow a CRS for its ellipsoid, so distance alone, with no slip to explain it, is a warning.
        whole = misplaced_for(marks, side, side.area)
        warnings += warnings_from([whole] if whole else stray_marks(marks, side), settings.trust_coordinates)
    return warnings


def _require_fit_for(space: Space, stations: Sequence[Station], observations: list[Observation]) -> None:
    """Refuse what the network's CRS gives no meaning to."""
    on_grid = [station for station in stations if station.east is not None]
    if space.is_flat:
        if o := next((o for o in observations if o.kind in ON_EARTH), None):
            vector = " For a vector along the local axes, use east_difference, north_difference and level."
            raise InputError(
                f"{o.label} refers to the Earth, and a local network has no place on it. Give a geographic or "
                f"projected CRS.{vector * (o.kind in BASELINE)}"
            )
        if s := next((station for station in stations if station.lon is not None), None):
            raise InputError(
                f"{s.place + ': ' if s.place else ''}mark {s.id} has a longitude and latitude, and a local network has "
                "no place on the Earth. Give its east and north, or a geographic or projected CRS."
            )
    elif not space.system.is_plane:
        first = next((o.label for o in observations if o.kind in ON_GRID), None)
        if first := first or next((f"Mark {station.id}" for station in on_grid), None):
            raise InputError(
                f"{first} is on a grid, and {space.system.label} is none. Give a projected CRS, or `local`."
            )
    elif on_grid:
        places = locate(np.array([(station.east, station.north) for station in on_grid], dtype=float), space.system)
        if (nowhere := np.isnan(places[:, 0])).any():
            which = wording.marks([station.id for station in on_grid], nowhere)
            raise InputError(f"The east and north of {which} are no place in {space.system.label}. Correct them.")


def require_one_zero(items: Sequence[Item]) -> None:
    """Two readings to one target that differ widely come from two setups, or two faces."""
    seen: dict[tuple[str, ...], Observation] = {}
    for o in (o for item in items for o in members(item) if o.kind is Kind.DIRECTION):
        first = seen.setdefault((o.set, *o.marks), o)
        if (gap := abs(wrapped(o.value - first.value))) > _SAME_READING:
            other = f"the one in {first.place}" if first.place else "an earlier one"
            raise InputError(
                f"{o.label} differs by {gap:.2f} degrees from {other}. Reduce face-right readings to face left. "
                "If the circle was moved between them, name each round in the column `set`."
            )


def _idle(observations: list[Observation], settings: Settings) -> Iterator[str]:
    for what, idle in {
        "ppm": [o for o in observations if o.ppm and (o.kind in ANGULAR or not o.to)],
        "setup height": [
            o for o in observations if (o.instrument_height or o.target_height) and o.kind not in _WITH_SETUP_HEIGHTS
        ],
    }.items():
        if idle:
            others = f" The same goes for {counted(len(idle) - 1, 'other')}." * (len(idle) > 1)
            yield f"{idle[0].label} takes no {what}, so it was not used.{others}"
    if not any(o.kind in VERTICAL_ANGLES for o in observations):
        for flag in ["--refraction"] * bool(settings.refraction) + ["--curvature"] * settings.curvature:
            yield f"{flag} was not used, as there is no zenith or vertical angle."
    if settings.fix and settings.datum is Datum.FREE:
        yield "--fix was not used, as a free network holds no mark. Choose its datum with --datum-marks."


def _idle_in(space: Space, network: Network, settings: Settings) -> Iterator[str]:
    of_the_earth = {"--geoid": settings.geoid, "--epoch": network.epoch, "--plate": settings.plate}
    if space.is_flat and (idle := [flag for flag, value in of_the_earth.items() if value is not None]):
        yield f"{listed(idle)} played no part, as a local network has no place on the Earth."
    if settings.curvature and not space.is_flat:
        yield "--curvature played no part, as a network on an ellipsoid always allows for it."
