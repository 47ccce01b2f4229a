"""A transformation in the terms of the EPSG Dataset: CRSs, a method and its parameters."""

import math
from dataclasses import dataclass
from typing import NamedTuple

from pyproj import CRS

from gridforge.geodesy.crs import System
from gridforge.proj.operation import extent


class Parameter(NamedTuple):
    code: int
    name: str
    value: str
    unit: str = ""
    """Empty for a file."""


@dataclass(frozen=True)
class Entry:
    """One coordinate transformation, as the Dataset would list it."""

    source: CRS
    target: CRS
    method_code: int | None
    """None where the Dataset has no method for it."""
    method: str
    parameters: tuple[Parameter, ...]
    remarks: tuple[str, ...] = ()
    lacks: str = ""
    """What the method leaves out of the model, if anything."""
    interpolation: CRS | None = None


def epsg_extent(bounds: tuple[float, ...]) -> tuple[float, float, float, float]:
    """West, south, east and north, rounded outward to the Dataset's hundredths of a degree."""
    west, south, east, north = (round(100 * edge, 6) for edge in extent(bounds))
    return math.floor(west) / 100, math.floor(south) / 100, math.ceil(east) / 100, math.ceil(north) / 100


def greenwich_remarks(*sides: System) -> list[str]:
    return [
        f"Longitudes here are degrees from Greenwich, where {side.label} counts from another meridian."
        for side in sides
        if side.prime_meridian != 0
    ]
