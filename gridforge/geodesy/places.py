"""Rough geometry on a sphere, for telling a kilometre from a thousand."""

from contextlib import suppress
from dataclasses import dataclass
from typing import Self

import numpy as np
from pyproj import CRS
from pyproj.exceptions import CRSError

from gridforge._support.arrays import Floats
from gridforge.geodesy.crs import CrsKind, System, crs_label
from gridforge.geodesy.longitudes import wrapped

EARTH_RADIUS = 6_371_000.0
_HIGHEST_MARK = 100_000.0
_ROUND_TRIP_ROWS = 5000
_ZONE_WIDTH = 6.0


def plan_of(coordinates: Floats, system: System) -> Floats:
    """The columns that fix a position."""
    return coordinates[:, : 3 if system.kind is CrsKind.GEOCENTRIC else 2]


def locate(coordinates: Floats, system: System) -> Floats:
    """(n, 2) degrees east of Greenwich and north; NaN where the coordinates name no place on Earth."""
    geodetic = system.to_geodetic(coordinates)
    possible = np.isfinite(geodetic).all(axis=1) & (np.abs(geodetic[:, 1]) <= 90 + 1e-9)
    if system.kind is CrsKind.GEOGRAPHIC:
        possible &= np.abs(coordinates[:, 0]) * system.unit <= 540
    elif system.kind is CrsKind.GEOCENTRIC:
        possible &= np.abs(geodetic[:, 2]) < _HIGHEST_MARK
    elif len(coordinates) <= _ROUND_TRIP_ROWS:
        # Many projections give some place for any numbers at all, but not one that leads back to them.
        back = system.from_geodetic(geodetic)[possible, :2]
        possible[np.flatnonzero(possible)] = np.abs(back - coordinates[possible]).max(axis=1) < 10_000
    return np.where(possible[:, None], geodetic[:, :2], np.nan)


def zone_parameters(system: System) -> dict[str, float]:
    """The parameters of a transverse Mercator zone, by name; none for any other CRS."""
    operation = system.horizontal.coordinate_operation
    if operation is None or "Transverse Mercator" not in operation.method_name:
        return {}
    return {parameter.name: float(parameter.value) for parameter in operation.params}


def zone_number(system: System) -> int | None:
    """The number that a Gauss-Krueger zone puts before its eastings, as their millions."""
    zone, rest = divmod(zone_parameters(system).get("False easting", 0.0), 1e6)
    return int(zone) if zone and rest == 500_000 else None


def on_sphere(places: Floats) -> Floats:
    """(n, 3) geocentric metres."""
    lon, lat = np.radians(places).T
    radius = EARTH_RADIUS * np.cos(lat)
    return np.column_stack([radius * np.cos(lon), radius * np.sin(lon), EARTH_RADIUS * np.sin(lat)])


def apart(one: Floats, other: Floats) -> Floats:
    """Metres between places, row by row; inf where either is no place."""
    chord = np.linalg.norm(on_sphere(one) - on_sphere(other), axis=1)
    arc = 2 * EARTH_RADIUS * np.arcsin(np.minimum(chord / (2 * EARTH_RADIUS), 1))
    return np.where(np.isnan(arc), np.inf, arc)


def typical(values: Floats, share: float = 0.5) -> float:
    """The median, or another quantile, as one of the values: inf among them does no harm."""
    return float(np.quantile(values, share, method="lower"))


def middle(places: Floats) -> Floats:
    """(1, 2): their median place, which is not upset by the outliers or the antimeridian. NaN if there is none."""
    known = places[~np.isnan(places[:, 0])]
    if not len(known):
        return places[:1]
    x, y, z = np.median(on_sphere(known), axis=0)
    return np.degrees([[np.arctan2(y, x), np.arctan2(z, np.hypot(x, y))]])


def describe_place(place: Floats) -> str:
    lon, lat = place.ravel()
    return f"{abs(lat):.1f} {'S' if lat < 0 else 'N'}, {abs(lon):.1f} {'W' if lon < 0 else 'E'}"


def describe_distance(metres: float) -> str:
    return f"{metres / 1000:,.0f} km" if metres >= 10_000 else f"{metres:,.{0 if metres >= 10 else 2}f} m"


@dataclass(frozen=True)
class Area:
    """A CRS's area of use, in degrees. West exceeds east across the antimeridian."""

    west: float = -180.0
    south: float = -90.0
    east: float = 180.0
    north: float = 90.0
    label: str = ""

    @classmethod
    def of(cls, crs: CRS) -> Self:
        """The whole world for a CRS that states no area."""
        area = crs.area_of_use
        code = None if area else crs.to_json_dict().get("id")
        if code:
            # The parts of a compound CRS keep their codes but lose their areas.
            with suppress(CRSError):
                area = CRS.from_authority(code["authority"], code["code"]).area_of_use
        return cls(*area.bounds, crs_label(crs)) if area and area.west >= -180 else cls(label=crs_label(crs))

    @classmethod
    def of_projection(cls, system: System) -> Self:
        """The CRS's area of use. A transverse Mercator that states none serves about a zone's width either way."""
        area = cls.of(system.horizontal)
        meridian = zone_parameters(system).get("Longitude of natural origin")
        if meridian is None or area != cls(label=area.label):
            return area
        west, east = wrapped(system.prime_meridian + meridian + np.array([-_ZONE_WIDTH, _ZONE_WIDTH]))
        return cls(west, -90, east, 90, area.label)

    @classmethod
    def of_datum(cls, system: System) -> Self:
        return cls.of(system.horizontal.geodetic_crs or system.horizontal)

    def outside(self, places: Floats) -> Floats:
        """Metres from each place to the area: 0 within it, and inf for no place."""
        half_width = (self.east - self.west + (360 if self.east < self.west else 0)) / 2
        centre = self.west + half_width
        lon = centre + np.clip(wrapped(places[:, 0] - centre), -half_width, half_width)
        return apart(places, np.column_stack([lon, np.clip(places[:, 1], self.south, self.north)]))

    def __str__(self) -> str:
        limits = f"longitude {self.west:g} to {self.east:g} and latitude {self.south:g} to {self.north:g}"
        return f"the area of {self.label}, which is {limits}"
