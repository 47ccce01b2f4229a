"""report.html for a composed bundle."""

from collections.abc import Sequence
from pathlib import Path

from gridforge._support.arrays import Floats
from gridforge.models.model import Model
from gridforge.report.composition import ComposedReport
from gridforge.report.html.page import checksums, write_page
from gridforge.report.html.snippets import Snippets


def write_composed_page(
    folder: Path, model: Model, report: ComposedReport, grids: Sequence[Path], inside: Floats
) -> None:
    """`inside` are source coordinates that the pipeline serves."""
    write_page(
        folder,
        "composed.html",
        title=model.title,
        report=report,
        name=report["name"],
        warnings=report["warnings"],
        notes=[],
        usage=Snippets.of(model, report["pipeline"], grids, inside),
        checksums=checksums(folder, ["pipeline.proj", *report["files"].values()]),
    )
