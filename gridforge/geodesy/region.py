"""An area of any shape on the Earth, such as a country."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
lazy import shapely
lazy from shapely import affinity

from gridforge._support.arrays import Floats, Indices, Mask
from gridforge._support.distances import nearest
from gridforge.geodesy import area
from gridforge.geodesy.ellipsoid import GRS80_AXES, Ellipsoid
from gridforge.geodesy.longitudes import in_first_turn, turns_to

_EARTH = Ellipsoid(GRS80_AXES[0], 1 - GRS80_AXES[1] / GRS80_AXES[0])
"""Any ellipsoid serves for the distance to a border."""
_BORDER_POINTS = 20_000
"""Distances are measured to so many points along the border, and to its vertices."""
_POINTS_OF_EACH = 2000
"""Fewer will do to tell which of several regions is the nearest."""


@dataclass(frozen=True, eq=False)
class Region:
    """Polygons in degrees of longitude and latitude. Across the antimeridian, longitudes pass 180."""

    shape: shapely.MultiPolygon

    @classmethod
    def of(cls, geometry: shapely.Geometry) -> Self:
        """The polygons in a valid geometry. Lines and points are dropped."""
        parts = shapely.get_parts(shapely.get_parts(geometry))
        shape = shapely.MultiPolygon([part for part in parts if isinstance(part, shapely.Polygon)])
        if not shape.is_empty:
            shape = affinity.translate(shape, in_first_turn(*shape.bounds)[0] - shape.bounds[0])
        shapely.prepare(shape)
        return cls(shape)

    @classmethod
    def joined(cls, regions: Sequence[Region]) -> Self:
        return cls.of(shapely.union_all([regions[0]._in_own_turn(region) for region in regions]))

    @classmethod
    def of_bounds(cls, bounds: Iterable[float]) -> Self:
        west, south, east, north = bounds
        return cls.of(shapely.box(west, south, east, north))

    @classmethod
    def of_circles(cls, lon: Floats, lat: Floats, radius_m: Floats) -> Self:
        """All that lies within its own radius of any of these places."""
        turn = np.linspace(0, 2 * np.pi, 32, endpoint=False)
        east, north = _EARTH.metres_per_degree(lat)
        x = area.eastward(lon, area.around(lon, lat))[:, None] + np.outer(np.minimum(radius_m / east, 90), np.cos(turn))
        y = lat[:, None] + np.outer(radius_m / north, np.sin(turn))
        circles = shapely.union_all(shapely.polygons(np.dstack([x, y])))
        return cls.of(shapely.intersection(circles, shapely.box(-720, -90, 720, 90)))

    @classmethod
    def from_geojson(cls, geometry: dict[str, Any]) -> Self:
        """The inverse of `to_geojson`. Raises ValueError unless it holds polygons."""
        try:
            shape = shapely.geometry.shape(geometry)
        except shapely.errors.ShapelyError as error:
            raise ValueError(str(error)) from None
        if not (shape.is_valid and shape.area > 0):
            raise ValueError("It holds no valid polygon.")
        return cls.of(shape)

    def to_geojson(self) -> dict[str, Any]:
        return dict(shapely.geometry.mapping(shapely.orient_polygons(self.shape)))

    @property
    def is_empty(self) -> bool:
        return bool(self.shape.is_empty)

    @cached_property
    def bounds(self) -> area.Bounds:
        return self.shape.bounds

    @cached_property
    def square_metres(self) -> float:
        """On Lambert's cylindrical equal-area map of a sphere, x = a lon and y = a sin(lat). Good to about 1%."""

        def to_equal_area(points: Floats) -> Floats:
            lon, lat = np.radians(points.T)
            return np.column_stack([_EARTH.a * lon, _EARTH.a * np.sin(lat)])

        return float(shapely.transform(shapely.segmentize(self.shape, 1), to_equal_area).area)

    @property
    def square_km(self) -> float:
        """To three figures, as it is stated."""
        return float(f"{self.square_metres / 1e6:.3g}")

    def is_same_as(self, other: Region) -> bool:
        return bool(self.shape.equals_exact(other.shape, 1e-9, normalize=True))

    def __and__(self, other: Region) -> Self:
        return self.of(shapely.intersection(self.shape, self._in_own_turn(other)))

    def __or__(self, other: Region) -> Self:
        return self.joined([self, other])

    def __sub__(self, other: Region) -> Self:
        return self.of(shapely.difference(self.shape, self._in_own_turn(other)))

    def _in_own_turn(self, other: Region) -> shapely.Geometry:
        if self.is_empty or other.is_empty:
            return other.shape
        turns = turns_to(sum(other.bounds[::2]) / 2, sum(self.bounds[::2]) / 2)
        return affinity.translate(other.shape, float(turns))

    def contains(self, lon: Floats, lat: Floats) -> Mask:
        """The border counts as inside."""
        if self.is_empty:
            return np.zeros(np.broadcast(lon, lat).shape, dtype=bool)
        return np.asarray(shapely.intersects_xy(self.shape, area.eastward(lon, self.bounds), lat))

    def distance(self, lon: Floats, lat: Floats, reach_m: float = np.inf) -> Floats:
        """Metres from each point to the region: 0 within it, and infinite beyond `reach_m`."""
        lon, lat = np.broadcast_arrays(lon, lat)
        metres = np.where(self.contains(lon, lat), 0.0, np.inf)
        outside = (metres > 0) & np.isfinite(lon + lat)
        if outside.any() and not self.is_empty:
            metres[outside] = nearest(self._border, _EARTH.surface(lon[outside], lat[outside]), 1, reach_m)[0][:, 0]
        return metres

    @cached_property
    def _border(self) -> Floats:
        dense = shapely.segmentize(self.shape, self.shape.length / _BORDER_POINTS)
        return _EARTH.surface(*shapely.get_coordinates(dense).T)

    def rings(self, tolerance: float = 0.0) -> list[Floats]:
        """Each outline and hole as (n, 2) degrees, simplified to within `tolerance` degrees."""
        rings = shapely.get_rings(shapely.get_parts(self.shape))
        # As a line, a ring that shrinks to nothing keeps its ends.
        lines = [shapely.LineString(ring) for ring in rings]
        return [shapely.get_coordinates(line) for line in shapely.simplify(lines, tolerance, preserve_topology=False)]

    def along_border(self, count: int) -> tuple[Floats, Floats]:
        """The longitudes and latitudes of points that are evenly spread along the border."""
        points, rings = shapely.get_coordinates(shapely.get_rings(shapely.get_parts(self.shape)), return_index=True)
        along = np.append(0, np.cumsum(np.hypot(*np.diff(points, axis=0).T) * (np.diff(rings) == 0)))
        places = (np.arange(count) + 0.5) / count * along[-1]
        return np.interp(places, along, points[:, 0]), np.interp(places, along, points[:, 1])

    def sample(self, across: int) -> tuple[Floats, Floats]:
        """Points that are evenly spread within it: about `across` squared, unless it fills little of its bounds."""
        west, south, east, north = self.bounds
        share = self.shape.area / ((east - west) * (north - south))
        count = int(across / max(share, 0.01) ** 0.5)
        middles = (np.arange(count) + 0.5) / count
        lon, lat = np.reshape(np.meshgrid(west + (east - west) * middles, south + (north - south) * middles), (2, -1))
        inside = self.contains(lon, lat)
        return (lon[inside], lat[inside]) if inside.any() else self.along_border(across)


def nearest_region(regions: Sequence[Region], lon: Floats, lat: Floats) -> Indices:
    """For each point, the number of the first region that holds it, or else of the nearest."""
    numbers = np.full(len(lon), -1)
    for number, region in enumerate(regions):
        free = np.flatnonzero((numbers < 0) & area.contains(region.bounds, lon, lat))
        numbers[free[region.contains(lon[free], lat[free])]] = number
    free = np.flatnonzero(numbers < 0)
    borders = np.vstack([_EARTH.surface(*region.along_border(_POINTS_OF_EACH)) for region in regions])
    numbers[free] = nearest(borders, _EARTH.surface(lon[free], lat[free]), 1)[1][:, 0] // _POINTS_OF_EACH
    return numbers
