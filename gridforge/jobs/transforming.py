"""A file of points through a bundle."""

from __future__ import annotations

from collections.abc import Mapping, Sequence  # noqa: F401 (the keywords' annotations name them)
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, TextIO

import numpy as np

from gridforge._support.output import FilePath, refuse_overwriting, replacing_file
from gridforge._support.wording import counted, listed
from gridforge.bundle import Bundle, Transformed
from gridforge.bundle.subjects import opened_operation
from gridforge.errors import InputError
from gridforge.geodesy.crs import CrsKind, System
from gridforge.geodesy.epochs import epoch_text
from gridforge.geodesy.headings import Side
from gridforge.geodesy.same_datum import converted
from gridforge.jobs.keywords import with_keywords
from gridforge.jobs.moving.passage import result_system, with_heights
from gridforge.operation.terms import Heights
from gridforge.operation.value import Operation
from gridforge.points import Positions, ReadOptions, read_positions
from gridforge.points.axes import Region
from gridforge.points.epochs import epochs_of
from gridforge.points.extras import EPOCH
from gridforge.points.frames import DataFrame, TableLike
from gridforge.points.readers import Expectation
from gridforge.settings.transforming import POINT_OPTIONS, PointSettings
from gridforge.tables.layer_writing import write_points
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
        """Write the table to a file, or to an open stream."""
        columns = self._columns()
        if not isinstance(destination, str) and hasattr(destination, "write"):
            write_table(destination, columns)  # type: ignore[arg-type]
            return
        refuse_overwriting([Path(destination)], self.inputs)
        with replacing_file(Path(destination)) as scratch, scratch.open("w", encoding="utf-8", newline="") as stream:
            write_table(stream, columns)

    def write_layer(self, destination: FilePath) -> tuple[str, ...]:
        """Write the table as points in a .gpkg, .geojson, .shp or .fgb file, and return warnings of what it lost."""
        coordinates = self.result.coordinates
        has_z = not np.isnan(coordinates[~self.result.outside, 2]).any() and not self.result.outside.all()
        crs = with_heights(self.system, self.system.vertical, has_z=has_z)
        return write_points(Path(destination), crs, coordinates[:, : 2 + has_z], self._columns(), self.inputs)

    def _columns(self) -> list[Column]:
        columns = [
            Column("id", self.points.ids),
            *coordinate_columns(self.system, self.result.coordinates, height=self.points.coordinates.shape[1] == 3),
            *(Column(f"sigma_{name}", values, 5) for name, values in self.result.sigma.items()),
        ]
        for name, cells in self.points.other_columns:
            while name.casefold() in {column.name.casefold() for column in columns}:
                name = f"input_{name}"
            columns.append(Column(name, cells))
        return columns


@with_keywords(POINT_OPTIONS)
def transform(
    bundle: Bundle | FilePath, points: TableLike, *, inverse: bool = False, **options: Any
) -> TransformedPoints:
    """Send a table of points through a bundle, as `gridforge transform` does. For arrays, use `Bundle.transform`.

    Parameters
    ----------
    bundle
        A bundle, its folder or zip, or a grid.
    points
        A file, or a pandas or geopandas frame: `id, lon, lat, height`, or one side of any table of marks.
    inverse
        Go from the target CRS back to the source.
    **options

    Returns
    -------
    TransformedPoints
        With the `result`, `notes` on how the table was read, `warnings`, `write_csv` and `write_layer`.

    Examples
    --------
    >>> import gridforge
    >>> bundle = gridforge.horizontal("pipelines/victoria.csv", 4326, 4202, "helmert", collocation=False)
    >>> moved = gridforge.transform(bundle, "pipelines/victoria-check.csv")
    >>> moved.result.coordinates.shape
    (11, 3)
    >>> moved.write_csv("agd66.csv")
    """
    settings = PointSettings.from_options({name: options.pop(name, None) for name in PointSettings.options()})
    with opened_operation(bundle, settings.labels) as operation:
        return _transformed(operation, points, settings, ReadOptions.from_options(options), inverse=inverse)


def _transformed(
    operation: Operation, points: TableLike, settings: PointSettings, reading: ReadOptions, *, inverse: bool
) -> TransformedPoints:
    start, end = operation.sides(inverse=inverse)
    side: Side = "target" if inverse else "source"
    heights, coverage = operation.heights, operation.coverage(inverse=inverse)
    needs_height = heights is Heights.JOINT or end.kind is CrsKind.GEOCENTRIC
    expected = Expectation(
        Region("the bundle's area", coverage.outside, inside=0, far=coverage.size),
        operation.x_axes.get("source" if heights is Heights.ALONE else side),
        None if heights is Heights.ALONE else end,
        carries_heights=heights is Heights.CARRIED and not needs_height,
    )
    wanted = end if settings.to is None else result_system(end, settings.to)
    extras = (EPOCH,) if operation.needs_epoch or start.epoch is not None else ()
    positions = read_positions(
        points,
        start,
        reading,
        side,
        expected=expected,
        extras=extras,
        keep_columns=settings.keep_columns,
    )
    epoch = epochs_of(
        positions, settings.epoch, needed=np.isfinite(positions.coordinates[:, 0]) & operation.needs_epoch
    )
    coordinates, warnings = positions.coordinates, [*operation.warnings, *positions.warnings]
    if heights is Heights.ALONE and coordinates.shape[1] < 3:
        raise InputError(f"{positions.origin} has no heights to transform. Add a column named height.")
    if needs_height and (coordinates.shape[1] < 3 or np.isnan(coordinates[:, 2]).any()):
        warnings.append("This transformation depends on height. Points with none are taken at height 0.")
        if end.kind is CrsKind.GEOCENTRIC:
            coordinates = np.column_stack([coordinates[:, :2], np.nan_to_num(coordinates[:, 2:]).sum(axis=1)])
    result = operation.transform(coordinates, inverse=inverse, ids=positions.ids, epoch=epoch)
    if result.outside.any():
        names = listed([positions.ids[index] for index in np.flatnonzero(result.outside)])
        cause = "outside the grid, or incomplete" if np.isnan(coordinates).any() else "outside the grid"
        warnings.append(f"{counted(int(result.outside.sum()), 'point')} {cause}, left empty: {names}.")
    if wanted is not end:
        moved = converted(result.coordinates, end, wanted)
        result = replace(result, coordinates=np.where(result.outside[:, None], np.nan, moved))
        wanted = System(with_heights(wanted, end.vertical, has_z=True), end.epoch)
    inputs = (*([] if isinstance(points, DataFrame) else [Path(points)]), *operation.store.inputs)
    return TransformedPoints(positions, wanted, result, (*warnings, *result.warnings), inputs)
