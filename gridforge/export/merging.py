"""Two operations as one grid: each keeps its own values on its own side of a border, and a fade lies between."""

from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

import numpy as np

from gridforge._support.arrays import Floats
from gridforge.errors import InputError
from gridforge.export.blending import Side, Weights, blend, fading_weights, fine_enough, in_metres, weights_at
from gridforge.export.layout import covering, require_size, subdivided
from gridforge.geodesy import area
from gridforge.geodesy.longitudes import wrapped
from gridforge.geodesy.region import Region
from gridforge.grid import Band, Grid, GridKind, Lattice
from gridforge.grid.bands import ONLY_A_PART, value_bands
from gridforge.operation.datum import GridShift, HelmertStep, HorizontalHelmert
from gridforge.operation.height import HeightShift
from gridforge.operation.motion import Motion, VelocityGrid
from gridforge.operation.sampling import Values, continued, values_of_operation
from gridforge.operation.step import Step
from gridforge.operation.terms import Heights
from gridforge.operation.value import Operation

_PLAIN_SPACING = 5 / 60
"""Degrees, where neither has nodes of its own. A Helmert is bilinear over this to about 0.1 mm."""
_BIQUADRATIC_PARTS = 8
"""Bilinear cells across a biquadratic one. They leave a sixty-fourth of its curvature."""


