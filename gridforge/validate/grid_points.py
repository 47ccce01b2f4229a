"""Check points for a bare grid: reading them, and bringing them to the coordinates that its nodes are in."""

import os
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from pyproj import CRS

from gridforge._support.arrays import Floats
from gridforge.errors import InputError
from gridforge.geodesy.crs import System, metres_per_height_unit, parse_crs, unbound
from gridforge.grid.formats.common import GridFile
from gridforge.grid.interpolation import interpolate, locate
from gridforge.grid.value import Grid, GridKind
from gridforge.operation.grid_file import nodes_are_in_target
from gridforge.operation.sides import compound
from gridforge.points import HeightPoints, ReadOptions, read_common_points, read_height_points
from gridforge.validate import mistakes
from gridforge.validate.checks import Check
from gridforge.validate.points import Candidate, CheckPoints, Gate, Transform, check_points, height_accuracy
from gridforge.validate.stations import frame_check, read_check_stations
from gridforge.validate.stock import StockGrid, cell_sizes, constant_shift

_PLAIN_DEGREES = "EPSG:4326"


@dataclass(frozen=True, eq=False)
class GridPoints:
    points: CheckPoints
    source: System
    target: System
    notes: tuple[str, ...]


def read_grid_points(
    file: GridFile, path: str | os.PathLike[str], source: Any, target: Any, options: ReadOptions
) -> GridPoints:
    """Read marks for this grid. A CRS that is None comes from the grid, or is plain longitude and latitude."""
    grid = file.grid
    laid_out_in = grid.crs.to_2d() if grid.crs and not grid.crs.is_compound else grid.crs
    if grid.kind.is_vertical:
        return _height_points(
            file, path, System.from_user_input(source or laid_out_in or _PLAIN_DEGREES), target, options
        )
    if grid.kind is GridKind.VELOCITY:
        if target is not None:
            raise InputError("A velocity grid stays in one CRS. Give the stations' with --source, and drop --target.")
        system = _system(source, laid_out_in, grid)
        stations, notes = read_check_stations(path, system, options)
        return GridPoints(stations, system, system, notes)
    own_source = grid.source_crs if grid.kind is GridKind.GEOCENTRIC and nodes_are_in_target(grid) else laid_out_in
    start = _system(source, own_source, grid, "source CRS")
    end = _system(target, grid.target_crs or start.crs, grid, "target CRS")
    marks = read_common_points(path, start, end, options)
    if grid.is_geographic:
        points = CheckPoints(marks.ids, _geodetic(start, marks.source), _geodetic(end, marks.target), end.geod)
    else:
        plane = _system(None, grid.crs, grid), _system(None, grid.target_crs or grid.crs, grid)
        points = CheckPoints(marks.ids, _on(plane[0], start, marks.source), _on(plane[1], end, marks.target))
    note = f"Check points: {marks.origin}, from {start.label} to {end.label}."
    if not (source or target or grid.crs):
        note = f"Check points: {marks.origin}, in plain longitude and latitude."
    return GridPoints(points, start, end, (note, *marks.notes, *marks.warnings))


def check_grid_points(stock: StockGrid, marks: GridPoints, gate: Gate | None) -> list[Check]:
    grid, points = stock.grid, marks.points
    if grid.kind is GridKind.VELOCITY:
        moved = remembering(replace(stock, ellipsoids=(marks.source.ellipsoid,) * 2))
        *checks, diagnosis = check_points(points, moved, grid_mistakes(grid, moved), gate)
        up = height_accuracy(points, moved, np.full(len(points.ids), _has_up(grid, points)), gate)
        return [*checks, *up, frame_check(points, moved), diagnosis]
    method = "biquadratic" if grid.metadata.get("interpolation_method") == "biquadratic" else "bilinear"
    if grid.kind is GridKind.GEOCENTRIC:
        stock = replace(stock, ellipsoids=(marks.source.ellipsoid, marks.target.ellipsoid))
    else:
        stock = replace(stock, method=method)
    # A constant offset is no part of what could have a wrong sign or unit.
    constant = constant_shift(grid)

    def transform(given: Floats) -> Floats:
        return stock(given) - constant

    points = replace(points, target=points.target - constant)
    return check_points(points, transform, grid_mistakes(grid, transform), gate)


