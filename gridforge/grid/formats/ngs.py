"""The .bin geoids of the US National Geodetic Survey: float32 in either byte order, south row first."""

import struct
from dataclasses import replace
from pathlib import Path

from gridforge.errors import InputError
from gridforge.grid.formats.common import GridFile, GridFormat, geoid_file, require_bytes, require_lattice
from gridforge.grid.formats.raw import RawValues, read_header
from gridforge.grid.value import Lattice

_HEADER_BYTES = 44
_BYTE_ORDERS = {b"\0\0\0\1": (">", "big-endian"), b"\1\0\0\0": ("<", "little-endian")}


def read(path: Path) -> GridFile:
    header = read_header(path, _HEADER_BYTES)
    if header[40:] not in _BYTE_ORDERS:
        raise InputError(f"{path} is not an NGS .bin geoid: its header lacks the mark for float32. Check the file.")
    order, order_name = _BYTE_ORDERS[header[40:]]
    south, west, dy, dx, rows, columns = struct.unpack_from(order + "4d2i", header)
    lattice, size = Lattice(west, south, dx, dy, columns, rows), path.stat().st_size
    values = RawValues(path.absolute(), _HEADER_BYTES, order + "f4", lattice, largest=998.0)
    require_bytes(path, values.end, size)
    require_lattice(path, lattice)
    result = geoid_file(path, GridFormat.NGS, lattice, values, f"{order_name} float32")
    return replace(result, faults=values.surplus_faults(size))
