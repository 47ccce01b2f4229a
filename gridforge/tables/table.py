"""A table of text cells, from any of the ways in which people save one."""

import math
import os
import re
import unicodedata
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import chain, compress, islice
from pathlib import Path
from typing import Self

import numpy as np

from gridforge._support import limits
from gridforge._support.arrays import Floats, Indices, Mask
from gridforge._support.output import spreadsheet_text
from gridforge._support.wording import counted, quoted, row_list
from gridforge.errors import InputError
from gridforge.geodesy.crs import System
from gridforge.geodesy.units import Unit, unit_named
from gridforge.tables.angles import Axis, parse_angle, plain_characters
from gridforge.tables.decoding import decode, encoding_and_line_end, origin_of, read_bytes, too_large, too_many_rows
from gridforge.tables.delimited import text_rows
from gridforge.tables.layers import Geometry, VectorFile
from gridforge.tables.layout import TableLayout, find_layout
from gridforge.tables.numerals import (
    MARK_NAMES,
    certain_marks,
    is_error_cell,
    is_missing,
    is_value,
    parse_number,
    refuse_error_cell,
    split_unit,
)
from gridforge.tables.options import DEFAULT_OPTIONS, DESCRIPTION, ReadOptions
from gridforge.tables.rows import SAMPLE_ROWS, Row, RowSource, is_rule
from gridforge.tables.workbook import is_workbook, workbook_rows

# A column is kept as one string, which costs a byte a character and can be searched in one call.
_BETWEEN = "\0"
_BATCH = 500
_NUMBER_BYTES = b"0123456789+-eE \0"


