"""Natural Resources Canada's BYN: scaled integers, north row first, after an 80-byte header."""

import os
import struct
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

import numpy as np
from pyproj import CRS

from gridforge._support.output import replacing_file
from gridforge._support.wording import listed
from gridforge.errors import InputError
from gridforge.geodesy.longitudes import wrapped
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
from gridforge.grid.formats.single_lattice import height_strips, single_lattice
from gridforge.grid.nodes import columns_round_globe
from gridforge.grid.value import Grid, Lattice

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
_QUASI_GEOID, _HYBRID = 1, 2
"""Sub-types. 0 is a geoid height."""
_TIDE_SYSTEMS = ("tide-free", "mean-tide", "zero-tide")
"""By BYN's numbers, in ISG's words. A grid's metadata hold what both formats say under ISG's keys."""
_CONSTANTS = ("byn_w0", "byn_gm", "byn_realisation", "byn_epoch")
_PER_METRE = 10_000
_MARKER = 9999
_LONGEST_STEP = 2**15 - 1
_EXACT, _ROUNDED = 4e-5, 0.2
"""Arc-seconds: a millimetre, and what printing a limit to four decimals of a degree can change."""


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
    lattice = Lattice(west / degree, south / degree, dx / degree, dy / degree, columns, rows)
    size = path.stat().st_size
    values = RawValues(
        path.absolute(),
        _HEADER_BYTES,
        f"{'<' if little_endian else '>'}i{width}",
        lattice,
        scales=(1 / factor,),
        north_first=True,
        nodata=32767 if width == 2 else _MARKER * factor,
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
        grid=replace(file.grid, crs=crs, target_crs=target, metadata=_description(header, order)),
        faults=values.surplus_faults(size),
        warnings=uneven_spans(lattice, (east - west) / degree, (north - south) / degree),
    )


def _description(header: bytes, order: str) -> dict[str, str]:
    """What the header says of the surface. Many files leave it all zero, which then says nothing."""
    sub_type, w0, gm, tide, realisation, epoch = struct.unpack_from(order + "h8xddhhf", header, 42)
    found = {key: f"{value:.12g}" for key, value in zip(_CONSTANTS, (w0, gm, realisation, epoch), strict=True) if value}
    if (tide or w0 or gm) and 0 <= tide < len(_TIDE_SYSTEMS):
        found["isg_tide_system"] = _TIDE_SYSTEMS[tide]
    if sub_type == _HYBRID:
        found["isg_model_type"] = "hybrid"
    elif sub_type == _QUASI_GEOID:
        found["isg_data_type"] = "quasi-geoid"
    return found


def write_byn(grid: Grid, path: str | os.PathLike[str]) -> tuple[str, ...]:
    """Write a geoid as little-endian integers of 0.1 mm, and return sentences on what BYN could not hold."""
    path = Path(path)
    lacks = "description or copyright, and no CRS but those of Canada and NAVD88"
    flat, notes = single_lattice(grid, path, "BYN", geoid_only=True, lacks=lacks)
    limits, in_thousandths, moved = _limits(flat.lattice, path)
    heights, frame = _code(grid.target_crs, _VERTICAL_CRSS), _code(grid.crs, _FRAME_CRSS)
    ellipsoid = int(bool(grid.crs and grid.crs.ellipsoid and grid.crs.ellipsoid.name == "WGS 84"))
    is_global = columns_round_globe(flat.lattice) is not None
    header = struct.pack("<4i4hdh", *limits, is_global, 1, _PER_METRE, 4)
    sub_type, tide = _sub_type(grid.metadata), _tide_system(grid.metadata)
    header += struct.pack("<h4x4h", heights, 0, sub_type or 0, frame, ellipsoid)
    header += struct.pack("<2h", 1, in_thousandths)  # The 1 says that the values are little-endian.
    header += _packed_constants(grid.metadata, tide or 0)
    if sub_type is None:
        notes = (*notes, "The grid does not say whether it is a hybrid or a quasi-geoid, so BYN calls it a geoid.")
    if tide is None:
        notes = (*notes, "The grid names no tide system, and BYN has no code for that, so its header says tide free.")
    with replacing_file(path) as scratch, scratch.open("wb") as file:
        file.write(header.ljust(_HEADER_BYTES, b"\0"))
        for strip in height_strips(flat, "BYN", north_first=True):
            if (np.abs(strip) >= _MARKER).any():
                raise InputError(f"{path}: BYN takes {_MARKER} m for nodata, and the grid reaches that. Write a .tif.")
            file.write(np.round(np.nan_to_num(strip, nan=_MARKER) * _PER_METRE).astype("<i4").tobytes())
    if moved > _EXACT:
        notes = (*notes, f"BYN places nodes at whole arc-seconds, so they moved by up to {moved:.2g} arc-seconds.")
    scaled = "The limits are in thousandths of an arc-second, a form of BYN that GDAL misreads."
    return (*notes, scaled) if in_thousandths else notes


def _sub_type(metadata: Mapping[str, str]) -> int | None:
    words = f"{metadata.get('isg_model_type', '')} {metadata.get('isg_data_type', '')}".lower()
    if "hybrid" in words:
        return _HYBRID
    if "quasi" in words or "anomal" in words:
        return _QUASI_GEOID
    return 0 if words.strip() else None


def _tide_system(metadata: Mapping[str, str]) -> int | None:
    words = metadata.get("isg_tide_system", "").lower()
    return next((code for code, word in enumerate(("free", "mean", "zero")) if word in words), None)


def _packed_constants(metadata: Mapping[str, str], tide: int) -> bytes:
    """W0, GM, the tide system, and the frame's realisation and epoch. One that is not known is zero."""
    try:
        w0, gm, realisation, epoch = (float(metadata.get(key, 0)) for key in _CONSTANTS)
        return struct.pack("<ddhhf", w0, gm, tide, int(realisation), epoch)
    except ValueError, OverflowError, struct.error:
        raise InputError(
            f"The grid's tags {listed(_CONSTANTS)} must be numbers that BYN holds. Correct them."
        ) from None


def _limits(lattice: Lattice, path: Path) -> tuple[list[int], bool, float]:
    """South, north, west, east and the two steps as whole numbers; whether of thousandths; the arc-seconds moved."""
    west = float(wrapped(lattice.west))
    corner, steps = 3600 * np.array([lattice.south, west]), 3600 * np.array([lattice.dy, lattice.dx])
    cells = np.array([lattice.rows, lattice.columns]) - 1
    for per_second, tolerance in ((1, _EXACT), (1000, _EXACT), (1, min(_ROUNDED, 0.01 * steps.min()))):
        low, step = np.round(corner * per_second), np.round(steps * per_second)
        high = low + cells * step
        moved = np.abs(np.array([low, high]) / per_second - [corner, corner + cells * steps]).max()
        if moved <= tolerance and step.max() <= _LONGEST_STEP:
            return [int(each) for each in (low[0], high[0], low[1], high[1], *step)], per_second != 1, moved
    raise InputError(
        f"{path}: BYN places nodes at whole arc-seconds, and this grid's are {lattice.dx * 3600:.6g} by "
        f"{lattice.dy * 3600:.6g} apart, from {west:.9g} {lattice.south:.9g}. Use another spacing or format."
    )


def _code(crs: CRS | None, codes: dict[int, int]) -> int:
    """BYN's number for the CRS's datum; 0 if it has none."""
    datum = crs.datum if crs else None
    return next((code for code, epsg in codes.items() if datum is not None and datum == CRS(epsg).datum), 0)
