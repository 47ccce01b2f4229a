"""A velocity model takes a position at its own epoch to the reference epoch, within one CRS."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar, Self, cast

import numpy as np
from numpy.typing import NDArray

from gridforge._support.arrays import Floats
from gridforge.collocation import Signal
from gridforge.collocation.coupled import CoupledSignal, coupled, parts_of
from gridforge.collocation.elastic import ElasticField
from gridforge.collocation.saving import saved_arrays, saved_covariances
from gridforge.geodesy.crs import System, with_epochs_of
from gridforge.geodesy.epochs import epoch_text
from gridforge.geodesy.strain import Strain
from gridforge.grid import Band, GridKind
from gridforge.grid.bands import value_bands
from gridforge.models.details import Details
from gridforge.models.model import GriddedModel, Model, further_signal
from gridforge.models.velocity.pole import rotation_design
from gridforge.models.velocity.sections import VelocityDetails, velocity_lines
from gridforge.operation.motion import PlateRotation, VelocityGrid
from gridforge.operation.terms import PER_YEAR, SPAN, Heights, ResidualUnit

_VALUES = value_bands(GridKind.VELOCITY)
_ACCURACIES = tuple(Band(f"{band.name}_accuracy", band.unit) for band in _VALUES)
_NANOSTRAIN = ResidualUnit("nanostrain/yr", 1e9 / SPAN)


@dataclass(frozen=True, eq=False)
class _Motion(Model):
    """Its target is its source, at the reference epoch."""

    rates: tuple[float, ...]
    """The plate's rotation about X, Y and Z, in mas/yr."""

    components = ("east", "north")
    needs_epoch = fits_velocities = True
    unit = PER_YEAR

    def design_at(self, points: Floats) -> Floats:
        return rotation_design(self.ellipsoid, points)

    def sigma(self, coordinates: Floats) -> Floats:
        return self.step.sigma_from_bands(coordinates, super().sigma(coordinates) * PER_YEAR.per_metre)

    def to_dict(self) -> dict[str, Any]:
        return {"rates": list(self.rates)}

    @classmethod
    def summary_lines(cls, details: Details) -> dict[str, list[str]]:
        return velocity_lines(cast(VelocityDetails, details))

    def _in_space(self, coordinates: Floats, move: Callable[[Floats, Floats], Floats]) -> Floats:
        """`move` takes the geodetic and the geocentric coordinates, and gives the new geocentric ones."""
        geodetic = self.source.to_geodetic(coordinates)
        moved = self.ellipsoid.geocentric(move(geodetic, self.ellipsoid.geocentric(geodetic)), inverse=True)
        return with_epochs_of(coordinates, self.source.from_geodetic(moved))


@dataclass(frozen=True, eq=False)
class RotationModel(_Motion):
    """A rigid plate, as a Helmert transformation that has only rates of rotation."""

    kind = "rotation"
    title = "Plate rotation"

    @classmethod
    def from_dict(cls, source: System, target: System, field: Signal, saved: dict[str, Any]) -> Self:
        return cls(source, target, field, tuple(map(float, saved["rates"])))

    @property
    def formula(self) -> str:
        epoch = epoch_text(self.step.reference_epoch)
        return f"XYZ at {epoch} = XYZ at t - (t - {epoch}) omega x XYZ, where omega is the plate's rotation"

    @cached_property
    def step(self) -> PlateRotation:
        return PlateRotation(**self._about, rates=self.rates)

    def steps(self, grid: str | None) -> list[str]:
        return self.step.steps(grid)

    def apply(self, coordinates: Floats) -> Floats:
        return self._in_space(coordinates, lambda _, points: self.step.helmert.apply(points, coordinates[:, 3]))


