"""What a grid file holds, for people and for programs."""

import json
import os
from collections.abc import Iterator, Mapping
from dataclasses import asdict, dataclass

import numpy as np
from pyproj import CRS

from gridforge._support.progress import track
from gridforge.geodesy.crs import crs_label
from gridforge.grid.bands import KIND_WORDS
from gridforge.grid.checking import check_file
from gridforge.grid.cropping import bounds_text
from gridforge.grid.nodes import strips
from gridforge.grid.reading import open_grid
from gridforge.grid.value import Grid, GridKind, Lattice

_SUBGRIDS_SHOWN = 20
_FORMULAS = {
    GridKind.HORIZONTAL: "target = source + offset, positive north and east",
    GridKind.GEOGRAPHIC_3D: "target = source + offset, positive north, east and up",
    GridKind.GEOCENTRIC: "target XYZ = source XYZ + translation",
    GridKind.GEOID: "H = h - N",
    GridKind.VERTICAL: "target height = source height + offset",
    GridKind.ELLIPSOIDAL_HEIGHT: "target h = source h + offset",
    GridKind.VELOCITY: "later position = earlier position + years x velocity, positive east, north and up",
}


@dataclass(frozen=True)
class BandSummary:
    name: str
    unit: str
    minimum: float | None
    maximum: float | None
    missing: int
    """Nodes with no finite value."""


@dataclass(frozen=True)
class SubgridSummary:
    name: str
    parent: str | None
    west: float
    south: float
    east: float
    north: float
    dx: float
    dy: float
    columns: int
    rows: int


@dataclass(frozen=True)
class Description:
    """Bounds are at the outer nodes, and values are in the units and signs of a Grid."""

    path: str
    format: str
    storage: str
    kind: GridKind
    kind_is_stated: bool
    geographic: bool
    crs: str | None
    source_crs: str | None
    target_crs: str | None
    bounds: tuple[float, float, float, float]
    nodes: int
    bands: tuple[BandSummary, ...]
    subgrids: tuple[SubgridSummary, ...]
    metadata: Mapping[str, str]
    notes: tuple[str, ...]
    is_subtracted: bool = False
    """Whether its offsets between height systems are subtracted, as Canada's are."""

    def to_json(self) -> str:
        """As `gridforge inspect --json` prints it."""
        return json.dumps(asdict(self), indent=2)

    def to_text(self) -> str:
        """As `gridforge inspect` prints it."""
        assumed = " (assumed)" if self.kind.is_vertical and not self.kind_is_stated else ""
        entries = {
            "File": self.path,
            "Format": f"{self.format} ({self.storage})" if self.storage != "text" else self.format,
            "Holds": f"{KIND_WORDS[self.kind]}{assumed}: {self.kind.value}",
            "Applied as": "target height = source height - offset" if self.is_subtracted else _FORMULAS.get(self.kind),
            "Nodes in": self.crs or "longitude and latitude; the file names no CRS",
            "Source CRS": self.source_crs,
            "Target CRS": self.target_crs,
            "Extent": bounds_text(self.bounds),
            "Nodes": f"{self.nodes:,}" + (f" in {len(self.subgrids):,} subgrids" if len(self.subgrids) > 1 else ""),
            "Lattice" if len(self.subgrids) == 1 else "Subgrids": "\n".join(self._subgrid_lines()),
            "Bands": "\n".join(map(_band_line, self.bands)),
            "Tags": "\n".join(f"{key}: {' '.join(value.split())}" for key, value in self.metadata.items()),
            "Notes": "\n".join(self.notes),
        }
        return "\n".join(
            f"{label:<12}" + text.replace("\n", "\n" + " " * 12) for label, text in entries.items() if text
        )

    def _subgrid_lines(self) -> Iterator[str]:
        for each in self.subgrids[:_SUBGRIDS_SHOWN]:
            steps = [f'{step * 3600:.6g}"' if self.geographic else f"{step:.6g}" for step in (each.dx, each.dy)]
            line = f"{each.columns} columns, {each.rows} rows, spacing {steps[0]} east by {steps[1]} north"
            if len(self.subgrids) > 1:
                line += f"; {bounds_text((each.west, each.south, each.east, each.north))}"
            name = each.name + (f" (in {each.parent})" if each.parent else "")
            yield f"{name}: {line}" if name else line
        if len(self.subgrids) > _SUBGRIDS_SHOWN:
            yield f"and {len(self.subgrids) - _SUBGRIDS_SHOWN:,} more, which the JSON form lists"


def describe(path: str | os.PathLike[str], *, kind: GridKind | None = None, unit: str | None = None) -> Description:
    """Summarise and check a grid of any format. Its values are read a strip at a time.

    Parameters
    ----------
    path, kind, unit
        As for `read_grid`.

    Returns
    -------
    Description
        Undeclared markers count as missing nodes, and the notes say what the checks found.
    """
    file = open_grid(path, kind=kind, unit=unit)
    checked = check_file(file, strict=False)
    grid = checked.grid
    others = [f"The file also holds {KIND_WORDS[each.kind]}, listed after the other bands." for each in grid.companions]
    return Description(
        path=str(path),
        format=file.format.value,
        storage=file.storage,
        kind=grid.kind,
        kind_is_stated=file.kind_is_stated,
        geographic=grid.is_geographic,
        crs=_label(grid.crs),
        source_crs=_label(grid.source_crs),
        target_crs=_label(grid.target_crs),
        bounds=grid.bounds,
        nodes=grid.nodes,
        bands=tuple(band for layer in (grid, *grid.companions) for band in _band_summaries(layer)),
        subgrids=tuple(_subgrid_summary(each.name, each.parent, each.lattice) for each in grid.subgrids),
        metadata=dict(grid.metadata),
        notes=(*file.notes, *others, *checked.warnings),
        is_subtracted=file.is_subtracted(),
    )


def _label(crs: CRS | None) -> str | None:
    return None if crs is None else crs_label(crs)


def _subgrid_summary(name: str, parent: str | None, lattice: Lattice) -> SubgridSummary:
    return SubgridSummary(name=name, parent=parent, east=lattice.east, north=lattice.north, **asdict(lattice))


def _band_summaries(grid: Grid) -> Iterator[BandSummary]:
    count = len(grid.bands)
    lowest, highest, missing = np.full(count, np.inf), np.full(count, -np.inf), np.zeros(count, dtype=int)
    pieces = [(subgrid, rows) for subgrid in grid.subgrids for rows in strips(subgrid.lattice)]
    for subgrid, rows in track(pieces, len(pieces), "Reading the grid"):
        values = subgrid.values[:, rows].reshape(count, -1)
        known = np.isfinite(values)
        lowest = np.minimum(lowest, values.min(axis=1, where=known, initial=np.inf))
        highest = np.maximum(highest, values.max(axis=1, where=known, initial=-np.inf))
        missing += np.count_nonzero(~known, axis=1)
    for band, low, high, gaps in zip(grid.bands, lowest.tolist(), highest.tolist(), missing.tolist(), strict=True):
        least, most = (low + 0.0, high + 0.0) if low <= high else (None, None)
        yield BandSummary(band.name, band.unit, least, most, gaps)


def _band_line(band: BandSummary) -> str:
    if band.minimum is None or band.maximum is None:
        return f"{band.name}: no data"
    digits = 10 if abs(band.minimum) > 1e5 else 6
    gaps = f"; no data at {band.missing:,} nodes" if band.missing else ""
    unit = "(unit not stated)" if band.unit == "unknown" else band.unit
    return f"{band.name}: {band.minimum:.{digits}g} to {band.maximum:.{digits}g} {unit}{gaps}"
