"""Steps that take a position at its own epoch to the reference epoch, within one CRS."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from gridforge._support.arrays import Floats
from gridforge.errors import InputError
from gridforge.geodesy.crs import CrsKind, inverted
from gridforge.geodesy.epochs import epoch_text
from gridforge.grid.value import GridKind
from gridforge.operation.epochs import helmert_warning
from gridforge.operation.registration import motion_pair
from gridforge.operation.sides import height_steps
from gridforge.operation.step import Step
from gridforge.operation.terms import PER_YEAR, Heights
from gridforge.proj.epsg import Entry, Parameter
from gridforge.proj.helmert import Helmert, TimeDependentHelmert
from gridforge.proj.methods import RegisteredMethod
from gridforge.proj.pipeline import decimal
from gridforge.proj.registration import Pair
from gridforge.proj.rotations import Convention, Matrix

_XYZ = "+v_1 +v_2 +v_3"


@dataclass(frozen=True, eq=False, kw_only=True)
class Motion(Step):
    """Its target is its source, at the reference epoch."""

    unit = PER_YEAR

    @property
    def reference_epoch(self) -> float:
        if self.target.epoch is None:
            raise ValueError("Its target has no epoch.")
        return self.target.epoch

    def sigma_from_bands(self, coordinates: Floats, bands: Floats) -> Floats:
        return bands / 1000 * np.abs(coordinates[:, 3:] - self.reference_epoch)

    def _geocentric_steps(self, steps: list[str]) -> list[str]:
        source = self.source
        if source.kind is CrsKind.GEOCENTRIC and source.unit == 1 and source.prime_meridian == 0:
            return steps
        heights = [] if source.kind is CrsKind.GEOCENTRIC else height_steps(source)
        there = [*source.steps_to_radians, *heights, f"+proj=cart {source.ellipsoid}"]
        return [*there, *steps, *inverted(there)]


@dataclass(frozen=True, eq=False, kw_only=True)
class PlateRotation(Motion):
    rates: tuple[float, ...]
    """The plate's rotation about X, Y and Z, in mas/yr."""

    @property
    def epoch_warning(self) -> str:
        return helmert_warning(self.reference_epoch)

    @property
    def helmert(self) -> TimeDependentHelmert:
        # It undoes the plate's motion, so its rates are the plate's own with their signs reversed.
        rates = (0.0, 0.0, 0.0, *(-rate / 1000 for rate in self.rates), 0.0)
        still = Helmert((0.0,) * 7, Convention.POSITION_VECTOR, Matrix.SMALL_ANGLE)
        return TimeDependentHelmert(still, rates, self.reference_epoch)

    def steps(self, grid: str | None) -> list[str]:
        return self._geocentric_steps([self.helmert.step])

    def registered_pairs(self) -> list[Pair]:
        raise InputError(
            "PROJ cannot pick a plate rotation by itself: within one CRS it picks only a velocity grid. Fit again "
            "without --no-collocation, or give programs the pipeline: see `gridforge pipeline --help`."
        )

    def epsg_entry(self, grids: Mapping[str, str], coordinates: Floats) -> Entry:
        remark = "The target is a static CRS that is fixed to the plate, and is the source CRS at the reference epoch."
        return self.helmert.epsg_entry(self.source.geocentric, self.source.geocentric, remark)


@dataclass(frozen=True, eq=False, kw_only=True)
class VelocityGrid(Motion):
    grid_is_whole = True
    grid_kind = GridKind.VELOCITY

    @property
    def formula(self) -> str:
        epoch = epoch_text(self.reference_epoch)
        ways = "east, north and up" if self.heights is Heights.JOINT else "east and north; heights pass through"
        return f"position at {epoch} = position at t - (t - {epoch}) grid, where the grid is in mm/yr {ways}"

    @property
    def epoch_warning(self) -> str:
        return "Give every point its epoch, as the fourth coordinate. Without one, PROJ gives no result."

    def steps(self, grid: str | None) -> list[str]:
        # PROJ's inverse of `deformation` doubles its error at each iteration, and is out by centimetres beside a fault.
        # So both ways use the forward one: going to the reference epoch, with time mirrored about that epoch.
        epoch = self.reference_epoch
        deformation = f"+proj=deformation +grids={grid} +t_epoch={decimal(epoch)} {self.source.ellipsoid}"
        mirror = f"+proj=affine +toff={decimal(2 * epoch)} +tscale=-1"
        # PROJ does not see that a mirrored epoch is missing. So it is first asked with the true one, to no other end.
        needs_epoch = [f"{step} +omit_inv" for step in (f"+proj=push {_XYZ}", deformation, f"+proj=pop {_XYZ}")]
        there = [*needs_epoch, mirror, f"{deformation} +omit_inv", mirror]
        return self._geocentric_steps([*there, f"+inv {deformation} +omit_fwd"])

    def registered_pairs(self) -> list[Pair]:
        return [motion_pair(self.source)]

    def registered_operation(self, pair: Pair, grid: str) -> tuple[RegisteredMethod, str]:
        return RegisteredMethod.POINT_MOTION, grid

    def epsg_entry(self, grids: Mapping[str, str], coordinates: Floats) -> Entry:
        crs, file = self.source.geographic.to_3d(), Parameter(1050, "Point motion velocity grid file", grids["grid"])
        remarks = ("The grid is a GeoTIFF, in millimetres a year. The Dataset names a method for each format of grid.",)
        return Entry(crs, crs, None, "Point motion by grid, in the north, east and up domain", (file,), remarks)
