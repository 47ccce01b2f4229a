"""A table of observations: a row for each, with its type, its marks, its value and its precision."""

import re
from collections import defaultdict
from collections.abc import Iterator, Mapping
from difflib import get_close_matches
from itertools import compress

import numpy as np

from gridforge._support.wording import counted, listed, quoted, row_list
from gridforge.errors import InputError
from gridforge.geodesy.units import DEGREES
from gridforge.network.defaults import PRECISION, TYPES, Defaults
from gridforge.network.formats.cells import Cell, ObservationColumn, TableRow, column_name, find_columns, squeezed
from gridforge.network.formats.observation_rows import CORRELATION, COVARIANCE, observations_of
from gridforge.network.formats.part import NetworkPart
from gridforge.network.model.observation_types import ANGULAR, LONGITUDES, VERTICAL_ANGLES, ObservationType
from gridforge.network.prepare.checks import require_consistent_directions
from gridforge.tables.angle_columns import looks_packed
from gridforge.tables.angles import plain_characters
from gridforge.tables.numerals import is_missing, readings
from gridforge.tables.options import ReadOptions
from gridforge.tables.table import Table

_OTHER_SPELLINGS = {
    "distance": "slope_distance slope dist sdis sd",
    "horizontal_distance": "hd hdist horizontal_dist",
    "grid_bearing": "bearing grid_azimuth",
    "direction": "dir",
    "angle": "horizontal_angle",
    "azimuth": "astronomic_azimuth az",
    "zenith": "zenith_angle zenith_distance zen",
    "level": "levelling leveling height_difference dh",
    "height": "ellipsoidal_height",
    "baseline": "gnss gps vector",
}
_TYPES = {
    squeezed(w): name
    for name in (*TYPES, COVARIANCE, CORRELATION)
    for w in (name, *_OTHER_SPELLINGS.get(name, "").split())
}
_TEXT = ("at", "from", "to", "backsight", "set", "variance_group")


def is_observation_table(table: Table) -> bool:
    names = {column_name(heading)[0] for heading in table.header}
    return "type" in names and bool(names & {"to", "value", "from"})


def is_observation_type(text: str) -> bool:
    return squeezed(text) in _TYPES


def read_observations(table: Table, options: ReadOptions, defaults: Defaults) -> NetworkPart:
    columns, warnings = find_columns(table)
    _require_known_units(table, columns, defaults)
    rows, left_out = [], []
    may_hold_errors = [*(name for name, column in columns.items() if not column.is_plain), "at", "backsight"]
    usual = {name: _default_cells(name, values) for name, values in defaults.items()}
    for row in _rows(table, columns):
        if _is_used(row):
            rows.append(_typed(row, usual, may_hold_errors))
        else:
            row.type = _TYPES.get(squeezed(row.text("type")), "")
            left_out.append(row)
    observations = list(observations_of(rows, left_out, options))
    require_consistent_directions(observations)
    warnings += _unread_cells(table, rows)
    warnings += _blank_setup_heights(table, rows)
    if not options.packed_angles:
        warnings += _packed_angles(table, rows)
    unused = f"; {len(table) - len(rows):,} not in use" if len(rows) < len(table) else ""
    notes = [f"{table.origin}: {counted(len(table), 'row')}, {table.description}{unused}"]
    notes.append(_note_on_columns(table, columns))
    types = {row.type for row in rows}
    applies = {"--packed-angles": ANGULAR, "--west-positive": LONGITUDES, "[defaults]": defaults}
    used = [option for option, names in applies.items() if types.intersection(names)]
    return NetworkPart(
        stations=(), observations=observations, notes=notes, warnings=[*table.warnings, *warnings], options_used=used
    )


def _note_on_columns(table: Table, columns: Mapping[str, ObservationColumn]) -> str:
    roles = [name if name == column.label else f"{name} = {column.label}" for name, column in columns.items()]
    note = f"Columns: {', '.join(roles)}"
    taken = {column.index for column in columns.values()}
    if others := [table.label(index) for index in range(table.width) if index not in taken and table.first(index)]:
        note += f"; not used: {listed(others, most=len(others))}"
    return note


def _require_known_units(table: Table, columns: Mapping[str, ObservationColumn], defaults: Defaults) -> None:
    """Refuse a necessary column whose unit is unknown. Otherwise it would only be reported as not used."""
    has_precision = defaults or columns.keys() & {*PRECISION, "sigma_x", "cov_xx"}
    for index, heading in enumerate(table.header):
        name = column_name(re.split(r"[(\[]", plain_characters(heading))[0])[0]
        needed = name == "value" or (name == "sigma" and not has_precision)
        if needed and name not in columns and table.first(index):
            raise InputError(
                f"{table.origin}: the unit of column {quoted(heading)} is not known. Use one such as m, mm, ft, "
                "deg, gon, arcsec, mgon or cc, or one of each sort, as in `sigma (mm, mgon)`."
            )


