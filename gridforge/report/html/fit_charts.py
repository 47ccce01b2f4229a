"""The charts of a fit: its covariance, its calibration and its sweep of lengths."""

from collections.abc import Iterable

import numpy as np
from markupsafe import Markup

from gridforge._support.arrays import Floats
from gridforge.collocation.covariance.functions import Covariance
from gridforge.operation.terms import METRES, ResidualUnit
from gridforge.report.html import svg
from gridforge.report.html.frame import Figure, chart, chart_frame, curve_symbol, length_unit
from gridforge.report.schema import Calibration, CovarianceSection

_SHOWN_SHARE_OF_PAIRS = 0.9
_SMALLEST_SHOWN = 1e-6
"""Square metres: the axis reaches at least this, so that rounding is not blown up to look like signal."""


def covariance(report: CovarianceSection, unit: ResidualUnit = METRES) -> Figure:
    classes, components = report["empirical"], report["components"]
    pairs = np.array(classes["products"])
    count = int(np.searchsorted(np.cumsum(pairs), _SHOWN_SHARE_OF_PAIRS * pairs.sum())) + 1
    shown = np.flatnonzero(pairs[:count])
    distance = np.append(0.0, np.array(classes["distance_m"])[shown])
    empirical = np.vstack([classes["variance_m2"], np.array(classes["covariance_m2"])[shown]])
    diameters = np.append(6, 2.5 + 3.5 * np.sqrt(pairs[shown] / pairs.max()))
    along = np.linspace(0, 1, 120) ** 2 * count * classes["class_width_m"]
    fitted = np.column_stack([Covariance.from_dict(dict(component)).signal(along) for component in components])

    low, high = min(empirical.min(), 0), max(empirical.max(), fitted.max(), _SMALLEST_SHOWN)
    (x_unit, x_symbol), (y_unit, y_symbol) = length_unit(along[-1] / 2), length_unit(high**0.5, unit)
    y_symbol = f"({y_symbol})" if "/" in y_symbol else y_symbol
    margin = 0.06 * (high - low)
    frame = chart_frame(
        (-0.03 * along[-1] / x_unit, along[-1] / x_unit), ((low - margin) / y_unit**2, (high + margin) / y_unit**2)
    )
    layers, legend = [svg.polyline(frame.place(np.array(frame.x), 0.0), "guide")], []
    shared = bool((fitted == fitted[:, :1]).all())
    for k, component in enumerate(components):
        points = frame.place(distance / x_unit, empirical[:, k] / y_unit**2)
        layers += [svg.dots(points[diameters.round() == size], size, f"series{k}") for size in range(2, 7)]
        legend.append((svg.dots(np.zeros((1, 2)), 6, f"series{k}"), f"empirical, {component['component']}"))
        if component["terms"] and not (shared and k):
            css = "model" if shared else f"series{k}"
            layers.append(svg.polyline(frame.place(along / x_unit, fitted[:, k] / y_unit**2), f"curve {css}"))
    if fitted.any():
        meaning = "the whole set's signal" if report["local"] else "the model's signal"
        legend.append((curve_symbol("model"), meaning if shared else f"{meaning} for each"))
    title = "Empirical and fitted covariance" if fitted.any() else "Empirical covariance"
    return Figure(
        title,
        chart(frame, title, f"distance ({x_symbol})", f"covariance ({y_symbol}²)", *layers),
        f"Mean products of what the trend leaves at {classes['marks']:,} marks. Larger dots have more pairs, and the "
        "one at 0 includes the noise.",
        legend,
        narrow=True,
    )


def calibration(report: Calibration) -> Figure:
    frame, stated = chart_frame((0, 100), (0, 100)), 100 * np.array(report["probability"])
    one_out, blocked = (
        frame.place(stated, 100 * np.array(shares)) for shares in (report["leave_one_out"], report["blocked"])
    )
    diagonal = svg.line(0, frame.height, frame.width, 0, "guide")
    layers = diagonal, _joined(blocked, "series1 dashed"), _joined(one_out, "series0")
    return Figure(
        "Calibration",
        chart(frame, "Calibration", "stated probability (%)", "marks inside the bound (%)", *layers),
        "Above the diagonal the sigmas are cautious; below it they promise too much.",
        [(curve_symbol("series0"), "leave-one-out"), (curve_symbol("series1 dashed"), "blocks left out")],
        narrow=True,
    )


def sweep(half_lengths: Iterable[float], leave_one_out_rms: Iterable[float]) -> Figure:
    lengths, rms = np.array(sorted(zip(half_lengths, leave_one_out_rms, strict=True))).T
    (x_unit, x_symbol), (y_unit, y_symbol) = length_unit(lengths.max()), length_unit(rms.max())
    margin = max(0.12 * np.ptp(rms), 0.01 * rms.max(), 1e-5)
    frame = chart_frame(
        (0, 1.05 * lengths.max() / x_unit), ((rms.min() - margin) / y_unit, (rms.max() + margin) / y_unit)
    )
    points = frame.place(lengths / x_unit, rms / y_unit)
    layers = svg.dots(points[[rms.argmin()]], 11, "series1"), _joined(points, "series0")
    return Figure(
        "Sweep of correlation lengths",
        chart(frame, "Length sweep", f"half-value length ({x_symbol})", f"leave-one-out RMS ({y_symbol})", *layers),
        "The ringed length was chosen. The vertical axis need not start at 0.",
        narrow=True,
    )


def _joined(points: Floats, css: str) -> Markup:
    return svg.polyline(points, f"curve {css}") + svg.dots(points, 5, css)
