"""The cells in which the geoid is worked out, with their terrain and the global model on it."""

import math
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Self

import numpy as np
import scipy

from gridforge._support.arrays import Floats, Mask
from gridforge._support.wording import counted
from gridforge.errors import InputError
from gridforge.geodesy import area
from gridforge.geodesy.units import unit_of_values
from gridforge.gravity import normal, terrain
from gridforge.gravity.harmonics import GlobalModel, synthesise
from gridforge.gravity.stokes import cap_width
from gridforge.grid import Lattice
from gridforge.jobs.geoid.rasters import Raster, not_a_raster

_LARGEST_CELL = 2 / 60
"""Degrees. Gravity is integrated in cells no larger, whatever the grid's spacing: a cap needs some 30 to its radius."""
_MOST_CELLS = 100_000_000
"""They take about 20 GB."""
_HIGHEST_LAND, _DEEPEST_SEA = 9000.0, -11_100.0
_VOID_MARKERS = (-999, -9999)
"""Often left undeclared. Where one is a true depth, the sea around it fills the void with zero."""


@dataclass(frozen=True)
class Cells:
    """A lattice of cell centres, among which are the grid's own nodes."""

    lattice: Lattice
    rows: slice
    columns: slice

    @classmethod
    def of_nodes(cls, nodes: Lattice) -> Self:
        return cls(nodes, slice(None), slice(None))._not_too_many()

    @classmethod
    def around(cls, nodes: Lattice, cap: float, data: area.Bounds) -> Self:
        """With a margin of the cap, as far as there are data."""
        parts = math.ceil(nodes.dy / min(_LARGEST_CELL, cap / 10) - 1e-6)
        step = nodes.dy / parts
        wide = cap_width(cap, max(-nodes.south, nodes.north))

        def margin(wanted: float, room: float, to_pole: float = 360) -> int:
            cells = max(math.ceil(min(wanted, room) / step - 1e-6), 0)
            return min(cells, math.floor(to_pole / step + 1e-6))

        west, east = margin(wide, nodes.west - data[0]), margin(wide, data[2] - nodes.east)
        south = margin(cap, nodes.south - data[1], nodes.south + 90)
        north = margin(cap, data[3] - nodes.north, 90 - nodes.north)
        rows = slice(south, south + (nodes.rows - 1) * parts + 1, parts)
        columns = slice(west, west + (nodes.columns - 1) * parts + 1, parts)
        corner = nodes.west - west * step, nodes.south - south * step
        lattice = Lattice(*corner, dx=step, dy=step, columns=columns.stop + east, rows=rows.stop + north)
        return cls(lattice, rows, columns)._not_too_many()

    def _not_too_many(self) -> Self:
        if self.lattice.nodes > _MOST_CELLS:
            raise InputError(
                f"The area and its cap take {self.lattice.nodes:,} cells, over the limit of {_MOST_CELLS:,}. Give a "
                "coarser --spacing, smaller --bounds or a smaller --cap."
            )
        return self

    def at_nodes(self, field: Floats) -> Floats:
        return field[self.rows, self.columns]


def sampled(field: Floats, lattice: Lattice, lon: Floats, lat: Floats) -> Floats:
    """Bilinearly, and NaN outside the lattice's cells."""
    row = (lat - lattice.south) / lattice.dy
    column = (area.eastward(lon, lattice.bounds) - lattice.west) / lattice.dx
    inside = (row >= -0.5) & (row <= lattice.rows - 0.5) & (column >= -0.5) & (column <= lattice.columns - 0.5)
    return np.where(inside, scipy.ndimage.map_coordinates(field, [row, column], order=1, mode="nearest"), np.nan)


