"""The US National Geodetic Survey's shift grids, which keep each component in a file of its own.

NADCON's .las and .los hold arc-seconds north and *west*. NADCON5's .b files count north and east.
"""

import re
import struct
from dataclasses import replace
from pathlib import Path

import numpy as np
from pyproj import CRS

from gridforge.errors import InputError
from gridforge.geodesy.longitudes import wrapped
from gridforge.grid.bands import value_bands
from gridforge.grid.formats.common import (
    GridFile,
    GridFormat,
    damaged,
    geoid_file,
    not_heights,
    require_bytes,
    require_lattice,
)
from gridforge.grid.formats.raw import RawValues, read_header
from gridforge.grid.nodes import Stacked
from gridforge.grid.value import Grid, GridKind, Lattice, Subgrid

PROGRAMS = (b"NADGRD", b"GEOGRD")
"""What stands at byte 56 of a NADCON file, and of a geoid in the same layout."""

_HEADER = struct.Struct("<64x3i5f")
_B_HEADER = "i4d3ii"
_B_RECORD = 44
_B_TYPES = {0: "i4", 1: "f4", 2: "i2"}
_COMPONENT = re.compile(r"(?<=\.)(lat|lon|eht|oht)(?=\.(trn|err)\.)", re.IGNORECASE)
_GEOCON = re.compile(r"d[se](?:la|lo|v)[ap]?(?:11)?", re.IGNORECASE)
"""A shift or its error; in latitude, longitude or height; for Alaska or Puerto Rico; of GEOCON11."""
_DATUMS = {
    "nad27": 4267,
    "ohd": 4135,
    "sl1952": 4136,
    "sp1952": 4137,
    "sg1952": 4138,
    "pr40": 4139,
    "as62": 4169,
    "gu63": 4675,
    "nad83_1986": 4269,
    **dict.fromkeys(["nad83_harn", "nad83_1992", "nad83_1993"], 4152),
    "nad83_1997": 8545,
    **dict.fromkeys(["nad83_fbn", "nad83_2002"], 8860),
    "nad83_2007": 4759,
    "nad83_2011": 6318,
    "nad83_pa11": 6322,
    "nad83_ma11": 6325,
}
"""The EPSG codes that PROJ-data gives to the datums in NADCON5's file names."""


def read_las_los(path: Path) -> GridFile:
    """Either file of a pair opens both."""
    if read_header(path, _HEADER.size)[56:].startswith(b"GEOGRD"):
        heights = _nadcon_values(path)
        return geoid_file(path, GridFormat.NADCON, heights.lattice, heights, "little-endian float32")
    if path.suffix.lower() not in (".las", ".los"):
        raise InputError(f"{path} is a NADCON file, and only its extension tells which. Name it .las or .los.")
    north, west = (_nadcon_values(_partner(path, path.stem + ending)) for ending in (".las", ".los"))
    grid = _offsets(GridKind.HORIZONTAL, north, replace(west, scales=(-1.0,)))
    note = f"Read {north.path.name} with {west.path.name}, whose offsets count westward and were turned east."
    return GridFile(path, GridFormat.NADCON, grid, "little-endian float32", kind_is_stated=True, notes=(note,))


def _nadcon_values(path: Path) -> RawValues:
    columns, rows, layers, *angles, rotation = _HEADER.unpack(read_header(path, _HEADER.size))
    record = 4 * (columns + 1)
    if layers != 1 or rotation or record < _HEADER.size:
        raise damaged(path, f"its header gives {columns} columns, {layers} layers and a rotation of {rotation:g}")
    west, dx, south, dy = map(_unrounded, angles)
    values = RawValues(path.absolute(), record, "<f4", Lattice(west, south, dx, dy, columns, rows), row_margins=(4, 0))
    require_bytes(path, values.end, path.stat().st_size)
    require_lattice(path, values.lattice)
    return values


def _unrounded(degrees: float) -> float:
    """The half arc-seconds that a float32 stands for, if it is the nearest to some."""
    exact = round(degrees * 7200) / 7200 if abs(degrees) <= 720 else degrees
    return exact if np.float32(exact) == np.float32(degrees) else degrees


