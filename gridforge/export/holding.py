"""Making a grid give the model's own values at held marks, which lie between its nodes.

PROJ reads a grid bilinearly. So the nodes round each mark are changed, by least squares and as little as will do.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self, cast

import numpy as np
import scipy

from gridforge._support.arrays import Floats, Indices, Mask
from gridforge.export.layout import Layout, node_budget, subdivided
from gridforge.export.scratch import StoredValues
from gridforge.geodesy import area
from gridforge.grid import Lattice, Subgrid
from gridforge.models.model import GriddedModel
from gridforge.models.result import Fit

HELD_WITHIN = 0.001
"""Metres."""
_MOST_GAIN = 8.0
"""Times the largest gap near it, that a cone may stand. Two marks that conflict in one cell would ask for more."""
_DAMPING, _REPEATS = 0.3, 4
"""Together these close all but a thousandth of a lone mark's gap, and no cone stands over 2.4 times the gaps."""


@dataclass(frozen=True, eq=False)
class HeldValues:
    """Where the held marks are, and the model's band values there."""

    lon: Floats
    lat: Floats
    values: Floats

    @classmethod
    def of(cls, fit: Fit, model: GriddedModel, bounds: area.Bounds) -> Self:
        held = np.any([fit.residuals.held, *(part.residuals.held for part in fit.parts.values())], axis=0)
        if not (held.any() and fit.settings.collocation):
            return cls(np.zeros(0), np.zeros(0), np.zeros((0, model.value_count)))
        lon, lat, _ = model.source.to_geodetic(fit.coordinates[held]).T
        lon = area.eastward(lon, bounds)
        return cls(lon, lat, model.values_at(lon, lat))

    def refined(self, layout: Layout, model: GriddedModel) -> Layout:
        """With its cells halved as often as it takes to hold the marks, if the nodes can be afforded."""
        # Subgrids need their share of the nodes too.
        most_nodes = node_budget(len(model.field.sites)) // (2 if layout.nest else 1)
        best = lattice = layout.lattice
        fewest = self._missed_on(lattice, model)
        while fewest and 4 * lattice.nodes <= most_nodes:
            lattice = subdivided(lattice, 2)
            if (missed := self._missed_on(lattice, model)) < fewest:
                best, fewest = lattice, missed
        if best is layout.lattice:
            return layout
        return replace(layout, lattice=best, reason="as fine as the held marks need")

    def _missed_on(self, lattice: Lattice, model: GriddedModel) -> int:
        """How many of the marks a grid on this lattice could not hold. It is not drawn."""
        if not (inside := self._within(lattice)).any():
            return 0
        near = _Neighbourhood.of(lattice, self.lon[inside], self.lat[inside])
        gap = self.values[inside] - near.weights @ model.values_at(lattice.xs[near.columns], lattice.ys[near.rows])
        left = (gap - near.weights @ near.change_for(gap)) * model.band_metres(self.lat[inside])
        return int(np.sum(np.linalg.norm(left, axis=1) > HELD_WITHIN / 2))

    def outside(self, lattices: Sequence[Lattice]) -> Self:
        """Those that none of these subgrids will serve."""
        kept = np.ones(len(self.lon), dtype=bool)
        for lattice in lattices:
            kept &= ~self._within(lattice)
        return replace(self, lon=self.lon[kept], lat=self.lat[kept], values=self.values[kept])

    def impose(self, subgrid: Subgrid) -> Floats:
        """Change the subgrid in its scratch file. Returns the (n, 2) x and y of the nodes that were changed."""
        lattice, stored = subgrid.lattice, cast(StoredValues, subgrid.values)
        if not (inside := self._within(lattice)).any():
            return np.zeros((0, 2))
        # A subgrid's rim must stay as its parent has it.
        near = _Neighbourhood.of(lattice, self.lon[inside], self.lat[inside], rim=0 if subgrid.parent is None else 1)
        nodes, width = stored[:, near.rows, near.columns].T, self.values.shape[1]
        nodes[:, :width] += near.change_for(self.values[inside] - near.weights @ nodes[:, :width])
        for row, column, node in zip(near.rows.tolist(), near.columns.tolist(), nodes, strict=True):
            stored.write(row, column, node[None, None])
        return np.column_stack([lattice.xs[near.columns], lattice.ys[near.rows]])

    def _within(self, lattice: Lattice) -> Mask:
        west, south, east, north = lattice.bounds
        return (self.lon >= west) & (self.lon <= east) & (self.lat >= south) & (self.lat <= north)


