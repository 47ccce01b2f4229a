"""The fields that every set of `Marks` has, from one file or from two that are joined."""

from collections.abc import Sequence
from typing import Any

from gridforge._support.arrays import Floats, Indices
from gridforge.points.point_file import PointFile, unused_option_warnings
from gridforge.points.readers.join import Join


def mark_fields(file: PointFile) -> dict[str, Any]:
    return {
        "extras": file.extras(),
        "ids": file.ids,
        "origin": file.table.origin,
        "rows": file.rows,
        "notes": file.notes,
        "warnings": tuple(dict.fromkeys([*file.warnings, *unused_option_warnings([file])])),
        "x_axes": file.x_axes,
        "height_units": _named_units(file),
        "skipped": file.skipped,
    }


def joined_mark_fields(files: tuple[PointFile, PointFile], join: Join) -> dict[str, Any]:
    source, target = files
    return {
        "extras": target.extras(join.target) | source.extras(join.source),
        "ids": tuple(source.ids[index] for index in join.source),
        "origin": source.table.origin,
        "rows": source.rows[join.source],
        "notes": (*source.notes, *target.notes),
        "warnings": tuple(
            dict.fromkeys([*source.warnings, *target.warnings, *unused_option_warnings(files), *join.warnings])
        ),
        "x_axes": source.x_axes | target.x_axes,
        "height_units": _named_units(source) | _named_units(target),
        "skipped": (*source.skipped, *target.skipped),
        "unpartnered": join.unpartnered,
    }


def _named_units(file: PointFile) -> dict[str, float]:
    return {side: unit.size for side, unit in file.height_units.items() if not unit.is_assumed}


def joined_origin(files: Sequence[PointFile]) -> str:
    return " with ".join(file.table.origin for file in files)


def at_rows(values: Floats | None, marks: Indices | None) -> Floats | None:
    return values if values is None or marks is None else values[marks]
