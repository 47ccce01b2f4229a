"""Writing columns as CSV that spreadsheets and our own readers take as it is meant."""

import csv
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TextIO

import numpy as np

from gridforge._support.arrays import Floats
from gridforge._support.output import spreadsheet_text
from gridforge._support.parallel import slices
from gridforge.geodesy.crs import CrsKind, System


@dataclass(frozen=True, eq=False)
class Column:
    name: str
    values: Sequence[str] | Floats
    decimals: int = 0

    def cells(self, rows: slice) -> list[str]:
        """A number that is not finite leaves its cell empty."""
        if not isinstance(self.values, np.ndarray):
            return [spreadsheet_text(text) for text in self.values[rows]]
        numbers = self.values[rows]
        cells = list(map(f"{{:z.{self.decimals}f}}".format, numbers.tolist()))
        for index in np.flatnonzero(~np.isfinite(numbers)):
            cells[index] = ""
        return cells


def coordinate_columns(system: System, coordinates: Floats, *, height: bool) -> list[Column]:
    """To about 0.01 mm. Geocentric coordinates always have all three."""
    plan = 10 if system.kind is CrsKind.GEOGRAPHIC else 5
    names = system.column_names[: 3 if height or system.kind is CrsKind.GEOCENTRIC else 2]
    return [Column(name, coordinates[:, axis], plan if axis < 2 else 5) for axis, name in enumerate(names)]


def write_table(stream: TextIO, columns: Sequence[Column]) -> None:
    writer = csv.writer(stream, lineterminator="\n")
    writer.writerow(spreadsheet_text(column.name) for column in columns)
    for rows in slices(len(columns[0].values), 10_000):
        writer.writerows(zip(*(column.cells(rows) for column in columns), strict=True))
