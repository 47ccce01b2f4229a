"""Reading points to transform."""

from dataclasses import dataclass, replace

import numpy as np

from gridforge._support.arrays import Floats
from gridforge._support.wording import row_list
from gridforge.geodesy.crs import CrsKind, System, crs_label
from gridforge.geodesy.headings import Heading, Rank, Side
from gridforge.geodesy.same_datum import has_same_heights
from gridforge.points.headings.axes import ColumnPair, ExpectedArea
from gridforge.points.headings.columns import opposite
from gridforge.points.headings.coordinates import (
    column_pair,
    height_surface,
    height_surface_beside_site,
    ordered_positions,
    position_headings,
    warn_of_other_surface,
)
from gridforge.points.headings.extras import Extra
from gridforge.points.point_file import PointFile, open_point_file
from gridforge.points.readers.data_frames import TableLike
from gridforge.points.readers.mark_fields import mark_fields
from gridforge.points.sets import Positions
from gridforge.tables.options import DEFAULT_OPTIONS, ReadOptions
from gridforge.tables.table import Table


@dataclass(frozen=True)
class Expectation:
    """What is known of the transformation that points are read for."""

    region: ExpectedArea | None = None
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
    headings = headings or position_headings(file, side, {side: system}, prefix="")
    pair = replace(column_pair(file, side, system, headings), region=expected.region, usual_x_axis=expected.x_axis)
    (coordinates,) = ordered_positions([pair])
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
    return Positions(coordinates=np.column_stack([coordinates, *third]), other_columns=carried, **mark_fields(file))


def _heights_to_transform(pair: ColumnPair, expected: Expectation) -> list[Floats]:
    """The column of heights, if there is one, in the CRS's unit."""
    file, side, system, carried = pair.file, pair.side, pair.system, expected.carries_heights
    if not carried and (known := height_surface_beside_site(system, expected.other)):
        surface = known
    elif all(heading.rank is Rank.LETTER for heading in file.columns.having("height")):
        # As when fitting, `h` beside `H` is the source's whatever its CRS.
        surface = "ellipsoid" if side == "source" else "geoid"
    elif carried:
        # Map coordinates go with an elevation.
        surface = "geoid" if system.is_plane else height_surface(system)
    else:
        surface = height_surface(system) if side == "source" else "geoid"
    heading = file.columns.height(side, surface, shared=False, beside=pair.headings)
    if heading is None:
        return []
    system = expected.of_heights or system
    values, unit = file.heights(heading, "height", side, system)
    if expected.changes_height_datum:
        _refuse_other_heights(file, heading, pair.system)
    if not carried:
        warn_of_other_surface(file, heading, side, height_surface(system))
        file.check_height_unit(side)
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
