"""A site calibration: a linear map between two frames in metres, with any distortion, height surface and geoid."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self, cast

import numpy as np
from numpy.typing import NDArray

from gridforge._support.arrays import Floats
from gridforge.collocation import Signal
from gridforge.collocation.saving import saved_arrays, saved_covariances
from gridforge.errors import InputError
from gridforge.geodesy.crs import System, inverted, site_grid
from gridforge.grid import Grid, interpolate
from gridforge.models.details import Details
from gridforge.models.model import Model, further_signal
from gridforge.models.site.heights import geoid_side, surface_design
from gridforge.models.site.local_frames import LocalFrame, lattice_over
from gridforge.models.site.placement import placement_design
from gridforge.models.site.sections import SiteDetails, site_lines
from gridforge.operation.sides import with_height_axis
from gridforge.operation.step import PlainStep, PlaneMethod
from gridforge.operation.terms import Heights, SiteArea
from gridforge.operation.tin_frame import TinFrame
from gridforge.proj.epsg import Parameter
from gridforge.proj.pipeline import decimal

_AFFINE_PARAMETERS = ((8623, "A0"), (8624, "A1"), (8625, "A2"), (8639, "B0"), (8640, "B1"), (8641, "B2"))


@dataclass(frozen=True, eq=False)
class HeightSurface:
    """What is added to heights, about the model's centre."""

    directions: Floats
    parameters: Floats
    """The offset in metres, and then the slope along each direction."""
    field: Signal
    checked: bool
    unseen_tilt: Floats | None = None
    """For marks on one line: see `heights.unseen_tilt`."""

    @property
    def gradient(self) -> Floats:
        return np.asarray(self.parameters[1:] @ self.directions)


