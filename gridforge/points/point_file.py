"""The values in a point file's columns, and a record of how they were understood."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from itertools import compress

import numpy as np

from gridforge._support.arrays import Floats, Indices, Mask
from gridforge._support.wording import counted, listed, row_list
from gridforge.errors import InputError
from gridforge.geodesy.crs import CrsKind, System
from gridforge.geodesy.headings import SIDES, Heading, Rank, Side, unit_of
from gridforge.geodesy.same_datum import has_same_heights
from gridforge.geodesy.units import PACKED, Unit, length_name, length_spelling, same_length, unit_named
from gridforge.points.checks.findings import TRUST_HINT
from gridforge.points.headings.columns import Columns
from gridforge.points.headings.extras import Extra, ExtraColumn
from gridforge.points.headings.height_units import HeightUnit, height_unit, unit_flag
from gridforge.points.readers.data_frames import TableLike, as_table
from gridforge.points.sets import Marks
from gridforge.tables.angle_columns import angle_parts, looks_packed, read_angles
from gridforge.tables.angles import Axis
from gridforge.tables.options import ReadOptions
from gridforge.tables.table import Table

_MOST_COLUMNS_NAMED = 60
_UNITS_COLUMN = re.compile(r"(?:.*(?:height|elev|vertical|linear).*)?(?<![a-z])units?\W*", re.IGNORECASE)
_SUMMARY_ROW = re.compile(r"(?:grand |sub)?totals?:?|average:?|mean:?", re.IGNORECASE)


class PointFile:
    """One file as it is being read. Arrays have a row for each mark; `notes` and `warnings` grow with each read."""

    def __init__(self, columns: Columns, options: ReadOptions) -> None:
        self.columns = columns
        self.table = columns.table
        self.options = options
        self.warnings = list(self.table.warnings)
        self._roles: dict[int, str] = {}
        self._remarks: list[str] = []
        self.x_axes: dict[Side, str] = {}
        """For each side that has columns headed X and Y, whether X was read as `east` or `north`."""
        self.height_units: dict[Side, HeightUnit] = {}
        self.has_angles = False
        self.skipped: tuple[str, ...] = ()
        self._id_column = columns.id_column()
        if self._id_column is None:
            self.ids = tuple(map(str, range(1, len(self.table) + 1)))
            """The marks' names, or 1, 2, 3 ... in a file that has none."""
        else:
            self._roles[self._id_column] = "id"
            self.ids = tuple(self.table.names(self._id_column))
        self._keep(self._rows_to_keep())

    def _keep(self, rows: Mask) -> None:
        """The other rows are never parsed, so nothing in them can be at fault."""
        self.ids, self.table = tuple(compress(self.ids, rows.tolist())), self.table.take(rows)
        self.columns = replace(self.columns, table=self.table)
        self.rows: Indices = self.table.rows
        if not len(self.rows):
            raise InputError(f"{self.table.origin} has a header but no marks. Add a row for each mark.")

    def skip_excluded(self) -> None:
        """Pass over the rows of the marks that the options name."""
        if unwanted := set(self.options.skipped_ids):
            self.skipped = tuple(name for name in self.ids if name in unwanted)
            self._keep(np.array([name not in unwanted for name in self.ids]))

    @property
    def has_ids(self) -> bool:
        return self._id_column is not None

    @property
    def is_from_gis(self) -> bool:
        """QGIS's georeferencer writes mapX and mapY, and always the easting first."""
        return "mapX" in self.table.header

    @property
    def notes(self) -> tuple[str, ...]:
        """A line on the file's form and a line on its columns."""
        label = self.table.label
        form = [f"{counted(len(self.ids), 'row')}, {self.table.description}", *dict.fromkeys(self._remarks)]
        if not self.has_ids:
            form.insert(1, "no id column, so marks are numbered from 1")
        form += [f"{side} heights {unit}" for side, unit in self.height_units.items()]
        roles = [
            role if label(column) == role else f"{role} = {label(column)}"
            for column, role in self._roles.items()
            if role
        ]
        unused = [label(column) for column in self.unused]
        ending = f"; not used: {listed(unused, most=_MOST_COLUMNS_NAMED)}" if unused else ""
        return f"{self.table.origin}: {'; '.join(form)}", f"Columns: {', '.join(roles)}{ending}"

    @property
    def unused(self) -> list[int]:
        """The columns that hold something and were not read."""
        return [column for column in range(self.table.width) if column not in self._roles and self.table.first(column)]

    def carried(self) -> tuple[tuple[str, list[str]], ...]:
        """The heading and cells of each column that was not read, which then counts as kept."""
        table, unread = self.table, [column for column in range(self.table.width) if column not in self._roles]
        unread = [column for column in unread if table.first(column) or table.label(column) != str(column + 1)]
        self._roles |= dict.fromkeys(unread, "")
        if unread:
            self.remark(f"kept {listed(list(map(table.label, unread)), most=_MOST_COLUMNS_NAMED)}")
        given = {text: name for name, text in self.options.columns.items()}
        names = [
            table.header[k] if table.header and table.header[k] else given.get(str(k + 1), f"column_{k + 1}")
            for k in unread
        ]
        return tuple(zip(names, map(table.text, unread), strict=True))

    def set_aside(self, *roles: str) -> None:
        """List the columns that were read in these roles as not used."""
        self._roles = {column: role for column, role in self._roles.items() if role not in roles}

    def take_x_as(self, side: Side, x_axis: str) -> None:
        """Record what X holds on this side, which also says what sigma_x and sigma_y are."""
        self.x_axes[side] = x_axis
        if x_axis == "north":
            names = {"sigma_x": "sigma_north", "sigma_y": "sigma_east"}
            headings = tuple(
                replace(h, quantity=names[h.quantity]) if h.quantity in names and h.side in (side, None) else h
                for h in self.columns.headings
            )
            self.columns = replace(self.columns, headings=headings)

    @cached_property
    def marks(self) -> Marks:
        """The ids and rows alone."""
        return Marks(ids=self.ids, origin=self.table.origin, rows=self.rows)

    def require_distinct_ids(self) -> None:
        self.marks.require_distinct_ids()

    def require_values(self, values: Floats, headings: tuple[Heading, ...], among: Indices | None = None) -> None:
        """Refuse blanks in `values`, which has a column for each heading; only `among` these marks, if given."""
        blank = np.isnan(values[:, : len(headings)])
        if among is not None:
            blank &= np.isin(np.arange(len(blank)), among)[:, None]
        self.marks.require_values(blank, [self.table.label(heading.column) for heading in headings])

    def position(self, headings: tuple[Heading, ...], system: System, prefix: str = "") -> Floats:
        """Coordinates in the CRS's own unit, NaN where blank."""
        named = [(heading, prefix + name) for heading, name in zip(headings, system.column_names, strict=False)]
        if system.kind is not CrsKind.GEOGRAPHIC:
            for heading in headings:
                self._require_unit(heading, system)
            return np.column_stack([self.numbers(heading, role) for heading, role in named])
        lon, lat = self._angles(*named[0], "lon", system), self._angles(*named[1], "lat", system)
        if self.holds_plain_degrees(headings, system) and looks_packed(lon, lat):
            self.warnings.append(
                f"{self.table.origin}: {listed([self.table.label(h.column) for h in headings])} look like packed "
                "DDD.MMSS, since no minutes or seconds reach 60. They were read as decimal degrees; "
                "if they are packed, add --packed-angles."
            )
        turn = 360 / system.unit
        if (past := (np.abs(lon) > turn / 2) & (np.abs(lon) <= turn)).any():
            lon = np.where(past, lon - np.copysign(turn, lon), lon)
            self._remarks.append("longitudes past 180 degrees brought into -180..180")
        return np.column_stack([lon, lat])

    def numbers(self, heading: Heading, role: str) -> Floats:
        self._roles[heading.column] = role
        return self.table.numbers(heading.column)

    def heights(self, heading: Heading, role: str, side: Side, system: System) -> tuple[Floats, HeightUnit]:
        """A column of heights as they stand, and their unit."""
        values, named = self.numbers(heading, role), self.unit(heading)
        if named and named.is_angle:
            raise InputError(
                f"{self.table.origin}: column {self.table.label(heading.column)} is in {named.name}. Give heights in "
                "a unit of length."
            )
        stated, own = named.size if named else None, self.table.z_systems.get(heading.column)
        given, fitted = self.options.height_unit(side), self.options.fitted_height_units.get(side)
        if own is None:
            unit = height_unit(self.table.origin, side, system, given=given, stated=stated, fitted=fitted)
        else:
            stated = stated or (abs(own.height_unit) if len(own.crs.axis_info) > 2 else None)
            # Even its default is the layer's own, and so need not be the unit of `system`.
            unit = replace(height_unit(self.table.origin, side, own, given=given, stated=stated), is_assumed=False)
            if has_same_heights(own, system) and own.height_unit * system.height_unit < 0:
                values = -values
        self.height_units[side] = unit
        return values, unit

    def check_height_unit(self, side: Side) -> None:
        """For heights that will be changed or fitted: warn of any doubt about their unit, or refuse it."""
        unit = self.height_units[side]
        self.warnings += filter(None, [unit.warning])
        # A rover's export may name its unit in one place only, beside the height of the antenna.
        for column, heading in enumerate(self.table.header):
            other = unit_named(self.table.first(column)) if _UNITS_COLUMN.fullmatch(heading) else None
            if not unit.is_assumed or other is None or other.is_angle or same_length(other.size, unit.size):
                continue
            if other.size != 1 or "antenna" not in heading.lower():
                raise InputError(
                    f"{self.table.origin}: column {heading} says {other.name}, and the {side} CRS has heights in "
                    f"{length_name(unit.size)}. Say which the heights are in, with {unit_flag(side, other.size)} or "
                    f"{unit_flag(side, unit.size)}."
                )

    def extras(self, among: Indices | slice = slice(None)) -> dict[str, ExtraColumn]:
        """The further columns that the job asked for, at some or all of the marks."""
        self._roles |= {column: extra.name for extra, column in self.columns.extras.items()}
        return {
            extra.name: ExtraColumn(extra.read(self.table, column)[among], self.table.label(column))
            for extra, column in self.columns.extras.items()
        }

    def unit(self, heading: Heading) -> Unit | None:
        """The unit that the file states for a column."""
        return self.table.cell_unit(heading.column) or unit_of(self.table.label(heading.column))

    def remark(self, text: str) -> None:
        self._remarks.append(text)

    def refuse(self, message: str) -> None:
        """Stop at a mistake, or only warn of it if the user trusts the coordinates."""
        if not self.options.trust_coordinates:
            raise InputError(f"{message} {TRUST_HINT}")
        self.warnings.append(message)

    def _require_unit(self, heading: Heading, system: System) -> None:
        unit = self.unit(heading)
        if unit and (unit.is_angle or not same_length(unit.size, system.unit)):
            is_on_site = system.kind is CrsKind.LOCAL and not unit.is_angle
            remedy = f"the site as local:{length_spelling(unit.size)}" if is_on_site else f"a CRS in {unit.name}"
            self.refuse(
                f"{self.table.origin}: column {self.table.label(heading.column)} is in {unit.name}, but the unit of "
                f"{system.label} is the {system.horizontal.axis_info[0].unit_name}. "
                f"Give {remedy}, or convert the column."
            )

    def _angles(self, heading: Heading, role: str, axis: Axis, system: System) -> Floats:
        unit = self.unit(heading)
        if unit and not unit.is_angle:
            self.refuse(
                f"{self.table.origin}: column {self.table.label(heading.column)} is in {unit.name}, but "
                f"{system.label} is geographic. Give the projected CRS that the file is in."
            )
        parts, self.has_angles = angle_parts(self.table, heading.column, axis), True
        self._roles |= {heading.column: role} | dict.fromkeys(parts, "")
        packed = self.options.packed_angles or unit == PACKED
        west_positive = axis == "lon" and self.options.west_positive
        size = unit.size if unit and unit.is_angle else system.unit
        degrees = read_angles(self.table, (heading.column, *parts), axis, packed, size, west_positive)
        if packed:
            self.remark("angles read as packed DDD.MMSS")
        if west_positive:
            self.remark("longitudes read as west-positive")
        if parts:
            self.remark("angles joined from several columns")
        if heading.reversed_sign and not west_positive and not (degrees < 0).any():
            degrees = -degrees
            self._remarks.append(f"{self.table.label(heading.column)} counts {'west' if axis == 'lon' else 'south'}")
        return degrees / system.unit

    def holds_plain_degrees(self, headings: tuple[Heading, ...], system: System) -> bool:
        """Whether these columns were read as decimal degrees, with nothing to say that they are."""
        cells = [self.table.first(heading.column) for heading in headings]
        is_plain = all(re.fullmatch(r"[NSEW+-]? ?\d{1,3}([.,]\d*)? ?[NSEW]?", cell) for cell in cells)
        is_packed = self.options.packed_angles or PACKED in map(self.unit, headings)
        return is_plain and system.kind is CrsKind.GEOGRAPHIC and system.unit == 1 and not is_packed

    def _rows_to_keep(self) -> Mask:
        kept = np.ones(len(self.table), dtype=bool)
        for switch in self.columns.having("enable")[:1]:
            self._roles[switch.column] = ""
            kept = np.array([cell.lower() not in ("0", "false", "no") for cell in self.table.text(switch.column)], bool)
            if not kept.all():
                self._remarks.append(f"{row_list(self.table.rows[~kept])} not enabled, and left out")
        for index in range(len(kept) - 1, 1, -1):
            if not _SUMMARY_ROW.fullmatch(self.ids[index]):
                break
            kept[index] = False
            self.warnings.append(f"{self.table.place(index)}: left out {self.ids[index]!r}, which is not a mark.")
        return kept


