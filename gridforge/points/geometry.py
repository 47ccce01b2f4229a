"""A table's geometry as the coordinates of the side whose CRS it has."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from gridforge._support.arrays import Floats
from gridforge.errors import InputError
from gridforge.geodesy.crs import CrsKind, System
from gridforge.geodesy.headings import SIDES, Side, read_header
from gridforge.geodesy.same_datum import converted, has_same_plan, on_datum_of, shares_datum, unit_of_z
from gridforge.points.checks.findings import TRUST_HINT
from gridforge.tables.layers import Geometry
from gridforge.tables.options import ReadOptions
from gridforge.tables.table import Table

_SECOND_AXES = {"lon": "lat", "east": "north", "x": "y"}


def with_geometry(table: Table, geometry: Geometry, options: ReadOptions, systems: Mapping[Side, System]) -> Table:
    """Add columns for one of the sides that are wanted, unless other columns give them all.

    In a GIS, columns such as lon and lat are attributes that may be stale, so for a file's only side its shapes win.
    """
    headings = read_header(table.header)
    found = {(heading.side, heading.quantity) for heading in headings}
    given = [heading.side for heading in headings if (heading.side, _SECOND_AXES.get(heading.quantity)) in found]
    named = [name for name in options.columns if name.lower().rpartition("_")[2] in _SECOND_AXES]
    given += [side for side in SIDES if side not in given and any(name.lower().startswith(side) for name in named)]
    open_sides = [side for side in systems if side not in given]
    is_needed = len(open_sides) > max(given.count(None), sum("_" not in name for name in named))
    unused = replace(table, description=f"{table.description}, {geometry.name} not used")
    if not is_needed and not (geometry.is_from_file and len(systems) == len(open_sides) == 1 and not named):
        return unused
    own = None if geometry.crs is None or options.ignores_layer_crs else System(geometry.crs)
    sides = [side for side in open_sides if own is None or has_same_plan(own, systems[side])]
    sides = sides or [side for side in open_sides if own and geometry.is_from_file and shares_datum(own, systems[side])]
    if geometry.points is None or np.isnan(geometry.points[:, 0]).all():
        if is_needed and geometry.points is None:
            raise InputError(
                f"{table.origin}: its {geometry.name} holds shapes that are not points. Give a point for each mark."
                + " To move lines or polygons, give `gridforge transform` an --out such as moved.gpkg."
                * geometry.is_from_file
            )
        return unused
    points, side, warnings = geometry.points, (sides or open_sides)[0], []
    system, remark = systems[side], f"{side} coordinates from its {geometry.name}"
    if own is None:
        remark += f", taken to be in {system.label}" if geometry.crs else ", which names no CRS"
    elif not sides:
        wanted = " or ".join(systems[each].label for each in open_sides)
        problem = f"{table.origin}: its {geometry.name} is in {own.label}, not {wanted}."
        if not options.trust_coordinates:
            remedy = "Correct the CRS, or use to_crs."
            raise InputError(f"{problem} {f'Check the CRS. {TRUST_HINT}' if geometry.is_from_file else remedy}")
        own = on_datum_of(own, system)
        warnings.append(f"{problem} It is taken to be in {own.label}.")
    if own is not None and not has_same_plan(own, system):
        points, remark = _in_system(points, own, system), f"{remark}, converted from {own.label}"
    heights = [heading.side for heading in headings if heading.quantity == "height"]
    heights += [side for name in options.columns if name.lower() in ("height", f"{side}_height")]
    has_z = not np.isnan(points[:, 2]).all() and len(heights) < 2 and side not in heights
    names = system.column_names[: 2 + (has_z or system.kind is CrsKind.GEOCENTRIC)]
    cells = [[str(value) if value == value else "" for value in axis] for axis in points.T.tolist()]
    labels = {table.width + k: f"{geometry.name} {axis}" for k, axis in enumerate("xyz") if geometry.is_from_file}
    z_systems = {table.width + 2: own} if own and len(names) == 3 and unit_of_z(own, system) else {}
    table = replace(table, labels=labels, z_systems=z_systems).with_columns(
        [(f"{side}_{name}", axis) for name, axis in zip(names, cells, strict=False)]
    )
    return replace(table, description=f"{table.description}, {remark}", warnings=(*table.warnings, *warnings))


def _in_system(points: Floats, own: System, system: System) -> Floats:
    moved = converted(points, own, system)
    return np.where(np.isinf(moved), np.nan, moved)
