"""A velocity model's own sections of the report."""

from typing import TypedDict

from gridforge.geodesy.epochs import epoch_text
from gridforge.models.details import Details, trend_lines
from gridforge.models.velocity.pole import Pole, pole_text


class ElasticSection(TypedDict):
    share: float
    """Of the signal, from 0 to 1; the rest is collocated with east and north apart."""
    uncoupled_median_mm_per_yr: float
    """Of the leave-one-out residuals with no coupling."""
    coupled_median_mm_per_yr: float


class VelocityDetails(Details):
    epoch: float
    span_years: float
    """The report's metres are those that a velocity covers in this time."""
    pole: Pole
    elastic: ElasticSection | None


def velocity_lines(details: VelocityDetails) -> dict[str, list[str]]:
    lines = {"Trend": [*trend_lines(details["trend"]), f"pole: {pole_text(details['pole'])}"]}
    if elastic := details["elastic"]:
        lines["Coupling"] = [
            "{share:.0%} of the signal is elastic; leave-one-out median {coupled_median_mm_per_yr:.2f} mm/yr coupled, "
            "{uncoupled_median_mm_per_yr:.2f} uncoupled".format(**elastic)
        ]
    return lines | {"Epoch": [f"positions are taken to {epoch_text(details['epoch'])}"]}
