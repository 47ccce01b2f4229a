"""Source and target exchanged, where only the direction of the shift shows it."""

from itertools import pairwise

import numpy as np
from pyproj import CRS, Transformer
from pyproj.exceptions import ProjError
from pyproj.transformer import AreaOfInterest

from gridforge.arrays import Floats
from gridforge.crs import apply_transformer
from gridforge.points.area_checks import Placed
from gridforge.points.findings import Certainty, Finding, sample_of
from gridforge.points.gap_checks import EXCHANGE_CURE
from gridforge.points.places import describe_distance, middle, on_sphere, typical
from gridforge.points.sets import Marks

# Metres. A larger shift stands well clear of the error of any published route through WGS 84.
_CLEAR_SHIFT = 15.0
_PUBLISHED_ERROR = 8.0
_LEAST_SHIFT = 0.5


def reversed_shift(points: Marks, source: Placed, target: Placed, gap: float) -> Finding | None:
    """Marks that move by the published shift between their datums, but backwards."""
    start, end = source.system.geographic, target.system.geographic
    if gap < _LEAST_SHIFT or start == end or not all("id" in crs.to_json_dict() for crs in (start, end)):
        return None
    few = sample_of(len(source.sample), 25)
    before, after = source.sample_places[few], target.sample_places[few]
    # The search for a direct operation is the slower one, so it is kept for shifts that need it.
    route = [start, CRS.from_epsg(4326), end] if gap > _CLEAR_SHIFT else [start, end]
    published = on_sphere(_moved(before, route)) - on_sphere(before)
    size = np.linalg.norm(published, axis=1)
    known = size > _LEAST_SHIFT
    if known.sum() <= len(few) / 2:
        return None
    observed = on_sphere(after) - on_sphere(before)
    miss = typical(np.nan_to_num(np.linalg.norm(observed + published, axis=1)[known], nan=np.inf))
    shift = typical(size[known])
    if miss > max(0.12 * shift, min(0.25 * shift, _PUBLISHED_ERROR) * (shift > _CLEAR_SHIFT)):
        return None
    is_certain = shift > _CLEAR_SHIFT and miss < max(0.05 * shift, min(0.2 * shift, _PUBLISHED_ERROR))
    return Finding(
        f"{points.origin}: source and target {'are' if is_certain else 'may be'} exchanged. The marks move "
        f"{describe_distance(gap)}, as published for {target.system.label} to {source.system.label}: "
        f"the reverse of what was asked. {EXCHANGE_CURE}",
        Certainty.CERTAIN if is_certain else Certainty.LIKELY,
    )


def _moved(places: Floats, route: list[CRS]) -> Floats:
    """`places` taken along the route by PROJ's own operations; NaN where it has none."""
    lon, lat = middle(places)[0]
    points = np.column_stack([places, np.zeros(len(places))])
    try:
        for start, end in pairwise(route):
            area = AreaOfInterest(lon, lat, lon, lat)
            step = Transformer.from_crs(start, end, always_xy=True, area_of_interest=area, allow_ballpark=False)
            points = apply_transformer(step, points)
    except ProjError:
        return np.full_like(places, np.nan)
    return np.where(np.isfinite(points[:, :2]), points[:, :2], np.nan)
