"""Choosing the main lattice of a grid."""

import math
from bisect import bisect_left
from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from gridforge._support.limits import MAX_GRID_NODES
from gridforge.errors import InputError
from gridforge.export.probes import Probes
from gridforge.geodesy.area import Bounds
from gridforge.geodesy.longitudes import wrapped
from gridforge.grid import Grid, Lattice
from gridforge.models.model import GriddedModel

NEGLIGIBLE_LOSS = 0.05**2
"""Interpolation errors of a twentieth of the model's own."""
TOLERABLE_LOSS = 0.15**2
"""What is settled for where that would take many nodes: it adds about 1% to the model's error."""

_SPACINGS_ARC_SECONDS = (3600, 1800, 900, 600, 300, 180, 120, 60, 30, 20, 15, 10, 5, 3, 2, 1, 0.5, 0.25, 0.1)
_SUBDIVISIONS = (1, 2, 3, 4, 5, 6, 8, 10, 12, 15, 20, 30, 45, 60, 90, 120, 180, 300, 600)
_CHEAP_NODES = 250_000
_SAMPLE = 600
_ROUNDING = 1e-6


@dataclass(frozen=True)
class Layout:
    lattice: Lattice
    reason: str
    nest: bool
    """Whether subgrids are still needed."""
    warnings: tuple[str, ...] = ()


def node_budget(marks: int) -> int:
    """The most nodes that a grid gets unless the user asks for more."""
    return int(np.clip(50 * marks, 1_200_000, 24_000_000))


def covering(bounds: Bounds, dx: float, dy: float, anchor: tuple[float, float]) -> Lattice:
    """The smallest lattice through `anchor` that covers the bounds, short of passing a pole."""

    def axis(low: float, high: float, start: float, step: float) -> tuple[int, int]:
        first = math.floor((low - start) / step + _ROUNDING)
        return first, max(math.ceil((high - start) / step - _ROUNDING), first + 1)

    left, right = axis(bounds[0], bounds[2], anchor[0], dx)
    bottom, top = axis(bounds[1], bounds[3], anchor[1], dy)
    if anchor[1] + bottom * dy < -90 - _ROUNDING:
        bottom += 1
    if anchor[1] + top * dy > 90 + _ROUNDING:
        top -= 1
    west, south = round(anchor[0] + left * dx, 13), round(anchor[1] + bottom * dy, 13)
    return Lattice(west, south, dx, dy, right - left + 1, top - bottom + 1)


def subdivided(lattice: Lattice, parts: int) -> Lattice:
    """With each side of each cell cut into so many parts."""
    columns, rows = (lattice.columns - 1) * parts + 1, (lattice.rows - 1) * parts + 1
    return replace(lattice, dx=lattice.dx / parts, dy=lattice.dy / parts, columns=columns, rows=rows)


