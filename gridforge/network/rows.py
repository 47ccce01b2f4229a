"""The observations as arrays, a row for each observed number."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from gridforge._support.arrays import Floats, Indices, Mask
from gridforge.network.kinds import Kind
from gridforge.network.values import Cluster, Item, Observation, members

_CODES = {kind: code for code, kind in enumerate(Kind)}


@dataclass(frozen=True, eq=False)
class Rows:
    observations: tuple[Observation, ...]
    clusters: tuple[tuple[int, Cluster], ...]
    """Each with its first row."""
    kind: Indices
    ends: Indices
    """(n, 3): the first mark, the target and the backsight; -1 for none."""
    value: Floats
    setup_heights: Floats
    """(n, 2): instrument and target."""
    direction_set: Indices
    """-1 for anything but a direction."""
    set_count: int

    @classmethod
    def of(cls, items: Sequence[Item], index: Mapping[str, int]) -> "Rows":
        flat: list[Observation] = []
        clusters = []
        for item in items:
            if isinstance(item, Cluster):
                clusters.append((len(flat), item))
            flat.extend(members(item))
        sets: dict[tuple[str, str], int] = {}
        direction_set = [sets.setdefault((o.at, o.set), len(sets)) if o.kind is Kind.DIRECTION else -1 for o in flat]
        return cls(
            observations=tuple(flat),
            clusters=tuple(clusters),
            kind=np.array([_CODES[o.kind] for o in flat]),
            ends=np.array([[index[mark] if mark else -1 for mark in (o.at, o.to, o.backsight)] for o in flat]),
            value=np.array([o.value for o in flat], dtype=float),
            setup_heights=np.array([(o.instrument_height, o.target_height) for o in flat], dtype=float),
            direction_set=np.array(direction_set),
            set_count=len(sets),
        )

    def __len__(self) -> int:
        return len(self.observations)

    def are(self, kinds: Iterable[Kind]) -> Mask:
        return np.isin(self.kind, [_CODES[kind] for kind in kinds])

    def where(self, *kinds: Kind) -> Indices:
        return np.flatnonzero(self.are(kinds))

    def position_in(self, kinds: Sequence[Kind], rows: Indices) -> Indices:
        """Which of `kinds` each of `rows` is."""
        return np.asarray(np.argmax(self.kind[rows, None] == [_CODES[kind] for kind in kinds], axis=1))

    def touch(self, chosen: Mask, mark_count: int) -> Mask:
        """The marks that the chosen rows name."""
        ends = self.ends[chosen]
        return np.bincount(ends[ends >= 0], minlength=mark_count) > 0
