"""GeographicLib's geoids: a grey image of the globe from 90N 0E, with the scale and offset in its comments."""

import math
import re
from dataclasses import replace
from pathlib import Path

from gridforge.errors import InputError
from gridforge.grid.formats.common import GridFile, GridFormat, damaged, geoid_file, require_bytes, require_lattice
from gridforge.grid.formats.raw import RawValues
from gridforge.grid.value import Lattice

SIGNATURE = re.compile(rb"P5\s")
_HEADER = re.compile(rb"P5\s+((?:#[^\n]*\n\s*)*)(\d{1,9})\s+(\d{1,9})\s+(\d{1,10})\s")
_TYPES = {2**16 - 1: ">u2", 2**32 - 1: ">u4"}


def read(path: Path) -> GridFile:
    with path.open("rb") as file:
        header = _HEADER.match(file.read(1 << 16))
    if header is None:
        raise damaged(path, "its PGM header does not give a width, a height and a largest value")
    entries = dict(re.findall(r"#[ \t]*(\w+)[ \t]+([^\r\n]*)", header[1].decode("latin-1")))
    columns, rows, largest = map(int, header.groups()[1:])
    try:
        scale, offset, dtype = float(entries["Scale"]), float(entries["Offset"]), _TYPES[largest]
    except KeyError, ValueError:
        raise InputError(
            f"{path} is a PGM picture without the Scale and Offset of a GeographicLib geoid. Give the geoid's own file."
        ) from None
    if entries.get("Origin", "90N 0E").strip() != "90N 0E":
        raise InputError(f"{path} starts at {entries['Origin'][:40]!r}, not 90N 0E. Give the whole geoid.")
    if not (0 < scale < 1e3 and math.isfinite(offset)):
        raise damaged(path, f"its header gives the scale {scale:g} and the offset {offset:g}")
    lattice = Lattice(0.0, -90.0, 360 / max(columns, 1), 180 / max(rows - 1, 1), columns, rows)
    values = RawValues(path.absolute(), header.end(), dtype, lattice, scales=(scale,), added=offset, north_first=True)
    require_bytes(path, values.end, size := path.stat().st_size)
    require_lattice(path, lattice)
    result = geoid_file(path, GridFormat.PGM, lattice, values, f"big-endian integers, in units of {scale:g} m")
    tags = {"TIFFTAG_IMAGEDESCRIPTION": entries["Description"]} if "Description" in entries else {}
    grid = replace(result.grid, metadata=tags)
    return replace(result, grid=grid, kind_is_stated=True, faults=values.surplus_faults(size))
