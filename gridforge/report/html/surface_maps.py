"""Maps of a fitted surface, its strain and its uncertainty, sampled from the grid that is exported."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from markupsafe import Markup

from gridforge._support.arrays import Floats, Mask
from gridforge._support.distances import nearest
from gridforge._support.wording import distance
from gridforge.geodesy import area
from gridforge.grid import Grid, Lattice, Subgrid
from gridforge.grid.interpolation import interpolate_in, locate
from gridforge.models.blended import extent_of
from gridforge.models.model import GriddedModel
from gridforge.operation.terms import ResidualUnit
from gridforge.report.html import maps, svg
from gridforge.report.html.colours import Classes, resized
from gridforge.report.html.fit_maps import MarkMap
from gridforge.report.html.frame import Figure
from gridforge.report.html.maps import Extent, Map

_PIXELS_APART = 1.5
_FINER = 3
"""Samples are blended to this many image pixels each way, so that the classes' edges print smoothly."""
_MOST_NODES_ACROSS = 1000
_FLAT = 0.0001
_FINEST_DERIVED = 0.001
"""In a derived map's own unit: the last digit that its caption prints."""
_SIZE_QUANTILES = (0.1, 0.995)
"""A slope or a shear dips to zero at many points. By eye, colours spent on the lowest tenth show only those dips."""
_SIGNED_TAIL = 0.02
"""By eye: with less left out, the spots at a few bad marks take most of the colours."""
_WIDEST_PAIRED = 1.7
_HATCH_SYMBOL = svg.segments(
    np.array([[-9.0, 5], [-4, 5], [1, 5]]), np.array([[-1.0, -5], [4, -5], [9, -5]]), "scale thin"
)


@dataclass(frozen=True, eq=False)
class _Sheet:
    """A map with the marks and the hatching that go over any surface."""

    map: Map
    dots: Markup
    hatched: Mask
    """For each pixel of the image."""
    outside: Mask
    """The same: whether it lies outside the fit's extent, and so is left blank."""
    legend: list[tuple[Markup, str]]
    unit: ResidualUnit

    @classmethod
    def of(cls, sheet: Map, marks: MarkMap, reach: float | None) -> Self:
        model, legend = marks.fit.model, []
        pixels = sheet.place(marks.coordinates[marks.shown])
        pixels = pixels[sheet.frame.holds(pixels)]
        # More marks would hide the surface.
        dots = maps.mark_dots(pixels) if maps.spacing(pixels, sheet.frame) > 7 else svg.NOTHING
        if dots:
            legend.append((maps.mark_dots(np.zeros((1, 2))), "mark"))
        hatched = np.zeros(np.multiply(sheet.lattice(_PIXELS_APART)[0].shape, _FINER), dtype=bool)
        if reach is not None:
            places, far = model.ellipsoid.surface(*sheet.lattice(2 * _PIXELS_APART)), 2 * reach + 1
            away = nearest(model.field.sites.positions, places.reshape(-1, 3), 1, far)[0].reshape(places.shape[:2])
            hatched = resized(np.minimum(away, far), hatched.shape) > reach
            if hatched.any():
                legend.append((_HATCH_SYMBOL, f"extrapolated: over {distance(reach)} from a mark"))
        outside, extent = np.zeros_like(hatched), extent_of(marks.fit)
        if extent is not None:
            outside = resized(extent.contains(*sheet.lattice(_PIXELS_APART)).astype(float), hatched.shape) < 0.5
        return cls(sheet, dots, hatched & ~outside, outside, legend, model.unit)

    def shown(self, values: Floats) -> Floats:
        """Those of a surface's values that lie within any extent."""
        outside = resized(self.outside.astype(float), values.shape) > 0.5 if self.outside.any() else None
        return values if outside is None or outside.all() else values[~outside]

    def figure(self, title: str, caption: str, values: Floats, classes: Classes) -> Figure:
        shown = self.shown(values)
        low, high = self.unit.text(float(shown.min())), self.unit.text(float(shown.max()))
        caption += f" It is {low} throughout." if low == high else f" As drawn, it runs from {low} to {high}."
        frame = self.map.frame
        image = classes.image(
            resized(values, self.hatched.shape), self.hatched, frame.width, frame.height, self.outside
        )
        picture = self.map.picture(title, self.dots, under=image, classes=replace(classes, unit=self.unit))
        return Figure(title, picture, caption, self.legend, self.map.narrow)


