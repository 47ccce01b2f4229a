"""Whole jobs, from point files to a fit or a bundle. The commands and recipes are thin layers over these."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from functools import cached_property
from pathlib import Path
from typing import Any, Self, TypeAlias

import numpy as np

from gridforge import inputs
from gridforge.bundle import Bundle
from gridforge.bundle import writing as bundle_writing
from gridforge.crs import CrsKind, System
from gridforge.errors import InputError
from gridforge.export.executors import connected
from gridforge.export.layout import covering, require_size
from gridforge.export.products import require_possible
from gridforge.models import area
from gridforge.models.heights import height_systems
from gridforge.models.horizontal import fit_common_points
from gridforge.models.result import Fit
from gridforge.models.vertical import fit_height_points, sweep_height_points
from gridforge.output import sha256
from gridforge.points import CommonPoints, HeightPoints, ReadOptions
from gridforge.progress import log
from gridforge.settings import ExportSettings, HorizontalSettings, InputSettings, VerticalSettings
from gridforge.settings.reading import read_options
from gridforge.toml_tables import reject_unknown

FilePath: TypeAlias = str | os.PathLike[str]
Points: TypeAlias = FilePath | Sequence[FilePath] | CommonPoints | HeightPoints

_MANY_MARKS = 5000


@dataclass(frozen=True, eq=False)
class Job:
    points: tuple[Path, ...] | CommonPoints | HeightPoints
    source: System
    target: System
    reading: ReadOptions
    files: InputSettings
    settings: HorizontalSettings | VerticalSettings
    export: ExportSettings

    @classmethod
    def of(
        cls,
        command: str,
        points: Points,
        source: Any,
        target: Any,
        options: Mapping[str, Any],
        place: str | None = None,
    ) -> Self:
        """`options` are named as the flags are, with underscores. `place` names the recipe that gave them."""
        vertical = command == "vertical"
        kind = VerticalSettings if vertical else HorizontalSettings
        reading_keys = {field.name for field in fields(ReadOptions)}
        reject_unknown(
            options, reading_keys | InputSettings.keys() | kind.keys() | ExportSettings.keys(), place or command
        )

        def among(keys: set[str]) -> dict[str, Any]:
            return {key: value for key, value in options.items() if key in keys}

        if vertical:
            systems = height_systems(source, target)
        else:
            systems = System.from_user_input(source, "source CRS"), System.from_user_input(target, "target CRS")
        if isinstance(points, CommonPoints if vertical else HeightPoints):
            raise InputError(f"A {command} fit takes files or {'HeightPoints' if vertical else 'CommonPoints'}.")
        if not isinstance(points, CommonPoints | HeightPoints):
            points = (Path(points),) if isinstance(points, str | os.PathLike) else tuple(map(Path, points))
        return cls(
            points,
            *systems,
            read_options(among(reading_keys), place),
            InputSettings.from_options(among(InputSettings.keys()), place),
            kind.from_options(among(kind.keys()), place),
            ExportSettings.from_options(among(ExportSettings.keys()), place),
        )

    @cached_property
    def marks(self) -> CommonPoints | HeightPoints:
        if not isinstance(self.points, tuple):
            return self.points
        read = inputs.height_points if isinstance(self.settings, VerticalSettings) else inputs.common_points
        marks = read(self.points, self.source, self.target, self.reading, self.files)
        return inputs.without_folders(marks, [*self.points, *self.files.target_points])

    def fit(self) -> Fit:
        marks, settings = self.marks, self.settings
        if len(marks) > _MANY_MARKS:
            log.info("Fitting %s marks", f"{len(marks):,}")
        if isinstance(marks, HeightPoints):
            assert isinstance(settings, VerticalSettings)
            return fit_height_points(marks, self.source, self.target, settings)
        assert isinstance(settings, HorizontalSettings)
        return fit_common_points(marks, self.source, self.target, settings)

    def build(self, out: FilePath) -> Bundle:
        self._refuse_early(Path(out))
        fit = self.fit()
        geoid = [self.settings.geoid] if isinstance(self.settings, VerticalSettings) and self.settings.geoid else []
        paths = [*(self.points if isinstance(self.points, tuple) else ()), *self.files.target_points, *geoid]
        hashes: dict[str, str] = {}
        for number, path in enumerate(filter(Path.is_file, paths), start=1):
            hashes[f"{path.name} ({number})" if path.name in hashes else path.name] = sha256(path)
        reading = {field.name: getattr(self.reading, field.name) for field in fields(ReadOptions)}
        return bundle_writing.write_bundle(fit, Path(out), self.export, hashes, reading | self.files.to_dict())

    def _refuse_early(self, out: Path) -> None:
        """What would only fail after a long fit."""
        bundle_writing.earlier_files(out)
        settings, export = self.settings, self.export
        if isinstance(settings, VerticalSettings):
            require_possible(export, "vertical", has_grid=True, has_geoid=settings.geoid is not None)
        else:
            require_possible(export, settings.form or "horizontal", has_grid=True, has_geoid=False)
        if export.scheduler is not None:
            with connected(export.scheduler):
                pass
        if export.spacing is not None and self.source.kind is not CrsKind.LOCAL:
            marks = self.marks
            lon, lat, _ = self.source.to_geodetic(
                marks.position if isinstance(marks, HeightPoints) else np.nan_to_num(marks.source)
            ).T
            # Marks that are strewn about by a slip in the file get the message for that slip instead.
            if settings.bounds is not None or (len(lon) > _MANY_MARKS and (np.abs(lat) <= 90).all()):
                require_size(covering(settings.bounds or area.around(lon, lat), export.spacing, export.spacing, (0, 0)))


def fit_horizontal(points: Points, source: Any, target: Any, **options: Any) -> Fit:
    """Fit a datum transformation, and write nothing. Options are the command's flags, with underscores."""
    return Job.of("horizontal", points, source, target, _fit_options(options)).fit()


