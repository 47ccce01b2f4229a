"""An operation in one direction, and how near a form of it comes to the model."""

import math
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from pyproj import Transformer

from gridforge._support.arrays import Floats
from gridforge.errors import CheckError
from gridforge.geodesy.crs import CrsKind, System, apply_transformer, inverted, pipeline_text
from gridforge.geodesy.same_datum import has_same_plan, unit_of_z
from gridforge.operation.reference import Reference, metres_between
from gridforge.operation.sides import height_steps, input_system
from gridforge.operation.terms import Heights
from gridforge.operation.value import Operation
from gridforge.proj.grid_paths import nameable, path_argument, with_grid_argument
from gridforge.proj.pipeline import at_epoch, in_crs_axis_order, inverse_pipeline, opened, split_steps

TOLERANCE = 0.001
"""Metres by which a form may depart from the model."""
RETURN_TOLERANCE = 0.002
"""Metres by which its inverse may be out, beyond what the operation's own pipeline does."""


@dataclass(frozen=True, eq=False)
class Route:
    operation: Operation
    folder: str
    """Where the text says that the grids are; empty for bare names."""
    inverse: bool = False
    """From the operation's target to its source."""
    shell: str | None = None
    """The one for which commands are quoted; None for this system's usual one."""
    epoch: float | None = None
    """One to write into the pipeline, for all points."""

    @property
    def source(self) -> System:
        return self.operation.sides(inverse=self.inverse)[0]

    @property
    def target(self) -> System:
        return self.operation.sides(inverse=self.inverse)[1]

    @property
    def name(self) -> str:
        return f"Inverse of {self.operation.name}" if self.inverse else self.operation.name

    @property
    def pipeline(self) -> str:
        """In x/y order."""
        return self.placed(self.directed(self.operation.pipeline))

    @property
    def own_order_pipeline(self) -> str:
        """In each CRS's own axis order."""
        return self.placed(in_crs_axis_order(self.directed(self.operation.pipeline), self.source, self.target))

    def reversed(self) -> Self:
        return replace(self, inverse=not self.inverse)

    def starting_from(self, crs: Any) -> Self:
        """The route for an input in another CRS on the datum where it starts."""
        operation, start = self.operation, self.source
        given = input_system(crs, start, operation.heights)
        steps = [] if has_same_plan(given, start) else [*given.steps_to_radians, *inverted(start.steps_to_radians)]
        if CrsKind.GEOCENTRIC in (given.kind, start.kind):
            steps = [*height_steps(given), *steps, *inverted(height_steps(start))]
        elif operation.heights is not Heights.CARRIED and (unit := unit_of_z(given, start)):
            factor = math.copysign(unit, given.height_unit) / start.height_unit
            steps += [] if factor == 1 else [f"+proj=affine +s33={factor!r}"]
        own, reference = split_steps(operation.pipeline), operation.reference
        entry = Transformer.from_pipeline(pipeline_text(steps))
        points = apply_transformer(entry, reference.target if self.inverse else reference.source, inverse=True)
        if self.inverse:
            pipeline, reference = pipeline_text([*own, *inverted(steps)]), Reference(reference.source, points)
            return replace(self, operation=replace(operation, target=given, pipeline=pipeline, reference=reference))
        pipeline, reference = pipeline_text([*steps, *own]), Reference(points, reference.target)
        return replace(self, operation=replace(operation, source=given, pipeline=pipeline, reference=reference))

    def directed(self, pipeline: str) -> str:
        """A pipeline from the operation's source to its target, made to run this route's way."""
        pipeline = pipeline if self.epoch is None else at_epoch(pipeline, self.epoch)
        return inverse_pipeline(pipeline) if self.inverse else pipeline

    def grid_path(self, role: str = "grid") -> str:
        name = self.operation.files[role]
        return nameable(f"{self.folder.rstrip('/')}/{name}" if self.folder else name)

    def placed(self, pipeline: str) -> str:
        """A pipeline with each grid's path in place of its bare name."""
        for role, name in self.operation.pipeline_grids.items():
            pipeline = with_grid_argument(pipeline, name, path_argument(self.grid_path(role)))
        return pipeline


@dataclass(frozen=True)
class Agreement:
    """The worst distances from the model, in metres; inf where PROJ gives no result."""

    forward: float
    """From the operation's source to its target."""
    back: float
    back_excess: float
    """The part of `back` that the operation's own pipeline does not explain."""

    def holds(self) -> bool:
        return self.forward <= TOLERANCE and self.back_excess <= RETURN_TOLERANCE

    def __str__(self) -> str:
        worst = self.forward if self.forward > TOLERANCE else self.back
        return "gives no result" if np.isinf(worst) else f"is up to {worst:.4f} m from the model"


def agreement(route: Route, transformer: Transformer, *, own_order: bool = False, heights: bool = True) -> Agreement:
    """Try a transformer that runs the route's way at the operation's reference points, there and back.

    Without `heights` only positions are compared.
    """
    operation = route.operation
    source, target = operation.reference.source, operation.reference.target

    def departure(start: System, points: Floats, end: System, expected: Floats, inverse: bool) -> Floats:
        moved = apply_transformer(transformer, in_own_order(start, points) if own_order else points, inverse=inverse)
        return gaps(end, in_own_order(end, moved) if own_order else moved, expected, heights=heights)

    forward = departure(operation.source, source, operation.target, target, route.inverse)
    back = departure(operation.target, target, operation.source, source, not route.inverse)
    closure = own_closure(operation)
    closes = np.isfinite(closure)
    excess = back[closes] - 2 * closure[closes]
    return Agreement(float(forward.max()), float(back[closes].max(initial=0)), float(excess.max(initial=0)))


def own_closure(operation: Operation) -> Floats:
    """Metres by which the inverse of the operation's own pipeline is out at each reference point."""
    back = operation.through_proj(operation.reference.target, inverse=True)
    return metres_between(operation.source, back, operation.reference.source)


def require_true(operation: Operation) -> None:
    """Raise CheckError unless the operation's own pipeline gives what its model says."""
    operation.grid  # noqa: B018 (gridforge's reader names any damage, so it goes before PROJ's)
    with opened(operation.pipeline, operation.pipeline_files) as transformer:
        found = agreement(Route(operation, ""), transformer)
    if not found.holds():
        raise CheckError(f"Through PROJ, the pipeline of {operation.name} {found}. Copy or build the bundle again.")


def in_own_order(system: System, coordinates: Floats) -> Floats:
    """From x/y order to the CRS's own, or back."""
    return coordinates[:, [1, 0, *range(2, coordinates.shape[1])]] if system.swaps_axes else coordinates


def gaps(system: System, found: Floats, expected: Floats, *, heights: bool) -> Floats:
    """Metres between rows of coordinates; without `heights`, between their positions only."""
    if not heights and system.kind is not CrsKind.GEOCENTRIC:
        found = np.column_stack([found[:, :2], expected[:, 2]])
    return metres_between(system, found, expected)
