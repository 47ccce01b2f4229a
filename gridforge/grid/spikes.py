"""Single nodes that stand far off the surface through their neighbours.

Round a spike, the neighbours fit a smooth surface well. A cusp at a mark lifts them too, the nearest most.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gridforge._support.arrays import Floats, Indices, Mask

REACH = 4
"""Rows of context needed on either side of those searched."""
SMALLEST_METRES = 0.02

_SIDE = 5
_LEAST_NEIGHBOURS = 11
_CANDIDATES_AT_ONCE = 20_000
_UP, _ACROSS = (axis.ravel() - 2.0 for axis in np.indices((_SIDE, _SIDE)))
_QUADRATIC = np.column_stack([np.ones(_SIDE**2), _ACROSS, _UP, _ACROSS**2, _ACROSS * _UP, _UP**2])
_PRODUCTS = np.einsum("ni,nj->nij", _QUADRATIC, _QUADRATIC).reshape(_SIDE**2, -1)


class Outliers(NamedTuple):
    bands: Indices
    rows: Indices
    columns: Indices
    metres: Floats
    """How far each node is above the surface."""
    ratios: Floats
    """That distance over the one to expect from the neighbours' own roughness."""
    shoulders: Floats
    """The share of that roughness which is a rise towards the node; 0 if they fall towards it."""

    @property
    def are_suspect(self) -> Mask:
        is_cusp = (self.shoulders > 0.5) & (self.ratios < 80)
        return (self.ratios >= 12) & ~is_cusp

    @property
    def are_spikes(self) -> Mask:
        sizes = np.abs(self.metres)
        return self.are_suspect & (((sizes >= 0.05) & (self.ratios >= 20)) | ((sizes >= 0.5) & (self.ratios >= 14)))


def find_outliers(metres: NDArray[Any], rows: slice) -> Outliers:
    """Measure the nodes in `rows` of a (bands, rows, columns) array that might be spikes. NaN is no data."""
    places = _candidates(metres, rows)
    chunks = [
        places[:, start : start + _CANDIDATES_AT_ONCE] for start in range(0, places.shape[1], _CANDIDATES_AT_ONCE)
    ]
    figures = np.concatenate([np.empty((3, 0)), *(_against_surface(metres, *each) for each in chunks)], axis=1)
    kept = np.abs(figures[0]) >= SMALLEST_METRES
    return Outliers(*places[:, kept], *figures[:, kept])


def _candidates(metres: NDArray[Any], rows: slice) -> Indices:
    """Band, row and column of nodes that bulge, unlike the four diagonal to them, whose bulges do not involve them."""
    bands, height, width = metres.shape
    across = np.full((bands, height + 2, width + 2), np.nan, metres.dtype)
    up = across.copy()
    across[:, 1:-1, 2:-2] = metres[:, :, 1:-1] - 0.5 * (metres[:, :, :-2] + metres[:, :, 2:])
    up[:, 2:-2, 1:-1] = metres[:, 1:-1] - 0.5 * (metres[:, :-2] + metres[:, 2:])
    bulge = 0.5 * (np.fmin(across, up) + np.fmax(across, up))
    # A node with no pair of opposite neighbours, such as a corner, has no bulge and is always a candidate.
    level = np.abs(bulge[:, 1:-1, 1:-1][:, rows]) < SMALLEST_METRES / 2
    band, row, column = np.nonzero(~level & np.isfinite(metres[:, rows]))
    row += rows.start
    diagonals = np.stack([bulge[band, row + north, column + east] for north in (0, 2) for east in (0, 2)])
    low, high = np.fmin.reduce(diagonals), np.fmax.reduce(diagonals)
    ordinary = np.abs(bulge[band, row + 1, column + 1] - (low + high) / 2) < 1.5 * (high - low)
    return np.stack([band, row, column])[:, ~ordinary]


def _against_surface(metres: NDArray[Any], band: Indices, row: Indices, column: Indices) -> Floats:
    """Fit a quadratic to the other nodes of a 5 by 5 window, moved inwards at edges; give the three figures."""
    _, height, width = metres.shape
    south, west = np.clip(row - 2, 0, max(height - _SIDE, 0)), np.clip(column - 2, 0, max(width - _SIDE, 0))
    rows, columns = south[:, None] + (_UP + 2).astype(np.intp), west[:, None] + (_ACROSS + 2).astype(np.intp)
    window = metres[band[:, None], np.minimum(rows, height - 1), np.minimum(columns, width - 1)].astype(float)
    window -= metres[band, row, column][:, None]
    used = np.isfinite(window) & (rows < height) & (columns < width)
    own = (row - south) * _SIDE + column - west
    used[np.arange(len(own)), own] = False
    window[~used] = 0
    normal = (used @ _PRODUCTS).reshape(-1, 6, 6) + 1e-9 * np.eye(6)
    cone = used / np.maximum(np.hypot(rows - row[:, None], columns - column[:, None]), 1)
    solved = np.linalg.solve(normal, np.stack([window @ _QUADRATIC, _QUADRATIC[own], cone @ _QUADRATIC], axis=2))
    fitted = solved[:, :, 0] @ _QUADRATIC.T
    counts = used.sum(axis=1)
    misfit, cone = used * (window - fitted), used * (cone - solved[:, :, 2] @ _QUADRATIC.T)
    squares = (misfit**2).sum(axis=1)
    leverage = (solved[:, :, 1] * _QUADRATIC[own]).sum(axis=1)
    sizes = np.where(counts >= _LEAST_NEIGHBOURS, -fitted[np.arange(len(own)), own], 0)
    rise = np.maximum((misfit * cone).sum(axis=1) * np.sign(sizes), 0)
    shoulders = rise**2 / (squares * (cone**2).sum(axis=1) + 1e-30)
    # The floor stands for the rounding of published values, which can make a window look perfectly smooth.
    variance = squares / np.maximum(counts - 6, 1) + 0.0005**2
    return np.stack([sizes, np.abs(sizes) / np.sqrt(variance * (1 + np.abs(leverage))), shoulders])
