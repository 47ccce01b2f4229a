"""Point files read into marks."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from gridforge._support.arrays import Floats, Indices
from gridforge._support.wording import listed, row_list
from gridforge.errors import InputError
from gridforge.geodesy.crs import CrsKind, System
from gridforge.geodesy.headings import SIDES, Heading, Rank, Side
from gridforge.geodesy.units import same_length
from gridforge.points.axes import ColumnPair, Region, in_xy_order
from gridforge.points.columns import LOCAL_TAGS, opposite
from gridforge.points.extras import Extra
from gridforge.points.frames import TableLike
from gridforge.points.join import Join, joined, open_pair
from gridforge.points.point_file import PointFile, idle_options, open_point_file
from gridforge.points.separations import separation_column
from gridforge.points.sets import CommonPoints, HeightPoints, Positions
from gridforge.points.sigmas import height_sigmas, in_quadrature, position_sigmas
from gridforge.tables.options import DEFAULT_OPTIONS, ReadOptions
from gridforge.tables.table import Table


@dataclass(frozen=True)
class Expectation:
    """What is known of the transformation that points are read for."""

    region: Region | None = None
    x_axis: str | None = None
    """What X was in the file that it was fitted to."""
    other: System | None = None
    """The CRS that the points go to, if the file's headings may name it."""
    carries_heights: bool = False
    """Whether heights pass through unchanged."""


def read_common_points(
    path: TableLike,
    source: System,
    target: System,
    options: ReadOptions = DEFAULT_OPTIONS,
    target_path: TableLike | None = None,
    *,
    heights: bool = True,
    extras: tuple[Extra, ...] = (),
    partial: bool = False,
) -> CommonPoints:
    """Read marks with positions in both systems.

    Parameters
    ----------
    path
        A file or a data frame, with both sides or with the source side.
    source, target
        The two CRSs.
    options
        How to read it.
    target_path
        The target side, if it is apart. The two are joined on id.
    heights
        If false, any heights are still read, but the notes list them as not used.
    extras
        Further columns to read, if the files have them.
    partial
        Whether a mark may leave its position blank on one side, as a bench mark may. That position is then NaN.

    Returns
    -------
    CommonPoints
        In x/y order and each CRS's own units.

    Raises
    ------
    InputError
        It names the file, row, cause and remedy.
    """
    systems: dict[Side, System] = {"source": source, "target": target}
    idle = (
        () if heights else ("source_height", "target_height", *(f"{s}sigma_height" for s in ("", "source_", "target_")))
    )
    if target_path is not None:
        return _joined_common_points(open_pair((path, target_path), options, systems, extras), systems, idle, partial)
    file = open_point_file(path, options, systems, extras)
    found = {side: _find_position(file, side, systems) for side in SIDES}
    file.require_distinct_ids()
    plans = _plans([_pair(file, side, systems[side], found[side], f"{side}_") for side in SIDES], [None, None], partial)
    start, end = (
        _with_height(file, side, systems[side], plan, _height_of(file, side, found, systems))
        for side, plan in zip(SIDES, plans, strict=True)
    )
    sigma = position_sigmas(file, geocentric=CrsKind.GEOCENTRIC in (source.kind, target.kind))
    _compare_stated_crs(file, target)
    _warn_of_local_as_source(file, found["source"][0], systems)
    file.set_aside(*idle)
    return CommonPoints(source=start, target=end, sigma=sigma, **_record(file))


def _joined_common_points(
    files: tuple[PointFile, PointFile], systems: dict[Side, System], idle: tuple[str, ...], partial: bool
) -> CommonPoints:
    join = joined(*files)
    among = [join.source, join.target]
    pairs = [
        _pair(file, side, systems[side], _find_position(file, side, {side: systems[side]}), f"{side}_")
        for side, file in zip(SIDES, files, strict=True)
    ]
    sides, sigmas = [], []
    for pair, plan, marks in zip(pairs, _plans(pairs, among, partial), among, strict=True):
        file, system = pair.file, pair.system
        height = file.columns.height(pair.side, _surface_of(system), shared=False, beside=pair.headings)
        sides.append(_with_height(file, pair.side, system, plan, height)[marks])
        sigmas.append(_among(position_sigmas(file, geocentric=system.kind is CrsKind.GEOCENTRIC), marks))
        file.set_aside(*idle)
    return CommonPoints(source=sides[0], target=sides[1], sigma=in_quadrature(sigmas), **_joint_record(files, join))


def _pair(file: PointFile, side: Side, system: System, headings: tuple[Heading, ...], prefix: str = "") -> ColumnPair:
    return ColumnPair(file, side, system, headings, file.position(headings, system, prefix), prefix)


