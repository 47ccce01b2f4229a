"""Node values kept on disk or worked out on demand, so that memory does not grow with the grid."""

import shutil
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gridforge._support.arrays import Floats
from gridforge.errors import InputError
from gridforge.grid import Lattice, Subgrid


@dataclass(frozen=True)
class StoredValues:
    """One subgrid's share of a scratch file: float32, by row, then column, then band."""

    path: Path
    offset: int
    shape: tuple[int, ...]

    @property
    def end(self) -> int:
        return self.offset + 4 * self.shape[0] * self.shape[1] * self.shape[2]

    def write(self, row: int, column: int, tile: NDArray[np.float32]) -> None:
        """`tile` is (rows, columns, bands)."""
        bands, _, columns = self.shape
        with self.path.open("r+b") as file:
            for line, values in enumerate([tile] if tile.shape[1] == columns else list(tile), start=row):
                file.seek(self.offset + 4 * bands * (line * columns + column))
                file.write(values.tobytes())

    def __getitem__(self, key: Any, /) -> NDArray[Any]:
        bands, rows, columns = self.shape
        # Mapped for this one read, since pages that stay mapped count as memory in use.
        mapped = np.memmap(str(self.path), np.float32, "r", self.offset, (rows, columns, bands))
        return np.array(mapped.transpose(2, 0, 1)[key], order="C")


def reserve(path: Path, lattices: Sequence[Lattice], bands: int) -> list[StoredValues]:
    """Make a scratch file with room for these lattices."""
    stores, size = [], 0
    for lattice in lattices:
        stores.append(StoredValues(path, size, (bands, lattice.rows, lattice.columns)))
        size = stores[-1].end
    if 1.5 * size > shutil.disk_usage(path.parent).free:
        raise InputError(
            f"The grid is too large for the disk: it needs about {1.5 * size / 1e9:.1f} GB. "
            "Give a coarser --spacing or smaller --bounds, or write it elsewhere."
        )
    with path.open("wb") as file:
        file.truncate(size)
    return stores


@dataclass(frozen=True)
class DerivedValues:
    """Another subgrid's values, with `change(lon, lat, values)` applied to (nodes, bands) as they are read."""

    source: Subgrid
    change: Callable[[Floats, Floats, Floats], Floats]

    @property
    def shape(self) -> tuple[int, ...]:
        return self.source.values.shape

    def __getitem__(self, key: Any, /) -> NDArray[Any]:
        bands, rows, columns = (*(key if isinstance(key, tuple) else (key,)), slice(None), slice(None))[:3]
        lon, lat = np.meshgrid(self.source.lattice.xs[columns], self.source.lattice.ys[rows])
        values = self.source.values[:, rows, columns]
        flat = values.reshape(len(values), -1).T.astype(float)
        return np.asarray(self.change(lon.ravel(), lat.ravel(), flat).T.reshape(values.shape)[bands])
