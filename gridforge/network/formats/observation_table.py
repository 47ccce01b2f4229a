"""A table of observations: a row for each, with its type, its marks, its value and its precision."""

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping
from difflib import get_close_matches
from typing import TypeAlias

import numpy as np

from gridforge._support.arrays import Floats
from gridforge._support.toml_tables import reject_unknown
from gridforge._support.wording import counted, listed, quoted, row_list
from gridforge.errors import InputError
from gridforge.network import kinds
from gridforge.network.checks import require_one_zero
from gridforge.network.formats.cells import COVARIANCES, PAIRS, Cell, Cells, Column, column_name, find_columns, squeezed
from gridforge.network.formats.dynadjust import decimal_year
from gridforge.network.formats.part import Part
from gridforge.network.kinds import Kind
from gridforge.network.values import Cluster, Item, Observation
from gridforge.tables.angle_columns import looks_packed
from gridforge.tables.numerals import is_missing, readings, split_unit
from gridforge.tables.options import ReadOptions
from gridforge.tables.table import Table

Defaults: TypeAlias = Mapping[str, Mapping[str, str | float]]
"""For each type of observation, values for the cells that its rows leave blank."""

_VECTORS = {"baseline": kinds.BASELINE, "position": kinds.GEOCENTRIC}
TYPES = (*(str(kind) for kind in Kind if kind not in (*kinds.BASELINE, *kinds.GEOCENTRIC)), *_VECTORS)
_OTHER_SPELLINGS = {
    "distance": "slope_distance slope dist sdis sd",
    "direction": "dir",
    "angle": "horizontal_angle",
    "azimuth": "astronomic_azimuth az",
    "zenith": "zenith_angle zenith_distance zen",
    "level": "levelling leveling height_difference dh",
    "height": "ellipsoidal_height",
    "baseline": "gnss gps vector",
}
_TYPES = {squeezed(w): name for name in (*TYPES, "covariance") for w in (name, *_OTHER_SPELLINGS.get(name, "").split())}
_PRECISION = ("sigma", "ppm", "sigma_root_km")
DEFAULTS = (*_PRECISION, "centring", "instrument_centring", "target_centring", "vertical_factor", "frame", "epoch")
_TEXT = ("at", "from", "to", "backsight", "set")


def is_observation_table(table: Table) -> bool:
    names = {column_name(heading)[0] for heading in table.header}
    return "type" in names and bool(names & {"to", "value", "from"})


def is_observation_type(text: str) -> bool:
    return squeezed(text) in _TYPES


def read_observations(table: Table, options: ReadOptions, defaults: Defaults) -> Part:
    columns, warnings = find_columns(table)
    rows = [_typed(row, defaults) for row in _rows(table, columns) if _is_used(row)]
    observations = list(_observations(rows, options))
    require_one_zero(observations)
    warnings += _unread_cells(table, rows)
    warnings += _blank_setup_heights(table, rows)
    if not options.packed_angles:
        warnings += _packed_angles(table, rows)
    unused = f"; {len(table) - len(rows):,} not in use" if len(rows) < len(table) else ""
    notes = [f"{table.origin}: {counted(len(table), 'row')}, {table.description}{unused}"]
    labels = {name: table.label(column.index) for name, column in columns.items()}
    taken = {column.index for column in columns.values()}
    others = [table.label(index) for index in range(table.width) if index not in taken and table.first(index)]
    roles = ", ".join(name if name == label else f"{name} = {label}" for name, label in labels.items())
    notes.append(f"Columns: {roles}" + f"; not used: {listed(others, most=len(others))}" * bool(others))
    types = {row.type for row in rows}
    applies = {"--packed-angles": kinds.ANGULAR, "--west-positive": kinds.LONGITUDES, "[defaults]": defaults}
    used = [option for option, names in applies.items() if types.intersection(names)]
    return Part((), observations, notes, [*table.warnings, *warnings], used)


def check_defaults(defaults: Mapping[str, object], place: str) -> None:
    """Refuse a type or a column that has no default; `place` opens the message."""
    reject_unknown(defaults, TYPES, f"{place}, [defaults]")
    for name, table in defaults.items():
        if not isinstance(table, Mapping):
            raise InputError(
                f"{place}: defaults.{name} is {table!r}. Give a table, as in {name} = {{ sigma = 0.002 }}."
            )
        reject_unknown(table, DEFAULTS, f"{place}, [defaults.{name}]")


