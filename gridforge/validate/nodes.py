"""Checks of a grid's node values, in one pass over strips of rows."""

import os
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gridforge.arrays import Mask
from gridforge.grid.bands import METRES_PER_ARC_SECOND, metres_per_unit, value_bands
from gridforge.grid.interpolation import interpolate_in, locate
from gridforge.grid.nodes import strips
from gridforge.grid.value import Grid, GridKind, Subgrid
from gridforge.progress import track
from gridforge.validate import spikes
from gridforge.validate.checks import Check, length_text
from gridforge.wording import counted

_MARKERS = np.array([-88.8888, -99.9999, *(s * m for m in (999, 9999, 99999, 32767, 32768) for s in (1, -1))], "f4")
_ABSURD = 1e9
_FAR_METRES = 10_000


class Found(NamedTuple):
    """How many nodes or cells of a strip have some fault, and where the first is."""

    number: int
    place: str


class _Spike(NamedTuple):
    is_certain: bool
    size: float
    subgrid: int
    band: int
    x: float
    y: float
    metres_stored: float


@dataclass(frozen=True)
class _Strip:
    missing: Found
    markers: Found
    folds: Found
    spikes: list[_Spike]
    lowest: float
    highest: float


def check_nodes(grid: Grid, *, stored_nan: int = 0, rescaled: bool = False) -> list[Check]:
    """The checks `nodata`, `size`, `spikes` and, for horizontal grids, `folding`.

    `stored_nan` counts the NaNs of a GTX file. `rescaled` says that the file declares a unit larger than arc-seconds.
    """
    jobs = [(number, rows) for number, each in enumerate(grid.subgrids) for rows in strips(each.lattice, 16)]
    scanner = _Scanner(grid)
    with ThreadPoolExecutor(min(os.cpu_count() or 1, 4)) as pool:
        try:
            found = list(track(pool.map(scanner.scan, *zip(*jobs, strict=True)), len(jobs), "Checking nodes"))
        finally:
            pool.shutdown(cancel_futures=True)
    checks = [_nodata(grid, found, stored_nan), _size(grid, found, rescaled), _spikes(grid, found)]
    if grid.kind.is_horizontal:
        folds = _total(strip.folds for strip in found)
        fault = (
            f"The shift folds {counted(folds.number, 'cell')} over, so it has no inverse; the first at {folds.place}."
        )
        checks.append(
            Check.from_findings("folding", "No cell turns over.", [fault] * bool(folds.number), cells=folds[0])
        )
    return checks


def place_text(subgrid: Subgrid, x: float, y: float, several: bool) -> str:
    return f"{x:.9g} {y:.9g}" + (f" in subgrid {subgrid.name}" if several else "")


class _Scanner:
    def __init__(self, grid: Grid) -> None:
        self.grid, self.geographic = grid, grid.is_geographic
        self.constants = np.array([band.constant for band in grid.bands[: len(value_bands(grid.kind))]])[:, None, None]

    def scan(self, number: int, rows: slice) -> _Strip:
        subgrid = self.grid.subgrids[number]
        lattice = subgrid.lattice
        start, stop = max(rows.start - spikes.REACH, 0), min(rows.stop + spikes.REACH, lattice.rows)
        own, ys = slice(rows.start - start, rows.stop - start), lattice.ys[start:stop]

        def found(nodes: Any) -> Found:
            row, column = divmod(int(nodes.argmax()), nodes.shape[-1])
            x, y = lattice.west + lattice.dx * column, ys[own][row]
            return Found(int(np.count_nonzero(nodes)), place_text(subgrid, x, y, len(self.grid.subgrids) > 1))

        with np.errstate(invalid="ignore", over="ignore"):
            # Every band is read, so that damage anywhere in the file shows.
            values = subgrid.values[:, start:stop][: len(self.constants)]
            values = np.array(values - self.constants if self.constants.any() else values, np.float32)
            missing, markers = np.isnan(values[:, own]).any(axis=0), _markers(values)
            values[markers] = np.nan
            folds = self._folds(values[:, own.start : own.stop + 1], subgrid)
            metres = values * metres_per_unit(self.grid, ys)[:, :, None].astype(np.float32)
            outliers = spikes.find_outliers(metres, own)
        suspects = [
            _Spike(bool(certain), float(size), number, int(b), lattice.xs[c], ys[r], float(metres[b, r, c]))
            for certain, b, r, c, size in zip(
                *(each[outliers.are_suspect] for each in (outliers.are_spikes, *outliers[:4])), strict=True
            )
        ]
        extremes = float(np.fmin.reduce(metres, axis=None)), float(np.fmax.reduce(metres, axis=None))
        return _Strip(found(missing), found(markers[:, own].any(axis=0)), found(folds), suspects, *extremes)

    def _folds(self, values: NDArray[Any], subgrid: Subgrid) -> Mask:
        """Cells whose image turns over: the Jacobian is linear in a cell, so its four corners decide."""
        nothing = np.zeros((1, 1), dtype=bool)
        if not self.grid.kind.is_horizontal or values.shape[1] < 2:
            return nothing
        unit = 3600 if self.geographic else 1
        east, north = (values[1], values[0]) if self.geographic else (values[0], values[1])
        east, north = east / (unit * subgrid.lattice.dx), north / (unit * subgrid.lattice.dy)
        if all(not np.fmax.reduce(each, axis=None) - np.fmin.reduce(each, axis=None) > 0.49 for each in (east, north)):
            return nothing
        (east_x, north_x), (east_y, north_y) = (np.diff([east, north], axis=axis) for axis in (2, 1))
        ends = slice(None, -1), slice(1, None)
        corners = [
            (1 + east_x[row]) * (1 + north_y[:, column]) - east_y[:, column] * north_x[row] <= 0
            for row in ends
            for column in ends
        ]
        folded: Mask = np.logical_or.reduce(corners)
        return folded


