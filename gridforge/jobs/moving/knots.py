"""A smooth function of a raster's pixels, computed at a few of them and interpolated between."""

from collections.abc import Callable
from typing import Any

import numpy as np

from gridforge._support.arrays import Floats, Mask

WIDEST_SPACING = 16
_CLOSEST_SPACING = 4
"""Pixels between knots. Closer ones would cost almost as much as all the pixels."""


def between_knots(
    function: Callable[[Floats], Floats], block: Any, tolerance: float, spacing: int = WIDEST_SPACING
) -> tuple[Floats, Mask]:
    """(k, rows, columns) values of a `function` from (n, 2) pixel positions to (n, k), and where they will not do.

    Linear interpolation across a kink errs by up to a quarter of the sum of the second differences at the two knots
    beside it, and on a smooth curve by a sixteenth. Values will not do where the former exceeds `tolerance`, or beside
    a knot with no value. The caller computes those pixels one by one.
    """
    shape = block.height, block.width
    while True:
        # With a further knot on every side, for the second differences.
        rows, columns = (spacing * np.arange(-1, -(-size // spacing) + 2) + 0.5 for size in shape)
        knots = function(lattice(columns + block.col_off, rows + block.row_off)).T.reshape(-1, len(rows), len(columns))
        is_rough = ~(_error_across(knots) + _error_across(knots.mT).T <= tolerance)
        # Half the spacing costs 4 / spacing^2 of all the pixels, and spares at least half of the rough ones.
        if spacing <= _CLOSEST_SPACING or is_rough.mean() <= 8 / spacing**2:
            break
        spacing //= 2
    if np.isnan(knots).all():
        is_rough[:] = False
    values = _filled_down(_filled_down(knots[:, 1:-1, 1:-1].mT, spacing, block.width).mT, spacing, block.height)
    return values, is_rough.repeat(spacing, axis=1).repeat(spacing, axis=0)[: block.height, : block.width]


def _error_across(knots: Floats) -> Floats:
    """For each cell within the outer ring of knots."""
    bends = np.abs(np.diff(knots[:, 1:-1], 2)).max(axis=0)
    errors = (bends[:, :-1] + bends[:, 1:]) / 4
    return np.asarray(np.maximum(errors[:-1], errors[1:]))


def _filled_down(knots: Floats, spacing: int, rows: int) -> Floats:
    knots = np.ascontiguousarray(knots)
    values = np.diff(knots, axis=1)[:, :, None] * (np.arange(spacing)[:, None] / spacing)
    values += knots[:, :-1, None]
    return np.asarray(values.reshape(len(knots), -1, knots.shape[2])[:, :rows])


def lattice(columns: Floats, rows: Floats) -> Floats:
    return np.dstack(np.meshgrid(columns, rows)).reshape(-1, 2)


def centres(block: Any, chosen: Mask) -> Floats:
    """The positions of some of a block's pixels."""
    rows, columns = np.nonzero(chosen)
    return np.column_stack([columns + block.col_off + 0.5, rows + block.row_off + 0.5])


def placed(transform: Any, pixels: Floats) -> Floats:
    """(n, 2) through an affine transform."""
    return np.column_stack(transform @ (pixels[:, 0], pixels[:, 1]))
