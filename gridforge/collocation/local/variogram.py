"""The variograms that each patch averages. Distances are in the patch's mark spacings."""

import numpy as np

from gridforge._support.arrays import Floats

CORE = 3.0
"""Within this many spacings the multiquadric is a parabola. With 3 it is the smoothest shape that still solves well."""
NUGGETS = np.array([3e-4, 0.03, 3.0])
"""Even steps from marks that are honoured to marks that are mostly averaged. Finer steps cross-validate no better."""
SHAPES = 4
CANDIDATES = [(shape, nugget) for shape in range(SHAPES) for nugget in NUGGETS.tolist()]
MULTIQUADRIC_UNIT = float(np.hypot(1, CORE) - CORE)


def semivariance(square_distance: Floats, shares: Floats) -> Floats:
    """The mean of h**0.5, h, h**1.5 and a multiquadric, each of which is 1 at one spacing and needs only roots.

    `shares` are (patches, SHAPES), and `square_distance` is (patches, rows, columns).
    """
    rough, linear, smooth, multiquadric = shares.T[:, :, None, None]
    distance = np.sqrt(square_distance)
    result: Floats = distance * smooth
    result += rough
    result *= np.sqrt(distance)
    distance *= linear
    result += distance
    np.sqrt(square_distance + CORE**2, out=distance)
    distance -= CORE
    distance *= multiquadric / MULTIQUADRIC_UNIT
    result += distance
    return result
