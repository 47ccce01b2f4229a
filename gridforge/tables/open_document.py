"""The sheets of an OpenDocument spreadsheet (.ods). The libraries that read these give a formula's error as a blank."""

import re
import zipfile
from collections.abc import Iterator
from datetime import timedelta
from itertools import repeat
from xml.etree.ElementTree import Element

from defusedxml.ElementTree import fromstring

from gridforge.tables.numerals import is_error_cell

_OFFICE, _STYLE, _TABLE, _TEXT = (
    f"{{urn:oasis:names:tc:opendocument:xmlns:{name}:1.0}}" for name in ("office", "style", "table", "text")
)
_DURATION = re.compile(r"(-?)PT(\d+)H(\d+)M([\d.]+)S")
_MOST_COLUMNS = 16_384
"""As in LibreOffice."""


def ods_sheets(archive: zipfile.ZipFile) -> list[tuple[str, bool, Element]]:
    """Each sheet's name, whether it is visible, and its table."""
    content = fromstring(archive.read("content.xml"))
    hidden = {
        style.get(f"{_STYLE}name")
        for style in content.iter(f"{_STYLE}style")
        if any(part.get(f"{_TABLE}display") == "false" for part in style)
    }
    tables = content.iterfind(f".//{_OFFICE}spreadsheet/{_TABLE}table")
    return [(table.get(f"{_TABLE}name", ""), table.get(f"{_TABLE}style-name") not in hidden, table) for table in tables]


def ods_rows(table: Element) -> Iterator[list[object]]:
    """The values in each row. The blank rows and cells that fill a sheet to its limits are left off."""
    blank_rows = 0
    for row in table.iter(f"{_TABLE}table-row"):
        values: list[object] = []
        column = 0
        for cell in row:
            value, count = _value(cell), int(cell.get(f"{_TABLE}number-columns-repeated", 1))
            if value != "" and column < _MOST_COLUMNS:
                values += [""] * (column - len(values)) + [value] * min(count, _MOST_COLUMNS)
            column += count
        count = int(row.get(f"{_TABLE}number-rows-repeated", 1))
        if values:
            yield from repeat([], blank_rows)
            yield from repeat(values, count)
        blank_rows = 0 if values else blank_rows + count


def _value(cell: Element) -> object:
    shown = " ".join(_text(paragraph) for paragraph in cell.iterfind(f"{_TEXT}p"))
    # Some programs store an error as the number 0, and only show it.
    if is_error_cell(shown):
        return shown
    if (number := cell.get(f"{_OFFICE}value")) is not None:
        # The format 0000 is how a spreadsheet keeps an id's leading zeros.
        return shown if re.fullmatch(r"0\d+", shown) and float(shown) == float(number) else float(number)
    if duration := _DURATION.fullmatch(cell.get(f"{_OFFICE}time-value", "")):
        hours, minutes, seconds = map(float, duration.groups()[1:])
        return timedelta(hours=hours, minutes=minutes, seconds=seconds) * (-1 if duration[1] else 1)
    return cell.get(f"{_OFFICE}date-value") or shown or cell.get(f"{_OFFICE}string-value", "")


def _text(element: Element) -> str:
    own = " " if element.tag in (f"{_TEXT}s", f"{_TEXT}tab") else element.text or ""
    return own + "".join(_text(child) + (child.tail or "") for child in element)
