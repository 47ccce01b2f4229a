"""Where a triangulation stands in a model's pipeline, and what it holds."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from pyproj import CRS

from gridforge._support.arrays import Floats
from gridforge.geodesy.crs import RADIANS_TO_DEGREES, CrsKind, System, inverted
from gridforge.geodesy.longitudes import wrapped

_NEAR_ANTIMERIDIAN = 165.0
_STRAIGHT = 0.0002
"""Metres by which a straight line of 2 km may bend from one projection to the other."""


class TinSteps(NamedTuple):
    """The PROJ steps on each side of a triangulation."""

    before: tuple[str, ...] = ()
    after: tuple[str, ...] = ()

    def through(self, file: str) -> list[str]:
        return [*self.before, f"+proj=tinshift +file={file}", *self.after]


@dataclass(frozen=True, eq=False)
class TinFrame:
    before: list[str]
    """PROJ steps from the model's source to the coordinates of the vertices."""
    after: list[str]
    """From what the triangulation gives to the model's target."""
    crss: tuple[CRS | None, CRS | None]
    """Of what goes in and what comes out, where those are CRSs."""
    positions: bool
    heights: bool
    box: Floats | None = None
    """The least x and y, then the greatest, of the area to cover. By default that is the fit's bounds."""

    @property
    def tin_steps(self) -> TinSteps:
        return TinSteps(tuple(self.before), tuple(self.after))

    def steps(self, file: str) -> list[str]:
        return self.tin_steps.through(file)


def datum_frame(source: System, target: System, lon: Floats, lat: Floats) -> TinFrame:
    """For marks at these longitudes and latitudes.

    Between like projections it leads from map to map, as Finland's does. Otherwise it is in degrees, as Norway's is.
    """
    if source.kind is target.kind is CrsKind.PROJECTED and _is_straight(source, target, lon, lat):
        return TinFrame([], [], (source.horizontal, target.horizontal), positions=True, heights=False)
    crss = source.geographic, target.geographic
    return TinFrame(_to_degrees(source, lon), inverted(_to_degrees(target, lon)), crss, positions=True, heights=False)


def height_frame(source: System, target: System, lon: Floats, to_metres: tuple[list[str], list[str]]) -> TinFrame:
    """In the source's horizontal CRS. `to_metres` are the steps for each side's heights."""
    plan = _to_degrees(source, lon) if source.kind is CrsKind.GEOGRAPHIC else []
    before, after = [*to_metres[0], *plan], inverted([*to_metres[1], *plan])
    plain = not any(to_metres) and (source.is_plane or (source.unit, source.prime_meridian) == (1, 0))
    crss = (source.crs, target.crs) if plain else (None, None)
    return TinFrame(before, after, crss, positions=False, heights=True)


def _to_degrees(system: System, lon: Floats) -> list[str]:
    """Near the antimeridian, longitudes are made to run on through it."""
    middle = round(float(wrapped(lon, lon[0]).mean()))
    wrap = []
    if np.abs(lon).max() > _NEAR_ANTIMERIDIAN:
        wrap.append(f"+proj=longlat {system.ellipsoid} +lon_wrap={middle}")
    if system.kind is CrsKind.GEOGRAPHIC and (system.unit, system.prime_meridian) == (1, 0) and not wrap:
        return []
    return [*system.steps_to_radians, *wrap, RADIANS_TO_DEGREES]


def _is_straight(source: System, target: System, lon: Floats, lat: Floats) -> bool:
    some = np.unique([lon.argmin(), lon.argmax(), lat.argmin(), lat.argmax()])
    middles = source.from_geodetic(np.column_stack([lon[some], lat[some]]))
    bends = []
    for step in np.array([[1, 0, 0], [0, 1, 0], [0.7, 0.7, 0]]) * 1000 / source.unit:
        first, middle, last = (target.from_geodetic(source.to_geodetic(middles + k * step)) for k in (-1, 0, 1))
        bends.append(np.abs((first + last) / 2 - middle)[:, :2].max() * target.unit)
    return bool(max(bends) < _STRAIGHT)
