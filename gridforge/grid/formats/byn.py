"""Natural Resources Canada's BYN: scaled integers, north row first, after an 80-byte header."""

import struct
from dataclasses import replace
from pathlib import Path

from pyproj import CRS

from gridforge.errors import InputError
from gridforge.grid.formats.common import (
    GridFile,
    GridFormat,
    damaged,
    geoid_file,
    not_heights,
    require_bytes,
    require_lattice,
    uneven_spans,
)
from gridforge.grid.formats.raw import RawValues, read_header
from gridforge.grid.value import Lattice

_HEADER_BYTES = 80
_OTHER_CONTENT = {
    2: "deflections",
    3: "deflections",
    4: "gravity",
    5: "terrain heights",
    6: "sea surface heights",
    7: "sea surface topography",
    8: "ocean currents",
}
_OTHER_DATA = {1: "error estimates", 2: "velocities", 3: "error estimates of velocities"}
_VERTICAL_CRSS = {1: 5713, 2: 6647, 3: 5703}
"""CGVD28, CGVD2013 and NAVD88."""
_FRAME_CRSS = {1: 4955}
"""NAD83(CSRS). The code 0 stands for any ITRF or WGS 84, and so names no CRS."""


def read(path: Path) -> GridFile:
    header = read_header(path, _HEADER_BYTES)
    # The header's byte order need not be that of the data, which has a flag of its own.
    order = next((order for order in "<>" if struct.unpack_from(order + "h", header, 32)[0] in (2, 4)), None)
    if order is None:
        raise InputError(f"{path} is not a BYN grid: its values are neither 2 nor 4 bytes wide. Check the file.")
    south, north, west, east, dy, dx, _, content, factor, width = struct.unpack_from(order + "4i4hdh", header)
    little_endian, in_thousandths = struct.unpack_from(order + "2h", header, 48)
    heights, data, frame = struct.unpack_from(order + "h4xh2xh", header, 34)
    if content not in (0, 1):
        raise not_heights(path, _OTHER_CONTENT.get(content, f"data of BYN type {content}"))
    if data:
        raise not_heights(path, _OTHER_DATA.get(data, f"data of BYN description {data}"))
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
    file = geoid_file(path, GridFormat.BYN, lattice, values, storage)
    crs, target = (
        CRS.from_epsg(code) if code else None for code in (_FRAME_CRSS.get(frame), _VERTICAL_CRSS.get(heights))
    )
    return replace(
        file,
        grid=replace(file.grid, crs=crs, target_crs=target),
        faults=values.surplus_faults(size),
        warnings=uneven_spans(lattice, (east - west) / degree, (north - south) / degree),
    )
