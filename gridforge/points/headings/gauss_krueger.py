"""Gauss-Krueger eastings that begin with the number of another zone than their CRS's."""

import re
from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from gridforge._support.arrays import Floats, Mask
from gridforge._support.wording import row_list
from gridforge.errors import InputError
from gridforge.geodesy.crs import System, three_columns
from gridforge.geodesy.places import typical, zone_number
from gridforge.geodesy.same_datum import converted, shares_datum
from gridforge.points.checks.findings import TRUST_HINT
from gridforge.points.headings.axes import ColumnPair

_WIDEST_HALF = 350e3
"""Metres from the central meridian: half of a six-degree zone at the equator, and its overlap."""


def in_own_zone(pair: ColumnPair, coordinates: Floats) -> Floats:
    """The pair's coordinates, with any of another zone converted to its own. A warning names those rows."""
    file, region, result = pair.file, pair.region, coordinates.copy()
    zones = [] if file.options.trust_coordinates else list(_other_zones(coordinates, pair.system))
    # If every mark of a fit lies in another zone, it is the CRS that is wrong, and a check says so.
    if region is None and sum(rows.sum() for rows, _ in zones) == len(coordinates):
        return result
    for rows, zone in zones:
        moved = converted(three_columns(coordinates[rows]), zone, pair.system)[:, :2]
        if region is None or typical(region.outside(moved)) < typical(region.outside(coordinates[rows])):
            result[rows] = moved
            file.warnings.append(
                f"{file.table.origin}, {row_list(file.rows[rows])}: the eastings carry the zone number of "
                f"{zone.label}, so they are converted from that to {pair.system.label}. {TRUST_HINT}"
            )
    return result


def _other_zones(coordinates: Floats, system: System) -> Iterator[tuple[Mask, System]]:
    """The rows that carry the number of another zone on the same datum, and that zone's CRS."""
    own = zone_number(system)
    numbers, within = np.divmod(coordinates[:, 0], 1e6)
    # Eastings between the zones show that one zone was stretched over them all.
    if own is None or (np.abs(within - 500e3) > _WIDEST_HALF).any():
        return
    for number in (own - 2, own - 1, own + 1, own + 2):
        if (rows := numbers == number).any():
            with suppress(InputError):
                zone = System.from_user_input(re.sub(rf"(?<=zone ){own}\b", str(number), system.horizontal.name))
                if zone_number(zone) == number and shares_datum(zone, system):
                    yield rows, zone
