"""Which observations and marks take part, and which targets are only reference objects."""

from collections import defaultdict
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import replace

import numpy as np

from gridforge.errors import InputError
from gridforge.network.model.observation_types import BEARINGS, HORIZONTAL_ANGLES, ObservationType
from gridforge.network.model.observations import Item, Observation, ObservationCluster, all_members, changed, members
from gridforge.network.model.stations import Station


class UndeterminedMarksError(InputError):
    """The observations do not fix these marks, though they may fix the rest."""

    def __init__(self, message: str, marks: Sequence[str] = ()) -> None:
        self.marks = tuple(marks)
        super().__init__(message)

    @classmethod
    def of(cls, fault: str, marks: Sequence[str]) -> UndeterminedMarksError:
        remedy = "To adjust the rest without them, name them with --exclude, or add --exclude-undetermined."
        return cls(f"{fault} {remedy}", marks)


def kept_rows(items: Sequence[Item], keep: Callable[[Observation], bool]) -> list[Item]:
    """Only the observations that pass. The rest of a cluster keeps its covariance."""
    kept: list[Item] = []
    for item in items:
        own = members(item)
        rows = [row for row, o in enumerate(own) if keep(o)]
        if len(rows) == len(own):
            kept.append(item)
        elif rows and isinstance(item, ObservationCluster):
            observations = tuple(own[row] for row in rows)
            kept.append(replace(item, observations=observations, covariance=item.covariance[np.ix_(rows, rows)]))
    return kept


def reference_objects(items: Sequence[Item], stations: Mapping[str, Station], *, flat: bool) -> dict[str, str]:
    """Each target that has no coordinates, and only serves to orient the angles at one mark; with that mark.

    It must be sighted more than once, since a single sight of an unknown name is more likely a misspelt id.
    """
    observations = all_members(items)
    sights = [o for o in observations if o.kind in HORIZONTAL_ANGLES]
    if not sights:
        return {}
    marks = _needing_coordinates(observations, flat=flat) | {s.id for s in stations.values() if s.has_position}
    in_angles = {mark for o in sights if o.kind not in BEARINGS for mark in o.marks}
    seen_from: dict[str, list[str]] = defaultdict(list)
    for o in sights:
        for target in o.marks[1:]:
            seen_from[target].append(o.at)
            seen_from[o.at].append(target)
    candidates = in_angles - marks
    return {
        name: ends[0]
        for name, ends in seen_from.items()
        if name in candidates and len(ends) > 1 and len(set(ends)) == 1
    }


def _needing_coordinates(observations: list[Observation], *, flat: bool) -> set[str]:
    """The marks that an instrument stands on, or that anything but a horizontal angle names."""
    marks: set[str] = set()
    for o in observations:
        if o.kind not in HORIZONTAL_ANGLES:
            marks.update(o.marks)
        elif not _is_reversible(o, flat):
            marks.add(o.at)
    return marks


def towards_objects(items: Sequence[Item], objects: Collection[str]) -> list[Item]:
    """The items, with each bearing from a reference object reversed so that it points to the object."""

    def turned(o: Observation) -> Observation:
        return replace(o, at=str(o.to), to=o.at, value=(o.value + 180) % 360) if o.at in objects else o

    return [changed(item, turned) for item in items]


def _is_reversible(o: Observation, flat: bool) -> bool:
    """An azimuth on the ellipsoid is not: its reverse depends on the length of the line."""
    return o.kind is ObservationType.GRID_BEARING or (flat and o.kind in BEARINGS)
