"""report.html for a bundle with no fitted model."""

from pathlib import Path

from gridforge.operation.value import Operation
from gridforge.report.composition import ComposedReport
from gridforge.report.html.page import checksums, write_page
from gridforge.report.html.snippets import Snippets


def write_composed_page(folder: Path, operation: Operation, report: ComposedReport) -> None:
    write_page(
        folder,
        "composed.html",
        title=operation.step.title,
        report=report,
        name=report["name"],
        warnings=report["warnings"],
        notes=[],
        usage=Snippets.of(operation.step, operation.pipeline, operation.pipeline_files, operation.reference.source),
        checksums=checksums(folder, ["pipeline.proj", *report["files"].values()]),
    )
