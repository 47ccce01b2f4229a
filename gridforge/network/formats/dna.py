"""DynAdjust's fixed-column DNA files: stations (.stn), measurements (.msr) and geoid values (.geo)."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path

from gridforge._support.wording import quoted
from gridforge.errors import InputError
from gridforge.network.formats import dynadjust
from gridforge.network.formats.dynadjust import DynAdjustFile, Vector, packed_angle
from gridforge.network.formats.fields import count, decimal_year, number
from gridforge.network.model.observation_types import ANGULAR, LATITUDES, LONGITUDES
from gridforge.tables.decoding import decode, read_bytes

HEADER = re.compile(r"^[ \t]*!#=DNA\s+(\S+)[ \t]+(\w+)(.*)$", re.MULTILINE | re.IGNORECASE)
_HEADER_REST = re.compile(r"\s*[\d.]*\s*(.*?)\s*(\d\d?\.\d\d?\.\d{4})?\s*(?:(?<=\s)(\d+))?\s*")
_NUMBERS = re.compile(r"[+-]?(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d{1,3})?(?![\d.])")
_ACROSS = re.compile(r"[\d.+-][\d.]")
_ALIGNED = re.compile(r" *[+-]?\d*\.\d+(?:[eE][+-]\d{2,3})? *")
_IGNORED_ROW = re.compile(r" \* {20,}[-+.\d]")
"""A row of numbers in an ignored cluster. Any other line that opens with an asterisk is a comment."""
_DEFAULT_FRAME = "GDA2020"


@dataclass(frozen=True)
class _Columns:
    """Where fields start, counted from 0. The last of each tuple is where its last field ends."""

    station: tuple[int, ...]
    """Name, constraints, type, three coordinates, zone."""
    marks: tuple[int, ...]
    scalar: tuple[int, ...]
    """Value, standard deviation, instrument height, target height."""
    angle: tuple[int, ...]
    cluster: tuple[int, ...]
    """Four variance scales, frame, epoch."""
    vector: tuple[int, ...]
    """A component and three variances. Database ids follow."""


_VERSION_3 = {"marks": (2, 22, 42, 62), "scalar": (62, 90, 99, 106, 113), "angle": (76, 80, 82, 90)}
_COLUMNS = {
    "1.00": _Columns(
        station=(0, 10, 14, 17, 31, 45, 59, 62),
        marks=(2, 12, 22, 32),
        scalar=(32, 60, 69, 76, 83),
        angle=(46, 50, 54, 60),
        cluster=(32, 46, 57, 68, 79, 89, 99),
        vector=(32, 46, 57, 68, 79),
    ),
    "3.00": _Columns(
        station=(0, 20, 24, 27, 41, 55, 69, 72),
        cluster=(62, 69, 76, 83, 90, 104, 118),
        vector=(62, 76, 90, 104, 118),
        **_VERSION_3,
    ),
    "3.01": _Columns(
        station=(0, 20, 24, 27, 47, 67, 87, 90),
        cluster=(62, 72, 82, 92, 102, 122, 142),
        vector=(62, 82, 102, 122, 142),
        **_VERSION_3,
    ),
}
_COLUMNS["3.02"] = _COLUMNS["3.01"]
"""It adds the date of observation after the ids. The frame's epoch, which is the one that counts, stays."""


@dataclass(frozen=True)
class _Line:
    text: str
    place: str

    @property
    def letter(self) -> str:
        return self.text[0].upper()

    @property
    def ignored(self) -> bool:
        return self.text[1:2] == "*"

    def fields(self, starts: tuple[int, ...]) -> list[str]:
        return [self.text[start:stop].strip() for start, stop in pairwise(starts)]

    def numeric_fields(self, starts: tuple[int, ...]) -> list[str]:
        """As `fields`, refusing a number that lies across two of them: cut in two, it would still read."""
        for start, cut in pairwise(starts):
            if _ACROSS.match(self.text, cut - 1) and not self._numbers_touch(start, cut):
                raise InputError(
                    f"{self.place}: a number lies across column {cut}. Line the fields up as DNA has them."
                )
        return self.fields(starts)

    def _numbers_touch(self, start: int, cut: int) -> bool:
        return "." in self.text[start:cut] and bool(re.match(r"\d+\.\d", self.text[cut:]))


