"""Golden Software's Surfer grids. Their limits are the outer nodes, and the south row comes first."""

from pathlib import Path

from gridforge.grid.formats import gdal, text
from gridforge.grid.formats.common import (
    GridFile,
    GridFormat,
    geoid_file,
    require_degrees,
    require_lattice,
    truncated,
)
from gridforge.grid.value import Lattice

DRIVERS = {b"DSBB": "GSBG", b"DSRB": "GS7BG"}
"""GDAL's readers of the binary forms, Surfer 6 and 7, by the first bytes of a file."""
_BLANK = 1.7e38
"""This and anything above it is no data."""


def read_binary(path: Path, signature: bytes) -> GridFile:
    lattice, values = gdal.read_lattice(path, DRIVERS[signature])
    values[values >= _BLANK] = float("nan")
    return geoid_file(path, GridFormat.SURFER, lattice, values, f"binary, version {6 if signature == b'DSBB' else 7}")


def read_text(path: Path) -> GridFile:
    with text.open_lines(path) as lines:
        next(iter(lines))
        numbers: list[float] = []
        for line in lines:
            numbers += lines.numbers(line)
            if len(numbers) >= 8:
                break
        else:
            raise truncated(path, "it ends before the eight numbers of a Surfer header")
        columns, rows = text.count_in(path, "columns", numbers[0]), text.count_in(path, "rows", numbers[1])
        west, east, south, north = numbers[2:6]
        lattice = Lattice(west, south, (east - west) / (columns - 1), (north - south) / (rows - 1), columns, rows)
        values = text.allocate(path, lattice.nodes)
        require_degrees(path, lattice.bounds)
        require_lattice(path, lattice)
        text.fill(values, lines, None, numbers[8:])
    values = values.reshape(1, rows, columns)
    for row in values[0]:
        row[row >= _BLANK] = float("nan")
    return geoid_file(path, GridFormat.SURFER, lattice, values, "text")
