"""A file of points through a bundle."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence  # noqa: F401 (the keywords' annotations name them)
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, TextIO

import numpy as np

from gridforge._support.arrays import Floats
from gridforge._support.output import FilePath, read_back_table, refuse_overwriting, replacing_file
from gridforge._support.wording import counted, listed
from gridforge.bundle import Bundle, Transformed
from gridforge.bundle.subjects import opened_operation
from gridforge.errors import InputError
from gridforge.geodesy.crs import CrsKind, System, three_columns
from gridforge.geodesy.epochs import epoch_text
from gridforge.geodesy.places import plan_of
from gridforge.geodesy.same_datum import converted
from gridforge.jobs.keywords import with_keywords
from gridforge.jobs.moving.passage import Passage, with_heights
from gridforge.operation.terms import Heights
from gridforge.points import Positions, ReadOptions, read_positions
from gridforge.points.headings.axes import ExpectedArea
from gridforge.points.headings.extras import EPOCH
from gridforge.points.readers.data_frames import DataFrame, TableLike
from gridforge.points.readers.positions import Expectation
from gridforge.settings.transforming import POINT_OPTIONS, PointSettings
from gridforge.tables.layer_writing import write_points
from gridforge.tables.layers import VectorFile
from gridforge.tables.options import survey_letters
from gridforge.tables.survey_order import SurveyFile
from gridforge.tables.table import Table, read_table
from gridforge.tables.writing import Column, coordinate_columns, write_table

_NOT_FOR_READING = PointSettings.keys() - ReadOptions.keys()


@dataclass(frozen=True, eq=False)
class TransformedPoints:
    points: Positions
    system: System
    """That of the result."""
    result: Transformed
    warnings: tuple[str, ...]
    inputs: tuple[Path, ...] = ()
    """The point file and the bundle's files, none of which `write_csv` will replace."""
    survey_file: SurveyFile | None = None
    """The input, if its columns were given by letters such as PNEZD. `write_csv` then keeps its layout."""

    @property
    def notes(self) -> tuple[str, ...]:
        """How the file and its columns were understood, and what the result's columns hold if that is not plain."""
        names, words = self.system.column_names, self.system.axis_words
        notes = list(self.points.notes)
        if self.system.directions != ("east", "north"):
            notes.append(f"In the result, {names[0]} is the {words[0]} and {names[1]} the {words[1]}.")
        if self.system.epoch is not None:
            notes.append(f"The result is at epoch {epoch_text(self.system.epoch)}.")
        if self.survey_file is not None:
            notes.append(f"As text, the result is {self.survey_file.letters} too. For sigmas, give --keep-columns.")
        return tuple(notes)

    def write_csv(self, destination: FilePath | TextIO) -> None:
        """Write the table to a file, or to an open stream."""
        survey, coordinates = self.survey_file, self.result.coordinates
        decimals = coordinate_columns(self.system, coordinates, height=False)[0].decimals
        if not isinstance(destination, str | os.PathLike):
            if survey is None:
                write_table(destination, self._columns())
            else:
                survey.write(destination, coordinates, decimals)
            return
        refuse_overwriting([Path(destination)], self.inputs)
        with replacing_file(Path(destination)) as scratch:
            if survey is None:
                with scratch.open("w", encoding="utf-8", newline="") as stream:
                    write_table(stream, self._columns())
                read_back_table(scratch, len(self.points.ids))
            else:
                survey.write_file(scratch, coordinates, decimals)

    def write_layer(self, destination: FilePath) -> tuple[str, ...]:
        """Write the table as points in a .gpkg, .geojson, .shp or .fgb file, and return warnings of what it lost."""
        coordinates = self.result.coordinates
        has_z = not np.isnan(coordinates[~self.result.outside, 2]).any() and not self.result.outside.all()
        crs = with_heights(self.system, self.system.vertical, has_z=has_z)
        return write_points(Path(destination), crs, coordinates[:, : 3 if has_z else 2], self._columns(), self.inputs)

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
    settings = PointSettings.from_options({name: options.get(name) for name in PointSettings.options()})
    reading = ReadOptions.from_options({name: given for name, given in options.items() if name not in _NOT_FOR_READING})
    with opened_operation(bundle, settings.labels) as operation:
        files = [] if isinstance(points, DataFrame) else [Path(points)]
        label = str(points) if files else "the data frame"
        layers = VectorFile.of(files[0], label) if files and operation.needs_epoch else None
        epoch = layers.epoch(layers.layer_of_marks(reading.layer)[0]) if layers else None
        passage = Passage.of(operation, settings, label, epoch=epoch, inverse=inverse, is_table=True)
        letters, survey = survey_letters(options.get("columns")), None
        if letters and files and not settings.keep_columns and passage.wanted.kind is not CrsKind.GEOCENTRIC:
            table = read_table(files[0], reading)
            survey = None if table.is_layer else SurveyFile(table, letters)
        keeps = settings.keep_columns or (survey is not None and "D" in survey.letters)
        positions = _positions(passage, survey.table if survey else points, reading, keep_columns=keeps)
        if survey and positions.rows is not None:
            survey = replace(survey, table=survey.table.take(np.isin(survey.table.rows, positions.rows)))
        return replace(_transformed(passage, positions, (*files, *operation.store.inputs)), survey_file=survey)