def read_dna(text: str, origin: str) -> DynAdjustFile:
    header = HEADER.search(text)
    if header is None:
        raise InputError(f"{origin} has no DNA header. Start it with a line like `!#=DNA 3.01 STN` or `... MSR`.")
    version, content, first = header[1], header[2].upper(), text.count("\n", 0, header.start()) + 1
    if version not in _COLUMNS or content not in ("STN", "MSR"):
        raise InputError(
            f"{origin}: gridforge does not read DNA {quoted(f'{version} {content}')} files. "
            f"It reads STN and MSR files of versions {', '.join(_COLUMNS)}."
        )
    rest = _HEADER_REST.fullmatch(" ".join(header[3][:200].split()))
    frame, epoch, stated_count = rest.groups() if rest else (None, None, None)
    contents = DynAdjustFile(origin, frame or _DEFAULT_FRAME, decimal_year(epoch, origin) if epoch else None)
    if not frame:
        contents.warnings.append(f"{origin} names no reference frame; {_DEFAULT_FRAME} was taken, as DynAdjust does.")
    columns = _COLUMNS[version]
    lines = _lines(text, origin, first, columns.station[:2] if content == "STN" else columns.marks)
    for line in lines:
        if content == "STN":
            name, constraints, form = line.fields(columns.station[:4])
            *texts, zone = line.numeric_fields(columns.station[3:])
            description = line.text[columns.station[-1] :].strip()
            contents.add_station(
                name,
                constraints=constraints,
                form=form,
                texts=texts,
                zone=zone,
                description=description,
                place=line.place,
            )
        else:
            _read_measurement(contents, line, lines, columns)
    # Some of DynAdjust's programs count measurements there, and some their binary records.
    if stated_count and contents.binary_records < int(stated_count):
        contents.warnings.append(
            f"{origin}: the header counts {int(stated_count):,} records, but there are {contents.records:,}. "
            "Check that the file is whole."
        )
    return contents


def _lines(text: str, origin: str, header_row: int, names: tuple[int, ...]) -> Iterator[_Line]:
    lines = text.split("\n")[header_row:]
    by_bytes = any(_padded_by_bytes(line, names) for line in lines if not line.isascii() and line[0] != "*")
    for row, line in enumerate(lines, start=header_row + 1):
        if line.strip() and (_IGNORED_ROW.match(line) or not line.lstrip().startswith(("*", "!#"))):
            line = line.replace("\xa0", " ").expandtabs()
            yield _Line(_padded_by_characters(line, names) if by_bytes else line, f"{origin}, row {row}")


def _padded_by_bytes(line: str, names: tuple[int, ...]) -> bool:
    """Whether a field starts early after an accented name, as when its writer counted UTF-8 bytes."""
    return any(
        not line[names[0] : stop].isascii() and re.search(r"\s\s\S+\s?$", line[start:stop])
        for start, stop in pairwise(names)
    )


def _padded_by_characters(line: str, names: tuple[int, ...]) -> str:
    data = line.encode()
    fields = [data[start:stop].decode(errors="replace").ljust(stop - start) for start, stop in pairwise((0, *names))]
    return "".join(fields) + data[names[-1] :].decode(errors="replace")


def _following(lines: Iterator[_Line], first: _Line, letter: str) -> _Line:
    """The next line, which has this letter or, as DynAdjust does not look at it, none."""
    line = next(lines, None)
    if line is None or line.letter not in (letter, " "):
        where = "the file ends" if line is None else f"{line.place.rpartition(', ')[2]} does not belong to it"
        raise InputError(f"{first.place}: this {first.letter} measurement is incomplete: {where}. Check its count.")
    return line


def _read_measurement(contents: DynAdjustFile, line: _Line, lines: Iterator[_Line], columns: _Columns) -> None:
    if line.letter == " ":
        raise InputError(f"{line.place}: expected a measurement's type in column 1. Check the count of the one before.")
    dynadjust.require_known_type(line.letter, line.place)
    contents.records += 1
    contents.binary_records += 1
    contents.ignored += line.ignored
    if line.letter in dynadjust.CLUSTERS:
        _read_cluster(contents, line, lines, columns)
    elif line.letter == dynadjust.DIRECTION_SET:
        _read_directions(contents, line, lines, columns)
    elif not line.ignored:
        kind = dynadjust.SCALARS[line.letter]
        text, sigma = line.numeric_fields(columns.scalar[:3])
        heights = _setup_heights(line, columns) if kind in dynadjust.WITH_SETUP_HEIGHTS else []
        if kind in (*LATITUDES, *LONGITUDES) and len(text.split()) == 1 and not line.fields(columns.angle)[1]:
            value = packed_angle(text, line.place)
        else:
            value = _angle(line, columns) if kind in ANGULAR else number(text, "value", line.place)
        contents.add_scalar(line.letter, line.fields(columns.marks), value, sigma, heights, line.place)


