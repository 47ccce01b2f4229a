"""The text grids of France's IGN: .mnt and .tac, of heights or geocentric translations, and the older GR3D."""

import re
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from pyproj import CRS

from gridforge._support.arrays import Floats
from gridforge.errors import InputError
from gridforge.geodesy.crs import System
from gridforge.grid.bands import value_bands
from gridforge.grid.formats import text
from gridforge.grid.formats.common import (
    GridFile,
    GridFormat,
    damaged,
    geoid_file,
    require_lattice,
    truncated,
)
from gridforge.grid.value import Grid, GridKind, Lattice, Subgrid

FIRST_LINE = r"(?:[-+]?[\d.]+[ \t]+){6}[1-4][ \t]+[01][ \t]+\d[ \t]+[01][ \t]+[-+]?[\d.]+"
"""Limits and steps; the order of the nodes; whether they have coordinates; values a node; whether a precision code."""

_ORDERS = {1: (True, False), 2: (False, True), 3: (True, True), 4: (False, False)}
"""Whether nodes run along meridians, and whether from the north. All start in the west."""
_NTF_TO_RGF93 = "002024"
_LOOKUP = "IGN looks translations up at the position in the target CRS: in PROJ, use +grid_ref=output_crs."


def read_mnt(path: Path) -> GridFile:
    with text.open_lines(path) as lines:
        words = next(iter(lines)).split()
        order, has_positions, count, code_columns = map(int, words[6:10])
        if count not in (1, 3):
            raise InputError(f"{path} has {count} values a node. Give a grid of heights, or of three translations.")
        constants = [word for word in words[10 : 10 + count] if re.fullmatch(r"[-+]?[\d.]+", word)]
        if any(map(lines.number_in, constants)):
            raise InputError(f"{path} offsets its values by {' '.join(constants)}. Give a file with the offset 0.")
        lattice, warnings = _lattice(lines, words[:6])
        position_columns = 2 if has_positions else 0
        width = position_columns + count + code_columns
        stored = text.allocate(path, lattice.nodes * width)
        repeats = text.fill(stored, lines, None, [], repeatable=width)
    along_meridians, from_north = _ORDERS[order]
    if along_meridians:
        nodes = stored.reshape(lattice.columns, lattice.rows, width).transpose(2, 1, 0)
    else:
        nodes = stored.reshape(lattice.rows, lattice.columns, width).transpose(2, 0, 1)
    if from_north:
        nodes = nodes[:, ::-1]
    if has_positions:
        _require_places(path, lattice, nodes[0], nodes[1])
    values = nodes[position_columns:][:count]
    file = (
        geoid_file(path, GridFormat.IGN, lattice, values, "text")
        if count == 1
        else _translations(path, lattice, values)
    )
    if repeats:
        file = replace(file, notes=(*file.notes, "The last node stands twice in the file, and was read once."))
    title = " ".join(words[10 + len(constants) :])
    metadata = {"TIFFTAG_IMAGEDESCRIPTION": title} if title else {}
    return replace(file, grid=replace(file.grid, metadata=metadata), warnings=warnings)


def read_gr3d(path: Path) -> GridFile:
    """Nodes run north along each meridian. A line may open with a record code, and end with a map sheet's name."""
    with text.open_lines(path) as lines:
        header = {words[0].upper(): words[1:] for words in map(str.split, lines.take(4))}
        if len(header.get("GR3D1", ())) != 6:
            raise damaged(path, "it has no GR3D1 line with four limits and two steps")
        lattice, warnings = _lattice(lines, header["GR3D1"])
        stored, number = text.allocate(path, lattice.nodes, 5).reshape(-1, 5), 0
        for number, line in enumerate(lines, start=1):
            words = line.split()
            words = words[1:] if re.fullmatch(r"\d{5}", words[0]) else words
            if len(words) < 5 or number > lattice.nodes:
                raise lines.error(f"there should be {lattice.nodes:,} lines of a position and three translations")
            with np.errstate(over="ignore"):
                stored[number - 1] = lines.numbers(" ".join(words[:5]))
    if number < lattice.nodes:
        raise truncated(path, f"the header promises {lattice.nodes:,} nodes and the file holds {number:,}")
    nodes = stored.reshape(lattice.columns, lattice.rows, 5).T
    _require_places(path, lattice, nodes[0], nodes[1])
    file = replace(_translations(path, lattice, nodes[2:]), warnings=warnings)
    if header.get("GR3D", [])[:1] != [_NTF_TO_RGF93]:
        return file
    source = System(CRS.from_epsg(4275)).geocentric
    return replace(file, grid=replace(file.grid, crs=CRS(4171), source_crs=source, target_crs=CRS(4964)))


def _lattice(lines: text.Lines, words: list[str]) -> tuple[Lattice, tuple[str, ...]]:
    west, east, south, north, dx, dy = map(lines.number_in, words)
    lattice, warnings = text.lattice_between(lines.path, (west, east, dx), (south, north, dy))
    require_lattice(lines.path, lattice)
    return lattice, warnings


def _require_places(path: Path, lattice: Lattice, first: Floats, second: Floats) -> None:
    """Some files put each node's longitude first, and some its latitude. The order that fits more nodes is meant."""

    def misplaced(pair: tuple[Floats, Floats]) -> NDArray[np.bool_]:
        across, up = np.abs(pair[0] - lattice.xs), np.abs(pair[1] - lattice.ys[:, None])
        return ~((across < lattice.dx / 10) & (up < lattice.dy / 10))

    lon, lat = min((first, second), (second, first), key=lambda pair: int(misplaced(pair).sum()))
    wrong = misplaced((lon, lat))
    if wrong.any():
        row, column = np.argwhere(wrong)[0]
        found, expected = f"{lon[row, column]:g} {lat[row, column]:g}", f"{lattice.xs[column]:g} {lattice.ys[row]:g}"
        raise damaged(path, f"the node {found} stands where its header calls for {expected}")


def _translations(path: Path, lattice: Lattice, values: NDArray[Any]) -> GridFile:
    grid = Grid(GridKind.GEOCENTRIC, value_bands(GridKind.GEOCENTRIC), (Subgrid("", lattice, values),))
    return GridFile(path, GridFormat.IGN, grid, "text", kind_is_stated=True, notes=(_LOOKUP,), nodes_in_target=True)
