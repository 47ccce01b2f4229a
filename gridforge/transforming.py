"""A file of points through a bundle."""

from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any, TextIO

import numpy as np

from gridforge.bundle import Bundle, Transformed, open_bundle
from gridforge.bundle.manifest import FILE_NAME
from gridforge.crs import CrsKind, System
from gridforge.csv_table import Column, coordinate_columns, write_table
from gridforge.errors import InputError
from gridforge.jobs import FilePath
from gridforge.output import replacing_file
from gridforge.overwriting import refuse_overwriting
from gridforge.points import Positions, ReadOptions, read_positions
from gridforge.points.axes import Region
from gridforge.points.headings import Side
from gridforge.points.readers import Expectation
from gridforge.settings.reading import read_options
from gridforge.toml_tables import reject_unknown
from gridforge.wording import counted, listed


@dataclass(frozen=True, eq=False)
class TransformedPoints:
    points: Positions
    system: System
    """That of the result."""
    result: Transformed
    warnings: tuple[str, ...]
    inputs: tuple[Path, ...] = ()
    """The point file and the bundle's files, none of which `write_csv` will replace."""

    @property
    def notes(self) -> tuple[str, ...]:
        """How the file and its columns were understood, and what the result's columns hold if that is not plain."""
        names, words = self.system.column_names, self.system.axis_words
        if self.system.directions == ("east", "north"):
            return self.points.notes
        return *self.points.notes, f"In the result, {names[0]} is the {words[0]} and {names[1]} the {words[1]}."

    def write_csv(self, destination: FilePath | TextIO) -> None:
        columns = [
            Column("id", self.points.ids),
            *coordinate_columns(self.system, self.result.coordinates, height=self.points.coordinates.shape[1] == 3),
            *(Column(f"sigma_{name}", values, 5) for name, values in self.result.sigma.items()),
        ]
        if not isinstance(destination, str) and hasattr(destination, "write"):
            write_table(destination, columns)  # type: ignore[arg-type]
            return
        refuse_overwriting([Path(destination)], self.inputs)
        with replacing_file(Path(destination)) as scratch, scratch.open("w", encoding="utf-8", newline="") as stream:
            write_table(stream, columns)


def transform(
    bundle: Bundle | FilePath, points: FilePath, *, inverse: bool = False, **options: Any
) -> TransformedPoints:
    """What `gridforge transform` does. Options say how to read the file."""
    bundle = bundle if isinstance(bundle, Bundle) else open_bundle(bundle)
    start, end = (bundle.target, bundle.source) if inverse else (bundle.source, bundle.target)
    side: Side = "target" if inverse else "source"
    kind, coverage = bundle.manifest.kind, bundle.coverage(inverse=inverse)
    needs_height = kind == "geocentric" or end.kind is CrsKind.GEOCENTRIC
    expected = Expectation(
        Region("the bundle's area", coverage.outside, inside=0, far=coverage.size),
        _fitted_x_axis(bundle, "source" if kind == "vertical" else side),
        None if kind == "vertical" else end,
        carries_heights=kind != "vertical" and not needs_height,
    )
    reject_unknown(options, (field.name for field in fields(ReadOptions)), "transform")
    positions = read_positions(Path(points), start, read_options(options), side, expected=expected)
    coordinates, warnings = positions.coordinates, list(positions.warnings)
    if kind == "vertical" and coordinates.shape[1] < 3:
        raise InputError(f"{positions.origin} has no heights to transform. Add a column named height.")
    if needs_height and (coordinates.shape[1] < 3 or np.isnan(coordinates[:, 2]).any()):
        warnings.append("This transformation depends on height. Points with none are taken at height 0.")
        if end.kind is CrsKind.GEOCENTRIC:
            coordinates = np.column_stack([coordinates[:, :2], np.nan_to_num(coordinates[:, 2:]).sum(axis=1)])
    result = bundle.transform(coordinates, inverse=inverse, ids=positions.ids)
    if result.outside.any():
        names = listed([positions.ids[index] for index in np.flatnonzero(result.outside)])
        cause = "outside the grid, or incomplete" if np.isnan(coordinates).any() else "outside the grid"
        warnings.append(f"{counted(int(result.outside.sum()), 'point')} {cause}, left empty: {names}.")
    own_files = (bundle.path / name for name in (FILE_NAME, *bundle.manifest.files))
    inputs = (Path(points), *filter(None, [bundle.archive]), *own_files)
    return TransformedPoints(positions, end, result, (*warnings, *result.warnings), inputs)


def _fitted_x_axis(bundle: Bundle, side: Side) -> str | None:
    """What X was on this side of the fit's own file, if that had such a column."""
    x_axes = bundle.manifest.settings.get("x_axes")
    return x_axes.get(side) if isinstance(x_axes, dict) else None