def unused_option_warnings(files: Sequence[PointFile]) -> list[str]:
    """A warning of whatever the user said of these files that then played no part."""
    options = files[0].options
    unused = [
        f"column {file.table.label(heading.column)}"
        for file in files
        for heading in file.columns.headings
        if heading.rank is Rank.GIVEN and heading.column in file.unused
    ]
    has_angles = any(file.has_angles for file in files)
    sides_with_heights = {side for file in files for side in file.height_units}
    # For each flag: whether it was given, and whether it applied.
    flags = {
        "--packed-angles": (options.packed_angles, has_angles),
        "--west-positive": (options.west_positive, has_angles),
        **{f"--{side}-height-unit": (options.height_unit(side), side in sides_with_heights) for side in SIDES},
        "--x-axis": (options.x_axis, any(file.x_axes for file in files)),
        "--sheet": (options.sheet, any(file.table.is_sheet for file in files)),
        "--layer": (options.layer, any(file.table.is_layer for file in files)),
        "--join-by-row": (options.join_by_row, len(files) > 1),
    }
    unused += [flag for flag, (is_given, applied) in flags.items() if is_given and not applied]
    return [f"{files[0].table.origin}: {listed(unused)} played no part."] if unused else []


def open_point_file(
    given: TableLike | Table,
    options: ReadOptions,
    systems: Mapping[Side, System],
    extras: tuple[Extra, ...] = (),
    only: Side | None = None,
) -> PointFile:
    """`only` is the one side that is wanted of the file, if the other CRS serves just to tell its headings."""
    table = as_table(given, options, systems if only is None else {only: systems[only]})
    file = PointFile(Columns.of(table, options.columns, systems, extras), options)
    file.skip_excluded()
    return file
