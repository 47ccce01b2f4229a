"""Point files read into marks."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from gridforge._support.arrays import Floats, Indices
from gridforge._support.wording import listed, row_list
from gridforge.errors import InputError
from gridforge.geodesy.crs import CrsKind, System, crs_label
from gridforge.geodesy.headings import SIDES, Heading, Rank, Side
from gridforge.geodesy.same_datum import has_same_heights
from gridforge.points.axes import ColumnPair, Region, in_xy_order
from gridforge.points.checks.areas import Placed
from gridforge.points.checks.figures import shows_packed_angles
from gridforge.points.columns import LOCAL_TAGS, opposite
from gridforge.points.extras import Extra
from gridforge.points.frames import TableLike
from gridforge.points.join import Join, joined, open_pair
from gridforge.points.occupations import averaged, metres_per_unit
from gridforge.points.point_file import PointFile, idle_options, open_point_file
from gridforge.points.separations import separation_column
from gridforge.points.sets import CommonPoints, HeightPoints, Positions
from gridforge.points.sigmas import height_sigmas, in_quadrature, position_sigmas
from gridforge.points.stated_crs import georeferencer_crs
from gridforge.points.zones import in_own_zone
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
    changes_height_datum: bool = False
    """Whether heights must be on the datum where it starts."""
    of_heights: System | None = None
    """The CRS whose unit the heights have, and are given in, if that is not the CRS of the positions."""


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
        If false, any heights are not checked, and the notes list them as not used.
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
    if target_path is not None:
        return _joined_common_points(
            open_pair((path, target_path), options, systems, extras), systems, heights, partial
        )
    file = open_point_file(path, options, systems, extras)
    found = {side: _find_position(file, side, systems) for side in SIDES}
    file.require_distinct_ids()
    plans = _plans([_pair(file, side, systems[side], found[side], f"{side}_") for side in SIDES], [None, None], partial)
    start, end = (
        _with_height(file, side, systems[side], plan, _height_of(file, side, found, systems), needed=heights)
        for side, plan in zip(SIDES, plans, strict=True)
    )
    sigma = position_sigmas(file, geocentric=CrsKind.GEOCENTRIC in (source.kind, target.kind), heights=heights)
    _compare_stated_crs(file, target)
    _warn_of_local_as_source(file, found["source"][0], systems)
    return CommonPoints(source=start, target=end, sigma=sigma, **_record(file))


def _joined_common_points(
    files: tuple[PointFile, PointFile], systems: dict[Side, System], heights: bool, partial: bool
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
        sides.append(_with_height(file, pair.side, system, plan, height, needed=heights)[marks])
        sigmas.append(
            _among(position_sigmas(file, geocentric=system.kind is CrsKind.GEOCENTRIC, heights=heights), marks)
        )
    points = CommonPoints(source=sides[0], target=sides[1], sigma=in_quadrature(sigmas), **_joint_record(files, join))
    return averaged(points, _origins(files), {side: metres_per_unit(system) for side, system in systems.items()})


def _origins(files: Sequence[PointFile]) -> str:
    return " with ".join(file.table.origin for file in files)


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
    plans = _ordered([replace(pair, used=marks) for pair, marks in zip(pairs, among, strict=True)])
    if len(pairs) == 2:
        _refuse_packed_angles(
            pairs, [plan if marks is None else plan[marks] for plan, marks in zip(plans, among, strict=True)]
        )
    return plans


def _ordered(pairs: Sequence[ColumnPair]) -> list[Floats]:
    """Each pair's values in x/y order, and in one zone."""
    return list(map(in_own_zone, pairs, in_xy_order(pairs), strict=True))


