"""From a network as it is given to the least-squares problem: what takes part, in which frame, on which datum."""

from collections.abc import Collection, Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import compress

import numpy as np

from gridforge._support.arrays import Mask
from gridforge._support.wording import counted, listed
from gridforge._support.wording import marks as named
from gridforge.errors import InputError
from gridforge.network.model.network import Network
from gridforge.network.model.observation_types import ABSOLUTE, HEIGHT_ONLY, PLAN_ONLY, ObservationType
from gridforge.network.model.observations import Item, all_members, members
from gridforge.network.model.stations import Station
from gridforge.network.prepare.datum import DatumDefinition, define_datum
from gridforge.network.prepare.frame_changes import Frames
from gridforge.network.prepare.geoid import Geoid
from gridforge.network.prepare.observation_arrays import Rows
from gridforge.network.prepare.selection import UndeterminedMarksError, kept_rows, reference_objects, towards_objects
from gridforge.network.prepare.starting_marks import StartingMarks, by_id, repeated_marks, with_control
from gridforge.network.settings import DatumConstraint, NetworkSettings
from gridforge.network.solve.ellipsoid_or_plane import Space
from gridforge.network.solve.equations import linearise
from gridforge.network.solve.iterate import Problem
from gridforge.network.solve.weights import weigh

_WEAKEST_HEIGHT_M = 1.0
"""Metres. A height that slope distances alone give less well than this is not estimated."""


@dataclass(eq=False)
class PreparationLog:
    """What was left out or assumed while the network was prepared."""

    excluded: tuple[str, ...]
    objects: tuple[str, ...] = ()
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


def prepare(network: Network, space: Space, geoid: Geoid, settings: NetworkSettings) -> tuple[Problem, PreparationLog]:
    """Make the problem. Excluding a mark may leave another undetermined, so this repeats until none is."""
    excluded = _named_for_exclusion(network, settings)
    undetermined: list[str] = []
    while True:
        log = PreparationLog((*excluded, *undetermined))
        try:
            marks, rows = _marks_and_rows(network, space, geoid, settings, log)
            definition = _define(marks, rows, settings.datum, log)
        except UndeterminedMarksError as error:
            undetermined += error.marks
            # Where most marks are undetermined, the fault is in the control.
            if not settings.exclude_undetermined or 2 * len(undetermined) > len(_observed(network.observations)):
                raise
            continue
        if undetermined:
            log.warnings.append(f"Set aside, as the observations do not determine them: {named(undetermined)}.")
        log.notes += _notes_on_marks(marks, definition, settings.datum)
        if network.tolerance:
            log.warnings += _beyond_tolerance(marks, rows, network.tolerance)
        return Problem(marks, rows, definition, geoid, settings), log


def _beyond_tolerance(marks: StartingMarks, rows: Rows, tolerance: float) -> list[str]:
    """Gama's test before it adjusts: each misclosure, as the metres by which a mark would have to move."""
    equations = linearise(rows, marks.start)
    misclosure = np.abs(equations.misclosure(rows, equations.auxiliary(rows)))
    per_metre = np.linalg.norm(equations.derivatives, axis=2).max(axis=1)
    # Derived coordinates may come from the very observation that is wrong.
    derived = ((np.abs(equations.derivatives) > 1e-9) & ~marks.given[rows.ends]).any(axis=(1, 2))
    beyond = np.flatnonzero((misclosure > tolerance * per_metre) & (per_metre > 0) & ~derived)
    if not len(beyond):
        return []
    names = listed([f"the {o.name} ({o.place})" for o in (rows.observations[row] for row in beyond)])
    return [
        f"Gama would leave out what misses the given coordinates by over tol-abs, {1000 * tolerance:g} mm: {names}. "
        "Nothing was left out here. Remove what is wrong from the file, or correct the coordinates."
    ]


def _observed(items: Collection[Item]) -> dict[str, None]:
    ends = dict.fromkeys(mark for o in all_members(items) for mark in (o.at, o.backsight, o.to))
    return dict.fromkeys(filter(None, ends))


