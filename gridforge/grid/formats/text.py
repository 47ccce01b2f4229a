"""Reading the numbers of text grids a piece at a time, however large the file."""

import codecs
import re
import tempfile
from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import islice
from pathlib import Path
from typing import Any, TextIO

import numpy as np
from numpy.typing import NDArray

from gridforge._support.arrays import Floats
from gridforge.errors import InputError
from gridforge.grid.formats.common import (
    DamagedGridError,
    damaged,
    moved_nodes,
    require_degrees,
    require_node_limit,
    truncated,
)
from gridforge.grid.value import Lattice

_IN_MEMORY_VALUES = 1 << 24
_MAX_LINE = 1 << 24
# Fortran's fixed-width columns run together when a value fills its own.
_BEFORE_JOINED_VALUE = re.compile(r"(?<=\d)(?=-)|(?<=\.\d{6})(?=\d{3}\.)")


def encoding_of(start: bytes) -> str:
    if start.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    return "utf-8-sig"


class Lines:
    """The lines of a file, less blank ones and `#` comments. `number` counts as an editor does."""

    def __init__(self, path: Path, file: TextIO) -> None:
        self.path, self.number, self._file = path, 0, file
        self.comments: deque[str] = deque(maxlen=20)

    def __iter__(self) -> Iterator[str]:
        while line := self._file.readline(_MAX_LINE):
            self.number += 1
            if len(line) == _MAX_LINE:
                raise self.error(f"the line is over {_MAX_LINE:,} characters long")
            content, _, comment = line.partition("#")
            if content := content.strip().strip("\x1a\ufeff"):
                yield content
            elif comment:
                self.comments.append(comment.strip("# \t\n"))

    def error(self, detail: str) -> DamagedGridError:
        return DamagedGridError(f"{self.path}, line {self.number}: {detail}. Correct it, or fetch the file again.")

    def numbers(self, line: str) -> list[float]:
        try:
            return list(map(float, line.split()))
        except ValueError:
            words = _BEFORE_JOINED_VALUE.sub(" ", line.replace("\u2212", "-")).split()
        return [self.number_in(word) for word in words]

    def number_in(self, word: str) -> float:
        try:
            return float(word.upper().replace("D", "E"))
        except ValueError:
            hint = " (use a decimal point, and spaces between values)" if "," in word or ";" in word else ""
            raise self.error(f"{word[:40]!r} is not a number{hint}") from None

    def pieces(self, first: list[float]) -> Iterator[Floats]:
        """`first`, then all remaining numbers."""
        piece = list(first)
        for line in self:
            piece += self.numbers(line)
            if len(piece) > 1 << 16:
                yield np.array(piece)
                piece = []
        yield np.array(piece)

    def take(self, count: int) -> Iterator[str]:
        return islice(self, count)


@contextmanager
def open_lines(path: Path) -> Iterator[Lines]:
    with path.open("rb") as file:
        encoding = encoding_of(file.read(2))
    with path.open(encoding=encoding, errors="replace") as file:
        yield Lines(path, file)


def allocate(path: Path, nodes: int, bands: int = 1) -> NDArray[Any]:
    """Room for the nodes in float32, on disk if they are many; refused if the text is too short to hold them."""
    size, count = path.stat().st_size, nodes * bands
    if 2 * nodes > size + 1:
        raise truncated(path, f"the header promises {nodes:,} nodes and the file has only {size:,} bytes")
    require_node_limit(path, nodes)
    if count <= _IN_MEMORY_VALUES:
        return np.empty(count, np.float32)
    with tempfile.TemporaryFile() as file:
        return np.memmap(file, np.float32, "w+", shape=(count,))