@dataclass(frozen=True, kw_only=True, eq=False)
class Table:
    """The data rows of a file. Columns and indices count from 0; `rows` count from 1, as an editor shows them."""

    origin: str
    header: tuple[str, ...]
    """A heading for each column; empty if the file has no header."""
    rows: Indices
    description: str
    """The file's form, in a few words."""
    comments: tuple[str, ...]
    """The titles and comments above the header."""
    warnings: tuple[str, ...]
    decimal: str | None
    """The decimal mark that was given, or that most cells show; None if they do not tell."""
    decimal_given: bool
    separator: str | None = None
    """None for aligned text, and for what is not text."""
    has_quotes: bool = False
    """Whether any cell stood between them."""
    encoding: str = "utf-8"
    line_end: str = "\n"
    is_sheet: bool = False
    is_layer: bool = False
    geometry: Geometry | None = None
    """A layer's shapes, which are not among its columns."""
    labels: Mapping[int, str] = field(default_factory=dict)
    """What to call the columns whose headings the user did not write."""
    z_systems: Mapping[int, System] = field(default_factory=dict)
    """The CRS of a layer, for its column of z, where that CRS decides the unit."""
    _columns: tuple[str, ...] = field(repr=False)

    def __len__(self) -> int:
        return len(self.rows)

    @property
    def width(self) -> int:
        """The number of columns."""
        return len(self._columns)

    def with_columns(self, columns: Sequence[tuple[str, Sequence[str]]]) -> Self:
        """The table with further columns, each a heading and its cells."""
        header = (*self.header, *(heading for heading, _ in columns))
        return replace(self, header=header, _columns=(*self._columns, *(_joined(cells) for _, cells in columns)))

    def take(self, rows: Mask) -> Self:
        """The table with only some of its rows."""
        if rows.all():
            return self
        columns = tuple(_BETWEEN.join(compress(cells.split(_BETWEEN), rows.tolist())) for cells in self._columns)
        return replace(self, rows=self.rows[rows], _columns=columns)

    def label(self, column: int) -> str:
        """A column's heading, or its number where it has none."""
        return self.labels.get(column) or (self.header[column] if self.header else "") or str(column + 1)

    def place(self, index: int, column: int | None = None) -> str:
        """The file, row and column, to open a message with."""
        return f"{self.origin}, row {self.rows[index]}" + ("" if column is None else f", column {self.label(column)}")

    def first(self, column: int) -> str:
        """A column's first cell that holds anything; empty if none does."""
        cells = (match[0] for match in re.finditer(r"[^\0\s][^\0]*", self._columns[column]))
        return next((plain_characters(cell) for cell in cells if not is_missing(cell)), "")

    def text(self, column: int) -> list[str]:
        """A column's cells, trimmed, in composed Unicode, and without the apostrophe that guards a formula."""
        joined = unicodedata.normalize("NFC", self._columns[column]).replace("\xa0", " ").replace("\u200b", "")
        if '="' in joined:
            # ="007" is how exports keep a spreadsheet from dropping the zeros.
            joined = re.sub(r'(?<![^\0])="(\d+)"(?![^\0])', r"\1", joined)
        cells = list(map(str.strip, joined.split(_BETWEEN))) if len(self) else []
        if "'" in joined:
            return [cell[1:] if cell[:1] == "'" and spreadsheet_text(cell[1:]) == cell else cell for cell in cells]
        return cells

    def names(self, column: int) -> list[str]:
        """A column's `text`, which may not hold a spreadsheet's errors."""
        cells = self.text(column)
        if re.search(r"#|:\d{3}", self._columns[column]):
            self.parsed(column, cells, lambda _: math.nan)
        return cells

    def records(self) -> Iterator[tuple[int, tuple[str, ...]]]:
        """Each row's number and its cells, as `text` gives them."""
        return zip(self.rows.tolist(), zip(*map(self.text, range(self.width)), strict=True), strict=True)

    def cell_unit(self, column: int) -> Unit | None:
        """The unit written after the numbers in a column's cells, if any."""
        return unit_named(split_unit(self.first(column))[1])

    def numbers(self, column: int) -> Floats:
        """A column's numbers, NaN where a cell is blank or says that it has no value."""
        clean = self._clean_numbers(column)
        if clean is not None:
            return clean
        suffix = split_unit(self.first(column))[1]
        cells = [cell.partition(" #")[0].removesuffix(suffix) for cell in self.text(column)]
        decimal = self._decimal_of(cells)
        return self.parsed(column, cells, lambda cell: parse_number(cell, decimal))

    def angles(
        self,
        column: int,
        *,
        axis: Axis | None = None,
        packed: bool = False,
        unit: float = 1.0,
        west_positive: bool = False,
    ) -> Floats:
        """A column's angles in degrees, NaN where there is none. The options are those of `parse_angle`."""
        clean = None if packed else self._clean_numbers(column, thousands=False)
        if clean is not None:
            return clean * (-unit if west_positive else unit)
        suffix = split_unit(self.first(column))[1]
        cells = [_signed(cell.partition(" #")[0].removesuffix(suffix)) for cell in self.text(column)]
        return self.parsed(
            column,
            cells,
            lambda cell: parse_angle(cell, axis=axis, packed=packed, unit=unit, west_positive=west_positive),
        )

    def parsed(self, column: int, cells: Sequence[str], parse: Callable[[str], float]) -> Floats:
        """`parse` applied to a cell for each row, with NaN for missing values and the place added to its errors."""
        values = np.full(len(cells), math.nan)
        failures: list[int] = []
        cause = ""
        for index, cell in enumerate(cells):
            try:
                refuse_error_cell(cell)
                values[index] = parse(cell) if cell else math.nan
            except InputError as error:
                if not is_missing(cell):
                    cause = cause or str(error)
                    failures.append(index)
                    if len(failures) > 8:
                        break
        if failures:
            others = f" See also {row_list(self.rows[failures[1:]])}." if 1 < len(failures) <= 8 else ""
            raise InputError(f"{self.place(failures[0], column)}: {cause}{others}")
        return values

    def _clean_numbers(self, column: int, thousands: bool = True) -> Floats | None:
        """The whole column at once, if it holds only plain numbers and blanks."""
        mark = self.decimal or "."
        joined = self._columns[column]
        if not thousands and "," in joined:
            mark = ","
        if not len(self) or not joined.isascii() or joined.encode().translate(None, _NUMBER_BYTES + mark.encode()):
            return None
        cells = joined.replace(mark, ".").split(_BETWEEN)
        try:
            values = np.array([cell or "nan" for cell in cells] if "" in cells else cells, dtype=float)
        except ValueError:
            return None
        return None if np.isinf(values).any() else values

    def _decimal_of(self, cells: list[str]) -> str | None:
        """The mark by which to read a column's 1,234 or 1.234; None where that would be a guess."""
        if self.decimal_given:
            return self.decimal
        marks = set(certain_marks(cells))
        if len(marks) > 1:
            return None
        mark = marks.pop() if marks else self.decimal
        # Among 12.5 and 13.25, a lone 1,234 is as likely a typing error as a thousand.
        other = "," if mark == "." else "."
        grouped = [cell for cell in cells if other in cell]
        return mark if not grouped or certain_marks(grouped) else None


