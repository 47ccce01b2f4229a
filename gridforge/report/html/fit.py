"""report.html for a fitted transformation."""

import inspect
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from gridforge._support.arrays import Floats
from gridforge.grid import Grid
from gridforge.models.blended import BlendedFit
from gridforge.models.details import DECIMALS, readable
from gridforge.models.result import Fit, Role
from gridforge.proj.operation import area_text
from gridforge.report.html import fit_charts
from gridforge.report.html.fit_maps import MarkMap
from gridforge.report.html.maps import latitude, longitude
from gridforge.report.html.mark_coordinates import mark_coordinates
from gridforge.report.html.page import checksums, write_page
from gridforge.report.html.seam_maps import change_figure
from gridforge.report.html.snippets import Snippets
from gridforge.report.html.surface_maps import surface_figures
from gridforge.report.schema import Report

_MOST_MARKS_LISTED = 60


def write_fit_report(folder: Path, fit: Fit, report: Report, drawn: Grid | None, inside: Floats) -> None:
    """Write report.html into a bundle that holds its other files already.

    `report` is report.json, `drawn` the grid less any base, and `inside` source coordinates that the pipeline serves.
    """
    grid_file = report["files"].get("grid")
    change_map = None
    if isinstance(fit, BlendedFit) and fit.update and drawn:
        change_map = change_figure(fit, fit.update, drawn)
    own_page = Path(inspect.getfile(type(fit.model))).with_name("report.html")
    write_page(
        folder,
        own_page if own_page.is_file() else "fit.html",
        title=fit.model.title,
        unit=fit.model.unit,
        part_units={name: part.unit for name, part in fit.parts.items()},
        readable=readable,
        decimals=DECIMALS,
        area_is_named=report["area_of_use"] != area_text(report["bounds"]),
        is_likelihood_fit=fit.settings.covariance in ("local", "reml"),
        report=report,
        name=report["name"],
        warnings=report["warnings"],
        notes=report["input"]["notes"],
        collocated=fit.settings.collocation,
        has_signal=fit.model.field.sites.has_signal,
        has_sigmas=getattr(fit.marks, "sigma", None) is not None,
        bounds=report["bounds"] and _bounds_text(*report["bounds"]),
        **_figures(fit, report, drawn if grid_file else None),
        change_map=change_map,
        charts=fit_charts,
        every_mark=_every_mark(fit) if len(fit.marks) <= _MOST_MARKS_LISTED else [],
        mark_coordinates=partial(mark_coordinates, fit),
        set_aside={
            role.name.lower(): [fit.marks.ids[index] for index in np.flatnonzero(fit.residuals.roles == role)]
            for role in (Role.CHECK, Role.EXCLUDED, Role.OFF_GEOID)
        },
        usage=Snippets.of(fit.model.step, report["pipeline"], [folder / grid_file] if grid_file else [], inside),
        checksums=checksums(folder, ["pipeline.proj", *report["files"].values()]),
    )


def _figures(fit: Fit, report: Report, drawn: Grid | None) -> dict[str, Any]:
    """None for an unchecked fit, which has no residuals to draw."""
    if report["covariance"] is None or report["cross_validation"] is None:
        return {}
    marks = MarkMap.of(fit)
    reach = report["extrapolation"]["reach_m"] if report["extrapolation"] else None
    surfaces, uncertainty = surface_figures(marks, drawn, reach)
    return {
        "mark_maps": marks.figures(),
        "surface_maps": surfaces,
        "uncertainty_map": uncertainty,
        "covariance_chart": fit_charts.covariance(report["covariance"], fit.model.unit),
        "calibration_chart": fit_charts.calibration(report["cross_validation"]["calibration"]),
    }


def _bounds_text(west: float, south: float, east: float, north: float) -> str:
    places = next(n for n in range(5) if n == 4 or all(abs(round(v, n) - v) < 1e-9 for v in (west, south, east, north)))
    to = "eastward to" if east - west > 180 else "to"
    across = f"{longitude(west, places)} {to} {longitude(east, places)}"
    up = f"{latitude(south, places)} to {latitude(north, places)}"
    return f"{up} at all longitudes" if east - west >= 360 else f"{across}, {up}"


class _MarkRow(NamedTuple):
    id: str
    status: str
    fitted: Floats
    unseen: Floats
    sigmas: float


def _every_mark(fit: Fit) -> list[_MarkRow]:
    residuals = fit.residuals
    statuses = [Role(role).name.lower() for role in residuals.roles]
    columns = fit.marks.ids, statuses, residuals.fitted, residuals.one_out.residual, residuals.one_out.standardised
    return list(map(_MarkRow, *columns, strict=True))
