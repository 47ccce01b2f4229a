"""Text split into cells at the separator that it turns out to use."""

import csv
import re
from collections.abc import Iterator
from itertools import chain, islice

from gridforge.errors import InputError
from gridforge.tables.aligned import aligned_rows
from gridforge.tables.numerals import is_comment, is_value
from gridforge.tables.rows import COMMENT_MARKERS, SAMPLE_ROWS, Row, RowSource

_SEPARATORS = {"\t": "tabs", ";": "semicolons", "|": "bars", ",": "commas"}
_DECLARED = re.compile(r'"?sep=([^\w\n"])"?[^\w\n]*\n', re.IGNORECASE)
_BLOCK = 1 << 20


def text_rows(text: str, origin: str) -> RowSource:
    """The rows of a text whose lines end in line feeds."""
    declared = _DECLARED.match(text)
    markers = _comment_markers(text)
    sample = list(islice((line for _, line in _lines(text) if not is_comment(line.lstrip(), markers)), SAMPLE_ROWS))
    separator = declared[1] if declared else _find_separator(sample)
    has_quotes = '"' in text and re.search(rf'{re.escape(separator or " ")} *"', text) is not None
    if separator is None:
        return RowSource(aligned_rows(_lines(text), markers), "aligned text", has_quotes=has_quotes)
    lines = islice(_lines(text, keep_blank=True), 1 if declared else 0, None)
    description = f"separated by {_SEPARATORS.get(separator, repr(separator))}"
    return RowSource(_split(lines, separator, markers, origin), description, separator, has_quotes=has_quotes)


def _lines(text: str, keep_blank: bool = False) -> Iterator[tuple[int, str]]:
    """Numbered lines, split a block at a time to save memory."""
    numbered = enumerate(chain.from_iterable(block.split("\n") for block in _blocks(text)), start=1)
    return numbered if keep_blank else ((number, line) for number, line in numbered if line.strip())


def _blocks(text: str) -> Iterator[str]:
    start = 0
    while (end := text.find("\n", start + _BLOCK)) >= 0:
        yield text[start:end]
        start = end + 1
    yield text[start:]


def _comment_markers(text: str) -> tuple[str, ...]:
    """The usual markers, without a bare `#` where every mark is called #1, #2 and so on."""
    lines = (line.lstrip() for _, line in islice(_lines(text), 10 * SAMPLE_ROWS))
    with_numbers = [line for line in lines if len(re.findall(r"\d[.,]\d", line[:500])) > 1]
    if len(with_numbers) > 1 and all(re.match(r"#\d", line) for line in with_numbers):
        return ("# ", *COMMENT_MARKERS[1:])
    return COMMENT_MARKERS


def _find_separator(sample: list[str]) -> str | None:
    """The separator that leaves the digits in whole numbers and angles; None for runs of spaces."""
    sample = [line[:2000] for line in sample]
    lines = [line for line in sample if any(map(str.isdigit, line))][-30:] or sample
    scores = {}
    for separator in _SEPARATORS:
        rows = [next(csv.reader([line], delimiter=separator, skipinitialspace=True)) for line in lines]
        if 2 * sum(len(cells) > 1 for cells in rows) >= len(rows):
            scores[separator] = _digits_in_values(rows)
    spaces = _digits_in_values([line.split() for line in lines if len(line.split()) > 1])
    if spaces and _commas_are_decimal(sample) and not any(re.search("[A-Za-z],[A-Za-z]", line) for line in sample):
        scores.pop(",", None)
    best = max([spaces, *scores.values()])
    found = next((separator for separator, score in scores.items() if score >= 0.6 * best), None)
    # Tabs that pad columns to the eye come in runs, and vary in number from line to line.
    return None if found == "\t" and _tabs_are_padding(sample) else found


def _digits_in_values(rows: list[list[str]]) -> int:
    return sum(sum(map(str.isdigit, cell)) for cells in rows for cell in cells if is_value(cell))


def _commas_are_decimal(sample: list[str]) -> bool:
    rows = [line.split() for line in sample[-SAMPLE_ROWS // 2 :]]
    words = [word for row in rows if len(row) > 1 for word in row if "," in word.rstrip(",")]
    return bool(words) and sum(word.count(",") == 1 and is_value(word) for word in words) > 0.95 * len(words)


def _tabs_are_padding(lines: list[str]) -> bool:
    rows = [line.rstrip().split("\t") for line in lines if "\t" in line.strip()]
    return len({len(cells) for cells in rows}) > 1 and len({sum(map(bool, cells)) for cells in rows}) == 1


def _split(lines: Iterator[tuple[int, str]], separator: str, markers: tuple[str, ...], origin: str) -> Iterator[Row]:
    for number, line in lines:
        if is_comment(line.lstrip(" "), markers):
            yield number, line.split(separator), True
        elif '"' in line:
            yield number, _quoted_cells(line, lines, separator, f"{origin}, row {number}"), False
        elif line:
            yield number, line.split(separator), False


def _quoted_cells(line: str, later: Iterator[tuple[int, str]], separator: str, place: str) -> list[str]:
    """The cells of a row that has quotes; a line break in quotes takes lines from `later`."""
    more = (text + "\n" for _, text in later)
    reader = csv.reader(chain([line + "\n"], more), delimiter=separator, skipinitialspace=True)
    unclosed = f"{place}: a quote is opened and not closed. Close it or remove it."
    try:
        cells = next(reader)
    except csv.Error:
        raise InputError(unclosed) from None
    if reader.line_num > 1 and any(_holds_a_row(cell, separator) for cell in cells):
        raise InputError(unclosed)
    return cells


def _holds_a_row(cell: str, separator: str) -> bool:
    return "\n" in cell and sum(map(is_value, re.split(f"[\n{re.escape(separator)}]", cell)[:100])) > 1
