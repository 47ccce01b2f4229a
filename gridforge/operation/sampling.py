"""What a grid must hold at any place, if it is to give the results of an operation or of another grid."""

from collections.abc import Callable
from dataclasses import replace
from functools import cache

import numpy as np

from gridforge._support.arrays import Floats
from gridforge._support.distances import nearest
from gridforge.geodesy import area
from gridforge.geodesy.ellipsoid import Ellipsoid
from gridforge.geodesy.longitudes import wrapped
from gridforge.grid.bands import value_bands
from gridforge.grid.interpolation import interpolate
from gridforge.grid.value import Grid, GridKind
from gridforge.operation.datum import GeocentricHelmert, HelmertStep, HorizontalHelmert
from gridforge.operation.height import HeightShift
from gridforge.operation.step import Step
from gridforge.operation.terms import SPAN, Heights
from gridforge.operation.value import Operation

type Values = Callable[[Floats, Floats], Floats]
"""From longitudes and latitudes to (n, bands): a grid's value bands, then its uncertainty bands. NaN for no data."""

_INSET = 1e-9
"""Degrees. Rounding can put a grid's outer nodes just outside it."""
_SEARCHED_ACROSS = 500


def values_of_grid(grid: Grid) -> Values:
    souths, norths = np.array([each.lattice.bounds[1::2] for each in grid.subgrids]).T

    def values(lon: Floats, lat: Floats) -> Floats:
        # Searching a thousand subgrids would take longer than the interpolation.
        near = np.flatnonzero((souths <= lat.max() + _INSET) & (norths >= lat.min() - _INSET))
        some = replace(grid, subgrids=tuple(grid.subgrids[index] for index in near))
        return interpolate(some, *_off_the_rim(grid.bounds, lon, lat)).T

    return values


def values_of_operation(operation: Operation, step: Step, bands: int) -> Values:
    """The first `bands` bands of a grid through which `step` would give the operation's results at height 0."""
    grid = operation.grid
    if grid is not None and _reads_alike(operation.step, step) and len(grid.bands) >= bands:
        own = values_of_grid(grid)
        return lambda lon, lat: own(lon, lat)[:, :bands]
    # It would only warn of the points outside, which is slow.
    operation = replace(operation, extent=None)

    def values(lon: Floats, lat: Floats) -> Floats:
        if grid is not None and grid.is_geographic:
            lon, lat = _off_the_rim(grid.bounds, lon, lat)
        start = np.column_stack([wrapped(lon), lat, np.zeros(len(lon))])
        epoch = None if step.reference_epoch is None else step.reference_epoch + SPAN
        moved = operation.transform(operation.source.from_geodetic(start), epoch=epoch)
        result = np.full((len(lon), bands), np.nan)
        served = ~moved.outside
        own = _grid_values(step, start[served], operation.target.to_geodetic(moved.coordinates[served]))
        result[served, : own.shape[1]] = own
        stated = (operation.accuracy_m or 0) / np.sqrt(max(len(step.sigma_bands), 1))
        for name, band in step.sigma_bands.items():
            if band < bands:
                result[served, band] = step.unit.per_metre * (moved.sigma[name][served] if moved.sigma else stated)
        return result

    return values


def _reads_alike(one: Step, other: Step) -> bool:
    """Whether a grid means the same to both steps. Only those of fits have bands of sigmas."""
    if isinstance(one, HelmertStep) and isinstance(other, HelmertStep) and one.helmert != other.helmert:
        return False
    return type(one) is type(other) and bool(one.sigma_bands) and one.sigma_bands == other.sigma_bands


def _grid_values(step: Step, start: Floats, end: Floats) -> Floats:
    """(n, value bands) that take each row of geodetic coordinates from `start` to `end`."""
    if isinstance(step, HeightShift):
        return step.sign * (end - start)[:, 2:]
    source, target = Ellipsoid.of(step.source), Ellipsoid.of(step.target)
    if step.grid_kind is GridKind.VELOCITY:
        points = source.geocentric(start)
        moved = np.einsum("nij,nj->ni", source.local_axes(points), points - source.geocentric(end))
        return np.asarray(moved * step.unit.per_metre * (1, 1, step.heights is Heights.JOINT))
    if step.grid_kind is GridKind.GEOCENTRIC:
        points = target.geocentric(end)
        points = step.helmert.undo(points) if isinstance(step, GeocentricHelmert) else points
        return points - source.geocentric(start)
    whole = 3600 * np.column_stack([end[:, 1] - start[:, 1], wrapped(end[:, 0] - start[:, 0])])
    if not isinstance(step, HorizontalHelmert):
        return np.column_stack([whole, end[:, 2]]) if step.grid_kind is GridKind.GEOGRAPHIC_3D else whole
    offsets = np.zeros_like(whole)
    # A Helmert changes by under a thousandth of the distance, so each round gains three digits.
    for _ in range(3):
        offsets += whole - step.folded(start[:, 0], start[:, 1], offsets)
    return offsets


def continued(own: Values, bounds: area.Bounds, other: Values, other_bounds: area.Bounds, kind: GridKind) -> Values:
    """`own`, carried on where it has no data, so that it ends in no step.

    There it runs parallel to `other`, from the nearest place q that it serves: own(q) + other(p) - other(q).
    """
    count, earth = len(value_bands(kind)), Ellipsoid(1.0, 0.0)

    @cache
    def served_places() -> tuple[Floats, Floats]:
        lon, lat = area.sample(bounds, _SEARCHED_ACROSS)
        served = np.isfinite(own(lon, lat)[:, 0])
        return lon[served], lat[served]

    def values(lon: Floats, lat: Floats) -> Floats:
        result = own(lon, lat)
        if not (lacking := np.isnan(result[:, 0])).any():
            return result
        lon, lat = lon[lacking], lat[lacking]
        x, y = _clipped(bounds, lon, lat)
        if (in_gap := np.isnan(own(x, y)[:, 0])).any():
            places = served_places()
            found = nearest(earth.surface(*places), earth.surface(x[in_gap], y[in_gap]), 1)[1][:, 0]
            x[in_gap], y[in_gap] = places[0][found], places[1][found]
        edge = own(x, y)
        here, there = other(*_clipped(other_bounds, lon, lat)), other(*_clipped(other_bounds, x, y))
        result[lacking, :count] = edge[:, :count] + np.nan_to_num(here - there)[:, :count]
        result[lacking, count:] = np.fmax(edge, here)[:, count:]
        return result

    return values


def _clipped(bounds: area.Bounds, lon: Floats, lat: Floats) -> tuple[Floats, Floats]:
    west, south, east, north = bounds
    x = np.clip(area.eastward(lon, bounds), west + _INSET, east - _INSET)
    return x, np.clip(lat, south + _INSET, north - _INSET)


def _off_the_rim(bounds: area.Bounds, lon: Floats, lat: Floats) -> tuple[Floats, Floats]:
    """Points on the rim, moved just inside it. Others stay where they are."""
    x, y = _clipped(bounds, lon, lat)
    is_near = np.hypot(x - area.eastward(lon, bounds), y - lat) < 3 * _INSET
    return np.where(is_near, x, lon), np.where(is_near, y, lat)
