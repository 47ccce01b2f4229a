"""The rows of a sheet in an xlsx, xls or ods workbook, with errors and leading zeros as the sheet shows them."""

import io
import re
import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import time, timedelta
from functools import partial
from itertools import islice
from typing import Any, NamedTuple

from gridforge._support import limits
from gridforge._support.process import caught_warnings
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


type _Cells = list[tuple[Any, str]]
"""Each cell's value and number format."""


class _Sheet(NamedTuple):
    title: str
    is_visible: bool
    rows: Callable[[], Iterator[_Cells]]


def workbook_rows(data: bytes, origin: str, options: ReadOptions) -> RowSource:
    """The sheet named in `options`, or else the first visible one that holds a table."""
    with _naming_damage(origin), caught_warnings():
        sheets = _zipped_sheets(data, origin) if data.startswith(_ZIP) else _xls_sheets(data)
        sheet, *others = [_named(sheets, options.sheet, origin)] if options.sheet else _with_tables(sheets, origin)
    passed_over = f"{origin}: read sheet {sheet.title!r}, not {_titles(others)}. Choose another with --sheet."
    rows = _rows(sheet, origin, options.decimal or ".")
    return RowSource(rows, f"sheet {sheet.title!r}", warnings=(passed_over,) if others else (), is_sheet=True)


def _zipped_sheets(data: bytes, origin: str) -> list[_Sheet]:
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        if sum(member.file_size for member in archive.infolist()) > limits.MAX_TABLE_BYTES:
            raise too_large(origin, "unpacks to")
        return _ods_sheets(archive) if "content.xml" in archive.namelist() else _xlsx_sheets(data)


def _ods_sheets(archive: zipfile.ZipFile) -> list[_Sheet]:
    from gridforge.tables.open_document import ods_rows, ods_sheets

    def rows(table: Any) -> Iterator[_Cells]:
        return ([(value, "") for value in row] for row in ods_rows(table))

    return [_Sheet(title, is_visible, partial(rows, table)) for title, is_visible, table in ods_sheets(archive)]


def _xlsx_sheets(data: bytes) -> list[_Sheet]:
    import openpyxl

    def rows(sheet: Any) -> Iterator[_Cells]:
        # Some programs state the wrong size, which would cut the table short.
        sheet.reset_dimensions()
        return ([(cell.value, cell.number_format or "") for cell in row] for row in sheet.iter_rows())

    sheets = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True).worksheets
    return [_Sheet(sheet.title, sheet.sheet_state == "visible", partial(rows, sheet)) for sheet in sheets]


def _xls_sheets(data: bytes) -> list[_Sheet]:
    import xlrd

    book = xlrd.open_workbook(file_contents=data, formatting_info=True, logfile=io.StringIO())

    def shown(cell: Any) -> tuple[Any, str]:
        number_format = getattr(book.format_map.get(book.xf_list[cell.xf_index].format_key), "format_str", "")
        if cell.ctype == xlrd.XL_CELL_ERROR:
            return xlrd.error_text_from_code.get(cell.value, "#VALUE!"), ""
        if cell.ctype == xlrd.XL_CELL_DATE:
            is_date = re.search("[dy]", number_format, re.IGNORECASE)
            return xlrd.xldate_as_datetime(cell.value, book.datemode) if is_date else timedelta(cell.value), ""
        return bool(cell.value) if cell.ctype == xlrd.XL_CELL_BOOLEAN else cell.value, number_format or ""

    def rows(sheet: Any) -> Iterator[_Cells]:
        return (list(map(shown, row)) for row in sheet.get_rows())

    return [_Sheet(sheet.name, not sheet.visibility, partial(rows, sheet)) for sheet in book.sheets()]


@contextmanager
def _naming_damage(origin: str) -> Iterator[None]:
    try:
        yield
    except InputError, MemoryError:
        raise
    except Exception as error:  # The libraries pass on whatever their parsers raise.
        raise InputError(
            f"{origin} is damaged or encrypted, or is not an xlsx, xls or ods workbook. Save the table as xlsx or CSV."
        ) from error


def _titles(sheets: list[_Sheet]) -> str:
    return listed([repr(sheet.title) for sheet in sheets])


def _named(sheets: list[_Sheet], name: str, origin: str) -> _Sheet:
    by_number = {str(number): sheet for number, sheet in enumerate(sheets, start=1)}
    known = by_number | {sheet.title.strip().casefold(): sheet for sheet in sheets}
    if name.strip().casefold() not in known:
        raise InputError(f"{origin} has no sheet {name!r}. Give --sheet one of its sheets: {_titles(sheets)}.")
    return known[name.strip().casefold()]


def _with_tables(sheets: list[_Sheet], origin: str) -> list[_Sheet]:
    def rows_of_values(sheet: _Sheet) -> int:
        return sum(sum(map(is_value, cells)) > 1 for _, cells, _ in islice(_rows(sheet, origin, "."), SAMPLE_ROWS))

    visible = [sheet for sheet in sheets if sheet.is_visible] or sheets
    return [sheet for sheet in visible if rows_of_values(sheet) > 1] or [max(visible, key=rows_of_values)]


def _rows(sheet: _Sheet, origin: str, decimal: str) -> Iterator[Row]:
    with _naming_damage(origin):
        for number, row in enumerate(sheet.rows(), start=1):
            if number > 2 * limits.MAX_MARKS:
                raise too_many_rows(origin)
            cells = [_cell_text(value, shown, decimal) for value, shown in row]
            while cells and not cells[-1]:
                cells.pop()
            if cells:
                yield number, cells, bool(re.match(r"#(?!\d)|//", cells[0])) and not is_error_cell(cells[0])


def _cell_text(value: Any, shown: str, decimal: str) -> str:
    if isinstance(value, bool) or value is None:
        return "" if value is None else str(value)
    if isinstance(value, int) or (isinstance(value, float) and value.is_integer()):
        # The format 0000 is how a spreadsheet keeps an id's leading zeros.
        return str(int(value)).zfill(len(shown) if set(shown) == {"0"} else 0)
    if isinstance(value, float):
        return repr(value).replace(".", decimal)
    if isinstance(value, timedelta):
        # 144:57:02.5 typed into a cell becomes a duration.
        minutes, seconds = divmod(abs(value.total_seconds()), 60)
        return f"{'-' if value < timedelta(0) else ''}{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:09.6f}"
    return value.isoformat() if isinstance(value, time) else str(value).replace("\0", "")
