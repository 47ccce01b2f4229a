"""The sections of report.json on an extent, zones, an update and a merge's seam, and their lines in the summary."""

from typing import NotRequired, TypedDict

from gridforge._support.wording import counted, distance
from gridforge.operation.terms import ResidualUnit

_MOST_ZONES_SHOWN = 20


class ExtentSection(TypedDict):
    area_km2: float
    marks_inside: int
    marks_outside: int
    """They shape the model too."""
    rms_inside_m: float | None
    """Of the leave-one-out residuals at the marks inside."""
    gives_accuracy: bool
    """Whether the stated accuracy comes from those alone. It does if some marks lie outside, and enough inside."""
    fade_m: float | None
    """None for heights, which have no data outside, and for a trend with no grid."""


class ZoneSection(TypedDict):
    name: str
    marks: int
    flagged: int
    accuracy_m: float
    accuracy_95_m: float
    median_m: float


class UpdateSection(TypedDict):
    replaces: str
    """The name of the version before."""
    sha256: str
    """Of that version's grid."""
    accuracy_before_m: float | None
    new: list[str]
    changed: list[str]
    gone: list[str]
    fade_m: float
    kept_share: float
    """Of the area: where the values are within 0.1 mm of those published."""
    largest_change_m: float
    largest_change_at: list[float]
    """Longitude and latitude."""


class MergedSide(TypedDict):
    name: str
    accuracy_m: float | None
    points: int
    departure_max_m: float
    """The most by which the merged grid differs from it, at so many points on its own side."""


class SeamSection(TypedDict):
    fade_m: float
    points: int
    """Along the border, where both sides have values."""
    disagreement_rms_m: float
    disagreement_max_m: float
    disagreement_max_at: list[float]
    strain_rms_ppm: float
    """What the fade adds, over its cells."""
    strain_max_ppm: float


class SeamSections(TypedDict):
    extent: NotRequired[ExtentSection]
    zones: NotRequired[list[ZoneSection]]
    update: NotRequired[UpdateSection]


def seam_lines(report: SeamSections, unit: ResidualUnit) -> dict[str, list[str]]:
    lines = {}
    if extent := report.get("extent"):
        lines["Extent"] = _extent_lines(extent, unit)
    if zones := report.get("zones"):
        lines["Zones"] = [
            f"{zone['name']}: {unit.text(zone['accuracy_m'])} RMS from {counted(zone['marks'], 'mark')}; "
            f"95% within {unit.text(zone['accuracy_95_m'])}"
            for zone in zones[:_MOST_ZONES_SHOWN]
        ]
        if len(zones) > _MOST_ZONES_SHOWN:
            lines["Zones"].append(f"the report has {len(zones) - _MOST_ZONES_SHOWN} more")
        lines["Zones"].append("no stated accuracy holds within one cell of a step between zones: use the sigmas")
    if update := report.get("update"):
        new, changed, gone = len(update["new"]), len(update["changed"]), len(update["gone"])
        lines["Update"] = [
            f"replaces {update['replaces']}; marks: {new:,} new, {changed:,} changed, {gone:,} gone",
            f"{update['kept_share']:.1%} of the area keeps its published values; "
            f"the largest change is {unit.text(update['largest_change_m'])}",
        ]
    return lines


def _extent_lines(extent: ExtentSection, unit: ResidualUnit) -> list[str]:
    inside, outside = counted(extent["marks_inside"], "mark"), extent["marks_outside"]
    lines = [f"{extent['area_km2']:,.12g} square km, with {inside} inside and {outside:,} outside"]
    if outside and extent["rms_inside_m"] is not None:
        basis = "the stated accuracy comes from these" if extent["gives_accuracy"] else "too few to give the accuracy"
        lines.append(f"inside, the leave-one-out RMS is {unit.text(extent['rms_inside_m'])}: {basis}")
    if extent["fade_m"] is not None:
        lines.append(f"outside it, the grid fades to the trend within {distance(extent['fade_m'])}")
    return lines
