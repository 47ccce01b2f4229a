"""Node values stored as one plain array in a file."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gridforge.grid.formats.common import require_bytes, truncated
from gridforge.grid.nodes import LazyValues, mirrored
from gridforge.grid.value import Lattice


@dataclass(frozen=True, eq=False)
class RawValues(LazyValues):
    """Rows of nodes, each node holding `stored_bands` numbers of which the first `len(scales)` are wanted."""

    path: Path
    offset: int
    dtype: str
    lattice: Lattice
    scales: tuple[float, ...] = (1.0,)
    stored_bands: int = 1
    north_first: bool = False
    east_first: bool = False
    nodata: float | None = None
    largest: float | None = None
    """Stored numbers beyond this, of either sign, also mean no data."""
    added: float = 0.0
    """To each value, once it is scaled."""
    row_margins: tuple[int, int] = (0, 0)
    """Bytes before and after each row's nodes."""

    @property
    def shape(self) -> tuple[int, int, int]:
        return len(self.scales), self.lattice.rows, self.lattice.columns

    @property
    def end(self) -> int:
        """The offset just past the last node."""
        return self.offset + self.lattice.rows * self._strides[0]

    @property
    def _strides(self) -> tuple[int, int, int]:
        size = np.dtype(self.dtype).itemsize
        return self.lattice.columns * self.stored_bands * size + sum(self.row_margins), self.stored_bands * size, size

    def surplus_faults(self, size: int) -> tuple[str, ...]:
        """A fault if the file holds a whole row or column more than its header says, since rows may then be skewed."""
        line = min(self.lattice.rows, self.lattice.columns) * np.dtype(self.dtype).itemsize
        fault = f"{size - self.end:,} bytes follow the last node, so the header's rows or columns are too few."
        return (fault,) if size - self.end >= line else ()

    def read(self, bands: slice, rows: slice, columns: slice) -> NDArray[Any]:
        require_bytes(self.path, self.end, self.path.stat().st_size)
        layout = (self.lattice.rows, self.lattice.columns, self.stored_bands)
        rows = mirrored(rows, layout[0]) if self.north_first else rows
        columns = mirrored(columns, layout[1]) if self.east_first else columns
        content = np.memmap(self.path, np.uint8, "r", self.offset, self.end - self.offset)
        stored = np.ndarray(layout, self.dtype, content, self.row_margins[0], self._strides)[rows, columns, bands]
        stored = stored[:: -1 if self.north_first else 1, :: -1 if self.east_first else 1]
        values = np.array(np.moveaxis(stored, 2, 0), dtype=np.float32 if stored.dtype.kind == "f" else float, order="C")
        with np.errstate(invalid="ignore", over="ignore"):
            if self.nodata is not None:
                values[values == values.dtype.type(self.nodata)] = np.nan
            if self.largest is not None:
                values[np.abs(values) > self.largest] = np.nan
            values *= np.array(self.scales[bands], dtype=values.dtype)[:, None, None]
        return values + self.added if self.added else values


def read_header(path: Path, length: int) -> bytes:
    with path.open("rb") as file:
        header = file.read(length)
    if len(header) < length:
        raise truncated(path, f"it has {len(header)} bytes, fewer than its header alone")
    return header
