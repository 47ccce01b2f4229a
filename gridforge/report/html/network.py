"""report.html for a network adjustment."""

import heapq
from itertools import pairwise
from pathlib import Path

import numpy as np
from scipy.special import ndtr

from gridforge._support.arrays import Floats
from gridforge.network.model.observation_types import ANGULAR
from gridforge.network.results.report import NetworkReport
from gridforge.network.results.result import AdjustedObservation, AdjustedStation, Adjustment, RelativeEllipse
from gridforge.report.html import svg
from gridforge.report.html.frame import Figure, chart, chart_frame, curve_symbol
from gridforge.report.html.network_maps import network_figures
from gridforge.report.html.page import checksums, write_page

_MOST_MARKS_LISTED = 200
_MOST_OBSERVATIONS_LISTED = 100
_MOST_LINES_LISTED = 20
_WORST_LISTED = 50
_LARGEST_LISTED = 10


def write_network_report(folder: Path, result: Adjustment, report: NetworkReport) -> None:
    """Write report.html beside stations.csv. `report` is report.json."""
    checked = [o for o in result.observations if o.standardised_residual is not None]
    standardised = np.array([o.standardised_residual for o in checked])
    stations, observations = result.stations, result.observations
    listed_stations = list(stations)
    if len(stations) > _MOST_MARKS_LISTED:
        listed_stations = heapq.nlargest(_WORST_LISTED, stations, key=_largest_sigma)
    write_page(
        folder,
        "network.html",
        report=report,
        result=result,
        name=result.name,
        warnings=[warning for warning in report["warnings"] if warning != report["verdict"]],
        notes=report["notes"],
        weakest_position=max((s for s in stations if s.ellipse_major), key=_position_sigma, default=None),
        weakest_height=max((s for s in stations if s.sigma_height), key=_height_sigma, default=None),
        maps=network_figures(result),
        histogram=_histogram(standardised, result.settings.outlier_limit) if checked else None,
        worst=result.outliers[:_WORST_LISTED] or heapq.nlargest(_LARGEST_LISTED, checked, key=_absolute_standardised),
        stations=listed_stations,
        observations=observations if len(observations) <= _MOST_OBSERVATIONS_LISTED else (),
        weakest_lines=heapq.nlargest(_MOST_LINES_LISTED, result.relative_ellipses, key=_relative_weakness),
        observed=_observed,
        checksums=checksums(folder, ["stations.csv"]),
    )


def _position_sigma(station: AdjustedStation) -> float:
    return station.ellipse_major or 0.0


def _height_sigma(station: AdjustedStation) -> float:
    return station.sigma_height or 0.0


def _largest_sigma(station: AdjustedStation) -> float:
    return max(_position_sigma(station), _height_sigma(station))


def _relative_weakness(line: RelativeEllipse) -> tuple[float, float]:
    return line.ppm or 0.0, line.sigma_height or 0.0


def _absolute_standardised(observation: AdjustedObservation) -> float:
    return abs(observation.standardised_residual or 0.0)


def _observed(observation: AdjustedObservation) -> str:
    value = observation.observed
    if observation.type not in ANGULAR:
        # A coordinate observed in a geographic CRS is in degrees.
        return f"{value:z.8f}".removesuffix("0000") if observation.type in ("east", "north") else f"{value:z.4f} m"
    minutes, hundredths = divmod(round(abs(value) * 360_000), 6000)
    sign = "-" if value < 0 else ""
    return f"{sign}{minutes // 60}°{minutes % 60:02}'{hundredths / 100:05.2f}\""


def _histogram(standardised: Floats, limit: float) -> Figure:
    """Residuals beyond `limit` are flagged."""
    width = 0.25 if len(standardised) > 500 else 0.5
    edges = np.arange(-5, 5 + width, width)
    counts = np.histogram(standardised.clip(-4.99, 4.99), edges)[0]
    along = np.linspace(-5, 5, 81)
    expected = len(standardised) * (ndtr(along + width / 2) - ndtr(along - width / 2))
    frame = chart_frame((-5, 5), (0, max(1.08 * counts.max(), 1.08 * expected.max(), 4)))
    layers = [
        svg.polyline(frame.place(np.repeat(sides, 2), np.array([0, count, count, 0])), "bar")
        for sides, count in zip(pairwise(edges), counts, strict=True)
        if count
    ]
    limits = np.array([-limit, limit])
    layers += [
        svg.polyline(frame.place(along, expected), "curve model"),
        frame.clipped(svg.segments(frame.place(limits, 0.0), frame.place(limits, frame.y[1]), "curve flagged dashed")),
    ]
    return Figure(
        "Standardised residuals",
        chart(frame, "Histogram of standardised residuals", "residual over its sigma", "observations", *layers),
        "The end bars hold everything beyond them.",
        [(curve_symbol("model"), "expected"), (curve_symbol("flagged dashed"), f"limit, ±{limit:g}")],
        narrow=True,
    )
