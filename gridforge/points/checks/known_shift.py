"""Mistakes that show only against the shift that PROJ knows between the two datums."""

from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import pairwise
from typing import Self

import numpy as np
from pyproj import CRS, Transformer
from pyproj.exceptions import ProjError
from pyproj.transformer import AreaOfInterest

from gridforge._support.arrays import Floats
from gridforge.geodesy.crs import CrsKind, apply_transformer
from gridforge.geodesy.places import describe_distance, middle, on_sphere, typical
from gridforge.points.checks.areas import Placed
from gridforge.points.checks.findings import Certainty, Finding, sample_of
from gridforge.points.checks.gaps import EXCHANGE_REMEDY
from gridforge.points.checks.mistakes import swap_in
from gridforge.points.sets import Marks

# Metres. A larger shift stands well clear of the error of any published route through WGS 84.
_CLEAR_SHIFT = 15.0
_PUBLISHED_ERROR = 8.0
_LEAST_SHIFT = 0.5


@dataclass(frozen=True)
class PublishedShift:
    """The marks' own shift beside PROJ's, in metres. The misfits are infinite where PROJ knows of none."""

    size: float = 0.0
    misfit: float = np.inf
    reversed_misfit: float = np.inf

    @classmethod
    def between(cls, source: Placed, target: Placed) -> Self:
        few = sample_of(len(source.sample), 25)
        before, after = source.sample_places[few], target.sample_places[few]
        observed = on_sphere(after) - on_sphere(before)
        gap = typical(np.nan_to_num(np.linalg.norm(observed, axis=1), nan=np.inf))
        start, end = source.system.geographic, target.system.geographic
        if not _LEAST_SHIFT <= gap < np.inf or start == end or not all("id" in c.to_json_dict() for c in (start, end)):
            return cls()
        # The search for a direct operation is the slower one, so it is kept for shifts that need it.
        route = [start, CRS.from_epsg(4326), end] if gap > _CLEAR_SHIFT else [start, end]
        published = on_sphere(_moved(before, route)) - on_sphere(before)
        size = np.linalg.norm(published, axis=1)
        known = size > _LEAST_SHIFT
        if known.sum() <= len(few) / 2:
            return cls()
        misfits = (np.linalg.norm(observed - sign * published, axis=1)[known] for sign in (1, -1))
        return cls(typical(size[known]), *(typical(np.nan_to_num(misfit, nan=np.inf)) for misfit in misfits))

    def is_close(self, misfit: float) -> bool:
        """Whether a misfit is too small to be chance, and no larger than published shifts are in error."""
        return self.size > _CLEAR_SHIFT and misfit < max(0.05 * self.size, min(0.2 * self.size, _PUBLISHED_ERROR))

    def is_ruled_out_by(self, other: PublishedShift) -> bool:
        """Whether another reading of the same marks matches PROJ's shift, while this one clearly does not."""
        return other.is_close(other.misfit) and max(3 * other.misfit, _CLEAR_SHIFT) < self.misfit < np.inf


def against_published_shift(points: Marks, source: Placed, target: Placed, gap: float) -> Finding | None:
    """Marks that move by the published shift, but backwards or with the axes exchanged on both sides."""
    shift = PublishedShift.between(source, target)
    return _reversed(points, source, target, gap, shift) or _both_swapped(points, source, target, shift)


def _reversed(points: Marks, source: Placed, target: Placed, gap: float, shift: PublishedShift) -> Finding | None:
    size = shift.size
    tolerance = 0.12 * size
    if size > _CLEAR_SHIFT:
        tolerance = max(tolerance, min(0.25 * size, _PUBLISHED_ERROR))
    if shift.reversed_misfit > tolerance:
        return None
    is_certain = shift.is_close(shift.reversed_misfit)
    return Finding(
        f"{points.origin}: source and target {'are' if is_certain else 'may be'} exchanged. The marks move "
        f"{describe_distance(gap)}, as published for {target.system.label} to {source.system.label}: "
        f"the reverse of what was asked. {EXCHANGE_REMEDY}",
        Certainty.CERTAIN if is_certain else Certainty.LIKELY,
    )


def _both_swapped(points: Marks, source: Placed, target: Placed, shift: PublishedShift) -> Finding | None:
    if not _CLEAR_SHIFT < shift.misfit < np.inf or CrsKind.GEOCENTRIC in (source.system.kind, target.system.kind):
        return None
    swap = swap_in(source.system)
    undone = PublishedShift.between(*(replace(side, coordinates=swap.undo(side.sample)) for side in (source, target)))
    if not shift.is_ruled_out_by(undone):
        return None
    return Finding(
        f"{points.origin}: {swap.of('both')}. As they stand, the marks are {describe_distance(shift.misfit)} from "
        f"the published shift; put right, {describe_distance(undone.misfit)}. {swap.remedy}",
        Certainty.CERTAIN,
    )


def _moved(places: Floats, route: list[CRS]) -> Floats:
    """`places` taken along the route by PROJ's own operations; NaN where it has none."""
    lon, lat = middle(places)[0]
    points = np.column_stack([places, np.zeros(len(places))])
    try:
        for start, end in pairwise(route):
            points = apply_transformer(_operation(start, end, float(lon), float(lat)), points)
    except ProjError:
        return np.full_like(places, np.nan)
    return np.where(np.isfinite(points[:, :2]), points[:, :2], np.nan)


@lru_cache(maxsize=8)
def _operation(start: CRS, end: CRS, lon: float, lat: float) -> Transformer:
    area = AreaOfInterest(lon, lat, lon, lat)
    return Transformer.from_crs(start, end, always_xy=True, area_of_interest=area, allow_ballpark=False)
