"""Columns of angles: those spread over several cells, and those that look packed."""

import re

import numpy as np

from gridforge._support.arrays import Floats
from gridforge.tables.angles import Axis, parse_angle
from gridforge.tables.numerals import is_missing
from gridforge.tables.table import Table

# A lone m or s counts only after an angle's name, or none: "Height (m)" is no column of minutes.
_MINUTES = re.compile(r"(?:.*min(?:ute)?s?|(?:.*(?:lat|lon).*)?(?:mm?|'))[\W\d_]*|", re.IGNORECASE)
_SECONDS = re.compile(r'(?:.*sec(?:ond)?s?|(?:.*(?:lat|lon).*)?(?:ss?|"))[\W\d_]*|', re.IGNORECASE)
_HEMISPHERES = {"lon": {"E", "W"}, "lat": {"N", "S"}}
# Decimal degrees pass each test with a chance of 0.6, so this many by luck is under 1 in 1,000.
_TESTS_FOR_PACKED = 14


def angle_parts(table: Table, column: int, axis: Axis) -> tuple[int, ...]:
    """The columns after `column` that hold its minutes, its seconds and its hemisphere."""
    parts: list[int] = []
    if table.header and re.fullmatch(r"[NSEW+-]? ?\d{1,3}°?", table.first(column)):
        for after, pattern in enumerate((_MINUTES, _SECONDS), start=column + 1):
            if after >= table.width or not pattern.fullmatch(table.header[after]):
                break
            if not re.fullmatch(r"\d\d?(?:[.,]\d*)?['\"]?", table.first(after)):
                break
            parts.append(after)
    if len(parts) == 1 and table.header[parts[0]].lower() in ("m", "mm"):
        parts.clear()
    for beside in (column + len(parts) + 1, column - 1):
        if 0 < beside < table.width and _holds_hemispheres(table, beside, axis):
            return (*parts, beside)
    return tuple(parts)


def _holds_hemispheres(table: Table, column: int, axis: Axis) -> bool:
    letters = _HEMISPHERES[axis]
    heading = table.header[column] if table.header else ""
    is_named_so = re.fullmatch(r"|.*(?:hem|dir|ref|lat|lon|n\W?s|e\W?w).*", heading, re.IGNORECASE)
    if not is_named_so or table.first(column).upper() not in letters:
        return False
    return {cell.upper() for cell in table.text(column) if cell} <= letters


def read_angles(
    table: Table, columns: tuple[int, ...], axis: Axis, packed: bool, unit: float, west_positive: bool
) -> Floats:
    """Degrees from one column, or from several whose cells together make an angle."""
    if len(columns) == 1:
        return table.angles(columns[0], axis=axis, packed=packed, unit=unit, west_positive=west_positive)
    cells = [
        "" if any(map(is_missing, parts)) else " ".join(parts) for parts in zip(*map(table.text, columns), strict=True)
    ]
    return table.parsed(
        columns[0],
        cells,
        lambda cell: parse_angle(cell, axis=axis, packed=packed, unit=unit, west_positive=west_positive),
    )


def looks_packed(lon: Floats, lat: Floats) -> bool:
    """Whether the digits where DDD.MMSS has minutes and seconds stay under 60 more often than luck allows."""
    tests = 0
    for angles in (lon, lat):
        angles = np.abs(angles[np.abs(angles) <= 360])
        minutes, seconds = np.divmod(np.floor(angles % 1 * 1e4 + 1e-6), 100)
        if not len(angles) or minutes.max() >= 60 or seconds.max() >= 60:
            return False
        # Marks close together share their digits, and prove nothing.
        tests += len(np.unique(seconds)) if np.ptp(angles) > 0.01 else 0
        tests += len(np.unique(minutes)) if np.ptp(angles) > 1 and seconds.any() else 0
    return tests >= _TESTS_FOR_PACKED
