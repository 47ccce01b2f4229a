"""Reading a raster between its pixels with GDAL's bilinear and cubic kernels, compiled."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from gridforge._support.arrays import Floats, Mask
from gridforge.collocation.local.compiling import compiled


@compiled
def blended(
    values: NDArray[Any], valid: Mask, columns: Floats, rows: Floats, is_cubic: bool, limits: tuple[float, float] | None
) -> NDArray[Any]:
    """(bands, n) values at positions that count from the top left corner, and lie two pixels or more from any edge.

    `values` and `valid` are (bands, rows, columns). The weights of the valid pixels are made to sum to one. Beside a
    gap the cubic's negative weights could not be scaled safely, so the bilinear kernel serves there. Whole numbers
    are rounded, and kept within their `limits`.
    """
    result = np.empty((len(values), len(rows)), values.dtype)
    for k in range(len(rows)):
        left, top = np.uint64(columns[k] - 0.5), np.uint64(rows[k] - 0.5)
        east, south = columns[k] - 0.5 - left, rows[k] - 0.5 - top
        across, down = _keys(east), _keys(south)
        for band in range(len(values)):
            total, is_whole = 0.0, is_cubic
            for i in range(4 if is_cubic else 0):
                for j in range(4):
                    at = band, top + np.uint64(i) - np.uint64(1), left + np.uint64(j) - np.uint64(1)
                    total += down[i] * across[j] * values[at]
                    is_whole &= valid[at]
            if not is_whole:
                total = weight = 0.0
                for i in range(2):
                    for j in range(2):
                        at = band, top + np.uint64(i), left + np.uint64(j)
                        share = (south if i else 1 - south) * (east if j else 1 - east) * valid[at]
                        total += share * values[at]
                        weight += share
                total /= max(weight, 1e-9)
            if limits is not None:
                total = min(max(np.floor(total + 0.5), limits[0]), limits[1])
            result[band, k] = total
    return result


@compiled
def _keys(t: float) -> tuple[float, float, float, float]:
    """The weights of the pixels at -1, 0, 1 and 2, for a position t between 0 and 1.

    A pixel at distance s has the weight 1.5 s^3 - 2.5 s^2 + 1 up to s = 1, and -0.5 s^3 + 2.5 s^2 - 4 s + 2 up to 2.
    Keys (1981), "Cubic convolution interpolation for digital image processing", IEEE Trans. ASSP 29(6).
    """
    return -t * (1 - t) ** 2 / 2, 1 + t * t * (3 * t - 5) / 2, t * (1 + t * (4 - 3 * t)) / 2, t * t * (t - 1) / 2
