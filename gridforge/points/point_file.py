"""The values in a point file's columns, and a record of how they were understood."""

import os
import re
from collections import defaultdict
from collections.abc import Mapping
from functools import cached_property
from itertools import compress

import numpy as np

from gridforge.arrays import Floats, Indices, Mask
from gridforge.crs import CrsKind, System
from gridforge.errors import InputError
from gridforge.points.angle_columns import angle_parts, looks_packed, read_angles
from gridforge.points.angles import Axis
from gridforge.points.columns import Columns
from gridforge.points.findings import TRUST_HINT
from gridforge.points.headings import Heading, Side, unit_of
from gridforge.points.options import ReadOptions
from gridforge.points.table import read_table
from gridforge.points.units import PACKED, Unit, same_length
from gridforge.wording import counted, listed, quoted, row_list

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
        self._id_column = columns.id_column()
        self._names = [""] * len(self.table) if self._id_column is None else self.table.text(self._id_column)
        if self._id_column is not None:
            self._roles[self._id_column] = "id"
        self._kept = self._rows_to_keep()
        self.rows: Indices = self.table.rows[self._kept]
        if not len(self.rows):
            raise InputError(f"{self.table.origin} has a header but no marks. Add a row for each mark.")

    @property
    def has_ids(self) -> bool:
        return self._id_column is not None

    @cached_property
    def ids(self) -> tuple[str, ...]:
        """The marks' names, or 1, 2, 3 ... in a file that has none."""
        if not self.has_ids:
            self._remarks.append("no id column, so marks are numbered from 1")
            return tuple(str(index + 1) for index in np.flatnonzero(self._kept))
        return tuple(compress(self._names, self._kept.tolist()))

    @property
    def notes(self) -> tuple[str, ...]:
        """A line on the file's form and a line on its columns."""
        label = self.table.label
        form = [f"{counted(len(self.ids), 'row')}, {self.table.description}", *dict.fromkeys(self._remarks)]
        roles = [
            role if label(column) == role else f"{role} = {label(column)}"
            for column, role in self._roles.items()
            if role
        ]
        unused = [label(c) for c in range(self.table.width) if c not in self._roles and self.table.first(c)]
        ending = f"; not used: {listed(unused, most=6)}" if unused else ""
        return f"{self.table.origin}: {'; '.join(form)}", f"Columns: {', '.join(roles)}{ending}"

    def place(self, index: int) -> str:
        return f"{self.table.origin}, row {self.rows[index]}" + (f" (mark {self.ids[index]})" * self.has_ids)

    def require_distinct_ids(self) -> None:
        ids = self.ids
        if "" in ids:
            rows = row_list(self.rows[[not name for name in ids]])
            raise InputError(f"{self.table.origin}, {rows}: the id is missing. Give every mark a name.")
        if len(set(ids)) == len(ids):
            return
        rows_of = defaultdict(list)
        for name, row in zip(ids, self.rows.tolist(), strict=True):
            rows_of[name].append(row)
        repeats = [f"{quoted(name)} in {row_list(rows)}" for name, rows in rows_of.items() if len(rows) > 1]
        raise InputError(
            f"{self.table.origin}: repeated {'id' if len(repeats) == 1 else 'ids'} {listed(repeats, most=5)}. "
            "Remove the repeats, or give each mark its own id."
        )

    def require_values(self, values: Floats, headings: tuple[Heading, ...], among: Indices | None = None) -> None:
        """Refuse blanks in `values`, which has a column for each heading; only `among` these marks, if given."""
        blank = np.isnan(values[:, : len(headings)])
        if among is not None:
            blank &= np.isin(np.arange(len(blank)), among)[:, None]
        marks = np.flatnonzero(blank.any(axis=1))
        if len(marks):
            names = [self.table.label(h.column) for h, gap in zip(headings, blank[marks[0]], strict=True) if gap]
            others = f" Values are also missing in {row_list(self.rows[marks[1:]])}." if len(marks) > 1 else ""
            raise InputError(
                f"{self.place(marks[0])}: the value is missing in column {listed(names)}.{others} "
                "Fill it in, or remove the row or put # before it."
            )

    def position(self, headings: tuple[Heading, ...], system: System, prefix: str = "") -> Floats:
        """Coordinates in the CRS's own unit, NaN where blank."""
        named = [(heading, prefix + name) for heading, name in zip(headings, system.column_names, strict=False)]
        if system.kind is not CrsKind.GEOGRAPHIC:
            for heading in headings:
                self._require_unit(heading, system)
            return np.column_stack([self.numbers(heading, role) for heading, role in named])
        lon, lat = self._angles(*named[0], "lon", system), self._angles(*named[1], "lat", system)
        if not self.options.packed_angles and self._hold_plain_degrees(headings, system) and looks_packed(lon, lat):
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
        return self.table.numbers(heading.column)[self._kept]

    def unit(self, heading: Heading) -> Unit | None:
        """The unit that the file states for a column."""
        return self.table.cell_unit(heading.column) or unit_of(self.table.label(heading.column))

    def remark(self, text: str) -> None:
        self._remarks.append(text)

    def refuse(self, message: str) -> None:
        """Stop at a slip, or only warn of it if the user trusts the coordinates."""
        if not self.options.trust_coordinates:
            raise InputError(f"{message} {TRUST_HINT}")
        self.warnings.append(message)

    def _require_unit(self, heading: Heading, system: System) -> None:
        unit = self.unit(heading)
        if unit and (unit.is_angle or not same_length(unit.size, system.unit)):
            self.refuse(
                f"{self.table.origin}: column {self.table.label(heading.column)} is in {unit.name}, but the unit of "
                f"{system.label} is the {system.horizontal.axis_info[0].unit_name}. "
                f"Give a CRS in {unit.name}, or convert the column."
            )

    def _angles(self, heading: Heading, role: str, axis: Axis, system: System) -> Floats:
        unit = self.unit(heading)
        if unit and not unit.is_angle:
            self.refuse(
                f"{self.table.origin}: column {self.table.label(heading.column)} is in {unit.name}, but "
                f"{system.label} is geographic. Give the projected CRS that the file is in."
            )
        parts = angle_parts(self.table, heading.column, axis)
        self._roles |= {heading.column: role} | dict.fromkeys(parts, "")
        packed = self.options.packed_angles or unit == PACKED
        west_positive = axis == "lon" and self.options.west_positive
        size = unit.size if unit and unit.is_angle else system.unit
        degrees = read_angles(self.table, (heading.column, *parts), axis, packed, size, west_positive)[self._kept]
        self._remarks += ["angles read as packed DDD.MMSS"] * packed + [
            "longitudes read as west-positive"
        ] * west_positive
        self._remarks += ["angles joined from several columns"] * bool(parts)
        if heading.reversed_sign and not west_positive and not (degrees < 0).any():
            degrees = -degrees
            self._remarks.append(f"{self.table.label(heading.column)} counts {'west' if axis == 'lon' else 'south'}")
        return degrees / system.unit

    def _hold_plain_degrees(self, headings: tuple[Heading, ...], system: System) -> bool:
        cells = [self.table.first(heading.column) for heading in headings]
        is_plain = all(re.fullmatch(r"[NSEW+-]? ?\d{1,3}([.,]\d*)? ?[NSEW]?", cell) for cell in cells)
        return is_plain and system.unit == 1 and PACKED not in map(self.unit, headings)

    def _rows_to_keep(self) -> Mask:
        kept = np.ones(len(self.table), dtype=bool)
        for switch in self.columns.having("enable")[:1]:
            self._roles[switch.column] = ""
            kept = np.array([cell.lower() not in ("0", "false", "no") for cell in self.table.text(switch.column)], bool)
            if not kept.all():
                self._remarks.append(f"{row_list(self.table.rows[~kept])} not enabled, and left out")
        for index in range(len(kept) - 1, 1, -1):
            if not _SUMMARY_ROW.fullmatch(self._names[index]):
                break
            kept[index] = False
            self.warnings.append(f"{self.table.place(index)}: left out {self._names[index]!r}, which is not a mark.")
        return kept


def open_point_file(path: str | os.PathLike[str], options: ReadOptions, systems: Mapping[Side, System]) -> PointFile:
    table = read_table(path, options)
    return PointFile(Columns.of(table, options.columns, systems), options)
