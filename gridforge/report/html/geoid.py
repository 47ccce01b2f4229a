"""report.html and residuals.csv for a gravimetric geoid: maps of its gravity, its terms and its marks."""

import csv
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np
from markupsafe import Markup

from gridforge._support.arrays import Floats
from gridforge._support.output import spreadsheet_text
from gridforge.geodesy.longitudes import wrapped
from gridforge.grid import Lattice
from gridforge.operation.terms import METRES, ResidualUnit
from gridforge.operation.value import Operation
from gridforge.report.composition import ComposedReport
from gridforge.report.geoid import TERMS, GeoidSection, method_lines
from gridforge.report.html import maps, svg
from gridforge.report.html.colours import Classes, resized
from gridforge.report.html.frame import Figure
from gridforge.report.html.maps import Extent, Map
from gridforge.report.html.page import checksums, write_page
from gridforge.report.html.snippets import Snippets

_MGAL = ResidualUnit("mGal", 1000.0)
"""For values in Gal, since a unit with a factor of 1 would be taken for metres."""
_CAPTIONS = {
    "model": "Its height anomaly.",
    "stokes": "What the residual anomalies add.",
    "terrain": "What the heights of the anomalies add.",
    "separation": "The Bouguer anomaly times the height, over normal gravity.",
}


@dataclass(frozen=True, eq=False, kw_only=True)
class GeoidFields:
    """What the maps show. Fields have their southern row first."""

    nodes: Lattice
    terms: dict[str, Floats]
    cells: Lattice
    residuals: Floats | None = None
    """In mGal over the cells."""
    coverage: Floats | None = None
    stations: Floats = field(default_factory=lambda: np.zeros((0, 2)))
    ids: tuple[str, ...] = ()
    marks: Floats = field(default_factory=lambda: np.zeros((0, 4)))
    """Longitude, latitude, h - H - N, and the same with the global model alone."""


def write_geoid_page(
    folder: Path, operation: Operation, report: ComposedReport, *, section: GeoidSection, fields: GeoidFields
) -> None:
    total = np.asarray(sum(fields.terms.values()))
    whole = _field_figure(section["surface"].capitalize(), "The sum of the terms.", fields.nodes, total)
    terms = [
        _field_figure(TERMS[name], caption, fields.nodes, fields.terms[name])
        for name, caption in _CAPTIONS.items()
        if name in fields.terms
    ]
    if fields.ids:
        _write_residuals(folder / "residuals.csv", fields)
    write_page(
        folder,
        "geoid.html",
        title=operation.step.title,
        report=report,
        geoid=section,
        method={label: lines for label, lines in method_lines(section).items() if label != "Input"},
        term_names=TERMS,
        gravity_maps=_gravity_figures(section, fields),
        term_maps=[whole, *terms],
        mark_maps=_mark_figures(fields) if fields.ids else [],
        name=report["name"],
        warnings=report["warnings"],
        notes=section["notes"],
        usage=Snippets.of(operation.step, operation.pipeline, operation.pipeline_files, operation.reference.source),
        checksums=checksums(folder, ["pipeline.proj", *report["files"].values()]),
    )


def _write_residuals(path: Path, fields: GeoidFields) -> None:
    with path.open("w", encoding="utf-8", newline="") as file:
        table = csv.writer(file, lineterminator="\n")
        table.writerow(["id", "lon", "lat", "residual_height", "model_alone_residual_height"])
        for name, (lon, lat, left, of_model) in zip(fields.ids, fields.marks, strict=True):
            table.writerow(
                [spreadsheet_text(name), f"{wrapped(lon):.9f}", f"{lat:.9f}", f"{left:z.4f}", f"{of_model:z.4f}"]
            )


def _sheet(lattice: Lattice) -> Map:
    x, y = lattice.dx / 2, lattice.dy / 2
    return Map.of(Extent((lattice.west - x, lattice.east + x), (lattice.south - y, lattice.north + y)), narrow=True)


def _field_figure(
    title: str,
    caption: str,
    lattice: Lattice,
    values: Floats,
    *,
    unit: ResidualUnit = METRES,
    empty: Floats | None = None,
    over: Markup = svg.NOTHING,
) -> Figure:
    """It is hatched where `empty` is over a half."""
    sheet = _sheet(lattice)
    shape = max(round(2 * sheet.frame.height), 2), max(round(2 * sheet.frame.width), 2)
    drawn = resized(values[::-1], shape)
    hatched = np.zeros(shape, dtype=bool) if empty is None else resized(empty[::-1], shape) > 0.5
    classes = replace(Classes.even(drawn if hatched.all() else drawn[~hatched]), unit=unit)
    image = classes.image(drawn, hatched, sheet.frame.width, sheet.frame.height)
    return Figure(title, sheet.picture(title, over, under=image, classes=classes), caption, narrow=True)


def _gravity_figures(section: GeoidSection, fields: GeoidFields) -> list[Figure]:
    if fields.residuals is None or fields.coverage is None or section["gravity"] is None:
        return []
    sheet = _sheet(fields.cells)
    west, south, east, north = fields.nodes.bounds
    corners = sheet.frame.place(np.array([west, east, east, west, west]), np.array([south, south, north, north, south]))
    outline, legend = svg.polyline(corners, "scale"), []
    shades = Classes(np.array([0, 0.5, 1]), np.array([[255, 255, 255], [205, 225, 240]], dtype=np.uint8))
    covered = resized(fields.coverage[::-1], (round(2 * sheet.frame.height) + 1, round(2 * sheet.frame.width) + 1))
    image = shades.image(covered, covered <= 0.5, sheet.frame.width, sheet.frame.height)
    dots = svg.NOTHING
    if stations := section["gravity"]["stations"]:
        screened = np.array([[each["lon"], each["lat"]] for each in stations["screened"][:500]]).reshape(-1, 2)
        dots = maps.mark_dots(sheet.place(fields.stations)) + svg.crosses(sheet.place(screened), "flag")
        origin = np.zeros((1, 2))
        legend = [(maps.mark_dots(origin), "station"), (svg.crosses(origin, "flag"), "screened out")]
    caption = "The frame within is the geoid's area. Where it is hatched there is no gravity."
    picture = sheet.picture("Gravity coverage", dots, outline, under=image)
    return [
        Figure("Gravity coverage", picture, caption, legend, narrow=True),
        _field_figure(
            "Residual anomalies",
            "Free-air anomalies less the global model's, as they were integrated.",
            fields.cells,
            fields.residuals / _MGAL.per_metre,
            unit=_MGAL,
            empty=1 - fields.coverage,
            over=outline,
        ),
    ]


def _mark_figures(fields: GeoidFields) -> list[Figure]:
    sheet = Map.of(Extent.around(fields.marks[:, :2]), narrow=True)
    centred = fields.marks[:, 2:] - fields.marks[:, 2:].mean(axis=0)
    titles = ["Residuals at the marks"] if fields.residuals is None else ["Residuals at the marks", "The model alone"]
    pixels, figures = sheet.place(fields.marks), []
    for title, values in zip(titles, centred.T, strict=False):
        classes = Classes.even(values)
        dots = classes.dots(pixels, values, 8 if len(values) < 300 else 3)
        picture = sheet.picture(title, dots, classes=classes)
        figures.append(Figure(title, picture, "h - H - N, less its mean.", narrow=True))
    return figures
