"""Finding the header among a table's titles, comments, group names and units."""

import re
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass

from gridforge.geodesy.units import unit_named
from gridforge.tables.numerals import is_error_cell, is_missing, is_value
from gridforge.tables.rows import Row, first_data_row, is_rule, is_units_row


@dataclass(frozen=True)
class TableLayout:
    header: tuple[str, ...]
    """Empty where the file has none."""
    width: int
    start: int
    """The index of the first row after the header and what belongs to it."""
    titles: int
    """The number of rows above that."""
    header_cells: list[str] | None = None
    """The header as it stands in the file, to know it by if it is repeated."""


def find_layout(head: list[Row], *, needs_header: bool) -> TableLayout:
    """Find the layout from a table's first rows. Unless it `needs_header`, a row too short for one is a title."""
    plain = [index for index, (_, cells, is_comment) in enumerate(head) if not is_comment and not is_rule(cells)]
    body = plain[first_data_row([head[index][1] for index in plain]) :]
    data = [head[index][1] for index in body[:30]]
    at = _header_index(head[: body[0]] if body else head, data)
    narrowest = min(map(_used_width, data), default=0)
    if at is not None and (needs_header or len(head[at][1]) >= narrowest):
        return _with_header(head, at, narrowest)
    start = next((index for index in plain if _is_data(head[index][1])), len(head))
    width = max(_commonest(_used_width(head[index][1]) for index in body), _commonest(map(len, data)))
    return TableLayout(header=(), width=width, start=start, titles=start)


def _with_header(head: list[Row], at: int, narrowest: int) -> TableLayout:
    """`at` is the header's index, and `narrowest` the least number of columns that a row of data fills."""
    _, cells, is_comment = head[at]
    names = [" ".join(cell.split()) for cell in cells]
    if is_comment:
        names[0] = names[0].lstrip("#%!/ ") or "#"
    # Columns with no heading count if the rows fill them, as under a merged cell in a workbook.
    if not all(names):
        names += [""] * (narrowest - len(names))
    names = _with_groups(names, head[at - 1][1] if at else [])
    start = at + 1
    while start < len(head) and (is_rule(head[start][1]) or is_units_row(head[start][1])):
        names = _with_units(names, head[start][1])
        start += 1
    return TableLayout(header=tuple(names), width=len(names), start=start, titles=at, header_cells=cells)


def _commonest(widths: Iterable[int]) -> int:
    return next((width for width, _ in Counter(widths).most_common(1)), 0)


def _is_data(cells: list[str]) -> bool:
    return _filled(cells) > 1 and any(map(_is_figure, cells))


def _is_figure(cell: str) -> bool:
    """Whether a cell is a value, or a mistyped one."""
    return is_value(cell) or is_error_cell(cell) or bool(re.match(r"\s*[+-]?\d+[.,]\d", cell))


def _filled(cells: list[str]) -> int:
    return sum(bool(cell.strip()) for cell in cells)


def _used_width(cells: list[str]) -> int:
    return max((index + 1 for index, cell in enumerate(cells) if cell.strip()), default=0)


def _columns_of_values(data: list[list[str]]) -> set[int]:
    """Those with at least half as many values as the fullest."""
    values = Counter(index for cells in data for index, cell in enumerate(cells) if is_value(cell))
    return {index for index, count in values.items() if count >= max(values.values()) / 2}


def _header_index(above: list[Row], data: list[list[str]]) -> int | None:
    """The row that has words over the most columns of values; a comment only if no other row will do."""
    columns = _columns_of_values(data)
    widths = {_used_width(cells) for cells in data}
    ranked = []
    for at, (_, cells, is_comment) in enumerate(above):
        if is_rule(cells) or is_units_row(cells) or (is_comment and _used_width(cells) not in widths):
            continue
        words = {index for index, cell in enumerate(cells) if not is_missing(cell) and not _is_figure(cell)}
        score = len(words & columns) if data else len(words)
        if len(words) > 1 and score > len(columns) / 4 and score >= sum(map(is_value, cells)):
            # With no values to go by, the rows under the header may be words too.
            ranked.append((not is_comment, score, at if data else -at))
    return abs(max(ranked)[2]) if ranked else None


def _with_groups(names: list[str], above: list[str]) -> list[str]:
    """Tell repeated headings apart by the group names over them: Source and Target over Lon, Lat, Lon, Lat."""
    times = Counter(filter(None, names))
    if max(times.values(), default=0) < 2 or _filled(above) < 2:
        return names
    group, named = "", []
    for index, name in enumerate(names):
        group = (above[index].strip() if index < len(above) else "") or group
        named.append(f"{group} {name}".strip() if times[name] > 1 else name)
    return named


def _with_units(names: list[str], units: list[str]) -> list[str]:
    # In aligned text, the blank under the id's heading leaves no cell.
    if len(names) - len(units) == 1 and units[0].strip():
        units = ["", *units]
    units = units + [""] * len(names)
    return [
        f"{name} ({unit.strip(' ()[]')})" if name and unit_named(unit) else name
        for name, unit in zip(names, units, strict=False)
    ]
