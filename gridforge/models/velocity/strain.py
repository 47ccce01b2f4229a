"""Strain rates from a lattice of velocities."""

import numpy as np

from gridforge._support.arrays import Floats
from gridforge.geodesy.ellipsoid import Ellipsoid


def strain_rates(ellipsoid: Ellipsoid, lon: Floats, lat: Floats, velocity: Floats) -> tuple[Floats, Floats]:
    """Differentiate horizontal velocities on the curved surface, so that a plate's rotation gives no strain.

    Parameters
    ----------
    ellipsoid
        That of the positions.
    lon, lat
        (rows, columns) degrees of an even lattice.
    velocity
        (rows, columns, 2): east and north, in any unit of length.

    Returns
    -------
    tuple of arrays
        The second invariant, which is the root of the sum of the tensor's squared elements, and the dilatation. Both
        are in that unit for each metre.
    """
    across, along = ellipsoid.metres_per_degree(np.clip(lat, -89.9, 89.9))
    east, north = velocity[..., 0], velocity[..., 1]
    east_x, north_x = (np.gradient(each, lon[0], axis=1) / across for each in (east, north))
    east_y, north_y = (np.gradient(each, lat[:, 0], axis=0) / along for each in (east, north))
    # The meridians converge, so east and north turn as one goes east.
    convergence = np.radians(np.sin(np.radians(lat))) / across
    xx, yy, xy = east_x - convergence * north, north_y, (east_y + north_x + convergence * east) / 2
    return np.sqrt(xx**2 + yy**2 + 2 * xy**2), xx + yy
