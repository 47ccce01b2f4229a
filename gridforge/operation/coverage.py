"""Whether points lie where a bundle holds, and what input error would explain it if they do not."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from gridforge._support.arrays import Floats
from gridforge._support.wording import counted, listed
from gridforge.geodesy.area import Bounds
from gridforge.geodesy.crs import System, three_columns
from gridforge.geodesy.places import Area, apart, describe_distance, locate, plan_of, typical
from gridforge.geodesy.region import Region
from gridforge.points.checks.findings import sample_of
from gridforge.points.checks.mistakes import mistakes_in


@dataclass(frozen=True)
class Coverage:
    """A bundle's area, as seen from one of its two CRSs."""

    system: System
    outside: Callable[[Floats], Floats]
    """Metres from each row of coordinates to the area: 0 within it, and inf for no place."""
    size: float
    """Metres from corner to corner."""

    @classmethod
    def of_bounds(cls, system: System, bounds: Bounds) -> Self:
        area, corners = Area(*bounds), np.reshape(bounds, (2, 1, 2))
        return cls(system, lambda points: area.outside(locate(plan_of(points, system), system)), apart(*corners)[0])

    @classmethod
    def of_region(cls, system: System, region: Region) -> Self:
        size = cls.of_bounds(system, region.bounds).size
        return cls(system, lambda points: region.distance(*system.to_geodetic(points[:, :3]).T[:2]), size)

    @classmethod
    def of_marks(cls, system: System, marks: Floats) -> Self:
        """On a site grid: the marks' box, with its own size again all round, since control seldom rings a site."""
        margin = np.ptp(marks[:, :2], axis=0).max()
        low, high = marks[:, :2].min(axis=0) - margin, marks[:, :2].max(axis=0) + margin

        def outside(points: Floats) -> Floats:
            return np.asarray(np.linalg.norm(points[:, :2] - np.clip(points[:, :2], low, high), axis=1) * system.unit)

        return cls(system, outside, float(np.linalg.norm(high - low)) * system.unit)

    def holds_most(self, points: Floats) -> bool:
        return typical(np.nan_to_num(self.outside(points), nan=np.inf)) == 0

    def extrapolation(self, points: Floats, ids: Sequence[object]) -> str:
        """A warning of the points that lie outside, if any do."""
        distance = np.where(np.isnan(points[:, :2]).any(axis=1), 0, self.outside(points))
        if not (distance > 0).any():
            return ""
        how_far = f"up to {describe_distance(distance.max())}" if np.isfinite(distance.max()) else "far"
        names = [ids[index] for index in np.flatnonzero(distance > 0).tolist()]
        points_outside = f"{counted(len(names), 'point')} {how_far} outside the bundle's area"
        return f"{points_outside}, where no mark tested it: {listed(names)}."

    def likely_mistake(self, points: Floats, other_side: Coverage) -> str:
        """Why most of the points lie outside, if they do and an input error explains it."""
        points = plan_of(points, self.system)
        points = points[np.isfinite(points).all(axis=1)]
        sample = points[sample_of(len(points))]
        if not len(sample) or self.holds_most(sample):
            return ""
        for mistake in mistakes_in(self.system):
            if mistake.shows_in_area and self.holds_most(mistake.undo(sample)):
                return f"The points are outside the bundle's area. Likely cause: {mistake.of('')}. {mistake.remedy}"
        if other_side.holds_most(three_columns(sample)):
            return (
                f"The points would lie in the bundle's area if they were in {other_side.system.label}. "
                "If they are, transform them the other way."
            )
        return ""
