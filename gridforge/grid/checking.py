"""Checking a grid before it is used: undeclared markers become gaps, and all else that is wrong is said."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from gridforge._support.wording import counted
from gridforge.errors import InputError
from gridforge.grid.areas import area_findings
from gridforge.grid.cropping import Window, crop
from gridforge.grid.formats.common import GridFile, GridFormat
from gridforge.grid.formats.raw import RawValues
from gridforge.grid.markers import find_markers, without_markers
from gridforge.grid.nodes import strips
from gridforge.grid.scanning import Spike, scan_nodes
from gridforge.grid.value import Grid

_CONTEXT_CELLS = 300
"""Markers are sought this far round a window, which may itself lie wholly at sea."""
_SPIKES_SHOWN = 3
_ANY_HEIGHTS = (GridFormat.GTX, GridFormat.XYZ, GridFormat.ESRI, GridFormat.SURFER)


class Dropped(NamedTuple):
    """Nodes that a format takes for no data because of their size alone."""

    number: int
    limit: float
    are_heights: bool
    """Whether they vary as a surface does, rather than repeat a marker or two."""

    def text(self, flag: str) -> str:
        finding = f"Values beyond {self.limit:g} mean no data in this format, and fill {counted(self.number, 'node')}."
        if not self.are_heights:
            return finding
        return f"{finding} They vary like heights in another unit: name it with {flag} (cm or mm; m keeps the gaps)."


@dataclass(frozen=True, eq=False)
class CheckedGrid:
    """A grid whose undeclared markers are gaps, and what the checks found."""

    grid: Grid
    warnings: tuple[str, ...]
    """Everything, including what follows."""
    spikes: tuple[Spike, ...] = ()
    wrong_unit: tuple[str, ...] = ()
    """Findings by which the values cannot be in the unit that they were read in."""
    says_its_kind: bool = True
    """False for a format that serves alike for geoids and for offsets between height systems."""


def dropped_nodes(file: GridFile) -> Dropped | None:
    """The nodes of a GTX or NGS file that are past the format's limit, if there are any."""
    subgrid = file.grid.subgrids[0]
    if not isinstance(subgrid.values, RawValues) or (limit := subgrid.values.largest) is None:
        return None
    stored, number, distinct = replace(subgrid.values, largest=None, scales=(1.0,)), 0, set()
    for rows in strips(subgrid.lattice):
        values = stored[0, rows]
        beyond = values[np.abs(values) > limit]
        number += len(beyond)
        distinct |= set(np.unique(beyond)[:4].tolist())
    return Dropped(number, limit, len(distinct) > 3 and file.given_unit is None) if number else None


def check_file(
    file: GridFile, window: Window | None = None, *, flag: str = "--unit", strict: bool = True
) -> CheckedGrid:
    """As `check_grid`, plus the reader's findings. `strict` refuses a file that loses heights to a format's limit."""
    dropped = dropped_nodes(file)
    if dropped and dropped.are_heights and strict:
        raise InputError(f"{file.path}: {dropped.text(flag)}")
    checked = check_grid(file.grid, window, str(file.path), flag=flag, rescaled=file.stated_factor != 1)
    found = (*file.faults, *file.warnings, *([dropped.text(flag)] if dropped else []), *checked.warnings)
    return replace(checked, warnings=found, says_its_kind=file.format not in _ANY_HEIGHTS)


def check_grid(
    grid: Grid, window: Window | None, label: str, *, flag: str = "--unit", rescaled: bool = False
) -> CheckedGrid:
    """Crop the grid to `window`, and check its nodes there. `flag` is the option by which a user names its unit."""
    part = grid if window is None else crop(grid, window, label)
    markers = find_markers(grid if window is None else crop(grid, _widened(grid, window)))
    scan = scan_nodes(part, markers)
    wrong_unit, of_size = scan.size_findings(rescaled, flag)
    spikes = tuple(spike for spike in scan.spikes if spike.is_certain)
    beside = ", and a cell that touches one is interpolated from its other nodes" if grid.kind.is_vertical else ""
    warnings = [f"{scan.marker_text} These are taken as gaps{beside}."] if scan.marked.number else []
    warnings += [*wrong_unit, *of_size, *(spike.text for spike in spikes[:_SPIKES_SHOWN])]
    if len(spikes) > _SPIKES_SHOWN:
        warnings.append(f"There are {len(spikes):,} spikes in all.")
    warnings += [finding for findings in area_findings(grid) for finding in findings]
    companions = [check_grid(companion, window, label) for companion in grid.companions]
    warnings += [warning for each in companions for warning in each.warnings]
    part = replace(without_markers(part, markers), companions=tuple(each.grid for each in companions))
    return CheckedGrid(part, tuple(dict.fromkeys(warnings)), spikes, tuple(wrong_unit))


def _widened(grid: Grid, window: Window) -> Window:
    west, south, east, north = window
    if grid.is_geographic and east < west:
        east += 360
    lattice = grid.subgrids[0].lattice
    across, up = _CONTEXT_CELLS * lattice.dx, _CONTEXT_CELLS * lattice.dy
    return west - across, south - up, east + across, north + up
