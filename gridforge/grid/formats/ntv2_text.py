"""NTv2 as text (.gsa): the same records a line each, then a line for each node."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gridforge.grid.formats import ntv2, text
from gridforge.grid.formats.common import GridFile, GridFormat, truncated
from gridforge.grid.nodes import LazyValues
from gridforge.grid.value import GridKind, Lattice

_OTHER_SPELLINGS = {"SYSTEM_F": "DATUM_F", "SYSTEM_T": "DATUM_T"}


@dataclass(frozen=True, eq=False)
class _Scaled(LazyValues):
    stored: NDArray[Any]
    scales: tuple[float, ...]
    nodata: float | None

    @property
    def shape(self) -> tuple[int, int, int]:
        return len(self.scales), self.stored.shape[1], self.stored.shape[2]

    def read(self, bands: slice, rows: slice, columns: slice) -> NDArray[Any]:
        stored = self.stored[bands, rows, columns]
        return np.where(stored == self.nodata, np.nan, stored * np.array(self.scales[bands], "f4")[:, None, None])


def read(path: Path, kind: GridKind | None = None) -> GridFile:
    with text.open_lines(path) as lines:
        overview = _records(lines, ntv2.FILE_RECORDS)
        sections = []
        for _ in range(ntv2.subgrid_count(path, overview)):
            header = _records(lines, ntv2.SUBGRID_RECORDS)
            lattice = ntv2.section_lattice(path, overview, header)
            sections.append(ntv2.Section(header, lattice, partial(_Scaled, _nodes(lines, lattice))))
        if not next(iter(lines), "END").upper().startswith("END"):
            raise lines.error("END should be here, so NUM_FILE or GS_COUNT is too small")
    return ntv2.assemble(path, GridFormat.NTV2_TEXT, overview, sections, kind)


def _records(lines: text.Lines, layout: Mapping[str, type]) -> ntv2.Header:
    header: dict[str, Any] = {}
    for (key, kind), line in zip(layout.items(), lines, strict=False):
        found = next((each for each in (key, _OTHER_SPELLINGS.get(key, key)) if line.upper().startswith(each)), None)
        if found is None:
            raise lines.error(f"the record {key} should be here, not {line[:40]!r}")
        value = line[len(found) :].strip().strip("\"'").strip()
        header[key] = value if kind is str else lines.number_in(value)
        if kind is int:
            if not header[key].is_integer():
                raise lines.error(f"{key} is {value[:40]!r}, not a whole number")
            header[key] = int(header[key])
    if len(header) < len(layout):
        raise truncated(lines.path, "it ends where a header should be")
    return header


def _nodes(lines: text.Lines, lattice: Lattice) -> NDArray[Any]:
    """(4, rows, columns), west first. Some writers leave the two accuracies out."""
    nodes = text.allocate(lines.path, lattice.nodes, 4).reshape(lattice.rows, lattice.columns, 4)
    for row in nodes:
        found = []
        for line in lines.take(lattice.columns):
            if line.upper().startswith(("END", "SUB_NAME")):
                break
            numbers = lines.numbers(line)
            if len(numbers) not in (2, 4):
                raise lines.error(f"a node has two shifts and two accuracies, not {len(numbers)} numbers")
            found.append([*numbers, 0.0, 0.0][:4])
        if len(found) < lattice.columns:
            raise truncated(lines.path, f"a subgrid of {lattice.nodes:,} nodes ends early, at line {lines.number}")
        with np.errstate(over="ignore"):
            row[::-1] = found
    return np.moveaxis(nodes, 2, 0)
