"""Observations, and clusters of correlated observations."""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, fields, replace
from operator import attrgetter

import numpy as np
from numpy.typing import ArrayLike

from gridforge._support.arrays import Floats
from gridforge.errors import InputError
from gridforge.geodesy.epochs import YEARS
from gridforge.network.model.observation_types import (
    ABSOLUTE,
    BASELINE,
    DISTANCES,
    GEOCENTRIC,
    GRID_DIFFERENCES,
    LATITUDES,
    PLAN,
    ObservationType,
)

HELD_SIGMA = 1e-5
"""Metres. Holds a length, or a coordinate along an axis other than east, north or up, by observing it."""
HELD_ANGLE_SIGMA = 1e-3
"""Arc-seconds. The same for an angle: 0.005 mm across a kilometre."""
LARGEST_NUMBER = 1e9
_SMALLEST_SIGMA = 1e-9
_SIZES = ("sigma", "ppm", "instrument_centring", "target_centring")
_sizes = attrgetter(*_SIZES)
_GEODETIC = [
    (ObservationType.LATITUDE, ObservationType.LONGITUDE, height)
    for height in (ObservationType.HEIGHT, ObservationType.ORTHOMETRIC_HEIGHT)
]
_VECTORS = frozenset([BASELINE, GEOCENTRIC, *_GEODETIC])
_GROUPS = (
    dict.fromkeys(BASELINE, "baseline")
    | dict.fromkeys((*GEOCENTRIC, *PLAN, ObservationType.LATITUDE, ObservationType.LONGITUDE), "position")
    | dict.fromkeys(GRID_DIFFERENCES, "grid_difference")
)


@dataclass(frozen=True, slots=True)
class Observation:
    """One observed number.

    Its variance is (sigma + ppm x length)^2 plus the effect of the two centring errors.

    Examples
    --------
    >>> Observation(ObservationType.DISTANCE, "A", "B", 547.222, sigma=0.002, ppm=1).name
    'distance from A to B'
    """

    kind: ObservationType
    """What was observed."""
    at: str
    """The mark under the instrument, or the only mark."""
    to: str | None
    """The target; None for an observation of one mark."""
    value: float
    """Metres, or degrees for an angle."""
    sigma: float = 0.0
    """The constant part of its standard deviation: metres, or arc-seconds for an angle."""
    ppm: float = 0.0
    """The part that grows with the length of the line, in millimetres a kilometre."""
    instrument_centring: float = 0.0
    """The horizontal standard deviation of the instrument's setup, in metres."""
    target_centring: float = 0.0
    """The same for the target."""
    instrument_height: float = 0.0
    """Metres above its mark."""
    target_height: float = 0.0
    """Metres above its mark."""
    backsight: str | None = None
    """Where an angle starts."""
    set: str = ""
    """Directions at one mark with the same `set` share an orientation."""
    place: str = ""
    """File and row, for messages."""
    variance_group: str = ""
    """Observations with the same name here share a variance component. The default is their type."""

    def __post_init__(self) -> None:
        if self.kind not in _KINDS:
            raise InputError(
                f"gridforge does not handle observations of type {self.kind!r}. Use: {', '.join(ObservationType)}."
            )
        if type(self.kind) is not ObservationType:
            object.__setattr__(self, "kind", _KINDS[self.kind])
        if fault := self._fault_in_marks() or self._fault_in_numbers():
            raise InputError(f"{self.label} {fault}")

    @property
    def marks(self) -> tuple[str, ...]:
        return tuple(filter(None, (self.at, self.backsight, self.to)))

    @property
    def name(self) -> str:
        if self.backsight:
            return f"{self.kind} at {self.at} from {self.backsight} to {self.to}"
        return f"{self.kind} from {self.at} to {self.to}" if self.to else f"{self.kind} at {self.at}"

    @property
    def label(self) -> str:
        """Where it came from and what it is, to open a message with."""
        return f"{self.place}: the {self.name}" if self.place else f"The {self.name}"

    def with_value(self, value: float) -> Observation:
        """The same with another value: as `dataclasses.replace` gives, in half the time."""
        return Observation(self.kind, self.at, self.to, value, *_AFTER_VALUE(self))

    def _fault_in_marks(self) -> str | None:
        if not self.at:
            return "names no first mark. Give one."
        if (self.kind in ABSOLUTE) == bool(self.to):
            return "belongs to one mark. Leave the target blank." if self.to else "has no target. Name one."
        if (self.kind is ObservationType.ANGLE) != bool(self.backsight):
            return "takes no backsight. Leave it blank." if self.backsight else "has no backsight. Name one."
        twice = self.at == self.to or (self.backsight and self.backsight in (self.at, self.to))
        return "names one mark twice. Correct the ids." if twice else None

    def _fault_in_numbers(self) -> str | None:
        if not abs(self.value) + abs(self.instrument_height) + abs(self.target_height) < LARGEST_NUMBER:
            return "has a value or a setup height that is not a usable number. Correct it."
        if any(_sizes(self)):
            for name, size in zip(_SIZES, _sizes(self), strict=False):
                if size != 0 and not _SMALLEST_SIGMA <= size < LARGEST_NUMBER:
                    return f"has a {name.replace('_', ' ')} of {size:g}. Give a positive number of a real size."
        if (self.instrument_height or self.target_height) and (
            self.kind is ObservationType.LEVEL or self.kind in ABSOLUTE
        ):
            return "is of the marks themselves. Reduce it, and leave the setup heights blank."
        if self.kind in DISTANCES and self.value <= 0:
            return f"is {self.value:g} m. Give a positive distance."
        if self.kind is ObservationType.ZENITH and not 0 < self.value < 180:
            return f"is {self.value:g} degrees. Give a zenith angle between 0 and 180, reduced to face left."
        if (self.kind is ObservationType.VERTICAL_ANGLE or self.kind in LATITUDES) and abs(self.value) > 90:
            return f"is {self.value:g} degrees. Give one between -90 and 90, or correct its type."
        return None