def _has_up(grid: Grid, points: CheckPoints) -> bool:
    """PROJ needs an up band, so a horizontal model has one of zeros."""
    return bool(np.nan_to_num(interpolate(grid, points.source[:, 0], points.source[:, 1])[2]).any())


def grid_mistakes(grid: Grid, transform: Transform, *, is_part: bool = False) -> list[Candidate]:
    """Every mistake that could be in this grid, which `transform` applies. `is_part` says that a Helmert follows it."""
    transform = remembering(transform)
    if grid.kind.is_vertical:
        candidates = mistakes.vertical_mistakes(transform)
    elif grid.kind is GridKind.VELOCITY:
        candidates = mistakes.velocity_mistakes(transform)
    elif is_part and grid.kind is GridKind.GEOCENTRIC:
        candidates = mistakes.translation_mistakes(transform)
    else:
        candidates = mistakes.horizontal_mistakes(transform, geographic=grid.is_geographic)
        if is_part:
            # The first says that no shift is needed at all, which cannot be true where a Helmert follows.
            del candidates[0]
    candidates += mistakes.registration_mistakes(
        transform, lambda at: cell_sizes(grid, locate(grid, at[:, 0], at[:, 1]))
    )
    return candidates + mistakes.mirror_mistakes(transform, grid.subgrids[0].lattice.bounds)


def remembering(transform: Transform) -> Transform:
    """Most candidates ask about the same points, and PROJ is slow on points scattered over a large grid."""
    results: dict[bytes, Floats] = {}

    def remembered(points: Floats) -> Floats:
        if points.tobytes() not in results:
            results[points.tobytes()] = transform(points)
        return results[points.tobytes()]

    return remembered


def _system(given: Any, own: CRS | None, grid: Grid, role: str = "CRS") -> System:
    if given is not None:
        return System.from_user_input(given, role)
    try:
        system = System.from_user_input(own or _PLAIN_DEGREES)
    except InputError:
        return System.from_user_input(_PLAIN_DEGREES)
    return System(system.geographic) if grid.is_geographic else system


def _geodetic(system: System, coordinates: Floats) -> Floats:
    return system.to_geodetic(np.nan_to_num(coordinates))


def _on(plane: System, system: System, coordinates: Floats) -> Floats:
    if system.horizontal.equals(plane.horizontal):
        return np.column_stack([coordinates[:, :2], np.zeros(len(coordinates))])
    return plane.from_geodetic(_geodetic(system, coordinates))


def _height_points(
    file: GridFile, path: str | os.PathLike[str], source: System, target: Any, options: ReadOptions
) -> GridPoints:
    grid = file.grid
    vertical = _vertical_part(parse_crs(target, "target CRS")) if target is not None else None
    if target is not None and vertical is None:
        raise InputError(f"The target CRS {target} has no heights, and the grid is vertical. Give a vertical CRS.")
    from_crs = source.vertical or (_vertical_part(grid.source_crs) if grid.kind is GridKind.VERTICAL else None)
    sides = from_crs, vertical or _vertical_part(grid.target_crs)
    units = [metres_per_height_unit(side) if side else 1.0 for side in sides]
    end = System(compound(source.horizontal.to_2d(), sides[1])) if sides[1] else None
    marks = read_height_points(path, source, options, target=end)
    formula = "source - grid" if grid.kind is GridKind.GEOID or file.is_subtracted() else "source + grid"
    note = f"Check points: {marks.origin}, with target height = {formula}."
    return GridPoints(in_metres(marks, source, units), source, source, (note, *marks.notes, *marks.warnings))


def in_metres(marks: HeightPoints, source: System, units: list[float]) -> CheckPoints:
    """`units` are the metres upward in each side's heights, unless the file names another unit."""
    marks = marks.in_units(*units)
    position = _geodetic(source, marks.position)[:, :2]
    start, end = (
        np.column_stack([position, heights * unit])
        for heights, unit in zip((marks.source_height, marks.target_height), units, strict=True)
    )
    return CheckPoints(marks.ids, start, end, vertical=True)


def _vertical_part(crs: CRS | None) -> CRS | None:
    parts = [] if crs is None else unbound(crs).sub_crs_list or [crs]
    return next((unbound(part) for part in parts if part.is_vertical), None)
