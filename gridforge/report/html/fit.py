"""report.html for a fitted transformation."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from gridforge._support.arrays import Floats
from gridforge.grid import Grid
from gridforge.models.result import Fit, Role
from gridforge.report.html import fit_charts
from gridforge.report.html.fit_maps import MarkMap
from gridforge.report.html.maps import latitude, longitude
from gridforge.report.html.page import checksums, write_page
from gridforge.report.html.snippets import Snippets
from gridforge.report.html.surface_maps import surface_figures

_MOST_MARKS_LISTED = 60


def write_fit_report(folder: Path, fit: Fit, report: Mapping[str, Any], drawn: Grid | None, inside: Floats) -> None:
    """Write report.html into a bundle that holds its other files already.

    `report` is report.json, `drawn` the grid less any base, and `inside` source coordinates that the pipeline serves.
    """
    grid_file = report["files"].get("grid")
    marks = MarkMap.of(fit)
    reach = report["extrapolation"] and report["extrapolation"]["reach_m"]
    surfaces, uncertainty = surface_figures(marks, drawn if grid_file else None, reach)
    write_page(
        folder,
        "fit.html",
        report=report,
        name=report["name"],
        warnings=report["warnings"],
        notes=report["input"]["notes"],
        collocated=fit.settings.collocation,
        has_signal=fit.model.field.sites.has_signal,
        has_sigmas=getattr(fit.marks, "sigma", None) is not None,
        bounds=report["bounds"] and _bounds_text(*report["bounds"]),
        mark_maps=marks.figures(),
        surface_maps=surfaces,
        uncertainty_map=uncertainty,
        covariance_chart=fit_charts.covariance(report["covariance"]),
        calibration_chart=fit_charts.calibration(report["cross_validation"]["calibration"]),
        sweep_chart=fit_charts.sweep(report["sweep"]) if "sweep" in report else None,
        every_mark=_every_mark(fit) if len(fit.marks) <= _MOST_MARKS_LISTED else [],
        set_aside={
            role.name.lower(): [fit.marks.ids[index] for index in np.flatnonzero(fit.residuals.roles == role)]
            for role in (Role.CHECK, Role.EXCLUDED, Role.OFF_GEOID)
        },
        usage=Snippets.of(fit.model, report["pipeline"], grid_file and folder / grid_file, inside),
        checksums=checksums(folder, ["pipeline.proj", *report["files"].values()]),
    )


def _bounds_text(west: float, south: float, east: float, north: float) -> str:
    places = next(n for n in range(5) if n == 4 or all(abs(round(v, n) - v) < 1e-9 for v in (west, south, east, north)))
    across = f"{longitude(west, places)}{' eastward' * (east - west > 180)} to {longitude(east, places)}"
    up = f"{latitude(south, places)} to {latitude(north, places)}"
    return f"{up} at all longitudes" if east - west >= 360 else f"{across}, {up}"


def _every_mark(fit: Fit) -> list[dict[str, Any]]:
    residuals = fit.residuals
    cv_residuals = residuals.one_out
    return [
        {
            "id": name,
            "status": Role(residuals.roles[index]).name.lower(),
            "fitted": residuals.fitted[index],
            "missed": cv_residuals.residual[index],
            "sigmas": cv_residuals.standardised[index],
        }
        for index, name in enumerate(fit.marks.ids)
    ]
