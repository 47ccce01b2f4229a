"""Points with their results, by which a recipient can tell that their PROJ applies a package rightly."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from gridforge._support.arrays import Floats
from gridforge.bundle import Bundle
from gridforge.errors import CheckError
from gridforge.geodesy import area
from gridforge.geodesy.crs import CrsKind, System
from gridforge.geodesy.longitudes import wrapped
from gridforge.grid.reading import open_grid
from gridforge.grid.triangulation import is_triangulation
from gridforge.operation.reference import AGREEMENT, inverse_allowance, metres_between
from gridforge.validate.agreement import cell_centres
from gridforge.validate.forms import ExportedForm, opened_form

_AT_NODES, _BETWEEN_NODES = 8, 4
_ACROSS = 61
_MARGIN_METRES = 0.0005
"""For the rounding of printed coordinates, and for other releases of PROJ."""


@dataclass(frozen=True, eq=False)
class Examples:
    """For one form. Coordinates are (n, 3), or (n, 4) with epochs, in x/y order and the CRSs' own units."""

    file: str
    pipeline: str
    source: Floats
    target: Floats
    """The model's own results for the first `from_model` points; then the form's, between its nodes."""
    from_model: int
    inverse_tolerance: float
    """Metres."""
    failing: Floats
    """Source coordinates for which it gives no result."""

    tolerance = AGREEMENT + _MARGIN_METRES

    @classmethod
    def of(cls, bundle: Bundle, role: str) -> Self:
        """`role` is `pipeline`, or that of a grid which stands in for it."""
        path = bundle.grid_file("grid" if role == "pipeline" else role)
        with opened_form(bundle, role, open_grid(path) if path and not is_triangulation(path) else None) as form:
            allowance = float(inverse_allowance(bundle.step, bundle.reference).max())
            parts = [_spread(form, bundle.reference.source, bundle.reference.target, _AT_NODES, allowance)]
            if form.stock is not None:
                centres = cell_centres(bundle, form.stock.grid)[1::2]
                parts.append(_spread(form, centres, form.apply(centres), _BETWEEN_NODES, allowance))
            failing = failing_points(form.apply, _candidates(bundle, form))
        source, target, gaps = map(np.concatenate, zip(*parts, strict=True))
        if not len(source):
            raise CheckError(f"No test point returns through {form.file}. Build the bundle with wider --bounds.")
        for system, points in ((bundle.source, source), (bundle.target, target)):
            if system.kind is CrsKind.GEOGRAPHIC:
                # PROJ gives longitudes in the first turn.
                points[:, 0] = wrapped(points[:, 0] * system.unit) / system.unit
        tolerance = math.ceil(1000 * (gaps.max() + _MARGIN_METRES)) / 1000
        from_model = len(parts[0][0])
        return cls(form.file, form.pipeline, source, target, from_model, inverse_tolerance=tolerance, failing=failing)


def failing_points(apply: Callable[[Floats], Floats], lattice: Floats) -> Floats:
    """Of a square lattice from `around`, some with no result: beyond each side, and in any gaps within.

    Their neighbours have none either, so that no release of PROJ can put them on the other side of an edge.
    """
    fails = np.isfinite(lattice).all(axis=1) & ~np.isfinite(apply(lattice)).all(axis=1)
    padded = np.pad(fails.reshape(_ACROSS, _ACROSS), 1, constant_values=True)
    sure = sliding_window_view(padded, (3, 3)).all(axis=(2, 3))
    rows, middle = np.arange(sure.size).reshape(sure.shape), _ACROSS // 2
    outward = rows[middle, middle::-1], rows[middle, middle:], rows[middle::-1, middle], rows[middle:, middle]
    beyond = [row for line in outward for row in line[sure.ravel()[line]][:1]]
    inner = slice(_ACROSS // 3 + 1, 2 * _ACROSS // 3)
    gaps = rows[inner, inner][sure[inner, inner]]
    return np.asarray(lattice[list(dict.fromkeys([*beyond, *gaps[:1], *gaps[-1:]]))])


def around(box: Sequence[float]) -> Floats:
    """(n, 3) points at height 0, on a lattice over a box and as far again on every side."""
    west, south, east, north = box
    wider = 2 * west - east, 2 * south - north, 2 * east - west, 2 * north - south
    return np.column_stack([*area.sample(wider, _ACROSS), np.zeros(_ACROSS**2)])


def on_the_earth(geodetic: Floats) -> Floats:
    """With NaN past the poles, where a point would fail for another cause."""
    lon, lat, height = geodetic.T
    return np.column_stack([wrapped(lon), np.where(np.abs(lat) < 90, lat, np.nan), height])


def _candidates(bundle: Bundle, form: ExportedForm) -> Floats:
    known, bounds = bundle.reference.source, bundle.manifest.bounds
    if form.stock is not None and form.stock.grid.is_geographic:
        bounds = form.stock.grid.bounds
    if bounds is None or bundle.source.kind is CrsKind.LOCAL:
        points = around([*known[:, :2].min(axis=0), *known[:, :2].max(axis=0)])
    else:
        points = bundle.source.from_geodetic(on_the_earth(around(bounds)))
    return np.column_stack([points, np.tile(known[0, 3:], (len(points), 1))])


def _spread(
    form: ExportedForm, source: Floats, target: Floats, count: int, allowance: float
) -> tuple[Floats, Floats, Floats]:
    """A few points from all along the list, of those that the inverse brings back; and each one's closure."""
    gaps = metres_between(form.source, form.apply(target, inverse=True), source)
    closing = np.flatnonzero(gaps <= allowance)
    shares = min(count, len(closing))
    chosen = closing[(2 * np.arange(shares) + 1) * len(closing) // (2 * shares or 1)]
    return source[chosen], target[chosen], gaps[chosen]


def coordinate_text(system: System, point: Floats) -> str:
    """To about 0.01 mm, with any epoch."""
    places = 10 if system.kind is CrsKind.GEOGRAPHIC else 5
    return " ".join(f"{value:z.{decimals}f}" for value, decimals in zip(point, (places, places, 5, 3), strict=False))
