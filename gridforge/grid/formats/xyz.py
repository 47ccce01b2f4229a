"""A lattice as plain text, with a line for each node: its longitude, latitude and height, in any order of lines."""

import os
import re
from dataclasses import replace
from itertools import chain
from pathlib import Path

import numpy as np

from gridforge._support.arrays import Floats, Indices
from gridforge._support.output import replacing_file
from gridforge._support.wording import quoted
from gridforge.errors import InputError
from gridforge.grid.bands import METRE, names_other_content, standard_unit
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

_NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eEdD][-+]?\d+)?"
_GAP = r'[ \t,;"]'
FIRST_LINES = (
    rf"(?:[^\r\n]*[\r\n]\s*)?(?:{_GAP}*{_NUMBER}(?:{_GAP}+{_NUMBER}){{2}}{_GAP}*[\r\n]\s*){{3}}"
    rf"|(?=[^\r\n]*(?i:\blon))(?=[^\r\n]*(?i:\blat))[^\r\n]*[\r\n]\s*{_GAP}*{_NUMBER}{_GAP}"
)
"""Three lines of three numbers, after a header or none; or a header of longitude and latitude, over numbers."""

_HEIGHT_NAME = re.compile(r"[nz]\b|zeta|geoid|undul|sep|height|offset")
_NAMES = {"lon": re.compile(r"lon|x\b|lambda|east"), "lat": re.compile(r"lat|y\b|phi|north")}
_LEAST_FILLED = 0.05
"""Of the lattice's nodes. Land alone may fill little, but scattered marks with rounded positions fill far less."""
_AMBIGUOUS = (
    "Nothing in the file says which column is the longitude, so the first was taken. "
    "If the latitude comes first, add the line `lat lon N` at the top."
)


def read(path: Path) -> GridFile:
    with text.open_lines(path) as lines:
        first = next(iter(lines), "")
        has_header = not re.match(rf'"?{_NUMBER}{_GAP}', first)
        names = re.findall(r"[^\s,;\"(\[]+(?: ?[(\[][^)\]]*[)\]])?", first.lower()) if has_header else []
        named = _named_columns(path, names)
        nodes = _nodes(lines, [] if has_header else [first], len(names) if named else 3)
    beyond_poles = np.abs(nodes).max(axis=0) > 90
    x_column, y_column, z_column = named or (0, 1, 2)
    # Surveyors in many countries call the northing X.
    is_stated = bool(named) and names[x_column][0] != "x"
    if beyond_poles[y_column] and not is_stated:
        x_column, y_column = y_column, x_column
    warnings = [] if named or beyond_poles[x_column] else [_AMBIGUOUS]
    unit, factor = standard_unit(re.sub(r"^[^(\[]*.?|[)\]]", "", names[z_column]) if named else METRE)
    factor = factor if unit == METRE else 1.0
    x, y, heights = nodes[:, x_column], nodes[:, y_column], nodes[:, z_column]
    if not np.isfinite([x, y]).all():
        raise damaged(path, "some of its positions are not numbers")
    require_degrees(path, (x.min(), y.min(), x.max(), y.max()))
    (west, dx, columns), (south, dy, rows) = _axis(path, _unbroken(x)), _axis(path, y)
    lattice = Lattice(west, south, dx, dy, int(columns.max()) + 1, int(rows.max()) + 1)
    if len(nodes) < _LEAST_FILLED * lattice.nodes:
        raise _scattered(path)
    require_lattice(path, lattice)
    values = np.full((1, lattice.rows, lattice.columns), np.nan, np.float32)
    with np.errstate(over="ignore"):
        values[0, rows, columns] = heights = (heights * factor).astype(np.float32)
    if (differs := (values[0, rows, columns] != heights) & ~np.isnan(heights)).any():
        raise damaged(path, f"it gives the node {x[differs][0]:g} {y[differs][0]:g} two different values")
    if absent := lattice.nodes - len(np.unique(rows * lattice.columns + columns)):
        warnings.append(f"{absent:,} of the lattice's {lattice.nodes:,} nodes have no line, and are taken as gaps.")
    notes = (f"Column {x_column + 1} is the longitude, {y_column + 1} the latitude and {z_column + 1} the height.",)
    result = geoid_file(path, GridFormat.XYZ, lattice, values, "text")
    return replace(result, notes=notes, warnings=tuple(warnings), stated_factor=factor)


def _nodes(lines: text.Lines, first: list[str], width: int) -> Floats:
    pieces, piece = [], list[float]()
    for line in chain(first, lines):
        # Beside semicolons or tabs, a comma is the decimal mark.
        plain = line.replace(",", ".") if ";" in line or "\t" in line else line.replace(",", " ")
        numbers = lines.numbers(plain.replace(";", " ").replace('"', " "))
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


def _named_columns(path: Path, names: list[str]) -> tuple[int, int, int] | None:
    """Those of the longitude, the latitude and the height, if the header tells them."""
    found = [[k for k, name in enumerate(names) if pattern.match(name)] for pattern in _NAMES.values()]
    if [len(each) for each in found] != [1, 1]:
        return None
    (x,), (y,) = found
    others = [k for k in range(len(names)) if k not in (x, y)]
    heights = others if len(others) == 1 else [k for k in others if _HEIGHT_NAME.match(names[k])]
    if len(heights) != 1:
        raise InputError(f"{path} is not a grid with one column of heights. Give one with the header `lon lat N`.")
    if names_other_content(names[heights[0]]):
        raise not_heights(path, f"{quoted(names[heights[0]])} by its header")
    return x, y, heights[0]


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
            file.writelines(f"{x} {lat} {z:z.4f}\n" for x, z in zip(places, row.tolist(), strict=True) if z == z)
    return notes
