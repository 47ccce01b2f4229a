"""The band names and units of PROJ's GeoTIFF profile."""

import re

import numpy as np

from gridforge._support.arrays import Floats
from gridforge.geodesy.units import PACKED, unit_of_values
from gridforge.grid.value import Band, Grid, GridKind

ARC_SECOND = "arc-second"
ARC_SECONDS_PER_YEAR = "arc-seconds per year"
METRE = "metre"
UNKNOWN_UNIT = "unknown"
ONLY_A_PART = "This grid alone is not the"
"""How the description of a bundle's grid says that the pipeline does more than apply it. Released grids have it."""
METRES_PER_ARC_SECOND = 30.87
"""Along a meridian, to 0.5%: for sizing faults, never for transforming."""

_ANGULAR_OFFSETS = (Band("latitude_offset", ARC_SECOND), Band("longitude_offset", ARC_SECOND))
_HEIGHT_OFFSET = Band("ellipsoidal_height_offset", METRE)
_PROJECTED_OFFSETS = (Band("easting_offset", METRE), Band("northing_offset", METRE))
_VALUE_BANDS = {
    GridKind.HORIZONTAL: _ANGULAR_OFFSETS,
    GridKind.GEOGRAPHIC_3D: (*_ANGULAR_OFFSETS, _HEIGHT_OFFSET),
    GridKind.GEOCENTRIC: tuple(Band(f"{axis}_translation", METRE) for axis in "xyz"),
    GridKind.GEOID: (Band("geoid_undulation", METRE),),
    GridKind.VERTICAL: (Band("vertical_offset", METRE),),
    GridKind.DEFLECTION: (Band("deflection_north", ARC_SECOND), Band("deflection_east", ARC_SECOND)),
    GridKind.ELLIPSOIDAL_HEIGHT: (_HEIGHT_OFFSET,),
    GridKind.VELOCITY: tuple(Band(f"{axis}_velocity", "millimetres per year") for axis in ("east", "north", "up")),
}
ACCURACY_NAMES = ("latitude_offset_accuracy", "longitude_offset_accuracy")
HYDROID_NAME = "hydroid_height"
"""The profile's name for the value band of a chart datum, which PROJ applies as it does a geoid."""

_NO_HEIGHTS = re.compile(
    r"error|uncertaint|accuracy|sigma|\bstd|deviation|variance|velocit|\brates?\b|deflection|disturbance|bouguer"
    r"|free air|gravity anomal|^gravity$|topograph|sea surface|terrain|\bdem\b|bathymetr"
)

KIND_WORDS = {
    GridKind.HORIZONTAL: "horizontal offsets",
    GridKind.GEOGRAPHIC_3D: "horizontal and height offsets",
    GridKind.GEOCENTRIC: "geocentric translations",
    GridKind.GEOID: "geoid heights",
    GridKind.VERTICAL: "offsets between height systems",
    GridKind.DEFLECTION: "deflections of the vertical",
    GridKind.ELLIPSOIDAL_HEIGHT: "ellipsoidal height offsets",
    GridKind.VELOCITY: "velocities",
}


def value_bands(kind: GridKind, geographic: bool = True) -> tuple[Band, ...]:
    """The bands that PROJ applies, in the profile's order."""
    return _PROJECTED_OFFSETS if kind is GridKind.HORIZONTAL and not geographic else _VALUE_BANDS[kind]


def names_other_content(label: str) -> bool:
    """Whether a header's words for its values say that they are neither geoid heights nor height offsets."""
    return bool(_NO_HEIGHTS.search(re.sub("[_-]", " ", label.lower())))


def standard_unit(spelling: str) -> tuple[str, float]:
    """The unit in which a Grid holds such values, and how many of it make one of `spelling`."""
    unit = unit_of_values(spelling)
    if unit is None or unit is PACKED:
        return spelling, 1.0
    return (ARC_SECOND, unit.size * 3600) if unit.is_angle else (METRE, unit.size)


def length_text(metres: float) -> str:
    size = abs(metres)
    if size >= 1e9:
        return f"{metres:.2g} m"
    if size >= 100:
        return f"{metres:,.0f} m"
    return f"{metres:.3f} m" if size >= 0.01 else f"{1000 * metres:.2f} mm"


def metres_per_unit(grid: Grid, y: Floats) -> Floats:
    """Ground metres in one unit of each value band at the latitudes `y`: (value bands, n).

    A velocity counts as what it covers in a year, and other units as 1.
    """
    bands = value_bands(grid.kind, grid.is_geographic)
    scales = np.ones((len(bands), len(y)))
    if grid.kind.is_horizontal and grid.is_geographic:
        scales[0] = METRES_PER_ARC_SECOND
        scales[1] = METRES_PER_ARC_SECOND * np.abs(np.cos(np.radians(y)))
    return scales / 1000 if grid.kind is GridKind.VELOCITY else scales
