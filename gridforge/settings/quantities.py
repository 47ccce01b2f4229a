"""Options that are lengths, angles or areas."""

import re
from pathlib import Path
from typing import Any

from gridforge._support import parsing
from gridforge._support.options import Option
from gridforge._support.parsing import value
from gridforge.geodesy.units import LENGTH_UNITS, unit_named
lazy from gridforge.geodesy.longitudes import in_first_turn

_QUANTITY = re.compile(r"\s*([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)\s*([^\d\s]*)\s*")
# After a number these are plain. As the last word of a heading they would not be.
_SHORT_ANGLES = {"d": "deg", "min": "arcmin", "'": "arcmin", "sec": "arcsec", "s": "arcsec"}
_CORNERS = parsing.numbers("W S E N", "west, south, east and north, in degrees")


def _quantity(given: Any, example: str, *, is_angle: bool = False, bare: str = "") -> float:
    match = _QUANTITY.fullmatch(str(given))
    word = (match[2].lower() or bare) if match else ""
    unit = unit_named(_SHORT_ANGLES.get(word, word))
    if match is None or unit is None or unit.is_angle != is_angle or not 0 <= float(match[1]) < 1e12:
        raise ValueError(f"Give a positive number and its unit, such as {example}.")
    return float(match[1]) * unit.size


def _above_zero(size: float) -> float:
    if size < 1e-9:
        raise ValueError("Give a size above zero.")
    return size


@value("str", "LENGTH")
def length(given: Any) -> float:
    """Metres. The unit is required, since both metres and kilometres are likely."""
    return _above_zero(_quantity(given, "75km, 500m or 12mm"))


@value("float | str", "METRES")
def sigma(given: Any) -> float:
    return _quantity(given, "0.033m or 12mm", bare="m")


@value("str", "ANGLE")
def angle(given: Any) -> float:
    """Degrees."""
    return _above_zero(_quantity(given, "1min, 30sec or 0.05deg", is_angle=True))


@value(_CORNERS.accepts, _CORNERS.metavar)
def bounds(given: Any) -> tuple[float, ...]:
    """West in -180..180 and east beyond it, so past 180 across the antimeridian."""
    west, south, east, north = _CORNERS.parse(given)
    if not (-90 <= south < north <= 90 and max(abs(west), abs(east)) <= 360 and west != east):
        raise ValueError("Give west, south, east and north in degrees, with south below north.")
    if east < west and (east - west) % 360 > 180:
        raise ValueError("West lies east of east. Exchange them; across the antimeridian write 178 S -178 N.")
    return in_first_turn(west, south, east if east > west else east + 360, north)


@value("FilePath | Grid", "GRID")
def grid(given: Any) -> Any:
    """A grid's file, or a grid in memory."""
    return given if hasattr(given, "subgrids") else parsing.path.parse(given)


@value("Any", "POLYGONS")
def polygons(given: Any) -> Any:
    """A GIS layer's file, GeoJSON as a dictionary, or a shapely or geopandas object."""
    return given if isinstance(given, dict) or hasattr(given, "__geo_interface__") else parsing.path.parse(given)


@value("Bundle | FilePath", "BUNDLE")
def bundle(given: Any) -> Any:
    return given if hasattr(given, "manifest") else parsing.path.parse(given)


def recorded(given: Any) -> str | None:
    """What a manifest calls a file, a bundle, or polygons in memory."""
    if isinstance(given, Path):
        return given.resolve().name
    return None if given is None else given.name if hasattr(given, "manifest") else "polygons in memory"


GEOID_UNIT = Option(
    parsing.one_of({name: name for name in LENGTH_UNITS}),
    "The unit of the geoid's values. Default: what its file says, or else metres.",
)
