"""A table of the marks to leave out of a fit, with the reason for each."""

import csv
import io
import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from gridforge.errors import InputError
from gridforge.geodesy.headings import read_header
from gridforge.tables.decoding import decode, read_bytes
from gridforge.tables.options import DEFAULT_OPTIONS
from gridforge.tables.workbook import is_workbook, workbook_rows

_REASON_HEADING = re.compile(r"(reason|cause|comment|note|remark)s?|why", re.IGNORECASE)
_MOST_TITLE_ROWS = 10


@dataclass(frozen=True)
class Exclusion:
    id: str
    reason: str
    place: str
    """The file and row that name it, for messages."""


def read_exclusions(path: Path) -> list[Exclusion]:
    """Each row has an id, and may have a reason after it. A header may put those two columns anywhere."""
    rows = [(number, [" ".join(cell.split()) for cell in cells]) for number, cells in _rows(path)]
    rows = [(number, cells) for number, cells in rows if any(cells)]
    # Titles may stand above the header.
    headers = [k for k, (_, cells) in enumerate(rows[:_MOST_TITLE_ROWS]) if _is_header(cells, is_first=k == 0)]
    header = rows[headers[-1]][1] if headers else []
    id_column, reason_column = _id_column(header) or 0, _reason_column(header)
    found = []
    for number, cells in rows[headers[-1] + 1 :] if headers else rows:
        cells += [""] * (len(header) - len(cells))
        if not cells[id_column]:
            raise InputError(f"{path}, row {number}: the id is missing. Give the mark to exclude, or remove the row.")
        if reason_column is None:
            words = cells[:id_column] + cells[id_column + 1 :]
        elif reason_column == len(header) - 1:
            # It may hold commas that nobody quoted.
            words = cells[reason_column:]
        else:
            words = [cells[reason_column]]
        found.append(Exclusion(cells[id_column], ", ".join(filter(None, words)), f"{path}, row {number}"))
    return found


def _is_header(cells: list[str], *, is_first: bool) -> bool:
    """Below the first row, an id's heading alone could be a mark's name, so a reason's is needed too."""
    return _id_column(cells) is not None and (is_first or _reason_column(cells) is not None)


def _id_column(header: list[str]) -> int | None:
    # BM 12 is a mark's name, and BM a heading.
    ids = [each for each in read_header(header) if each.quantity == "id" and not re.search(r"\d", header[each.column])]
    return min(ids, key=lambda each: each.rank).column if ids else None


def _reason_column(header: list[str]) -> int | None:
    return next((column for column, cell in enumerate(header) if _REASON_HEADING.fullmatch(cell)), None)


def _rows(path: Path) -> Iterator[tuple[int, list[str]]]:
    """`read_table` finds its way by columns of numbers, and this table may have none."""
    data = read_bytes(path)
    if is_workbook(data):
        rows = workbook_rows(data, str(path), DEFAULT_OPTIONS).rows
        yield from ((number, cells) for number, cells, is_comment in rows if not is_comment)
        return
    text = decode(data, str(path), None)[0]
    text = re.sub(r'(?im)\A"?sep=.*$|^ *#(?!\d).*$', "", text)
    separator = re.search(r"[\t;,|]", text)
    reader = csv.reader(io.StringIO(text), delimiter=separator[0] if separator else ",", skipinitialspace=True)
    try:
        yield from ((reader.line_num, cells) for cells in reader)
    except csv.Error as error:
        raise InputError(f"{path}, row {reader.line_num}: {error}. Save it as CSV, with an id and a reason.") from None