def fit_vertical(points: Points, source: Any, target: Any, **options: Any) -> Fit:
    """Fit a hybrid geoid or a height offset, and write nothing. Options are the command's flags, with underscores."""
    return Job.of("vertical", points, source, target, _fit_options(options)).fit()


def _fit_options(options: Mapping[str, Any]) -> Mapping[str, Any]:
    if misplaced := sorted(ExportSettings.keys() & options.keys()):
        raise InputError(f"{misplaced[0]!r} concerns the export, not the fit. Give it to write_bundle.")
    return options


def write_bundle(fit: Fit, out: FilePath, **options: Any) -> Bundle:
    """Export a fit. Options are `name`, `spacing`, `format` and the other flags that concern the output."""
    return bundle_writing.write_bundle(fit, Path(out), ExportSettings.from_options(options), {}, {})


def horizontal(points: Points, source: Any, target: Any, out: FilePath, **options: Any) -> Bundle:
    """What `gridforge horizontal` does: fit, export and self-check."""
    return Job.of("horizontal", points, source, target, options).build(out)


def vertical(points: Points, source: Any, target: Any, out: FilePath, **options: Any) -> Bundle:
    """What `gridforge vertical` does: fit, export and self-check."""
    return Job.of("vertical", points, source, target, options).build(out)


def sweep(points: Points, source: Any, target: Any, lengths: Any, **options: Any) -> dict[str, Any]:
    """Leave-one-out RMS of a vertical fit for each half-value length, such as `["25km", "75km"]`, with no grid."""
    job = Job.of("vertical", points, source, target, {**_fit_options(options), "sweep": lengths})
    assert isinstance(job.marks, HeightPoints)
    assert isinstance(job.settings, VerticalSettings)
    return sweep_height_points(job.marks, job.source, job.target, job.settings)