def _setup_heights(line: _Line, columns: _Columns) -> list[str]:
    """Two heights are told apart by the space between them. One that ends its line may run one column over."""
    *starts, end = columns.scalar[2:]
    if both := re.match(r" *(-?\d*\.\d+) +(-?\d*\.\d+)(?!\S)", line.text[starts[0] :]):
        return list(both.groups())
    return line.numeric_fields((*starts, end + (len(line.text.rstrip()) == end + 1)))


def _angle(line: _Line, columns: _Columns) -> float:
    parts = line.text[columns.scalar[0] : columns.angle[-1]].split()
    return packed_angle(" ".join(parts if len(parts) == 3 else line.fields(columns.angle)), line.place)


def _read_directions(contents: DynAdjustFile, first: _Line, lines: Iterator[_Line], columns: _Columns) -> None:
    at, reference, others = first.fields(columns.marks)
    group = [first, *(_following(lines, first, first.letter) for _ in range(count(others, first.place)))]
    contents.binary_records += len(group) - 1
    for line in group:
        start, second, third = line.fields(columns.marks)
        if line is not first and start and (start != at or second):
            raise InputError(f"{first.place}: this direction set has fewer directions than its count. Correct it.")
        if not (first.ignored or line.ignored):
            sigma = line.numeric_fields(columns.scalar[:3])[1]
            target = reference if line is first else third or second
            contents.add_direction(at, target, _angle(line, columns), sigma, line.place)


def _read_cluster(contents: DynAdjustFile, first: _Line, lines: Iterator[_Line], columns: _Columns) -> None:
    _, form, total = first.fields(columns.marks)
    size = 1 if first.letter == "G" else max(count(total, first.place), 1)
    contents.binary_records += 3 * size * (size + 1) // 2 - 1
    vectors = []
    for index in range(size):
        line = _following(lines, first, first.letter) if index else first
        at, to, _ = line.fields(columns.marks)
        vector = Vector(at, None if first.letter == "Y" else to, line.place)
        lower = [_numbers(_following(lines, first, " "), length, columns) for length in (2, 3, 4)]
        vector.values = [row[0] for row in lower]
        vector.covariance = [float(lower[max(i, j)][1 + min(i, j)]) for i in range(3) for j in range(3)]
        for _ in range(3 * (size - 1 - index)):
            vector.covariance += map(float, _numbers(_following(lines, first, " "), 3, columns))
        vectors.append(vector)
    if not first.ignored:
        scales, (frame, epoch) = first.numeric_fields(columns.cluster[:5]), first.fields(columns.cluster[4:])
        contents.add_cluster(form if first.letter == "Y" else None, vectors, scales, frame, epoch)


def _numbers(line: _Line, expected: int, columns: _Columns) -> list[str]:
    """A row's numbers, by their form, since they may touch or be misaligned; or else by DynAdjust's columns."""
    before_ids = line.text[: columns.vector[-1]]
    has_ids = line.text[columns.vector[-1] :].replace(" ", "").isdigit() and _is_aligned(line, columns)
    text = (before_ids if has_ids else line.text[:400]).lstrip(" *")
    found = _NUMBERS.findall(text)
    if len(found) != expected or "".join(found) != "".join(text.split()):
        found = list(filter(None, line.fields(columns.vector))) if _is_aligned(line, columns) else []
    if len(found) != expected:
        raise InputError(f"{line.place}: expected {expected} numbers, of a vector and its covariance. Correct the row.")
    return found


def _is_aligned(line: _Line, columns: _Columns) -> bool:
    """Whether each field holds one whole number or nothing."""
    fields = [line.text[start:stop] for start, stop in pairwise(columns.vector)]
    return all(not field.strip() or _ALIGNED.fullmatch(field) for field in fields)


def read_geoid_list(path: Path) -> dict[str, tuple[float, ...]]:
    """Each mark's separation in metres, and its deflections in the meridian and prime vertical in arc-seconds."""
    values = {}
    for row, line in enumerate(decode(read_bytes(path), str(path))[0].split("\n"), start=1):
        if line.strip() and not line.lstrip().startswith(("#", "*", "!")):
            name, *texts = line.strip().rsplit(maxsplit=3)
            values[name] = tuple(number(text, "geoid value", f"{path}, row {row}") for text in [*texts, "", "", ""][:3])
    return values
