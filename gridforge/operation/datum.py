"""Steps that change the horizontal datum: a Helmert after any distortion grid, or a grid by itself."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from gridforge._support.arrays import Floats
from gridforge.geodesy.crs import CrsKind, System, inverted, pipeline_text
from gridforge.geodesy.ellipsoid import Ellipsoid
from gridforge.geodesy.longitudes import wrapped
from gridforge.grid.value import GridKind
from gridforge.operation.datum_entry import datum_entry
from gridforge.operation.epochs import helmert_warning
from gridforge.operation.registration import datum_pairs
from gridforge.operation.sides import height_steps
from gridforge.operation.step import Step
from gridforge.operation.terms import Heights
from gridforge.proj.epsg import Entry
from gridforge.proj.helmert import DatumChange, Helmert, TimeDependentHelmert
from gridforge.proj.methods import RegisteredMethod
from gridforge.proj.pipeline import decimal, in_crs_axis_order
from gridforge.proj.registration import Pair, has_ellipsoidal_heights

_CLOSURE = 0.001
"""Metres by which the inverse may fail to close before the pipeline refines it."""


@dataclass(frozen=True, eq=False, kw_only=True)
class DatumStep(Step):
    """It holds between any two CRSs on its datums."""

    @property
    def _in_3d(self) -> bool:
        return self.heights is not Heights.CARRIED

    @property
    def has_geocentric_side(self) -> bool:
        return CrsKind.GEOCENTRIC in (self.source.kind, self.target.kind)

    def registered_pairs(self) -> list[Pair]:
        return datum_pairs(self.source, self.target, in_3d=self._in_3d)

    def registered_operation(self, pair: Pair, grid: str) -> tuple[RegisteredMethod, str]:
        steps = replace(self, source=pair.source, target=pair.target).steps(grid)
        if self._in_3d and not any(map(has_ellipsoidal_heights, (pair.source, pair.target))):
            # Between 2D CRSs the third coordinate may be a levelled height, which a change of datum leaves alone.
            steps = ["+proj=push +v_3", *steps, "+proj=pop +v_3"]
        return RegisteredMethod.PIPELINE, in_crs_axis_order(pipeline_text(steps), pair.source, pair.target)

    def _between_sides(self, steps: list[str], *, heights: bool) -> list[str]:
        def to_radians(system: System) -> list[str]:
            return [
                *system.steps_to_radians,
                *(height_steps(system) if heights and system.kind is not CrsKind.GEOCENTRIC else []),
            ]

        return [*to_radians(self.source), *steps, *inverted(to_radians(self.target))]


@dataclass(frozen=True, eq=False, kw_only=True)
class GridShift(DatumStep):
    """A grid of offsets or of geocentric translations that is the whole transformation."""

    content: GridKind
    biquadratic: bool = False
    nodes_in_target: bool = False
    """Whether geocentric translations are looked up where the point arrives, as France's are."""
    on_map: bool = False
    """Whether its nodes are in the source's map projection. Then it holds only between its own two CRSs."""

    grid_is_whole = True

    @property
    def grid_kind(self) -> GridKind:
        return self.content

    def steps(self, grid: str | None) -> list[str]:
        steps = shift_steps(
            self.content,
            str(grid),
            (self.source.ellipsoid, self.target.ellipsoid),
            biquadratic=self.biquadratic,
            nodes_in_target=self.nodes_in_target,
            on_map=self.on_map,
            heights=self._in_3d,
        )
        return steps if self.on_map else self._between_sides(steps, heights=self._in_3d or self.has_geocentric_side)

    def registered_pairs(self) -> list[Pair]:
        return Step.registered_pairs(self) if self.on_map else super().registered_pairs()


def shift_steps(
    content: GridKind,
    grid: str,
    ellipsoids: tuple[str, str],
    *,
    biquadratic: bool,
    nodes_in_target: bool,
    on_map: bool,
    heights: bool,
) -> list[str]:
    """The steps of a `GridShift`, between geodetic radians unless it is `on_map`."""
    source, target = ellipsoids
    if content is GridKind.GEOCENTRIC:
        side = f"output_crs {target}" if nodes_in_target else f"input_crs {source}"
        shift = f"+proj=xyzgridshift +grids={grid} +grid_ref={side}"
        return [f"+proj=cart {source}", shift, f"+inv +proj=cart {target}"]
    if not (biquadratic or on_map or heights):
        return [f"+proj=hgridshift +grids={grid}"]
    shift = f"+proj=gridshift +grids={grid} +interpolation={'biquadratic' if biquadratic else 'bilinear'}"
    return [shift if heights else f"{shift} +no_z_transform"]