def _positions(passage: Passage, points: TableLike | Table, reading: ReadOptions, *, keep_columns: bool) -> Positions:
    operation, (start, end), (side, other_side) = passage.operation, passage.ends, passage.sides
    coverage, is_vertical = operation.coverage(inverse=passage.inverse), operation.heights is Heights.ALONE

    def outside(coordinates: Floats) -> Floats:
        return coverage.outside(plan_of(converted(three_columns(coordinates), passage.given, start), start))

    expected = Expectation(
        region=ExpectedArea("the bundle's area", outside, inside=0, far=coverage.size),
        x_axis=operation.x_axes.get("source" if is_vertical else side),
        other=None if is_vertical else end,
        carries_heights=not passage.changes_heights,
        changes_height_datum=operation.heights is not Heights.CARRIED,
        of_heights=passage.of_heights,
    )
    # The other side's unit is that of the result.
    changes: dict[str, Any] = {f"{other_side}_height_unit": None, "fitted_height_units": passage.fitted_height_units}
    reading = replace(reading, ignores_layer_crs=passage.settings.from_crs is not None, **changes)
    extras = (EPOCH,) if operation.needs_epoch or start.epoch is not None else ()
    return read_positions(
        points, passage.given, reading, side, expected=expected, extras=extras, keep_columns=keep_columns
    )


def _transformed(passage: Passage, positions: Positions, inputs: tuple[Path, ...]) -> TransformedPoints:
    heights, end, given = passage.operation.heights, passage.ends[1], positions.coordinates
    epoch = passage.epochs(positions, np.isfinite(given[:, 0]))
    warnings, has_heights = [*passage.warnings, *positions.warnings], given.shape[1] == 3
    if heights is Heights.ALONE and not has_heights:
        raise InputError(f"{positions.origin} has no heights to transform. Add a column named height.")
    coordinates = three_columns(given)
    needs_height = heights is Heights.JOINT or end.kind is CrsKind.GEOCENTRIC
    if needs_height and (not has_heights or np.isnan(given[:, 2]).any()):
        warnings.append("This transformation depends on height. Points with none are taken at height 0.")
        if end.kind is CrsKind.GEOCENTRIC:
            coordinates[:, 2] = np.nan_to_num(coordinates[:, 2])
    result = passage.transform(coordinates, positions.ids, epoch)
    if result.outside.any():
        names = listed([positions.ids[index] for index in np.flatnonzero(result.outside)])
        cause = "outside the grid, or incomplete" if np.isnan(given).any() else "outside the grid"
        warnings.append(f"{counted(int(result.outside.sum()), 'point')} {cause}, left empty: {names}.")
    crs = passage.crs(has_z=True)
    is_own = passage.wanted is end and (
        passage.result_unit.is_assumed or passage.result_unit.factor_to(end.height_unit) == 1
    )
    of_result = passage.result_notes(is_stated=bool(positions.height_units)) if has_heights else []
    positions = replace(positions, notes=(*positions.notes, *passage.notes, *of_result))
    return TransformedPoints(
        positions, end if is_own else System(crs, end.epoch), result, (*warnings, *result.warnings), inputs
    )
