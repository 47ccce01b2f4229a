"""The width of a fade, and the bounds that hold it."""

import math

from gridforge.geodesy.area import Bounds
from gridforge.geodesy.longitudes import in_first_turn, turns_to
from gridforge.geodesy.region import Region

_USUAL_FADE = 20_000.0
_LEAST_MARGIN = 1000.0
"""Metres. PROJ's inverse needs the shifted point inside the grid, and few datums differ by more."""
_METRES_PER_DEGREE = 110_500


def default_fade(region: Region) -> float:
    """Metres: 20 km, or a quarter of the width of a square as large as the region, if that is less."""
    return min(_USUAL_FADE, float(f"{math.sqrt(region.square_metres) / 4:.1g}"))


def padded(bounds: Bounds, metres: float) -> Bounds:
    west, south, east, north = bounds
    up = max(metres, _LEAST_MARGIN) / _METRES_PER_DEGREE
    across = up / max(math.cos(math.radians(max(-south, north))), 0.05)
    return _on_earth(west - across, south - up, east + across, north + up)


def round_both(one: Bounds, other: Bounds) -> Bounds:
    """The least bounds that hold these two."""
    turns = float(turns_to((other[0] + other[2]) / 2, (one[0] + one[2]) / 2))
    west, east = min(one[0], other[0] + turns), max(one[2], other[2] + turns)
    return _on_earth(west, min(one[1], other[1]), east, max(one[3], other[3]))


def _on_earth(west: float, south: float, east: float, north: float) -> Bounds:
    if east - west > 360:
        west, east = -180, 180
    return in_first_turn(west, max(south, -90), east, min(north, 90))
