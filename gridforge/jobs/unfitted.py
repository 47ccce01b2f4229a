"""Writing an operation that has no fitted model as a bundle: a composition, or a grid by itself."""

from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

from gridforge import __version__
from gridforge.bundle import Bundle, open_bundle
from gridforge.bundle.manifest import LATEST_VERSION
from gridforge.bundle.writing import pack, replacing_bundle, write_manifest, write_operation
from gridforge.export.selfcheck import check_pipeline
from gridforge.operation.chain import ChainPart, step_role
from gridforge.operation.joining import in_quadrature
from gridforge.operation.value import Operation
from gridforge.proj.pipeline import opened
from gridforge.report.composition import ComposedReport, StepSection
from gridforge.report.html.composed import write_composed_page


def write_unfitted(
    operation: Operation,
    out: Path,
    settings: Mapping[str, Any],
    inputs: Mapping[str, str],
    steps: Sequence[Bundle] = (),
    *,
    sections: Mapping[str, Any] | None = None,
    write_page: Callable[[Path, Operation, ComposedReport], None] = write_composed_page,
) -> Bundle:
    """Check its pipeline at its test points, and write it. For a chain, `steps` are the bundles of its links.

    What made it may add `sections` to report.json, and `write_page` its own report.html and any tables.
    """
    with opened(operation.pipeline, operation.pipeline_files) as transformer:
        points = {"nodes": operation.reference}
        self_check, warnings = check_pipeline(operation.step, transformer, points, "the pipeline", None)
    report: ComposedReport = {
        "format_version": LATEST_VERSION,
        "gridforge_version": __version__,
        "name": operation.name,
        "kind": operation.kind,
        "source": operation.source.label,
        "target": operation.target.label,
        "formula": operation.formula,
        "steps": [_section(part, index) for index, part in enumerate(operation.parts())] if steps else [],
        "accuracy_m": operation.accuracy_m,
        "accuracy_95_m": in_quadrature([step.report.get("accuracy_95_m") for step in steps]) if steps else None,
        "bounds": None if operation.bounds is None else list(operation.bounds),
        "area_of_use": operation.area_of_use,
        "self_check": self_check,
        "pipeline": operation.pipeline,
        "files": dict(operation.files),
        "warnings": [*operation.warnings, *warnings],
    }
    with replacing_bundle(out) as folder:
        for index, step in enumerate(steps):
            pack(step, folder / f"{step_role(index)}.zip")
        write_operation(folder, operation, {**report, **(sections or {})})
        write_page(folder, operation, report)
        write_manifest(folder, operation, settings, inputs)
    return open_bundle(out)


def _section(part: ChainPart, index: int) -> StepSection:
    return {
        "name": part.operation.name,
        "kind": part.operation.kind,
        "inverse": part.inverse,
        "source": part.sides[0].label,
        "target": part.sides[1].label,
        "accuracy_m": part.operation.accuracy_m,
        "accuracy_basis": part.operation.step.unit.basis,
        "bundle": f"{step_role(index)}.zip",
    }
