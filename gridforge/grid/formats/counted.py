"""Text geoids whose header is a corner, two steps, and the counts of rows and columns.

The US NGS and Japan's GSI start in the south-west, with steps in degrees, and add a 1 after the counts.
Spain's IGN starts in the north-west, with steps in minutes.
"""

from pathlib import Path

import numpy as np

from gridforge.geodesy.longitudes import wrapped
from gridforge.grid.formats import text
from gridforge.grid.formats.common import GridFile, GridFormat, geoid_file, require_lattice
from gridforge.grid.value import Lattice

FIRST_LINE = r"(?:[-+]?\d*\.[\d.Ee+-]*[ \t]+){4}\d+[ \t]+\d+[ \t]+1(?:[ \t]+[A-Za-z].*)?[ \t]*[\r\n]"
_GSI_NODATA = 999


def is_spanish(numbers: list[float]) -> bool:
    """Whether six numbers end in two counts, and cannot be the limits and steps of GRAVSOFT."""
    south, north, west, east, dy, dx = numbers
    are_limits = south + dy <= north <= 90 and west + dx <= east
    return not are_limits and abs(south) <= 90 and all(count.is_integer() and count >= 2 for count in (dy, dx))


def read(path: Path) -> GridFile:
    with text.open_lines(path) as lines:
        words = next(iter(lines)).split()
        lat, west, dy, dx, *counts = map(lines.number_in, words[:6])
        rows, columns = (text.count_in(path, *each) for each in zip(("rows", "columns"), counts, strict=False))
        if from_north := len(words) == 6:
            lattice = Lattice(float(wrapped(west)), lat - (rows - 1) * dy / 60, dx / 60, dy / 60, columns, rows)
        else:
            dy, dx = text.exact_step(dy, words[2]), text.exact_step(dx, words[3])
            lattice = Lattice(west, lat, dx, dy, columns, rows)
        values = text.allocate(path, lattice.nodes)
        require_lattice(path, lattice)
        text.fill(values, lines, _GSI_NODATA, [])
    values = values.reshape(1, rows, columns)
    if from_north:
        return geoid_file(path, GridFormat.REDNAP, lattice, np.flip(values, axis=1), "text")
    return geoid_file(path, GridFormat.NGS_TEXT, lattice, values, "text")
