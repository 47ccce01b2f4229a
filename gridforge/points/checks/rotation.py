"""The rotation of a plate that best explains velocities."""

import numpy as np

from gridforge._support.arrays import Floats
from gridforge.collocation import LinearTrend
from gridforge.collocation.trend import robust_trend
from gridforge.geodesy.ellipsoid import Ellipsoid
from gridforge.geodesy.units import ARC_SECOND


def fitted_rotation(ellipsoid: Ellipsoid, places: Floats, velocities: Floats) -> tuple[Floats, Floats]:
    """Its rates about X, Y and Z in mas/yr, and what it leaves of east and north metres a year at geocentric places."""
    design = np.cross(places[:, None], ellipsoid.local_axes(places)[:, :2]) * (ARC_SECOND / 1000)
    found = robust_trend(LinearTrend(velocities, design), len(places))
    return found.parameters, found.equations.misfit
