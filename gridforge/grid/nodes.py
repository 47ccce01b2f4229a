"""Node values that stay on disk until a rectangle of them is asked for."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from gridforge.grid.value import Lattice, NodeValues

_STRIP_NODES = 1 << 20


class LazyValues(ABC):
    """NodeValues indexed by integers and slices. They hold no open file, so they can be sent to other processes."""

    @property
    @abstractmethod
    def shape(self) -> tuple[int, int, int]: ...

    @abstractmethod
    def read(self, bands: slice, rows: slice, columns: slice) -> NDArray[Any]:
        """A box of values. Each slice has a start and a stop within the shape, and is not empty."""

    def __getitem__(self, key: Any, /) -> NDArray[Any]:
        keys = list(key) if isinstance(key, tuple) else [key]
        gap = next((axis for axis, part in enumerate(keys) if part is Ellipsis), len(keys))
        before, after = keys[:gap], keys[gap + 1 :]
        keys = [*before, *[slice(None)] * (3 - len(before) - len(after)), *after]
        picks = [range(size)[part] for size, part in zip(self.shape, keys, strict=True)]
        runs = [pick if isinstance(pick, range) else range(pick, pick + 1) for pick in picks]
        if all(runs):
            box = self.read(*(slice(min(run[0], run[-1]), max(run[0], run[-1]) + 1) for run in runs))
        else:
            box = np.empty([len(run) for run in runs])
        return box[tuple(slice(None, None, pick.step) if isinstance(pick, range) else 0 for pick in picks)]

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> NDArray[Any]:
        return np.asarray(self[:], dtype=dtype)


@dataclass(frozen=True, eq=False)
class Cropped(LazyValues):
    """Some rows and columns of other values. Columns past either end continue round a globe of `period` columns."""

    whole: NodeValues
    rows: range
    columns: range
    period: int

    @property
    def shape(self) -> tuple[int, int, int]:
        return self.whole.shape[0], len(self.rows), len(self.columns)

    def read(self, bands: slice, rows: slice, columns: slice) -> NDArray[Any]:
        lines, wanted = self.rows[rows], self.columns[columns]
        pieces = []
        while wanted:
            start = wanted.start % self.period
            stop = min(start + len(wanted), self.period)
            pieces.append(self.whole[bands, lines.start : lines.stop, start:stop])
            wanted = wanted[stop - start :]
        return pieces[0] if len(pieces) == 1 else np.concatenate(pieces, axis=2)


@dataclass(frozen=True, eq=False)
class Amended(LazyValues):
    """Other values, in which some numbers become NaN and some bands are multiplied. Both go by band number."""

    whole: NodeValues
    constants: tuple[float, ...]
    gaps: Mapping[int, tuple[float, ...]] = field(default_factory=dict)
    """In float32, less the band's constant."""
    factors: Mapping[int, float] = field(default_factory=dict)

    @property
    def shape(self) -> tuple[int, int, int]:
        bands, rows, columns = self.whole.shape
        return bands, rows, columns

    def read(self, bands: slice, rows: slice, columns: slice) -> NDArray[Any]:
        stored = self.whole[bands, rows, columns]
        values = np.array(stored, dtype=np.result_type(stored, np.float32))
        with np.errstate(invalid="ignore", over="ignore"):
            for band, layer in enumerate(values, bands.start):
                layer[np.isin((layer - self.constants[band]).astype(np.float32), self.gaps.get(band, ()))] = np.nan
                layer *= self.factors.get(band, 1.0)
        return values


@dataclass(frozen=True, eq=False)
class Stacked(LazyValues):
    """Values of one band each, on the same lattice, as the bands of one grid."""

    layers: tuple[NodeValues, ...]

    @property
    def shape(self) -> tuple[int, int, int]:
        return len(self.layers), self.layers[0].shape[1], self.layers[0].shape[2]

    def read(self, bands: slice, rows: slice, columns: slice) -> NDArray[Any]:
        return np.concatenate([layer[:, rows, columns] for layer in self.layers[bands]])


def mirrored(part: slice, size: int) -> slice:
    """The same run of an axis, counted from its other end."""
    return slice(size - part.stop, size - part.start)


def strips(lattice: Lattice, least_rows: int = 1) -> Iterator[slice]:
    """Runs of rows, south first, of about a million nodes each."""
    height = max(_STRIP_NODES // lattice.columns, least_rows)
    for start in range(0, lattice.rows, height):
        yield slice(start, min(start + height, lattice.rows))


def columns_round_globe(lattice: Lattice) -> int | None:
    """The columns in 360 degrees, if a lattice in degrees goes all the way round."""
    period = round(360 / lattice.dx)
    closes = period <= lattice.columns and abs(period * lattice.dx - 360) < 1e-3 * lattice.dx
    return period if closes else None
