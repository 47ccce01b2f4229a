"""A fit drawn as a grid: the lattice chosen, the nodes filled, and subgrids added where they pay."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from gridforge._support.arrays import Floats
from gridforge._support.workers.executors import workers
from gridforge.export.despiking import despike
from gridforge.export.holding import HeldValues
from gridforge.export.layout import TOLERABLE_LOSS, Layout, chosen_spacing, given_spacing, node_budget
from gridforge.export.nesting import RATIOS, subgrids
from gridforge.export.probes import Probes
from gridforge.export.products import further_formats
from gridforge.export.render import Renderer
from gridforge.grid import Grid, Lattice, interpolate
from gridforge.models.blended import extent_of
from gridforge.models.model import GriddedModel
from gridforge.models.result import Fit
from gridforge.settings.values import ExportSettings

_NOTICEABLE_LOSS = 0.1
_SUBGRID_NODES_PER_MARK = 40
"""A rough figure, which only tells how large the job is."""


@dataclass(frozen=True, eq=False)
class Drawing:
    grid: Grid
    """Without any base geoid. Its values are in scratch files."""
    layout: Layout
    probes: Probes
    interpolation_error: float
    """Metres, RMS over the probes: what reading the grid bilinearly loses of the model."""
    interpolation_95: float
    """Metres: the same at 95% of the probes."""
    levelled: Floats
    """(n, 2): the longitudes and latitudes of nodes that do not follow the model. See `despike` and `HeldValues`."""


def may_nest(settings: ExportSettings) -> bool:
    """Every format must give the same results, so one that holds a single lattice sets the layout for all."""
    return settings.subgrids and all(each.holds_subgrids for each in further_formats(settings))


def plan(fit: Fit, model: GriddedModel, settings: ExportSettings, probes: Probes | None = None) -> Layout:
    """The main lattice: as given, or as the model and any held marks need it."""
    assert fit.bounds is not None
    base, given = model.base_grid, fit.settings.bounds is not None
    if settings.spacing is not None:
        return given_spacing(fit.bounds, settings.spacing, base, bounds_given=given)
    probes = probes or Probes.of(fit, model, fit.bounds)
    layout = chosen_spacing(model, probes, fit.bounds, base, bounds_given=given, may_nest=may_nest(settings))
    return HeldValues.of(fit, model, fit.bounds).refined(layout, model)


def draw(
    fit: Fit, model: GriddedModel, settings: ExportSettings, scratch: Path, layout: Layout | None = None
) -> Drawing:
    assert fit.bounds is not None
    probes = Probes.of(fit, model, fit.bounds)
    held = HeldValues.of(fit, model, fit.bounds)
    layout = layout or plan(fit, model, settings, probes)
    extra_sigma = 0.0 if layout.nest else _coarseness(model, probes.take(slice(600)), layout.lattice)
    nodes = layout.lattice.nodes
    if layout.nest:
        nodes += _SUBGRID_NODES_PER_MARK * len(model.field.sites)
    with workers(settings.scheduler, nodes, keeps_lock=model.field.keeps_lock) as pool:
        renderer = Renderer(pool, model.without_base(), scratch, nodes, extra_sigma)
        main = renderer.draw([layout.lattice])[0]
        grid = Grid(model.grid_kind, model.bands, (main,), model.source.geographic, *model.grid_crss)
        levelled = [despike(grid, main)]
        children = _needed_subgrids(model, grid, probes) if layout.nest else []
        levelled.append(held.outside(children).impose(main))
        if layout.nest:
            grid = replace(grid, subgrids=(main, *renderer.draw(children, main)))
        for subgrid in grid.subgrids[1:]:
            levelled += [despike(grid, subgrid), held.impose(subgrid)]
    if (extent := extent_of(fit)) is not None and (inside := extent.contains(probes.lon, probes.lat)).any():
        probes = probes.take(np.flatnonzero(inside))
    gap = _gap(model, grid, probes.take(slice(4000)))
    rms, point_95 = float(np.sqrt(np.mean(gap**2))), float(np.quantile(gap, 0.95))
    return Drawing(grid, layout, probes, rms, point_95, np.vstack(levelled))


def _coarseness(model: GriddedModel, probes: Probes, lattice: Lattice) -> float:
    """What a lattice too coarse for the model adds to each component's sigma."""
    (gap,) = probes.gaps_of(lattice)
    if probes.loss(gap).mean() < _NOTICEABLE_LOSS:
        return 0.0
    return float(np.sqrt(np.mean(np.minimum(gap, np.quantile(gap, 0.98)) ** 2) / model.field.components))


def _gap(model: GriddedModel, grid: Grid, probes: Probes) -> Floats:
    values = interpolate(grid, probes.lon, probes.lat)[: model.value_count].T
    return probes.gap(values)


def _decay(main: Lattice, probes: Probes, gap: Floats) -> Floats:
    """The share of a gap that each ratio leaves: smooth signal falls fast, and the cusps beside marks slowly."""
    some = np.flatnonzero(probes.loss(gap) > TOLERABLE_LOSS)[:250]
    if not len(some):
        return np.asarray(1 / RATIOS)
    sample, tried = probes.take(some), RATIOS[::2]
    finer = (replace(main, dx=main.dx / ratio, dy=main.dy / ratio) for ratio in tried)
    left = [sample.loss(each).sum() for each in sample.gaps_of(*finer)]
    shares = np.clip(np.sqrt(np.array(left) / sample.loss(gap[some]).sum()), 1e-3, 1)
    return np.asarray(np.exp(np.interp(np.log(RATIOS), np.log(tried), np.log(shares))))


def _needed_subgrids(model: GriddedModel, grid: Grid, probes: Probes) -> list[Lattice]:
    main = grid.subgrids[0].lattice
    gap = _gap(model, grid, probes)
    east, north = model.ellipsoid.metres_per_degree(np.minimum(np.abs(probes.lat) + main.dy, 90))
    cell = None if grid.kind.is_vertical else np.minimum(east * main.dx, north * main.dy)
    return subgrids(
        main, probes, gap, _decay(main, probes, gap), node_budget(len(model.field.sites)) - main.nodes, cell
    )