def _signed(cell: str) -> str:
    """A plain number with an accountant's brackets or trailing minus, given its sign in front."""
    match = re.fullmatch(r"\(([\d.,]+)\)|([\d.,]+)-", cell) if cell.endswith((")", "-")) else None
    return f"-{match[1] or match[2]}" if match else cell


def read_table(path: str | os.PathLike[str], options: ReadOptions = DEFAULT_OPTIONS) -> Table:
    """Read separated or aligned text, gzipped or not, a sheet of a workbook, or the attributes of a GIS layer.

    Titles, comments, blank rows and a row of units are set aside. Short rows are filled with blanks.

    Parameters
    ----------
    path
        The file, or `-` for standard input.
    options
        Of these it uses `encoding`, `sheet`, `layer`, `decimal`, and whether `columns` go by number.

    Returns
    -------
    Table
        It may have no rows.

    Raises
    ------
    InputError
        It names the file, row, cause and remedy.
    """
    origin = origin_of(Path(path)) if str(path) == "-" else str(path)
    vectors = VectorFile.of(Path(path), origin)
    data = b"" if vectors else read_bytes(Path(path))
    if vectors := vectors or VectorFile.of(data, origin):
        return _layer_table(vectors, options)
    source, warnings = _open(data, origin, options)
    head = _head(source.rows)
    layout = find_layout(head, needs_header=not any(map(str.isdigit, options.columns.values())))
    if layout.width and (last := options.columns.get(DESCRIPTION, "")).isdigit() and int(last) > 1:
        layout = replace(layout, width=len(layout.header) or int(last))
        head = list(_ending_in_text(iter(head), layout.width, source.separator))
        source = replace(source, rows=_ending_in_text(source.rows, layout.width, source.separator))
    if not layout.width:
        problem = "has no columns of numbers" if any(not is_rule(cells) for _, cells, _ in head) else "is empty"
        raise InputError(f"{origin} {problem}. Give a table with a header and a row for each mark or observation.")
    columns, rows = _gather(_data_rows(chain(head[layout.start :], source.rows), layout, origin, warnings), origin)
    decimal = options.decimal or _usual_decimal(head[layout.start :], source.separator)
    encoding, line_end = ("utf-8", "\n") if source.is_sheet else encoding_and_line_end(data, options.encoding)
    return Table(
        origin=origin,
        header=layout.header,
        rows=rows,
        description=_description(source, layout, decimal),
        comments=tuple((source.separator or " ").join(cells) for _, cells, _ in head[: layout.titles]),
        warnings=tuple(warnings),
        decimal=decimal,
        separator=source.separator,
        has_quotes=source.has_quotes,
        encoding=encoding,
        line_end=line_end,
        is_sheet=source.is_sheet,
        decimal_given=options.decimal is not None,
        _columns=columns or ("",) * layout.width,
    )


def _description(source: RowSource, layout: TableLayout, decimal: str | None) -> str:
    parts = [source.description]
    if decimal == ",":
        parts.append(f"decimal {MARK_NAMES[decimal]}s")
    if not layout.header:
        parts.append("no header")
    if layout.titles:
        parts.append(f"{counted(layout.titles, 'title row')} skipped")
    return ", ".join(parts)


def table_of_columns(origin: str, columns: Sequence[tuple[str, Sequence[str]]], options: ReadOptions) -> Table:
    """A table from headings and their cells. Its rows count from 0, as a data frame's do."""
    count = len(columns[0][1]) if columns else 0
    if count > limits.MAX_MARKS:
        raise too_many_rows(origin)
    return Table(
        origin=origin,
        header=tuple(heading for heading, _ in columns),
        rows=np.arange(count),
        description="in memory",
        comments=(),
        warnings=(),
        decimal=options.decimal or ".",
        decimal_given=options.decimal is not None,
        _columns=tuple(_joined(cells) for _, cells in columns),
    )


def _joined(cells: Sequence[str]) -> str:
    return _BETWEEN.join(cell.replace(_BETWEEN, "") for cell in cells)


