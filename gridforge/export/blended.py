"""A fit that was drawn as a blend, and the places at which it can be tested."""

from dataclasses import dataclass, field, replace

import numpy as np

from gridforge._support.arrays import Floats, Mask
from gridforge.export.blending import (
    Weights,
    weights_at,
)
from gridforge.export.drawing import Drawing
from gridforge.export.selfcheck import Places
from gridforge.geodesy import area
from gridforge.geodesy.region import Region
from gridforge.grid import Grid, Lattice
from gridforge.operation.reference import Reference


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


def window_of(main: Lattice, weights: Weights) -> Lattice:
    """The part of the lattice that holds every cell with any weight."""
    rows, columns = (np.flatnonzero(weights.any(axis=axis)).tolist() for axis in (1, 0))
    bottom, top = max(rows[0] - 1, 0), min(rows[-1] + 1, main.rows - 1)
    left, right = max(columns[0] - 1, 0), min(columns[-1] + 1, main.columns - 1)
    return replace(
        main, west=float(main.xs[left]), south=float(main.ys[bottom]), columns=right - left + 1, rows=top - bottom + 1
    )


def where_alone(weights: Weights, main: Lattice, extent: Region | None) -> Places:
    """The places within the grid and any extent where these weights are 1."""

    def holds(lon: Floats, lat: Floats) -> Mask:
        inside = area.contains(main.bounds, lon, lat) if extent is None else extent.contains(lon, lat)
        return np.asarray(inside & (weights_at(weights, main, lon, lat) == 1))

    return holds


def joined_points(points: list[dict[str, Reference]]) -> dict[str, Reference]:
    return {place: Reference.joined([each[place] for each in points if place in each]) for place in points[0]}
