"""The observations as arrays, a row for each observed number."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from operator import attrgetter

import numpy as np
from scipy import sparse

from gridforge._support.arrays import Floats, Indices, Mask
from gridforge.network.model.observation_types import ANGULAR, ObservationType
from gridforge.network.model.observations import (
    HELD_ANGLE_SIGMA,
    HELD_SIGMA,
    Item,
    Observation,
    ObservationCluster,
    group_of,
    members,
)

_CODES = {kind: code for code, kind in enumerate(ObservationType)}


@dataclass(frozen=True, eq=False)
class ClusterBatch:
    """The clusters of one size, stacked so that numpy handles them together."""

    clusters: list[ObservationCluster]
    rows: Indices
    """(clusters, size)."""
    covariance: Floats
    """(clusters, size, size), as given."""


@dataclass(frozen=True, eq=False)
class Rows:
    """The observations as arrays, in the order of the rows of the design matrix."""

    items: Sequence[Item]
    observations: tuple[Observation, ...]
    item: Indices
    """Which of `items` each row is, or belongs to."""
    kind: Indices
    ends: Indices
    """(n, 3): the first mark, the target and the backsight; -1 for none, or for a reference object."""
    value: Floats
    setup_heights: Floats
    """(n, 2): instrument and target."""
    auxiliary: sparse.csr_array
    """How each row depends on the unknown angles: each set's orientation, then each reference object's azimuth."""
    auxiliary_at: Indices
    """The mark at which each of those angles is."""
    sets: tuple[tuple[str, str], ...]
    """The mark and the name of each set of directions."""

    @classmethod
    def of(cls, items: Sequence[Item], index: Mapping[str, int]) -> Rows:
        """`index` numbers the marks. A target that is not among them is a reference object."""
        each = list(map(members, items))
        observations = [o for own in each for o in own]
        sets = dict.fromkeys((o.at, o.set) for o in observations if o.kind is ObservationType.DIRECTION)
        number: Mapping[str | None, int] = {None: -1, **index}  # type: ignore[dict-item]
        ends = [
            [number.get(mark, -1) for mark in map(attrgetter(end), observations)] for end in ("at", "to", "backsight")
        ]
        auxiliary, at = _auxiliary(observations, list(sets), index)
        return cls(
            items=items,
            observations=tuple(observations),
            item=np.repeat(np.arange(len(each)), list(map(len, each))),
            kind=np.array([_CODES[o.kind] for o in observations]),
            ends=np.column_stack(ends),
            value=_numbers(observations, "value")[:, 0],
            setup_heights=_numbers(observations, "instrument_height", "target_height"),
            auxiliary=auxiliary,
            auxiliary_at=at,
            sets=tuple(sets),
        )

    def __len__(self) -> int:
        return len(self.observations)

    @cached_property
    def precision(self) -> Floats:
        """(n, 4): sigma, ppm, and the centring of the instrument and of the target."""
        return _numbers(self.observations, "sigma", "ppm", "instrument_centring", "target_centring")

    @property
    def held(self) -> Mask:
        """The rows that are free of error: conditions that the adjustment must meet."""
        return np.asarray(self.precision[:, 0] == np.where(self.are(ANGULAR), HELD_ANGLE_SIGMA, HELD_SIGMA))

    @cached_property
    def blocks(self) -> list[ClusterBatch]:
        by_size: dict[int, list[int]] = defaultdict(list)
        clusters = {number: item for number, item in enumerate(self.items) if isinstance(item, ObservationCluster)}
        for number, cluster in clusters.items():
            by_size[len(cluster.observations)].append(number)
        return [
            ClusterBatch(
                [clusters[number] for number in numbers],
                np.searchsorted(self.item, numbers)[:, None] + np.arange(size),
                np.array([clusters[number].covariance for number in numbers], dtype=float),
            )
            for size, numbers in by_size.items()
        ]

    @cached_property
    def uncorrelated(self) -> Indices:
        return np.flatnonzero(np.array([isinstance(item, Observation) for item in self.items])[self.item])

    @cached_property
    def groups(self) -> tuple[list[str], Indices]:
        """The names of the variance groups, and each row's."""
        numbers: dict[str, int] = {}
        of_items = np.array([numbers.setdefault(group_of(item), len(numbers)) for item in self.items])
        return list(numbers), of_items[self.item]

    def are(self, kinds: Iterable[ObservationType]) -> Mask:
        return np.isin(self.kind, [_CODES[kind] for kind in kinds])

    def where(self, *kinds: ObservationType) -> Indices:
        return np.flatnonzero(self.are(kinds))

    def position_in(self, kinds: Sequence[ObservationType], rows: Indices) -> Indices:
        """Which of `kinds` each of `rows` is."""
        return np.asarray(np.argmax(self.kind[rows, None] == [_CODES[kind] for kind in kinds], axis=1))

    def touch(self, chosen: Mask, mark_count: int) -> Mask:
        """The marks that the chosen rows name."""
        ends = self.ends[chosen]
        return np.bincount(ends[ends >= 0], minlength=mark_count) > 0


def _numbers(observations: Sequence[Observation], *names: str) -> Floats:
    return np.column_stack([np.fromiter(map(attrgetter(name), observations), float) for name in names])


def _auxiliary(
    observations: list[Observation], sets: list[tuple[str, str]], index: Mapping[str, int]
) -> tuple[sparse.csr_array, Indices]:
    of_set = {key: column for column, key in enumerate(sets)}
    of_object: dict[tuple[str, str], int] = {}
    entries = [
        (row, of_set[o.at, o.set], -1) for row, o in enumerate(observations) if o.kind is ObservationType.DIRECTION
    ]
    for sign, end in ((1, "to"), (-1, "backsight")):
        entries += [
            (row, of_object.setdefault((observations[row].at, name), len(sets) + len(of_object)), sign)
            for row, name in enumerate(map(attrgetter(end), observations))
            if name and name not in index
        ]
    at = np.array([index[mark] for mark, _ in (*sets, *of_object)], dtype=np.intp)
    rows, columns, signs = np.array(entries, dtype=np.intp).reshape(-1, 3).T
    return sparse.csr_array((signs.astype(float), (rows, columns)), shape=(len(observations), len(at))), at