def _plans(pairs: Sequence[ColumnPair], among: Sequence[Indices | None], partial: bool = False) -> list[Floats]:
    """Each side's coordinates in x/y order, which must be whole `among` the marks that will be used.

    If `partial`, a mark may have none at all on one of two sides.
    """
    if partial:
        rows = [np.arange(len(p.values)) if marks is None else marks for p, marks in zip(pairs, among, strict=True)]
        blank = [np.isnan(pair.values[marks]) for pair, marks in zip(pairs, rows, strict=True)]
        excused = (blank[0].all(axis=1) & ~blank[1].any(axis=1)) | (blank[1].all(axis=1) & ~blank[0].any(axis=1))
        among = [marks[~excused] for marks in rows] if excused.any() and not excused.all() else among
    for file, marks in {pair.file: marks for pair, marks in zip(pairs, among, strict=True)}.items():
        own = [pair for pair in pairs if pair.file is file]
        file.require_values(np.hstack([p.values for p in own]), tuple(h for p in own for h in p.headings), marks)
    return in_xy_order([replace(pair, used=marks) for pair, marks in zip(pairs, among, strict=True)])


def _warn_of_local_as_source(file: PointFile, heading: Heading, systems: dict[Side, System]) -> None:
    on_site = any(system.kind is CrsKind.LOCAL for system in systems.values())
    if heading.tag in LOCAL_TAGS and heading.side and not on_site and systems["source"].kind is systems["target"].kind:
        file.warnings.append(
            f"{file.table.origin}: {file.table.label(heading.column)} is taken for the source, "
            f"{systems['source'].label}. If it is in {systems['target'].label}, name the columns with --column."
        )