def _layer_table(file: VectorFile, options: ReadOptions) -> Table:
    """Its rows are the features, counted from 1."""
    layer = file.read(options.layer, options.encoding)
    return replace(
        table_of_columns(file.origin, layer.columns, options),
        rows=np.arange(layer.features) + 1,
        description=layer.description,
        warnings=layer.warnings,
        is_layer=True,
        geometry=layer.geometry,
    )


def _ending_in_text(rows: Iterator[Row], width: int, separator: str | None) -> Iterator[Row]:
    for number, cells, is_comment in rows:
        rest = [(separator or " ").join(cells[width - 1 :])] if len(cells) >= width else []
        yield number, cells[: width - 1] + rest, is_comment


def _open(data: bytes, origin: str, options: ReadOptions) -> tuple[RowSource, list[str]]:
    if is_workbook(data):
        source = workbook_rows(data, origin, options)
        return source, list(source.warnings)
    text, warnings = decode(data, origin, options.encoding)
    return text_rows(text, origin), list(warnings)


def _head(rows: Iterator[Row]) -> list[Row]:
    """The first rows: enough to find the layout, however long the comments above them."""
    head, plain = [], 0
    for row in rows:
        head.append(row)
        plain += not row[2]
        if plain >= SAMPLE_ROWS or len(head) >= 100 * SAMPLE_ROWS:
            break
    return head


def _usual_decimal(rows: list[Row], separator: str | None) -> str | None:
    cells = [split_unit(cell.strip())[0] for _, cells, is_comment in rows if not is_comment for cell in cells[:50]]
    if not any("," in cell for cell in cells):
        return "."
    marks = Counter(certain_marks(cells)).most_common(1)
    if marks:
        return marks[0][0]
    return "," if separator == ";" and not any("." in cell for cell in cells) else None


def _data_rows(rows: Iterator[Row], layout: TableLayout, origin: str, warnings: list[str]) -> Iterator[Row]:
    """The rows that hold data, each as wide as the table. Adds to `warnings` what it leaves out."""
    width = layout.width
    commented_out: list[int] = []
    # Lone cells wait here: before more data they are rows that lack their values, and at the end a footer.
    waiting: list[Row] = []
    for row in rows:
        number, cells, is_comment = row
        if is_comment:
            if len(cells) >= width and len(commented_out) < SAMPLE_ROWS and sum(map(is_value, cells)) > 1:
                commented_out.append(number)
        elif (not cells[0][:1].isalnum() and is_rule(cells)) or cells == layout.header_cells:
            continue
        elif len(cells) == 1 and len(waiting) < SAMPLE_ROWS:
            waiting.append((number, cells + [""] * (width - 1), False))
        else:
            if waiting:
                yield from waiting
                waiting.clear()
            yield row if len(cells) == width else (number, _fitted(cells, width, f"{origin}, row {number}"), False)
    if commented_out:
        warnings.append(
            f"{origin}, {row_list(commented_out)}: left out as a comment. If the sign is part of a name, quote it."
        )
    if waiting:
        footer = row_list([number for number, _, _ in waiting])
        warnings.append(f"{origin}, {footer}: left out {quoted(waiting[0][1][0].strip())}, which has no values.")


def _fitted(cells: list[str], width: int, place: str) -> list[str]:
    extra = "".join(cells[width:]).strip()
    if extra and (not extra.startswith("#") or is_error_cell(extra)):
        raise InputError(
            f"{place}: has {len(cells)} cells, but the table has {width} columns. "
            "Put quotes round any name or number that holds the separator, or give every column a heading."
        )
    return cells[:width] + [""] * (width - len(cells))


def _gather(rows: Iterator[Row], origin: str) -> tuple[tuple[str, ...], Indices]:
    """Turn rows into columns, a batch at a time."""
    pieces: list[list[str]] = []
    numbers: list[int] = []
    while batch := list(islice(rows, _BATCH)):
        batch_numbers, cells, _ = zip(*batch, strict=True)
        numbers += batch_numbers
        if len(numbers) > limits.MAX_MARKS:
            raise too_many_rows(origin)
        if len(numbers) * len(cells[0]) > limits.MAX_TABLE_BYTES:
            raise too_large(origin)
        pieces.append([_BETWEEN.join(column) for column in zip(*cells, strict=True)])
    return tuple(_BETWEEN.join(column) for column in zip(*pieces, strict=True)), np.array(numbers, dtype=np.intp)
