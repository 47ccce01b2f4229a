"""GRAVSOFT grids: south, north, west, east and two spacings, then rows from the north. 9999 is no data."""

import struct
from dataclasses import replace
from pathlib import Path

import numpy as np

from gridforge.grid.formats import counted, text
from gridforge.grid.formats.common import GridFile, GridFormat, geoid_file, require_bytes, require_lattice, truncated
from gridforge.grid.formats.raw import RawValues, read_header

BYTE_ORDERS = {struct.pack(order + "i", 777): order for order in "<>"}
"""By the first bytes of the binary form."""
_NODATA = 9999
_RECORD = 64
"""Bytes. The header fills one record, and each row is padded to whole records."""


def read_text(path: Path) -> GridFile:
    with text.open_lines(path) as lines:
        numbers: list[float] = []
        for line in lines:
            numbers += lines.numbers(line)
            if len(numbers) == len(line.split()) == 6 and counted.is_spanish(numbers):
                return counted.read(path)
            if len(numbers) >= 6:
                break
        else:
            raise truncated(path, "it ends before the six numbers of a GRAVSOFT header")
        south, north, west, east, dy, dx = numbers[:6]
        lattice, warnings = text.lattice_between(path, (west, east, dx), (south, north, dy))
        values = text.allocate(path, lattice.nodes)
        require_lattice(path, lattice)
        text.fill(values, lines, None, numbers[6:])
    values = values.reshape(1, lattice.rows, lattice.columns)[:, ::-1]
    for row in values[0]:
        row[np.floor(row) == _NODATA] = np.nan
    return replace(geoid_file(path, GridFormat.GRAVSOFT, lattice, values, "text"), warnings=warnings)


def read_binary(path: Path) -> GridFile:
    header = read_header(path, _RECORD)
    order = BYTE_ORDERS[header[:4]]
    south, north, west, east, dy, dx = struct.unpack_from(order + "6d", header, 4)
    lattice, warnings = text.lattice_between(path, (west, east, dx), (south, north, dy))
    margins = 0, -4 * lattice.columns % _RECORD
    values = RawValues(
        path.absolute(), _RECORD, order + "f4", lattice, north_first=True, nodata=_NODATA, row_margins=margins
    )
    size = path.stat().st_size
    require_bytes(path, values.end, size)
    require_lattice(path, lattice)
    result = geoid_file(path, GridFormat.GRAVSOFT_BINARY, lattice, values, "float32")
    return replace(result, faults=values.surplus_faults(size), warnings=warnings)
