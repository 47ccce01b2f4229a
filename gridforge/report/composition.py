"""The report of a bundle with no fitted model, such as a composed one: its JSON and its summary."""

from typing import NotRequired, TypedDict

from gridforge._support.wording import metres
from gridforge.export.reference import SelfCheck
from gridforge.proj.operation import area_text
from gridforge.report.summary import labelled, self_check_text


class StepSection(TypedDict):
    name: str
    kind: str
    inverse: bool
    source: str
    """The way that it is used."""
    target: str
    accuracy_m: float | None
    accuracy_basis: str
    """For a velocity model, the time span of that accuracy, in words; else empty."""
    bundle: str
    """The zip that holds it whole."""


class ComposedReport(TypedDict):
    """Such a bundle's report.json. It has no marks, so it has none of a fit's sections on them."""

    format_version: int
    gridforge_version: str
    name: str
    kind: str
    source: str
    target: str
    formula: str
    steps: list[StepSection]
    accuracy_m: float | None
    """The steps' accuracies in quadrature; None if one of them is unchecked."""
    accuracy_95_m: float | None
    """The same of their 95% accuracies; None if one of them states none."""
    bounds: list[float] | None
    area_of_use: str
    self_check: SelfCheck
    pipeline: str
    files: dict[str, str]
    warnings: list[str]
    method: NotRequired[dict[str, list[str]]]
    """How it was made: lines for the summary, by their labels."""


def composed_summary(report: ComposedReport) -> str:
    def accuracy(size: float | None, basis: str) -> str:
        return "unchecked" if size is None else f"{metres(size)} {basis}".strip()

    parts = {}
    for number, step in enumerate(report["steps"], start=1):
        name = f"the inverse of {step['name']}" if step["inverse"] else step["name"]
        stated = accuracy(step["accuracy_m"], step["accuracy_basis"])
        parts[f"Step {number}"] = [f"{name}: {step['source']} -> {step['target']}; {stated}"]
    parts |= report.get("method", {})
    parts["Accuracy"] = [accuracy(report["accuracy_m"], "RMS, the steps' in quadrature" if report["steps"] else "RMS")]
    parts["Area"] = [area_text(report["bounds"])]
    parts["Self-check"] = [self_check_text(report["self_check"])]
    return labelled(f"{report['source']} -> {report['target']}", parts)
