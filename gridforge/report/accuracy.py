"""What a bundle says of its accuracy, in the words that every published document uses."""

from collections.abc import Mapping
from typing import Any

from gridforge._support.wording import counted, distance
from gridforge.operation.terms import ResidualUnit
from gridforge.report.schema import AccuracyBasis

MUCH_EXTRAPOLATION = 0.05
"""The share of the area from which it is worth a warning."""


def accuracy_basis(report: Mapping[str, Any]) -> AccuracyBasis | None:
    """From a report.json of any release. None if no mark has tested the bundle."""
    validation = report.get("cross_validation")
    if not validation:
        return report.get("accuracy_basis")
    marks, extent = validation["leave_one_out"]["marks"], report.get("extent")
    return {
        "marks": extent["marks_inside"] if extent and extent["gives_accuracy"] else marks,
        "left_out": report["marks"]["flagged"] - report["marks"]["outlier_kept"],
        "flagged_in_parts": flagged_in_parts(report),
        "within_95_m": report.get("accuracy_95_m") or validation["leave_one_out_with_flagged"]["p95_m"],
        "extrapolation": report["extrapolation"],
    }


def flagged_in_parts(report: Mapping[str, Any]) -> dict[str, int]:
    """How many marks are flagged in each thing that was fitted by itself, such as a site's heights."""
    return {name: len(part["flagged"]) for name, part in report.get("parts", {}).items() if part["flagged"]}


def accuracy_lines(report: Mapping[str, Any], unit: ResidualUnit) -> dict[str, str]:
    """Sentences by their labels: the stated accuracy first, and then any that qualify it."""
    lines, basis = {"Accuracy": _stated(report, unit)}, accuracy_basis(report)
    if basis is not None:
        lines["95% accuracy"] = _of_new_marks(basis, unit)
    elif report.get("accuracy_95_m") is not None:
        lines["95% accuracy"] = f"95% of new marks fall within {unit.text(report['accuracy_95_m'])}."
    if zones := report.get("zones"):
        lines["By zone"] = " ".join(
            f"{zone['name']}: {unit.text(zone['accuracy_m'])} RMS, and 95% within {unit.text(zone['accuracy_95_m'])}."
            for zone in zones
        )
        lines["Between zones"] = "No stated accuracy holds within one cell of a step between zones: use the sigmas."
    beyond = basis["extrapolation"] if basis else None
    if beyond and beyond["share_of_area"] > MUCH_EXTRAPOLATION:
        lines["Limits"] = (
            f"{beyond['share_of_area']:.0%} of the area is over {distance(beyond['reach_m'])} from any mark, and the "
            "stated accuracy does not hold there."
        )
    return lines


def _stated(report: Mapping[str, Any], unit: ResidualUnit) -> str:
    accuracy, basis = report["accuracy_m"], accuracy_basis(report)
    if accuracy is None:
        if report.get("steps"):
            return "UNCHECKED. A step states no accuracy."
        if "cross_validation" in report:
            return "UNCHECKED. There were no redundant marks, so none could be predicted from the others."
        return "UNCHECKED. It states no accuracy."
    if basis is not None:
        method = f"by cross-validation at {counted(basis['marks'], 'mark')}"
    elif report.get("steps"):
        method = "the steps' accuracies in quadrature. A velocity model counts with its error after ten years"
    else:
        method = report.get("accuracy_method") or "as it was stated"
    return f"{accuracy:g} m RMS {unit.basis}".strip() + f", {method}."


def _of_new_marks(basis: AccuracyBasis, unit: ResidualUnit) -> str:
    text = f"95% of new marks fall within {unit.text(basis['within_95_m'])}"
    if basis["left_out"]:
        text += f". That allows for {counted(basis['left_out'], 'flagged mark')}, which the fit and the RMS leave out"
    for name, count in basis["flagged_in_parts"].items():
        text += f". Flagged in {name}: {counted(count, 'mark')}"
    return f"{text}."
