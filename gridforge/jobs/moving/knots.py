"""A smooth function of a raster's pixels, computed at a few of them and interpolated between."""

from collections.abc import Callable
from typing import Any

import numpy as np

from gridforge._support.arrays import Floats, Mask

_CLOSEST_SPACING = 4
"""Pixels between knots. Closer ones would cost almost as much as all the pixels."""


def between_knots(
    function: Callable[[Floats], Floats], block: Any, tolerance: float, spacing: int = 16
) -> tuple[Floats, Mask]:
    """Interpolate a `function` from (n, 2) pixel positions to (n, k) values, between knots `spacing` pixels apart.

    Returns (k, rows, columns) values, and which pixels are rough. The caller computes those one by one.

    Let d1 and d2 be the second differences at two adjacent knots. Linear interpolation between them errs by up to
    (|d1| + |d2|) / 4 across a kink, and by a quarter of that on a smooth curve. A pixel is rough where that bound
    exceeds `tolerance`, or beside a knot with no value.
    """
    shape = block.height, block.width
    while True:
        # With a further knot on every side, for the second differences.
        rows, columns = (spacing * np.arange(-1, -(-size // spacing) + 2) + 0.5 for size in shape)
        knots = function(lattice(columns + block.col_off, rows + block.row_off)).T.reshape(-1, len(rows), len(columns))
        is_rough = ~(_error_across(knots) + _error_across(knots.mT).T <= tolerance)
        # Half the spacing costs 4 / spacing^2 of all the pixels, and saves at least half of the rough ones.
        if spacing <= _CLOSEST_SPACING or is_rough.mean() <= 8 / spacing**2:
            break
        spacing //= 2
    if np.isnan(knots).all():
        return np.full((len(knots), *shape), np.nan), np.zeros(shape, dtype=bool)
    # A knot with no value has weight only in rough pixels.
    values = _weights(rows, block.height) @ np.nan_to_num(knots) @ _weights(columns, block.width).T
    return values, is_rough.repeat(spacing, axis=1).repeat(spacing, axis=0)[: block.height, : block.width]


def _error_across(knots: Floats) -> Floats:
    """For each cell within the outer ring of knots."""
    bends = np.abs(np.diff(knots[:, 1:-1], 2)).max(axis=0)
    errors = (bends[:, :-1] + bends[:, 1:]) / 4
    return np.asarray(np.maximum(errors[:-1], errors[1:]))


def _weights(knots: Floats, pixels: int) -> Floats:
    """(pixels, knots) weights of linear interpolation, from evenly spaced knots to the centres of pixels."""
    distances: Floats = np.abs(np.arange(pixels)[:, None] + 0.5 - knots) / (knots[1] - knots[0])
    return np.maximum(1 - distances, 0)


def lattice(columns: Floats, rows: Floats) -> Floats:
    return np.dstack(np.meshgrid(columns, rows)).reshape(-1, 2)


def centres(block: Any, chosen: Mask) -> Floats:
    """The positions of some of a block's pixels."""
    rows, columns = np.nonzero(chosen)
    return np.column_stack([columns + block.col_off + 0.5, rows + block.row_off + 0.5])


def placed(transform: Any, pixels: Floats) -> Floats:
    """(n, 2) through an affine transform."""
    return np.column_stack(transform @ (pixels[:, 0], pixels[:, 1]))