def read_b(path: Path) -> GridFile:
    """Only the file's name says what it holds. Any of a set's lat, lon and eht files opens them all."""
    values = _b_values(path)
    storage = f"{'big' if values.dtype[0] == '>' else 'little'}-endian {np.dtype(values.dtype).name}"
    alone = geoid_file(path, GridFormat.NADCON5, values.lattice, values, storage)
    if (named := _COMPONENT.search(path.name)) is None:
        if _GEOCON.fullmatch(path.stem):
            raise InputError(
                f"{path} is by its name one of GEOCON's shifts or errors, which gridforge does not read. "
                "Give the NADCON5 files that replaced them."
            )
        warning = (
            "Its name does not say what this .b file holds, so it was read as heights. "
            "NADCON5's shifts need the names that NGS gave them, with .lat.trn. and .lon.trn. in them."
        )
        return replace(alone, warnings=(warning,))
    if named[2].lower() == "err":
        raise not_heights(path, "error estimates")
    tags = {"interpolation_method": "biquadratic"}
    if named[1].lower() == "oht":
        return replace(alone, grid=replace(_offsets(GridKind.VERTICAL, values), metadata=tags), kind_is_stated=True)
    lat, lon, eht = (_COMPONENT.sub(component, path.name, count=1) for component in ("lat", "lon", "eht"))
    parts = [_b_values(_partner(path, name)) for name in (lat, lon)]
    parts += [_b_values(found) for found in [_beside(path, eht)] if found]
    source, target = (CRS.from_epsg(_DATUMS[name]) if name in _DATUMS else None for name in _datum_names(path))
    if len(parts) == 3 and parts[2].lattice != parts[0].lattice:
        heights = replace(_offsets(GridKind.ELLIPSOIDAL_HEIGHT, parts[2]), crs=source, target_crs=target, metadata=tags)
        grid = replace(_offsets(GridKind.HORIZONTAL, *parts[:2]), companions=(heights,))
    else:
        grid = _offsets(GridKind.GEOGRAPHIC_3D if len(parts) == 3 else GridKind.HORIZONTAL, *parts)
    grid = replace(grid, crs=source, target_crs=target, metadata=tags)
    note = f"Read together: {', '.join(part.path.name for part in parts)}."
    return GridFile(path, GridFormat.NADCON5, grid, storage, kind_is_stated=True, notes=(note,))


def _datum_names(path: Path) -> list[str]:
    words = path.name.lower().split(".")
    return words[1:3] if words[0] == "nadcon5" else ["", ""]


def _b_values(path: Path) -> RawValues:
    """Fortran's sequential records: each has its length before and after it."""
    header = read_header(path, _B_RECORD + 8)
    order = next((each for each in "><" if struct.unpack_from(each + "i", header)[0] == _B_RECORD), None)
    if order is None:
        raise InputError(f"{path} is not an NGS .b grid: it does not open with a header of 44 bytes. Check the file.")
    _, south, west, dy, dx, rows, columns, kind, _ = struct.unpack(order + _B_HEADER, header)
    if kind not in _B_TYPES or not abs(west) <= 720:
        raise damaged(path, f"its header gives the type {kind} and the longitude {west:g}")
    lattice = Lattice(float(wrapped(west)), south, dx, dy, columns, rows)
    values = RawValues(path.absolute(), len(header), order + _B_TYPES[kind], lattice, row_margins=(4, 4))
    require_bytes(path, values.end, size := path.stat().st_size)
    require_lattice(path, lattice)
    if values.end < size:
        raise damaged(path, f"{size - values.end:,} bytes follow the last row that its header declares")
    return values


def _beside(path: Path, name: str) -> Path | None:
    """The file of this name in the same folder. These sets often come from DOS, in either case."""
    if (exact := path.with_name(name)).is_file():
        return exact
    return next((each for each in sorted(path.parent.iterdir()) if each.name.lower() == name.lower()), None)


def _partner(path: Path, name: str) -> Path:
    if found := _beside(path, name):
        return found
    raise InputError(f"{path} holds one component of a shift, and needs {name} too. Put that in the same folder.")


def _offsets(kind: GridKind, *parts: RawValues) -> Grid:
    for part in parts[1:]:
        if part.lattice != parts[0].lattice:
            raise damaged(part.path, f"its nodes are not those of {parts[0].path.name}")
    return Grid(kind, value_bands(kind), (Subgrid("", parts[0].lattice, Stacked(parts)),))
