"""A datum transformation: the distortion is taken out of the source coordinates, then a Helmert changes system.

With the distortion first, its grid is laid out in source coordinates, just as an NTv2 file is. So folding
the Helmert into the nodes gives a grid that agrees with the two-step pipeline between the nodes too.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np
from pyproj import CRS

from gridforge._support.arrays import Floats
from gridforge.collocation import Signal
from gridforge.geodesy.crs import System
from gridforge.geodesy.ellipsoid import Ellipsoid
from gridforge.geodesy.strain import Strain
from gridforge.grid.bands import ONLY_A_PART
from gridforge.grid.value import Band, GridKind
from gridforge.models.datum.helmert_trend import helmert_design
from gridforge.models.model import GriddedModel
from gridforge.operation.datum import GeocentricHelmert, HorizontalHelmert
from gridforge.operation.terms import PPM, Heights, ResidualUnit
from gridforge.operation.tin_frame import TinFrame, datum_frame
from gridforge.proj.helmert import DatumChange, Helmert


@dataclass(frozen=True, eq=False)
class DatumModel(GriddedModel):
    helmert: Helmert
    sensitivity: Floats
    """See `Family.sensitivity`."""
    bounds: tuple[float, ...]

    title = "Datum transformation"

    def to_dict(self) -> dict[str, Any]:
        return {
            "helmert": self.helmert.to_dict(),
            "sensitivity": self.sensitivity.tolist(),
            "bounds": list(self.bounds),
        }

    @classmethod
    def from_dict(cls, source: System, target: System, field: Signal, saved: dict[str, Any]) -> Self:
        sensitivity = np.array(saved["sensitivity"], float).reshape(4, -1)
        return cls(source, target, field, Helmert.from_dict(saved["helmert"]), sensitivity, tuple(saved["bounds"]))

    @property
    def grid_description(self) -> str:
        return (
            f"Distortion of {self.source.label}, to be taken out before the Helmert step to {self.target.label}. "
            f"{ONLY_A_PART} transformation: {self.formula}."
        )

    @cached_property
    def target_ellipsoid(self) -> Ellipsoid:
        return Ellipsoid.of(self.target)

    def change_system(self, geodetic: Floats) -> Floats:
        """The Helmert alone, between (n, 3) geodetic coordinates."""
        return DatumChange(self.helmert, self.ellipsoid, self.target_ellipsoid).apply(geodetic)

    def derived_surfaces(self, lon: Floats, lat: Floats, values: Floats) -> list[tuple[str, str, Floats, ResidualUnit]]:
        shift = np.stack([metres for _, _, metres in self.surfaces(lon, lat, values)], axis=-1)
        strain = Strain.of(self.ellipsoid, lon, lat, shift)
        return [
            ("Scale", "Of the grid alone. Positive where it makes distances longer.", strain.scale, PPM),
            ("Rotation", "Of the grid alone. Positive is clockwise; 1 ppm is 0.206 arc-second.", strain.rotation, PPM),
            ("Shear", "The most by which the scale in one direction differs from the mean.", strain.shear, PPM),
        ]

    def _distortions(self, local: Floats) -> list[tuple[str, str, Floats]]:
        return [
            (f"Distortion, {way}", f"What the grid adds {way}ward, before the Helmert step.", local[..., k])
            for k, way in enumerate(("east", "north", "up")[: local.shape[-1]])
        ]


@dataclass(frozen=True, eq=False)
class HorizontalModel(DatumModel):
    """Featherstone and Vanicek's form: everything happens on the ellipsoid, and heights pass through."""

    kind = "horizontal"
    folds = True
    sigma_bands: ClassVar = {"east": 3, "north": 2}
    components = ("east", "north")
    formula = "target = Helmert(source + grid), at height 0; offsets are positive north and east; heights pass through"
    grid_kind = GridKind.HORIZONTAL
    bands = (
        Band("latitude_offset", "arc-second"),
        Band("longitude_offset", "arc-second"),
        Band("latitude_offset_accuracy", "metre"),
        Band("longitude_offset_accuracy", "metre"),
    )

    @property
    def grid_crss(self) -> tuple[CRS | None, CRS | None]:
        # The grid alone does not leave the source datum, and must not be taken for the whole transformation.
        return None, self.source.geographic

    def design_at(self, points: Floats) -> Floats:
        return helmert_design(self.sensitivity, points, self.ellipsoid.local_axes(points)[:, :2])

    def band_metres(self, lat: Floats) -> Floats:
        return np.asarray(np.stack(self.ellipsoid.metres_per_degree(lat)[::-1], axis=-1) / 3600)

    def band_values(self, lon: Floats, lat: Floats, signal: Floats) -> Floats:
        return np.asarray(signal[..., ::-1] / self.band_metres(lat))

    def band_sigmas(self, points: Floats, sigma: Floats) -> Floats:
        return sigma[..., ::-1]

    def surfaces(self, lon: Floats, lat: Floats, values: Floats) -> list[tuple[str, str, Floats]]:
        return self._distortions((values * self.band_metres(lat))[..., ::-1])

    def apply(self, coordinates: Floats) -> Floats:
        lon, lat, height = self.source.to_geodetic(coordinates).T
        north, east = self.folded(lon, lat, self.values_at(lon, lat)).T / 3600
        if not self.step.has_geocentric_side:
            height = height / self.source.height_unit * self.target.height_unit
        return self.target.from_geodetic(np.column_stack([lon + east, lat + north, height]))

    @property
    def tin_frame(self) -> TinFrame:
        return datum_frame(self.source, self.target, *self.ellipsoid.angles(self.field.sites.positions))

    @cached_property
    def step(self) -> HorizontalHelmert:
        return HorizontalHelmert(**self._about, helmert=self.helmert, bounds=self.bounds)


