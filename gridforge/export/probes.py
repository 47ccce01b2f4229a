"""Places like those where a new mark would be, at which a grid's interpolation is compared with the model."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from gridforge._support.arrays import Floats, Indices
from gridforge._support.distances import nearest
from gridforge.collocation.sites import shuffled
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
        in_fit = fit.residuals.in_fit
        positions = model.positions(fit.coordinates[in_fit])
        cv_residuals = fit.residuals.one_out.take(in_fit)
        typical = max(float(np.median(cv_residuals.size)), _FINEST_ERROR)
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
        """The share that a gap adds to the model's own mean square error, capped so that no one probe rules."""
        return np.minimum((gap / self.model_error) ** 2, LOSS_CAP)

    def gap_of(self, lattice: Lattice) -> Floats:
        """The gap that a grid on this lattice would have, without drawing it."""
        u, v = (self.lon - lattice.west) / lattice.dx, (self.lat - lattice.south) / lattice.dy
        corners = np.array([[0, 0], [1, 0], [0, 1], [1, 1]])
        nodes = np.column_stack([np.floor(u), np.floor(v)])[:, None] + corners
        distinct, where = np.unique((nodes[..., 0] + 1j * nodes[..., 1]).ravel(), return_inverse=True)
        lon, lat = lattice.west + lattice.dx * distinct.real, lattice.south + lattice.dy * distinct.imag
        values = self.model.values_at(lon, lat)[where.reshape(-1, 4)]
        weights = (1 - np.abs(nodes[..., 0] - u[:, None])) * (1 - np.abs(nodes[..., 1] - v[:, None]))
        return self.gap(np.einsum("nk,nkb->nb", weights, values))
