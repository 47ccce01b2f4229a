"""Reading marks with one position and two heights."""

import numpy as np

from gridforge._support.arrays import Floats, Indices
from gridforge.errors import InputError
from gridforge.geodesy.crs import CrsKind, System
from gridforge.geodesy.headings import Heading, Side
from gridforge.points.headings.coordinates import (
    column_pair,
    complete_positions,
    height_surface,
    position_headings,
    warn_of_other_surface,
)
from gridforge.points.headings.separations import separation_column
from gridforge.points.headings.sigmas import height_sigmas, in_quadrature
from gridforge.points.point_file import PointFile, open_point_file
from gridforge.points.readers.data_frames import TableLike
from gridforge.points.readers.join import joined, open_pair
from gridforge.points.readers.mark_fields import at_rows, joined_mark_fields, joined_origin, mark_fields
from gridforge.points.readers.occupations import averaged, metres_per_unit
from gridforge.points.sets import HeightPoints
from gridforge.tables.options import DEFAULT_OPTIONS, ReadOptions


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
    headings = position_headings(first, "source", systems, prefix="")
    (position,) = complete_positions([column_pair(first, "source", source, headings)], [in_first])
    if join is None and source.vertical is None and (separation := separation_column(first, headings)):
        # N is the ellipsoidal height of a mark that lies on the geoid.
        start, end = _needed_values(first, separation, "geoid_height", "source", source, None), np.zeros(len(position))
    else:
        start = _needed_height(first, "source", source, headings, in_first)
        end = _needed_height(second, "target", target, headings if second is first else (), in_second)
    sigmas = [at_rows(height_sigmas(first), in_first), at_rows(height_sigmas(second), in_second) if join else None]
    record = joined_mark_fields((first, second), join) if join else mark_fields(first)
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
    return averaged(points, joined_origin((first, second)), scales | {"position": metres_per_unit(source)})


def _needed_height(
    file: PointFile, side: Side, system: System | None, beside: tuple[Heading, ...], marks: Indices | None
) -> Floats:
    """A side's heights as they stand. `marks` is None for a single file."""
    surface = height_surface(system) if system and side == "source" else "geoid"
    prefer = "ellipsoid" if marks is None and side == "source" else surface
    heading = file.columns.height(side, prefer, shared=marks is None, beside=beside)
    heading = heading or next((h for h in file.columns.having("height") if h.side == side), None)
    if heading is None:
        names = f"{side}_height" if marks is not None else "source_height and target_height (or h and H, or N alone)"
        raise file.columns.not_found(names)
    warn_of_other_surface(file, heading, side, surface)
    return _needed_values(file, heading, f"{side}_height", side, system or System.from_user_input("local"), marks)


def _needed_values(
    file: PointFile, heading: Heading, role: str, side: Side, system: System, marks: Indices | None
) -> Floats:
    values, _ = file.heights(heading, role, side, system)
    file.check_height_unit(side)
    file.require_values(values[:, None], (heading,), marks)
    return values if marks is None else values[marks]
