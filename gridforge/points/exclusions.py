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
    header = rows[0][1] if rows else []
    # BM 12 is a mark's name, and BM a heading.
    ids = [each for each in read_header(header) if each.quantity == "id" and not re.search(r"\d", header[each.column])]
    id_column = min(ids, key=lambda each: each.rank).column if ids else None
    reason_column = None
    if id_column is not None:
        rows = rows[1:]
        reason_column = next((k for k, cell in enumerate(header) if _REASON_HEADING.fullmatch(cell)), None)
    found = []
    for number, cells in rows:
        cells += [""] * (len(header) - len(cells))
        name = cells[id_column or 0]
        if not name:
            raise InputError(f"{path}, row {number}: the id is missing. Give the mark to exclude, or remove the row.")
        if reason_column is None:
            words = [cell for k, cell in enumerate(cells) if k != (id_column or 0)]
        else:
            # A reason in the last column may hold commas that nobody quoted.
            words = cells[reason_column : None if reason_column == len(header) - 1 else reason_column + 1]
        found.append(Exclusion(name, ", ".join(filter(None, words)), f"{path}, row {number}"))
    return found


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
