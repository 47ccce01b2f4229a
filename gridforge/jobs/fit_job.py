"""The job of any kind of fit: from marks to a `Fit`, and on to a bundle."""

from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any, Self

from gridforge._support.output import sha256
from gridforge._support.progress import log
from gridforge._support.wording import marks as mark_list
from gridforge._support.workers.cluster import connected
from gridforge._support.workers.executors import solving_on
from gridforge.bundle import Bundle
from gridforge.errors import InputError
from gridforge.export.layout import covering, require_size
from gridforge.export.products import require_possible
from gridforge.geodesy import area
from gridforge.geodesy.crs import CrsKind
from gridforge.jobs import exporting
from gridforge.jobs.exclusions import Exclusions
from gridforge.jobs.job import Job
from gridforge.jobs.seams.fitting import fit_with_polygons
from gridforge.jobs.seams.seen_base import with_base_warning
from gridforge.models.kinds import FittedKind, Request, commands
from gridforge.models.result import Fit
from gridforge.points import CommonPoints, Marks
from gridforge.points.readers.stated_crs import with_stated_crss
from gridforge.points.sets import only_adds_to
from gridforge.settings import ExportSettings

_MANY_MARKS = 5000
"""From here on, a fit takes long enough to be announced, and to be spared if its grid cannot be made."""


@dataclass(frozen=True, eq=False)
class FitJob(Job):
    kind: FittedKind
    request: Request
    export: ExportSettings
    out: Path | None
    exclusions: Exclusions

    @classmethod
    def _from_settings(cls, command: str, *groups: Any) -> Self:
        given, settings, export, files, reading = groups
        kind = commands()[command]
        source, target = with_stated_crss(
            given.source, given.target, [*given.points[:2], *files.target_points[:1]], reading
        )
        exclusions = Exclusions.of(settings.exclude)
        settings = replace(settings, exclude=exclusions.entries)
        request = Request(given.points, *kind.systems(source, target), settings, reading, files)
        return cls(kind, request, export, given.out, exclusions)

    @property
    def paths(self) -> list[Path]:
        """The files that it reads."""
        request = self.request
        points = [path for path in request.points if isinstance(path, Path)]
        return [*points, *request.files.target_points, *request.settings.files, *self.exclusions.tables]

    @cached_property
    def marks(self) -> Marks:
        """With files named without their folders, since what is said of the marks goes into published bundles."""

        def short(text: str) -> str:
            for path in self.paths:
                text = text.replace(str(path), path.name)
            return text

        marks = self._read()
        notes, warnings = (tuple(map(short, texts)) for texts in (marks.notes, marks.warnings))
        marks = replace(marks, origin=short(marks.origin), notes=notes, warnings=warnings)
        self.exclusions.require_among(marks)
        return marks

    def _read(self) -> Marks:
        """The marks as if the excluded rows were deleted. Those rows join them, for their residuals, if they can."""
        request, excluded = self.request, self.request.settings.exclude
        if not excluded:
            return self.kind.marks(request)
        names = (*excluded, *(name.strip() for entry in excluded for name in entry.split(",")))
        rest = self.kind.marks(replace(request, reading=replace(request.reading, skipped_ids=names)))
        if not rest.skipped:
            return rest
        # A pipe can be read only once.
        if all(path.is_file() for path in self.paths):
            with suppress(InputError):
                whole = self.kind.marks(request)
                if only_adds_to(whole, rest) and self._has_latitudes(whole):
                    return replace(whole, warnings=rest.warnings)
        warning = f"{rest.origin}: no residuals are given for the excluded {mark_list(sorted(set(rest.skipped)))}."
        return replace(rest, warnings=(*rest.warnings, warning))

    def _has_latitudes(self, marks: Marks) -> bool:
        """A mark past a pole can have no residual."""
        sides = [(self.request.source, marks.source_positions)]
        sides += [(self.request.target, marks.target)] if isinstance(marks, CommonPoints) else []
        return not any(
            system.kind is CrsKind.GEOGRAPHIC and (abs(side[:, 1]) * system.unit > 90).any() for system, side in sides
        )

    def fit(self) -> Fit:
        if len(self.marks) > _MANY_MARKS:
            log.info("Fitting %s marks", f"{len(self.marks):,}")
        with solving_on(self.export.scheduler):
            fit = with_base_warning(fit_with_polygons(self.kind, self.marks, self.request))
        if excluded := self.exclusions.record(self.marks, fit.residuals, *fit.parts.values()):
            fit.details["excluded"] = excluded
        return fit

    def run(self) -> Bundle:
        if self.out is None:
            raise InputError("There is nowhere to write the bundle. Give --out FOLDER.")
        exporting.require_writable(self.out, self.export, self.paths)
        self._refuse_impossible_export()
        fit = self.fit()
        hashes: dict[str, str] = {}
        for number, path in enumerate(filter(Path.is_file, self.paths), start=1):
            hashes[f"{path.name} ({number})" if path.name in hashes else path.name] = sha256(path)
        recorded = self.request.reading.to_dict() | self.request.files.to_dict()
        return exporting.write_bundle(fit, self.out, self.export, hashes, recorded)

    def _refuse_impossible_export(self) -> None:
        """What would otherwise fail only after a long fit."""
        source, settings, export = self.request.source, self.request.settings, self.export
        require_possible(export, self.kind.model_for(self.request), has_base=settings.has_base)
        if export.scheduler is not None:
            with connected(export.scheduler):
                pass
        if export.spacing is not None and source.kind is not CrsKind.LOCAL:
            lon, lat, _ = source.to_geodetic(self.marks.source_positions).T
            # If an input error has scattered the marks, the fit's own message on that is more useful.
            if settings.bounds is not None or (len(lon) > _MANY_MARKS and (abs(lat) <= 90).all()):
                require_size(covering(settings.bounds or area.around(lon, lat), export.spacing, export.spacing, (0, 0)))
