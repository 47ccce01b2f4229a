"""Text whose columns are set apart by spaces, though its names and angles may hold spaces too."""

import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import chain, islice, pairwise

from gridforge.tables.numerals import is_comment, is_value
from gridforge.tables.rows import SAMPLE_ROWS, Row, first_data_row, is_rule, is_units_row

_GAP = re.compile(r"\s{2,}|\t")
_WORD = re.compile(r'"[^"]*"(?!\S)|\S+')
_HEADING = re.compile(r'"[^"]*"|\S+(?: [(\[][^)\]]*[)\]])?')
_SPACED_ANGLE = r"[+-]?\d{1,3}[°º]? +\d\d?['\u2032]? +\d\d?(?:[.,]\d+)?[\"\u2033]?"
_ANGLE_OR_WORD = [
    re.compile(rf'"[^"]*"(?!\S)|{angle}(?!\S)|\S+')
    for angle in (
        rf"{_SPACED_ANGLE}(?: ?[NSEW])?",
        rf"[NSEW] ?{_SPACED_ANGLE}",
        r"[\d.,°'\"]+ [NSEW]",
        r"[NSEW] [\d.,°'\"]+",
    )
]
_WHOLE_ANGLE = re.compile(r"(?<!\S)[+-]?\d{1,3} {1,2}[0-5]?\d {1,2}[0-5]?\d[.,]\d+")
_FRACTION = re.compile(r"\d[.,]\d")
_REMARK = re.compile(r"\s#\s.*")


@dataclass(frozen=True)
class _Splitter:
    width: int
    cuts: tuple[int, ...] = ()
    """Where each column starts, if the columns line up."""
    last_is_blank: bool = False

    def cells(self, line: str) -> list[str]:
        """The line in `width` cells if there is a way, else in words."""
        if self.cuts and all(" " in line[cut - 1 : cut + 1] or cut >= len(line) for cut in self.cuts[1:]):
            return [_unquoted(line[start:end].strip()) for start, end in pairwise((*self.cuts, None))]
        words = [_unquoted(word) for word in _WORD.findall(line)] if '"' in line else line.split()
        if len(words) <= self.width:
            return words
        groupings = [_GAP.split(line.strip()), *(pattern.findall(line) for pattern in _ANGLE_OR_WORD)]
        exact = (cells for cells in groupings if len(cells) == self.width and _one_value_each(cells))
        named = (self._with_long_name(cells) for cells in sorted(groupings[1:], key=len))
        return [_unquoted(cell) for cell in next(chain(exact, filter(None, named)), words)]

    def _with_long_name(self, cells: list[str]) -> list[str] | None:
        """Join the extra words into a name or a closing remark, unless that would swallow a coordinate."""
        extra = len(cells) - self.width
        worded = [index for index, cell in enumerate(cells) if not is_value(cell)]
        if extra < 0 or not worded:
            return None
        name = 0 if worded[0] <= extra and not _FRACTION.search(cells[0]) else worded[0]
        for start in (name, *({self.width - 1} & set(worded))):
            end = start + extra + 1
            if start < self.width and not any(_FRACTION.search(cell) for cell in cells[start + 1 : end]):
                return [*cells[:start], " ".join(cells[start:end]), *cells[end:]]
        return None

    def fits(self, lines: list[str]) -> bool:
        rows = [self.cells(line) for line in lines]
        widths = [len(cells) for cells in rows if _one_value_each(cells)]
        # A last column, of remarks say, may be blank in most rows.
        is_filled = self.last_is_blank or self.width in widths
        return is_filled and widths.count(self.width) + widths.count(self.width - 1) > len(lines) / 2


def aligned_rows(lines: Iterator[tuple[int, str]], markers: tuple[str, ...]) -> Iterator[Row]:
    """The rows of numbered lines, none of them blank."""
    sample = list(islice(lines, 10 * SAMPLE_ROWS))
    plain = [(number, line) for number, line in sample if not is_comment(line.lstrip(), markers)][:SAMPLE_ROWS]
    body = plain[first_data_row([line.split()[:100] for _, line in plain]) :]
    data = [_REMARK.sub("", line) for _, line in body if any(map(is_value, line.split()[:100]))]
    above = [(number, line) for number, line in sample if not body or number < body[0][0]][-SAMPLE_ROWS:]
    header_row, names, splitter = _find_columns(above, data, markers)
    for number, line in chain(sample, lines):
        remark = is_comment(line.lstrip(), markers)
        if number == header_row:
            yield number, names, remark
        elif number < header_row:
            yield number, [line], remark
        else:
            cells = splitter.cells(_REMARK.sub("", line) if "#" in line and not remark else line)
            is_text = len(cells) != splitter.width and not any(map(is_value, cells))
            yield number, [line] if is_text and not is_units_row(cells) else cells, remark


