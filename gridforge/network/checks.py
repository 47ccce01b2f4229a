"""Checks that hold for a network whether it was read from files or built in memory."""

from collections.abc import Iterator, Sequence

import numpy as np

from gridforge._support.wording import counted
from gridforge.errors import InputError
from gridforge.geodesy.crs import System
from gridforge.geodesy.longitudes import wrapped
from gridforge.network import kinds
from gridforge.network.kinds import Kind
from gridforge.network.settings import Datum, Settings
from gridforge.network.values import Item, Network, Observation, members
from gridforge.points.checks.areas import Placed, misplaced_for, stray_marks
from gridforge.points.checks.findings import warnings_from
from gridforge.points.sets import Marks

_SAME_READING = 0.1
"""Degrees within which two readings to one target can belong to one set."""
_WITH_SETUP_HEIGHTS = (Kind.DISTANCE, *kinds.HORIZONTAL_ANGLES, *kinds.VERTICAL_ANGLES, *kinds.BASELINE)


def check_network(network: Network, system: System, settings: Settings) -> list[str]:
    """Refuse what is surely a slip, and warn of what was given and can play no part.

    Parameters
    ----------
    network, settings
        As given to `adjust`.
    system
        That of the network's CRS.

    Returns
    -------
    list of str
        The warnings.
    """
    require_one_zero(network.observations)
    warnings = list(_idle([o for item in network.observations for o in members(item)], settings))
    # A reader has checked the others, in their own columns and with its own options.
    if own := [s for s in network.stations if s.lon is not None and not s.place]:
        geographic = System(system.geographic)
        given = geographic.from_geodetic(np.array([(s.lon, s.lat, 0.0) for s in own]))[:, :2]
        marks = Marks(ids=tuple(s.id for s in own), origin="The stations")
        side = Placed("", geographic, given)
        # Programs may borrow a CRS for its ellipsoid, so distance alone, with no slip to explain it, is a warning.
        whole = misplaced_for(marks, side, side.area)
        warnings += warnings_from([whole] if whole else stray_marks(marks, side), settings.trust_coordinates)
    return warnings


def require_one_zero(items: Sequence[Item]) -> None:
    """Two readings to one target that differ widely come from two setups, or two faces."""
    seen: dict[tuple[str, ...], Observation] = {}
    for o in (item for item in items if isinstance(item, Observation) and item.kind is Kind.DIRECTION):
        first = seen.setdefault((o.set, *o.marks), o)
        if (gap := abs(wrapped(o.value - first.value))) > _SAME_READING:
            other = f"the one in {first.place}" if first.place else "an earlier one"
            raise InputError(
                f"{o.label} differs by {gap:.2f} degrees from {other}. Reduce face-right readings to face left. "
                "If the circle was moved between them, name each round in the column `set`."
            )


def _idle(observations: list[Observation], settings: Settings) -> Iterator[str]:
    for what, idle in {
        "ppm": [o for o in observations if o.ppm and (o.kind in kinds.ANGULAR or not o.to)],
        "setup height": [
            o for o in observations if (o.instrument_height or o.target_height) and o.kind not in _WITH_SETUP_HEIGHTS
        ],
    }.items():
        if idle:
            others = f" The same goes for {counted(len(idle) - 1, 'other')}." * (len(idle) > 1)
            yield f"{idle[0].label} takes no {what}, so it was not used.{others}"
    if settings.refraction and not any(o.kind in kinds.VERTICAL_ANGLES for o in observations):
        yield "--refraction was not used, as there is no zenith or vertical angle."
    if settings.fix and settings.datum is Datum.FREE:
        yield "--fix was not used, as a free network holds no mark."