_KINDS = {str(kind): kind for kind in ObservationType}
_AFTER_VALUE = attrgetter(*(each.name for each in fields(Observation)[4:]))


@dataclass(frozen=True, slots=True, eq=False)
class ObservationCluster:
    """Observations with their joint covariance: whole baselines, whole positions, or terrestrial ones of any kinds.

    The covariance is in the units of the observations' sigmas; their own sigmas and centring add to it.

    Examples
    --------
    Two angles that were taken from three directions, each good to one arc-second:

    >>> import numpy as np
    >>> first = Observation(ObservationType.ANGLE, "A", "C", 30.0, backsight="B")
    >>> second = Observation(ObservationType.ANGLE, "A", "D", 45.0, backsight="C")
    >>> ObservationCluster((first, second), np.array([[2.0, -1.0], [-1.0, 2.0]])).label
    'The cluster that starts with the angle at A from B to C'
    """

    observations: tuple[Observation, ...]
    covariance: Floats
    frame: str | None = None
    """Of baselines or positions: a name such as ITRF2014, or any CRS on that datum; None for the network's own."""
    epoch: float | None = None
    """Decimal year."""
    local_scale: tuple[float, float, float] = (1.0, 1.0, 1.0)
    """Factors on the east, north and up variances."""

    def __post_init__(self) -> None:
        size, kinds = len(self.observations), tuple([o.kind for o in self.observations])
        are_whole_vectors = kinds[:3] in _VECTORS and kinds == kinds[:3] * (size // 3)
        if not are_whole_vectors:
            self._require_terrestrial(kinds)
        if self.covariance.shape != (size, size) or not np.isfinite(self.covariance).all():
            raise InputError(f"{self.label} needs a {size} by {size} covariance of finite numbers.")
        if fault := fault_in_epoch(self.epoch):
            raise InputError(f"{self.label} {fault}")
        if not all(0 < scale < math.inf for scale in self.local_scale):
            raise InputError(f"{self.label} has a variance scale that is not positive. Correct it.")

    def _require_terrestrial(self, kinds: tuple[ObservationType, ...]) -> None:
        if not kinds or set(kinds) & {*BASELINE, *GEOCENTRIC} or kinds[:3] in _VECTORS:
            raise InputError("A cluster holds whole baselines or whole positions. Use baselines() or positions().")
        if len({kind in ABSOLUTE for kind in kinds}) > 1:
            raise InputError(f"{self.label} mixes observed coordinates with other observations. Separate them.")
        if self.frame or self.epoch or self.local_scale != (1, 1, 1):
            raise InputError(f"{self.label} holds no baselines or positions, so it takes no frame, epoch or scale.")

    @property
    def holds_vectors(self) -> bool:
        """Whether it holds baselines or positions, three observations each."""
        return tuple([o.kind for o in self.observations[:3]]) in _VECTORS

    @property
    def is_baseline(self) -> bool:
        return self.observations[0].kind is ObservationType.DX

    @property
    def label(self) -> str:
        first = self.observations[0]
        if not self.holds_vectors:
            what, size = first.name, 1
        elif self.is_baseline:
            what, size = f"baseline from {first.at} to {first.to}", 3
        else:
            what, size = f"position of {first.at}", 3
        if len(self.observations) > size:
            what = f"cluster that starts with the {what}"
        return f"{first.place}: the {what}" if first.place else f"The {what}"


def baselines(
    ends: Sequence[tuple[str, str]],
    vectors: ArrayLike,
    covariance: ArrayLike,
    *,
    frame: str | None = None,
    epoch: float | None = None,
) -> ObservationCluster:
    """Make one GNSS baseline, or a cluster of correlated ones.

    Parameters
    ----------
    ends
        The ids of each baseline's first and second mark.
    vectors
        (n, 3) geocentric differences, second mark minus first, in metres.
    covariance
        Their (3n, 3n) covariance in square metres.
    frame
        Their reference frame, such as "ITRF2014". The default is the network's.
    epoch
        Their decimal year.

    Returns
    -------
    ObservationCluster
        One item for `Network.observations`.

    Examples
    --------
    >>> import numpy as np
    >>> baselines([("A", "B")], [[11.369, 550.763, 375.141]], 25e-6 * np.eye(3)).label
    'The baseline from A to B'
    """
    return _cluster(BASELINE, ends, vectors, covariance, frame, epoch)


def positions(
    marks: Sequence[str], xyz: ArrayLike, covariance: ArrayLike, *, frame: str | None = None, epoch: float | None = None
) -> ObservationCluster:
    """Make one observed position, or a cluster of correlated ones.

    Parameters
    ----------
    marks
        Their ids.
    xyz
        (n, 3) geocentric coordinates in metres.
    covariance
        Their (3n, 3n) covariance in square metres.
    frame
        Their reference frame, such as "ITRF2014". The default is the network's.
    epoch
        Their decimal year.

    Returns
    -------
    ObservationCluster
        One item for `Network.observations`.
    """
    return _cluster(GEOCENTRIC, [(mark, None) for mark in marks], xyz, covariance, frame, epoch)


def _cluster(
    kinds: Sequence[ObservationType],
    ends: Sequence[tuple[str, str | None]],
    vectors: ArrayLike,
    covariance: ArrayLike,
    frame: str | None,
    epoch: float | None,
) -> ObservationCluster:
    values = np.atleast_2d(np.asarray(vectors, dtype=float))
    if values.shape != (len(ends), 3):
        raise InputError(f"The vectors have shape {values.shape}. Give three numbers for each of the {len(ends)}.")
    observations = tuple(
        Observation(kind, at, to, value)
        for (at, to), vector in zip(ends, values.tolist(), strict=True)
        for kind, value in zip(kinds, vector, strict=True)
    )
    return ObservationCluster(observations, np.array(covariance, dtype=float), frame, epoch)


type Item = Observation | ObservationCluster


def fault_in_epoch(epoch: float | None) -> str | None:
    if epoch is None or YEARS[0] < epoch < YEARS[1]:
        return None
    return f"has the epoch {epoch:g}. Give a decimal year, such as 2020.5."


def group_of(item: Item) -> str:
    """The variance group. Correlated observations share one, since a single factor must scale their covariance."""
    own = members(item)
    if named := next((o.variance_group for o in own if o.variance_group), None):
        return named
    own = own[:1] if isinstance(item, ObservationCluster) and item.holds_vectors else own
    return "+".join(sorted({_GROUPS.get(o.kind, str(o.kind)) for o in own}))


def changed(item: Item, change: Callable[[Observation], Observation]) -> Item:
    """The item with `change` applied to each of its observations."""
    if isinstance(item, ObservationCluster):
        return replace(item, observations=tuple(map(change, item.observations)))
    return change(item)


def members(item: Item) -> tuple[Observation, ...]:
    return item.observations if isinstance(item, ObservationCluster) else (item,)


def all_members(items: Iterable[Item]) -> list[Observation]:
    """The single observations, with each cluster replaced by its members."""
    return [o for item in items for o in members(item)]
