"""Point files read into marks."""

import os
import re
from typing import Any, TypeAlias

import numpy as np

from gridforge.arrays import Floats, Indices
from gridforge.crs import CrsKind, System
from gridforge.errors import InputError
from gridforge.points.columns import opposite
from gridforge.points.headings import SIDES, Heading, Rank, Side
from gridforge.points.join import Join, join_on_id, open_pair
from gridforge.points.options import DEFAULT_OPTIONS, ReadOptions
from gridforge.points.point_file import PointFile, open_point_file
from gridforge.points.sets import CommonPoints, HeightPoints, Positions
from gridforge.points.sigmas import height_sigmas, in_quadrature, position_sigmas
from gridforge.points.units import same_length
from gridforge.wording import listed, row_list

FilePath: TypeAlias = str | os.PathLike[str]


def read_common_points(
    path: FilePath,
    source: System,
    target: System,
    options: ReadOptions = DEFAULT_OPTIONS,
    target_path: FilePath | None = None,
) -> CommonPoints:
    """Marks with positions in both systems, from one file, or from two that are joined on id."""
    systems: dict[Side, System] = {"source": source, "target": target}
    if target_path is not None:
        return _joined_common_points(open_pair((path, target_path), options, systems), systems)
    file = open_point_file(path, options, systems)
    found = {side: _find_position(file, side, systems) for side in SIDES}
    file.require_distinct_ids()
    start, end = (_with_height(file, side, systems[side], found[side], _height_of(file, side, found)) for side in SIDES)
    plans = np.hstack([start[:, : len(found["source"])], end])
    file.require_values(plans, found["source"] + found["target"])
    sigma = position_sigmas(file, geocentric=CrsKind.GEOCENTRIC in (source.kind, target.kind))
    _compare_stated_crs(file, target)
    return CommonPoints(source=start, target=end, sigma=sigma, **_record(file))


def _joined_common_points(files: tuple[PointFile, PointFile], systems: dict[Side, System]) -> CommonPoints:
    join = join_on_id(*files)
    sides, sigmas = [], []
    for side, file, marks in zip(SIDES, files, (join.source, join.target), strict=True):
        system = systems[side]
        headings = _find_position(file, side, {side: system})
        height = file.columns.height(side, _surface_of(system), shared=False, beside=headings)
        coordinates = _with_height(file, side, system, headings, height)
        file.require_values(coordinates, headings, marks)
        sides.append(coordinates[marks])
        sigmas.append(_among(position_sigmas(file, geocentric=system.kind is CrsKind.GEOCENTRIC), marks))
    return CommonPoints(source=sides[0], target=sides[1], sigma=in_quadrature(sigmas), **_joint_record(files, join))


def read_height_points(
    path: FilePath, source: System, options: ReadOptions = DEFAULT_OPTIONS, target_path: FilePath | None = None
) -> HeightPoints:
    """Marks with a position and two heights, from one file, or from two that are joined on id.

    Heights stay in the file's units. A second file needs only ids and heights.
    """
    if source.kind is CrsKind.GEOCENTRIC:
        raise InputError(f"{source.label} is geocentric and has no heights. Give a geographic or compound source CRS.")
    systems: dict[Side, System] = {"source": source}
    if target_path is None:
        first = second = open_point_file(path, options, systems)
        first.require_distinct_ids()
        join = None
    else:
        first, second = open_pair((path, target_path), options, systems)
        join = join_on_id(first, second)
    in_first, in_second = (join.source, join.target) if join else (None, None)
    headings = _find_position(first, "source", systems, prefix="")
    position = first.position(headings, source)
    first.require_values(position, headings, in_first)
    start, start_unit = _needed_height(first, "source", _surface_of(source), headings, in_first)
    end, end_unit = _needed_height(second, "target", "geoid", headings if second is first else (), in_second)
    sigmas = [_among(height_sigmas(first), in_first), _among(height_sigmas(second), in_second) if join else None]
    return HeightPoints(
        position=position if in_first is None else position[in_first],
        source_height=start,
        target_height=end,
        sigma=in_quadrature(sigmas),
        stated_units=(start_unit, end_unit),
        **(_joint_record((first, second), join) if join else _record(first)),
    )


def read_positions(
    path: FilePath, system: System, options: ReadOptions = DEFAULT_OPTIONS, side: Side = "source"
) -> Positions:
    """Points to transform: one side of any point file, or plain `id, lon, lat, height`.

    Ids may be absent or repeated. A row with no coordinates is kept, as NaN, with a warning.
    """
    file = open_point_file(path, options, {side: system})
    headings = file.columns.position(side, system)
    if headings is None and side == "target" and any(h.side == side for h in file.columns.filled("height")):
        # A file of heights has one position for both of them.
        headings = file.columns.position("source", system)
    headings = headings or _find_position(file, side, {side: system}, prefix="")
    coordinates = file.position(headings, system)
    blank = np.isnan(coordinates).any(axis=1)
    coordinates[blank] = np.nan
    if blank.any():
        file.warnings.append(f"{file.table.origin}, {row_list(file.rows[blank])}: coordinates are missing.")
    if system.kind is CrsKind.GEOGRAPHIC and (past_pole := np.abs(coordinates[:, 1]) * system.unit > 90).any():
        file.warnings.append(
            f"{file.table.origin}, {row_list(file.rows[past_pole])}: the latitude is past 90 degrees. "
            "Check that latitude and longitude are not swapped, and that the file is not in a projected CRS."
        )
    heights = _heights_to_transform(file, side, system, headings)
    return Positions(coordinates=np.column_stack([coordinates, *heights]), **_record(file))