def _find_columns(
    above: list[tuple[int, str]], data: list[str], markers: tuple[str, ...]
) -> tuple[int, list[str], _Splitter]:
    """The header's row (0 if there is none), its names, and how to split the lines under it."""
    for number, line in sorted(above, key=lambda row: (row[1].lstrip().startswith(markers), -row[0])):
        if is_rule([line]) or is_units_row(line.split()):
            continue
        header = re.sub(r"^\s*[#%!/]+", lambda marker: " " * len(marker[0]), line)
        for names, splitter in _ways_to_split(header, data):
            if len(names) > 1 and 2 * sum(map(is_value, names)) < len(names) and splitter.fits(data):
                return number, [_unquoted(name) for name in names], splitter
    by_gaps = _Splitter(_usual([len(_GAP.split(line.strip())) for line in data]))
    words = (min(len(pattern.findall(line)) for pattern in _ANGLE_OR_WORD) for line in data)
    return 0, [], by_gaps if by_gaps.width > 1 and by_gaps.fits(data) else _Splitter(min(_common(list(words))))


def _ways_to_split(header: str, data: list[str]) -> Iterator[tuple[list[str], _Splitter]]:
    spellings = [_HEADING.findall(header), _GAP.split(header.strip())]
    cuts = _column_starts(header, data)
    by_position = _Splitter(len(cuts), cuts)
    if by_position.cells(header) in spellings:
        yield by_position.cells(header), by_position
    if data and all(_all_but_last_filled(header, line) for line in data):
        yield spellings[0], _Splitter(len(spellings[0]), last_is_blank=True)
    for names in spellings:
        yield names, _Splitter(len(names))
    yield by_position.cells(header), by_position


def _all_but_last_filled(header: str, line: str) -> bool:
    """Whether each word of the line stands under a heading of its own, and none under the last."""
    names, words = list(_HEADING.finditer(header)), list(_WORD.finditer(line))
    under = (word.start() < name.end() and name.start() < word.end() for name, word in zip(names, words, strict=False))
    return len(words) == len(names) - 1 and all(under) and words[-1].end() <= names[-1].start()


def _column_starts(header: str, data: list[str]) -> tuple[int, ...]:
    """Cut between each two headings at the widest channel of spaces that runs down through every line."""
    solid = [_WHOLE_ANGLE.sub(lambda angle: "x" * len(angle[0]), line) for line in data]
    inked = {index for line in (header, *solid) for index, character in enumerate(line) if character != " "}
    mask = "".join("x" if index in inked else " " for index in range(max(inked, default=0) + 1))
    cuts = [0]
    channels: list[tuple[int, int]] = []
    seen_heading = False
    for block in re.finditer(r"( *)(x+)", mask):
        channels.append((len(block[1]), block.start(2) - (len(block[1]) + 1) // 2))
        if header[block.start(2) : block.end(2)].strip():
            if seen_heading:
                cuts.append(max(channels)[1] + 1)
            channels, seen_heading = [], True
    used = [any(line[start:end].strip() for line in data) for start, end in pairwise((*cuts, None))]
    # A word of a heading may stand over nothing, as the second does in "Mark name" over "A1".
    inside = {cut for at, cut in enumerate(cuts) if at and not all(used[at - 1 : at + 1]) and _in_phrase(header, cut)}
    return tuple(cut for cut in cuts if cut not in inside)


def _in_phrase(header: str, cut: int) -> bool:
    return any(gap.start() <= cut <= gap.end() for gap in re.finditer(r"(?<=\S) (?=\S)", header))


def _one_value_each(cells: list[str]) -> bool:
    return all(len(_FRACTION.findall(cell)) < 2 or " " not in cell for cell in cells)


def _unquoted(cell: str) -> str:
    return cell[1:-1] if len(cell) > 1 and cell[0] == cell[-1] == '"' else cell


def _usual(counts: list[int]) -> int:
    return Counter(counts).most_common(1)[0][0] if counts else 1


def _common(counts: list[int]) -> list[int]:
    return [count for count, times in Counter(counts).items() if times >= len(counts) / 8] or [_usual(counts)]