@dataclass(frozen=True, eq=False)
class VelocityModel(_Motion, GriddedModel):
    """Its grid holds the whole velocity, rotation included, so that it can be published by itself."""

    elastic: ElasticField | None
    elastic_share: float
    """The part of the signal that `elastic` gives, among the stations."""

    kind = "velocity"
    title = "Velocity model"
    needs_grid = True
    coarsest_spacing = 1.0
    grid_kind = GridKind.VELOCITY
    sigma_bands: ClassVar = {"east": 3, "north": 4}

    @property
    def bands(self) -> tuple[Band, ...]:
        # PROJ needs an up band, even if it is zero.
        return *_VALUES, *_ACCURACIES[: len(self.sigma_bands)]

    @classmethod
    def from_dict(cls, source: System, target: System, field: Signal, saved: dict[str, Any]) -> Self:
        field, elastic, share = parts_of(field)
        rates = tuple(map(float, saved["rates"]))
        return cls(source, target, field, rates, elastic=elastic, elastic_share=share, **cls._further(saved))

    @classmethod
    def _further(cls, saved: dict[str, Any]) -> dict[str, Any]:
        return {}

    @cached_property
    def step(self) -> VelocityGrid:
        return VelocityGrid(**self._about)

    @property
    def formula(self) -> str:
        return self.step.formula

    @property
    def grid_description(self) -> str:
        return f"Velocities in {self.source.label}, the plate's rotation included: {self.formula}."

    @property
    def whole_signal(self) -> Signal:
        return coupled(self.field, self.elastic, self.elastic_share)

    def coupled(self, points: Floats, signal: Floats) -> Floats:
        """The field's (n, 2) signal at (n, 3) points, with the elastic field's share blended in."""
        if self.elastic is None:
            return signal
        return CoupledSignal(self.field, self.elastic, self.elastic_share).blended(points, signal)

    def band_values(self, lon: Floats, lat: Floats, signal: Floats) -> Floats:
        # At a pole, only the longitude tells east from north.
        points = self.ellipsoid.surface(lon, np.clip(lat, -90 + 1e-7, 90 - 1e-7)).reshape(-1, 3)
        flat = signal.reshape(len(points), -1)
        plan = self.design_at(points) @ np.array(self.rates) + flat[:, :2]
        return np.column_stack([plan, self._up(flat)]).reshape(*signal.shape[:-1], 3) * PER_YEAR.per_metre

    def _up(self, signal: Floats) -> Floats:
        return np.zeros(len(signal))

    def band_metres(self, lat: Floats) -> Floats:
        # The stated accuracy, and so the choice of spacing, is horizontal.
        return np.ones((*lat.shape, 1)) * [1, 1, 0] / PER_YEAR.per_metre

    def apply(self, coordinates: Floats) -> Floats:
        def move(geodetic: Floats, points: Floats) -> Floats:
            lon, lat, _ = geodetic.T
            axes = self.ellipsoid.local_axes(self.ellipsoid.surface(lon, lat))
            velocity = np.einsum("nij,ni->nj", axes, self.values_at(lon, lat)) / 1000
            return np.asarray(points - (coordinates[:, 3:] - self.step.reference_epoch) * velocity)

        return self._in_space(coordinates, move)

    def surfaces(self, lon: Floats, lat: Floats, values: Floats) -> list[tuple[str, str, Floats]]:
        signal = self._signal_of(lon, lat, values)
        return [
            (f"Velocity, {way}", "What the grid holds beyond the plate's rotation.", signal[..., k])
            for k, way in enumerate(self.components)
        ]

    def derived_surfaces(self, lon: Floats, lat: Floats, values: Floats) -> list[tuple[str, str, Floats, ResidualUnit]]:
        rate = Strain.of(self.ellipsoid, lon, lat, self._signal_of(lon, lat, values))
        return [
            ("Strain rate", "The second invariant of the horizontal strain rate.", rate.second_invariant, _NANOSTRAIN),
            ("Dilatation rate", "Positive where the ground's area grows.", 2 * rate.scale, _NANOSTRAIN),
        ]

    def _signal_of(self, lon: Floats, lat: Floats, values: Floats) -> Floats:
        rotation = self.design_at(self.ellipsoid.surface(lon, lat).reshape(-1, 3)) @ np.array(self.rates)
        return np.asarray(values[..., :2] / PER_YEAR.per_metre - rotation.reshape(*lon.shape, 2))


@dataclass(frozen=True, eq=False)
class VelocityModelWithUp(VelocityModel):
    """The vertical velocity is a field of its own, since other causes move a station up than sideways."""

    up: Signal
    mean_up: float
    """Its trend, in metres over `SPAN`."""

    kind = "velocity_3d"
    heights = Heights.JOINT
    sigma_names = ("east", "north", "height")
    sigma_bands: ClassVar = {"east": 3, "north": 4, "height": 5}

    def to_dict(self) -> dict[str, Any]:
        return super().to_dict() | {"up": {"covariances": saved_covariances(self.up)}, "mean_up": self.mean_up}

    def to_arrays(self) -> dict[str, NDArray[Any]]:
        return saved_arrays(self.up, "up_")

    @classmethod
    def _further(cls, saved: dict[str, Any]) -> dict[str, Any]:
        return {"up": further_signal(saved, saved["up"]["covariances"], "up_"), "mean_up": float(saved["mean_up"])}

    @property
    def drawn_fields(self) -> list[tuple[Signal, Callable[[Floats], Floats]]]:
        return [*super().drawn_fields, (self.up, level_design)]

    def sigma(self, coordinates: Floats) -> Floats:
        points = self.positions(coordinates)
        up = self.up.sigma_at(points, level_design(points)) * PER_YEAR.per_metre
        return np.hstack([super().sigma(coordinates), self.step.sigma_from_bands(coordinates, up)])

    def _up(self, signal: Floats) -> Floats:
        return self.mean_up + signal[:, 2]

    def derived_surfaces(self, lon: Floats, lat: Floats, values: Floats) -> list[tuple[str, str, Floats, ResidualUnit]]:
        up = "Velocity, up", "The grid's values.", values[..., 2] / PER_YEAR.per_metre, PER_YEAR
        return [up, *super().derived_surfaces(lon, lat, values)]


def level_design(points: Floats) -> Floats:
    """That of a trend which is one constant."""
    return np.ones((len(points), 1, 1))
