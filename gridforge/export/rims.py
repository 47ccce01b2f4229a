"""Tying subgrids to the main grid, so that PROJ meets no step at their edges and can invert across them."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import cast

import numpy as np
from numpy.typing import NDArray

from gridforge._support.arrays import Floats, Indices, Mask
from gridforge.export.scratch import StoredValues
from gridforge.grid import Grid, Lattice, Subgrid, interpolate
from gridforge.grid.edges import edge_steps
from gridforge.grid.interpolation import interpolate_in
from gridforge.models.model import GriddedModel

_CELL_REACH = 0.98
"""In cells: how far from a node its value still counts."""
_ROUNDING, _NOTICED = 0.00001, 0.001
"""Metres: the steps that are left within a fade, and those left outside it, where values are to stay as they are."""


def tied_width(model: GriddedModel, grid: Grid, lon: Floats, lat: Floats) -> Floats:
    """Degrees of longitude and latitude from a subgrid's rim within which nodes may be tied, going by these points."""
    if not model.folds:
        return np.zeros(2)
    offsets = interpolate(grid, lon, lat)[:2].T
    return np.asarray(1.1 * np.abs(np.vstack([offsets, model.folded(lon, lat, offsets)])).max(axis=0)[::-1] / 3600)


class Rims:
    def __init__(self, model: GriddedModel, parent: Subgrid, children: Sequence[Lattice]) -> None:
        # A grid that has subgrids is small enough to hold.
        self._model, self._parent = model, replace(parent, values=parent.values[:])
        self._refined = np.zeros((parent.lattice.rows - 1, parent.lattice.columns - 1), dtype=bool)
        for child in children:
            (bottom, top), (left, right) = np.round(
                self._in_parent(np.array(child.bounds[::2]), np.array(child.bounds[1::2]))
            ).astype(int)
            self._refined[bottom:top, left:right] = True

    def tied(self, tile: NDArray[np.float32], child: Lattice, rows: range, columns: range) -> NDArray[np.float32]:
        """The tile, with the parent's interpolated values wherever the two must agree."""
        lon, lat = child.xs[columns], child.ys[rows]
        tie = (np.array(rows) % (child.rows - 1) == 0)[:, None] | (np.array(columns) % (child.columns - 1) == 0)
        for shift in self._shifts(tile, lon, lat):
            tie |= self._leaves_the_subgrids(child, lon, lat, shift)
        at_row, at_column = np.divmod(np.flatnonzero(tie), len(columns))
        tile = tile.copy()
        if len(at_row):
            tile[at_row, at_column] = self._parent_values(lon[at_column], lat[at_row])
        return tile

    def _shifts(self, tile: NDArray[np.float32], lon: Floats, lat: Floats) -> list[Floats]:
        """Degrees north and east by which the tile's points move, in the plain grid and in a folded one."""
        if not self._model.folds:
            return []
        offsets = np.median(tile[::8, ::8, :2], axis=(0, 1)).astype(float)
        folded = self._model.folded(lon.mean(keepdims=True), lat.mean(keepdims=True), offsets[None])[0]
        return [offsets / 3600, folded / 3600]

    def _leaves_the_subgrids(self, child: Lattice, lon: Floats, lat: Floats, shift: Floats) -> Mask:
        """Nodes by which points lie that land in the main grid: PROJ's inverse would never look for them here."""
        reach = np.array([[-_CELL_REACH], [_CELL_REACH]])
        x = np.clip(lon + reach * child.dx, child.west, child.east) + shift[1]
        y = np.clip(lat + reach * child.dy, child.south, child.north) + shift[0]
        (below, above), (left, right) = self._cells(x, y)
        refined = self._refined[below[0] : above[-1] + 1]
        across = refined.take(left, axis=1) & refined.take(right, axis=1)
        return np.asarray(~(across[below - below[0]] & across[above - below[0]]))

    def _in_parent(self, lon: Floats, lat: Floats) -> tuple[Floats, Floats]:
        lattice = self._parent.lattice
        return (lat - lattice.south) / lattice.dy, (lon - lattice.west) / lattice.dx

    def _cells(self, lon: Floats, lat: Floats) -> tuple[Indices, Indices]:
        row, column = (np.floor(place).astype(np.intp) for place in self._in_parent(lon, lat))
        return np.clip(row, 0, len(self._refined) - 1), np.clip(column, 0, self._refined.shape[1] - 1)

    def _parent_values(self, lon: Floats, lat: Floats) -> Floats:
        (row, column), (up, across) = self._cells(lon, lat), self._in_parent(lon, lat)
        box = self._parent.values[:, row.min() : row.max() + 2, column.min() : column.max() + 2].astype(float)
        up, across, row, column = up - row, across - column, row - row.min(), column - column.min()
        below, above = (box[:, row + k, column] * (1 - across) + box[:, row + k, column + 1] * across for k in (0, 1))
        return np.asarray((below * (1 - up) + above * up).T)


def close_steps(grid: Grid, in_fade: Callable[[Floats, Floats], Mask] | None = None) -> None:
    """Wherever two lattices disagree along a side of a main cell, make the subgrids there follow the main grid.

    That happens within a fade, and where a grid that was blended had a step of its own. The scratch files are changed.
    """
    steps, main = edge_steps(grid), grid.subgrids[0]
    is_step = steps.metres > _NOTICED
    if in_fade is not None:
        is_step |= (steps.metres > _ROUNDING) & in_fade(steps.x, steps.y)
    sides = _cell_sides(main.lattice, steps.x[is_step], steps.y[is_step])
    for index in np.setdiff1d(np.append(steps.inner[is_step], steps.outer[is_step]), 0).tolist():
        lattice, stored = grid.subgrids[index].lattice, cast(StoredValues, grid.subgrids[index].values)
        everywhere = slice(0, None)
        rims = [(slice(row, row + 1), everywhere) for row in (0, lattice.rows - 1)]
        rims += [(everywhere, slice(column, column + 1)) for column in (0, lattice.columns - 1)]
        for rows, columns in rims:
            lon, lat = np.meshgrid(lattice.xs[columns], lattice.ys[rows])
            values = np.moveaxis(stored[:, rows, columns], 0, -1)
            if (tied := np.isin(_cell_sides(main.lattice, lon, lat), sides) & np.isfinite(values[..., 0])).any():
                values[tied] = interpolate_in(grid, np.zeros(tied.sum(), np.intp), lon[tied], lat[tied]).T
                stored.write(rows.start, columns.start, values)


def _cell_sides(main: Lattice, lon: Floats, lat: Floats) -> Floats:
    """A number for the side of a cell on which each point lies."""
    places = np.round([(lon - main.west) / main.dx, (lat - main.south) / main.dy], 5)
    across, up = np.floor(places) + np.ceil(places)
    return np.asarray(up * 2 * main.columns + across)
