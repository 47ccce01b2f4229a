"""Passing between CRSs on one datum, which is exact and needs no transformation."""

import math

import numpy as np
from pyproj import CRS

from gridforge._support.arrays import Floats
from gridforge.geodesy.crs import CrsKind, System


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
    return bool(one.horizontal.to_2d().equals(other.horizontal.to_2d(), ignore_axis_order=True))


def shares_datum(one: System, other: System) -> bool:
    if CrsKind.LOCAL in (one.kind, other.kind):
        return False
    return one.prime_meridian == other.prime_meridian and one.geographic.equals(other.geographic, True)


def converted(points: Floats, start: System, end: System) -> Floats:
    """(n, 3) coordinates in another CRS on their datum. A height stays as it is, unless either is geocentric."""
    if has_same_plan(start, end):
        return points
    moved = end.from_geodetic(start.to_geodetic(np.column_stack([points[:, :2], np.nan_to_num(points[:, 2])])))
    if CrsKind.GEOCENTRIC not in (start.kind, end.kind):
        moved[:, 2] = points[:, 2]
    return moved