@dataclass(frozen=True, eq=False, kw_only=True)
class Ground:
    """Fields over the cells."""

    cells: Cells
    height: Floats
    """Cell means in metres: zero at sea, and on land below sea level."""
    has_height: Mask
    """Where they come from a DEM."""
    model_degree: int
    model_height_anomaly: Floats
    model_anomaly: Floats
    """In mGal on the terrain, as it would be observed: with the ellipsoidal correction."""
    notes: tuple[str, ...]
    warnings: tuple[str, ...]

    @classmethod
    def of(cls, cells: Cells, model: GlobalModel, dem: Path | None) -> Self:
        lattice, notes, warnings = cells.lattice, list[str](), list[str]()
        if dem is None:
            height = np.zeros((lattice.rows, lattice.columns))
            has_height = height.astype(bool)
        else:
            height, has_height = _read_dem(dem, cells, notes, warnings)
        zeta, anomaly = synthesise(model, lattice.xs, lattice.ys, height)
        return cls(
            cells=cells,
            height=height,
            has_height=has_height,
            model_degree=model.degree,
            model_height_anomaly=zeta,
            model_anomaly=anomaly + normal.ellipsoidal_correction(zeta, lattice.ys),
            notes=tuple(notes),
            warnings=tuple(warnings),
        )

    @cached_property
    def relief_anomaly(self) -> Floats:
        """In mGal: the Bouguer plate of the hills and valleys that are too small for the global model."""
        lattice, shortest = self.cells.lattice, (self.model_degree + 0.5) / normal.MEAN_RADIUS
        relief = terrain.filtered(self.height, lattice.xs, lattice.ys, lambda k: (k > shortest).astype(float))
        return np.asarray(normal.PLATE * relief)

    def residual_terrain_correction(self) -> Floats:
        """In mGal: the terrain correction, less that of the terrain which the global model resolves.

        The model is evaluated on the terrain, so it has that part already.
        """
        lon, lat = self.cells.lattice.xs, self.cells.lattice.ys
        resolved = self.height - self.relief_anomaly / normal.PLATE
        return terrain.terrain_correction(self.height, lon, lat) - terrain.terrain_correction(resolved, lon, lat)


def _read_dem(path: Path, cells: Cells, notes: list[str], warnings: list[str]) -> tuple[Floats, Mask]:
    """The heights, with the nearest in each gap; and the cells that it covers, any voids within it included."""
    if (dem := Raster.find(path)) is None:
        raise not_a_raster(path)
    unit = unit_of_values(dem.unit)
    if "gal" in dem.unit.lower() or (unit is not None and unit.is_angle):
        raise InputError(f"{path} is in {dem.unit}, so it is no DEM. Give --dem a raster of heights.")

    def in_metres(pixels: Floats) -> Floats:
        metres = pixels * (unit.size if unit else 1)
        if (metres > _HIGHEST_LAND).any():
            raise InputError(
                f"{path} reaches {np.nanmax(metres):,.0f} m, above any ground. Give heights in metres, and declare "
                "any nodata value."
            )
        metres[(metres < _DEEPEST_SEA) | np.isin(pixels, _VOID_MARKERS)] = np.nan
        if (metres < 0).any() and not notes:
            notes.append(f"{path.name}: heights below zero, such as sea depths, count as zero")
        return np.maximum(metres, 0)

    lattice = cells.lattice
    lon, lat = lattice.xs[cells.columns], lattice.ys[cells.rows]
    west, south, east, north = dem.bounds_near((lon[0] + lon[-1]) / 2)
    height = np.maximum(dem.on(lattice, in_metres), 0)
    gap = max(west - lon[0], south - lat[0], lon[-1] - east, lat[-1] - north)
    if gap > lattice.dy or np.isnan(cells.at_nodes(height)).all():
        raise InputError(
            f"{path} has no heights for all or part of the area: it reaches from {west:g} {south:g} to {east:g} "
            f"{north:g}. Give a DEM that covers the bounds and the cap around them, or smaller --bounds."
        )
    return _filled(path.name, height, notes, warnings)


def _filled(name: str, height: Floats, notes: list[str], warnings: list[str]) -> tuple[Floats, Mask]:
    missing = np.isnan(height)
    if not missing.any():
        return height, ~missing
    # A fall to zero at the DEM's edge would act as a cliff.
    nearest = scipy.ndimage.distance_transform_edt(missing, return_distances=False, return_indices=True)
    covered = scipy.ndimage.binary_fill_holes(~missing)
    if voids := int(np.sum(covered & missing)):
        notes.append(f"{name}: voids in {counted(voids, 'cell')} take the nearest heights")
    if covered.mean() < 0.98:
        warnings.append(
            f"{name} has no heights for {1 - covered.mean():.0%} of the area and its cap, so the nearest are used. "
            "Give a DEM that covers it all, with zero at sea."
        )
    return height[tuple(nearest)], np.asarray(covered)
