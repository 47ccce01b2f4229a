"""The rotation of a plate, as three rates and as an Euler pole."""

import math
from typing import TypedDict

import numpy as np

from gridforge._support.arrays import Floats
from gridforge.geodesy.ellipsoid import Ellipsoid
from gridforge.geodesy.units import ARC_SECOND
from gridforge.operation.terms import SPAN

LABELS = [(f"omega_{axis}", "mas/yr") for axis in "xyz"]
MAS = ARC_SECOND / 1000
"""Radians."""
_DEGREES_PER_MYR = math.degrees(MAS) * 1e6


class Pole(TypedDict):
    """The plate turns anticlockwise about this point, seen from above it. The latitude is geocentric."""

    latitude_deg: float
    longitude_deg: float
    speed_deg_per_myr: float
    speed_mas_per_yr: float
    latitude_sigma_deg: float
    longitude_sigma_deg: float
    speed_sigma_deg_per_myr: float


def rotation_design(ellipsoid: Ellipsoid, points: Floats) -> Floats:
    """(n, 2, 3): the metres east and north that 1 mas/yr about each axis covers in `SPAN`, at points on the surface."""
    return np.asarray(np.cross(points[:, None], ellipsoid.local_axes(points)[:, :2]) * (MAS * SPAN))


def euler_pole(rates: Floats, covariance: Floats) -> Pole:
    """From the rates w in mas/yr about X, Y and Z: speed = |w|, lon = atan2(wy, wx), lat = asin(wz / |w|).

    The errors are propagated to first order, and are at most half a turn.
    """
    speed = max(float(np.linalg.norm(rates)), 1e-12)
    lon, lat = math.atan2(rates[1], rates[0]), math.asin(rates[2] / speed)
    east = np.array([-math.sin(lon), math.cos(lon), 0])
    axes = np.array([east, np.cross(rates / speed, east), rates / speed])
    across, along, radial = np.sqrt(np.einsum("ij,jk,ik->i", axes, covariance, axes)).tolist()
    return {
        "latitude_deg": math.degrees(lat),
        "longitude_deg": math.degrees(lon),
        "speed_deg_per_myr": speed * _DEGREES_PER_MYR,
        "speed_mas_per_yr": speed,
        "latitude_sigma_deg": min(math.degrees(along / speed), 90),
        "longitude_sigma_deg": min(math.degrees(across / speed / math.cos(lat)), 180),
        "speed_sigma_deg_per_myr": radial * _DEGREES_PER_MYR,
    }


def pole_text(pole: Pole) -> str:
    return (
        "latitude {latitude_deg:.3f} +- {latitude_sigma_deg:.3f}, longitude {longitude_deg:.3f} +- "
        "{longitude_sigma_deg:.3f}, {speed_deg_per_myr:.4f} +- {speed_sigma_deg_per_myr:.4f} deg/Myr anticlockwise"
    ).format(**pole)
