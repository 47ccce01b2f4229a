"""What every fitted model can do, and what the models that are drawn on a grid can do besides."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from pyproj import CRS

from gridforge.arrays import Floats
from gridforge.collocation import Field
from gridforge.collocation.uncertainty import sigma_at
from gridforge.crs import System
from gridforge.grid.value import Band, GridKind
from gridforge.models.ellipsoid import Ellipsoid


@dataclass(frozen=True, eq=False)
class Model(ABC):
    """Coordinates are (n, 3), in x/y order and each CRS's own units."""

    source: System
    target: System
    field: Field

    @property
    @abstractmethod
    def kind(self) -> str:
        """`horizontal`, `geocentric`, `plane` or `vertical`."""

    @property
    @abstractmethod
    def components(self) -> tuple[str, ...]:
        """The names of the field's components."""

    @property
    @abstractmethod
    def formula(self) -> str:
        """What the model does, signs included."""

    @abstractmethod
    def apply(self, coordinates: Floats) -> Floats:
        """Source to target by the model itself, with no grid."""

    @abstractmethod
    def steps(self, grid: str | None) -> list[str]:
        """PROJ steps from source to target. `grid` is the value for `+grids=`."""

    @abstractmethod
    def design_at(self, points: Floats) -> Floats:
        """The trend's design at the field's own (n, 3) positions."""

    @abstractmethod
    def to_dict(self) -> dict[str, Any]:
        """Everything but the CRSs and the field."""

    @property
    def sigma_names(self) -> tuple[str, ...]:
        return self.components

    @cached_property
    def ellipsoid(self) -> Ellipsoid:
        return Ellipsoid.of(self.source)

    def positions(self, coordinates: Floats) -> Floats:
        """Where the field is evaluated for these source coordinates."""
        return self.ellipsoid.surface(*self.source.to_geodetic(coordinates).T[:2])

    def sigma(self, coordinates: Floats) -> Floats:
        """The expected disagreement with a new mark, in metres, for each of `sigma_names`."""
        points = self.positions(coordinates)
        return self.local_sigma(points, sigma_at(self.field, points, self.design_at(points)))

    def local_sigma(self, points: Floats, sigma: Floats) -> Floats:
        """From the field's components to `sigma_names`."""
        return sigma


@dataclass(frozen=True, eq=False)
class GriddedModel(Model):
    """Its grid is laid out in the source's geodetic coordinates."""

    @property
    @abstractmethod
    def grid_kind(self) -> GridKind: ...

    @property
    @abstractmethod
    def bands(self) -> tuple[Band, ...]:
        """Value bands, then as many uncertainty bands."""

    def band_values(self, lon: Floats, lat: Floats, signal: Floats) -> Floats:
        """The value bands along the last axis, where the field has this signal. Any base grid is left out."""
        return signal

    def band_sigmas(self, points: Floats, sigma: Floats) -> Floats:
        return self.local_sigma(points, sigma)

    def band_metres(self, lat: Floats) -> Floats:
        """Metres in one unit of each value band."""
        return np.ones((*lat.shape, len(self.components)))

    def values_at(self, lon: Floats, lat: Floats) -> Floats:
        return self.band_values(lon, lat, self.field.signal(self.ellipsoid.surface(lon, lat)))

    @property
    def grid_crss(self) -> tuple[CRS | None, CRS | None]:
        """The source and target CRS tags of its grid."""
        return None, None


def height_steps(system: System) -> list[str]:
    """Steps that bring the third coordinate to metres upward."""
    return [] if system.height_unit == 1 else [f"+proj=affine +s33={system.height_unit!r}"]
