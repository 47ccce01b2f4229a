"""Passing between CRSs on one datum, which is exact and needs no transformation."""

import math

import numpy as np
from pyproj import CRS

from gridforge._support.arrays import Floats
from gridforge.geodesy.crs import CrsKind, System
from gridforge.geodesy.units import same_length


def flat_crs(system: System) -> CRS:
    """The CRS of x and y alone. PROJ leaves a site grid its height axis, which older programs cannot read."""
    if system.kind is not CrsKind.LOCAL:
        return system.horizontal.to_2d()
    description = system.horizontal.to_json_dict()
    del description["coordinate_system"]["axis"][2:]
    return CRS.from_json_dict(description)


def has_same_plan(one: System, other: System) -> bool:
    """Whether x and y mean the same in both, whatever their heights and axis order."""
    if one.kind is other.kind is CrsKind.LOCAL:
        return math.isclose(one.unit, other.unit, rel_tol=1e-9)
    # The first test is the quick one, and is made for every block of a raster.
    if one.horizontal.equals(other.horizontal, ignore_axis_order=True):
        return True
    return bool(one.horizontal.to_2d().equals(other.horizontal.to_2d(), ignore_axis_order=True))


def shares_datum(one: System, other: System) -> bool:
    if CrsKind.LOCAL in (one.kind, other.kind):
        return False
    if one.prime_meridian == other.prime_meridian == 0:
        return bool(one.geographic.equals(other.geographic, ignore_axis_order=True))
    return one.ellipsoid == other.ellipsoid and plain_datum_name(one.horizontal) == plain_datum_name(other.horizontal)


def plain_datum_name(crs: CRS) -> str | None:
    """EPSG lists a datum again for another prime meridian, as in "Nouvelle Triangulation Francaise (Paris)"."""
    meridian = f" ({crs.prime_meridian.name})" if crs.prime_meridian else ""
    return crs.datum.name.removesuffix(" ensemble").removesuffix(meridian) if crs.datum else None


def has_same_heights(one: System, other: System) -> bool:
    """Whether both have a vertical CRS, and on one datum. Its unit may differ."""
    return one.vertical is not None and other.vertical is not None and bool(one.vertical.datum == other.vertical.datum)


def on_datum_of(given: System, start: System) -> System:
    """What a file is in if its label names the wrong datum: its own projection on that of `start`, or else `start`."""
    if given.kind is not CrsKind.PROJECTED or start.is_plane or start.prime_meridian != given.prime_meridian:
        return start
    description = given.horizontal.to_2d().to_json_dict()
    description = {key: description[key] for key in ("type", "conversion", "coordinate_system")}
    name = f"{start.geographic.name} / {description['conversion']['name']}"
    crs = CRS.from_json_dict(description | {"name": name, "base_crs": start.geographic.to_json_dict()})
    return System(CRS.from_authority(*code) if (code := crs.to_authority()) else crs)


def unit_of_z(given: System, start: System) -> float | None:
    """The metres in a unit of z, for a layer in `given` that stands for `start`; None if it is that of `start`.

    Few formats keep a vertical CRS, so a flat CRS means metres only if it is another than the one expected.
    """
    if CrsKind.GEOCENTRIC in (given.kind, start.kind):
        return None
    if len(given.crs.axis_info) > 2:
        return abs(given.height_unit)
    is_alike = has_same_plan(given, start) or (
        given.is_plane and start.is_plane and same_length(given.unit, start.unit) and given.unit != 1
    )
    return None if is_alike else 1.0


def converted(points: Floats, start: System, end: System) -> Floats:
    """(n, 3) coordinates in another CRS on their datum. A height stays as it is, unless either is geocentric."""
    if has_same_plan(start, end):
        return points
    moved = end.from_geodetic(start.to_geodetic(np.column_stack([points[:, :2], np.nan_to_num(points[:, 2])])))
    if CrsKind.GEOCENTRIC not in (start.kind, end.kind):
        moved[:, 2] = points[:, 2]
    return moved
