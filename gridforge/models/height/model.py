"""A height transformation: a base grid, a corrector surface and collocation, added up in one grid."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar, Self, cast

import numpy as np
from pyproj import CRS

from gridforge._support.arrays import Floats
from gridforge.collocation import Signal
from gridforge.errors import InputError
from gridforge.geodesy.crs import System
from gridforge.geodesy.ellipsoid import Ellipsoid
from gridforge.geodesy.strain import gradient
from gridforge.grid import Band, Grid, GridKind
from gridforge.grid.bands import ONLY_A_PART
from gridforge.models.details import Details
from gridforge.models.height.corrector import CorrectorSurface
from gridforge.models.height.sections import HeightDetails, height_lines
from gridforge.models.model import GriddedModel
from gridforge.operation.height import HeightShift
from gridforge.operation.sides import height_steps, height_systems
from gridforge.operation.terms import PPM, Heights, ResidualUnit
from gridforge.operation.tin_frame import TinFrame, height_frame


@dataclass(frozen=True, eq=False)
class VerticalModel(GriddedModel):
    corrector: CorrectorSurface
    parameters: Floats
    base: Grid | None
    """A bundle does not hold its base geoid, so a model read from one has none until it is given."""
    base_name: str | None

    kind = "vertical"
    title = "Height transformation"
    heights = Heights.ALONE
    needs_grid = True
    sigma_bands: ClassVar = {"height": 1}
    components = ("height",)

    def to_dict(self) -> dict[str, Any]:
        return {"corrector": self.corrector.to_dict(), "parameters": self.parameters.tolist(), "base": self.base_name}

    @classmethod
    def from_dict(cls, source: System, target: System, field: Signal, saved: dict[str, Any]) -> Self:
        corrector = CorrectorSurface.from_dict(Ellipsoid.of(source), saved["corrector"])
        return cls(
            source, target, field, corrector, np.array(saved["parameters"], float), base=None, base_name=saved["base"]
        )

    @classmethod
    def systems(cls, source: Any, target: Any) -> tuple[System, System]:
        return height_systems(source, target)

    @property
    def base_grid(self) -> Grid | None:
        return self.base

    def without_base(self) -> Self:
        return replace(self, base=None)

    @property
    def lacks(self) -> str | None:
        return "base geoid" if self.base is None and self.base_name is not None else None

    @property
    def grid_description(self) -> str:
        partial = f" {ONLY_A_PART} full model." if self.height_factor else ""
        return f"{self.source.label} to {self.target.label}: {self.formula}.{partial}"

    @cached_property
    def step(self) -> HeightShift:
        return HeightShift(**self._about, height_factor=self.height_factor)

    @property
    def is_geoid(self) -> bool:
        return self.step.is_geoid

    @property
    def formula(self) -> str:
        return self.step.formula

    @property
    def grid_kind(self) -> GridKind:
        return self.step.grid_kind

    @property
    def height_factor(self) -> float:
        return self.corrector.height_factor(self.parameters)

    @property
    def bands(self) -> tuple[Band, ...]:
        name = "geoid_undulation" if self.is_geoid else "vertical_offset"
        return Band(name, "metre"), Band(f"{name}_uncertainty", "metre")

    @property
    def grid_crss(self) -> tuple[CRS | None, CRS | None]:
        return self.source.vertical, self.target.vertical

    def design_at(self, points: Floats) -> Floats:
        return self.corrector.design(*self.ellipsoid.angles(points), self.corrector.centre[2])[:, None]

    def band_values(self, lon: Floats, lat: Floats, signal: Floats) -> Floats:
        return signal + (self.corrector.design(lon, lat, 0.0) @ self.parameters)[..., None]

    def base_at(self, lon: Floats, lat: Floats) -> Floats:
        if self.lacks:
            raise InputError(f"This model was fitted on the geoid {self.base_name}. Give that grid to evaluate it.")
        return super().base_at(lon, lat)

    def apply(self, coordinates: Floats) -> Floats:
        lon, lat, height = self.source.to_geodetic(coordinates).T
        offset = self.base_at(lon, lat) + self.values_at(lon, lat)[:, 0] + self.height_factor * height
        return np.column_stack([coordinates[:, :2], (height + self.step.sign * offset) / self.target.height_unit])

    @property
    def tin_frame(self) -> TinFrame:
        if self.height_factor:
            raise InputError(
                "A triangulation cannot hold a term in height. Use another --surface, or drop --format tin."
            )
        lon, _ = self.ellipsoid.angles(self.field.sites.positions)
        return height_frame(self.source, self.target, lon, (height_steps(self.source), height_steps(self.target)))

    @classmethod
    def summary_lines(cls, details: Details) -> dict[str, list[str]]:
        return height_lines(cast(HeightDetails, details))

    def surfaces(self, lon: Floats, lat: Floats, values: Floats) -> list[tuple[str, str, Floats]]:
        if self.base_name is not None:
            return [("Corrector surface", f"What the fit adds to {self.base_name}.", values[..., 0])]
        return [("Geoid undulation" if self.is_geoid else "Height offset", "The grid's values.", values[..., 0])]

    def derived_surfaces(self, lon: Floats, lat: Floats, values: Floats) -> list[tuple[str, str, Floats, ResidualUnit]]:
        slope = np.hypot(*gradient(self.ellipsoid, lon, lat, values[..., 0]))
        return [("Slope", "Of the fitted surface alone, in its steepest direction. 1 ppm is 1 mm/km.", slope, PPM)]
