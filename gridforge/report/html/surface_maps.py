"""Maps of a fitted surface and its uncertainty, sampled from the grid that is exported."""

from dataclasses import replace

import numpy as np
from scipy import ndimage
from scipy.spatial import KDTree

from gridforge.arrays import Floats, Mask
from gridforge.grid import Grid, Lattice, Subgrid, interpolate
from gridforge.models.heights import VerticalModel
from gridforge.models.model import GriddedModel
from gridforge.report.html import maps, svg
from gridforge.report.html.colours import Classes
from gridforge.report.html.fit_maps import MarkMap
from gridforge.report.html.frame import Figure
from gridforge.report.html.maps import Extent, Map
from gridforge.report.summary import distance, metres

_PIXELS_APART = 1.5
_FINER = 3
"""Samples are blended to this many image pixels each way, so that the classes' edges print smoothly."""
_MOST_NODES_ACROSS = 1000
_FLAT = 0.0001
_HATCH_SYMBOL = svg.segments(
    np.array([[-9.0, 5], [-4, 5], [1, 5]]), np.array([[-1.0, -5], [4, -5], [9, -5]]), "scale thin"
)


def surface_figures(marks: MarkMap, grid: Grid | None, reach: float | None) -> tuple[list[Figure], Figure | None]:
    """Maps of the surface, unless it is flat, and one of the uncertainty.

    `grid` is the one that the pipeline uses, less any base. Past `reach` metres from a mark, it extrapolates.
    """
    model, bounds = marks.fit.model, marks.fit.bounds
    if not isinstance(model, GriddedModel) or bounds is None:
        return [], None
    west, south, east, north = bounds if grid is None else grid.bounds
    extent = Extent((west, east), (south, north))
    whole = Map.two_to_a_page(extent)
    if grid is None:
        return [], _uncertainty(marks, whole, _sigma_of_trend(model, whole), reach)
    grid = _coarsened(grid)
    bands = _sampled(grid, whole)
    count = len(model.components)
    paired = Map.of(extent, narrow=True) if count > 1 and not whole.narrow and extent.aspect < 1.7 else whole
    values = (bands if paired is whole else _sampled(grid, paired))[..., :count]
    surfaces = _surfaces(model, paired, values)
    classes = Classes.even(np.array([values for _, _, values in surfaces]))
    figures = [_surface(paired, classes, *surface) for surface in surfaces if np.ptp(surface[2]) > _FLAT]
    return figures, _uncertainty(marks, whole, bands[..., count:], reach)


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
    return replace(grid, subgrids=(Subgrid(main.name, lattice, values),))


def _sampled(grid: Grid, sheet: Map) -> Floats:
    """(rows, columns, bands)."""
    lon, lat = sheet.lattice(_PIXELS_APART)
    _, _, east, north = grid.bounds
    return interpolate(grid, np.minimum(lon, east - 1e-9), np.minimum(lat, north - 1e-9)).T.reshape(*lon.shape, -1)


def _sigma_of_trend(model: GriddedModel, sheet: Map) -> Floats:
    lon, lat = sheet.lattice(3 * _PIXELS_APART)
    points = model.ellipsoid.surface(lon.ravel(), lat.ravel())
    # With no signal, the trend's own error and a mark's noise are all there is.
    variance = np.sum((model.design_at(points) @ model.field.root) ** 2, axis=2)
    sigma = model.field.sigma(variance, model.field.evaluate(points))
    return model.local_sigma(points, sigma).reshape(*lon.shape, -1)


def _surfaces(model: GriddedModel, sheet: Map, values: Floats) -> list[tuple[str, str, Floats]]:
    """Each map's title, caption and metres."""
    if isinstance(model, VerticalModel):
        if model.base_name is not None:
            return [("Corrector surface", f"What the fit adds to {model.base_name}.", values[..., 0])]
        title = "Geoid undulation" if model.is_geoid else "Height offset"
        return [(title, "The grid's values.", values[..., 0])]
    lon, lat = sheet.lattice(_PIXELS_APART)
    if model.kind == "geocentric":
        axes = model.ellipsoid.local_axes(model.ellipsoid.surface(lon.ravel(), lat.ravel()))
        local = np.einsum("nij,nj->ni", axes, values.reshape(-1, 3)).reshape(values.shape)
    else:
        local = (values * model.band_metres(lat))[..., ::-1]
    return [
        (f"Distortion, {way}", f"What the grid adds {way}ward, before the Helmert step.", local[..., k])
        for k, way in enumerate(("east", "north", "up")[: local.shape[-1]])
    ]


def _surface(sheet: Map, classes: Classes, title: str, caption: str, values: Floats) -> Figure:
    low, high = float(values.min()), float(values.max())
    image = classes.image(_finer(values), None, sheet.frame.width, sheet.frame.height)
    caption += f" As drawn, it runs from {metres(low)} to {metres(high)}."
    return Figure(title, sheet.picture(title, under=image, classes=classes), caption, narrow=sheet.narrow)


def _uncertainty(marks: MarkMap, sheet: Map, sigmas: Floats, reach: float | None) -> Figure:
    model = marks.fit.model
    assert isinstance(model, GriddedModel)
    sigma = np.linalg.norm(sigmas, axis=-1)
    classes = Classes.growing(sigma)
    fine = _finer(sigma, round(sheet.frame.width * _FINER / _PIXELS_APART / sigma.shape[1]))
    beyond = None if reach is None else _beyond(model, sheet, reach, fine.shape)
    image = classes.image(fine, beyond, sheet.frame.width, sheet.frame.height)
    pixels = sheet.place(marks.coordinates[marks.fit.residuals.in_fit])
    pixels = pixels[sheet.frame.holds(pixels)]
    legend, layers = [], []
    if len(pixels) <= 5000:
        layers.append(maps.mark_dots(pixels))
        legend.append((maps.mark_dots(np.zeros((1, 2))), "mark"))
    if reach is not None and beyond is not None and beyond.any():
        legend.append((_HATCH_SYMBOL, f"extrapolated: over {distance(reach)} from any mark"))
    combined = {1: "", 2: ", east and north in quadrature", 3: ", east, north and height in quadrature"}
    low, high = metres(float(sigma.min())), metres(float(sigma.max()))
    caption = f"The expected disagreement with a new mark: one standard deviation{combined[sigmas.shape[-1]]}. "
    caption += f"It is {low} throughout." if low == high else f"As drawn, it runs from {low} to {high}."
    picture = sheet.picture("Uncertainty", *layers, under=image, classes=classes)
    return Figure("Uncertainty", picture, caption, legend, sheet.narrow)


def _beyond(model: GriddedModel, sheet: Map, reach: float, shape: tuple[int, ...]) -> Mask:
    lon, lat = sheet.lattice(2 * _PIXELS_APART)
    tree = KDTree(model.field.sites.positions, balanced_tree=False)
    away = tree.query(model.ellipsoid.surface(lon, lat), distance_upper_bound=2 * reach + 1)[0]
    away = np.minimum(away, 2 * reach + 1)
    return np.asarray(_resized(away, shape) > reach)


def _finer(values: Floats, times: int = _FINER) -> Floats:
    return _resized(values, (times * values.shape[0], times * values.shape[1]))


def _resized(values: Floats, shape: tuple[int, ...]) -> Floats:
    """Cell centres to cell centres, bilinearly."""
    zoom = np.divide(shape, values.shape)
    return np.asarray(ndimage.zoom(values, zoom, order=1, mode="nearest", grid_mode=True))
