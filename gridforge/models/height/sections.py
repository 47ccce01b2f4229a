"""The sections that a height fit adds to its report, and their lines in the summary."""

from collections.abc import Iterator
from typing import NotRequired, TypedDict

from gridforge._support.wording import distance, metres
from gridforge.models.details import Details


class SurfaceRow(TypedDict):
    surface: str
    parameters: int
    collocation: bool
    marks: int
    min_m: float
    max_m: float
    mean_m: float
    std_m: float
    cross_validated_rms_m: float
    wild: bool
    chosen: bool


class LengthRow(TypedDict):
    half_length_m: float
    leave_one_out_rms_m: float


class LengthSweepSection(TypedDict):
    kernel: str
    signal_sigma_m: float
    marks: int
    exact: bool
    lengths: list[LengthRow]
    best_half_length_m: float


class SweepReport(LengthSweepSection):
    """A sweep by itself, with no fit."""

    warnings: list[str]
    notes: list[str]


class BaselineStatistics(TypedDict, total=False):
    """With no baselines, there is only their number."""

    baselines: int
    max_m: float
    min_m: float
    mean_m: float
    rms_m: float
    over_tolerance: int
    share_over_tolerance: float


class BaselineErrors(TypedDict):
    all: BaselineStatistics
    short: BaselineStatistics


class BaselineSection(TypedDict):
    tolerance_m_per_root_km: float
    short_length_m: float
    marks: int
    model: BaselineErrors
    unfitted: BaselineErrors


class HeightDetails(Details):
    base_geoid: str | None
    offset: str
    comparison: list[SurfaceRow]
    sweep: NotRequired[LengthSweepSection]
    baselines: NotRequired[BaselineSection]


def height_lines(details: HeightDetails) -> dict[str, list[str]]:
    return {
        "Trend": list(_trend(details)),
        "Sweep": sweep_lines(details["sweep"]) if "sweep" in details else [],
        "Baselines": list(_baselines(details["baselines"])) if "baselines" in details else [],
    }


def _trend(details: HeightDetails) -> Iterator[str]:
    yield f"{details['trend']['name']} surface, fitted to {details['offset']}"
    for row in details["comparison"]:
        if row["chosen"] or not (row["parameters"] or row["collocation"]):
            figures = {"min": row["min_m"], "max": row["max_m"], "mean": row["mean_m"], "std": row["std_m"]}
            title = "after" if row["chosen"] else "before"
            yield f"{title}: " + ", ".join(f"{name} {metres(value)}" for name, value in figures.items())


def sweep_lines(sweep: LengthSweepSection) -> list[str]:
    title = f"{sweep['kernel']} signal of {metres(sweep['signal_sigma_m'])}; half-value length, leave-one-out RMS:"
    rows = [
        f"{distance(row['half_length_m']):>8}  {row['leave_one_out_rms_m']:.4f} m"
        + ("  best" if row["half_length_m"] == sweep["best_half_length_m"] else "")
        for row in sweep["lengths"]
    ]
    return [title, *rows]


def _baselines(test: BaselineSection) -> Iterator[str]:
    for title, model, unfitted in (
        ("all", test["model"]["all"], test["unfitted"]["all"]),
        (f"under {distance(test['short_length_m'])}", test["model"]["short"], test["unfitted"]["short"]),
    ):
        if model["baselines"]:
            yield (
                f"{title}: {model['share_over_tolerance']:.1%} of {model['baselines']:,} exceed "
                f"{test['tolerance_m_per_root_km'] * 1000:g} mm * sqrt(km); unfitted, "
                f"{unfitted['share_over_tolerance']:.1%}"
            )