def surface_figures(marks: MarkMap, grid: Grid | None, reach: float | None) -> tuple[list[Figure], Figure | None]:
    """Maps of the surface, unless it is flat, and one of the uncertainty.

    `grid` is the one that the pipeline uses, less any base. Past `reach` metres from a mark, it extrapolates.
    """
    model, bounds = marks.fit.model, marks.fit.bounds
    if not isinstance(model, GriddedModel) or bounds is None:
        return [], None
    west, south, east, north = bounds if grid is None else grid.bounds
    if (region := extent_of(marks.fit)) is not None:
        west, south, east, north = area.padded(region.bounds, 0.02 * region.square_metres**0.5)
    extent = Extent((west, east), (south, north), borders=marks.map.extent.borders)
    whole = _Sheet.of(Map.two_to_a_page(extent), marks, reach)
    if grid is None:
        return [], _uncertainty(whole, _sigma_of_trend(model, whole.map))
    grid, count = _coarsened(grid), model.value_count
    bands = _values(grid, *whole.map.lattice(_PIXELS_APART))
    sheet, values = whole, bands
    if count > 1 and not whole.map.narrow and extent.aspect < _WIDEST_PAIRED:
        sheet = _Sheet.of(Map.of(extent, narrow=True), marks, reach)
        values = _values(grid, *sheet.map.lattice(_PIXELS_APART))
    surfaces = model.surfaces(*sheet.map.lattice(_PIXELS_APART), values[..., :count])
    classes = Classes.even(np.array([sheet.shown(surface[2]) for surface in surfaces]))
    figures = [sheet.figure(*surface, classes) for surface in surfaces if np.ptp(surface[2]) > _FLAT]
    figures += _derived_figures(model, grid, sheet)
    return figures, _uncertainty(whole, bands[..., count : count + len(model.components)] / model.unit.per_metre)


def _derived_figures(model: GriddedModel, grid: Grid, sheet: _Sheet) -> list[Figure]:
    """Maps of strain or slope, less any that is zero throughout."""
    lon, lat = _boxes(grid, sheet.map)
    figures = []
    for title, caption, corners, unit in model.derived_surfaces(lon, lat, _values(grid, lon, lat, model.value_count)):
        values, finest = corners.mean(axis=(0, 1)), _FINEST_DERIVED / unit.per_metre
        if np.abs(values).max() < finest:
            continue
        if values.min() >= 0:
            classes = Classes.growing(sheet.shown(values), _SIZE_QUANTILES, finest)
        else:
            classes = Classes.even(sheet.shown(values), _SIGNED_TAIL, finest)
        figures.append(replace(sheet, unit=unit).figure(title, caption, values, classes))
    return figures


def _boxes(grid: Grid, sheet: Map) -> tuple[Floats, Floats]:
    """(2, 2, rows, columns): the corners of a box about each sample, across which to take differences.

    A box is no smaller than the samples' spacing, so no step falls between two boxes. Nor is it smaller than the cell
    of the subgrid there: a bilinear surface's own slope jumps at each cell's edge, and would draw the lattice.
    """
    lon, lat = sheet.lattice(_PIXELS_APART)
    apart = [lon[0, 1] - lon[0, 0], lat[0, 0] - lat[1, 0]]
    lon, lat = np.clip(area.eastward(lon, grid.bounds), *grid.bounds[::2]), np.clip(lat, *grid.bounds[1::2])
    owners = locate(grid, lon.ravel(), lat.ravel()).reshape(lon.shape)
    cells = np.array([(subgrid.lattice.dx, subgrid.lattice.dy) for subgrid in grid.subgrids])
    half = np.maximum(cells, apart)[owners] / 2
    west, east = np.clip([lon - half[..., 0], lon + half[..., 0]], *grid.bounds[::2])
    south, north = np.clip([lat - half[..., 1], lat + half[..., 1]], *grid.bounds[1::2])
    return np.array([[west, east], [west, east]]), np.array([[south, south], [north, north]])


def _coarsened(grid: Grid) -> Grid:
    """Every so many nodes of a lattice that is far finer than the page, so that the grid is never read whole."""
    main = grid.subgrids[0]
    fine = main.lattice
    across, up = (max(1, nodes // _MOST_NODES_ACROSS) for nodes in (fine.columns, fine.rows))
    if across == up == 1:
        return grid
    # In strips, since the pages of a mapped file that one read touches all count as memory in use.
    strips = [main.values[:, row : row + 64 * up : up, ::across] for row in range(0, fine.rows, 64 * up)]
    values = np.concatenate(strips, axis=1)
    lattice = Lattice(fine.west, fine.south, fine.dx * across, fine.dy * up, values.shape[2], values.shape[1])
    return replace(grid, subgrids=(Subgrid(main.name, lattice, values), *grid.subgrids[1:]))


def _values(grid: Grid, lon: Floats, lat: Floats, bands: int | None = None) -> Floats:
    """The first `bands` bands, along a new last axis."""
    west, south, east, north = grid.bounds
    x = np.clip(area.eastward(lon.ravel(), grid.bounds), west + 1e-9, east - 1e-9)
    y = np.clip(lat.ravel(), south + 1e-9, north - 1e-9)
    return interpolate_in(grid, locate(grid, x, y), x, y, bands).T.reshape(*lon.shape, -1)


def _sigma_of_trend(model: GriddedModel, sheet: Map) -> Floats:
    lon, lat = sheet.lattice(3 * _PIXELS_APART)
    points = model.ellipsoid.surface(lon.ravel(), lat.ravel())
    sigma = model.field.sigma_at(points, model.design_at(points))
    return model.local_sigma(points, sigma).reshape(*lon.shape, -1)


def _uncertainty(sheet: _Sheet, sigmas: Floats) -> Figure:
    sigma = np.linalg.norm(sigmas, axis=-1)
    combined = {1: "", 2: ", east and north in quadrature", 3: ", east, north and height in quadrature"}
    caption = f"The expected disagreement with a new mark: one standard deviation{combined[sigmas.shape[-1]]}."
    return sheet.figure("Uncertainty", caption, sigma, Classes.growing(sheet.shown(sigma)))
