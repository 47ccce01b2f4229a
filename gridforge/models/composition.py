"""Transformations that are applied one after another, as one model."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from pyproj import CRS

from gridforge._support.arrays import Floats
from gridforge.collocation import Signal
from gridforge.errors import InputError
from gridforge.geodesy.crs import CrsKind, System, inverted, with_epochs_of
from gridforge.geodesy.epochs import epoch_text, same_epoch
from gridforge.geodesy.realisations import datum_name
from gridforge.models.model import GriddedModel, Heights, Model, height_steps
from gridforge.proj.epsg import Entry
from gridforge.proj.pipeline import inverse_pipeline, split_steps, steps_at_epoch
from gridforge.proj.registration import Pair

_CONVERSIONS = ("+proj=unitconvert", "+proj=cart", "+proj=tmerc", "+proj=utm", "+proj=lcc")
"""Steps that are dropped where one is at once undone."""


@dataclass(frozen=True, eq=False)
class Step:
    """One transformation of a composition, as it was exported."""

    name: str
    model: Model
    pipeline: str
    """From its model's source to its target."""
    inverse: bool
    through_proj: Callable[[Floats, bool], Floats]
    """Applies that pipeline to coordinates, or its inverse."""
    sigma_at: Callable[[Floats], dict[str, Floats]]

    @property
    def sides(self) -> tuple[System, System]:
        """Where it starts and ends, the way that it is used."""
        return (self.model.target, self.model.source) if self.inverse else (self.model.source, self.model.target)

    @property
    def carries_heights(self) -> bool:
        """Whether heights of any kind pass through it."""
        return self.model.heights is Heights.CARRIED and all(side.kind is not CrsKind.GEOCENTRIC for side in self.sides)

    @property
    def label(self) -> str:
        return f"the inverse of {self.name}" if self.inverse else self.name


@dataclass(frozen=True, eq=False)
class Link:
    """A step in its place. Its two sides have the vertical CRS of any heights that pass through it."""

    step: Step
    start: System
    end: System
    epoch: float | None
    """That at which it acts, if it depends on time and an earlier step has brought all points to one epoch."""

    def apply(self, coordinates: Floats, *, back: bool = False) -> Floats:
        given = coordinates
        if self.epoch is not None:
            given = np.column_stack([coordinates[:, :3], np.full(len(coordinates), self.epoch)])
        return with_epochs_of(coordinates, self.step.through_proj(given, self.step.inverse != back))

    def sigma(self, before: Floats, after: Floats) -> dict[str, Floats]:
        source = after if self.step.inverse else before
        if self.epoch is not None:
            source = np.column_stack([source[:, :3], np.full(len(source), self.epoch)])
        return self.step.sigma_at(source if self.step.model.needs_epoch else source[:, :3])

    @property
    def steps(self) -> list[str]:
        steps = split_steps(inverse_pipeline(self.step.pipeline) if self.step.inverse else self.step.pipeline)
        if self.epoch is None:
            return steps
        return ["+proj=push +v_4", *steps_at_epoch(steps, self.epoch), "+proj=pop +v_4"]