def _refuse_packed_angles(pairs: Sequence[ColumnPair], plans: Sequence[Floats]) -> None:
    for index, pair in enumerate(pairs):
        file, is_against_site = pair.file, pairs[1 - index].system.kind is CrsKind.LOCAL
        if not (is_against_site and file.holds_plain_degrees(pair.headings, pair.system)):
            continue
        if shows_packed_angles(Placed(pair.side, pair.system, plans[index]), plans[1 - index]):
            file.refuse(
                f"{file.table.origin}: the {pair.side} angles are packed DDD.MMSS, since only then do lengths agree "
                "with those on the site. Add --packed-angles."
            )


def _warn_of_local_as_source(file: PointFile, heading: Heading, systems: dict[Side, System]) -> None:
    on_site = any(system.kind is CrsKind.LOCAL for system in systems.values())
    if heading.tag in LOCAL_TAGS and heading.side and not on_site and systems["source"].kind is systems["target"].kind:
        file.warnings.append(
            f"{file.table.origin}: {file.table.label(heading.column)} is taken for the source, "
            f"{systems['source'].label}. If it is in {systems['target'].label}, name the columns with --column."
        )


def read_height_points(
    path: TableLike,
    source: System,
    options: ReadOptions = DEFAULT_OPTIONS,
    target_path: TableLike | None = None,
    *,
    target: System | None = None,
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
    target
        The CRS of the target heights, so that the notes can name their unit.

    Returns
    -------
    HeightPoints
        Heights stay in the file's units, which `stated_units` gives where the options or the file name them.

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
        # N is the ellipsoidal height of a mark that lies on the geoid.
        start, end = _needed_values(first, separation, "geoid_height", "source", source, None), np.zeros(len(position))
    else:
        start = _needed_height(first, "source", source, headings, in_first)
        end = _needed_height(second, "target", target, headings if second is first else (), in_second)
    sigmas = [_among(height_sigmas(first), in_first), _among(height_sigmas(second), in_second) if join else None]
    record = _joint_record((first, second), join) if join else _record(first)
    points = HeightPoints(
        position=position if in_first is None else position[in_first],
        source_height=start,
        target_height=end,
        sigma=in_quadrature(sigmas),
        stated_units=(record["height_units"].get("source"), record["height_units"].get("target")),
        **record,
    )
    scales = {
        f"{side}_height": np.array([unit.size]) for side, unit in (first.height_units | second.height_units).items()
    }
    return averaged(points, _origins((first, second)), scales | {"position": metres_per_unit(source)})


def read_positions(
    path: TableLike | Table,
    system: System,
    options: ReadOptions = DEFAULT_OPTIONS,
    side: Side = "source",
    *,
    expected: Expectation | None = None,
    extras: tuple[Extra, ...] = (),
    keep_columns: bool = False,
    heights: bool = True,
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
    heights
        If false, no column of heights is read.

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
    (coordinates,) = _ordered([pair])
    blank = np.isnan(coordinates).any(axis=1)
    coordinates[blank] = np.nan
    if blank.any():
        file.warnings.append(f"{file.table.origin}, {row_list(file.rows[blank])}: coordinates are missing.")
    if system.kind is CrsKind.GEOGRAPHIC and (past_pole := np.abs(coordinates[:, 1]) * system.unit > 90).any():
        file.warnings.append(
            f"{file.table.origin}, {row_list(file.rows[past_pole])}: the latitude is past 90 degrees. "
            "Check that latitude and longitude are not swapped, and that the file is not in a projected CRS."
        )
    third = _heights_to_transform(pair, expected) if heights and len(headings) == 2 else []
    file.extras()
    carried = file.carried() if keep_columns else ()
    return Positions(coordinates=np.column_stack([coordinates, *third]), other_columns=carried, **_record(file))


def _heights_to_transform(pair: ColumnPair, expected: Expectation) -> list[Floats]:
    """The column of heights, if there is one, in the CRS's unit."""
    file, side, system, carried = pair.file, pair.side, pair.system, expected.carries_heights
    if not carried and (known := _surface_against_site(system, expected.other)):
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
    system = expected.of_heights or system
    values, unit = file.heights(heading, "height", side, system)
    if expected.changes_height_datum:
        _refuse_other_heights(file, heading, pair.system)
    if not carried:
        _warn_of_other_surface(file, heading, side, _surface_of(system))
        file.vet_height_unit(side)
    elif unit.is_assumed:
        del file.height_units[side]
    return [values * unit.factor_to(system.height_unit)]


def _refuse_other_heights(file: PointFile, heading: Heading, system: System) -> None:
    """A layer's z on another vertical datum, such as one that has been through this geoid already."""
    own = file.table.z_systems.get(heading.column)
    if own and own.vertical is not None and len(system.crs.axis_info) > 2 and not has_same_heights(own, system):
        file.refuse(
            f"{file.table.origin} has heights in {crs_label(own.vertical)}, and this transformation starts from "
            f"{system.label}. Check the file, and whether --inverse is wanted."
        )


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
        "height_units": _named_units(file),
        "skipped": file.skipped,
    }


def _named_units(file: PointFile) -> dict[str, float]:
    return {side: unit.size for side, unit in file.height_units.items() if not unit.is_assumed}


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
        "height_units": _named_units(source) | _named_units(target),
        "skipped": (*source.skipped, *target.skipped),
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


def _with_height(
    file: PointFile, side: Side, system: System, coordinates: Floats, height: Heading | None, *, needed: bool
) -> Floats:
    """The coordinates, with any heights in the CRS's unit. Heights that are not `needed` serve only for a warning."""
    if height is None or coordinates.shape[1] == 3:
        return coordinates
    try:
        values, unit = file.heights(height, f"{side}_height", side, system)
        coordinates = np.column_stack([coordinates, values * unit.factor_to(system.height_unit)])
    except InputError:
        if needed:
            raise
    if needed:
        file.vet_height_unit(side)
    else:
        file.set_aside(f"{side}_height")
        file.height_units.pop(side, None)
    return coordinates


def _needed_height(
    file: PointFile, side: Side, system: System | None, beside: tuple[Heading, ...], marks: Indices | None
) -> Floats:
    """A side's heights as they stand. `marks` is None for a single file."""
    surface = _surface_of(system) if system and side == "source" else "geoid"
    prefer = "ellipsoid" if marks is None and side == "source" else surface
    heading = file.columns.height(side, prefer, shared=marks is None, beside=beside)
    heading = heading or next((h for h in file.columns.having("height") if h.side == side), None)
    if heading is None:
        names = f"{side}_height" if marks is not None else "source_height and target_height (or h and H, or N alone)"
        raise file.columns.not_found(names)
    _warn_of_other_surface(file, heading, side, surface)
    return _needed_values(file, heading, f"{side}_height", side, system or System.from_user_input("local"), marks)


def _needed_values(
    file: PointFile, heading: Heading, role: str, side: Side, system: System, marks: Indices | None
) -> Floats:
    values, _ = file.heights(heading, role, side, system)
    file.vet_height_unit(side)
    file.require_values(values[:, None], (heading,), marks)
    return values if marks is None else values[marks]


def _warn_of_other_surface(file: PointFile, heading: Heading, side: Side, surface: str) -> None:
    if heading.surface not in ("", surface) and heading.rank in (Rank.OWN_NAME, Rank.WORD):
        file.warnings.append(
            f"{file.table.origin}: the heading {file.table.label(heading.column)} suggests heights above the "
            f"{heading.surface}, but those of the {side} CRS are above the {surface}. Check the column and the CRS."
        )


def _compare_stated_crs(file: PointFile, target: System) -> None:
    for crs in filter(None, map(georeferencer_crs, file.table.comments)):
        with suppress(InputError):
            stated = System.from_user_input(crs)
            if not stated.horizontal.equals(target.horizontal, ignore_axis_order=True):
                file.warnings.append(
                    f"{file.table.origin} says that its map coordinates are in {stated.label}, "
                    f"but the target CRS is {target.label}. Check --target."
                )
