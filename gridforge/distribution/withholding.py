"""A bundle with its marks left out.

Nothing is struck out of the old files, where something could be missed. A new bundle is written from the operation.
"""

import shutil
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from gridforge._support.wording import counted
from gridforge.bundle import Bundle
from gridforge.distribution.documents import published_accuracy
from gridforge.errors import InputError
from gridforge.jobs.unfitted import write_unfitted
from gridforge.operation.reference import TEST_HEIGHTS, Reference, with_test_epochs
from gridforge.operation.value import Operation
from gridforge.report.accuracy import accuracy_basis
from gridforge.report.composition import ComposedReport
from gridforge.report.html.page import checksums, write_page
from gridforge.report.html.snippets import Snippets

_LEFT_OUT = {"tin": "it has a vertex at each mark", "corrector": "only the fitted model can check it"}
_SETTINGS = ("x_axes", "height_units", "source_height_unit", "target_height_unit", "copyright")
"""Those that say how to use it. The others may name marks and their files."""


def without_marks(bundle: Bundle, folder: Path) -> tuple[Bundle, list[str]]:
    """The copy, which is written under `folder`, and warnings of the files that it lacks."""
    if bundle.step.needs_tin and not bundle.steps:
        raise InputError(
            f"{bundle.name} goes through a triangulation, which has a vertex at each mark. "
            "Publish it with its marks, or fit it with no collocation and no geoid."
        )
    files = bundle.manifest.grids
    warnings = [f"{files[role]} is left out, since {cause}." for role, cause in _LEFT_OUT.items() if role in files]
    steps = [without_marks(step, folder / f"step{number}")[0] for number, (step, _) in enumerate(bundle.steps)]
    if steps:
        parts = [step.as_step(inverse=inverse) for step, (_, inverse) in zip(steps, bundle.steps, strict=True)]
        operation = replace(bundle.operation, reference=Operation.joined(parts, bundle.name).reference)
    else:
        operation = replace(bundle.operation, files={role: files[role] for role in files if role not in _LEFT_OUT})
        # A grid's test points are its nodes. With no grid they are the marks.
        operation = operation if operation.files else replace(operation, reference=_on_a_lattice(operation))
    settings = {key: value for key, value in bundle.manifest.settings.items() if key in _SETTINGS}
    sections = _sections(bundle)
    page = partial(_write_page, bundle, sections)
    copy = write_unfitted(operation, folder / "bundle", settings, {}, steps, sections=sections, write_page=page)
    return copy, warnings


def _sections(bundle: Bundle) -> dict[str, Any]:
    """What carries over from the report: counts and sizes, and no text that could name a mark."""
    report: Mapping[str, Any] = bundle.report
    sections = {key: report[key] for key in ("accuracy_95_m", "accuracy_method", "extent", "zones") if key in report}
    if update := report.get("update"):
        sections["update"] = {key: update[key] for key in ("replaces", "sha256")}
    warnings = bundle.warnings
    if warnings and not report.get("marks_withheld"):
        warnings = [
            f"The build gave {counted(len(warnings), 'warning')}. Warnings may name marks, so they are left out."
        ]
    return sections | {"accuracy_basis": accuracy_basis(report), "marks_withheld": True, "warnings": warnings}


def _on_a_lattice(operation: Operation) -> Reference:
    if operation.step.site_area is not None:
        points = operation.step.site_area.points
    else:
        assert operation.region is not None
        lon, lat = operation.region.sample(9)
        points = operation.source.from_geodetic(np.column_stack([lon, lat, np.resize(TEST_HEIGHTS, len(lon))]))
    points = with_test_epochs(operation.step.reference_epoch, points[np.isfinite(points).all(axis=1)])
    moved = operation.through_proj(points)
    served = np.isfinite(moved).all(axis=1)
    return Reference(points[served], moved[served])


def _write_page(
    original: Bundle, sections: Mapping[str, Any], folder: Path, operation: Operation, common: ComposedReport
) -> None:
    report = {**common, **sections}
    if "zones.geojson" in original.manifest.files:
        shutil.copyfile(original.file("zones.geojson"), folder / "zones.geojson")
    write_page(
        folder,
        "withheld.html",
        title=operation.step.title,
        report=report,
        name=operation.name,
        warnings=report["warnings"],
        notes=[],
        accuracy=published_accuracy(report, operation),
        usage=Snippets.of(operation.step, operation.pipeline, operation.pipeline_files, operation.reference.source),
        checksums=checksums(folder, ["pipeline.proj", *operation.files.values()]),
    )
