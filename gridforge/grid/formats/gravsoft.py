"""GRAVSOFT text grids: south, north, west, east and two spacings, then rows from the north. 9999.x is no data."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from gridforge.errors import InputError
from gridforge.grid.formats import text
from gridforge.grid.formats.common import (
    GridFile,
    GridFormat,
    geoid_file,
    moved_nodes,
    require_lattice,
    truncated,
)
from gridforge.grid.value import Lattice

_NODATA = 9999


def read(path: Path) -> GridFile:
    with text.open_lines(path) as lines:
        numbers: list[float] = []
        for line in lines:
            numbers += lines.numbers(line)
            if len(numbers) >= 6:
                break
        else:
            raise truncated(path, "it ends before the six numbers of a GRAVSOFT header")
        south, north, west, east, dy, dx = numbers[:6]
        if min(abs(south), abs(north)) > 360:
            raise InputError(f"{path} is a GRAVSOFT grid in UTM metres. Give one in latitude and longitude.")
        south, dy, rows = text.axis(path, "latitude", south, north, dy)
        west, dx, columns = text.axis(path, "longitude", west, east, dx)
        lattice = Lattice(west, south, dx, dy, columns, rows)
        values = text.allocate(path, lattice.nodes)
        require_lattice(path, lattice)
        text.fill(values, lines, None, numbers[6:])
    values = values.reshape(1, rows, columns)[:, ::-1]
    for row in values[0]:
        row[np.floor(row) == _NODATA] = np.nan
    warnings = tuple(
        moved_nodes(f"The {name} limits need a spacing of {step:.9g}, not {printed:g}", (step - printed) * (count - 1))
        for name, step, printed, count in (("latitude", dy, numbers[4], rows), ("longitude", dx, numbers[5], columns))
        if abs(step - printed) > text.last_place(printed) and abs(step - printed) * (count - 1) > 1e-5
    )
    return replace(geoid_file(path, GridFormat.GRAVSOFT, lattice, values, "text"), warnings=warnings)