@dataclass(frozen=True, eq=False)
class SiteModel(Model):
    """Positions and heights, each by a model of its own."""

    frames: tuple[LocalFrame, LocalFrame]
    centre: Floats
    """Amid the marks, in the source frame."""
    shift: Floats
    """Where the centre lands in the target frame."""
    matrix: Floats
    basis: Floats
    """See `Placement.basis`."""
    box: Floats
    """(2, 3): the least and greatest corner of the site, in the source frame."""
    margin: float
    """Metres by which a triangulation reaches beyond the box."""
    surface: HeightSurface | None = None
    geoid: Grid | None = None
    """A model that is read from a bundle has none. The bundle's triangulation holds it."""
    geoid_name: str | None = None

    kind = "site"
    title = "Site calibration"
    heights = Heights.SEPARATE

    @property
    def components(self) -> tuple[str, ...]:
        return ("east", "north", "height")[: len(self.matrix)]

    @property
    def formula(self) -> str:
        plan = "target = shift + matrix (source - centre)"
        if self.field.sites.has_signal:
            plan += " + distortion"
        if self.heights is Heights.JOINT:
            return f"{plan}, in three dimensions, with each side as east, north and up in metres"
        heights = "heights pass through" if self.heights is Heights.CARRIED else "target height = source height"
        if self.geoid_name is not None:
            heights += " + geoid" if geoid_side(self.source, self.target) else " - geoid"
        if self.surface is not None:
            heights += " + surface"
        return f"{plan}, with each side as a plane in metres; {heights}"

    @classmethod
    def systems(cls, source: Any, target: Any) -> tuple[System, System]:
        start, end = super().systems(source, target)
        return with_height_axis(start), with_height_axis(end)

    @property
    def lacks(self) -> str | None:
        return "geoid" if self.geoid is None and self.geoid_name is not None else None

    @property
    def without_geoid(self) -> Self:
        """It gives the same positions, even where the geoid has no value."""
        return replace(self, geoid=None, geoid_name=None)

    @property
    def affine(self) -> Floats:
        """(3, 4): all of it that is linear, from the source frame to the target frame."""
        size, linear = len(self.matrix), np.eye(3, 4)
        linear[:size, :size], linear[:size, 3] = self.matrix, self.shift - self.matrix @ self.centre
        if self.surface is not None:
            linear[2, :2] = self.surface.gradient
            linear[2, 3] = self.surface.parameters[0] - self.surface.gradient @ self.centre
        return linear

    def positions(self, coordinates: Floats) -> Floats:
        metres = self.frames[0].metres(coordinates)
        return metres if len(self.matrix) == 3 else metres * [1, 1, 0]

    def design_at(self, points: Floats) -> Floats:
        return placement_design(self.basis, points[:, : len(self.matrix)] - self.centre)

    def _in_target_frame(self, coordinates: Floats) -> Floats:
        """Any geoid is left out."""
        moved = self.frames[0].metres(coordinates) @ self.affine[:, :3].T + self.affine[:, 3]
        points, known = self.positions(coordinates), np.isfinite(moved).all(axis=1)
        moved[known, : len(self.matrix)] += self.field.signal(points[known])
        if self.surface is not None:
            moved[known, 2:] += self.surface.field.signal(points[known])
        return np.asarray(moved)

    def apply(self, coordinates: Floats) -> Floats:
        moved = self._in_target_frame(coordinates)
        if self.geoid_name is not None:
            moved[:, 2] += self.geoid_term(coordinates, self.frames[1].coordinates(moved))
        return self.frames[1].coordinates(moved)

    def geoid_term(self, source: Floats, target: Floats) -> Floats:
        """The metres that the geoid adds to the heights of points that have these positions."""
        if self.geoid is None:
            raise InputError(f"This model stands on the geoid {self.geoid_name}. Use the bundle's pipeline.")
        side = geoid_side(self.source, self.target)
        lon, lat, _ = (self.source, self.target)[side].to_geodetic(np.nan_to_num((source, target)[side])).T
        return np.asarray(interpolate(self.geoid, lon, lat)[0] * (1 if side else -1))

    def steps(self, grid: str | None) -> list[str]:
        if grid is not None:
            return self.tin_frame.steps(grid)
        offsets = [(f"{axis}off", value, 0) for axis, value in zip("xyz", self.affine[:, 3].round(6), strict=True)]
        factors = [(f"s{i + 1}{j + 1}", self.affine[i, j], i == j) for i in range(3) for j in range(3)]
        words = [f"+{key}={decimal(value, 15)}" for key, value, usual in offsets + factors if round(value, 15) != usual]
        return [*self.frames[0].steps, " ".join(["+proj=affine", *words]), *inverted(self.frames[1].steps)]

    @property
    def needs_tin(self) -> bool:
        curved = self.surface is not None and self.surface.field.sites.has_signal
        return self.field.sites.has_signal or curved or self.geoid_name is not None

    @property
    def tin_frame(self) -> TinFrame:
        if self.heights is Heights.JOINT:
            raise InputError("A triangulation cannot hold a model whose positions depend on height. Drop --format.")
        before, after = self.frames[0].steps, inverted(self.frames[1].steps)
        box = np.append(self.box[0, :2] - self.margin, self.box[1, :2] + self.margin)
        crss = None if before else self.source.crs, None if after else self.target.crs
        return TinFrame(before, after, crss, positions=True, heights=self.heights is not Heights.CARRIED, box=box)

    @property
    def site_area(self) -> SiteArea:
        origin = next((frame.origin for frame in self.frames if frame.origin), None)
        return SiteArea(self.frames[0].coordinates(lattice_over(*self.box)), origin and origin[:2])

    @property
    def sigma_names(self) -> tuple[str, ...]:
        return (*self.components, "height") if self.surface and self.surface.checked else self.components

    def sigma(self, coordinates: Floats) -> Floats:
        plan = super().sigma(coordinates)
        if self.surface is None or not self.surface.checked:
            return plan
        points = self.positions(coordinates)
        design = surface_design(self.surface.directions, points[:, :2] - self.centre)
        sigma = self.surface.field.sigma_at(points, design)
        if (tilt := self.surface.unseen_tilt) is not None:
            sigma = np.hypot(sigma, (points[:, :2] - self.centre) @ tilt[:2, None] + tilt[2])
        return np.hstack([plan, sigma])

    def on_map(self, coordinates: Floats) -> tuple[Floats, System]:
        # A site grid may be turned any way, and the residuals lie in the target's frame.
        moved, frame = self._in_target_frame(coordinates), self.frames[1]
        if frame.swapped or self.target.directions != ("east", "north"):
            return moved, System(site_grid())
        return frame.coordinates(moved), self.target

    @classmethod
    def summary_lines(cls, details: Details) -> dict[str, list[str]]:
        return site_lines(cast(SiteDetails, details))

    @cached_property
    def step(self) -> PlainStep:
        values = self.affine[:2, [3, 0, 1]].ravel()
        parameters = tuple(
            Parameter(code, name, decimal(value, 14), "metre" if name[1] == "0" else "coefficient")
            for (code, name), value in zip(_AFFINE_PARAMETERS, values, strict=True)
        )
        omitted = {
            "the steps in pipeline.proj that bring each side to a plane in metres": any(f.steps for f in self.frames),
            "the distortion": self.field.sites.has_signal,
            "the heights": self.heights is not Heights.CARRIED,
        }
        lacks = "; ".join(part for part, is_omitted in omitted.items() if is_omitted)
        method = PlaneMethod(9624, "Affine parametric transformation", parameters, lacks)
        if self.needs_tin:
            return PlainStep(**self._about, proj_steps=None, tin_steps=self.tin_frame.tin_steps, method=method)
        return PlainStep(**self._about, proj_steps=tuple(self.steps(None)), method=method)

    def to_dict(self) -> dict[str, Any]:
        saved = {key: getattr(self, key).tolist() for key in ("centre", "shift", "matrix", "basis", "box")}
        surface = self.surface and {
            "directions": self.surface.directions.tolist(),
            "parameters": self.surface.parameters.tolist(),
            "covariance": saved_covariances(self.surface.field)[0],
            "checked": self.surface.checked,
            "unseen_tilt": None if self.surface.unseen_tilt is None else self.surface.unseen_tilt.tolist(),
        }
        frames = [frame.to_dict() for frame in self.frames]
        return saved | {"frames": frames, "margin": self.margin, "surface": surface, "geoid": self.geoid_name}

    def to_arrays(self) -> dict[str, NDArray[Any]]:
        return {} if self.surface is None else saved_arrays(self.surface.field)

    @classmethod
    def from_dict(cls, source: System, target: System, field: Signal, saved: dict[str, Any]) -> Self:
        arrays = {key: np.array(saved[key], dtype=float) for key in ("centre", "shift", "matrix", "basis", "box")}
        surface = saved["surface"] and HeightSurface(
            np.array(saved["surface"]["directions"], dtype=float).reshape(-1, 2),
            np.array(saved["surface"]["parameters"], dtype=float),
            further_signal(saved, [saved["surface"]["covariance"]]),
            saved["surface"]["checked"] is True,
            np.array(tilt, dtype=float).reshape(3) if (tilt := saved["surface"].get("unseen_tilt")) else None,
        )
        frames = LocalFrame.from_dict(source, saved["frames"][0]), LocalFrame.from_dict(target, saved["frames"][1])
        return cls(
            source,
            target,
            field,
            frames,
            centre=arrays["centre"],
            shift=arrays["shift"],
            matrix=arrays["matrix"],
            basis=arrays["basis"].reshape(-1, *arrays["matrix"].shape),
            box=arrays["box"],
            margin=float(saved["margin"]),
            surface=surface,
            geoid_name=saved["geoid"],
        )


class PlanSiteModel(SiteModel):
    """Positions alone."""

    kind = "site-plan"
    heights = Heights.CARRIED


class SpatialSiteModel(SiteModel):
    """Positions and heights together, for a scan or a photogrammetric model that need not be level."""

    kind = "site-3d"
    heights = Heights.JOINT
