"""The geoid that a fit or an adjustment stands on, checked."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from gridforge._support.arrays import Floats
from gridforge._support.wording import quoted
from gridforge.errors import InputError
from gridforge.geodesy.longitudes import wrapped
from gridforge.grid.bands import METRE, names_other_content, standard_unit
from gridforge.grid.checking import CheckedGrid, check_file, check_grid
from gridforge.grid.cropping import Window
from gridforge.grid.formats.common import not_heights, require_writable
from gridforge.grid.reading import loaded, open_geoid_file, require_heights
from gridforge.grid.units import metres_in, rescaled
from gridforge.grid.value import Grid

_FLAG = "--geoid-unit"
_GROSS_METRES = 1.0
"""A smaller spike might be the ground's own, so it draws only a warning."""


def read_base(source: Path | Grid, unit: str | None, window: Window | None = None) -> CheckedGrid:
    """Check a file, or a grid in memory, whose heights are in `unit`. Refuse it if they cannot be a geoid's."""
    if isinstance(source, Grid):
        label = name = "The geoid grid"
        checked = check_grid(_in_metres(source, unit, label), window, label, flag=_FLAG)
    else:
        label, name = str(source), f"The geoid {source.name}"
        checked = check_file(open_geoid_file(source, unit), window, flag=_FLAG)
    if checked.wrong_unit:
        raise InputError(f"{label}: {checked.wrong_unit[0]}")
    return replace(checked, grid=loaded(checked.grid), warnings=tuple(f"{name}: {each}" for each in checked.warnings))


def require_no_spike(base: CheckedGrid, label: str, near: Floats | None = None) -> None:
    """Refuse a gross spike: anywhere, or within a cell of the longitudes and latitudes in the columns of `near`."""
    cell = np.max([(each.lattice.dx, each.lattice.dy) for each in base.grid.subgrids], axis=0)
    for spike in (spike for spike in base.spikes if abs(spike.size) >= _GROSS_METRES):
        if near is None or (np.abs(wrapped(near[:, :2] - (spike.x, spike.y))) < cell).all(axis=1).any():
            raise InputError(f"{label}: {spike.text} Correct that node or make it nodata, or give another geoid.")


def _in_metres(grid: Grid, unit: str | None, label: str) -> Grid:
    require_heights(grid, label)
    require_writable(grid, label)
    band = grid.bands[0]
    if names_other_content(band.name):
        raise not_heights(label, quoted(band.name))
    if unit is None and standard_unit(band.unit)[0] != METRE:
        raise InputError(f"{label} has the unit {quoted(band.unit)}. Name a unit of length with geoid_unit.")
    factor = metres_in(unit or band.unit)
    return grid if factor == 1 else rescaled(grid, factor)