def read_height_points(
    path: TableLike, source: System, options: ReadOptions = DEFAULT_OPTIONS, target_path: TableLike | None = None
) -> HeightPoints:
    """Read marks with a position and two heights.

    Parameters
    ----------
    path
        A file or a data frame.
    source
        The CRS of the positions.
    options
        How to read it.
    target_path
        Ids and target heights, if they are apart. The two are joined on id.

    Returns
    -------
    HeightPoints
        Heights stay in the file's units.

    Raises
    ------
    InputError
        It names the file, row, cause and remedy.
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
        join = joined(first, second)
    in_first, in_second = (join.source, join.target) if join else (None, None)
    headings = _find_position(first, "source", systems, prefix="")
    (position,) = _plans([_pair(first, "source", source, headings)], [in_first])
    if join is None and source.vertical is None and (separation := separation_column(first, headings)):
        start, end, start_unit, end_unit = _separations(first, separation, source), np.zeros(len(position)), None, None
    else:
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


def _separations(file: PointFile, heading: Heading, source: System) -> Floats:
    """N, as the ellipsoidal height of a mark that lies on the geoid."""
    values, unit = file.numbers(heading, "geoid_height"), file.unit(heading)
    file.require_values(values[:, None], (heading,))
    return values * (unit.size if unit and not unit.is_angle else 1.0) / source.height_unit


def read_positions(
    path: TableLike | Table,
    system: System,
    options: ReadOptions = DEFAULT_OPTIONS,
    side: Side = "source",
    *,
    expected: Expectation | None = None,
    extras: tuple[Extra, ...] = (),
    keep_columns: bool = False,
) -> Positions:
    """Read points to transform: one side of any point file, or plain `id, lon, lat, height`.

    Parameters
    ----------
    path
        A file or a data frame. Ids may be absent or repeated.
    system
        The points' CRS.
    options
        How to read it.
    side
        Which side to take of a file that has two.
    expected
        Where the points should lie, which helps to tell what X and Y mean.
    extras
        Further columns to read, if the file has them.
    keep_columns
        Give the columns that are not used as `other_columns`.

    Returns
    -------
    Positions
        A row with no coordinates is kept, as NaN, with a warning.

    Raises
    ------
    InputError
        It names the file, row, cause and remedy.
    """
    expected = expected or Expectation()
    systems = {side: system} | ({opposite(side): expected.other} if expected.other else {})
    file = open_point_file(path, options, systems, extras, only=side)
    headings = file.columns.position(side, system)
    if headings is None and side == "target" and any(h.side == side for h in file.columns.filled("height")):
        # A file of heights has one position for both of them.
        headings = file.columns.position("source", system)
    headings = headings or _find_position(file, side, {side: system}, prefix="")
    pair = replace(_pair(file, side, system, headings), region=expected.region, usual_x_axis=expected.x_axis)
    (coordinates,) = in_xy_order([pair])
    blank = np.isnan(coordinates).any(axis=1)
    coordinates[blank] = np.nan
    if blank.any():
        file.warnings.append(f"{file.table.origin}, {row_list(file.rows[blank])}: coordinates are missing.")
    if system.kind is CrsKind.GEOGRAPHIC and (past_pole := np.abs(coordinates[:, 1]) * system.unit > 90).any():
        file.warnings.append(
            f"{file.table.origin}, {row_list(file.rows[past_pole])}: the latitude is past 90 degrees. "
            "Check that latitude and longitude are not swapped, and that the file is not in a projected CRS."
        )
    heights = (
        _heights_to_transform(pair, expected.other, carried=expected.carries_heights) if len(headings) == 2 else []
    )
    file.extras()
    carried = file.carried() if keep_columns else ()
    return Positions(coordinates=np.column_stack([coordinates, *heights]), other_columns=carried, **_record(file))


def _heights_to_transform(pair: ColumnPair, other: System | None, *, carried: bool) -> list[Floats]:
    """The column of heights, if there is one."""
    file, side, system = pair.file, pair.side, pair.system
    if not carried and (known := _surface_against_site(system, other)):
        surface = known
    elif all(heading.rank is Rank.LETTER for heading in file.columns.having("height")):
        # As when fitting, `h` beside `H` is the source's whatever its CRS.
        surface = "ellipsoid" if side == "source" else "geoid"
    elif carried:
        # Map coordinates go with an elevation.
        surface = "geoid" if system.is_plane else _surface_of(system)
    else:
        surface = _surface_of(system) if side == "source" else "geoid"
    heading = file.columns.height(side, surface, shared=False, beside=pair.headings)
    if heading is None:
        return []
    if not carried:
        _warn_of_other_surface(file, heading, side, _surface_of(system))
    if (unit := file.unit(heading)) and not same_length(unit.size, system.height_unit):
        file.warnings.append(
            f"{file.table.origin}: column {file.table.label(heading.column)} is in {unit.name}, which is not the "
            f"height unit of {system.label}. The values are taken as they stand: convert them if heights matter."
        )
    return [file.numbers(heading, "height")]


def _surface_of(system: System) -> str:
    return "ellipsoid" if system.vertical is None and system.kind is not CrsKind.LOCAL else "geoid"


def _surface_against_site(system: System, other: System | None) -> str | None:
    """Between a site and a CRS with ellipsoidal heights, the site has the elevations, whichever is the source."""
    if other and CrsKind.LOCAL in (system.kind, other.kind) and _surface_of(system) != _surface_of(other):
        return _surface_of(system)
    return None


def _among(values: Floats | None, marks: Indices | None) -> Floats | None:
    return values if values is None or marks is None else values[marks]


def _record(file: PointFile) -> dict[str, Any]:
    return {
        "extras": file.extras(),
        "ids": file.ids,
        "origin": file.table.origin,
        "rows": file.rows,
        "notes": file.notes,
        "warnings": tuple(dict.fromkeys([*file.warnings, *idle_options([file])])),
        "x_axes": file.x_axes,
    }


def _joint_record(files: tuple[PointFile, PointFile], join: Join) -> dict[str, Any]:
    source, target = files
    return {
        "extras": target.extras(join.target) | source.extras(join.source),
        "ids": tuple(source.ids[index] for index in join.source),
        "origin": source.table.origin,
        "rows": source.rows[join.source],
        "notes": (*source.notes, *target.notes),
        "warnings": tuple(dict.fromkeys([*source.warnings, *target.warnings, *idle_options(files), *join.warnings])),
        "x_axes": source.x_axes | target.x_axes,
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


def _height_of(
    file: PointFile, side: Side, positions: dict[Side, tuple[Heading, ...]], systems: dict[Side, System]
) -> Heading | None:
    """A side's height in a file of common points. One that names no side goes with the positions that name none."""
    beside = positions["source"] + positions["target"]
    unsided = [each for each in SIDES if len(positions[each]) == 2 and positions[each][0].side is None]
    known = _surface_against_site(systems[side], systems[opposite(side)])
    if unsided == [side] or len(positions[opposite(side)]) == 3:
        return file.columns.height(side, known or "ellipsoid", shared=False, beside=beside)
    surface = known or ("ellipsoid" if side == "source" else "geoid")
    return file.columns.height(side, surface, shared=True, beside=beside)


def _with_height(file: PointFile, side: Side, system: System, coordinates: Floats, height: Heading | None) -> Floats:
    if height and coordinates.shape[1] == 2:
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
        names = f"{side}_height" if marks is not None else "source_height and target_height (or h and H, or N alone)"
        raise file.columns.not_found(names)
    _warn_of_other_surface(file, heading, side, surface)
    heights = file.numbers(heading, f"{side}_height")
    file.require_values(heights[:, None], (heading,), marks)
    unit = file.unit(heading)
    return heights if marks is None else heights[marks], unit.size if unit and not unit.is_angle else None


def _warn_of_other_surface(file: PointFile, heading: Heading, side: Side, surface: str) -> None:
    if heading.surface not in ("", surface) and heading.rank in (Rank.OWN_NAME, Rank.WORD):
        file.warnings.append(
            f"{file.table.origin}: the heading {file.table.label(heading.column)} suggests heights above the "
            f"{heading.surface}, but those of the {side} CRS are above the {surface}. Check the column and the CRS."
        )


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
