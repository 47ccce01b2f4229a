"""Places like those where a new mark would be, at which a grid's interpolation is compared with the model."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from gridforge._support.arrays import Floats, Indices
from gridforge._support.distances import nearest
from gridforge.collocation.layout.sites import shuffled
from gridforge.geodesy import area
from gridforge.grid import Lattice
from gridforge.models.model import GriddedModel
from gridforge.models.result import Fit

_FEWEST = 4000
_MOST = 250_000
_FINEST_ERROR = 0.002
"""Metres. No model counts as better than this when a spacing is chosen."""
LOSS_CAP = 4.0


@dataclass(frozen=True, eq=False)
class Probes:
    """In a random order, so that the first few are a fair sample."""

    model: GriddedModel
    lon: Floats
    lat: Floats
    model_error: Floats
    """Metres: the prediction residual to expect of the model itself there."""

    @classmethod
    def of(cls, fit: Fit, model: GriddedModel, bounds: area.Bounds) -> Self:
        """Each lies as far from a mark as that mark's nearest neighbour does, in a random direction."""
        if not fit.checked:
            return cls.anywhere(model, bounds, _FINEST_ERROR)
        shaping = fit.residuals.shaping
        positions = model.positions(fit.coordinates[shaping])
        cv_residuals = fit.residuals.one_out.take(shaping)
        typical = max(float(np.median(fit.residuals.one_out.size[fit.residuals.in_fit])), _FINEST_ERROR)
        # Sigmas are widened to hold the long tail; here the usual residual is what counts.
        expected = np.linalg.norm(cv_residuals.sigma, axis=1)
        error = np.maximum(expected * typical / np.median(expected), typical)
        marks = np.resize(shuffled(positions), int(np.clip(len(positions), _FEWEST, _MOST)))
        gap = nearest(positions, positions[marks], 2)[0][:, 1]
        random = np.random.default_rng(0)
        bearing = random.uniform(0, 2 * np.pi, len(marks))
        lon, lat = model.ellipsoid.angles(positions[marks])
        east, north = model.ellipsoid.metres_per_degree(lat)
        lon = area.eastward(lon + gap * np.sin(bearing) / np.maximum(east, 1), bounds)
        lat = lat + gap * np.cos(bearing) / north
        inside = np.flatnonzero(area.contains(bounds, lon, lat))
        if len(inside) < 100:
            return cls.anywhere(model, bounds, typical)
        return cls(model, lon, lat, error[marks]).take(inside)

    @classmethod
    def anywhere(cls, model: GriddedModel, bounds: area.Bounds, model_error: float) -> Self:
        lon, lat = np.random.default_rng(0).uniform(bounds[:2], bounds[2:], (500, 2)).T
        return cls(model, lon, lat, np.full(500, model_error))

    def take(self, which: Indices | slice) -> Self:
        some = replace(self, lon=self.lon[which], lat=self.lat[which], model_error=self.model_error[which])
        if "_exact" in vars(self):
            vars(some)["_exact"] = self._exact[which]
        return some

    @cached_property
    def _exact(self) -> Floats:
        return self.model.values_at(self.lon, self.lat)

    def gap(self, values: Floats) -> Floats:
        """Metres between these band values and the model's own."""
        return np.asarray(np.linalg.norm((values - self._exact) * self.model.band_metres(self.lat), axis=1))

    def loss(self, gap: Floats) -> Floats:
        """(gap / model error)^2: the share that a gap adds to the mean square error. It is capped against outliers."""
        return np.minimum((gap / self.model_error) ** 2, LOSS_CAP)

    def gaps_of(self, *lattices: Lattice) -> list[Floats]:
        """The gap that a grid on each lattice would have, without drawing it."""
        frames = np.array([[each.west, each.south, each.dx, each.dy] for each in lattices])
        wests, souths, dxs, dys = frames.T[..., None, None]
        u, v = (self.lon[:, None] - wests) / dxs, (self.lat[:, None] - souths) / dys
        column, row = np.floor(u) + np.array([0, 1, 0, 1]), np.floor(v) + np.array([0, 0, 1, 1])
        distinct, where = np.unique((wests + dxs * column + 1j * (souths + dys * row)).ravel(), return_inverse=True)
        values = self.model.values_at(distinct.real, distinct.imag)[where.reshape(column.shape)]
        weights = (1 - np.abs(column - u)) * (1 - np.abs(row - v))
        return [self.gap(each) for each in np.einsum("lnk,lnkb->lnb", weights, values)]