@dataclass(frozen=True, eq=False, kw_only=True)
class Merge:
    """The result takes the form of `outside`: its CRSs, any Helmert of its own, and its nodes."""

    inside: Operation
    outside: Operation
    region: Region
    fade_m: float
    bounds: area.Bounds
    """Those that the grid is to cover."""
    spacing: float | None

    @property
    def accuracy_m(self) -> float | None:
        """The worse of the two; None if either states none."""
        one, other = self.inside.accuracy_m, self.outside.accuracy_m
        return None if one is None or other is None else max(one, other)

    @cached_property
    def step(self) -> Step:
        step = self.outside.step
        if isinstance(step, Motion):
            step = VelocityGrid(source=step.source, target=step.target, title="", heights=step.heights)
        elif isinstance(step, GridShift):
            # NADCON5 keeps its heights in a grid of their own.
            content = GridKind.GEOGRAPHIC_3D if step.heights is Heights.SEPARATE else step.content
            step = replace(step, content=content, biquadratic=False, nodes_in_target=False, on_map=False)
        elif isinstance(step, HeightShift):
            step = replace(step, subtracts=False)
        elif isinstance(step, HorizontalHelmert):
            step = replace(step, bounds=self.bounds)
        if step.grid_kind is None:
            raise InputError(
                f"The result takes the form of {self.outside.name}, which one grid cannot have. "
                "Give a fit or a grid as OUTSIDE."
            )
        names = () if self.accuracy_m is None else _sigma_names(step.grid_kind, step.heights)
        bands = {name: band for band, name in enumerate(names, start=len(value_bands(step.grid_kind)))}
        return replace(step, title="Merged transformation", sigma_bands=bands, tin_steps=None)

    @property
    def formula(self) -> str:
        if isinstance(self.step, HeightShift | VelocityGrid):
            return self.step.formula
        side = " XYZ" if self.step.grid_kind is GridKind.GEOCENTRIC else ""
        shifted = f"source{side} + grid"
        return f"target{side} = " + (f"Helmert({shifted})" if isinstance(self.step, HelmertStep) else shifted)

    @cached_property
    def like(self) -> Grid:
        """The result's kind, bands, CRSs and description, with no nodes yet."""
        step, source, target, kind = self.step, self.step.source, self.step.target, self.step.grid_kind
        assert kind is not None
        bands = value_bands(kind)
        ending = "uncertainty" if kind.is_vertical else "accuracy"
        sigmas = [Band(f"{band.name}_{ending}", "metre" if kind.is_horizontal else band.unit) for band in bands]
        # A grid that comes before a Helmert does not leave the source's datum.
        end = target if step.grid_is_whole else source
        crss = (source.vertical, target.vertical) if kind.is_vertical else (None, None)
        if kind.is_horizontal:
            crss = None, end.geographic
        if kind is GridKind.GEOCENTRIC:
            crss = source.geocentric, end.geocentric
            sigmas = [Band(f"{name}_uncertainty", "metre") for name in step.sigma_bands]
        about = f"{source.label} to {target.label}, merged from {self.inside.name} and {self.outside.name}. "
        about += f"{self.formula}." if step.grid_is_whole else f"{ONLY_A_PART} transformation: {self.formula}."
        bands = (*bands, *sigmas[: len(step.sigma_bands)])
        return Grid(kind, bands, (), source.geographic, *crss, metadata={"TIFFTAG_IMAGEDESCRIPTION": about})

    @cached_property
    def main(self) -> Lattice:
        if self.spacing is not None:
            lattice = covering(self.bounds, self.spacing, self.spacing, (0, 0))
        else:
            own = _lattices(self.outside) or _lattices(self.inside)
            first = max(own, key=lambda each: each.dy, default=Lattice(0, 0, _PLAIN_SPACING, _PLAIN_SPACING, 1, 1))
            lattice = covering(self.bounds, first.dx, first.dy, (wrapped(first.west, self.bounds[0]), first.south))
            nested = sum(each.nodes for each in own if each is not first)
            lattice = fine_enough(lattice, self.fade_m, lattice.nodes + nested)
        require_size(lattice)
        return lattice

    @cached_property
    def weights(self) -> Weights:
        """Those of `inside`."""
        return fading_weights(self.region, self.main, self.fade_m)

    def weights_at(self, lon: Floats, lat: Floats) -> Floats:
        return weights_at(self.weights, self.main, lon, lat)

    @cached_property
    def _own(self) -> tuple[Values, Values]:
        bands = len(self.like.bands)
        return values_of_operation(self.inside, self.step, bands), values_of_operation(self.outside, self.step, bands)

    @cached_property
    def _continued(self) -> tuple[Values, Values]:
        """Only heights may have a gap, and only where `outside` has one."""
        inner, outer, kind = *self._own, self.like.kind
        within, without = reach_of(self.inside), reach_of(self.outside)
        carried_on = outer if kind.is_vertical else continued(outer, without, inner, within, kind)
        return continued(inner, within, outer, without, kind), carried_on

    def disagreement(self, lon: Floats, lat: Floats, *, in_fade: bool = False) -> Floats:
        """Metres between the two; NaN where either has no data. `in_fade` carries `inside` on, as the fade does."""
        inner, outer = self._continued[0] if in_fade else self._own[0], self._own[1]
        apart = (inner(lon, lat) - outer(lon, lat))[:, : len(value_bands(self.like.kind))]
        return np.asarray(np.linalg.norm(in_metres(self.like, lat, apart), axis=1))

    def draw(self, scratch: Path) -> Grid:
        inner, outer = self._continued
        sides = [
            Side(inner, self.weights, self._nodes(self.inside)),
            Side(outer, 1 - self.weights, self._nodes(self.outside)),
        ]
        return blend(self.like, self.main, sides, scratch)

    def _nodes(self, operation: Operation) -> list[Lattice]:
        """The lattices that the result is to hold. The first goes on for a cell, so that its own rim is kept too."""
        own = _lattices(operation)
        if not own or self.spacing is not None:
            return []
        first, main = own[0], self.main
        wider = first.west - main.dx, first.south - main.dy, first.east + main.dx, first.north + main.dy
        return [covering(wider, first.dx, first.dy, (first.west, first.south)), *own[1:]]


def reach_of(operation: Operation) -> area.Bounds:
    """The bounds of its grid, which may reach beyond those that it states."""
    grid, region = operation.grid, operation.region
    assert region is not None
    return grid.bounds if grid is not None and grid.is_geographic else region.bounds


def _lattices(operation: Operation) -> list[Lattice]:
    """Those on which it is bilinear, or nearly."""
    grid, step = operation.grid, operation.step
    if grid is None or not grid.is_geographic:
        return []
    parts = _BIQUADRATIC_PARTS if isinstance(step, GridShift) and step.biquadratic else 1
    return [subdivided(each.lattice, parts) for each in grid.subgrids]


def _sigma_names(kind: GridKind, heights: Heights) -> tuple[str, ...]:
    """In the order of their bands."""
    if kind.is_vertical:
        return ("height",)
    if kind.is_horizontal:
        return ("north", "east") if kind is GridKind.HORIZONTAL else ()
    return ("east", "north", "height") if heights is Heights.JOINT else ("east", "north")
