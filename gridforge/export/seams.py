"""Drawing a fit that has zones, replaces a published version, or is clipped to an extent. Each of these is a blend."""

import math
from dataclasses import replace
from pathlib import Path

import numpy as np

from gridforge._support.arrays import Floats
from gridforge.errors import InputError
from gridforge.export.blended import Blended, joined_points, where_alone, window_of
from gridforge.export.blending import (
    Side,
    Weights,
    as_sigmas,
    blend,
    cell_metres,
    clipping_weights,
    fading_weights,
    fine_enough,
    least_fade,
)
from gridforge.export.drawing import draw, may_nest, plan
from gridforge.export.holding import HeldValues
from gridforge.export.layout import Layout, covering, require_size, round_parts, subdivided
from gridforge.export.selfcheck import Places, references
from gridforge.export.zones import draw_zones
from gridforge.geodesy.longitudes import wrapped
from gridforge.geodesy.region import Region
from gridforge.grid import Grid, Lattice
from gridforge.models.blended import BlendedFit, Update
from gridforge.models.model import GriddedModel
from gridforge.operation.reference import Reference
from gridforge.operation.sampling import Values, continued, values_of_grid, values_of_operation
from gridforge.settings.values import ExportSettings

_FEWEST_NODES_INSIDE = 25
_NODES_FOR_ZONES = 250_000
"""A step between zones is one cell wide, so cells are made as small as this many nodes allow."""
_CELL_OVER_STEP = 20
"""At least. PROJ's inverse needs gentle slopes."""


def draw_blended(fit: BlendedFit, model: GriddedModel, settings: ExportSettings, scratch: Path) -> Blended:
    layout = _layout(fit, model, settings)
    if fit.zones:
        result = draw_zones(fit, model, layout, settings, scratch)
    else:
        drawing = draw(fit, model, settings, scratch, layout)
        result = Blended(drawing, references(fit, drawing, _within_extent(fit)), drawing.grid)
    extent, update = fit.extent, fit.update
    is_clipped = model.grid_kind.is_vertical
    # A published grid that fades outside this same extent must not be faded twice.
    fades_first = update is not None and update.published.extent is extent and not is_clipped
    if update is not None and not fades_first:
        result = _updated(result, fit, model, update, scratch / "update")
    if extent is not None and is_clipped:
        result = _clipped(result, fit, extent, settings, scratch / "extent")
    elif extent is not None:
        result = _faded(result, fit, model, extent, settings, scratch / "extent")
    if update is not None and fades_first:
        result = _updated(result, fit, model, update, scratch / "update")
    if len(result.drawing.grid.subgrids) > 1 and not may_nest(settings):
        raise InputError(
            "The published values can be kept only with subgrids, which --no-subgrids and some formats rule out. "
            "Give the same --spacing and --format as for the version before."
        )
    if not len(result.points["nodes"].source):
        raise InputError("No whole cell of the grid lies within the polygons. Give a finer --spacing, or none.")
    return result


