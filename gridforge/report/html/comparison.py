"""report.html for a comparison: its statistics, and a map of each component."""

from pathlib import Path

import numpy as np

from gridforge.report.comparison import ComparisonReport, Differences
from gridforge.report.html import svg
from gridforge.report.html.colours import Classes, resized
from gridforge.report.html.frame import Figure
from gridforge.report.html.maps import Extent, Map
from gridforge.report.html.page import write_page

_IMAGE_PIXELS = 2
"""For each pixel of the page."""
_CAPTIONS = {
    "horizontal": "The distance between the two results.",
    "east": "How far east of A's result B's lies.",
    "north": "How far north of A's result B's lies.",
    "height": "The height that B gives, less the one that A gives.",
}


def write_comparison_page(folder: Path, report: ComparisonReport, differences: Differences) -> None:
    first, second = report["first"], report["second"]
    write_page(
        folder,
        "comparison.html",
        name=f"{second['name']} against {first['name']}",
        report=report,
        warnings=report["warnings"],
        notes=report["notes"],
        maps=[_figure(report, differences, name) for name in differences.components],
        checksums={f"A: {first['name']}": first["sha256"], f"B: {second['name']}": second["sha256"]},
    )


def _figure(report: ComparisonReport, differences: Differences, name: str) -> Figure:
    lattice, values, land = differences.lattice, differences.components[name], differences.land
    x, y = lattice.dx / 2, lattice.dy / 2
    unit = 1.0 if differences.crs is None else None
    extent = Extent((lattice.west - x, lattice.east + x), (lattice.south - y, lattice.north + y), unit)
    sheet = Map.of(extent, narrow=True) if name in ("east", "north") else Map.of(extent, narrow=False, tallest=520)
    missing = np.isnan(values)
    # Far out at sea both may be extrapolations, which would take up the whole scale.
    scaled = values[~missing if land is None else land]
    classes = Classes.growing(scaled, (0.1, 0.995)) if name == "horizontal" else Classes.even(scaled)
    shape = round(sheet.frame.height * _IMAGE_PIXELS), round(sheet.frame.width * _IMAGE_PIXELS)
    drawn, hatched = (resized(layer[::-1], shape) for layer in (np.nan_to_num(values), missing.astype(float)))
    image = classes.image(drawn, hatched > 0.5, sheet.frame.width, sheet.frame.height)
    worst = [row for row in report["statistics"] if row["component"] == name][-1]
    cross = svg.crosses(sheet.place(np.array([worst["largest_at"]])), "flag")
    legend = [(svg.crosses(np.zeros((1, 2)), "flag"), "the largest" if land is None else "the largest on land")]
    title = f"{name.capitalize()} difference"
    caption = _CAPTIONS[name]
    if missing.any():
        caption += " Where it is hatched, one of them gives no result."
    return Figure(title, sheet.picture(title, cross, under=image, classes=classes), caption, legend, sheet.narrow)
