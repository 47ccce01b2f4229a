"""NOAA's GTX: one lattice of big-endian float32 heights, south row first."""

import os
import struct
from dataclasses import replace
from pathlib import Path

import numpy as np

from gridforge._support.output import replacing_file
from gridforge.errors import InputError
from gridforge.grid.formats.common import (
    GridFile,
    GridFormat,
    geoid_file,
    require_bytes,
    require_lattice,
)
from gridforge.grid.formats.raw import RawValues, read_header
from gridforge.grid.formats.single_lattice import height_strips, single_lattice
from gridforge.grid.nodes import strips
from gridforge.grid.value import Grid, Lattice

NODATA = np.float32(-88.8888)
_LARGEST = 1000.0
"""PROJ takes anything beyond this for nodata too."""
_HEADER = struct.Struct(">4d2i")


def read(path: Path) -> GridFile:
    south, west, dy, dx, rows, columns = _HEADER.unpack(read_header(path, _HEADER.size))
    if not (abs(south) <= 90 and abs(west) <= 360 and 1e-30 < abs(dy) <= 180 and 1e-30 < abs(dx) <= 360):
        raise InputError(
            f"{path} is not a GTX grid: read big-endian, its header gives a corner of {west:g} {south:g} "
            f"and a spacing of {dx:g} by {dy:g} degrees. Check the file, its byte order and its extension."
        )
    lattice, size = Lattice(west, south, dx, dy, columns, rows), path.stat().st_size
    values = RawValues(path.absolute(), _HEADER.size, ">f4", lattice, nodata=float(NODATA), largest=_LARGEST)
    require_bytes(path, values.end, size)
    require_lattice(path, lattice)
    result = geoid_file(path, GridFormat.GTX, lattice, values, "big-endian float32")
    if size == 2 * values.end - _HEADER.size:
        fault = "The values are float64, an early form of GTX that PROJ misreads as float32."
        doubles = replace(values, dtype=">f8", nodata=-88.8888)
        return replace(geoid_file(path, GridFormat.GTX, lattice, doubles, "big-endian float64"), faults=(fault,))
    return replace(result, faults=values.surplus_faults(size))


def count_nan(file: GridFile) -> int:
    """Nodes stored as NaN, which PROJ does not take for nodata in this format."""
    (subgrid,) = file.grid.subgrids
    assert isinstance(subgrid.values, RawValues)
    stored = replace(subgrid.values, nodata=None, largest=None)
    return sum(int(np.isnan(stored[0, rows]).sum()) for rows in strips(subgrid.lattice))


def write_gtx(grid: Grid, path: str | os.PathLike[str]) -> tuple[str, ...]:
    """Write a vertical grid's first band as GTX.

    Parameters
    ----------
    grid
        Its subgrids are flattened to the finest spacing.
    path
        The file to write. A failure leaves an earlier one as it was.

    Returns
    -------
    tuple of str
        Sentences on anything that the format could not hold.

    Raises
    ------
    InputError
        If the subgrids share no lattice within the node limit.
    """
    path = Path(path)
    flat, notes = single_lattice(grid, path, "GTX")
    lattice = flat.lattice
    # PROJ refuses a corner past these, even by a rounding error.
    west = lattice.west if abs(lattice.west) <= 360 else lattice.west % 360
    if lattice.south < -90 - 1e-9:
        raise InputError(f"{path}: GTX cannot start south of the pole, at {lattice.south:g}. Write a .tif instead.")
    with replacing_file(path) as scratch, scratch.open("wb") as file:
        file.write(_HEADER.pack(max(lattice.south, -90), west, lattice.dy, lattice.dx, lattice.rows, lattice.columns))
        for strip in height_strips(flat, "GTX"):
            heights = strip.astype(np.float32)
            if (np.abs(heights) > _LARGEST).any():
                raise InputError(f"{path}: PROJ takes GTX values beyond {_LARGEST:g} m for nodata. Write a .tif.")
            heights[heights == NODATA] = np.nextafter(NODATA, np.float32(0))
            heights[np.isnan(heights)] = NODATA
            file.write(heights.astype(">f4").tobytes())
    return notes