def round_parts(lattice: Lattice, wanted: int, most: int) -> int:
    """About `wanted`, from 1 to `most`. If possible it keeps nodes on whole arc-seconds, as some formats need."""
    wanted, seconds = max(min(wanted, most), 1), 3600 * np.array([lattice.dx, lattice.dy])
    near = [*range(wanted, min(2 * wanted, most + 1)), *range(wanted, wanted // 2, -1)]
    return next((parts for parts in near if np.allclose(seconds / parts, np.round(seconds / parts))), wanted)


def require_nodes(nodes: int) -> None:
    if nodes > MAX_GRID_NODES:
        raise InputError(
            f"The grid would be too large: {nodes:,} nodes, over the limit of {MAX_GRID_NODES:,}. "
            "Give a coarser --spacing or smaller --bounds."
        )


def require_size(lattice: Lattice) -> None:
    if lattice.nodes > MAX_GRID_NODES:
        raise InputError(
            f"The grid would be too large: {lattice.columns:,} x {lattice.rows:,} nodes, over the limit of "
            f"{MAX_GRID_NODES:,}. Give a coarser --spacing or smaller --bounds."
        )
    if lattice.rows < 2:
        raise InputError("The spacing is too coarse for the bounds. Give a finer --spacing.")


def given_spacing(bounds: Bounds, spacing: float, base: Grid | None, *, bounds_given: bool) -> Layout:
    finest = None if base is None else _finest(base)
    usual_anchor = (0.0, 0.0) if finest is None else (finest.west, finest.south)
    lattice = covering(bounds, spacing, spacing, bounds[:2] if bounds_given else usual_anchor)
    require_size(lattice)
    if finest is None:
        return Layout(lattice, "as given", nest=False)
    steps = [finest.dx, finest.dy, lattice.west - finest.west, lattice.south - finest.south]
    if all(abs(step / spacing - round(step / spacing)) < 1e-3 for step in steps):
        return Layout(lattice, "as given", nest=False)
    warning = (
        "These nodes are not the geoid's, nor a subdivision of them, so detail is lost. Drop --spacing to keep it."
    )
    return Layout(lattice, "as given", nest=False, warnings=(warning,))


def chosen_spacing(
    model: GriddedModel, probes: Probes, bounds: Bounds, base: Grid | None, *, bounds_given: bool, may_nest: bool
) -> Layout:
    """The coarsest lattice whose interpolation costs far less than the model's own error, if that is affordable."""
    ladder = _round_ladder(bounds, bounds_given=bounds_given) if base is None else _subdivisions(bounds, base)
    ladder = [lattice for lattice in ladder if base is not None or lattice.dy <= model.coarsest_spacing]
    require_size(ladder[0])
    sample = probes.take(slice(_SAMPLE))

    @cache
    def loss(rung: int) -> float:
        return float(sample.loss(*sample.gaps_of(ladder[rung])).mean())

    def finest_within(nodes: int) -> int:
        return max(sum(lattice.nodes <= nodes for lattice in ladder) - 1, 0)

    def coarsest_with(limit: float, low: int, high: int) -> int:
        return low + bisect_left(range(low, high), True, key=lambda rung: loss(rung) <= limit)

    budget = node_budget(len(model.field.sites))
    cheap = finest_within(max(_CHEAP_NODES, budget // 8))
    origin = "" if base is None else "the base geoid's nodes, subdivided as needed: "
    if loss(cheap) <= TOLERABLE_LOSS:
        rung = coarsest_with(NEGLIGIBLE_LOSS, 0, cheap) if loss(cheap) <= NEGLIGIBLE_LOSS else cheap
        return Layout(ladder[rung], f"{origin}the coarsest that costs far less than the model's error", nest=False)
    if may_nest:
        return Layout(ladder[cheap], f"{origin}coarse, with finer subgrids where marks need them", nest=True)
    rung = coarsest_with(TOLERABLE_LOSS, cheap, finest_within(4 * budget))
    return Layout(
        ladder[rung], f"{origin}one spacing, as fine as the model needs or the node budget allows", nest=False
    )


def _round_ladder(bounds: Bounds, *, bounds_given: bool) -> list[Lattice]:
    # Far from the equator, wider steps in longitude keep the cells about square.
    widening = 2 ** min(round(-math.log2(max(math.cos(math.radians((bounds[1] + bounds[3]) / 2)), 0.1)) - 0.25), 2)
    anchor = bounds[:2] if bounds_given else (0.0, 0.0)
    ladder = [covering(bounds, widening * seconds / 3600, seconds / 3600, anchor) for seconds in _SPACINGS_ARC_SECONDS]
    # Enough nodes that the uncertainty bands show where the marks are.
    return [lattice for lattice in ladder[:-1] if min(lattice.rows, lattice.columns) > 20] + ladder[-1:]


def _subdivisions(bounds: Bounds, base: Grid) -> list[Lattice]:
    finest = _finest(base)
    anchor = float(wrapped(finest.west, bounds[0])), finest.south
    whole_cells = covering(bounds, finest.dx, finest.dy, anchor).bounds
    return [covering(whole_cells, finest.dx / parts, finest.dy / parts, anchor) for parts in _SUBDIVISIONS]


def _finest(base: Grid) -> Lattice:
    return min((subgrid.lattice for subgrid in base.subgrids), key=lambda lattice: lattice.dx * lattice.dy)