def _layout(fit: BlendedFit, model: GriddedModel, settings: ExportSettings) -> Layout:
    assert fit.bounds is not None
    published = fit.update.published.grid if fit.update else None
    own = None if published is None else published.subgrids[0].lattice
    if own is not None and (settings.spacing is None or np.allclose([own.dx, own.dy], settings.spacing, atol=0)):
        lattice = covering(fit.bounds, own.dx, own.dy, (float(wrapped(own.west, fit.bounds[0])), own.south))
        require_size(lattice)
        if settings.spacing is not None:
            return Layout(lattice, "as given", nest=False)
        layout = Layout(lattice, "that of the version before", nest=may_nest(settings))
        return HeldValues.of(fit, model, fit.bounds).refined(layout, model)
    layout = plan(fit, model, settings)
    if settings.spacing is not None:
        return layout
    lattice = layout.lattice
    if fit.zones:
        most = math.isqrt(_NODES_FOR_ZONES // lattice.nodes)
        if model.grid_kind.is_horizontal:
            step = np.ptp(np.quantile(fit.residuals.trend[fit.residuals.in_fit], [0.01, 0.99], axis=0), axis=0).max()
            most = min(most, int(cell_metres(lattice) / (_CELL_OVER_STEP * max(step, 0.001))))
        lattice = subdivided(lattice, round_parts(lattice, most, most))
    while (
        fit.extent is not None
        and lattice.nodes < _NODES_FOR_ZONES
        and fit.extent.contains(lattice.xs, lattice.ys[:, None]).sum() < _FEWEST_NODES_INSIDE
    ):
        lattice = subdivided(lattice, 2)
    layout = replace(layout, nest=may_nest(settings)) if fit.zones else layout
    return _on(layout, lattice)


def _on(layout: Layout, lattice: Lattice) -> Layout:
    is_finer = lattice.dy < layout.lattice.dy
    return replace(layout, lattice=lattice, reason="as fine as the polygons need" if is_finer else layout.reason)


def _within_extent(fit: BlendedFit) -> Places | None:
    return None if fit.extent is None else fit.extent.contains


def _with_grid(result: Blended, grid: Grid) -> Blended:
    layout = _on(result.drawing.layout, grid.subgrids[0].lattice)
    return replace(result, drawing=replace(result.drawing, grid=grid, layout=layout))


def _updated(result: Blended, fit: BlendedFit, model: GriddedModel, update: Update, scratch: Path) -> Blended:
    """The new fit round the marks that differ, and the published values elsewhere."""
    grid, published = result.drawing.grid, update.published
    main = grid.subgrids[0].lattice
    weights = fading_weights(update.region, main, update.fade_m)
    new = Side.of_grid(grid, weights)
    old_grid = published.grid
    old_bounds = main.bounds if old_grid is None else old_grid.bounds
    old = published_values(update, model)
    if published.extent is not None and published.extent is not fit.extent:
        # What had faded out must not be kept, where the extent has grown.
        old = _only_near(old, published.extent, cell_metres(main))
    old = continued(old, old_bounds, new.values, main.bounds, grid.kind)
    lattices = [] if old_grid is None else [each.lattice for each in old_grid.subgrids]
    grid = blend(grid, main, [new, Side(old, 1 - weights, lattices)], scratch)

    def where(reference: Reference, own: Weights) -> Reference:
        return reference.take(
            where_alone(own, main, fit.extent)(*model.source.to_geodetic(reference.source[:, :3]).T[:2])
        )

    points = {place: where(reference, weights) for place, reference in result.points.items()}
    kept = where(published.reference, 1 - weights)
    drawing = result.drawing
    worse = max(update.interpolation_error_m - drawing.interpolation_error, 0)
    drawing = replace(
        drawing,
        grid=grid,
        interpolation_error=drawing.interpolation_error + worse,
        interpolation_95=drawing.interpolation_95 + 2 * worse,
    )
    points, fade = joined_points([points, {"nodes": kept}]), max(update.fade_m, least_fade(main))
    return replace(result, drawing=drawing, points=points, unclipped=grid, update_fade_m=fade)


def _only_near(values: Values, region: Region, reach_m: float) -> Values:
    return lambda lon, lat: np.where(np.isinf(region.distance(lon, lat, reach_m))[:, None], np.nan, values(lon, lat))


def published_values(update: Update, model: GriddedModel) -> Values:
    """The published version as the model's bands, less any base."""
    whole = values_of_operation(update.published, model.step, len(model.bands))

    def values(lon: Floats, lat: Floats) -> Floats:
        result = whole(lon, lat)
        result[:, 0] -= model.base_at(lon, lat)
        return result

    return values


def _clipped(result: Blended, fit: BlendedFit, extent: Region, settings: ExportSettings, scratch: Path) -> Blended:
    """A grid of heights has no data outside."""
    grid = result.drawing.grid
    main = grid.subgrids[0].lattice
    if settings.spacing is None:
        main = window_of(main, clipping_weights(extent, main))
    if settings.spacing is None and fit.update is None:
        # Smaller cells follow the border more closely.
        main = fine_enough(main, fit.fade_m, grid.nodes)
    weights = clipping_weights(extent, main)
    nothing = Side(lambda lon, _: np.full((len(lon), len(grid.bands)), np.nan), 1 - weights)
    return _with_grid(result, blend(grid, main, [Side.of_grid(grid, weights), nothing], scratch))


def _faded(
    result: Blended, fit: BlendedFit, model: GriddedModel, extent: Region, settings: ExportSettings, scratch: Path
) -> Blended:
    """PROJ takes no gap in a grid that moves points, so outside it fades to the trend alone."""
    grid = result.drawing.grid
    main = grid.subgrids[0].lattice
    if settings.spacing is None and fit.update is None:
        main = fine_enough(main, fit.fade_m, grid.nodes)
    weights = fading_weights(extent, main, fit.fade_m)
    fitted, count = values_of_grid(replace(grid, subgrids=grid.subgrids[:1])), model.value_count
    components = sum(signal.components for signal, _ in model.drawn_fields)

    def trend_alone(lon: Floats, lat: Floats) -> Floats:
        # Its error includes the signal that it leaves out.
        values, own = model.band_values(lon, lat, np.zeros((len(lon), components))), fitted(lon, lat)
        return np.hstack([values, np.hypot(own[:, count:], as_sigmas(grid, lat, own[:, :count] - values))])

    faded = blend(grid, main, [Side.of_grid(grid, weights), Side(trend_alone, 1 - weights)], scratch)
    return replace(_with_grid(result, faded), fade_m=max(fit.fade_m, least_fade(main)))
