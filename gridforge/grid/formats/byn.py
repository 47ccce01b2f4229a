"""Natural Resources Canada's BYN: scaled integers, north row first, after an 80-byte header."""

import struct
from dataclasses import replace
from pathlib import Path

from gridforge.errors import InputError
from gridforge.grid.formats.common import GridFile, GridFormat, damaged, geoid_file, require_bytes, require_lattice
from gridforge.grid.formats.raw import RawValues, read_header
from gridforge.grid.value import Lattice

_HEADER_BYTES = 80
_OTHER_CONTENT = {2: "deflections", 3: "deflections", 4: "gravity", 5: "terrain heights", 8: "ocean currents"}


def read(path: Path) -> GridFile:
    header = read_header(path, _HEADER_BYTES)
    # The header's byte order need not be that of the data, which has a flag of its own.
    order = next((order for order in "<>" if struct.unpack_from(order + "h", header, 32)[0] in (2, 4)), None)
    if order is None:
        raise InputError(f"{path} is not a BYN grid: its values are neither 2 nor 4 bytes wide. Check the file.")
    south, north, west, east, dy, dx, _, content, factor, width = struct.unpack_from(order + "4i4hdh", header)
    little_endian, in_thousandths = struct.unpack_from(order + "2h", header, 48)
    if content in _OTHER_CONTENT:
        raise InputError(f"{path} holds {_OTHER_CONTENT[content]}, not geoid heights. Give the geoid's own file.")
    if min(dx, dy) <= 0 or not 1e-6 <= factor <= 1e9 or little_endian not in (0, 1):
        raise damaged(path, f"its header gives a spacing of {dx} by {dy}, factor {factor:g} and order {little_endian}")
    degree = 3_600_000 if in_thousandths == 1 else 3600
    columns, rows = round((east - west) / dx) + 1, round((north - south) / dy) + 1
    lattice, size = Lattice(west / degree, south / degree, dx / degree, dy / degree, columns, rows), path.stat().st_size
    values = RawValues(
        path.absolute(),
        _HEADER_BYTES,
        f"{'<' if little_endian else '>'}i{width}",
        lattice,
        scales=(1 / factor,),
        north_first=True,
        nodata=32767 if width == 2 else 9999 * factor,
    )
    require_bytes(path, values.end, size)
    require_lattice(path, lattice)
    storage = f"{'little' if little_endian else 'big'}-endian int{8 * width}, in units of {1 / factor:g} m"
    return replace(geoid_file(path, GridFormat.BYN, lattice, values, storage), faults=values.surplus_faults(size))
