"""A lattice as plain text, with a line for each node: its longitude, latitude and height, in any order of lines."""

import math
import os
import re
from collections.abc import Iterable
from dataclasses import replace
from itertools import chain
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from gridforge._support.arrays import Floats, Indices
from gridforge._support.output import replacing_file
from gridforge._support.wording import quoted
from gridforge.errors import InputError
from gridforge.geodesy.headings import Heading, Rank, read_header, unit_of
from gridforge.grid.bands import names_other_content
from gridforge.grid.formats import text
from gridforge.grid.formats.common import (
    GridFile,
    GridFormat,
    damaged,
    geoid_file,
    not_heights,
    require_degrees,
    require_lattice,
)
from gridforge.grid.formats.single_lattice import height_strips, single_lattice
from gridforge.grid.value import Grid, Lattice

_NUMBER = r"(?>[-+]?(?:\d+\.?\d*|\.\d+)(?:[eEdD][-+]?\d+)?)"
_GAP = r'[ \t,;"]'
_NODE = rf"{_GAP}*{_NUMBER}(?:{_GAP}+{_NUMBER}){{2,}}+{_GAP}*"
FIRST_LINES = rf"(?:[^\r\n]*[\r\n]\s*+){{0,5}}(?:{_NODE}[\r\n]\s*+){{3}}"
"""Three lines of three numbers or more, under a few lines of titles and header, or none."""

_HEIGHT_NAME = re.compile(r"[nz]\b|zeta|(?:quasi.?)?g[eé]o[iï]d|[uo]ndul|sep|height|offset")
_LEAST_FILLED = 0.05
"""Of the lattice's nodes. Land alone may fill little, but scattered marks with rounded positions fill far less."""
_AMBIGUOUS = (
    "Nothing in the file says which column is the longitude, so column {} was taken. "
    "To say it, make `lon lat N` or `lat lon N` the first line."
)


def read(path: Path) -> GridFile:
    with text.open_lines(path) as lines:
        titles = []
        for line in lines:
            # A first node with a mistyped cell is no title.
            cells = re.findall(r'[^\s,;"]+', line)
            if sum(bool(re.fullmatch(_NUMBER, cell)) for cell in cells) > max(len(cells) / 2, 1):
                break
            titles.append(line)
        else:
            raise damaged(path, "it has no line of a position and a height")
        width = len(_numbers(lines, line))
        x_heading, y_heading, z_column, factor = _columns(path, [*lines.comments, *titles], width)
        nodes = read_nodes(lines, [line], width)
    x_column, y_column = x_heading.column, y_heading.column
    beyond_poles = np.abs(nodes).max(axis=0) > 90
    warnings: tuple[str, ...] = ()
    # Surveyors in many countries call the northing X.
    if x_heading.quantity == "x":
        if beyond_poles[y_column]:
            x_column, y_column = y_column, x_column
        if not beyond_poles[x_column]:
            warnings = (_AMBIGUOUS.format(x_column + 1),)
    x, y = (
        -nodes[:, column] if heading.reversed_sign else nodes[:, column]
        for column, heading in ((x_column, x_heading), (y_column, y_heading))
    )
    lattice, values, gaps = on_lattice(path, x, y, factor * nodes.T[[z_column]], _LEAST_FILLED)
    notes = (f"Column {x_column + 1} is the longitude, {y_column + 1} the latitude and {z_column + 1} the height.",)
    result = geoid_file(path, GridFormat.XYZ, lattice, values, "text")
    return replace(result, notes=notes, warnings=(*warnings, *gaps), stated_factor=factor)


def on_lattice(
    path: Path, x: Floats, y: Floats, bands: Floats, least_filled: float = 0.0
) -> tuple[Lattice, NDArray[np.float32], tuple[str, ...]]:
    """The lattice of nodes in any order, their values on it, and a warning if some are absent."""
    if not np.isfinite([x, y]).all():
        raise damaged(path, "some of its positions are not numbers")
    require_degrees(path, (x.min(), y.min(), x.max(), y.max()))
    (west, dx, columns), (south, dy, rows) = _axis(path, _unbroken(x)), _axis(path, y)
    lattice = Lattice(west, south, dx, dy, int(columns.max()) + 1, int(rows.max()) + 1)
    if len(x) < least_filled * lattice.nodes:
        raise _scattered(path)
    require_lattice(path, lattice)
    values = np.full((len(bands), lattice.rows, lattice.columns), np.nan, np.float32)
    with np.errstate(over="ignore"):
        values[:, rows, columns] = stored = bands.astype(np.float32)
    if (differs := ((values[:, rows, columns] != stored) & ~np.isnan(stored)).any(axis=0)).any():
        raise damaged(path, f"it gives the node {x[differs][0]:g} {y[differs][0]:g} two different values")
    absent = lattice.nodes - len(np.unique(rows * lattice.columns + columns))
    warning = f"{absent:,} of the lattice's {lattice.nodes:,} nodes have no line, and are taken as gaps."
    return lattice, values, (warning,) if absent else ()


def _numbers(lines: text.Lines, line: str) -> list[float]:
    # Beside semicolons or tabs, a comma is the decimal mark.
    plain = line.replace(",", ".") if ";" in line or "\t" in line else line.replace(",", " ")
    return lines.numbers(plain.replace(";", " ").replace('"', " "))


