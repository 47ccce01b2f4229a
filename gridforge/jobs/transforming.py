"""A file of points through a bundle."""

from __future__ import annotations

from collections.abc import Mapping, Sequence  # noqa: F401 (the keywords' annotations name them)
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TextIO

import numpy as np

from gridforge._support.output import FilePath, refuse_overwriting, replacing_file
from gridforge._support.wording import counted, listed
from gridforge.bundle import Bundle, Transformed, open_bundle
from gridforge.bundle.manifest import FILE_NAME
from gridforge.errors import InputError
from gridforge.geodesy.crs import CrsKind, System
from gridforge.geodesy.epochs import epoch_text
from gridforge.jobs.keywords import with_keywords
from gridforge.models.model import Heights
from gridforge.points import Positions, ReadOptions, read_positions
from gridforge.points.axes import Region
from gridforge.points.epochs import epochs_of
from gridforge.points.extras import EPOCH
from gridforge.points.frames import DataFrame, TableLike
from gridforge.points.headings import Side
from gridforge.points.readers import Expectation
from gridforge.settings.epochs import EpochSettings
from gridforge.tables.writing import Column, coordinate_columns, write_table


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
        notes = list(self.points.notes)
        if self.system.directions != ("east", "north"):
            notes.append(f"In the result, {names[0]} is the {words[0]} and {names[1]} the {words[1]}.")
        if self.system.epoch is not None:
            notes.append(f"The result is at epoch {epoch_text(self.system.epoch)}.")
        return tuple(notes)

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


@with_keywords(EpochSettings.options() | ReadOptions.options())
def transform(
    bundle: Bundle | FilePath, points: TableLike, *, inverse: bool = False, **options: Any
) -> TransformedPoints:
    """Send a table of points through a bundle, as `gridforge transform` does. For arrays, use `Bundle.transform`.

    Parameters
    ----------
    bundle
        A bundle, or its folder or zip.
    points
        A file, or a pandas or geopandas frame: `id, lon, lat, height`, or one side of any table of marks.
    inverse
        Go from the target CRS back to the source.
    **options

    Returns
    -------
    TransformedPoints
        With the `result`, `notes` on how the table was read, `warnings`, and `write_csv`.

    Examples
    --------
    >>> import gridforge
    >>> bundle = gridforge.horizontal("pipelines/victoria.csv", 4326, 4202, "helmert", collocation=False)
    >>> moved = gridforge.transform(bundle, "pipelines/victoria-check.csv")
    >>> moved.result.coordinates.shape
    (11, 3)
    >>> moved.write_csv("agd66.csv")
    """
    bundle = bundle if isinstance(bundle, Bundle) else open_bundle(bundle)
    start, end = (bundle.target, bundle.source) if inverse else (bundle.source, bundle.target)
    side: Side = "target" if inverse else "source"
    heights, coverage = bundle.heights, bundle.coverage(inverse=inverse)
    needs_height = heights is Heights.JOINT or end.kind is CrsKind.GEOCENTRIC
    expected = Expectation(
        Region("the bundle's area", coverage.outside, inside=0, far=coverage.size),
        _fitted_x_axis(bundle, "source" if heights is Heights.ALONE else side),
        None if heights is Heights.ALONE else end,
        carries_heights=heights is Heights.CARRIED and not needs_height,
    )
    given = EpochSettings.from_options({"epoch": options.pop("epoch", None)}).epoch
    extras = (EPOCH,) if bundle.needs_epoch or start.epoch is not None else ()
    positions = read_positions(points, start, ReadOptions.from_options(options), side, expected=expected, extras=extras)
    epoch = epochs_of(positions, given, needed=np.isfinite(positions.coordinates[:, 0]) & bundle.needs_epoch)
    coordinates, warnings = positions.coordinates, list(positions.warnings)
    if heights is Heights.ALONE and coordinates.shape[1] < 3:
        raise InputError(f"{positions.origin} has no heights to transform. Add a column named height.")
    if needs_height and (coordinates.shape[1] < 3 or np.isnan(coordinates[:, 2]).any()):
        warnings.append("This transformation depends on height. Points with none are taken at height 0.")
        if end.kind is CrsKind.GEOCENTRIC:
            coordinates = np.column_stack([coordinates[:, :2], np.nan_to_num(coordinates[:, 2:]).sum(axis=1)])
    result = bundle.transform(coordinates, inverse=inverse, ids=positions.ids, epoch=epoch)
    if result.outside.any():
        names = listed([positions.ids[index] for index in np.flatnonzero(result.outside)])
        cause = "outside the grid, or incomplete" if np.isnan(coordinates).any() else "outside the grid"
        warnings.append(f"{counted(int(result.outside.sum()), 'point')} {cause}, left empty: {names}.")
    own_files = (bundle.path / name for name in (FILE_NAME, *bundle.manifest.files))
    inputs = (*([] if isinstance(points, DataFrame) else [Path(points)]), *filter(None, [bundle.archive]), *own_files)
    return TransformedPoints(positions, end, result, (*warnings, *result.warnings), inputs)


def _fitted_x_axis(bundle: Bundle, side: Side) -> str | None:
    """What X was on this side of the fit's own file, if that had such a column."""
    x_axes = bundle.manifest.settings.get("x_axes")
    return x_axes.get(side) if isinstance(x_axes, dict) else None
