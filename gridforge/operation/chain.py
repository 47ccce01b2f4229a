"""Transformations that are applied one after another, as one step."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Self

import numpy as np
from pyproj import CRS

from gridforge._support.arrays import Floats
from gridforge.errors import InputError
from gridforge.geodesy.crs import CrsKind, System, inverted, with_epochs_of
from gridforge.geodesy.epochs import epoch_text, same_epoch
from gridforge.geodesy.realisations import datum_name
from gridforge.operation.sides import compound, height_steps, on_one_datum
from gridforge.operation.step import Step
from gridforge.operation.terms import Heights
from gridforge.proj.epsg import Entry
from gridforge.proj.grid_paths import with_grid_argument
from gridforge.proj.pipeline import inverse_pipeline, split_steps, steps_at_epoch
from gridforge.proj.registration import Pair

if TYPE_CHECKING:
    from gridforge.operation.value import Operation

COMPOSED = "composed"
"""The kind of an operation whose step is a chain."""
_CONVERSIONS = ("+proj=unitconvert", "+proj=cart", "+proj=tmerc", "+proj=utm", "+proj=lcc")
"""Steps that are dropped where one is at once undone."""


@dataclass(frozen=True, eq=False)
class ChainPart:
    """One operation of a chain, and the way that it is used."""

    operation: Operation
    inverse: bool

    @property
    def sides(self) -> tuple[System, System]:
        """Where it starts and ends."""
        return self.operation.sides(inverse=self.inverse)

    @property
    def carries_heights(self) -> bool:
        """Whether heights of any kind pass through it."""
        is_geocentric = any(side.kind is CrsKind.GEOCENTRIC for side in self.sides)
        return self.operation.heights is Heights.CARRIED and not is_geocentric

    @property
    def label(self) -> str:
        return f"the inverse of {self.operation.name}" if self.inverse else self.operation.name


@dataclass(frozen=True, eq=False)
class Link(ChainPart):
    """A part in its place. Its two sides have the vertical CRS of any heights that pass through it."""

    start: System
    end: System
    epoch: float | None
    """That at which it acts, if it depends on time and an earlier step has brought all points to one epoch."""

    def _dated(self, coordinates: Floats) -> Floats:
        if self.epoch is None:
            return coordinates
        return np.column_stack([coordinates[:, :3], np.full(len(coordinates), self.epoch)])

    def apply(self, coordinates: Floats, *, back: bool = False) -> Floats:
        moved = self.operation.through_proj(self._dated(coordinates), inverse=self.inverse != back)
        return with_epochs_of(coordinates, moved)

    def sigma(self, before: Floats, after: Floats) -> dict[str, Floats]:
        source = self._dated(after if self.inverse else before)
        return self.operation.sigma_at(source if self.operation.needs_epoch else source[:, :3])

    def steps(self, grid: str | None) -> list[str]:
        """`grid` is the name that its file has in the chain, if that is not its own."""
        pipeline, own = self.operation.pipeline, self.operation.files.get("grid")
        if own and grid:
            pipeline = with_grid_argument(pipeline, own, grid)
        steps = split_steps(inverse_pipeline(pipeline) if self.inverse else pipeline)
        if self.epoch is None:
            return steps
        return ["+proj=push +v_4", *steps_at_epoch(steps, self.epoch), "+proj=pop +v_4"]


@dataclass(frozen=True, eq=False, kw_only=True)
class Chain(Step):
    """Its results are those of its links' own pipelines, in turn."""

    links: tuple[Link, ...]
    warnings: tuple[str, ...]
    """Of what had to be assumed where the steps meet."""

    @classmethod
    def of(cls, parts: Sequence[ChainPart]) -> Self:
        """Raises InputError unless each part starts on the datum, in the heights and at the epoch of the one before."""
        links, warnings = _joined(parts)
        kinds = {link.operation.heights for link in links}
        mixed = Heights.JOINT if Heights.JOINT in kinds else Heights.SEPARATE
        return cls(
            source=links[0].start,
            target=links[-1].end,
            title="Composed transformation",
            heights=kinds.pop() if len(kinds) == 1 else mixed,
            links=tuple(links),
            warnings=tuple(warnings),
        )

    @property
    def _timed(self) -> list[Step]:
        return [link.operation.step for link in self.links if link.operation.needs_epoch and link.epoch is None]

    @property
    def reference_epoch(self) -> float | None:
        return next((step.reference_epoch for step in self._timed), None)

    @property
    def epoch_warning(self) -> str | None:
        """A step that gives no result without an epoch saves the others from assuming one."""
        ordered = sorted(self._timed, key=lambda step: not step.grid_is_whole)
        return next((step.epoch_warning for step in ordered), None)

    @property
    def formula(self) -> str:
        return "; then ".join(f"{link.label} ({link.operation.step.title.lower()})" for link in self.links)

    @property
    def inverse_error(self) -> float:
        return sum(link.operation.step.inverse_error for link in self.links)

    @property
    def raster_fault(self) -> str | None:
        return next(filter(None, (link.operation.step.raster_fault for link in self.links)), None)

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

    def steps(self, grid: str | None) -> list[str]:
        """Each link names its own grid."""
        return self.steps_through({})

    def steps_through(self, grids: Mapping[str, str]) -> list[str]:
        """With the links' grids under other names, which are given by `step_role`."""
        kept: list[str] = []
        system = self.source
        for index, link in enumerate(self.links):
            for step in [*_conversion(system, link.start), *link.steps(grids.get(step_role(index)))]:
                undoes = step.removeprefix("+inv ").startswith(_CONVERSIONS) and kept[-1:] == inverted([step])
                kept = kept[:-1] if undoes and "+omit_" not in step else [*kept, step]
            system = link.end
        return [*kept, *_conversion(system, self.target)]

    def registered_pairs(self) -> list[Pair]:
        raise InputError(
            "A composed bundle is not installed. Install its datum shift and its geoid, which PROJ then chains by "
            "itself. For one that includes a velocity model, give programs the pipeline: see "
            "`gridforge pipeline --help`."
        )

    def epsg_entry(self, grids: Mapping[str, str], coordinates: Floats) -> Entry:
        remark = f"The steps are: {self.formula}. Package each of them for its own figures."
        return Entry(self.source.crs, self.target.crs, None, "Concatenated operation", (), (remark,))


