"""Writing a grid in the format that a file's name asks for."""

import os
from collections.abc import Callable
from pathlib import Path

from gridforge._support.output import read_back, replacing_file
from gridforge.errors import InputError
from gridforge.grid.formats.byn import write_byn
from gridforge.grid.formats.geotiff_writer import write_geotiff
from gridforge.grid.formats.gtx import write_gtx
from gridforge.grid.formats.isg_writer import write_isg
from gridforge.grid.formats.ntv2_writer import write_ntv2
from gridforge.grid.formats.xyz import write_xyz
from gridforge.grid.reading import open_grid
from gridforge.grid.value import Grid

_WRITERS = {
    ".tif": write_geotiff,
    ".tiff": write_geotiff,
    ".gtx": write_gtx,
    ".gsb": write_ntv2,
    ".isg": write_isg,
    ".byn": write_byn,
    ".xyz": write_xyz,
}


def write_grid(grid: Grid, path: str | os.PathLike[str]) -> tuple[str, ...]:
    """Write a grid in the format that the file's extension names.

    Parameters
    ----------
    grid
        The grid.
    path
        The file to write. A failure leaves an earlier one as it was.

    Returns
    -------
    tuple of str
        Sentences on anything that the format could not hold.

    Raises
    ------
    InputError
        If the format cannot hold this kind of grid.
    """
    path = Path(path)
    write = writer_for(path)
    with replacing_file(path) as scratch:
        notes = write(grid, scratch)
        # Each reader holds the count of values in the file against its header.
        read_back(lambda: int(open_grid(scratch).grid.nodes > 0), 1, "grids")
    return notes


def writer_for(path: Path) -> Callable[[Grid, Path], tuple[str, ...]]:
    if path.suffix.lower() not in _WRITERS:
        raise InputError(f"{path}: the extension chooses the format. Use .tif, .gtx, .gsb (NTv2), .isg, .byn or .xyz.")
    return _WRITERS[path.suffix.lower()]
