"""Opening a grid file of any format."""

import os
import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np

from gridforge.errors import InputError
from gridforge.geodesy.crs import System
from gridforge.grid.bands import KIND_WORDS, value_bands
from gridforge.grid.checking import CheckedGrid, check_file
from gridforge.grid.cropping import Window
from gridforge.grid.formats import ntv2
from gridforge.grid.formats.common import GridFile, GridFormat, projected_heights
from gridforge.grid.recognition import open_by_content
from gridforge.grid.units import in_unit
from gridforge.grid.value import Grid, GridKind

_IN_MEMORY_VALUES = 4_000_000


class GridWarning(UserWarning):
    """Something in a grid that was read is doubtful, or was taken otherwise than it is stored."""


def read_grid(
    path: str | os.PathLike[str], *, window: Window | None = None, kind: GridKind | None = None, unit: str | None = None
) -> Grid:
    """Read and check a grid from a local file, in any of the formats that the manual lists.

    Undeclared nodata markers become NaN. That, and each fault found, is reported as a `GridWarning`.

    Parameters
    ----------
    path
        The file.
    window
        West, south, east and north, to crop it to, with a margin of one cell.
    kind
        What the file holds, where the format does not say.
    unit
        The unit of a vertical grid's stored heights (m, cm, mm, ft or us-ft), whatever the file declares.

    Returns
    -------
    Grid
        Up to four million values are in memory; more stay in the file, and are read as they are sliced.
    """
    return _announced(check_file(open_grid(path, kind=kind, unit=unit), window, flag="unit="), path)


def read_geoid(path: str | os.PathLike[str], *, window: Window | None = None, unit: str | None = None) -> Grid:
    """Like `read_grid`, refusing all but a vertical grid in degrees.

    Parameters
    ----------
    path, window, unit
        As for `read_grid`.

    Returns
    -------
    Grid
        Band 0 is in metres. An Australian NTv2 geoid has two more, `deflection_north` (xi) and `deflection_east`
        (eta), in arc-seconds.
    """
    return _announced(check_file(open_geoid_file(path, unit), window, flag="unit="), path)


def open_geoid_file(path: str | os.PathLike[str], unit: str | None) -> GridFile:
    """Open a file that is meant to hold heights on a lattice in degrees."""
    file = open_grid(path)
    is_ntv2 = file.format in (GridFormat.NTV2, GridFormat.NTV2_TEXT)
    if is_ntv2 and not file.grid.kind.is_vertical and ntv2.may_be_geoid(file.grid):
        file = open_grid(path, kind=GridKind.GEOID)
        warning = "Nothing in this NTv2 file says that it is a geoid. Check that it does not hold horizontal shifts."
        file = replace(file, warnings=(*file.warnings, warning))
    require_heights(file.grid, str(path))
    return file if unit is None else in_unit(file, unit)


def require_heights(grid: Grid, label: str) -> None:
    """Refuse a grid that cannot serve as a geoid or a base of height offsets."""
    if not grid.kind.is_vertical:
        raise InputError(f"{label} holds {KIND_WORDS[grid.kind]}, not a geoid. Give a grid of geoid heights.")
    if not grid.is_geographic:
        raise projected_heights(label)


def open_grid(path: str | os.PathLike[str], *, kind: GridKind | None = None, unit: str | None = None) -> GridFile:
    """Read a grid's headers, with what they show of the file. Binary formats leave their values on disk."""
    path = Path(path)
    if not path.is_file():
        found = "is a folder" if path.is_dir() else "is not a file on this computer"
        raise InputError(f"{path} {found}. Give the path of a grid file.")
    try:
        file = open_by_content(path, kind)
    except OSError as error:
        raise InputError(f"{path}: cannot read ({error.strerror or error}). Check the file.") from error
    file = file if kind is None else _as_kind(file, kind)
    return file if unit is None else in_unit(file, unit)


def open_from(path: str | os.PathLike[str], source: System | None, kind: GridKind | None, unit: str | None) -> GridFile:
    """Open a grid that starts from `source`. If that has a height system, unlabelled heights are offsets from it."""
    file = open_grid(path, kind=kind, unit=unit)
    if source and source.vertical is not None and file.grid.kind.is_vertical and not file.kind_is_stated:
        return _as_kind(file, GridKind.VERTICAL)
    return file


def _as_kind(file: GridFile, kind: GridKind) -> GridFile:
    grid = file.grid
    if kind is not grid.kind:
        if file.kind_is_stated or not (kind.is_vertical and grid.kind.is_vertical):
            raise InputError(f"{file.path} holds {KIND_WORDS[grid.kind]}, not {KIND_WORDS[kind]}. Leave out --kind.")
        grid = replace(grid, kind=kind, bands=(*value_bands(kind), *grid.bands[1:]))
    return replace(file, grid=grid, kind_is_stated=True)


def _announced(checked: CheckedGrid, path: str | os.PathLike[str]) -> Grid:
    for warning in checked.warnings:
        warnings.warn(f"{path}: {warning}", GridWarning, stacklevel=3)
    return loaded(checked.grid)


def loaded(grid: Grid) -> Grid:
    """The grid with its values in memory, unless they are many."""
    return _in_memory(grid) if grid.nodes * len(grid.bands) <= _IN_MEMORY_VALUES else grid


def _in_memory(grid: Grid) -> Grid:
    subgrids = tuple(replace(subgrid, values=np.array(subgrid.values[:])) for subgrid in grid.subgrids)
    return replace(grid, subgrids=subgrids, companions=tuple(map(_in_memory, grid.companions)))
