"""The columns of a table of observations, and the values in one row's cells."""

import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from difflib import get_close_matches

from gridforge._support.wording import listed, quoted
from gridforge.errors import InputError
from gridforge.geodesy.headings import unit_of
from gridforge.geodesy.units import ARC_SECONDS, DEGREES, METRES, PACKED, Unit, unit_named
from gridforge.tables.angles import QUADRANT, parse_angle, plain_characters
from gridforge.tables.numerals import certain_marks, parse_number, readings, refuse_error_cell, split_unit
from gridforge.tables.table import Table

PAIRS = ("xy", "xz", "yz")
COVARIANCES = tuple(f"cov_{a}{b}" for a in "xyz" for b in "xyz")
_SPELLINGS = {
    "type": "kind obs_type observation_type",
    "at": "station stn occupied setup mark",
    "from": "from_station from_id start",
    "to": "to_station to_id target foresight fs end",
    "backsight": "bs",
    "set": "round cluster session group",
    "value": "observed measured measurement observation obs reading",
    "sigma": "sd std stdev std_dev standard_deviation",
    "ppm": "",
    "sigma_root_km": "sigma_per_root_km",
    "length": "",
    "centring": "centering",
    "instrument_centring": "instrument_centering",
    "target_centring": "target_centering",
    "instrument_height": "hi ih inst_height inst_ht height_of_instrument",
    "target_height": "ht th targ_height targ_ht height_of_target",
    **{axis: f"d{axis} delta_{axis} δ{axis}" for axis in "xyz"},
    **{f"sigma_{axis}": f"s{axis} sd_{axis} sigma_d{axis}" for axis in "xyz"},
    **{f"corr_{pair}": f"r{pair} correlation_{pair}" for pair in PAIRS},
    **dict.fromkeys(COVARIANCES, ""),
    "vertical_factor": "",
    "variance_group": "variance_component",
    "frame": "reference_frame",
    "epoch": "",
    "use": "enable enabled",
}
_REMARKS = re.compile(r"|id|no|remarks?|notes?|comments?|description|date|time")
_SECONDS_SIGN = re.compile(r"""(?<=[\d. ])(?:"|''|sec|s)$""")
_PPM = re.compile(r"(?:(.+?) ?\+ ?)?([\d.,]+) ?ppm", re.IGNORECASE)
_NOT_PLAIN = re.compile(r"\0(?!(?:-?[0-9]{1,15}(?:\.[0-9]+)?(?:[eE][+-]?[0-9]{1,2})?)?(?:\0|\Z))")
"""In cells joined by NULs, one that is neither blank nor a number as Python writes one."""


def squeezed(text: str) -> str:
    """Lower case, without spaces or punctuation."""
    return re.sub(r"[\W_]", "", plain_characters(text).lower())


_NAMES = {squeezed(word): name for name, others in _SPELLINGS.items() for word in (name, *others.split())}


@dataclass(frozen=True)
class ObservationColumn:
    index: int
    unit: Unit | None
    decimal: str | None
    other_unit: Unit | None
    label: str
    is_plain: bool
    """Whether it holds only bare numbers. Most of a large file does, and needs none of the care that a `Cell` takes."""


def _two_units(heading: str) -> list[Unit]:
    """Those of a heading that has one for lengths and one for angles, as `sigma (mm, mgon)` does."""
    found = re.search(r"[(\[](.+?)(?:[/,;]| or )(.+)[)\]]$", plain_characters(heading))
    units = [unit for text in (found.groups() if found else ()) if (unit := unit_named(text))]
    return units if len({unit.is_angle for unit in units}) == 2 else []


def column_name(heading: str) -> tuple[str | None, Unit | None]:
    """Our name for a heading, and the unit that it states."""
    heading = plain_characters(heading)
    if name := _NAMES.get(squeezed(heading)):
        return name, unit_of(heading) if heading.endswith(('")', '"]', "°)", "°]")) else None
    unit = unit_of(heading)
    bracketed = re.fullmatch(r"(.*?)\s*[(\[](.*)[)\]]", heading)
    if bracketed and (unit or _two_units(heading) or re.fullmatch(r"m\^?2|ppm|years?", bracketed[2])):
        return _NAMES.get(squeezed(bracketed[1])), unit
    return (_NAMES.get(squeezed(re.sub(r"[\s_,/]+[^\s_,/]+$", "", heading))), unit) if unit else (None, None)


def find_columns(table: Table) -> tuple[dict[str, ObservationColumn], list[str]]:
    """The columns by our names, and a warning if some are not used."""
    columns: dict[str, ObservationColumn] = {}
    unused = []
    for index, heading in enumerate(table.header):
        name, unit = column_name(heading)
        if not table.first(index):
            continue
        if name in columns:
            raise InputError(
                f"{table.origin}: columns {table.label(columns[name].index)} and {heading} are both {name}. Keep one."
            )
        if name:
            unit, other = _two_units(heading) or (unit, None)
            cells = table.text(index)
            decimal = _decimal_mark(table, cells)
            is_plain = decimal == "." and not unit and not _NOT_PLAIN.search("\0".join(["", *cells]))
            columns[name] = ObservationColumn(index, unit, decimal, other, table.label(index), is_plain)
        elif not _REMARKS.fullmatch(squeezed(heading)):
            # A misspelt setup height, silently left out, would spoil every line.
            if near := get_close_matches(squeezed(heading), _NAMES, n=1, cutoff=0.8):
                raise InputError(
                    f"{table.origin}: unknown column {quoted(heading)}. Did you mean {_NAMES[near[0]]}? "
                    "If it is not to be used, head it `notes`."
                )
            unused.append(quoted(heading))
    return columns, [f"{table.origin}: not used: {listed(unused)}."] if unused else []


