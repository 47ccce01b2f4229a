"""A raster as a source of blocks: as it is stored, with its heights changed, or warped.

Positions go through the bundle itself. GDAL's warper has a PROJ of its own, and would not make the bundle's checks.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from affine import Affine
from numpy.typing import NDArray
from rasterio.windows import Window

from gridforge._support.arrays import Floats, Mask
from gridforge.errors import InputError
from gridforge.geodesy.crs import CrsKind, System
from gridforge.geodesy.longitudes import wrapped
from gridforge.jobs.moving.knots import between_knots, centres, lattice, placed
from gridforge.jobs.moving.passage import Passage
lazy from gridforge.jobs.moving.blending import blended

_POSITION_TOLERANCE = 0.001
_HEIGHT_TOLERANCE = 0.0001
"""The largest error of interpolating between knots: in pixels, and in the unit of the result's heights."""
_WIDEST_SPACING = 64
_USUAL_SPACING = 16
"""Pixels between knots: where a grid's cells show that so few suffice, and otherwise."""
_UPPER_LEVEL = 1000.0
_NODATA = -9999.0
_REACH = 2
"""Pixels around a position that any kernel reads."""
_METRES_IN_DEGREE = 111_320

type Block = tuple[NDArray[Any], Mask]
"""(bands, rows, columns) values, and which are valid."""


@dataclass(frozen=True, kw_only=True)
class Pixels:
    read: Callable[[Any], Block]
    """The block in a window. Several threads may call it at once."""
    transform: Any
    width: int
    height: int
    bands: int
    dtype: str
    nodata: float | None


@dataclass
class Outcome:
    """Whether any pixels were found on the bundle's grid, and any off it."""

    has_inside: bool = False
    has_outside: bool = False


def wholly_outside(label: str) -> InputError:
    return InputError(f"{label} lies wholly outside the bundle's grid. Check its position and its CRS.")


def with_new_heights(source: Pixels, passage: Passage, scale: float, offset: float, outcome: Outcome) -> Pixels:
    """The one band as floats, with its heights changed. The source stores them as (height - offset) / scale."""
    dtype = "float64" if source.dtype == "float64" else "float32"
    spacing = _knot_spacing(source, passage)

    def changed(pixels: Floats, heights: Floats) -> Floats:
        return passage.forward(np.column_stack([placed(source.transform, pixels), heights])).coordinates[:, 2]

    def at_two_levels(pixels: Floats) -> Floats:
        """The new height is linear in the old one."""
        levels = np.repeat([0, _UPPER_LEVEL], len(pixels))
        lower, upper = changed(np.tile(pixels, (2, 1)), levels).reshape(2, -1)
        return np.column_stack([lower, upper - lower])

    def read(window: Any) -> Block:
        (stored,), (valid,) = source.read(window)
        valid = valid & np.isfinite(stored)
        old = np.where(valid, stored, 0).astype(float) * scale + offset
        new, is_rough = np.zeros_like(old), valid
        if spacing > 2 and valid.any():
            (lower, rise), is_rough = between_knots(at_two_levels, window, _HEIGHT_TOLERANCE, spacing)
            new, is_rough = lower + rise * (old / _UPPER_LEVEL), is_rough & valid
        if is_rough.any():
            new[is_rough] = changed(centres(window, is_rough), old[is_rough])
        found = valid & np.isfinite(new)
        if found.any():
            outcome.has_inside = True
        if (found != valid).any():
            outcome.has_outside = True
        return new.astype(dtype)[None], found[None]

    # A marker of 0, say, could become a true height.
    keeps_marker = source.nodata is not None and 9000 < abs(source.nodata) < 3.41e38
    return replace(source, read=read, dtype=dtype, nodata=source.nodata if keeps_marker else _NODATA)


def _knot_spacing(source: Pixels, passage: Passage) -> int:
    """A power of two, no wider than the cells of the bundle's grids, so that no bump or gap hides between knots."""
    step = source.transform
    pixel = max(math.hypot(step.a, step.d), math.hypot(step.b, step.e)) * passage.given.unit
    pixel *= 1 if passage.given.is_plane else _METRES_IN_DEGREE
    cells = [
        # At 60 degrees, a degree of longitude is half as long.
        min(subgrid.lattice.dx, subgrid.lattice.dy) * (_METRES_IN_DEGREE / 2 if grid.is_geographic else 1)
        for part in passage.operation.parts()
        if (grid := part.operation.grid) is not None
        for subgrid in grid.subgrids
    ]
    if not cells:
        return _USUAL_SPACING
    return int(2 ** math.floor(math.log2(min(min(cells) / pixel, _WIDEST_SPACING))))


def warped(source: Pixels, passage: Passage, kernel: str, outcome: Outcome) -> Pixels:
    """North-up pixels over the moved raster."""
    transform, width, height = _layout(source, passage, outcome)
    centre = (source.transform @ (source.width / 2, source.height / 2))[0]
    spacing = max(_knot_spacing(source, passage), _USUAL_SPACING)

    def origins(pixels: Floats) -> Floats:
        return placed(~source.transform, _near(passage.back(_flat(placed(transform, pixels))), passage.given, centre))

    def read(window: Any) -> Block:
        positions, is_rough = between_knots(origins, window, _POSITION_TOLERANCE, spacing)
        if is_rough.any():
            positions[:, is_rough] = origins(centres(window, is_rough)).T
        values, valid = _sampled(source, positions[0].ravel(), positions[1].ravel(), kernel)
        return values.reshape(-1, *is_rough.shape), valid.reshape(-1, *is_rough.shape)

    return replace(source, read=read, transform=transform, width=width, height=height)


