"""What is wrong with a grid's node values, for `validate` and for all that reads a grid."""

import os
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gridforge._support.arrays import Mask
from gridforge._support.progress import track
from gridforge._support.wording import counted, listed
from gridforge.geodesy.epochs import FASTEST_GROUND
from gridforge.grid import spikes
from gridforge.grid.bands import METRES_PER_ARC_SECOND, length_text, metres_per_unit, value_bands
from gridforge.grid.interpolation import interpolate_in, locate
from gridforge.grid.markers import Markers
from gridforge.grid.nodes import Amended, strips
from gridforge.grid.value import Grid, GridKind, Subgrid

_FAR_METRES = 10_000


class Found(NamedTuple):
    """How many nodes or cells have some fault, and where the first is."""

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


class Spike(NamedTuple):
    """A node that stands apart from its neighbours by `size` metres."""

    is_certain: bool
    size: float
    x: float
    y: float
    text: str


@dataclass(frozen=True)
class Scan:
    """What one pass over a grid's value bands found. Markers count in neither the range nor the spikes."""

    grid: Grid
    markers: Markers
    missing: Found
    marked: Found
    folds: Found
    spikes: list[Spike]
    lowest: float
    highest: float

    @property
    def marker_text(self) -> str:
        numbers = dict.fromkeys(
            f"{value + self.grid.bands[band].constant:.7g}" for band, each in self.markers.items() for value in each
        )
        return (
            f"An undeclared nodata marker ({listed(list(numbers), 4)}) is in {counted(self.marked.number, 'node')}, "
            f"the first at {self.marked.place}."
        )

    @property
    def span_text(self) -> str:
        if self.grid.kind is GridKind.VELOCITY:
            return f"Values run from {1000 * self.lowest:.4g} to {1000 * self.highest:.4g} mm/yr"
        if self.grid.kind is GridKind.DEFLECTION:
            return f"Values run from {self.lowest:.4g} to {self.highest:.4g} {self.grid.bands[0].unit}"
        return f"Values run from {length_text(self.lowest)} to {length_text(self.highest)}"

    def size_findings(self, rescaled: bool = False, flag: str = "--unit") -> tuple[list[str], list[str]]:
        """Faults and warnings. `rescaled` says that the file declares a unit larger than arc-seconds."""
        grid, span, largest = self.grid, self.span_text, max(-self.lowest, self.highest)
        remedy = f"name it with {flag} (cm, mm, ft or us-ft)"
        if grid.kind is GridKind.GEOID and self.highest - self.lowest > (10 if largest > 1000 else 250):
            return [f"{span}, and the geoid stays within 110 m. The unit is probably not metres: {remedy}."], []
        if grid.kind is GridKind.GEOID and largest > 120:
            return [], [f"{span}, and the geoid stays within 110 m. If the unit is not metres, {remedy}."]
        if grid.kind is GridKind.VERTICAL and self.highest - self.lowest > 20:
            return [], [f"{span}, and height systems differ by a few metres. If the unit is not metres, {remedy}."]
        if grid.kind is GridKind.VELOCITY and 0 < largest < FASTEST_GROUND / 1000:
            return [], [f"{span}, which is almost zero. If they are m/yr, PROJ moves points 1,000 times too little."]
        if grid.kind is GridKind.VELOCITY and largest > 3 * FASTEST_GROUND:
            return [], [f"{span}, far faster than any plate. Check the unit."]
        if grid.kind.is_horizontal and grid.is_geographic and largest > _FAR_METRES:
            seconds = f"{largest / METRES_PER_ARC_SECOND:,.0f} arc-seconds"
            if rescaled:
                return [f"{span} ({seconds}). The unit tag is probably wrong, and the values are arc-seconds."], []
            return [], [f"{span} ({seconds}), far beyond any datum shift. Check the unit."]
        return [], []


def scan_nodes(grid: Grid, markers: Markers) -> Scan:
    """Read every node, a strip of rows at a time. `markers` are as `find_markers` gives them."""
    jobs = [(number, rows) for number, each in enumerate(grid.subgrids) for rows in strips(each.lattice, 16)]
    scanner = _Scanner(grid, markers)
    with ThreadPoolExecutor(min(os.cpu_count() or 1, 4)) as pool:
        try:
            found = list(track(pool.map(scanner.scan, *zip(*jobs, strict=True)), len(jobs), "Checking nodes"))
        finally:
            pool.shutdown(cancel_futures=True)
    suspects = sorted((spike for strip in found for spike in strip.spikes), key=lambda spike: -abs(spike.size))
    return Scan(
        grid=grid,
        markers=markers,
        missing=_total(strip.missing for strip in found),
        marked=_total(strip.markers for strip in found),
        folds=_total(strip.folds for strip in found),
        spikes=[_described(grid, spike) for spike in _unconfirmed(grid, suspects)],
        lowest=float(np.fmin.reduce([strip.lowest for strip in found])),
        highest=float(np.fmax.reduce([strip.highest for strip in found])),
    )


def place_text(subgrid: Subgrid, x: float, y: float, several: bool) -> str:
    return f"{x:.9g} {y:.9g}" + (f" in subgrid {subgrid.name}" if several else "")


class _Scanner:
    def __init__(self, grid: Grid, markers: Markers) -> None:
        self.grid, self.geographic, self.markers = grid, grid.is_geographic, markers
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
            values = subgrid.values[:, start:stop]
            missing = np.isnan(values[: len(self.constants), own]).any(axis=0)
            kept = Amended(values, tuple(band.constant for band in self.grid.bands), self.markers)[:]
            markers = np.isnan(kept) & ~np.isnan(values)
            values = (kept[: len(self.constants)] - self.constants).astype(np.float32)
            folds = self._folds(values[:, own.start : own.stop + 1], subgrid)
            metres = values * metres_per_unit(self.grid, ys)[:, :, None].astype(np.float32)
            outliers = spikes.find_outliers(metres, own)
        suspects, are_spikes = [], outliers.are_spikes
        for k in np.flatnonzero(outliers.are_suspect):
            band, row, column = outliers.bands[k], outliers.rows[k], outliers.columns[k]
            spike = _Spike(
                is_certain=bool(are_spikes[k]),
                size=float(outliers.metres[k]),
                subgrid=number,
                band=int(band),
                x=lattice.xs[column],
                y=ys[row],
                metres_stored=float(metres[band, row, column]),
            )
            suspects.append(spike)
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


def _total(parts: Iterator[Found]) -> Found:
    faulty = [part for part in parts if part.number]
    return Found(sum(part.number for part in faulty), faulty[0].place if faulty else "")


def _described(grid: Grid, spike: _Spike) -> Spike:
    place = place_text(grid.subgrids[spike.subgrid], spike.x, spike.y, len(grid.subgrids) > 1)
    size = length_text(spike.size) if grid.kind is not GridKind.DEFLECTION else f"{spike.size:.3g} arc-seconds"
    if grid.kind is GridKind.VELOCITY:
        size += "/yr"
    text = (
        f"{'Spike' if spike.is_certain else 'Sharp node'} at {place}: "
        f"{grid.bands[spike.band].name} is {size} off the surface through its neighbours."
    )
    return Spike(spike.is_certain, spike.size, spike.x, spike.y, text)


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
