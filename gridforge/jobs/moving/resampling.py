"""Reading a raster between its pixels, with GDAL's kernels. Positions count from the top left corner."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from gridforge._support.arrays import Floats, Mask

REACH = 2
"""Pixels round a position that any kernel reads."""


def resampled(
    values: NDArray[Any], valid: Mask, columns: Floats, rows: Floats, kernel: str
) -> tuple[NDArray[Any], Mask]:
    """(bands, n) values, and whether each lies on a valid pixel. The inputs are (bands, rows, columns)."""
    margin = ((0, 0), (REACH, REACH), (REACH, REACH))
    values, valid = np.pad(np.where(valid, values, 0), margin), np.pad(valid, margin)
    columns, rows = columns + REACH, rows + REACH
    under = rows.astype(np.intp), columns.astype(np.intp)
    result, found = values[:, under[0], under[1]], valid[:, under[0], under[1]]
    if kernel == "nearest":
        return result, found
    smooth = _convolved(values, valid, columns, rows, cubic=False)[0]
    if kernel == "cubic":
        # Beside a gap the negative weights could not be made to sum to one safely.
        sharp, whole = _convolved(values, valid, columns, rows, cubic=True)
        smooth = np.where(whole, sharp, smooth)
    if values.dtype.kind in "iu":
        smooth = np.floor(smooth + 0.5).clip(np.iinfo(values.dtype).min, np.iinfo(values.dtype).max)
    return smooth.astype(values.dtype), found


def _convolved(values: NDArray[Any], valid: Mask, columns: Floats, rows: Floats, *, cubic: bool) -> tuple[Floats, Mask]:
    """The weighted mean of the valid pixels, and whether all were valid."""
    total, weight = np.zeros((2, len(values), len(rows)))
    whole = np.ones(total.shape, dtype=bool)
    across = _taps(columns, cubic)
    for row, down in _taps(rows, cubic):
        for column, along in across:
            present = valid[:, row, column]
            total += values[:, row, column] * (share := down * along)
            weight += present * share
            whole &= present
    return total / np.where(weight == 0, 1, weight), whole


def _taps(places: Floats, cubic: bool) -> list[tuple[NDArray[np.intp], Floats]]:
    before = np.floor(places - 0.5).astype(np.intp)
    t = places - 0.5 - before
    if not cubic:
        return [(before, 1 - t), (before + 1, t)]
    # Keys's cubic convolution, with a = -1/2.
    weights = -t * (1 - t) ** 2 / 2, 1 + t * t * (3 * t - 5) / 2, t * (1 + t * (4 - 3 * t)) / 2, t * t * (t - 1) / 2
    return [(before + step, weight) for step, weight in enumerate(weights, start=-1)]
