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
    has_quotes: bool = False


def is_rule(cells: Sequence[str]) -> bool:
    """Whether a row is blank, or only a line drawn with dashes or the like."""
    return all(_RULE.fullmatch(cell) for cell in cells)


def is_units_row(cells: Sequence[str]) -> bool:
    filled = [cell for cell in cells if not is_missing(cell.strip(" ()[]"))]
    return not any(map(is_value, filled)) and 2 * sum(unit_named(cell) is not None for cell in filled) > len(filled)


def first_data_row(rows: Sequence[Sequence[str]]) -> int:
    """The index of the first row with most of the values that rows usually have; len(rows) if none has any."""
    shapes = [{k for k, cell in enumerate(cells) if is_value(cell) or is_error_cell(cell)} for cells in rows]
    counts = list(map(len, shapes))
    later = sorted(count for count in counts[len(counts) // 2 :] if count) or [max(counts, default=0)]
    usual = later[len(later) // 2]
    filled = [index for index, count in enumerate(counts) if count > usual / 2]
    if not filled:
        return len(rows)
    # A title may hold numbers too, such as a week and a date. They stand in other places, and above the first header.
    alike = next(index for index in filled if shapes[index] in [shapes[k] for k in filled[len(filled) // 2 :]])
    headers = (k for k in range(alike) if not counts[k] and sum(map(bool, rows[k])) >= max(usual, 2))
    return alike if next(headers, 0) > filled[0] else filled[0]
