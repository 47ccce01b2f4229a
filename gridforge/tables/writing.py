"""Writing columns as CSV that spreadsheets and our own readers take as it is meant."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import groupby
from typing import TextIO

import numpy as np

from gridforge._support.arrays import Floats
from gridforge._support.output import spreadsheet_text
from gridforge._support.parallel import slices
from gridforge.geodesy.crs import CrsKind, System

_NEEDS_QUOTES = re.compile(r'[",\r\n]')


@dataclass(frozen=True, eq=False)
class Column:
    name: str
    values: Sequence[str] | Floats
    decimals: int = 0


def coordinate_columns(system: System, coordinates: Floats, *, height: bool) -> list[Column]:
    """To about 0.01 mm. Geocentric coordinates always have all three."""
    plan = 10 if system.kind is CrsKind.GEOGRAPHIC else 5
    names = system.column_names[: 3 if height or system.kind is CrsKind.GEOCENTRIC else 2]
    return [Column(name, coordinates[:, axis], plan if axis < 2 else 5) for axis, name in enumerate(names)]


def write_table(stream: TextIO, columns: Sequence[Column]) -> None:
    """A number that is not finite leaves its cell empty."""
    stream.write(",".join(_text_cell(column.name) for column in columns) + "\n")
    runs = [
        (are_numbers, list(run))
        for are_numbers, run in groupby(columns, lambda column: isinstance(column.values, np.ndarray))
    ]
    for rows in slices(len(columns[0].values), 10_000):
        parts: list[Iterable[str]] = []
        for are_numbers, run in runs:
            parts += [_number_cells(run, rows)] if are_numbers else [map(_text_cell, each.values[rows]) for each in run]
        stream.write("\n".join(map(",".join, zip(*parts, strict=True))) + "\n")


def _text_cell(text: str) -> str:
    text = spreadsheet_text(text)
    return '"' + text.replace('"', '""') + '"' if _NEEDS_QUOTES.search(text) else text


def _number_cells(columns: Sequence[Column], rows: slice) -> list[str]:
    """Each row's cells as one string. Formatting them all at once is three times as fast as one by one."""
    numbers = np.column_stack([column.values[rows] for column in columns]).astype(float)
    numbers[np.isinf(numbers)] = np.nan
    numbers[np.abs(numbers) <= [0.5 * 10.0**-column.decimals for column in columns]] = 0
    row = ",".join(f"%.{column.decimals}f" for column in columns)
    return ("\n".join([row] * len(numbers)) % tuple(numbers.ravel().tolist())).replace("nan", "").split("\n")