@dataclass(frozen=True, eq=False)
class GeocentricModel(DatumModel):
    """Deakin's form: in three dimensions, with a signal on each geocentric axis."""

    kind = "geocentric"
    heights = Heights.JOINT
    sigma_bands: ClassVar = {"east": 3, "north": 4, "height": 5}
    components = ("x", "y", "z")
    sigma_names = ("east", "north", "height")
    formula = "target XYZ = Helmert(source XYZ + grid), with the grid read at the source longitude and latitude"
    grid_kind = GridKind.GEOCENTRIC
    bands = (
        *(Band(f"{axis}_translation", "metre") for axis in "xyz"),
        *(Band(f"{axis}_uncertainty", "metre") for axis in sigma_names),
    )

    @property
    def grid_crss(self) -> tuple[CRS | None, CRS | None]:
        return self.source.geocentric, self.source.geocentric

    def design_at(self, points: Floats) -> Floats:
        return helmert_design(self.sensitivity, points, None)

    def east_north_up(self, lon: Floats, lat: Floats, values: Floats) -> Floats:
        axes = self.ellipsoid.local_axes(self.ellipsoid.surface(lon.ravel(), lat.ravel()))
        return np.asarray(np.einsum("nij,nj->ni", axes, values.reshape(-1, 3)).reshape(values.shape))

    def surfaces(self, lon: Floats, lat: Floats, values: Floats) -> list[tuple[str, str, Floats]]:
        return self._distortions(self.east_north_up(lon, lat, values))

    def local_sigma(self, points: Floats, sigma: Floats) -> Floats:
        axes = self.ellipsoid.local_axes(points.reshape(-1, 3))
        return np.sqrt(axes**2 @ sigma.reshape(-1, 3, 1) ** 2).reshape(sigma.shape)

    def apply(self, coordinates: Floats) -> Floats:
        geodetic = self.source.to_geodetic(coordinates)
        moved = self.helmert.apply(self.ellipsoid.geocentric(geodetic) + self.values_at(geodetic[:, 0], geodetic[:, 1]))
        return self.target.from_geodetic(self.target_ellipsoid.geocentric(moved, inverse=True))

    @cached_property
    def step(self) -> GeocentricHelmert:
        return GeocentricHelmert(**self._about, helmert=self.helmert)
