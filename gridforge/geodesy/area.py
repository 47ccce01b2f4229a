"""The area that a model serves: west, south, east and north in degrees, with east past 180 across the antimeridian."""

from typing import TypeAlias

import numpy as np
from scipy.spatial import KDTree

from gridforge._support.arrays import Floats, Mask
from gridforge.geodesy.ellipsoid import Ellipsoid
from gridforge.geodesy.longitudes import wrapped

Bounds: TypeAlias = tuple[float, float, float, float]


def around(lon: Floats, lat: Floats) -> Bounds:
    """The marks, with a margin of a tenth of their span: at least 0.02 and at most 1.5 degrees of latitude."""
    ordered = np.unique(lon % 360)
    gaps = np.diff(ordered, append=ordered[0] + 360)
    west = (ordered[(gaps.argmax() + 1) % len(ordered)] + 180) % 360 - 180
    width, south, north = 360 - gaps.max(), lat.min(), lat.max()
    shrink = max(np.cos(np.radians((south + north) / 2)), 0.05)
    # Few marks leave more unseen ground just outside them.
    share = max(0.1, 1 / np.sqrt(len(lon)))
    margin = np.clip(share * max(width * shrink, north - south), 0.02, 1.5)
    sideways = min(margin / shrink, (360 - width) / 2)
    west -= sideways
    west += 360 * (west < -180)
    return (
        float(west),
        float(max(south - margin, -90)),
        float(west + width + 2 * sideways),
        float(min(north + margin, 90)),
    )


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
    """A distance past which cross-validation tested next to nothing, and the share of the area that far out."""
    tree = KDTree(positions)
    some = positions[:: max(1, len(positions) // 20_000)]
    reach = float(np.quantile(tree.query(some, [2])[0], 0.99 if len(some) > 200 else 0.9))
    away = tree.query(ellipsoid.surface(*sample(bounds, 80)), distance_upper_bound=reach + 1)[0]
    return reach, float(np.mean(away > reach))
