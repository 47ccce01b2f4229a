"""Rows of cells, as each kind of file gives them to the table."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from gridforge.geodesy.units import unit_named
from gridforge.tables.numerals import is_error_cell, is_missing, is_value

type Row = tuple[int, list[str], bool]
"""The row's number counted from 1, its cells, and whether it is a comment."""

SAMPLE_ROWS = 120
"""Rows from which a file's layout is found."""
COMMENT_MARKERS = ("#", "//", "%", "!", "```")
_RULE = re.compile(r"[\s=_+|:*~-]*")


@dataclass(frozen=True)
class RowSource:
    rows: Iterator[Row]
    description: str
    """The file's form, in a few words."""
    separator: str | None = None
    warnings: tuple[str, ...] = ()
    is_sheet: bool = False


def is_rule(cells: Sequence[str]) -> bool:
    """Whether a row is blank, or only a line drawn with dashes or the like."""
    return all(_RULE.fullmatch(cell) for cell in cells)


def is_units_row(cells: Sequence[str]) -> bool:
    filled = [cell for cell in cells if not is_missing(cell.strip(" ()[]"))]
    return not any(map(is_value, filled)) and 2 * sum(unit_named(cell) is not None for cell in filled) > len(filled)


def first_data_row(rows: Sequence[Sequence[str]]) -> int:
    """The index of the first row with most of the values that rows usually have; len(rows) if none has any."""
    counts = [sum(is_value(cell) or is_error_cell(cell) for cell in cells) for cells in rows]
    later = sorted(count for count in counts[len(counts) // 2 :] if count) or [max(counts, default=0)]
    usual = later[len(later) // 2]
    return next((index for index, count in enumerate(counts) if count > usual / 2), len(rows))