def _unread_cells(table: Table, rows: list[Cells]) -> Iterator[str]:
    unread: dict[tuple[str, tuple[str, ...]], list[int]] = defaultdict(list)
    for row in rows:
        if names := tuple(name for name in row.filled if name not in row.read):
            unread[row.type, names].append(row.number)
    for (kind, names), numbers in unread.items():
        yield (
            f"{table.origin}, {row_list(numbers)}: {listed(names, most=len(names))} played no part in this {kind}. "
            "Check the type, or leave blank what does not apply."
        )


def _observations(rows: list[Cells], options: ReadOptions) -> Iterator[Item]:
    sets: dict[str, list[Cells]] = defaultdict(list)
    blocks: dict[str, list[Cells]] = defaultdict(list)
    for row in rows:
        if row.type == "covariance":
            blocks[row["set"].text].append(row)
        elif row.type in _VECTORS and "set" in row:
            sets[row.text("set")].append(row)
    if strays := [group[0] for name, group in blocks.items() if name not in sets]:
        raise InputError(f"{strays[0].place}: no baseline or position is in set {quoted(strays[0].text('set'))}.")
    for row in rows:
        if row.type in _VECTORS:
            if (group := sets.get(row.text("set"), [row]))[0] is row:
                yield _cluster(group, blocks[row.text("set")])
        elif row.type != "covariance":
            yield _scalar(row, Kind(row.type), options)


def _blank_setup_heights(table: Table, rows: list[Cells]) -> Iterator[str]:
    sights = [row for row in rows if row.type in (Kind.DISTANCE, *kinds.VERTICAL_ANGLES)]
    for name in ("instrument_height", "target_height"):
        if 0 < len(blank := [row.number for row in sights if name not in row]) < len(sights):
            yield f"{table.origin}, {row_list(blank)}: the {name} is blank, unlike in other rows. Zero was used."


def _packed_angles(table: Table, rows: list[Cells]) -> Iterator[str]:
    cells = [row["value"] for row in rows if row.type in kinds.ANGULAR]
    plain = np.array([cell.angle(packed=False) for cell in cells if not cell.unit and readings(cell.text)])
    if looks_packed(plain[::2], plain[1::2]):
        yield (
            f"{table.origin}: the angles look like packed DDD.MMSS, since no minutes or seconds reach 60. "
            "They were read as decimal degrees; if they are packed, add --packed-angles."
        )


def _rows(table: Table, columns: Mapping[str, Column]) -> Iterator[Cells]:
    for number, texts in table.records():
        place = f"{table.origin}, row {number}"
        filled = {
            name: Cell(text, column.unit, column.decimal, f"{place}, column {table.label(column.index)}")
            for name, column in columns.items()
            if (text := texts[column.index]) and (text != "-" if name in _TEXT else not is_missing(text))
        }
        # Beside `at`, the `from` of an angle is its backsight.
        if "from" in filled and (role := "backsight" if "at" in filled else "at") not in filled:
            filled[role] = filled.pop("from")
        yield Cells(place, number, filled)


def _is_used(row: Cells) -> bool:
    if "use" in row:
        row["use"].refuse_error()
    word = row.text("use").lower()
    if word not in ("", "1", "yes", "y", "true", "x", "0", "no", "n", "false"):
        raise InputError(f"{row['use'].place}: {quoted(row.text('use'))} is neither yes nor no. Correct it.")
    return word not in ("0", "no", "n", "false")


def _type(row: Cells) -> str:
    word = squeezed(row["type"].text)
    if word not in _TYPES:
        near = get_close_matches(word, _TYPES, n=1, cutoff=0.8)
        advice = f"Did you mean {_TYPES[near[0]]}?" if near else f"The types are: {', '.join(TYPES)}."
        raise InputError(
            f"{row.place}: gridforge does not handle observations of type {quoted(row.text('type'))}. {advice}"
        )
    return _TYPES[word]


def _typed(row: Cells, defaults: Defaults) -> Cells:
    """The row with its type, and that type's defaults in its blank cells."""
    for cell in row.filled.values():
        cell.refuse_error()
    name = _type(row)
    has_own = any(column in row for column in ("sigma", "sigma_root_km", "sigma_x", "cov_xx"))
    usual = {
        column: Cell(str(value), None, ".", f"defaults.{name}.{column}")
        for column, value in defaults.get(name, {}).items()
        if not (has_own and column in (*_PRECISION, "vertical_factor"))
    }
    return Cells(row.place, row.number, {**usual, **row.filled}, name, row.read)


