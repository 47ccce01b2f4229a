"""The sections that a site adds to its report, and their lines in the summary."""

from collections.abc import Iterator
from typing import TypedDict

from gridforge._support.wording import counted, metres
from gridforge.models.details import Details, ParameterRow


class ModelRow(TypedDict):
    model: str
    parameters: int
    cross_validated_rms_m: float | None
    """None where no mark is redundant."""
    chosen: bool


class HeightMark(TypedDict):
    id: str
    status: str
    residual_m: float
    cv_residual_m: float | None


class HeightSection(TypedDict):
    name: str
    geoid: str | None
    marks: int
    collocation: bool
    cross_validated_rms_m: float | None
    check_marks_rms_m: float | None
    parameters: list[ParameterRow]
    comparison: list[ModelRow]
    residuals: list[HeightMark]
    """The largest first, and no more than a page."""


class SiteSection(TypedDict):
    position: str
    plane: str
    handedness: str
    unit_m: float
    height_unit_m: float
    readings: dict[str, str]
    """The scale, rotation, origin and heights in words, by label."""
    position_rms_m: float | None
    comparison: list[ModelRow]
    height: HeightSection | None


class SiteDetails(Details):
    site: SiteSection


def site_lines(details: SiteDetails) -> dict[str, list[str]]:
    site, height = details["site"], details["site"]["height"]
    lines = {
        "Trend": [details["trend"]["name"], *details["trend"]["remarks"][1:]],
        "Position": [_result(site["position"], site["position_rms_m"]), *_passed_over(site["comparison"])],
    }
    if height is not None:
        name = f"{height['name']}, at {counted(height['marks'], 'mark')}"
        checks = height["check_marks_rms_m"]
        lines["Height"] = [_result(name, height["cross_validated_rms_m"]), *_passed_over(height["comparison"])]
        lines["Height"] += [] if checks is None else [f"check marks: RMS {metres(checks)}"]
    return lines | {label: [text] for label, text in site["readings"].items()}


def _result(name: str, rms: float | None) -> str:
    return f"{name}: {'UNCHECKED' if rms is None else f'{metres(rms)} RMS, cross-validated'}"


def _passed_over(trials: list[ModelRow]) -> Iterator[str]:
    others = [
        f"{row['model']} {'unchecked' if (rms := row['cross_validated_rms_m']) is None else metres(rms)}"
        for row in trials
        if not row["chosen"]
    ]
    if others:
        yield f"passed over: {', '.join(others)}"
