"""Drawing a fit that has zones, replaces a published version, or is clipped to an extent. Each of these is a blend."""

import math
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import cast

import numpy as np
import scipy

from gridforge._support.arrays import Floats, Indices, Mask
from gridforge.errors import InputError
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
    weights_at,
)
from gridforge.export.drawing import Drawing, draw, may_nest, plan
from gridforge.export.holding import HeldValues
from gridforge.export.layout import Layout, covering, require_size, round_parts, subdivided
from gridforge.export.scratch import StoredValues
from gridforge.export.selfcheck import Places, references
from gridforge.geodesy import area
from gridforge.geodesy.longitudes import wrapped
from gridforge.geodesy.region import Region, nearest_region
from gridforge.grid import Grid, Lattice
from gridforge.grid.bands import value_bands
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


@dataclass(frozen=True, eq=False)
class Blended:
    drawing: Drawing
    points: dict[str, Reference]
    """Test points, where the grid follows one side alone."""
    unclipped: Grid
    """With no gaps, for maps."""
    fade_m: float | None = None
    """The width of the extent's fade, as drawn; None if it has none."""
    update_fade_m: float = 0.0
    zone_losses: dict[str, tuple[float, float]] = field(default_factory=dict)
    """By name, the RMS and 95% metres that interpolation loses of each zone's model."""


def draw_blended(fit: BlendedFit, model: GriddedModel, settings: ExportSettings, scratch: Path) -> Blended:
    layout = _layout(fit, model, settings)
    if fit.zones:
        result = _zones(fit, model, layout, settings, scratch)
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


def _zones(fit: BlendedFit, model: GriddedModel, layout: Layout, settings: ExportSettings, scratch: Path) -> Blended:
    """Each node takes the values of the zone that holds it, or else of the nearest."""
    main = layout.lattice
    lon, lat = (axis.ravel() for axis in np.meshgrid(main.xs, main.ys))
    numbers = nearest_region([zone.region for zone in fit.zones], lon, lat).reshape(main.rows, main.columns)
    sides, points, losses, shares = [], [], {}, []
    for number, zone in enumerate(fit.zones):
        if not (weights := numbers == number).any():
            continue
        assert isinstance(zone.fit.model, GriddedModel)
        (folder := scratch / f"zone{number}").mkdir()
        window = _window(main, weights)
        own = replace(zone.fit, bounds=window.bounds)
        drawing = draw(own, zone.fit.model, settings, folder, replace(layout, lattice=window))
        sides.append(Side.of_grid(drawing.grid, weights))
        points.append(references(own, drawing, _alone(weights, main, fit.extent)))
        losses[zone.name] = drawing.interpolation_error, drawing.interpolation_95
        shares.append(own.residuals.in_fit.sum())
    grid = blend(drawing.grid, main, sides, scratch / "zones")
    _widen_sigmas_at_steps(grid, numbers)
    rms, point_95 = np.sqrt(np.average(np.square(list(losses.values())), axis=0, weights=shares)).tolist()
    drawing = replace(drawing, grid=grid, layout=layout, interpolation_error=rms, interpolation_95=point_95)
    return Blended(drawing, _joined(points), grid, zone_losses=losses)


def _widen_sigmas_at_steps(grid: Grid, numbers: Indices) -> None:
    """A point in a cell between two zones gets a value between theirs. Its corners' sigmas take in half the step."""
    main, count = grid.subgrids[0], len(value_bands(grid.kind))
    values = np.moveaxis(main.values[:], 0, -1)
    rows, columns = np.nonzero(scipy.ndimage.morphological_gradient(numbers, size=3))
    step = scipy.ndimage.morphological_gradient(values[..., :count], size=(3, 3, 1))[rows, columns]
    half = as_sigmas(grid, main.lattice.ys[rows], step / 2)
    values[rows, columns, count:] = np.hypot(values[rows, columns, count:], half)
    cast(StoredValues, main.values).write(0, 0, np.ascontiguousarray(values))


def _window(main: Lattice, weights: Weights) -> Lattice:
    """The part of the lattice that holds every cell with any weight."""
    rows, columns = (np.flatnonzero(weights.any(axis=axis)).tolist() for axis in (1, 0))
    bottom, top = max(rows[0] - 1, 0), min(rows[-1] + 1, main.rows - 1)
    left, right = max(columns[0] - 1, 0), min(columns[-1] + 1, main.columns - 1)
    return replace(
        main, west=float(main.xs[left]), south=float(main.ys[bottom]), columns=right - left + 1, rows=top - bottom + 1
    )


def _alone(weights: Weights, main: Lattice, extent: Region | None) -> Places:
    """The places within the grid and any extent where these weights are 1."""

    def holds(lon: Floats, lat: Floats) -> Mask:
        inside = area.contains(main.bounds, lon, lat) if extent is None else extent.contains(lon, lat)
        return np.asarray(inside & (weights_at(weights, main, lon, lat) == 1))

    return holds


def _joined(points: list[dict[str, Reference]]) -> dict[str, Reference]:
    return {place: Reference.joined([each[place] for each in points if place in each]) for place in points[0]}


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
        return reference.take(_alone(own, main, fit.extent)(*model.source.to_geodetic(reference.source[:, :3]).T[:2]))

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
    points, fade = _joined([points, {"nodes": kept}]), max(update.fade_m, least_fade(main))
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
        main = _window(main, clipping_weights(extent, main))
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
