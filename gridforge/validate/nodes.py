"""Checks of a grid's node values."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gridforge._support.wording import counted
from gridforge.geodesy.region import Region
from gridforge.grid.checking import Dropped
from gridforge.grid.markers import find_markers
from gridforge.grid.nodes import strips
from gridforge.grid.scanning import Scan, scan_nodes
from gridforge.grid.value import Grid, GridKind
from gridforge.validate.checks import Check, Status

_SPATIAL = GridKind.GEOCENTRIC, GridKind.VELOCITY


class Seams(NamedTuple):
    """The steps between zones, and the extent, that a bundle's grid may have on purpose."""

    has_steps: bool
    extent: Region | None


def check_nodes(
    grid: Grid,
    *,
    stored_nan: int = 0,
    rescaled: bool = False,
    dropped: Dropped | None = None,
    seams: Seams | None = None,
) -> list[Check]:
    """The checks `nodata`, `size`, `spikes` and, for horizontal grids, `folding`.

    `stored_nan` counts the NaNs of a GTX file. `rescaled` says that the file declares a unit larger than arc-seconds.
    """
    # A level zone behind a step looks just like a patch of some marker.
    scan = scan_nodes(grid, {} if seams and seams.has_steps else find_markers(grid))
    checks = [_nodata(scan, stored_nan, dropped), _size(scan, rescaled), _spikes(scan)]
    if checks[0].status is Status.WARNING and seams and seams.extent and _fills(grid, seams.extent):
        text = "Every node within the extent has a value. Outside it there is no data."
        checks[0] = replace(checks[0], status=Status.PASS, message=text)
    if grid.kind.is_horizontal:
        cells, place = scan.folds
        fault = f"The shift folds {counted(cells, 'cell')} over, so it has no inverse; the first at {place}."
        checks.append(Check.from_findings("folding", "No cell turns over.", [fault] if cells else [], cells=cells))
    return checks


def _fills(grid: Grid, extent: Region) -> bool:
    for subgrid in grid.subgrids:
        for strip in strips(lattice := subgrid.lattice):
            rows, columns = np.nonzero(np.isnan(subgrid.values[0, strip]))
            if extent.contains(lattice.xs[columns], lattice.ys[strip][rows]).any():
                return False
    return True


def _nodata(scan: Scan, stored_nan: int, dropped: Dropped | None) -> Check:
    grid, missing, markers = scan.grid, scan.missing, scan.marked
    faults: list[str] = []
    warnings: list[str] = []
    if markers.number:
        remedy = "`gridforge convert` makes these nodes gaps." if grid.kind.is_vertical else "Fill every node."
        faults.append(f"{scan.marker_text} PROJ interpolates it as a value. {remedy}")
    if dropped:
        findings = faults if dropped.are_heights else warnings
        findings.append(dropped.text("--unit"))
    if stored_nan:
        faults.append(f"NaN is in {counted(stored_nan, 'node')}. GTX marks nodata as -88.8888, and PROJ spreads NaN.")
    gaps = f"Nodata or NaN is in {counted(missing.number, 'node')} of {grid.nodes:,}, the first at {missing.place}."
    if missing.number == grid.nodes:
        faults.append("Every node is nodata or NaN.")
    elif missing.number and grid.is_geographic and (grid.kind.is_horizontal or grid.kind in _SPATIAL):
        faults.append(f"{gaps} PROJ interpolates the marker as a shift, or returns NaN. Fill every node.")
    elif missing.number > stored_nan:
        effect = "reweights the other nodes, silently" if grid.kind.is_vertical else "gives no result"
        warnings.append(f"{gaps} In cells that touch one, PROJ {effect}.")
    return Check.from_findings(
        "nodata", "Every node has a value.", faults, warnings, missing=missing.number, undeclared=markers.number
    )


def _size(scan: Scan, rescaled: bool) -> Check:
    if math.isnan(scan.lowest):
        return Check.from_findings("size", "There are no values to check.")
    findings = scan.size_findings(rescaled)
    return Check.from_findings("size", f"{scan.span_text}.", *findings, lowest=scan.lowest, highest=scan.highest)


def _spikes(scan: Scan) -> Check:
    faults, warnings = ([each.text for each in scan.spikes if each.is_certain is sure] for sure in (True, False))
    return Check.from_findings(
        "spikes", "No node stands apart from its neighbours.", faults, warnings, count=len(faults)
    )