def _observation(row: Cells, kind: Kind, value: float) -> Observation:
    if "at" not in row:
        raise InputError(f"{row.place}: the mark that it was observed from is missing. Give it in the column `from`.")
    sigma, ppm = row["sigma"].sigma(kind in kinds.ANGULAR) if "sigma" in row else (0.0, 0.0)
    ppm = ppm or (row["ppm"].number() if "ppm" in row else 0.0)
    if kind is Kind.LEVEL and ("sigma_root_km" in row or (ppm and "length" in row)):
        length = _length(row["length"])
        sigma, ppm = (
            math.hypot(sigma + ppm * 1e-6 * length, row.metres("sigma_root_km") * math.sqrt(length / 1000)),
            0.0,
        )
    return Observation(
        kind,
        row.text("at"),
        row.text("to") or None,
        value,
        sigma,
        ppm,
        instrument_centring=row.metres("instrument_centring", "centring"),
        target_centring=row.metres("target_centring", "centring"),
        instrument_height=row.metres("instrument_height"),
        target_height=row.metres("target_height"),
        backsight=row.text("backsight") or None,
        set=row.text("set"),
        place=row.place,
    )


def _length(cell: Cell) -> float:
    if not (cell.unit or split_unit(cell.text)[1]) or cell.size() <= 0:
        raise InputError(f"{cell.place}: give a positive length with its unit, as under the heading length_km.")
    return cell.size()


def _scalar(row: Cells, kind: Kind, options: ReadOptions) -> Observation:
    cell = row["value"]
    if kind in kinds.ANGULAR:
        westward = options.west_positive and kind in kinds.LONGITUDES
        return _observation(row, kind, cell.angle(options.packed_angles, west_positive=westward))
    return _observation(row, kind, cell.number() if kind in kinds.PLAN else cell.size())


def _cluster(rows: list[Cells], blocks: list[Cells]) -> Cluster:
    first = rows[0]
    for row in rows[1:]:
        if row.type != first.type or any(
            row.text(name) not in ("", first.text(name)) for name in ("frame", "epoch", "vertical_factor")
        ):
            raise InputError(f"{row.place}: the rows of a set share their type, frame and epoch. Use another set.")
    family = _VECTORS[first.type]
    observations = [
        _observation(row, k, row[axis].size()) for row in rows for k, axis in zip(family, "xyz", strict=True)
    ]
    covariance = np.zeros((len(rows), 3, len(rows), 3))
    for index, row in enumerate(rows):
        covariance[index, :, index] = _own_covariance(row)
    for block in blocks:
        ends = [block.text("at"), block.text("to")]
        if ends[0] == ends[1] or not all(
            end.isascii() and end.isdigit() and 1 <= int(end[:9]) <= len(rows) for end in ends
        ):
            raise InputError(f"{block.place}: `from` and `to` count the rows of the set. Give two of 1 to {len(rows)}.")
        one, other = (int(end) - 1 for end in ends)
        covariance[one, :, other] = np.reshape([_covariance(block, name) for name in COVARIANCES], (3, 3))
        covariance[other, :, one] = covariance[one, :, other].T
    return Cluster(
        tuple(observations),
        covariance.reshape(len(observations), -1),
        first.text("frame") or None,
        decimal_year(first.text("epoch"), first["epoch"].place) if "epoch" in first else None,
        (1.0, 1.0, first["vertical_factor"].number() ** 2 if "vertical_factor" in first else 1.0),
    )


def _covariance(row: Cells, name: str) -> float:
    if row[name].unit:
        raise InputError(f"{row[name].place}: covariances are in square metres. Convert them, and drop the unit.")
    return row[name].number()


def _own_covariance(row: Cells) -> Floats:
    if any(name in row for name in COVARIANCES):
        mirror = {name: name if name in row else f"cov_{min(name[4:])}{max(name[4:])}" for name in COVARIANCES}
        return np.reshape([_covariance(row, mirror[name]) for name in COVARIANCES], (3, 3))
    if not any(name in row for name in ("sigma_x", "sigma_y", "sigma_z", *(f"corr_{pair}" for pair in PAIRS))):
        return np.zeros((3, 3))
    sigma = np.array([row[f"sigma_{axis}"].size() for axis in "xyz"])
    if not ((sigma > 0) & (sigma < 1e9)).all():
        raise InputError(f"{row.place}: sigma_x, sigma_y and sigma_z must be positive. Correct them.")
    xy, xz, yz = (row[f"corr_{pair}"].number() if f"corr_{pair}" in row else 0.0 for pair in PAIRS)
    return np.asarray(np.outer(sigma, sigma) * [[1, xy, xz], [xy, 1, yz], [xz, yz, 1]])
