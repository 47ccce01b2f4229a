"""The area that a model serves: west, south, east and north in degrees, with east past 180 across the antimeridian."""

import numpy as np

from gridforge._support.arrays import Floats, Mask
from gridforge._support.distances import nearest
from gridforge.geodesy.crs import System
from gridforge.geodesy.ellipsoid import Ellipsoid
from gridforge.geodesy.longitudes import in_first_turn, turns_to, wrapped
from gridforge.geodesy.places import Area

type Bounds = tuple[float, float, float, float]

_MOST_GROWTH = 4.0
"""In area: twice the marks' span each way."""
_OFFSHORE = 0.1
"""Degrees of latitude. Areas of use hug the main coasts, and surveys also reach the rocks and islets off them."""
_LEAST_MARGIN = 1000.0
"""Metres. PROJ's inverse needs the shifted point inside the grid, and few datums differ by more."""
_METRES_PER_DEGREE = 110_500
_NEARLY_ROUND = 330.0
"""Degrees of longitude. Closing a wider area adds under a tenth to its grid, and leaves no slit between marks."""


def around(lon: Floats, lat: Floats) -> Bounds:
    """The marks, with a margin of a tenth of their span: at least 0.02 and at most 1.5 degrees of latitude."""
    ordered = np.unique(lon % 360)
    gaps = np.diff(ordered, append=ordered[0] + 360)
    west = float(ordered[(gaps.argmax() + 1) % len(ordered)] + 180) % 360 - 180
    width, south, north = float(360 - gaps.max()), lat.min(), lat.max()
    shrink = max(np.cos(np.radians((south + north) / 2)), 0.05)
    # Few marks leave more unseen ground just outside them.
    share = max(0.1, 1 / np.sqrt(len(lon)))
    margin = np.clip(share * max(width * shrink, north - south), 0.02, 1.5)
    west, width = west - margin / shrink, width + 2 * margin / shrink
    if width > _NEARLY_ROUND:
        west, width = -180, 360
    if west < -180:
        west += 360
    return float(west), float(max(south - margin, -90)), float(west + width), float(min(north + margin, 90))


def default_bounds(system: System, lon: Floats, lat: Floats) -> Bounds:
    """`around` the marks, and the CRS's area of use too if that is not much larger: its users expect it covered."""
    west, south, east, north = bounds = around(lon, lat)
    use = Area.of(system.horizontal)
    width = (use.east - use.west) % 360 or 360
    middle = float(eastward(np.array(use.west + width / 2), bounds))
    shrink = np.cos(np.radians((south + north) / 2))
    margin = min(max(width * shrink, use.north - use.south) / 4, _OFFSHORE)
    half = width / 2 + float(margin / max(shrink, 0.05))
    low, high = use.south - float(margin), use.north + float(margin)
    both = min(west, middle - half), min(south, low), max(east, middle + half), max(north, high)
    growth = (both[2] - both[0]) * (both[3] - both[1]) / ((east - west) * (north - south))
    # A grid in latitude and longitude stops short of a pole, and does not overlap itself.
    if growth > _MOST_GROWTH or both[2] - both[0] > 360 or max(-low, high) > 89:
        return bounds
    turn = 360 if both[0] < -180 else 0
    return both[0] + turn, both[1], both[2] + turn, both[3]


def eastward(lon: Floats, bounds: Bounds) -> Floats:
    """Longitudes in the same turn as the bounds."""
    return wrapped(lon, (bounds[0] + bounds[2]) / 2)


def contains(bounds: Bounds, lon: Floats, lat: Floats) -> Mask:
    x = eastward(lon, bounds)
    return (x >= bounds[0]) & (x <= bounds[2]) & (lat >= bounds[1]) & (lat <= bounds[3])


def sample(bounds: Bounds, across: int) -> tuple[Floats, Floats]:
    """Longitudes and latitudes of an even lattice over the area, rim included."""
    lon, lat = np.meshgrid(np.linspace(bounds[0], bounds[2], across), np.linspace(bounds[1], bounds[3], across))
    return lon.ravel(), lat.ravel()


def extrapolation(bounds: Bounds, ellipsoid: Ellipsoid, positions: Floats) -> tuple[float, float]:
    """A distance past which cross-validation tested almost nothing, and the share of the area that far out."""
    some = positions[:: max(1, len(positions) // 20_000)]
    reach = float(np.quantile(nearest(positions, some, 2)[0][:, 1], 0.99 if len(some) > 200 else 0.9))
    away = nearest(positions, ellipsoid.surface(*sample(bounds, 80)), 1, reach + 1)[0]
    return reach, float(np.mean(away > reach))


def padded(bounds: Bounds, metres: float) -> Bounds:
    """With a margin of at least so many metres all round."""
    west, south, east, north = bounds
    up = max(metres, _LEAST_MARGIN) / _METRES_PER_DEGREE
    across = up / max(float(np.cos(np.radians(max(-south, north)))), 0.05)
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
