"""What the writers share whose formats hold one lattice of heights in degrees."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gridforge._support.progress import track
from gridforge.errors import InputError
from gridforge.grid.bands import KIND_WORDS
from gridforge.grid.flattening import flatten
from gridforge.grid.formats.common import projected_heights, require_writable
from gridforge.grid.nodes import strips
from gridforge.grid.value import Grid, GridKind, Subgrid


def single_lattice(
    grid: Grid, path: Path, name: str, *, geoid_only: bool = False, lacks: str = "CRS, description or copyright"
) -> tuple[Subgrid, tuple[str, ...]]:
    """The grid flattened for the format `name`, and sentences on what that cannot hold. Refuses other kinds."""
    if not grid.kind.is_vertical:
        raise InputError(
            f"{path}: {name} holds only heights, and this grid holds {KIND_WORDS[grid.kind]}. Write a .tif instead."
        )
    if not grid.is_geographic:
        raise projected_heights(f"{path}: the grid")
    if geoid_only and grid.kind is not GridKind.GEOID:
        raise InputError(
            f"{path}: {name} holds a geoid, which is subtracted from heights, and this grid's offsets are added to "
            "them. Write a .tif, .gtx or .xyz instead."
        )
    require_writable(grid, path)
    flat, notes = flatten(grid, str(path))
    losses = list(notes)
    if len(grid.bands) > 1:
        losses.append(f"{name} holds one band, so these are left out: {', '.join(b.name for b in grid.bands[1:])}.")
    losses += [f"{name} cannot hold the file's {KIND_WORDS[companion.kind]}." for companion in grid.companions]
    if lacks and (grid.crs is not None or grid.target_crs is not None or grid.metadata):
        losses.append(f"{name} holds no {lacks}.")
    if grid.kind is GridKind.VERTICAL:
        remedy = ": apply it with vgridshift +multiplier=1" if name == "GTX" else ""
        losses.append(f"{name} cannot say that its values are added to heights{remedy}.")
    return flat, tuple(losses)


def height_strips(flat: Subgrid, name: str, *, north_first: bool = False) -> Iterator[NDArray[Any]]:
    """Runs of rows of the first band, in the file's order, each a copy."""
    way = -1 if north_first else 1
    pieces = list(strips(flat.lattice))[::way]
    for rows in track(pieces, len(pieces), f"Writing {name}"):
        yield np.array(flat.values[:1, rows][0][::way], dtype=float)