def _decimal_mark(table: Table, cells: list[str]) -> str | None:
    """The mark that a column's own numbers show, or else the table's; None where 1,234 would be a guess."""
    if table.decimal_given or (table.decimal == "." and "," not in "".join(cells)):
        return table.decimal
    marks = set(certain_marks(cells))
    if marks:
        return marks.pop() if len(marks) == 1 else None
    # Among decimal commas, 100.000 is as likely a hundred metres, typed by someone else, as a hundred kilometres.
    other = "," if table.decimal == "." else "."
    return None if any(other in cell and readings(split_unit(cell)[0]) for cell in cells) else table.decimal


@dataclass(slots=True)
class Cell:
    text: str
    unit: Unit | None
    """Its column's."""
    decimal: str | None
    place: str
    other_unit: Unit | None = None
    """Its column's second, if it has one for lengths and one for angles."""

    def unit_like(self, usual: Unit) -> Unit | None:
        """The column's unit of the same sort."""
        if self.unit and self.unit.is_angle == usual.is_angle:
            return self.unit
        return self.other_unit

    def refuse_error(self) -> None:
        """A spreadsheet's error is neither a blank nor a name."""
        try:
            refuse_error_cell(self.text)
        except InputError as error:
            raise InputError(f"{self.place}: {error}") from None

    def number(self) -> float:
        return self._parsed(self.text)

    def size(self, usual: Unit = METRES) -> float:
        """In `usual` units. The cell or its column may state another unit of the same sort."""
        text, unit = self.text, self.unit_like(usual) or usual
        if not text[-1:].isdigit():
            text, suffix = split_unit(_SECONDS_SIGN.sub("arcsec", plain_characters(text)))
            unit = unit_named(suffix) or unit
        if unit.is_angle != usual.is_angle:
            raise InputError(f"{self.place}: {quoted(self.text)} is in {unit.name}. Give it in {usual.name}.")
        return self._parsed(text) * (unit.size / usual.size)

    def angle(self, packed: bool, *, west_positive: bool = False) -> float:
        text, suffix = split_unit(self.text)
        stated = unit_named(suffix)
        text, unit = (text, stated) if stated and stated.is_angle else (self.text, self.unit_like(DEGREES) or DEGREES)
        try:
            packed = unit is PACKED or (packed and unit is DEGREES)
            return parse_angle(text, packed=packed, unit=unit.size, west_positive=west_positive)
        except InputError as error:
            raise InputError(f"{self.place}: {error}") from None

    def bearing(self, packed: bool) -> float:
        """As `angle`, or a quadrant bearing such as N 45 30 00 E."""
        if not (match := QUADRANT.fullmatch(plain_characters(self.text))):
            return self.angle(packed)
        if not 0 <= (angle := replace(self, text=match[2]).angle(packed)) <= 90:
            raise InputError(f"{self.place}: {quoted(self.text)} is a quadrant bearing of over 90 degrees. Correct it.")
        angle = 180 - angle if match[1] in "Ss" else angle
        return -angle % 360 if match[3] in "Ww" else angle

    def sigma(self, angular: bool) -> tuple[float, float]:
        """The constant part and the parts per million, from `0.002` or `2 mm + 1 ppm`."""
        usual = ARC_SECONDS if angular else METRES
        if not (match := _PPM.fullmatch(plain_characters(self.text))):
            return self.size(usual), 0.0
        return replace(self, text=match[1] or "0").size(usual), self._parsed(match[2])

    def _parsed(self, text: str) -> float:
        try:
            return parse_number(text, self.decimal)
        except InputError as error:
            raise InputError(f"{self.place}: {error}") from None


@dataclass(slots=True)
class TableRow:
    """The filled cells of one row."""

    place: str
    row: int
    filled: dict[str, str]
    columns: Mapping[str, ObservationColumn]
    type: str = ""
    defaults: Mapping[str, Cell] = field(default_factory=dict)
    """Those of `filled` that were blank, and took their type's default."""
    read: set[str] = field(default_factory=set)
    """The names of those that have been asked for, so that a warning can name the rest."""

    def __contains__(self, name: str) -> bool:
        return name in self.filled

    def has_any(self, names: Iterable[str]) -> bool:
        return not self.filled.keys().isdisjoint(names)

    def __getitem__(self, name: str) -> Cell:
        if not (text := self.text(name)):
            raise InputError(f"{self.place}: the {name} is missing. Fill it in, or remove the row or put # before it.")
        if name in self.defaults:
            return self.defaults[name]
        column = self.columns.get(name) or self.columns["from"]
        return Cell(text, column.unit, column.decimal, f"{self.place}, column {column.label}", column.other_unit)

    def text(self, name: str) -> str:
        self.read.add(name)
        return self.filled.get(name, "")

    def numbers(self, names: Sequence[str], parse: Callable[[Cell], float]) -> list[float]:
        """Those of these cells, which must be filled. `parse` reads any that is more than a bare number."""
        filled, columns = self.filled, self.columns
        self.read.update(names)
        return [
            float(filled[name])
            if name in filled and name not in self.defaults and columns[name].is_plain
            else parse(self[name])
            for name in names
        ]

    def metres(self, *names: str) -> float:
        """The first of these that is filled, or 0."""
        for name in names:
            if name in self.filled:
                return self[name].size()
        return 0.0
