"""Maps of what a blend has done: an update's change, and a merge's disagreement and strain."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
from markupsafe import Markup

from gridforge._support.arrays import Floats
from gridforge.geodesy import area
from gridforge.geodesy.region import Region
from gridforge.grid import Grid
from gridforge.models.blended import BlendedFit, Update
from gridforge.operation.terms import ResidualUnit
from gridforge.report.html import svg
from gridforge.report.html.colours import Classes, resized
from gridforge.report.html.frame import Figure
from gridforge.report.html.maps import Extent, Map
from gridforge.report.seams import KEPT_WITHIN, change_from_published

_PIXELS_APART = 1.5
_FINER = 2
_MOST_CROSSES = 300


def size_figure(
    title: str,
    caption: str,
    *,
    bounds: area.Bounds,
    borders: Sequence[Region],
    size_at: Callable[[Floats, Floats], Floats],
    unit: ResidualUnit,
    finest: float,
    crosses: Floats | None = None,
) -> Figure:
    """A map of sizes. It is blank where they are below `finest`, and hatched where there are none."""
    west, south, east, north = bounds
    sheet = Map.two_to_a_page(Extent((west, east), (south, north), borders=tuple(borders)))
    lon, lat = sheet.lattice(_PIXELS_APART)
    sizes = size_at(lon.ravel(), lat.ravel()).reshape(lon.shape)
    shown = sizes[sizes > finest]
    classes = Classes.growing(shown if len(shown) else np.array([finest, 10 * finest]), (0.1, 0.995), finest)
    shape = np.multiply(sizes.shape, _FINER)
    drawn, missing = resized(np.nan_to_num(sizes), tuple(shape)), resized(np.isnan(sizes) * 1.0, tuple(shape)) > 0.5
    image = classes.image(drawn, missing, sheet.frame.width, sheet.frame.height, blank=drawn <= finest)
    layers: list[Markup] = []
    legend = []
    if crosses is not None and 0 < len(crosses) <= _MOST_CROSSES:
        layers.append(svg.crosses(sheet.place(crosses), "flag"))
        legend.append((svg.crosses(np.zeros((1, 2)), "flag"), "mark that is new, changed or gone"))
    picture = sheet.picture(title, *layers, under=image, classes=replace(classes, unit=unit))
    return Figure(title, picture, caption, legend, sheet.narrow)


def change_figure(fit: BlendedFit, update: Update, grid: Grid) -> Figure:
    """`grid` is the new one, less any base."""

    def change_at(lon: Floats, lat: Floats) -> Floats:
        change = change_from_published(fit, update, grid, lon, lat)
        # Outside the extent the grid is not valid, and `grid` may not be clipped yet.
        return change if fit.extent is None else np.where(fit.extent.contains(lon, lat), change, 0.0)

    return size_figure(
        "Change",
        f"The distance from the results of {update.published.name}. White is no change, and hatching is new ground.",
        bounds=grid.bounds if fit.extent is None else area.padded(fit.extent.bounds, fit.fade_m),
        borders=fit.borders,
        size_at=change_at,
        unit=fit.model.unit,
        finest=KEPT_WITHIN,
        crosses=update.places,
    )