def _markers(values: NDArray[Any]) -> Mask:
    """Nodes that hold a customary nodata number. A true height may equal one, so a patch must have a cliff."""
    sizes = np.abs(values)
    markers: Mask = sizes > _ABSURD
    if not (sizes > 88).any():
        return markers
    for marker in np.intersect1d(values[sizes > 88], _MARKERS):
        equal = values == marker
        padded = np.pad(values, ((0, 0), (1, 1), (1, 1)), mode="edge")
        band, row, column = np.nonzero(equal)
        beside = np.stack([padded[band, row + up, column + across] for up, across in ((0, 1), (2, 1), (1, 0), (1, 2))])
        gaps = np.abs(beside - marker)
        if (gaps > 10).any() or not (gaps > 0).any():
            markers |= equal
    return markers


def _total(parts: Iterator[Found]) -> Found:
    faulty = [part for part in parts if part.number]
    return Found(sum(part.number for part in faulty), faulty[0].place if faulty else "")


def _nodata(grid: Grid, found: list[_Strip], stored_nan: int) -> Check:
    missing, markers = _total(strip.missing for strip in found), _total(strip.markers for strip in found)
    faults, warnings = [], []
    if markers.number:
        faults.append(
            f"An undeclared nodata marker (such as -88.8888, -9999 or infinity) is in {counted(markers.number, 'node')}"
            f", the first at {markers.place}. PROJ interpolates it as a value."
        )
    if stored_nan:
        faults.append(f"NaN is in {counted(stored_nan, 'node')}. GTX marks nodata as -88.8888, and PROJ spreads NaN.")
    gaps = f"Nodata or NaN is in {counted(missing.number, 'node')} of {grid.nodes:,}, the first at {missing.place}."
    if missing.number == grid.nodes:
        faults.append("Every node is nodata or NaN.")
    elif missing.number and grid.is_geographic and (grid.kind.is_horizontal or grid.kind is GridKind.GEOCENTRIC):
        faults.append(f"{gaps} PROJ interpolates the marker as a shift, or returns NaN. Fill every node.")
    elif missing.number > stored_nan:
        effect = "reweights the other nodes, silently" if grid.kind.is_vertical else "gives no result"
        warnings.append(f"{gaps} In cells that touch one, PROJ {effect}.")
    return Check.from_findings(
        "nodata", "Every node has a value.", faults, warnings, missing=missing.number, undeclared=markers.number
    )


def _size(grid: Grid, found: list[_Strip], rescaled: bool) -> Check:
    lowest, highest = np.fmin.reduce([s.lowest for s in found]), np.fmax.reduce([s.highest for s in found])
    if np.isnan(lowest):
        return Check.from_findings("size", "There are no values to judge.")
    largest, faults, warnings = max(-lowest, highest), [], []
    span = f"Values run from {length_text(lowest)} to {length_text(highest)}"
    if grid.kind is GridKind.GEOID and highest - lowest > (10 if largest > 1000 else 250):
        faults.append(f"{span}, and the geoid stays within 110 m. The unit is probably not metres.")
    elif grid.kind is GridKind.GEOID and largest > 120:
        warnings.append(f"{span}, and the geoid stays within 110 m. Check that the unit is metres.")
    elif grid.kind.is_horizontal and grid.is_geographic and largest > _FAR_METRES:
        seconds = f"{largest / METRES_PER_ARC_SECOND:,.0f} arc-seconds"
        if rescaled:
            faults.append(f"{span} ({seconds}). The unit tag is probably wrong, and the values are arc-seconds.")
        else:
            warnings.append(f"{span} ({seconds}), far beyond any datum shift. Check the unit.")
    if grid.kind in (GridKind.DEFLECTION, GridKind.VELOCITY):
        span = f"Values run from {lowest:.4g} to {highest:.4g} {grid.bands[0].unit}"
    return Check.from_findings("size", f"{span}.", faults, warnings, lowest=float(lowest), highest=float(highest))


def _spikes(grid: Grid, found: list[_Strip]) -> Check:
    suspects = sorted((spike for strip in found for spike in strip.spikes), key=lambda spike: -abs(spike.size))
    faults, warnings = [], []
    for spike in _unconfirmed(grid, suspects):
        place = place_text(grid.subgrids[spike.subgrid], spike.x, spike.y, len(grid.subgrids) > 1)
        size = length_text(spike.size) if grid.kind is not GridKind.DEFLECTION else f"{spike.size:.3g} arc-seconds"
        finding = f"at {place}: {grid.bands[spike.band].name} is {size} off the surface through its neighbours."
        if spike.is_certain:
            faults.append(f"Spike {finding}")
        else:
            warnings.append(f"Sharp node {finding}")
    return Check.from_findings(
        "spikes", "No node stands apart from its neighbours.", faults, warnings, count=len(faults)
    )


def _unconfirmed(grid: Grid, suspects: list[_Spike]) -> list[_Spike]:
    """Drop those that a finer subgrid confirms: a coarse parent may catch a real peak with one node."""
    x, y = np.array([spike.x for spike in suspects]), np.array([spike.y for spike in suspects])
    owners = locate(grid, x, y)
    in_use = interpolate_in(grid, owners, x, y, len(value_bands(grid.kind)))
    in_use -= np.array([band.constant for band in grid.bands[: len(in_use)]])[:, None]
    in_use *= metres_per_unit(grid, y)
    return [
        spike
        for spike, owner, values in zip(suspects, owners, in_use.T, strict=True)
        if owner == spike.subgrid or not abs(values[spike.band] - spike.metres_stored) < abs(spike.size) / 2
    ]
