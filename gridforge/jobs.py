"""Whole jobs, from point files to a fit or a bundle. The commands and recipes are thin layers over these."""

import os
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property
from pathlib import Path
from typing import Any, Self, TypeAlias

import numpy as np

from gridforge import inputs
from gridforge.bundle import Bundle
from gridforge.bundle import writing as bundle_writing
from gridforge.crs import CrsKind, System, offering_local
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
from gridforge.overwriting import refuse_overwriting
from gridforge.points import CommonPoints, HeightPoints, ReadOptions
from gridforge.progress import log
from gridforge.settings import ExportSettings, Form, HorizontalSettings, InputSettings, VerticalSettings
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
            with offering_local("a site grid with no datum"):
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
        given, how = self.points, (self.source, self.target, self.reading, self.files)
        marks: CommonPoints | HeightPoints
        if isinstance(self.settings, VerticalSettings):
            assert not isinstance(given, CommonPoints)
            marks = inputs.height_points(given, *how)
        else:
            assert not isinstance(given, HeightPoints)
            in_space = self.settings.form is None and CrsKind.GEOCENTRIC in (self.source.kind, self.target.kind)
            marks = inputs.common_points(given, *how, heights=in_space or self.settings.form is Form.GEOCENTRIC)
        return inputs.without_folders(marks, self.paths)

    @property
    def paths(self) -> list[Path]:
        """The files that it reads."""
        geoid = [self.settings.geoid] if isinstance(self.settings, VerticalSettings) and self.settings.geoid else []
        return [*(self.points if isinstance(self.points, tuple) else ()), *self.files.target_points, *geoid]

    def fit(self) -> Fit:
        marks, settings = self.marks, self.settings
        if len(marks) > _MANY_MARKS:
            log.info("Fitting %s marks", f"{len(marks):,}")
        if isinstance(marks, HeightPoints):
            assert isinstance(settings, VerticalSettings)
            return fit_height_points(marks, self.source, self.target, settings)
        assert isinstance(settings, HorizontalSettings)
        fit = fit_common_points(marks, self.source, self.target, settings)
        heeded = "height" in fit.model.sigma_names or settings.form is not None
        dropped = [] if heeded else inputs.unfitted_heights(marks, self.source, self.target)
        return replace(fit, warnings=(*fit.warnings, *dropped))

    def build(self, out: FilePath) -> Bundle:
        self._refuse_early(Path(out))
        fit = self.fit()
        hashes: dict[str, str] = {}
        for number, path in enumerate(filter(Path.is_file, self.paths), start=1):
            hashes[f"{path.name} ({number})" if path.name in hashes else path.name] = sha256(path)
        reading = {field.name: getattr(self.reading, field.name) for field in fields(ReadOptions)}
        recorded = reading | self.files.to_dict() | {"x_axes": dict(fit.marks.x_axes)}
        return bundle_writing.write_bundle(fit, Path(out), self.export, hashes, recorded)

    def _refuse_early(self, out: Path) -> None:
        """What would only fail after a long fit."""
        refuse_overwriting(_files_at_stake(out, self.export), self.paths)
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


def _files_at_stake(out: Path, export: ExportSettings) -> list[Path]:
    """Those that a bundle in `out` would replace: an earlier bundle's, and any that go by the new one's name."""
    earlier = bundle_writing.earlier_files(out)
    name = re.escape(export.name or bundle_writing._name_from(out))
    named = re.compile(rf"{name}(_[a-z]+)?\.(tif|gtx|gsb|wkt)", re.IGNORECASE)
    return [path for path in out.glob("*") if path.name in earlier or named.fullmatch(path.name)]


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
    export = ExportSettings.from_options(options)
    geoid = fit.settings.geoid if isinstance(fit.settings, VerticalSettings) else None
    refuse_overwriting(_files_at_stake(Path(out), export), [geoid] if geoid else [])
    return bundle_writing.write_bundle(fit, Path(out), export, {}, {"x_axes": dict(fit.marks.x_axes)})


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
    return sweep_height_points(job.marks, job.source, job.target, job.settings) | {"notes": list(job.marks.notes)}