@dataclass(frozen=True, eq=False, kw_only=True)
class HelmertStep(DatumStep):
    helmert: Helmert

    @property
    def inverse_error(self) -> float:
        """|R'R - I| a, in metres: PROJ inverts a small-angle rotation R by transposing it. a is the Earth's radius."""
        rotation = self.helmert.linear / (1 + self.helmert.values[6] / 1e6)
        return float(np.linalg.norm(rotation.T @ rotation - np.eye(3), 2)) * 1.01 * self.source.geod.a

    @cached_property
    def datum_change(self) -> DatumChange:
        return DatumChange(self.helmert, Ellipsoid.of(self.source), Ellipsoid.of(self.target))

    @property
    def _helmert_steps(self) -> list[str]:
        return [f"+proj=cart {self.source.ellipsoid}", self.helmert.step, f"+inv +proj=cart {self.target.ellipsoid}"]

    def epsg_entry(self, grids: Mapping[str, str], coordinates: Floats) -> Entry:
        points = self.datum_change.source.surface(*self.source.to_geodetic(coordinates).T[:2])
        return datum_entry(self.helmert, self.source, self.target, grids, points, in_3d=self._in_3d)


@dataclass(frozen=True, eq=False, kw_only=True)
class HorizontalHelmert(HelmertStep):
    """Any horizontal offsets, and then the Helmert at height 0. Heights pass through."""

    bounds: tuple[float, ...]
    """West, south, east and north of the area in which the inverse is made to close."""

    folds = True
    grid_kind = GridKind.HORIZONTAL

    def folded(self, lon: Floats, lat: Floats, offsets: Floats) -> Floats:
        """The whole transformation as (n, 2) latitude and longitude offsets, from the distortion's."""
        start = np.column_stack([lon + offsets[:, 1] / 3600, lat + offsets[:, 0] / 3600, np.zeros(len(lon))])
        end = self.datum_change.apply(start)
        return 3600 * np.column_stack([end[:, 1] - lat, wrapped(end[:, 0] - lon)])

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
        return self._between_sides([*distortion, *flat], heights=self.has_geocentric_side)

    def whole_steps(self, grid: str) -> list[str]:
        """The same transformation through a grid that has the Helmert folded in."""
        return self._between_sides([f"+proj=hgridshift +grids={grid}"], heights=self.has_geocentric_side)

    @cached_property
    def _source_ellipsoid_height(self) -> tuple[float, float]:
        """Its middle height above the target ellipsoid, and by how much an inverse from that height can be out."""
        change, (west, south, east, north) = self.datum_change, self.bounds
        lon, lat = (axis.ravel() for axis in np.meshgrid(np.linspace(west, east, 5), np.linspace(south, north, 5)))
        start = np.column_stack([lon, lat, np.zeros(len(lon))])
        end = change.apply(start)
        end[:, 2] = middle = round(float(end[:, 2].max() + end[:, 2].min()) / 2, 3)
        back = change.source.geocentric(self.helmert.undo(change.target.geocentric(end)), inverse=True)
        return middle, float(np.linalg.norm(change.source.offset(start, back), axis=1).max())


@dataclass(frozen=True, eq=False, kw_only=True)
class GeocentricHelmert(HelmertStep):
    """Any geocentric translations, and then the Helmert in three dimensions."""

    grid_kind = GridKind.GEOCENTRIC

    def steps(self, grid: str | None) -> list[str]:
        steps = self._helmert_steps
        if grid is not None:
            steps.insert(1, f"+proj=xyzgridshift +grids={grid} +grid_ref=input_crs {self.source.ellipsoid}")
        return self._between_sides(steps, heights=True)


@dataclass(frozen=True, eq=False, kw_only=True)
class HelmertWithRates(GeocentricHelmert):
    """Its `helmert` holds at `epoch`, and each parameter changes by its rate in a year."""

    rates: tuple[float, ...]
    epoch: float

    @property
    def reference_epoch(self) -> float:
        return self.epoch

    @property
    def epoch_warning(self) -> str:
        return helmert_warning(self.epoch)

    @property
    def datum_change(self) -> None:  # type: ignore[override]
        return None

    @property
    def with_rates(self) -> TimeDependentHelmert:
        return TimeDependentHelmert(self.helmert, self.rates, self.epoch)

    @property
    def _helmert_steps(self) -> list[str]:
        to_space, _, back = super()._helmert_steps
        return [to_space, self.with_rates.step, back]

    def epsg_entry(self, grids: Mapping[str, str], coordinates: Floats) -> Entry:
        return self.with_rates.epsg_entry(self.source.geocentric, self.target.geocentric)
