"""A table's geometry as the coordinates of the side whose CRS it has."""

import math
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
    open_sides, is_needed = _open_sides(table, options, systems)
    is_only_side = geometry.is_from_file and len(systems) == len(open_sides) == 1 and not _named_positions(options)
    if is_needed and geometry.points is None:
        remedy = "Give a point for each mark."
        if geometry.is_from_file:
            remedy += " To move lines or polygons, give `gridforge transform` an --out such as moved.gpkg."
        raise InputError(f"{table.origin}: its {geometry.name} holds shapes that are not points. {remedy}")
    if not (is_needed or is_only_side) or geometry.points is None or np.isnan(geometry.points[:, 0]).all():
        return replace(table, description=f"{table.description}, {geometry.name} not used")
    return _with_columns(table, geometry, options, {side: systems[side] for side in open_sides})


def _with_columns(table: Table, geometry: Geometry, options: ReadOptions, systems: Mapping[Side, System]) -> Table:
    """With the points as the coordinates of one of these sides, in its CRS."""
    assert geometry.points is not None
    own = None if geometry.crs is None or options.ignores_layer_crs else System(geometry.crs)
    matching = _side_matching(own, systems, may_convert=geometry.is_from_file)
    side = matching or next(iter(systems))
    system, points = systems[side], geometry.points
    remark = f"{side} coordinates from its {geometry.name}"
    if own is None:
        remark += f", taken to be in {system.label}" if geometry.crs else ", which names no CRS"
    elif matching is None:
        table, own = _on_trust(table, geometry, own, systems, trusted=options.trust_coordinates)
    if own is not None and not has_same_plan(own, system):
        points = _in_system(points, own, system)
        remark += f", converted from {own.label}"

    has_z = system.kind is CrsKind.GEOCENTRIC or _takes_height_from_z(table, options, side, points)
    if geometry.is_from_file:
        table = replace(table, labels={table.width + k: f"{geometry.name} {axis}" for k, axis in enumerate("xyz")})
    if has_z and own and unit_of_z(own, system):
        table = replace(table, z_systems={**table.z_systems, table.width + 2: own})
    names = [f"{side}_{name}" for name in system.column_names[: 3 if has_z else 2]]
    table = table.with_columns(list(zip(names, _as_text(points), strict=False)))
    return replace(table, description=f"{table.description}, {remark}")


def _on_trust(
    table: Table, geometry: Geometry, own: System, systems: Mapping[Side, System], *, trusted: bool
) -> tuple[Table, System]:
    """Refuse a geometry on another datum than any side's. If it is `trusted`, it is taken to be on the first side's."""
    wanted = " or ".join(each.label for each in systems.values())
    problem = f"{table.origin}: its {geometry.name} is in {own.label}, not {wanted}."
    if not trusted:
        remedy = f"Check the CRS. {TRUST_HINT}" if geometry.is_from_file else "Correct the CRS, or use to_crs."
        raise InputError(f"{problem} {remedy}")
    taken = on_datum_of(own, next(iter(systems.values())))
    return replace(table, warnings=(*table.warnings, f"{problem} It is taken to be in {taken.label}.")), taken


def _named_positions(options: ReadOptions) -> list[str]:
    """The first coordinate of each position that the user has given columns for, such as `source_lon`."""
    return [name for name in options.columns if name.lower().rpartition("_")[2] in _SECOND_AXES]


def _open_sides(table: Table, options: ReadOptions, systems: Mapping[Side, System]) -> tuple[list[Side], bool]:
    """The sides that have no columns of their own, and whether the columns that name no side are too few for them."""
    headings, named = read_header(table.header), _named_positions(options)
    found = {(heading.side, heading.quantity) for heading in headings}
    given = [heading.side for heading in headings if (heading.side, _SECOND_AXES.get(heading.quantity)) in found]
    given += [side for side in SIDES if any(name.lower().startswith(side) for name in named)]
    open_sides = [side for side in systems if side not in given]
    with_no_side = max(given.count(None), sum("_" not in name for name in named))
    return open_sides, len(open_sides) > with_no_side


def _side_matching(own: System | None, systems: Mapping[Side, System], *, may_convert: bool) -> Side | None:
    """The first side that has the geometry's CRS, or else, if it may be converted, its datum."""
    sides = [side for side, system in systems.items() if own is None or has_same_plan(own, system)]
    if not sides and own and may_convert:
        sides = [side for side, system in systems.items() if shares_datum(own, system)]
    return sides[0] if sides else None


def _takes_height_from_z(table: Table, options: ReadOptions, side: Side, points: Floats) -> bool:
    """Whether the points have z, and no column gives this side's height."""
    heights = [heading.side for heading in read_header(table.header) if heading.quantity == "height"]
    heights += [side for name in options.columns if name.lower() in ("height", f"{side}_height")]
    return not np.isnan(points[:, 2]).all() and len(heights) < 2 and side not in heights


def _as_text(points: Floats) -> list[list[str]]:
    return [["" if math.isnan(value) else str(value) for value in axis] for axis in points.T.tolist()]


def _in_system(points: Floats, own: System, system: System) -> Floats:
    moved = converted(points, own, system)
    return np.where(np.isinf(moved), np.nan, moved)
