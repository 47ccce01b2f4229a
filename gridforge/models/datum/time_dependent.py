"""A Helmert transformation whose parameters change with time: 14 parameters, as between two reference frames."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from gridforge._support.arrays import Floats
from gridforge.collocation import Signal
from gridforge.collocation.saving import saved_arrays, saved_covariances
from gridforge.geodesy.crs import System, with_epochs_of
from gridforge.geodesy.epochs import epoch_text
from gridforge.models.datum.helmert_trend import helmert_design
from gridforge.models.datum.model import GeocentricModel
from gridforge.models.model import further_signal
from gridforge.operation.datum import HelmertWithRates
from gridforge.operation.terms import SPAN
from gridforge.proj.helmert import Helmert


@dataclass(frozen=True, eq=False)
class TimeDependentModel(GeocentricModel):
    """It has no distortion. `helmert` holds at `epoch`."""

    rates: tuple[float, ...]
    epoch: float
    velocity_field: Signal | None
    """That of the fit to velocities. None if positions at several epochs gave the rates, as part of `field`."""

    kind = "time_dependent"
    title = "Time-dependent transformation"
    needs_epoch = True

    def to_dict(self) -> dict[str, Any]:
        field = self.velocity_field and {"covariances": saved_covariances(self.velocity_field)}
        return super().to_dict() | {"rates": list(self.rates), "epoch": self.epoch, "velocity": field}

    def to_arrays(self) -> dict[str, NDArray[Any]]:
        return {} if self.velocity_field is None else saved_arrays(self.velocity_field, "velocity_")

    @classmethod
    def from_dict(cls, source: System, target: System, field: Signal, saved: dict[str, Any]) -> Self:
        return cls(
            source,
            target,
            field,
            helmert=Helmert.from_dict(saved["helmert"]),
            sensitivity=np.array(saved["sensitivity"], float).reshape(4, -1),
            bounds=tuple(saved["bounds"]),
            rates=tuple(map(float, saved["rates"])),
            epoch=float(saved["epoch"]),
            velocity_field=saved["velocity"] and further_signal(saved, saved["velocity"]["covariances"], "velocity_"),
        )

    @property
    def formula(self) -> str:  # type: ignore[override]
        epoch = epoch_text(self.epoch)
        return f"target XYZ = Helmert(source XYZ), both at epoch t; each parameter is its value + (t - {epoch}) rate"

    @cached_property
    def step(self) -> HelmertWithRates:
        return HelmertWithRates(**self._about, helmert=self.helmert, rates=self.rates, epoch=self.epoch)

    def apply(self, coordinates: Floats) -> Floats:
        moved = self.step.with_rates.apply(
            self.ellipsoid.geocentric(self.source.to_geodetic(coordinates)), coordinates[:, 3]
        )
        geodetic = self.target_ellipsoid.geocentric(moved, inverse=True)
        return with_epochs_of(coordinates, self.target.from_geodetic(geodetic))

    def design_at(self, points: Floats) -> Floats:
        return self._design(points, np.zeros(len(points)))

    def _design(self, points: Floats, years: Floats) -> Floats:
        design = helmert_design(self.sensitivity, points, None)
        return design if self.velocity_field else np.concatenate([design, design * years[:, None, None]], axis=2)

    def sigma(self, coordinates: Floats) -> Floats:
        points, years = self.positions(coordinates), coordinates[:, 3] - self.epoch
        sigma = self.field.sigma_at(points, self._design(points, years))
        if self.velocity_field is not None:
            drift = self.velocity_field.sigma_at(points, self.design_at(points))
            sigma = np.hypot(sigma, drift * years[:, None] / SPAN)
        return self.local_sigma(points, sigma)