def fill(
    values: NDArray[Any],
    lines: Lines,
    nodata: float | None,
    first: list[float],
    factor: float = 1.0,
    repeatable: int = 0,
) -> bool:
    """Read the rest of the file into `values`, which it must match in length.

    The last `repeatable` numbers may stand twice, and the result says whether they do.
    """
    count, tail = 0, np.empty(0)
    for piece in lines.pieces(first):
        wanted = piece[: max(len(values) - count, 0)]
        with np.errstate(over="ignore"):
            values[count : count + len(wanted)] = np.where(wanted == nodata, np.nan, wanted * factor)
        count, tail = count + len(piece), np.append(tail, piece)[-2 * repeatable - 1 :]
    if repeatable and count == len(values) + repeatable and np.array_equal(tail[-repeatable:], tail[1:-repeatable]):
        return True
    if count > len(values) and count % len(values) == 0:
        raise InputError(
            f"{lines.path} has {count // len(values)} values a node, as a grid of shifts or velocities does, and "
            "gridforge reads only one in this format. Give a grid of heights, or a GeoTIFF of this one."
        )
    if count != len(values):
        refusal = truncated if count < len(values) else damaged
        raise refusal(lines.path, f"the header promises {len(values):,} values and the file holds {count:,}")
    return False


def last_place(printed: float) -> float:
    """One unit in the last decimal of a number in degrees. One with under four decimals is no rounder than that."""
    return 10.0 ** -next((digits for digits in range(4, 13) if round(printed, digits) == printed), 13)


def exact_step(printed: float, word: str = "") -> float:
    """The whole or half arc-seconds that a step such as 0.0167 was rounded or cut from, or else the step itself.

    `word` is the step as it stands in the file, where trailing zeros show that nothing was cut.
    """
    if not 1 / 14_400 < printed <= 360:
        return printed
    place = min(last_place(printed), 10.0 ** -len(re.sub(r"^\d*\.?|\D.*", "", word.lstrip("+"))))
    halves = round(printed * 7200)
    lost = halves / 7200 - printed
    # With under six decimals, any number lies near some half second. Only a step that divides a degree is likely.
    is_likely = place < 2e-6 or (7200 % halves == 0 and abs(lost) < 0.01 * printed)
    return halves / 7200 if is_likely and -0.51 * place <= lost < place else printed


def exact_start(printed: float, step: float, tolerance: float) -> float:
    """The nearest multiple of half a step, if that is within `tolerance` degrees."""
    nearest = round(2 * printed / step) * step / 2
    return nearest if 1e-12 < abs(nearest - printed) <= tolerance else printed


type _Span = tuple[float, float, float]
"""An axis's first node, last node and step, as a header gives them."""


def lattice_between(path: Path, lon: _Span, lat: _Span) -> tuple[Lattice, tuple[str, ...]]:
    """The lattice of a header that gives limits and steps but no counts, and warnings if they disagree."""
    require_degrees(path, (*lon[:2], *lat[:2]))
    warnings: list[str] = []
    (dx, columns), (dy, rows) = _steps(path, "longitude", lon, warnings), _steps(path, "latitude", lat, warnings)
    return Lattice(lon[0], lat[0], dx, dy, columns, rows), tuple(warnings)


def _steps(path: Path, name: str, span: _Span, warnings: list[str]) -> tuple[float, int]:
    """The step and the count. A step that fits is kept; otherwise the limits rule, as a step's rounding adds up."""
    low, high, printed = span
    if low < high and 1e-8 < printed <= 360:
        for step in (printed, exact_step(printed)):
            cells = round((high - low) / step)
            if cells and abs(cells * step - (high - low)) < 1e-9:
                return step, cells + 1
        misfit = abs(cells * step - (high - low))
        if cells and misfit < 0.25 * step:
            if misfit <= min(last_place(low), last_place(high)) and step == round(step * 7200) / 7200:
                return step, cells + 1
            step = (high - low) / cells
            if abs(step - printed) > last_place(printed) and misfit > 1e-5:
                warnings.append(moved_nodes(f"The {name} limits need a spacing of {step:.9g}, not {printed:g}", misfit))
            return step, cells + 1
    raise damaged(path, f"its header's {name}s, {low:g} to {high:g}, are not a whole number of steps of {printed:g}")


def count_in(path: Path, name: str, count: float) -> int:
    """A header's number of rows or columns."""
    if not (count.is_integer() and 2 <= count < 2**31):
        raise damaged(path, f"its header's {name!r} is {count:g}, not a count of two or more")
    return int(count)