@dataclass(frozen=True, eq=False)
class ComposedModel(Model):
    """Its results are those of its steps' own pipelines, in turn. Its field is its first step's."""

    links: tuple[Link, ...]
    warnings: tuple[str, ...]
    """Of what had to be assumed where the steps meet."""

    kind = "composed"
    title = "Composed transformation"
    components = ("east", "north")

    @classmethod
    def of(cls, steps: Sequence[Step]) -> Self:
        """Raises InputError unless each step starts on the datum, in the heights and at the epoch of the one before."""
        links, warnings = _joined(steps)
        return cls(links[0].start, links[-1].end, steps[0].model.field, tuple(links), tuple(warnings))

    @classmethod
    def from_dict(cls, source: System, target: System, field: Signal, saved: dict[str, Any]) -> Self:
        raise ValueError("A composed model is made again from its steps.")

    def to_dict(self) -> dict[str, Any]:
        return {"inverse": [link.step.inverse for link in self.links]}

    @cached_property
    def heights(self) -> Heights:  # type: ignore[override]
        kinds = {link.step.model.heights for link in self.links}
        return kinds.pop() if len(kinds) == 1 else Heights.JOINT if Heights.JOINT in kinds else Heights.SEPARATE

    @cached_property
    def needs_epoch(self) -> bool:  # type: ignore[override]
        return bool(self._timed)

    @property
    def format_version(self) -> int:
        return 2

    @property
    def _timed(self) -> list[Model]:
        return [link.step.model for link in self.links if link.step.model.needs_epoch and link.epoch is None]

    @property
    def reference_epoch(self) -> float | None:
        return next((model.reference_epoch for model in self._timed), None)

    @property
    def epoch_warning(self) -> str | None:
        """A step that gives no result without an epoch saves the others from assuming one."""
        ordered = sorted(self._timed, key=lambda model: not (isinstance(model, GriddedModel) and model.needs_grid))
        return next((model.epoch_warning for model in ordered), None)

    @property
    def formula(self) -> str:
        return "; then ".join(f"{link.step.label} ({link.step.model.title.lower()})" for link in self.links)

    @property
    def inverse_error(self) -> float:
        return sum(link.step.model.inverse_error for link in self.links)

    @property
    def raster_fault(self) -> str | None:
        return next(filter(None, (link.step.model.raster_fault for link in self.links)), None)

    def stages(self, coordinates: Floats) -> Iterator[tuple[Link, Floats, Floats]]:
        """Each link, with the coordinates that enter and leave it."""
        system = self.source
        for link in self.links:
            before = _converted(coordinates, system, link.start)
            coordinates, system = link.apply(before), link.end
            yield link, before, coordinates

    def apply(self, coordinates: Floats) -> Floats:
        return list(self.stages(coordinates))[-1][2]

    def back_to_source(self, number: int, coordinates: Floats) -> Floats:
        """From the start of the link with this index."""
        system = self.links[number].start
        for link in reversed(self.links[:number]):
            coordinates, system = link.apply(_converted(coordinates, system, link.end), back=True), link.start
        return coordinates

    def sigmas(self, coordinates: Floats) -> dict[str, Floats]:
        """The steps' sigmas in quadrature, since each was fitted to marks of its own. None if a step is unchecked."""
        own = [link.sigma(before, after) for link, before, after in self.stages(coordinates)]
        names = [name for name in ("east", "north", "height") if all(own) and any(name in each for each in own)]
        return {name: np.sqrt(np.sum([each[name] ** 2 for each in own if name in each], axis=0)) for name in names}

    def design_at(self, points: Floats) -> Floats:
        return self.links[0].step.model.design_at(points)

    def steps(self, grid: str | None) -> list[str]:
        """Each step names its own grid."""
        kept: list[str] = []
        system = self.source
        for link in self.links:
            for step in [*_conversion(system, link.start), *link.steps]:
                undoes = step.removeprefix("+inv ").startswith(_CONVERSIONS) and kept[-1:] == inverted([step])
                kept = kept[:-1] if undoes and "+omit_" not in step else [*kept, step]
            system = link.end
        return [*kept, *_conversion(system, self.target)]

    def registered_pairs(self) -> list[Pair]:
        raise InputError(
            "A composed bundle is not installed. Install its datum shift and its geoid, which PROJ then chains by "
            "itself. PROJ cannot pick a velocity model, so for that give programs the pipeline: see "
            "`gridforge pipeline --help`."
        )

    def epsg_entry(self, grids: Mapping[str, str], coordinates: Floats) -> Entry:
        remark = f"The steps are: {self.formula}. Package each of them for its own figures."
        return Entry(self.source.crs, self.target.crs, None, "Concatenated operation", (), (remark,))


def _joined(steps: Sequence[Step]) -> tuple[list[Link], list[str]]:
    # Heights that pass through the first steps are in whatever system the first step to use them wants.
    user = next((step for step in steps if not step.carries_heights), steps[0])
    system = _with_vertical(steps[0].sides[0], steps[0].sides[0].vertical or user.sides[0].vertical)
    epoch, links, warnings = system.epoch, list[Link](), list[str]()
    for number, step in enumerate(steps):
        start, end = step.sides
        if links:
            _require_same_datum(steps, number, system)
            _require_same_heights(steps[number - 1], step, system)
            warnings += _epoch_findings(links, step, epoch)
            warnings += _height_findings(links[-1].step, step)
            if start.kind is CrsKind.LOCAL:
                warnings.append(f"The site grid of {steps[number - 1].name} is taken to be that of {step.name}.")
        if step.carries_heights:
            start, end = (_with_vertical(side, system.vertical) for side in (start, end))
        timed = step.model.needs_epoch
        fixed = epoch if timed and start.epoch is None else None
        epoch = end.epoch if end.epoch is not None or (timed and start.epoch is not None) else epoch
        # Coordinates keep their epoch unless they leave the moving frame.
        system = replace(end, epoch=epoch) if timed or step.model.heights is Heights.ALONE else end
        links.append(Link(step, start, system, fixed))
    return links, warnings