def _named_for_exclusion(network: Network, settings: NetworkSettings) -> list[str]:
    if not settings.exclude:
        return []
    known = {*_observed(network.observations), *(station.id for station in network.stations)}
    ids = [mark.strip() for entry in settings.exclude for mark in ([entry] if entry in known else entry.split(","))]
    if unknown := [mark for mark in ids if mark and mark not in known]:
        raise InputError(f"--exclude names {named(unknown)}, which the network does not have. Check the ids.")
    return list(dict.fromkeys(filter(None, ids)))


def _marks_and_rows(
    network: Network, space: Space, geoid: Geoid, settings: NetworkSettings, log: PreparationLog
) -> tuple[StartingMarks, Rows]:
    """Choose what takes part, bring it into the network's frame, and find starting coordinates."""
    items, given = _selected(network, space, settings, log)
    frames = None
    if settings.transform and not space.is_flat:
        frames = Frames.of(network, space, settings.plate)
        items = frames.positions(items)
    kept = _taking_part(items, settings.datum, log.notes)
    observed = {mark: None for mark in _observed(kept) if mark not in log.objects}
    stations = _stations_of(observed, given, items)
    if frames:
        stations = frames.stations(stations)
        kept = frames.holds(kept, stations)
    marks = StartingMarks.of(stations, [o for o in all_members(items) if o.at in observed], space, geoid)
    if frames:
        kept = frames.baselines(kept, dict(zip(marks.ids, marks.start.xyz, strict=True)))
        log.notes += frames.notes()
        log.warnings += frames.warnings()
    elif not space.is_flat:
        log.notes.append("Nothing was transformed, whatever its frame.")
    return marks, Rows.of(kept, {mark: index for index, mark in enumerate(marks.ids)})


def _selected(
    network: Network, space: Space, settings: NetworkSettings, log: PreparationLog
) -> tuple[list[Item], dict[str, Station]]:
    """The observations that name no excluded mark, and the listed stations with their control."""
    items = list(network.observations)
    if log.excluded:
        excluded = set(log.excluded)
        items = kept_rows(items, lambda o: excluded.isdisjoint(o.marks))
        lost = counted(_count(network.observations) - _count(items), "observation")
        log.notes.append(f"Left out: {named(log.excluded)}, and {lost}.")
    given = with_control(by_id(network.stations), settings.fix, settings.datum_marks)
    log.warnings += repeated_marks([each for each in network.stations if each.id not in log.excluded], given)
    if objects := reference_objects(items, given, flat=space.is_flat):
        items, log.objects = towards_objects(items, objects), tuple(objects)
        sights = listed([f"{name} from {at}" for name, at in objects.items()])
        log.notes.append(f"Sighted for orientation alone, and given no coordinates: {sights}.")
    return items, given


def _stations_of(observed: Collection[str], given: dict[str, Station], items: list[Item]) -> list[Station]:
    """A station for each observed mark: first those that are listed, then the others, with no coordinates."""
    stations = [station for station in given.values() if station.id in observed]
    if given and not stations and not any(members(item)[0].kind in ABSOLUTE for item in items):
        raise InputError(
            f"The observations name {named(list(observed))}, and none of them is among the stations, "
            f"{listed(list(given))}. Spell the ids alike, in the same case."
        )
    return stations + [Station(mark) for mark in observed if mark not in given]


def _count(items: Collection[Item]) -> int:
    return len(all_members(items))


def _taking_part(items: list[Item], datum: DatumConstraint, notes: list[str]) -> list[Item]:
    kept = [item for item in items if datum is DatumConstraint.CONSTRAINED or members(item)[0].kind not in ABSOLUTE]
    if items and not kept:
        raise InputError(
            f"There are no observations to adjust, as the {datum} datum leaves out observed coordinates. "
            "Adjust with the constrained datum, or add observations between the marks."
        )
    if not kept:
        raise InputError("There are no observations to adjust. Give a file of observations as well as the stations.")
    if len(kept) < len(items):
        dropped = counted(_count(items) - _count(kept), "weighted or observed coordinate")
        notes.append(f"Left out by the {datum} datum: {dropped}.")
    return kept