def _heights_to_transform(file: PointFile, side: Side, system: System, beside: tuple[Heading, ...]) -> list[Floats]:
    """The column of heights, if there is one."""
    # As when fitting, `h` beside `H` is the source's whatever its CRS.
    by_letter = all(heading.rank is Rank.LETTER for heading in file.columns.having("height"))
    surface = "geoid" if side == "target" else "ellipsoid" if by_letter else _surface_of(system)
    heading = file.columns.height(side, surface, shared=False, beside=beside) if len(beside) == 2 else None
    if heading is None:
        return []
    if (unit := file.unit(heading)) and side == "source" and not same_length(unit.size, system.height_unit):
        file.warnings.append(
            f"{file.table.origin}: column {file.table.label(heading.column)} is in {unit.name}, which is not the "
            f"height unit of {system.label}. The values are taken as they stand: convert them if heights matter."
        )
    return [file.numbers(heading, "height")]


def _surface_of(system: System) -> str:
    return "ellipsoid" if system.vertical is None else "geoid"


def _among(values: Floats | None, marks: Indices | None) -> Floats | None:
    return values if values is None or marks is None else values[marks]


def _record(file: PointFile) -> dict[str, Any]:
    warnings = tuple(dict.fromkeys(file.warnings))
    return {"ids": file.ids, "origin": file.table.origin, "rows": file.rows, "notes": file.notes, "warnings": warnings}


def _joint_record(files: tuple[PointFile, PointFile], join: Join) -> dict[str, Any]:
    source, target = files
    return {
        "ids": tuple(source.ids[index] for index in join.source),
        "origin": source.table.origin,
        "rows": source.rows[join.source],
        "notes": (*source.notes, *target.notes),
        "warnings": tuple(dict.fromkeys([*source.warnings, *target.warnings, *join.warnings])),
        "unpartnered": join.unpartnered,
    }


def _find_position(
    file: PointFile, side: Side, systems: dict[Side, System], prefix: str | None = None
) -> tuple[Heading, ...]:
    """A side's coordinate columns, or an error that says what the file has in their place."""
    system, other = systems[side], systems.get(opposite(side))
    if headings := file.columns.position(side, system, other):
        return headings
    prefix = f"{side}_" * (other is not None) if prefix is None else prefix
    names = listed([prefix + name for name in system.column_names[: 3 if system.kind is CrsKind.GEOCENTRIC else 2]])
    cause = f", which the {system.kind} CRS {system.label} needs"
    if other and file.columns.position(side, other, system) and file.columns.position(opposite(side), system, other):
        raise InputError(
            f"{file.table.origin}: its {side} columns are {other.kind}, but the {side} CRS {system.label} is "
            f"{system.kind}. Source and target look exchanged: exchange --source and --target."
        )
    if other and not any(heading.side for heading in file.columns.headings) and len(file.columns.having("lon")) < 2:
        cause += " (if the target coordinates are in a second file, give it with --target-points)"
    raise file.columns.not_found(names, cause)


def _height_of(file: PointFile, side: Side, positions: dict[Side, tuple[Heading, ...]]) -> Heading | None:
    """A side's height in a file of common points. One that names no side goes with the positions that name none."""
    beside = positions["source"] + positions["target"]
    unsided = [each for each in SIDES if len(positions[each]) == 2 and positions[each][0].side is None]
    if unsided == [side] or len(positions[opposite(side)]) == 3:
        return file.columns.height(side, "ellipsoid", shared=False, beside=beside)
    return file.columns.height(side, "ellipsoid" if side == "source" else "geoid", shared=True, beside=beside)


def _with_height(
    file: PointFile, side: Side, system: System, headings: tuple[Heading, ...], height: Heading | None
) -> Floats:
    coordinates = file.position(headings, system, f"{side}_")
    if height and len(headings) == 2:
        heights = file.numbers(height, f"{side}_height")
        if (unit := file.unit(height)) and not unit.is_angle and not same_length(unit.size, system.height_unit):
            heights *= unit.size / abs(system.height_unit)
            file.remark(f"{side} heights converted from {unit.name}")
        coordinates = np.column_stack([coordinates, heights])
    return coordinates


def _needed_height(
    file: PointFile, side: Side, surface: str, beside: tuple[Heading, ...], marks: Indices | None
) -> tuple[Floats, float | None]:
    """A side's heights, and the metres in their unit if the file names it. `marks` is None for a single file."""
    prefer = "ellipsoid" if marks is None and side == "source" else surface
    heading = file.columns.height(side, prefer, shared=marks is None, beside=beside)
    heading = heading or next((h for h in file.columns.having("height") if h.side == side), None)
    if heading is None:
        names = f"{side}_height" if marks is not None else "source_height and target_height (or h and H)"
        raise file.columns.not_found(names)
    if heading.surface not in ("", surface) and heading.rank in (Rank.OWN_NAME, Rank.WORD):
        file.warnings.append(
            f"{file.table.origin}: the heading {file.table.label(heading.column)} suggests heights above the "
            f"{heading.surface}, but those of the {side} CRS are above the {surface}. Check the column and the CRS."
        )
    heights = file.numbers(heading, f"{side}_height")
    file.require_values(heights[:, None], (heading,), marks)
    unit = file.unit(heading)
    return heights if marks is None else heights[marks], unit.size if unit and not unit.is_angle else None


def _compare_stated_crs(file: PointFile, target: System) -> None:
    """QGIS's georeferencer names the CRS of its map coordinates in a first line."""
    for comment in file.table.comments:
        if match := re.match(r"#CRS: *([A-Z]+\[.*)", comment):
            try:
                stated = System.from_user_input(match[1])
            except InputError:
                continue
            if not stated.horizontal.equals(target.horizontal, ignore_axis_order=True):
                file.warnings.append(
                    f"{file.table.origin} says that its map coordinates are in {stated.label}, "
                    f"but the target CRS is {target.label}. Check --target."
                )
