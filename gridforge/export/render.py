"""Drawing a model on lattices, a tile at a time."""

from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import nullcontext
from dataclasses import dataclass, replace
from functools import partial
from itertools import pairwise
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from gridforge._support.arrays import Floats
from gridforge._support.parallel import in_order, serial_blas
from gridforge._support.progress import track
from gridforge._support.workers.executors import Workers
from gridforge.export.rims import Rims
from gridforge.export.scratch import reserve
from gridforge.grid import Lattice, Subgrid
from gridforge.models.model import GriddedModel

_TILE = 260
_TILES_WRITTEN_TOGETHER = 16
"""Side by side, since each row that is not a whole one takes a write of its own."""
# Digits below 0.015 mm, and below 0.4% of a sigma, are noise that would only spoil the compression.
_VALUE_STEPS = {"metre": 2.0**-16, "arc-second": 2.0**-21, "millimetres per year": 2.0**-10}
_SIGMA_BITS = 8


def draw_tile(
    model: GriddedModel, lattice: Lattice, rows: range, columns: range, *, extra_sigma: float, remote: bool, total: int
) -> NDArray[np.float32]:
    """(rows, columns, bands) for part of a lattice, in a job of about `total` nodes. Any base geoid is left out."""

    def angles(row: Floats, column: Floats) -> tuple[Floats, Floats]:
        lon = lattice.west + lattice.dx * (columns.start + column)
        lat = lattice.south + lattice.dy * (rows.start + row)
        return lon, lat[:, None]

    def surface(row: Floats, column: Floats) -> Floats:
        return model.ellipsoid.surface(*angles(row, column))

    lon, lat = angles(np.arange(len(rows), dtype=float), np.arange(len(columns), dtype=float))
    nodes = model.ellipsoid.surface(lon, lat)
    signals, sigmas = [], []
    if remote:
        import scipy.linalg  # noqa: F401  (its own BLAS must be loaded to be held to one thread)
    with serial_blas() if remote else nullcontext():
        for field, design_at in model.drawn_fields:
            signal, sigma = field.on_lattice(surface, nodes, design_at, total)
            signals.append(signal)
            sigmas.append(sigma)
    sigma = model.band_sigmas(nodes, np.concatenate(sigmas, axis=2))
    step = _VALUE_STEPS[model.bands[0].unit]
    shifts = np.round(model.band_values(lon, lat, np.concatenate(signals, axis=2)) / step) * step
    fraction, exponent = np.frexp(np.hypot(sigma, extra_sigma * model.unit.per_metre))
    rounded = np.ldexp(np.round(fraction * 2**_SIGMA_BITS), exponent - _SIGMA_BITS)
    return np.concatenate([shifts, rounded], axis=2, dtype=np.float32)


def _spans(count: int) -> list[range]:
    edges = np.linspace(0, count, -(-count // _TILE) + 1).round().astype(int).tolist()
    return [range(start, stop) for start, stop in pairwise(edges)]


@dataclass(frozen=True)
class Renderer:
    workers: Workers
    model: GriddedModel
    folder: Path
    """For scratch files."""
    nodes: int
    """About how many will be drawn in all."""
    extra_sigma: float = 0.0

    def draw(self, lattices: Sequence[Lattice], parent: Subgrid | None = None) -> list[Subgrid]:
        """Subgrids of `parent`, whose rims take its interpolated values so that there is no step; or main grids."""
        stores = reserve(self.folder / ("main" if parent is None else "nested"), lattices, len(self.model.bands))
        tiles = [
            (lattice, store, rows, columns)
            for lattice, store in zip(lattices, stores, strict=True)
            for rows in _spans(lattice.rows)
            for columns in _spans(lattice.columns)
        ]
        workers = self.workers
        draw = partial(draw_tile, extra_sigma=self.extra_sigma, remote=workers.remote, total=self.nodes)
        jobs = (
            (self._model_for(lattice, rows, columns), lattice, rows, columns) for lattice, _, rows, columns in tiles
        )
        drawn = in_order(workers.executor, draw, jobs, 3 * workers.count)
        rims = None if parent is None else Rims(self.model, parent, lattices)
        label = "Drawing the grid" if parent is None else "Drawing subgrids"
        strip = []
        for (lattice, store, rows, columns), tile in zip(tiles, track(drawn, len(tiles), label), strict=True):
            strip.append(tile if rims is None else rims.tied(tile, lattice, rows, columns))
            if columns.stop == lattice.columns or len(strip) == _TILES_WRITTEN_TOGETHER:
                block, strip = np.concatenate(strip, axis=1), []
                store.write(rows.start, columns.stop - block.shape[1], block)
        names = ["MAIN"] if parent is None else [f"SUB{number:05d}" for number in range(1, len(lattices) + 1)]
        return [Subgrid(*parts, parent.name if parent else None) for parts in zip(names, lattices, stores, strict=True)]

    def _model_for(self, lattice: Lattice, rows: range, columns: range) -> GriddedModel:
        """Each tile travels with just the marks that it needs, so a worker's memory does not grow with the set."""
        if isinstance(self.workers.executor, ThreadPoolExecutor) and not self.model.field.keeps_lock:
            return self.model
        lon = lattice.west + lattice.dx * np.linspace(columns[0], columns[-1], 17)
        lat = lattice.south + lattice.dy * np.linspace(rows[0], rows[-1], 17)
        return replace(
            self.model, field=self.model.field.around(self.model.ellipsoid.surface(lon, lat[:, None]).reshape(-1, 3))
        )