def _define(marks: StartingMarks, rows: Rows, datum: DatumConstraint, log: PreparationLog) -> DatumDefinition:
    """Define the datum. Heights that only slope distances reach are estimated if they can be, and else carried."""
    count = len(marks.ids)
    in_plan = rows.touch(~rows.are(HEIGHT_ONLY), count)
    in_height = rows.touch(~rows.are((*PLAN_ONLY, ObservationType.DISTANCE)), count)
    by_distance = rows.touch(rows.are([ObservationType.DISTANCE]), count) & ~in_height
    carried = ~np.column_stack([in_plan, in_plan, in_height])
    definition = None
    if (steep := by_distance & _steep_enough(marks, rows, by_distance)).any():
        with suppress(InputError):
            definition = define_datum(marks, rows, carried & ~np.outer(steep, [False, False, True]), datum)
    definition = definition or define_datum(marks, rows, carried, datum)

    flat, has_height = marks.start.space.is_flat, marks.known[:, 2] | definition.unknowns.estimated[:, 2]
    assumed = by_distance & ~definition.unknowns.estimated[:, 2] & ~marks.fixed[:, 2]
    if assumed.any() and flat and not has_height.any():
        log.notes.append("No mark has a height, so the distances were taken as horizontal.")
    elif assumed.any():
        guessed = " Where there is none, a neighbour's or zero was used." if (assumed & ~has_height).any() else ""
        log.warnings.append(
            f"The height of {named(marks.ids, assumed)} was not adjusted, as only slope distances "
            f"determine it, and weakly. The given height was used to reduce them.{guessed}"
        )
    if not flat and (unknown := rows.touch(rows.are([ObservationType.HORIZONTAL_DISTANCE]), count) & ~has_height).any():
        log.warnings.append(
            f"There is no height for {named(marks.ids, unknown)}, so a neighbour's or zero was used to reduce the "
            "horizontal distances. Each 6.4 m of error in it is 1 ppm: give rough heights, or use grid distances."
        )
    return definition


def _steep_enough(marks: StartingMarks, rows: Rows, candidates: Mask) -> Mask:
    """The candidates whose height the slope distances give well enough: 1 / sigma_h^2 = sum((ds/dh)^2 / sigma_s^2)."""
    if not candidates.any():
        return candidates
    equations = linearise(rows, marks.start)
    lines = rows.where(ObservationType.DISTANCE)
    weight = equations.derivatives[lines, :2, 2] ** 2 / weigh(rows, equations, marks.start).variance[lines, None]
    total = np.bincount(rows.ends[lines, :2].ravel(), weight.ravel(), minlength=len(candidates))
    return (total > _WEAKEST_HEIGHT_M**-2) & marks.known[:, 2]


def _notes_on_marks(marks: StartingMarks, definition: DatumDefinition, datum: DatumConstraint) -> Iterator[str]:
    if (derived := marks.known[:, 0] & ~marks.given[:, 0]).any():
        yield f"Approximate positions were derived for {counted(int(derived.sum()), 'mark')}."
    carried = marks.known & ~definition.unknowns.estimated & ~definition.held
    for what, which in (("position", carried[:, :2].any(axis=1)), ("height", carried[:, 2])):
        if which.any():
            yield f"The {what} of {counted(int(which.sum()), 'mark')} is carried through unadjusted, with no sigma."
    if (chosen := definition.datum_marks).any():
        whose = "all marks" if chosen.all() else named(marks.ids, chosen)
        yield f"Free network: the given coordinates of {whose} settle its {listed(definition.defects)}, on average."
    if datum is DatumConstraint.MINIMUM:
        held = [
            f"{mark} ({''.join(compress('enh', row))})"
            for mark, row in zip(marks.ids, definition.held, strict=True)
            if row.any()
        ]
        yield f"Minimum constraint: held {listed(held)} to settle the {listed(definition.defects)}."
