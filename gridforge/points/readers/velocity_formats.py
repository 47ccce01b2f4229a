"""The layouts in which GNSS analysts publish velocities, each turned into a table with our own headings."""

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from gridforge._support.wording import counted
from gridforge.errors import InputError
from gridforge.tables.decoding import decode, read_bytes
from gridforge.tables.options import ReadOptions
from gridforge.tables.table import Table, table_of_columns

_NUMBER = re.compile(r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?")
_DOMES = re.compile(r"\d{5}[MS]\d{3}")
_SSC_HEADINGS = ("id", "x", "y", "z", *(f"{kind}v{axis} (m/yr)" for kind in ("", "sigma_") for axis in "xyz"))
_FEWEST_NUMBERS = 5
"""A line with fewer is a title or a heading."""
NO_POSITIONS = "MIDAS without positions"
WIDE = 24
"""The columns of the narrower MIDAS layout. GAGE's has more."""
NAMED_LAST = (8, 13)
"""The columns of GMT's and GLOBK's layouts."""

Line = tuple[int, list[str]]


@dataclass(frozen=True)
class _Layout:
    name: str
    shape: str
    """A pattern for a line, written with `n` for each number and `w` for each other word."""
    columns: dict[str, int]
    plausible: Callable[[list[str]], bool] = lambda _: True
    repeats_stations: bool = False
    """Whether a station has a line for each stretch of its history, of which the last holds today."""

    def holds(self, cells: list[str]) -> bool:
        shape = "".join("n" if _NUMBER.fullmatch(cell) else "w" for cell in cells)
        return bool(re.fullmatch(self.shape, shape)) and self.plausible(cells)


def _motion(unit: str, velocities: tuple[int, ...], sigmas: tuple[int, ...]) -> dict[str, int]:
    return {
        f"{kind}_{axis}{unit}": column
        for kind, columns in (("v", velocities), ("sigma", sigmas))
        for axis, column in zip(("east", "north", "up"), columns, strict=False)
    }


_LAYOUTS = (
    _Layout(
        "MIDAS",
        r".wn{25}",
        {"id": 0, "lon": 25, "lat": 24, **_motion(" (m/yr)", (8, 9, 10), (11, 12, 13))},
        lambda cells: cells[1].upper().startswith("MIDAS"),
    ),
    _Layout(
        NO_POSITIONS,
        r".wn{22}",
        {"id": 0, **_motion(" (m/yr)", (8, 9, 10), (11, 12, 13))},
        lambda cells: cells[1].upper().startswith("MIDAS"),
    ),
    _Layout(
        "GAGE velocities",
        r"..n{28}",
        {"id": 0, "lon": 8, "lat": 7, **_motion(" (m/yr)", (20, 19, 21), (23, 22, 24)), "correlation": 25},
        repeats_stations=True,
    ),
    _Layout(
        "GLOBK velocities",
        r"n{12}.w?",
        {"id": 12, "lon": 0, "lat": 1, **_motion("", (2, 3, 9), (6, 7, 11)), "correlation": 8},
        lambda cells: abs(float(cells[8])) <= 1,
    ),
    _Layout(
        "GMT velocities",
        r"n{7}(?:.|w.*)?",
        {"id": 7, "lon": 0, "lat": 1, **_motion("", (2, 3), (4, 5)), "correlation": 6},
        lambda cells: abs(float(cells[6])) <= 1 and abs(float(cells[1])) <= 90,
    ),
)


def published_table(path: Path, options: ReadOptions) -> Table | None:
    """Read a GMT, GLOBK, GAGE, MIDAS or SSC file. They are told apart by their lines, not by their names.

    Parameters
    ----------
    path
        The file, which may be gzipped.
    options
        Of these, it uses the encoding.

    Returns
    -------
    Table or None
        With longitude and latitude in degrees, for SSC with X, Y and Z, and for the shorter MIDAS with no
        position. None if it is in none of these layouts.
    """
    origin = str(path)
    text, warnings = decode(read_bytes(path), origin, options.encoding)
    split = enumerate(map(str.split, text.splitlines()), start=1)
    lines = [(row, cells) for row, cells in split if cells and cells[0][0] not in "#*%"]
    data = list(filter(_has_data, lines))
    if sum(bool(_DOMES.fullmatch(cells[0])) for _, cells in data) > len(data) / 2:
        name, headings, repeats = "SSC", _SSC_HEADINGS, True
        stations = list(_ssc_stations(origin, [line for line in lines if _DOMES.fullmatch(line[1][0])]))
    else:
        layout = _layout_of(data[:50])
        if layout is None:
            return None
        name, headings, repeats = layout.name, tuple(layout.columns), layout.repeats_stations
        stations = list(_stations(origin, [line for line in lines if line[0] >= data[0][0]], layout))
    kept = list({cells[0]: (row, cells) for row, cells in stations}.values()) if repeats else stations
    ids = _distinct([(row, cells[0].partition(" ")[0] if name == "SSC" else cells[0]) for row, cells in kept])
    columns = [ids, *list(zip(*(cells for _, cells in kept), strict=True))[1:]]
    if len(kept) < len(stations):
        name += f", {counted(len(stations) - len(kept), 'earlier solution')} left out"
    table = table_of_columns(origin, list(zip(headings, columns, strict=True)), ReadOptions())
    return replace(table, rows=np.array([row for row, _ in kept]), description=name, warnings=warnings)


def _has_data(line: Line) -> bool:
    return sum(bool(_NUMBER.fullmatch(cell)) for cell in line[1]) >= _FEWEST_NUMBERS


def _layout_of(lines: list[Line]) -> _Layout | None:
    """The first that most of these lines follow."""
    return next((each for each in _LAYOUTS if sum(each.holds(cells) for _, cells in lines) > len(lines) / 2), None)


def _stations(origin: str, lines: list[Line], layout: _Layout) -> Iterator[Line]:
    for row, cells in lines:
        if layout.holds(cells):
            picked = [cells[column] if column < len(cells) else str(row) for column in layout.columns.values()]
            # GLOBK stars the stations that defined the frame.
            yield row, [picked[0].rstrip("*"), *picked[1:]]
        elif _NUMBER.fullmatch(cells[0]) or layout.shape[0] != "n":
            raise InputError(
                f"{origin}, row {row}: this line does not follow the layout of the others ({layout.name}). "
                "Correct it, or put # before it."
            )


def _ssc_stations(origin: str, lines: list[Line]) -> Iterator[Line]:
    """A solution is a line of position, and then one of velocity."""
    for at in range(0, len(lines), 2):
        (row, first), second = lines[at], lines[at + 1][1] if at + 1 < len(lines) else [""]
        # The site's name may be several words, and the station's code a number.
        decimals = [k for k, cell in enumerate(first) if _NUMBER.fullmatch(cell) and "." in cell][-6:]
        velocity = [cell for cell in second[1:] if _NUMBER.fullmatch(cell) and "." in cell]
        if len(decimals) < 6 or decimals[0] < 2 or len(velocity) != 6 or second[0] != first[0] or len(second) > 9:
            raise InputError(
                f"{origin}, row {row}: in an SSC file each line of X, Y, Z and their sigmas is followed by one of "
                "velocities and their sigmas, with the same DOMES number. Correct this pair, or put # before both."
            )
        yield row, [f"{first[decimals[0] - 1]} {first[0]}", *(first[k] for k in decimals[:3]), *velocity]


def _distinct(named: list[tuple[int, str]]) -> list[str]:
    """Merged solutions give one code to several stations, so a repeat gets its row's number."""
    first = {name: row for row, name in reversed(named)}
    return [name if first[name] == row else f"{name}_{row}" for row, name in named]
