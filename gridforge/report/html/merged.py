"""report.html for a merge."""

from collections.abc import Mapping
from functools import partial
from pathlib import Path
from typing import Any

from gridforge.export.merging import Merge
from gridforge.geodesy.area import padded
from gridforge.operation.terms import PPM
from gridforge.operation.value import Operation
from gridforge.report.composition import ComposedReport
from gridforge.report.html.page import checksums, write_page
from gridforge.report.html.seam_maps import size_figure
from gridforge.report.html.snippets import Snippets
from gridforge.report.merging import added_strain
from gridforge.report.seams import KEPT_WITHIN

_LEAST_STRAIN = 1e-9


def write_merged_page(
    merge: Merge, sections: Mapping[str, Any], folder: Path, operation: Operation, report: ComposedReport
) -> None:
    unit, bounds = operation.step.unit, padded(merge.region.bounds, 2 * sections["seam"]["fade_m"])
    figure = partial(size_figure, bounds=bounds, borders=[merge.region])
    maps = [
        figure(
            "Disagreement",
            "The distance between the two results. Where it is hatched, one of them gives none.",
            size_at=merge.disagreement,
            unit=unit,
            finest=KEPT_WITHIN,
        ),
        figure(
            "Added strain",
            f"The disagreement times the slope of the weight {unit.basis}".strip() + ". 1 ppm is 1 mm/km.",
            size_at=partial(added_strain, merge),
            unit=PPM,
            finest=_LEAST_STRAIN,
        ),
    ]
    write_page(
        folder,
        "merged.html",
        title=operation.step.title,
        unit=unit,
        report={**report, **sections},
        name=report["name"],
        warnings=report["warnings"],
        notes=[],
        maps=maps,
        has_extent=operation.extent is not None,
        usage=Snippets.of(operation.step, operation.pipeline, operation.pipeline_files, operation.reference.source),
        checksums=checksums(folder, ["pipeline.proj", *report["files"].values()]),
    )
