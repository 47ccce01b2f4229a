"""A fit whose grid is shaped by polygons: clipped to an extent, cut into zones, or kept as it was published."""

from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any, Self

import numpy as np

from gridforge._support.arrays import Floats, Indices, Mask
from gridforge.collocation.calibration import point_95
from gridforge.geodesy.region import Region
from gridforge.models.result import Fit
from gridforge.operation.value import Operation

_FEWEST_TO_SCORE = 30
"""The RMS of so many residuals is itself good to about 13%."""


@dataclass(frozen=True, eq=False)
class Zone:
    name: str
    region: Region
    fit: Fit
    """To its own marks alone."""
    marks: Mask
    """Which of all the marks those are."""


@dataclass(frozen=True, eq=False, kw_only=True)
class Update:
    """The version that a fit replaces, and where its values are to change."""

    published: Operation
    checksum: str
    """SHA-256 of its grid, or of its pipeline if it has none."""
    interpolation_error_m: float
    region: Region
    """Where the new fit takes its place."""
    fade_m: float
    marks: dict[str, list[str]]
    """The ids of those that are `new`, `changed` and `gone`."""
    places: Floats
    """(n, 2): their longitudes and latitudes."""


@dataclass(frozen=True, eq=False, kw_only=True)
class BlendedFit(Fit):
    """Its `model` is the one fit to all the marks. Its `residuals` are those of the blend that is exported."""

    extent: Region | None = None
    fade_m: float = 0.0
    """Over which the grid fades to the trend, outside the extent."""
    zones: tuple[Zone, ...] = ()
    update: Update | None = None

    @classmethod
    def of(cls, fit: Fit, **changes: Any) -> Self:
        return cls(**{field.name: getattr(fit, field.name) for field in fields(fit)} | changes)

    @property
    def borders(self) -> tuple[Region, ...]:
        """Those that its maps show."""
        return (*(zone.region for zone in self.zones), *([self.extent] if self.extent else []))

    @property
    def optimism(self) -> float:
        if not self.zones:
            return super().optimism
        counts = [zone.fit.residuals.in_fit.sum() for zone in self.zones]
        with_it = np.average([(zone.fit.optimism * zone.fit.residuals.rms) ** 2 for zone in self.zones], weights=counts)
        without = np.average([zone.fit.residuals.rms**2 for zone in self.zones], weights=counts)
        return float(np.sqrt(with_it / without)) if without else 1.0

    @cached_property
    def scored(self) -> Mask:
        """The marks that give the accuracy: those within the extent, if they are enough, or else all."""
        inside = np.ones(len(self.marks), dtype=bool)
        if self.extent is not None:
            inside = self.extent.contains(*mark_places(self))
        return inside if np.sum(inside & self.residuals.in_fit) >= _FEWEST_TO_SCORE else np.ones_like(inside)

    @property
    def accuracy(self) -> float:
        return self.accuracy_among(self.scored, self.optimism)[0] if self.checked else np.nan

    @property
    def accuracy_95(self) -> float:
        if not self.checked or (self.scored.all() and not self.zones):
            return super().accuracy_95
        return self.accuracy_among(self.scored, self.optimism)[1]

    def accuracy_among(self, marks: Mask, optimism: float) -> tuple[float, float]:
        """Metres: the RMS, and the distance within which 95% of new marks fall, flagged ones included."""
        residuals, size = self.residuals, self.residuals.one_out.size
        rms = float(np.sqrt(np.mean(size[marks & residuals.in_fit] ** 2)))
        within = point_95(size[marks & (residuals.in_fit | residuals.flagged)], len(self.model.components))
        return optimism * rms, optimism * within


def extent_of(fit: Fit) -> Region | None:
    return fit.extent if isinstance(fit, BlendedFit) else None


def mark_places(fit: Fit, which: Mask | Indices | slice = slice(None)) -> tuple[Floats, Floats]:
    """The marks' longitudes and latitudes."""
    lon, lat, _ = fit.model.source.to_geodetic(fit.coordinates[which, :3]).T
    return lon, lat
