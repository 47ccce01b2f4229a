"""Numbers as people and spreadsheets write them, and which mark is the decimal one."""

import math
import re
from collections.abc import Iterable

from gridforge._support.wording import quoted
from gridforge.errors import InputError
from gridforge.geodesy.units import unit_named
from gridforge.tables.angles import QUADRANT, parse_angle, plain_characters

_MISSING = frozenset(["", "-", "--", "---", "?", ".", "na", "n/a", "n.a.", "nan", "-nan", "null", "none", "nil", "\\n"])
# As Excel writes them in any language, LibreOffice's numbered ones, and a number too wide for its cell.
_ERROR_CELL = re.compile(
    r"(?:#[¡¿]?(?:[^\W\d]|[/.0])+[!?]|#[^\W\d]/[^\W\d]|#(?:nv|nd|nb|getting_data)|(?:err|fehler):\d{3})(?!\w)"
    r"|#{5,}(?=[,;\t]+[^,;\t#]|$)",
    re.IGNORECASE,
)
_GROUPED = {
    ".": re.compile(r"[+-]?[1-9]\d{0,2}(?:([, '])\d{3}(?:\1\d{3})*|,(?:\d\d,)+\d{3})(?:\.\d*)?", re.ASCII),
    ",": re.compile(r"[+-]?[1-9]\d{0,2}([. '])\d{3}(?:\1\d{3})*(?:,\d*)?", re.ASCII),
}
_UNGROUPED = {
    mark: re.compile(rf"[+-]?(?:\d+(?:[{mark}]\d*)?|[{mark}]\d+)(?:[eEdD][+-]?\d+)?", re.ASCII) for mark in ".,"
}
_WITH_UNIT = re.compile(r"(.*[\d.]) ?([A-Za-z]+)")
# E1, N2 and N2000 are headings and ids far more often than they are angles.
_LABEL = re.compile(r"[NSEWnsew][ -]?\d{1,5}|\d+[A-Za-z]")
MARK_NAMES = {".": "point", ",": "comma"}


def is_missing(text: str) -> bool:
    """Whether a cell is blank, or holds one of the usual words for no value."""
    return plain_characters(text).lower() in _MISSING


def is_error_cell(text: str) -> bool:
    """Whether a cell holds a spreadsheet's error, such as #REF!, where a formula was meant to give a value."""
    return bool(_ERROR_CELL.fullmatch(text.strip()))


def refuse_error_cell(text: str) -> None:
    if is_error_cell(text):
        raise InputError(
            f"{quoted(text.strip())} is a spreadsheet's error, so the cell's value is lost. "
            "Mend its formula, or empty the cell if it has no value."
        )


def is_comment(line: str, markers: tuple[str, ...]) -> bool:
    """Whether a line opens with a comment's marker, and not with an error cell that looks like one."""
    return line.startswith(markers) and (not _ERROR_CELL.match(line) or not line.strip("# "))


def split_unit(text: str) -> tuple[str, str]:
    """`12.5 m` as its number and its unit; the unit is empty where there is none."""
    match = _WITH_UNIT.fullmatch(text)
    return (match[1], match[2]) if match and unit_named(match[2]) else (text, "")


def readings(text: str) -> dict[str, float]:
    """The value of `text` with each decimal mark that makes sense of it."""
    text = plain_characters(text)
    if text.startswith("(") and text.endswith(")"):
        text = "-" + text[1:-1]
    elif text.endswith("-"):
        text = "-" + text[:-1]
    values = {}
    for mark in ".,":
        if _UNGROUPED[mark].fullmatch(text):
            values[mark] = float(text.replace(mark, ".").lower().replace("d", "e"))
        elif _GROUPED[mark].fullmatch(text):
            values[mark] = float(re.sub(rf"[^\d{mark}-]", "", text).replace(mark, "."))
    return {mark: value for mark, value in values.items() if math.isfinite(value)}


def parse_number(text: str, decimal: str | None = None) -> float:
    """A number, with any thousands separators. With no `decimal` mark, 1,234 and 1.234 are refused as ambiguous."""
    values = readings(text)
    if not values:
        refuse_error_cell(text)
        raise InputError(f"{quoted(text.strip())} is not a number. Correct it.")
    if decimal in values:
        return values[decimal]
    if decimal is not None:
        raise InputError(
            f"{quoted(text.strip())} is not a number with a decimal {MARK_NAMES[decimal]}. "
            "Correct it, or change --decimal."
        )
    if len(set(values.values())) > 1:
        low, high = sorted(values.values(), key=abs)
        raise InputError(
            f"{quoted(text.strip())} could be {low:g} or {high:g}. Say which with --decimal point or --decimal comma."
        )
    return next(iter(values.values()))


def certain_marks(cells: Iterable[str]) -> list[str]:
    """The decimal mark of each cell that can be read in only one way."""
    return [next(iter(values)) for values in map(readings, cells) if len(values) == 1]


def is_value(text: str) -> bool:
    """Whether a cell holds a number or an angle."""
    text = plain_characters(text)
    if _LABEL.fullmatch(text) or not any(map(str.isdigit, text)):
        return False
    if readings(split_unit(text)[0]):
        return True
    # N1E is an id far more often than it is a bearing.
    if (bearing := QUADRANT.fullmatch(text)) and not bearing[2].isdigit():
        text = bearing[2]
    try:
        parse_angle(text)
    except InputError:
        return False
    return True