def read_nodes(lines: text.Lines, first: Iterable[str], width: int) -> Floats:
    """A row of `width` numbers for each of the `first` lines, and for each of the rest of the file."""
    pieces, piece = [], list[float]()
    for line in chain(first, lines):
        numbers = _numbers(lines, line)
        if len(numbers) not in (0, width):
            raise lines.error(f"it has {len(numbers)} numbers, not the {width} of a node with its position")
        piece += numbers
        if len(piece) > 1 << 16:
            pieces.append(np.array(piece))
            piece = []
    nodes = np.concatenate([*pieces, piece]).reshape(-1, width)
    if len(nodes) < 4:
        raise damaged(lines.path, f"it has {len(nodes)} nodes, and a lattice needs four")
    return nodes


def _columns(path: Path, titles: list[str], width: int) -> tuple[Heading, Heading, int, float]:
    """The headings of the longitude and the latitude, the column of the height, and the metres in its unit."""
    headers = [names for title in reversed(titles) if len(names := _names(title.lstrip("%!/"), width)) == width]
    for pair in (("lon", "lat"), ("east", "north"), ("x", "y")):
        for names in headers:
            headings = sorted(read_header(names), key=lambda heading: heading.rank)
            x, y = (next((each for each in headings if each.quantity == quantity), None) for quantity in pair)
            if x and y:
                z = _height_column(path, {k: name for k, name in enumerate(names) if k not in (x.column, y.column)})
                unit = unit_of(names[z])
                return x, y, z, unit.size if unit and not unit.is_angle else 1.0
    if width != 3:
        raise InputError(
            f"{path} is not a grid that gridforge reads: it has {width} numbers a line, and no header that names them. "
            "If each line is a node, add a header such as `lon lat N sigma`."
        )
    return Heading(0, "x", Rank.LAST_RESORT), Heading(1, "y", Rank.LAST_RESORT), 2, 1.0


def _names(title: str, width: int) -> list[str]:
    """A header's names. Where only spaces part them, that of the height may be several words."""
    for separator in (r"\s*;\s*", r"\s*\t\s*", r"\s*,\s*"):
        if len(names := re.split(separator, title.replace('"', "").rstrip(",; "))) == width:
            return names
    words = re.findall(r"[^\s,;\"(\[]+(?: ?[(\[][^)\]]*[)\]])?", re.sub(r"^\w+:", "", title))
    last = " ".join(words[width - 1 :])
    return [*words[: width - 1], last] if _HEIGHT_NAME.match(last.lower()) else words


def _height_column(path: Path, others: dict[int, str]) -> int:
    heights = [k for k, name in others.items() if _HEIGHT_NAME.match(name.lower()) and not names_other_content(name)]
    heights = list(others) if len(others) == 1 else heights
    if len(heights) != 1:
        raise InputError(f"{path} is not a grid with one column of heights. Head that column N, and no other.")
    if names_other_content(others[heights[0]]):
        raise not_heights(path, f"{quoted(others[heights[0]])} by its header")
    return heights[0]


def _unbroken(lon: Floats) -> Floats:
    """Longitudes that rise without a jump where the lattice crosses 180 or 0 degrees."""
    distinct = np.unique(lon)
    gaps = np.diff(distinct, append=distinct[0] + 360)
    widest = int(gaps.argmax())
    return np.where(lon <= distinct[widest], lon + 360, lon) if gaps[widest] > 1.5 * gaps[-1] > 1e-6 else lon


def _axis(path: Path, places: Floats) -> tuple[float, float, Indices]:
    """The first node, the step, and each line's number of steps. Places may have been rounded for print."""
    distinct = np.unique(places.round(8))
    if len(distinct) < 2:
        raise _scattered(path)
    gaps = np.diff(distinct)
    usual = gaps[gaps < 1.5 * gaps.min()].mean()
    steps = np.append(0, np.cumsum(np.round(gaps / usual)))
    step, first = np.polyfit(steps, distinct, 1)
    rounding = max(float(np.abs(first + step * steps - distinct).max()), 1e-8)
    if rounding > 0.05 * step:
        raise _scattered(path)
    # Whole half arc-seconds are meant, if they fit the printed places as well.
    exact = max(round(step * 7200), 1) / 7200
    step = exact if abs(exact - step) * steps[-1] <= 2 * rounding else step
    first = text.exact_start(float(np.mean(distinct - step * steps)), step, 2 * rounding)
    return first, float(step), np.round((places - first) / step).astype(np.intp)


def _scattered(path: Path) -> InputError:
    return InputError(
        f"{path} lists points that are not on an even lattice, so it is not a grid. "
        "To make a grid from scattered heights, fit them with `gridforge vertical`."
    )


def write_xyz(grid: Grid, path: str | os.PathLike[str]) -> tuple[str, ...]:
    """Write a vertical grid as lines of longitude, latitude and height, from the north-west. Gaps get no line."""
    flat, notes = single_lattice(grid, Path(path), "XYZ")
    places = [f"{x:.9f}" for x in flat.lattice.xs]
    with replacing_file(Path(path)) as scratch, scratch.open("w", encoding="ascii", newline="\n") as file:
        file.write("longitude latitude height\n")
        rows = chain.from_iterable(height_strips(flat, "XYZ", north_first=True))
        for y, row in zip(flat.lattice.ys[::-1], rows, strict=True):
            lat = f"{y:z.9f}"
            file.writelines(
                f"{x} {lat} {z:z.4f}\n" for x, z in zip(places, row.tolist(), strict=True) if not math.isnan(z)
            )
    return notes
