"""A file of points through a bundle."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any, TextIO

import numpy as np

from gridforge.bundle import Bundle, Transformed, open_bundle
from gridforge.crs import CrsKind, System
from gridforge.csv_table import Column, coordinate_columns, write_table
from gridforge.errors import InputError
from gridforge.jobs import FilePath
from gridforge.output import replacing_file
from gridforge.points import Positions, read_positions
from gridforge.settings.reading import read_options
from gridforge.wording import counted, listed


@dataclass(frozen=True, eq=False)
class TransformedPoints:
    points: Positions
    system: System
    """That of the result."""
    result: Transformed
    warnings: tuple[str, ...]

    def write_csv(self, destination: FilePath | TextIO) -> None:
        columns = [
            Column("id", self.points.ids),
            *coordinate_columns(self.system, self.result.coordinates, height=self.points.coordinates.shape[1] == 3),
            *(Column(f"sigma_{name}", values, 5) for name, values in self.result.sigma.items()),
        ]
        if not isinstance(destination, str) and hasattr(destination, "write"):
            write_table(destination, columns)  # type: ignore[arg-type]
            return
        with replacing_file(Path(destination)) as scratch, scratch.open("w", encoding="utf-8", newline="") as stream:
            write_table(stream, columns)


def transform(
    bundle: Bundle | FilePath, points: FilePath, *, inverse: bool = False, **options: Any
) -> TransformedPoints:
    """What `gridforge transform` does. Options say how to read the file."""
    bundle = bundle if isinstance(bundle, Bundle) else open_bundle(bundle)
    start, end = (bundle.target, bundle.source) if inverse else (bundle.source, bundle.target)
    positions = read_positions(Path(points), start, read_options(options), "target" if inverse else "source")
    coordinates, warnings, kind = positions.coordinates, list(positions.warnings), bundle.manifest.kind
    if kind == "vertical" and coordinates.shape[1] < 3:
        raise InputError(f"{positions.origin} has no heights to transform. Add a column named height.")
    needs_height = kind == "geocentric" or end.kind is CrsKind.GEOCENTRIC
    if needs_height and (coordinates.shape[1] < 3 or np.isnan(coordinates[:, 2]).any()):
        warnings.append("This transformation depends on height. Points with none are taken at height 0.")
        if end.kind is CrsKind.GEOCENTRIC:
            coordinates = np.column_stack([coordinates[:, :2], np.nan_to_num(coordinates[:, 2:]).sum(axis=1)])
    result = bundle.transform(coordinates, inverse=inverse)
    if result.outside.any():
        names = listed([positions.ids[index] for index in np.flatnonzero(result.outside)])
        cause = "outside the grid, or incomplete" if np.isnan(coordinates).any() else "outside the grid"
        warnings.append(f"{counted(int(result.outside.sum()), 'point')} {cause}, left empty: {names}.")
    return TransformedPoints(positions, end, result, tuple(warnings))