def step_role(index: int) -> str:
    """The role of the grid of the link with this index. In a bundle, it also names that link's zip."""
    return f"step{index + 1}"


def _joined(steps: Sequence[ChainPart]) -> tuple[list[Link], list[str]]:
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
            warnings += _height_findings(links[-1], step)
            if start.kind is CrsKind.LOCAL:
                warnings.append(f"The site grid of {steps[number - 1].label} is taken to be that of {step.label}.")
        if step.carries_heights:
            start, end = (_with_vertical(side, system.vertical) for side in (start, end))
        timed = step.operation.needs_epoch
        fixed = epoch if timed and start.epoch is None else None
        epoch = end.epoch if end.epoch is not None or (timed and start.epoch is not None) else epoch
        # Coordinates keep their epoch unless they leave the moving frame.
        system = replace(end, epoch=epoch) if timed or step.operation.heights is Heights.ALONE else end
        links.append(Link(step.operation, step.inverse, start, system, fixed))
    return links, warnings


def _with_vertical(system: System, vertical: CRS | None) -> System:
    if vertical is None or vertical == system.vertical or system.kind is CrsKind.GEOCENTRIC:
        return system
    plan = system.horizontal if system.kind is CrsKind.LOCAL else system.horizontal.to_2d()
    return replace(system, crs=compound(plan, vertical))


def _require_same_datum(steps: Sequence[ChainPart], number: int, system: System) -> None:
    before, step = steps[number - 1], steps[number]
    if on_one_datum(system, step.sides[0]):
        return
    remedy = "Put a bundle between them that joins the two, or change their order."
    if on_one_datum(system, step.sides[1]):
        remedy = f"It ends there, so {'drop' if step.inverse else 'turn it round with'} --invert {number + 1}."
    elif number == 1 and on_one_datum(before.sides[0], step.sides[0]):
        remedy = f"Both start there, so change their order, or {'drop' if before.inverse else 'give'} --invert 1."
    raise InputError(
        f"The steps do not meet: {before.label} ends in {before.sides[1].label}, and {step.label} starts in "
        f"{step.sides[0].label}, on another datum. {remedy}"
    )


def _require_same_heights(before: ChainPart, step: ChainPart, system: System) -> None:
    def surface(side: System) -> str:
        datum = side.vertical and side.vertical.datum
        return "ellipsoidal heights" if side.vertical is None else f"heights on {(datum or side.vertical).name}"

    wanted = step.sides[0]
    if (not step.carries_heights or wanted.vertical is not None) and surface(system) != surface(wanted):
        raise InputError(
            f"The steps do not meet: {before.label} gives {surface(system)}, and {step.label} takes {surface(wanted)}. "
            "Change their order, or put a bundle between them that joins the two."
        )


def _height_findings(before: ChainPart, step: ChainPart) -> list[str]:
    start, end = before.sides
    if not before.carries_heights or step.carries_heights or step.sides[0].vertical is not None:
        return []
    if CrsKind.LOCAL in (start.kind, end.kind) or on_one_datum(start, end):
        return []
    return [
        f"Heights pass through {before.label} unchanged, and {step.label} then takes them for ellipsoidal heights on "
        f"{datum_name(end)}. They must be that already. To transform them too, fit it with --form geocentric."
    ]


def _epoch_findings(links: list[Link], step: ChainPart, epoch: float | None) -> list[str]:
    """`epoch` is that of all the coordinates that enter the step, if they have one."""
    before, (start, end) = links[-1], step.sides
    if start.epoch is not None and epoch is not None and not same_epoch(epoch, start.epoch):
        raise InputError(
            f"The steps do not meet: {before.label} gives coordinates at epoch {epoch_text(epoch)}, and {step.label} "
            f"takes them at {epoch_text(start.epoch)}. Fit one of them again, for the other's epoch."
        )
    if start.epoch is not None and epoch is None:
        return [f"No earlier step names an epoch, and {step.label} takes coordinates at {epoch_text(start.epoch)}."]
    is_static_shift = not step.operation.needs_epoch and not on_one_datum(start, end)
    if start.epoch is None and epoch is not None and is_static_shift and before.operation.needs_epoch:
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