def _with_vertical(system: System, vertical: CRS | None) -> System:
    if vertical is None or vertical == system.vertical or system.kind is CrsKind.GEOCENTRIC:
        return system
    plan = system.horizontal if system.kind is CrsKind.LOCAL else system.horizontal.to_2d()
    parts = [plan.to_json_dict(), vertical.to_json_dict()]
    compound = {"type": "CompoundCRS", "name": f"{plan.name} + {vertical.name}", "components": parts}
    return replace(system, crs=CRS.from_json_dict(compound))


def _on_one_datum(first: System, second: System) -> bool:
    if CrsKind.LOCAL in (first.kind, second.kind):
        return bool(first.horizontal.equals(second.horizontal))
    return (datum_name(first), first.ellipsoid) == (datum_name(second), second.ellipsoid)


def _require_same_datum(steps: Sequence[Step], number: int, system: System) -> None:
    before, step = steps[number - 1], steps[number]
    if _on_one_datum(system, step.sides[0]):
        return
    remedy = "Put a bundle between them that joins the two, or change their order."
    if _on_one_datum(system, step.sides[1]):
        remedy = f"It ends there, so {'drop' if step.inverse else 'turn it round with'} --invert {number + 1}."
    elif number == 1 and _on_one_datum(before.sides[0], step.sides[0]):
        remedy = f"Both start there, so change their order, or {'drop' if before.inverse else 'give'} --invert 1."
    raise InputError(
        f"The steps do not meet: {before.label} ends in {before.sides[1].label}, and {step.label} starts in "
        f"{step.sides[0].label}, on another datum. {remedy}"
    )


def _require_same_heights(before: Step, step: Step, system: System) -> None:
    def surface(side: System) -> str:
        datum = side.vertical and side.vertical.datum
        return "ellipsoidal heights" if side.vertical is None else f"heights on {(datum or side.vertical).name}"

    wanted = step.sides[0]
    if (not step.carries_heights or wanted.vertical is not None) and surface(system) != surface(wanted):
        raise InputError(
            f"The steps do not meet: {before.label} gives {surface(system)}, and {step.label} takes {surface(wanted)}. "
            "Change their order, or put a bundle between them that joins the two."
        )


def _height_findings(before: Step, step: Step) -> list[str]:
    start, end = before.sides
    if not before.carries_heights or step.carries_heights or step.sides[0].vertical is not None:
        return []
    if CrsKind.LOCAL in (start.kind, end.kind) or _on_one_datum(start, end):
        return []
    return [
        f"Heights pass through {before.label} unchanged, and {step.label} then takes them for ellipsoidal heights on "
        f"{datum_name(end)}. They must be that already. To transform them too, fit it with --form geocentric."
    ]


def _epoch_findings(links: list[Link], step: Step, epoch: float | None) -> list[str]:
    """`epoch` is that of all the coordinates that enter the step, if they have one."""
    before, (start, end) = links[-1].step, step.sides
    if start.epoch is not None and epoch is not None and not same_epoch(epoch, start.epoch):
        raise InputError(
            f"The steps do not meet: {before.label} gives coordinates at epoch {epoch_text(epoch)}, and {step.label} "
            f"takes them at {epoch_text(start.epoch)}. Fit one of them again, for the other's epoch."
        )
    if start.epoch is not None and epoch is None:
        return [f"No earlier step names an epoch, and {step.label} takes coordinates at {epoch_text(start.epoch)}."]
    is_static_shift = not step.model.needs_epoch and not _on_one_datum(start, end)
    if start.epoch is None and epoch is not None and is_static_shift and before.model.needs_epoch:
        return [
            f"With no epoch stated for {start.label}, {step.label} is taken to hold at {epoch_text(epoch)}. That is "
            "right only if its marks were at that epoch."
        ]
    return []


def _same_plan(first: System, second: System) -> bool:
    return first.kind is CrsKind.LOCAL or first.steps_to_radians == second.steps_to_radians


def _conversion(first: System, second: System) -> list[str]:
    """PROJ steps between two CRSs on one datum."""

    def to_metres(system: System) -> list[str]:
        heights = (
            [] if system.kind is CrsKind.GEOCENTRIC or first.height_unit == second.height_unit else height_steps(system)
        )
        return [*([] if _same_plan(first, second) else system.steps_to_radians), *heights]

    return [*to_metres(first), *inverted(to_metres(second))]


def _converted(coordinates: Floats, first: System, second: System) -> Floats:
    if _same_plan(first, second):
        return with_epochs_of(coordinates, coordinates[:, :3] * [1, 1, first.height_unit / second.height_unit])
    return with_epochs_of(coordinates, second.from_geodetic(first.to_geodetic(coordinates)))
