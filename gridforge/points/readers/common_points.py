"""Reading common points: marks with a position in both systems."""

from contextlib import suppress

import numpy as np

from gridforge._support.arrays import Floats
from gridforge.errors import InputError
from gridforge.geodesy.crs import CrsKind, System
from gridforge.geodesy.headings import SIDES, Heading, Side
from gridforge.points.headings.columns import LOCAL_TAGS, opposite
from gridforge.points.headings.coordinates import (
    column_pair,
    complete_positions,
    height_surface,
    height_surface_beside_site,
    position_headings,
)
from gridforge.points.headings.extras import Extra
from gridforge.points.headings.sigmas import in_quadrature, position_sigmas
from gridforge.points.point_file import PointFile, open_point_file
from gridforge.points.readers.data_frames import TableLike
from gridforge.points.readers.join import joined, open_pair
from gridforge.points.readers.mark_fields import at_rows, joined_mark_fields, joined_origin, mark_fields
from gridforge.points.readers.occupations import averaged, metres_per_unit
from gridforge.points.readers.stated_crs import georeferencer_crs
from gridforge.points.sets import CommonPoints
from gridforge.tables.options import DEFAULT_OPTIONS, ReadOptions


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
    found = {side: position_headings(file, side, systems) for side in SIDES}
    file.require_distinct_ids()
    plans = complete_positions(
        [column_pair(file, side, systems[side], found[side], f"{side}_") for side in SIDES], [None, None], partial
    )
    start, end = (
        _with_height(file, side, systems[side], plan, _height_of(file, side, found, systems), needed=heights)
        for side, plan in zip(SIDES, plans, strict=True)
    )
    sigma = position_sigmas(file, geocentric=CrsKind.GEOCENTRIC in (source.kind, target.kind), heights=heights)
    _compare_stated_crs(file, target)
    _warn_of_local_as_source(file, found["source"][0], systems)
    return CommonPoints(source=start, target=end, sigma=sigma, **mark_fields(file))


def _joined_common_points(
    files: tuple[PointFile, PointFile], systems: dict[Side, System], heights: bool, partial: bool
) -> CommonPoints:
    join = joined(*files)
    among = [join.source, join.target]
    pairs = [
        column_pair(file, side, systems[side], position_headings(file, side, {side: systems[side]}), f"{side}_")
        for side, file in zip(SIDES, files, strict=True)
    ]
    sides, sigmas = [], []
    for pair, plan, marks in zip(pairs, complete_positions(pairs, among, partial), among, strict=True):
        file, system = pair.file, pair.system
        height = file.columns.height(pair.side, height_surface(system), shared=False, beside=pair.headings)
        sides.append(_with_height(file, pair.side, system, plan, height, needed=heights)[marks])
        sigmas.append(
            at_rows(position_sigmas(file, geocentric=system.kind is CrsKind.GEOCENTRIC, heights=heights), marks)
        )
    points = CommonPoints(
        source=sides[0], target=sides[1], sigma=in_quadrature(sigmas), **joined_mark_fields(files, join)
    )
    return averaged(points, joined_origin(files), {side: metres_per_unit(system) for side, system in systems.items()})


def _height_of(
    file: PointFile, side: Side, positions: dict[Side, tuple[Heading, ...]], systems: dict[Side, System]
) -> Heading | None:
    """A side's height in a file of common points. One that names no side goes with the positions that name none."""
    beside = positions["source"] + positions["target"]
    unsided = [each for each in SIDES if len(positions[each]) == 2 and positions[each][0].side is None]
    known = height_surface_beside_site(systems[side], systems[opposite(side)])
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
        file.check_height_unit(side)
    else:
        file.set_aside(f"{side}_height")
        file.height_units.pop(side, None)
    return coordinates


def _warn_of_local_as_source(file: PointFile, heading: Heading, systems: dict[Side, System]) -> None:
    on_site = any(system.kind is CrsKind.LOCAL for system in systems.values())
    if heading.tag in LOCAL_TAGS and heading.side and not on_site and systems["source"].kind is systems["target"].kind:
        file.warnings.append(
            f"{file.table.origin}: {file.table.label(heading.column)} is taken for the source, "
            f"{systems['source'].label}. If it is in {systems['target'].label}, name the columns with --column."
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
