"""The rows of an xlsx workbook's sheet."""

import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import time, timedelta
from itertools import islice
from typing import Any

from gridforge._support import limits
from gridforge._support.wording import listed
from gridforge.errors import InputError
from gridforge.tables.decoding import too_large, too_many_rows
from gridforge.tables.numerals import is_error_cell, is_value
from gridforge.tables.options import ReadOptions
from gridforge.tables.rows import SAMPLE_ROWS, Row, RowSource

_ZIP = b"PK\x03\x04"
_OLD_EXCEL = b"\xd0\xcf\x11\xe0"


def is_workbook(data: bytes) -> bool:
    return data.startswith((_ZIP, _OLD_EXCEL))


def workbook_rows(data: bytes, origin: str, options: ReadOptions) -> RowSource:
    """The sheet named in `options`, or else the first visible one that holds a table."""
    import openpyxl

    if data.startswith(_OLD_EXCEL):
        raise InputError(f"{origin} is an old (xls) or encrypted workbook. Save it as plain xlsx or CSV.")
    with _naming_damage(origin), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            if sum(member.file_size for member in archive.infolist()) > limits.MAX_TABLE_BYTES:
                raise too_large(origin, "unpacks to")
        sheets = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True).worksheets
        sheet, *others = [_named(sheets, options.sheet, origin)] if options.sheet else _with_tables(sheets, origin)
    passed_over = f"{origin}: read sheet {sheet.title!r}, not {_titles(others)}. Choose another with --sheet."
    rows = _rows(sheet, origin, options.decimal or ".")
    return RowSource(rows, f"sheet {sheet.title!r}", warnings=(passed_over,) if others else (), is_sheet=True)


@contextmanager
def _naming_damage(origin: str) -> Iterator[None]:
    try:
        yield
    except (InputError, MemoryError):
        raise
    except Exception as error:  # openpyxl passes on whatever its zip and XML parsers raise.
        raise InputError(f"{origin} is damaged, or is not an xlsx workbook. Save the table as xlsx or CSV.") from error


def _titles(sheets: list[Any]) -> str:
    return listed([repr(sheet.title) for sheet in sheets])


def _named(sheets: list[Any], name: str, origin: str) -> Any:
    by_number = {str(number): sheet for number, sheet in enumerate(sheets, start=1)}
    known = by_number | {sheet.title.strip().casefold(): sheet for sheet in sheets}
    if name.strip().casefold() not in known:
        raise InputError(f"{origin} has no sheet {name!r}. Give --sheet one of its sheets: {_titles(sheets)}.")
    return known[name.strip().casefold()]


def _with_tables(sheets: list[Any], origin: str) -> list[Any]:
    def rows_of_values(sheet: Any) -> int:
        return sum(sum(map(is_value, cells)) > 1 for _, cells, _ in islice(_rows(sheet, origin, "."), SAMPLE_ROWS))

    visible = [sheet for sheet in sheets if sheet.sheet_state == "visible"] or sheets
    return [sheet for sheet in visible if rows_of_values(sheet) > 1] or [max(visible, key=rows_of_values)]


def _rows(sheet: Any, origin: str, decimal: str) -> Iterator[Row]:
    with _naming_damage(origin):
        # Some programs state the wrong size, which would cut the table short.
        sheet.reset_dimensions()
        for number, row in enumerate(sheet.iter_rows(), start=1):
            if number > 2 * limits.MAX_MARKS:
                raise too_many_rows(origin)
            cells = [_cell_text(cell, decimal) for cell in row]
            while cells and not cells[-1]:
                cells.pop()
            if cells:
                yield number, cells, bool(re.match(r"#(?!\d)|//", cells[0])) and not is_error_cell(cells[0])


def _cell_text(cell: Any, decimal: str) -> str:
    value = cell.value
    if isinstance(value, bool) or value is None:
        return "" if value is None else str(value)
    if isinstance(value, int) or (isinstance(value, float) and value.is_integer()):
        # The format 0000 is how a spreadsheet keeps an id's leading zeros.
        shown = cell.number_format or ""
        return str(int(value)).zfill(len(shown) if set(shown) == {"0"} else 0)
    if isinstance(value, float):
        return repr(value).replace(".", decimal)
    if isinstance(value, timedelta):
        # 144:57:02.5 typed into a cell becomes a duration.
        minutes, seconds = divmod(abs(value.total_seconds()), 60)
        return f"{'-' if value < timedelta(0) else ''}{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:09.6f}"
    return value.isoformat() if isinstance(value, time) else str(value).replace("\0", "")
