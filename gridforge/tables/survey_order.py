"""Writing points back in the order of a data collector's file, such as PNEZD."""

import re
from dataclasses import dataclass
from pathlib import Path
from typing import TextIO

import numpy as np

from gridforge._support.arrays import Floats
from gridforge._support.output import read_back, spreadsheet_text
from gridforge.tables.table import Table

_FIELD_CODE = re.compile(r"[+-][\w .]*")
"""Such as -EP. A spreadsheet can run nothing in it, and a guard would change the code."""


@dataclass(frozen=True, eq=False)
class SurveyFile:
    table: Table
    letters: str
    """What its columns hold: point, northing, easting, z and description."""

    def write(self, stream: TextIO, coordinates: Floats, decimals: int) -> None:
        """The rows as they were, with a new east, north and height. `decimals` is for the plan."""
        table = self.table
        separator = table.separator or ("," if table.is_sheet else " ")
        columns = []
        letters = self.letters.ljust(table.width, "D") if "D" in self.letters else self.letters
        for position, letter in enumerate(letters):
            if letter in "ENZ":
                values = coordinates[:, "ENZ".index(letter)]
                columns.append(self._numbers(values, 5 if letter == "Z" else decimals, separator))
            else:
                is_last = position == table.width - 1
                columns.append([self._text(cell, separator, is_last=is_last) for cell in table.text(position)])
        if table.header:
            headings = table.header[: len(columns)]
            stream.write(separator.join(self._text(each, separator, is_last=False) for each in headings) + "\n")
        stream.writelines(separator.join(cells).rstrip(" ") + "\n" for cells in zip(*columns, strict=True))

    def write_file(self, path: Path, coordinates: Floats, decimals: int) -> None:
        """With the input's encoding and line ends, which a data collector may need."""
        table = self.table
        with path.open("w", encoding=table.encoding, errors="replace", newline=table.line_end) as stream:
            self.write(stream, coordinates, decimals)
        # By lines, since a quote in a description may stand for inches.
        read_back(lambda: path.read_text(table.encoding).count("\n") - bool(table.header), len(table), "rows")

    def _numbers(self, values: Floats, decimals: int, separator: str) -> list[str]:
        # Between spaces, an empty cell would let the next one take its place.
        blank, mark = "NaN" if separator == " " else "", "." if separator == "," else self.table.decimal or "."
        return [f"{value:z.{decimals}f}".replace(".", mark) if np.isfinite(value) else blank for value in values]

    def _text(self, cell: str, separator: str, *, is_last: bool) -> str:
        """A description may hold the separator with no quotes, and does so again if the file had none."""
        cell = (cell if _FIELD_CODE.fullmatch(cell) else spreadsheet_text(cell)).replace("\n", " ")
        is_split = separator in cell and (not is_last or self.table.has_quotes or self.table.is_sheet)
        if is_split or cell.startswith('"'):
            return '"' + cell.replace('"', '""') + '"'
        return cell
