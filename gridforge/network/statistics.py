"""From a solution to the figures that are reported: precisions, residuals and their tests."""

import math
from collections.abc import Iterator
from itertools import compress
from pathlib import PurePath
from typing import Any

import numpy as np
from scipy import sparse
from scipy.special import chdtri

from gridforge._support.arrays import Floats, Indices, Mask
from gridforge.geodesy.crs import CrsKind, System
from gridforge.network import kinds
from gridforge.network.datum import Definition
from gridforge.network.geometry import rotated
from gridforge.network.iterate import Solution
from gridforge.network.marks import Marks
from gridforge.network.result import AdjustedObservation, AdjustedStation, ChiSquareTest, Orientation
from gridforge.network.rows import Rows

_UNCHECKED = 1e-5
"""A residual's variance, as a share of its observation's, below which it is round-off."""


def chi_square_test(variance_factor: float, degrees_of_freedom: int, confidence: float) -> ChiSquareTest:
    upper, lower = (
        chdtri(degrees_of_freedom, [(1 - confidence) / 2, (1 + confidence) / 2]) / degrees_of_freedom
    ).tolist()
    return ChiSquareTest(confidence=confidence, lower=lower, upper=upper, passed=lower <= variance_factor <= upper)


def adjusted_observations(rows: Rows, solution: Solution, residual: Floats, limit: float) -> list[AdjustedObservation]:
    design, weights = solution.design, solution.weights
    explained = np.clip(solution.normals.propagate(design, design), 0, weights.variance)
    redundancy = 1 - solution.normals.propagate(design, sparse.csr_array(weights.matrix @ design))
    spread = np.sqrt(weights.variance - explained)
    standardised = residual / np.where(spread**2 > _UNCHECKED * weights.variance, spread, np.nan)
    columns = {
        "observed": rows.value,
        "adjusted": rows.value + residual / solution.equations.scale,
        "residual": residual,
        "sigma": np.sqrt(weights.variance),
        "sigma_adjusted": np.sqrt(explained),
        "sigma_residual": spread,
        "redundancy": redundancy,
        "standardised_residual": standardised,
    }
    return [
        AdjustedObservation(
            type=o.kind,
            at=o.at,
            to=o.to,
            backsight=o.backsight,
            set=o.set,
            unit="arcsec" if o.kind in kinds.ANGULAR else "m",
            flagged=flagged,
            source=PurePath(o.place).name,
            **numbers,
        )
        for o, flagged, numbers in zip(
            rows.observations, (np.abs(standardised) > limit).tolist(), _records(columns), strict=True
        )
    ]


def _records(columns: dict[str, Floats]) -> Iterator[dict[str, Any]]:
    """The columns row by row, with None for NaN."""
    for row in zip(*(column.tolist() for column in columns.values()), strict=True):
        yield {name: None if math.isnan(value) else value for name, value in zip(columns, row, strict=True)}


def _picking(definition: Definition, wanted: Indices, width: int) -> sparse.csr_array:
    """Rows that each pick one column of the full design matrix; empty where that is not an unknown."""
    return sparse.csr_array(sparse.eye_array(width, format="csr")[wanted][:, definition.unknowns.columns])


def orientations(rows: Rows, solution: Solution, definition: Definition, scale: float) -> list[Orientation]:
    first = definition.held.size
    pick = _picking(definition, first + np.arange(rows.set_count), first + rows.set_count)
    sigmas = np.sqrt(np.maximum(scale * solution.normals.propagate(pick, pick), 0))
    numbers, starts = np.unique(rows.direction_set, return_index=True)
    return [
        Orientation(at=rows.observations[row].at, set=rows.observations[row].set, azimuth=azimuth % 360, sigma=sigma)
        for row, azimuth, sigma in zip(
            starts[numbers >= 0], solution.orientation.tolist(), sigmas.tolist(), strict=True
        )
    ]


def _precisions(rows: Rows, solution: Solution, definition: Definition, scale: float) -> dict[str, Floats]:
    size = definition.held.size
    picks = [_picking(definition, np.arange(axis, size, 3), size + rows.set_count) for axis in range(3)]
    variance = np.column_stack([np.maximum(scale * solution.normals.propagate(pick, pick), 0) for pick in picks])
    variance[~(definition.unknowns.estimated | definition.held)] = np.nan
    east, north, up = variance.T
    across = scale * solution.normals.propagate(picks[0], picks[1])
    mean, half_gap = (east + north) / 2, np.hypot((north - east) / 2, across)
    return {
        "sigma_east": np.sqrt(east),
        "sigma_north": np.sqrt(north),
        "sigma_height": np.sqrt(up),
        "ellipse_major": np.sqrt(mean + half_gap),
        "ellipse_minor": np.sqrt(np.maximum(mean - half_gap, 0)),
        "ellipse_bearing": np.degrees(np.arctan2(2 * across, north - east)) / 2 % 180,
    }


def adjusted_stations(
    marks: Marks, rows: Rows, solution: Solution, definition: Definition, scale: float, *, with_geoid: bool
) -> list[AdjustedStation]:
    geometry = solution.geometry
    known = marks.known | definition.unknowns.estimated | definition.held
    geodetic = np.where(known, geometry.geodetic, np.nan)
    separation = geometry.geoid[:, 0] if with_geoid else np.full(len(known), np.nan)
    shift = np.where(definition.unknowns.estimated, rotated(marks.start.axes, geometry.xyz - marks.start.xyz), 0.0)
    columns = _precisions(rows, solution, definition, scale)
    for names, values in {
        ("lon", "lat", "height"): geodetic,
        ("x", "y", "z"): np.where(known.all(axis=1, keepdims=True), geometry.xyz, np.nan),
        ("east", "north"): _grid_coordinates(geometry.space.system, geometry.geodetic, known[:, :2]),
        ("geoid_separation", "orthometric_height"): np.column_stack([separation, geodetic[:, 2] - separation]),
        ("shift_east", "shift_north", "shift_height"): np.where(marks.given, shift, np.nan),
    }.items():
        columns.update(zip(names, values.T, strict=True))
    return [
        AdjustedStation(id=station.id, fixed="".join(compress("enh", held)), description=station.description, **numbers)
        for station, held, numbers in zip(marks.stations, definition.held.tolist(), _records(columns), strict=True)
    ]


def _grid_coordinates(system: System, geodetic: Floats, known: Mask) -> Floats:
    grid = system.from_geodetic(geodetic)[:, :2]
    return np.where(known & np.isfinite(grid) & (system.kind is CrsKind.PROJECTED), grid, np.nan)
