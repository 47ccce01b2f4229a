"""Gauss-Krueger eastings that begin with the number of another zone than their CRS's."""

import re
from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from gridforge._support.arrays import Floats, Mask
from gridforge.errors import InputError
from gridforge.geodesy.crs import System
from gridforge.geodesy.places import zone_number
from gridforge.geodesy.same_datum import shares_datum

_WIDEST_HALF = 350e3
"""Metres from the central meridian: half of a six-degree zone at the equator, and its overlap."""


def in_other_zones(coordinates: Floats, system: System) -> Iterator[tuple[Mask, System]]:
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