def _flat(points: Floats) -> Floats:
    return np.column_stack([points, np.full(len(points), np.nan)])


def _near(points: Floats, system: System, centre: float) -> Floats:
    """x and y, with longitudes in the turn of the raster's own."""
    x = wrapped(points[:, 0] * system.unit, centre * system.unit) / system.unit
    return np.column_stack([x if system.kind is CrsKind.GEOGRAPHIC else points[:, 0], points[:, 1]])


def _layout(source: Pixels, passage: Passage, outcome: Outcome) -> tuple[Any, int, int]:
    """The result's affine transform, width and height, from 101 by 101 places on the source."""
    samples = lattice(np.linspace(0, source.width, 101), np.linspace(0, source.height, 101))
    places = _flat(placed(source.transform, samples))
    names = "its first corner", "its centre", "its last corner"
    passage.warnings.extend(passage.forward(places[:: len(places) // 2], ids=names).warnings)
    moved = passage.forward(places).coordinates
    known = np.isfinite(moved[:, 0])
    if known.sum() < 4:
        raise wholly_outside(passage.label)
    outcome.has_inside, outcome.has_outside = True, not known.all()
    moved, samples = _near(moved[known], passage.wanted, moved[known, 0][0]), samples[known]
    # How far a step along a row, and down a column, goes in the result.
    steps = np.linalg.lstsq(np.column_stack([samples, np.ones(len(samples))]), moved, rcond=None)[0][:2]
    own = np.hypot([source.transform.a, source.transform.b], [source.transform.d, source.transform.e])
    if np.allclose(np.linalg.norm(steps, axis=1), own, rtol=0.01):
        size = own
    else:
        size = np.linalg.norm(steps, axis=0)
        size = np.full(2, math.sqrt(abs(np.linalg.det(steps)))) if passage.wanted.is_plane else size
    if not (size > 0).all():
        raise wholly_outside(passage.label)
    # The grid's edge lies somewhere between two samples.
    margin = 0 if known.all() else np.abs(steps).T @ [source.width / 100, source.height / 100]
    low, high = moved.min(axis=0) - margin, moved.max(axis=0) + margin
    width, height = np.maximum(np.ceil((high - low) / size - 0.25), 1).astype(int).tolist()
    return Affine(size[0], 0, low[0], 0, -size[1], high[1]), width, height


def _sampled(source: Pixels, columns: Floats, rows: Floats, kernel: str) -> Block:
    """(bands, n) values at positions in the source, and whether each lies on a valid pixel."""
    inside = np.ones(len(rows), dtype=bool)
    lows, highs = (columns.min(), rows.min()), (columns.max(), rows.max())
    # Most blocks lie wholly on the source, and need no test of each pixel.
    if not (lows[0] >= 0 and lows[1] >= 0 and highs[0] < source.width and highs[1] < source.height):
        inside = (columns >= 0) & (columns < source.width) & (rows >= 0) & (rows < source.height)
        if not inside.any():
            return np.zeros((source.bands, len(rows)), source.dtype), np.zeros((source.bands, len(rows)), dtype=bool)
        columns, rows = (np.where(inside, axis, axis[inside.argmax()]) for axis in (columns, rows))
        lows, highs = (columns.min(), rows.min()), (columns.max(), rows.max())
    left, top = (max(int(low) - _REACH, 0) for low in lows)
    right, bottom = min(int(highs[0]) + _REACH + 1, source.width), min(int(highs[1]) + _REACH + 1, source.height)
    stored, present = source.read(Window(left, top, right - left, bottom - top))

    def under_positions(bands: NDArray[Any]) -> NDArray[Any]:
        index = (rows.astype(np.int32) - top) * (right - left) + (columns.astype(np.int32) - left)
        return bands.reshape(source.bands, -1).take(index, axis=1)

    valid = np.tile(inside, (source.bands, 1))
    if not present.all():
        valid &= under_positions(present)
    if kernel == "nearest":
        return under_positions(stored), valid
    return _blend(stored, present, columns - left, rows - top, kernel, source.nodata), valid


def _blend(
    stored: NDArray[Any], present: Mask, columns: Floats, rows: Floats, kernel: str, nodata: float | None
) -> NDArray[Any]:
    dtype, margin = stored.dtype, ((0, 0), (_REACH, _REACH), (_REACH, _REACH))
    limits = None if dtype.kind == "f" else (float(np.iinfo(dtype).min), float(np.iinfo(dtype).max))
    stored = np.pad(stored if present.all() else np.where(present, stored, 0), margin)
    # numba has no floats of two bytes.
    stored = stored.astype(np.float32) if dtype == np.float16 else stored
    values = blended(stored, np.pad(present, margin), columns + _REACH, rows + _REACH, kernel == "cubic", limits)
    values = values.astype(dtype, copy=False)
    # A blend that comes to the nodata value takes the one beside it, or it would be a hole.
    if nodata is not None and (is_hole := values == nodata).any():
        step = 1 if nodata <= 0 else -1
        values[is_hole] = np.nextafter(dtype.type(nodata), step * np.inf) if limits is None else nodata + step
    return values