@dataclass(frozen=True, eq=False)
class _Neighbourhood:
    """The nodes of some points' cells, and the ring of nodes round those."""

    rows: Indices
    columns: Indices
    weights: scipy.sparse.csr_array
    """(points, nodes): bilinear interpolation."""
    cones: scipy.sparse.csr_array
    """(nodes, corners): 1 at each corner of the cells, falling to 0 two nodes away. A lone node would be a spike."""

    @classmethod
    def of(cls, lattice: Lattice, lon: Floats, lat: Floats, *, rim: int = 0) -> Self:
        """The cones keep off the `rim` outermost rows and columns."""
        across, up = (lon[:, None] - lattice.west) / lattice.dx, (lat[:, None] - lattice.south) / lattice.dy
        column = np.minimum(across.astype(np.intp), lattice.columns - 2) + np.array([0, 1, 0, 1])
        row = np.minimum(up.astype(np.intp), lattice.rows - 2) + np.array([0, 0, 1, 1])
        weight = (1 - np.abs(column - across)) * (1 - np.abs(row - up))
        corners = (row * lattice.columns + column).ravel()

        north, east = np.indices((3, 3)).reshape(2, 9) - 1
        row, column = np.divmod(np.unique(corners)[:, None], lattice.columns)
        row, column = row + north, column + east
        is_free = (row >= rim) & (row < lattice.rows - rim) & (column >= rim) & (column < lattice.columns - rim)
        corner, step = np.nonzero(is_free)
        under_cones = (row * lattice.columns + column)[is_free]

        nodes = np.union1d(corners, under_cones)
        points = np.repeat(np.arange(len(lon)), 4)
        weights = (weight.ravel(), (points, np.searchsorted(nodes, corners)))
        cones = (0.5 ** (abs(north) + abs(east))[step], (np.searchsorted(nodes, under_cones), corner))
        return cls(
            rows=nodes // lattice.columns,
            columns=nodes % lattice.columns,
            weights=scipy.sparse.csr_array(weights, shape=(len(lon), len(nodes))),
            cones=scipy.sparse.csr_array(cones, shape=(len(nodes), len(row))),
        )

    def change_for(self, gap: Floats) -> Floats:
        """The (nodes, bands) change that closes a (points, bands) gap: cones whose heights z make z'z least.

        With B = weights cones, z = inv(B'B + D) B' gap, repeated on what is left. The damping D is next to nothing,
        except for cones that would stand too high.
        """
        design = self.weights @ self.cones
        normal, sizes = design.T @ design, np.abs(gap).max(axis=1)
        largest_gap = (design > 0).multiply(sizes[:, None]).max(axis=0).toarray()
        limit = _MOST_GAIN * np.maximum(largest_gap, sizes.mean())
        is_damped = np.zeros(len(limit), dtype=bool)
        while True:
            damping = scipy.sparse.diags_array(np.where(is_damped, _DAMPING, 1e-7))
            factor, heights = scipy.sparse.linalg.splu((normal + damping).tocsc()), np.zeros((len(limit), gap.shape[1]))
            for _ in range(_REPEATS):
                heights += factor.solve(design.T @ (gap - design @ heights))
            too_high = (np.abs(heights).max(axis=1) > limit) & ~is_damped
            if not too_high.any():
                return np.asarray(self.cones @ heights)
            is_damped |= too_high
