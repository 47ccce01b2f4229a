"""Drawing a fit's zones as one grid, with a step one cell wide between them."""

from dataclasses import replace
from pathlib import Path
from typing import cast

import numpy as np
import scipy

from gridforge._support.arrays import Indices, Mask
from gridforge.export.blended import Blended, joined_points, where_alone, window_of
from gridforge.export.blending import (
    Side,
    as_sigmas,
    blend,
    weights_at,
)
from gridforge.export.drawing import draw
from gridforge.export.holding import HeldValues
from gridforge.export.layout import Layout
from gridforge.export.rims import close_steps
from gridforge.export.scratch import StoredValues
from gridforge.export.selfcheck import references
from gridforge.geodesy import area
from gridforge.geodesy.region import nearest_region
from gridforge.grid import Grid, Lattice
from gridforge.grid.bands import value_bands
from gridforge.models.blended import BlendedFit
from gridforge.models.model import GriddedModel
from gridforge.settings.values import ExportSettings


def draw_zones(
    fit: BlendedFit, model: GriddedModel, layout: Layout, settings: ExportSettings, scratch: Path
) -> Blended:
    """Each node takes the values of the zone that holds it, or else of the nearest."""
    main = layout.lattice
    lon, lat = (axis.ravel() for axis in np.meshgrid(main.xs, main.ys))
    numbers = nearest_region([zone.region for zone in fit.zones], lon, lat).reshape(main.rows, main.columns)
    held, bent = _held_at_steps(HeldValues.of(fit, model, main.bounds), main, numbers)
    sides, points, losses, shares = [], [], {}, []
    for number, zone in enumerate(fit.zones):
        if not (weights := numbers == number).any():
            continue
        assert isinstance(zone.fit.model, GriddedModel)
        (folder := scratch / f"zone{number}").mkdir()
        window = window_of(main, weights)
        own = replace(zone.fit, bounds=window.bounds)
        drawing = draw(own, zone.fit.model, settings, folder, replace(layout, lattice=window))
        sides.append(Side.of_grid(drawing.grid, weights))
        points.append(references(own, drawing, where_alone(weights & ~bent, main, fit.extent)))
        losses[zone.name] = drawing.interpolation_error, drawing.interpolation_95
        shares.append(own.residuals.in_fit.sum())
    grid = blend(drawing.grid, main, sides, scratch / "zones")
    _widen_sigmas_at_steps(grid, numbers)
    if len(held.lon):
        held.outside([each.lattice for each in grid.subgrids[1:]]).impose(grid.subgrids[0])
        close_steps(grid)
        for subgrid in grid.subgrids[1:]:
            held.impose(subgrid)
    rms, point_95 = np.sqrt(np.average(np.square(list(losses.values())), axis=0, weights=shares)).tolist()
    drawing = replace(drawing, grid=grid, layout=layout, interpolation_error=rms, interpolation_95=point_95)
    return Blended(drawing, joined_points(points), grid, zone_losses=losses)


def _held_at_steps(held: HeldValues, main: Lattice, numbers: Indices) -> tuple[HeldValues, Mask]:
    """The held marks that a step would miss, and the nodes that may be bent to hold them."""
    at_step = weights_at(scipy.ndimage.morphological_gradient(numbers, size=3), main, held.lon, held.lat) > 0
    at_step &= area.contains(main.bounds, held.lon, held.lat)
    held = HeldValues(held.lon[at_step], held.lat[at_step], held.values[at_step])
    bent = np.zeros(numbers.shape, dtype=bool)
    bent[((held.lat - main.south) / main.dy).astype(int), ((held.lon - main.west) / main.dx).astype(int)] = True
    return held, scipy.ndimage.binary_dilation(bent, np.ones((5, 5), dtype=bool))


def _widen_sigmas_at_steps(grid: Grid, numbers: Indices) -> None:
    """A point in a cell between two zones gets a value between theirs. Its corners' sigmas take in half the step."""
    main, count = grid.subgrids[0], len(value_bands(grid.kind))
    values = np.moveaxis(main.values[:], 0, -1)
    rows, columns = np.nonzero(scipy.ndimage.morphological_gradient(numbers, size=3))
    step = scipy.ndimage.morphological_gradient(values[..., :count], size=(3, 3, 1))[rows, columns]
    half = as_sigmas(grid, main.lattice.ys[rows], step / 2)
    values[rows, columns, count:] = np.hypot(values[rows, columns, count:], half)
    cast(StoredValues, main.values).write(0, 0, np.ascontiguousarray(values))
