"""Marks that come as arrays, put through the checks that a file's marks get as they are read."""

from dataclasses import replace

import numpy as np

from gridforge._support.arrays import Floats
from gridforge._support.limits import MAX_MARKS
from gridforge.errors import InputError
from gridforge.geodesy.crs import CrsKind, System
from gridforge.geodesy.headings import SIDES
from gridforge.points.sets import CommonPoints, HeightPoints, Marks
from gridforge.tables.options import DEFAULT_OPTIONS, ReadOptions


def checked_common_points(
    points: CommonPoints, source: System, target: System, options: ReadOptions, *, partial: bool = False
) -> CommonPoints:
    """If `partial`, a mark may have no position on one side."""
    _require_usable(points, options)
    unplaced = [np.isnan(side[:, :2]).all(axis=1, keepdims=True) for side in (points.source, points.target)]
    excused = (unplaced[0] != unplaced[1]) & partial
    for name, system, values in (("source", source, points.source), ("target", target, points.target)):
        needed = 3 if system.kind is CrsKind.GEOCENTRIC else 2
        if values.shape[1] < needed:
            raise InputError(
                f"{points.origin}: {name} has 2 columns, and {system.label} needs x, y and z. Give all three."
            )
        points.require_values(
            np.isnan(values[:, :needed]) & ~(excused & np.isnan(values[:, :2]).all(axis=1, keepdims=True)),
            [f"{name}_{column}" for column in system.column_names],
        )
    sigma, warnings = _sigmas(points, points.sigma)
    sides, units = {"source": points.source.copy(), "target": points.target.copy()}, {}
    for name, system in (("source", source), ("target", target)):
        if (unit := options.height_unit(name)) and system.kind is not CrsKind.GEOCENTRIC:
            sides[name][:, 2:] *= unit / abs(system.height_unit)
            units[name] = unit
    warnings = [*points.warnings, *warnings]
    return replace(
        points,
        source=sides["source"],
        target=sides["target"],
        sigma=sigma,
        height_units={**points.height_units, **units},
        warnings=tuple(warnings),
    )


def checked_height_points(points: HeightPoints, options: ReadOptions) -> HeightPoints:
    _require_usable(points, options)
    values = np.column_stack([points.position, points.source_height, points.target_height])
    points.require_values(np.isnan(values), ["position x", "position y", "source_height", "target_height"])
    sigma, warnings = _sigmas(points, None if points.sigma is None else points.sigma[:, None])
    units = options.source_height_unit or points.stated_units[0], options.target_height_unit or points.stated_units[1]
    return replace(
        points,
        sigma=None if sigma is None else sigma[:, 0],
        stated_units=units,
        height_units={side: unit for side, unit in zip(SIDES, units, strict=True) if unit},
        warnings=(*points.warnings, *warnings),
    )


def _require_usable(points: Marks, options: ReadOptions) -> None:
    for_tables = (name for name in options.options() if not name.endswith(("trust_coordinates", "height_unit")))
    if unused := [name for name in for_tables if getattr(options, name) != getattr(DEFAULT_OPTIONS, name)]:
        raise InputError(f"{unused[0]} says how to read a table, and these marks are in memory. Drop it.")
    if not 0 < len(points) <= MAX_MARKS:
        raise InputError(f"{points.origin} holds {len(points):,} marks. Give from 1 to {MAX_MARKS:,}.")
    points.require_distinct_ids()


def _sigmas(points: Marks, sigma: Floats | None) -> tuple[Floats | None, list[str]]:
    if sigma is None or np.isnan(sigma).all():
        return None, []
    columns, warnings = zip(*(points.usable_sigmas(column, "sigma") for column in sigma.T), strict=True)
    return np.column_stack(columns), list(dict.fromkeys(text for some in warnings for text in some))
