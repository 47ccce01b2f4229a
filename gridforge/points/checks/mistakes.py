"""The common mistakes in one side's coordinates, each with the change that would undo it."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from gridforge._support.arrays import Floats
from gridforge.geodesy.crs import CrsKind, System
from gridforge.geodesy.units import FEET, same_length


@dataclass(frozen=True)
class Mistake:
    cause: str
    """Follows `the` or `the source`."""
    remedy: str
    """For a whole file."""
    undo: Callable[[Floats], Floats]
    shows_in_area: bool = True
    """Whether landing in the CRS's area is evidence enough; a small change of scale may do that by chance."""

    def of(self, sides: str) -> str:
        """The cause, for `source`, `target`, `both` or (in a file with one position) no side."""
        return f"on both sides, the {self.cause}" if sides == "both" else " ".join(f"the {sides} {self.cause}".split())


_RENAME = "Exchange the two headings, or name the columns with --column NAME=HEADER."


def _swapped(coordinates: Floats) -> Floats:
    return np.column_stack([coordinates[:, 1], coordinates[:, 0], coordinates[:, 2:]])


def _times(*factors: float) -> Callable[[Floats], Floats]:
    return lambda coordinates: coordinates * factors


def unpacked(angles: Floats) -> Floats:
    """The degrees that angles would be as DDD.MMSS; NaN where minutes or seconds reach 60."""
    degrees, rest = np.divmod(np.round(np.abs(angles) * 1e4, 8), 1e4)
    minutes, seconds = np.divmod(rest, 100)
    return np.where(
        np.maximum(minutes, seconds) < 60, np.sign(angles) * (degrees + minutes / 60 + seconds / 3600), np.nan
    )


_ANGULAR = (
    Mistake(
        "longitude is west-positive, or has lost its sign",
        "Add --west-positive if every longitude in the file counts westward; otherwise correct the signs.",
        _times(-1, 1),
    ),
    Mistake("latitude has the wrong sign", "Write southern latitudes with a minus sign or an S.", _times(1, -1)),
    Mistake(
        "latitude and longitude both have the wrong sign",
        "Write south and west with a minus sign, or with S and W.",
        _times(-1, -1),
    ),
    Mistake(
        "latitude and longitude are swapped, and longitude is west-positive",
        "Exchange the two headings, and add --west-positive.",
        lambda coordinates: _swapped(coordinates) * (-1, 1),
    ),
)


def swap_in(system: System) -> Mistake:
    """The first two coordinates in each other's place."""
    names = {CrsKind.GEOGRAPHIC: "latitude and longitude", CrsKind.GEOCENTRIC: "x and y"}
    return Mistake(f"{names.get(system.kind, 'easting and northing')} are swapped", _RENAME, _swapped)


def mistakes_in(system: System) -> list[Mistake]:
    """The mistakes that are likely with a CRS of this kind, the commonest first."""
    if system.kind is CrsKind.GEOGRAPHIC:
        name, size = ("grads", 0.9) if system.unit == 1 else ("degrees", 1.0)
        remedy = f"Put ({name}) after their headings."
        return [
            swap_in(system),
            *_ANGULAR,
            Mistake(f"angles are in {name}", remedy, _times(size / system.unit), shows_in_area=False),
            Mistake(
                "angles are packed DDD.MMSS", "Add --packed-angles, or put (DDD.MMSS) after their headings.", unpacked
            ),
        ]
    name, size = ("feet", FEET.size) if same_length(system.unit, 1) else ("metres", 1.0)
    unit = Mistake(
        f"coordinates are in {name}, but the CRS's unit is the {system.horizontal.axis_info[0].unit_name}",
        f"Give the CRS's version in {name}, or convert them.",
        _times(size / system.unit),
    )
    if system.kind is CrsKind.GEOCENTRIC:
        return [unit, swap_in(system)]
    signs = Mistake("easting and northing have the wrong sign", "Check the CRS's axis directions.", _times(-1, -1))
    if system.kind is not CrsKind.PROJECTED:
        return [swap_in(system), unit, signs]
    angles = Mistake(
        "coordinates are longitude and latitude, but the CRS is projected",
        "Give the geographic CRS.",
        lambda coordinates: _projected(coordinates, system),
    )
    return [swap_in(system), unit, signs, angles]


def _projected(degrees: Floats, system: System) -> Floats:
    could_be = (np.abs(degrees) <= (360, 90)).all(axis=1, keepdims=True)
    return system.from_geodetic(np.where(could_be, degrees, np.nan))[:, :2]
