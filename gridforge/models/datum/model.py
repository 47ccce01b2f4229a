"""A datum transformation: the distortion is taken out of the source coordinates, then a Helmert changes system.

With the distortion first, its grid is laid out in source coordinates, just as an NTv2 file is. So folding
the Helmert into the nodes gives a grid that agrees with the two-step pipeline between the nodes too.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np
from pyproj import CRS

from gridforge._support.arrays import Floats
from gridforge.collocation import Signal
from gridforge.geodesy.crs import CrsKind, System, inverted, pipeline_text
from gridforge.geodesy.ellipsoid import Ellipsoid
from gridforge.geodesy.longitudes import wrapped
from gridforge.grid.value import Band, GridKind
from gridforge.models.datum.epsg import datum_entry
from gridforge.models.datum.helmert_trend import helmert_design
from gridforge.models.datum.registration import datum_pairs
from gridforge.models.model import GriddedModel, Heights, height_steps
from gridforge.models.tin_frame import TinFrame, datum_frame
from gridforge.proj.epsg import Entry
from gridforge.proj.helmert import DatumChange, Helmert
from gridforge.proj.methods import Method
from gridforge.proj.pipeline import decimal, in_crs_axis_order
from gridforge.proj.registration import Pair, has_ellipsoidal_heights

_CLOSURE = 0.001
"""Metres by which the inverse may fail to close before the pipeline refines it."""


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
        sensitivity = np.array(saved["sensitivity"], float).reshape(4, 3 * len(field.root))
        return cls(source, target, field, Helmert.from_dict(saved["helmert"]), sensitivity, tuple(saved["bounds"]))

    @property
    def grid_description(self) -> str:
        return (
            f"Distortion of {self.source.label}, to be taken out before the Helmert step to {self.target.label}. "
            f"This grid alone is not the transformation: {self.formula}."
        )

    @property
    def inverse_error(self) -> float:
        """PROJ inverts a small-angle rotation by transposing it."""
        rotation = self.helmert.linear / (1 + self.helmert.values[6] / 1e6)
        return float(np.linalg.norm(rotation.T @ rotation - np.eye(3), 2)) * 1.01 * self.ellipsoid.a

    @cached_property
    def target_ellipsoid(self) -> Ellipsoid:
        return Ellipsoid.of(self.target)

    @property
    def datum_change(self) -> DatumChange:
        return DatumChange(self.helmert, self.ellipsoid, self.target_ellipsoid)

    def change_system(self, geodetic: Floats) -> Floats:
        """The Helmert alone, between (n, 3) geodetic coordinates."""
        return self.datum_change.apply(geodetic)

    def registered_pairs(self) -> list[Pair]:
        return datum_pairs(self.source, self.target, in_3d=self.heights is Heights.JOINT)

    def registered_operation(self, pair: Pair, grid: str) -> tuple[Method, str]:
        steps = replace(self, source=pair.source, target=pair.target).steps(grid)
        if self.heights is Heights.JOINT and not any(map(has_ellipsoidal_heights, (pair.source, pair.target))):
            # Between 2D CRSs the third coordinate may be a levelled height, which a change of datum leaves alone.
            steps = ["+proj=push +v_3", *steps, "+proj=pop +v_3"]
        return Method.PIPELINE, in_crs_axis_order(pipeline_text(steps), pair.source, pair.target)

    def epsg_entry(self, grids: Mapping[str, str], coordinates: Floats) -> Entry:
        points = self.positions(coordinates)
        return datum_entry(self.helmert, self.source, self.target, grids, points, in_3d=self.heights is Heights.JOINT)

    def _distortions(self, local: Floats) -> list[tuple[str, str, Floats]]:
        return [
            (f"Distortion, {way}", f"What the grid adds {way}ward, before the Helmert step.", local[..., k])
            for k, way in enumerate(("east", "north", "up")[: local.shape[-1]])
        ]

    @property
    def _helmert_steps(self) -> list[str]:
        return [f"+proj=cart {self.source.ellipsoid}", self.helmert.step, f"+inv +proj=cart {self.target.ellipsoid}"]

    def _between_sides(self, steps: list[str], *, heights: bool) -> list[str]:
        def to_radians(system: System) -> list[str]:
            return [
                *system.steps_to_radians,
                *(height_steps(system) if heights and system.kind is not CrsKind.GEOCENTRIC else []),
            ]

        return [*to_radians(self.source), *steps, *inverted(to_radians(self.target))]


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

    def folded(self, lon: Floats, lat: Floats, offsets: Floats) -> Floats:
        """The whole transformation as (n, 2) latitude and longitude offsets, from the distortion's."""
        start = np.column_stack([lon + offsets[:, 1] / 3600, lat + offsets[:, 0] / 3600, np.zeros(len(lon))])
        end = self.change_system(start)
        return 3600 * np.column_stack([end[:, 1] - lat, wrapped(end[:, 0] - lon)])

    def apply(self, coordinates: Floats) -> Floats:
        lon, lat, height = self.source.to_geodetic(coordinates).T
        north, east = self.folded(lon, lat, self.values_at(lon, lat)).T / 3600
        if not self._has_geocentric_side:
            height = height / self.source.height_unit * self.target.height_unit
        return self.target.from_geodetic(np.column_stack([lon + east, lat + north, height]))

    @property
    def _has_geocentric_side(self) -> bool:
        return CrsKind.GEOCENTRIC in (self.source.kind, self.target.kind)

    @property
    def tin_frame(self) -> TinFrame:
        return datum_frame(self.source, self.target, *self.ellipsoid.angles(self.field.sites.positions))

    def steps(self, grid: str | None) -> list[str]:
        # Going forward, the second `set` is overwritten. Going back, it starts the point at the height
        # where the source ellipsoid lies, which is what closes the round trip.
        height, closure = self._source_ellipsoid_height
        settle = [f"+proj=set +v_3={decimal(height, 3)}"]
        if closure > _CLOSURE:
            # That height varies too much here, so the inverse finds it by a trial run.
            mirror = f"+proj=affine +zoff={decimal(height, 3)} +s33=-1"
            trial = ["+proj=push +v_1 +v_2", mirror, *self._helmert_steps, *settle, "+proj=pop +v_1 +v_2"]
            settle = [f"{step} +omit_fwd" for step in trial]
        flat = ["+proj=push +v_3", "+proj=set +v_3=0", *self._helmert_steps, *settle, "+proj=pop +v_3"]
        distortion = [] if grid is None else [f"+proj=hgridshift +grids={grid}"]
        return self._between_sides([*distortion, *flat], heights=self._has_geocentric_side)

    def whole_steps(self, grid: str) -> list[str]:
        """The same transformation through a grid that has the Helmert folded in."""
        return self._between_sides([f"+proj=hgridshift +grids={grid}"], heights=self._has_geocentric_side)

    @cached_property
    def _source_ellipsoid_height(self) -> tuple[float, float]:
        """Its middle height above the target ellipsoid, and by how much an inverse from that height can be out."""
        west, south, east, north = self.bounds
        lon, lat = (axis.ravel() for axis in np.meshgrid(np.linspace(west, east, 5), np.linspace(south, north, 5)))
        start = np.column_stack([lon, lat, np.zeros(len(lon))])
        end = self.change_system(start)
        end[:, 2] = middle = round(float(end[:, 2].max() + end[:, 2].min()) / 2, 3)
        back = self.ellipsoid.geocentric(self.helmert.undo(self.target_ellipsoid.geocentric(end)), inverse=True)
        return middle, float(np.linalg.norm(self.ellipsoid.offset(start, back), axis=1).max())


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

    def steps(self, grid: str | None) -> list[str]:
        steps = self._helmert_steps
        if grid is not None:
            steps.insert(1, f"+proj=xyzgridshift +grids={grid} +grid_ref=input_crs {self.source.ellipsoid}")
        return self._between_sides(steps, heights=True)