def _unread_cells(table: Table, rows: list[TableRow]) -> Iterator[str]:
    unread: dict[tuple[str, tuple[str, ...]], list[int]] = defaultdict(list)
    for row in rows:
        if not row.read.issuperset(row.filled):
            unread[row.type, tuple(name for name in row.filled if name not in row.read)].append(row.row)
    for (kind, names), numbers in unread.items():
        yield (
            f"{table.origin}, {row_list(numbers)}: {listed(names, most=len(names))} played no part in this {kind}. "
            "Check the type, or leave blank what does not apply."
        )


def _blank_setup_heights(table: Table, rows: list[TableRow]) -> Iterator[str]:
    sights = [row for row in rows if row.type in (ObservationType.DISTANCE, *VERTICAL_ANGLES)]
    for name in ("instrument_height", "target_height"):
        if 0 < len(blank := [row.row for row in sights if name not in row]) < len(sights):
            yield f"{table.origin}, {row_list(blank)}: the {name} is blank, unlike in other rows. Zero was used."


def _packed_angles(table: Table, rows: list[TableRow]) -> Iterator[str]:
    cells = [row["value"] for row in rows if row.type in ANGULAR]
    plain = np.array(
        [cell.angle(packed=False) for cell in cells if not cell.unit_like(DEGREES) and readings(cell.text)]
    )
    if looks_packed(plain[::2], plain[1::2]):
        yield (
            f"{table.origin}: the angles look like packed DDD.MMSS, since no minutes or seconds reach 60. "
            "They were read as decimal degrees; if they are packed, add --packed-angles."
        )


def _rows(table: Table, columns: Mapping[str, ObservationColumn]) -> Iterator[TableRow]:
    cells = [_without_missing(name, column, table.text(column.index)) for name, column in columns.items()]
    for number, texts in zip(table.rows.tolist(), zip(*cells, strict=True), strict=False):
        filled = dict(compress(zip(columns, texts, strict=True), texts))
        # Beside `at`, the `from` of an angle is its backsight.
        if "from" in filled and (role := "backsight" if "at" in filled else "at") not in filled:
            filled[role] = filled.pop("from")
        yield TableRow(f"{table.origin}, row {number}", number, filled, columns)


def _without_missing(name: str, column: ObservationColumn, texts: list[str]) -> list[str]:
    """With blanks for the words that stand for no value. As an id, only a dash does."""
    missing = {"-"} if name in _TEXT or column.is_plain else set(filter(is_missing, set(texts)))
    return ["" if text in missing else text for text in texts]


def _is_used(row: TableRow) -> bool:
    if "use" in row:
        row["use"].refuse_error()
    word = row.text("use").lower()
    if word not in ("", "1", "yes", "y", "true", "x", "0", "no", "n", "false"):
        raise InputError(f"{row['use'].place}: {quoted(row.text('use'))} is neither yes nor no. Correct it.")
    return word not in ("0", "no", "n", "false")


def _type(row: TableRow) -> str:
    word = row.text("type")
    if word not in _TYPES:
        word = squeezed(row["type"].text)
    if word not in _TYPES:
        near = get_close_matches(word, _TYPES, n=1, cutoff=0.8)
        advice = f"Did you mean {_TYPES[near[0]]}?" if near else f"The types are: {', '.join(TYPES)}."
        raise InputError(
            f"{row.place}: gridforge does not handle observations of type {quoted(row.text('type'))}. {advice}"
        )
    return _TYPES[word]


def _default_cells(name: str, values: Mapping[str, str | float]) -> dict[str, Cell]:
    return {column: Cell(str(value), None, ".", f"defaults.{name}.{column}") for column, value in values.items()}


def _typed(row: TableRow, defaults: Mapping[str, Mapping[str, Cell]], may_hold_errors: list[str]) -> TableRow:
    """The row with its type, and that type's defaults in its blank cells."""
    for name in may_hold_errors:
        if "#" in (text := row.filled.get(name, "")) or ":" in text:
            row[name].refuse_error()
            row.read.discard(name)
    row.type = _type(row)
    if row.type in defaults:
        has_own = row.has_any(("sigma", "sigma_root_km", "sigma_x", "cov_xx"))
        row.defaults = {
            column: cell
            for column, cell in defaults[row.type].items()
            if column not in row and not (has_own and column in (*PRECISION, "vertical_factor"))
        }
        row.filled = {column: cell.text for column, cell in row.defaults.items()} | row.filled
    return row
