"""The sections of a report that a kind of fit writes for itself. A kind adds to them by subclassing `Details`."""

from collections.abc import Sequence
from typing import NotRequired, TypedDict

import numpy as np

from gridforge._support.arrays import Floats

DECIMALS = {"metre": 4, "factor": 9, "degree": 7, "mm": 2, "mas": 3, "ppb": 3, "mm/yr": 3, "mas/yr": 4, "ppb/yr": 4}
"""Of a parameter in each unit. Others have five."""
_SMALL_UNITS = {
    "metre": ("mm", 1.0),
    "arc-second": ("mas", 0.1),
    "ppm": ("ppb", 0.1),
    "metre per year": ("mm/yr", np.inf),
    "arc-second per year": ("mas/yr", np.inf),
    "ppm per year": ("ppb/yr", np.inf),
}
"""The name of a thousandth of each unit, and the size below which all the values in that unit are shown so."""


class ParameterRow(TypedDict):
    name: str
    value: float
    sigma: float | None
    """None in the report of an unchecked fit."""
    unit: str


class TrendSection(TypedDict):
    name: str
    parameters: list[ParameterRow]
    correlations: list[list[float]]
    remarks: list[str]
    formula: NotRequired[str]
    convention: NotRequired[str]
    matrix: NotRequired[str]
    helmert: NotRequired[dict[str, float | str | list[float] | None]]
    slip: NotRequired[str]
    """What is likely to be wrong with parameters that the user fixed."""


class ExcludedMark(TypedDict):
    id: str
    reason: str
    miss_m: float | None
    """By how much the model misses it. None if its row cannot be used."""


class Details(TypedDict):
    trend: TrendSection
    excluded: NotRequired[list[ExcludedMark]]


def trend_section(name: str, labels: Sequence[tuple[str, str]], values: Floats, covariance: Floats) -> TrendSection:
    """Parameters with their standard errors and correlations. `labels` has each one's name and unit."""
    sigma = np.sqrt(np.diag(covariance))
    rows = zip(labels, values.tolist(), sigma.tolist(), strict=True)
    return {
        "name": name,
        "remarks": [],
        "parameters": [
            {"name": key, "value": value, "sigma": error, "unit": unit} for (key, unit), value, error in rows
        ],
        "correlations": np.clip(covariance / np.maximum(np.outer(sigma, sigma), 1e-300), -1, 1).round(6).tolist(),
    }


def without_errors(trend: TrendSection) -> TrendSection:
    """For an unchecked fit, whose marks say nothing of their own precision."""
    return {**trend, "parameters": [{**row, "sigma": None} for row in trend["parameters"]]}


def readable(trend: TrendSection) -> list[ParameterRow]:
    """The parameters as people read them: a Helmert's small ones in mm, mas and ppb, as the IERS gives them."""
    rows = trend["parameters"]
    small = {
        unit: word
        for unit, (word, limit) in _SMALL_UNITS.items()
        if "helmert" in trend and all(abs(row["value"]) < limit for row in rows if row["unit"] == unit)
    }
    return [
        ParameterRow(
            name=row["name"],
            value=1000 * row["value"],
            sigma=row["sigma"] and 1000 * row["sigma"],
            unit=small[row["unit"]],
        )
        if row["unit"] in small
        else row
        for row in rows
    ]


def trend_lines(trend: TrendSection) -> list[str]:
    """A trend's name and parameters, for the summary."""
    matrix = f" convention, {trend['matrix'].replace('_', '-')} matrix" if "matrix" in trend else ""
    convention = f", {trend['convention'].replace('_', '-')}" if "convention" in trend else ""
    lines = [f"{trend['name']}{convention}{matrix}"]
    width = max([3, *(len(row["name"]) for row in trend["parameters"])])
    for row in readable(trend):
        places = DECIMALS.get(row["unit"], 5)
        error = "" if row["sigma"] is None else f" +- {row['sigma']:.{places}f}"
        lines.append(f"{row['name']:<{width}}{row['value']:16.{places}f}{error} {row['unit']}")
    return [*lines, *trend["remarks"]]
