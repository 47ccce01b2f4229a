"""Bringing marks, baselines and positions from other frames and epochs into the network's, through PROJ."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from itertools import compress, pairwise, product

import numpy as np
from pyproj import Transformer
from pyproj.exceptions import ProjError
from pyproj.transformer import AreaOfInterest, TransformerGroup

from gridforge._support.arrays import Floats
from gridforge._support.process import caught_warnings
from gridforge._support.wording import counted, marks
from gridforge.errors import InputError
from gridforge.geodesy.crs import System
from gridforge.geodesy.places import EARTH_RADIUS, Area
from gridforge.geodesy.plates import FASTEST_TURN, Plates, ask_for_plates, plate_motion
from gridforge.geodesy.realisations import datum_name, frame_system, is_dynamic, is_ensemble, realised
from gridforge.geodesy.units import ARC_SECOND
from gridforge.network.model.network import Network
from gridforge.network.model.observation_types import ANGULAR, GEOCENTRIC, ObservationType
from gridforge.network.model.observations import Item, Observation, ObservationCluster, all_members
from gridforge.network.model.stations import Station
from gridforge.network.solve.ellipsoid_or_plane import Curved, Space

_NEGLIGIBLE_M = 5e-4
"""Plate motion of less than this may be left out."""
_ACCURATE_OPERATION_M = 0.05
"""EPSG rates the operations that define a datum from an ITRF, and chains of them, at up to this."""
_COARSE = 3.0
"""An operation is far coarser than observations whose sigma it exceeds this many times."""
_FIXED_MARK_SIGMA_M = 0.01
"""The accuracy that is expected of a fixed mark."""
_BEYOND_AREA_M = 100e3
_OR_NO_TRANSFORM = "--no-transform takes the observations unchanged"


@dataclass(frozen=True, eq=False, kw_only=True)
class _Batch:
    """Marks, positions or baselines that share a frame and an epoch."""

    noun: str
    frame: str | None
    epoch: float | None
    place: str
    ids: list[str]
    xyz: Floats
    """For baselines, all the starts and then all the ends."""
    sigma: Floats
    """Metres, for each mark, position or baseline."""

    @property
    def is_baselines(self) -> bool:
        return len(self.xyz) > len(self.sigma)

    @property
    def radius(self) -> Floats:
        """Metres by which a rotation of one radian can change each: a baseline's length, or a geocentric radius."""
        vectors = np.subtract(*np.split(self.xyz, 2)) if self.is_baselines else self.xyz
        return np.asarray(np.linalg.norm(vectors, axis=1))


@dataclass(eq=False)
class Frames:
    """Transforms into one frame and epoch, and keeps count of what it did."""

    space: Space
    epoch: float | None
    plates: Plates
    baseline_routes: Mapping[tuple[str, str], str]
    _operations: dict[tuple[str, str], Transformer | None] = field(default_factory=dict)
    _done: dict[tuple[str, str], int] = field(default_factory=lambda: defaultdict(int))
    _warnings: dict[str, str] = field(default_factory=dict)
    """Each warning, and the first place that gave rise to it."""
    _uncarried: list[tuple[float, float]] = field(default_factory=list)
    """The epoch and the longest radius of each batch that had no epoch to be carried to."""

    @classmethod
    def of(cls, network: Network, space: Space, plate: str | None) -> Frames:
        """For a network on this ellipsoid, with the setting `plate`."""
        ids = [station.id for station in network.stations]
        places = [(s.lon, s.lat) for s in network.stations if s.lon is not None]
        if plate:
            ids += [mark for o in all_members(network.observations) for mark in o.marks]
            for item in network.observations:
                if isinstance(item, ObservationCluster) and not item.is_baseline:
                    values = np.reshape([o.value for o in item.observations], (-1, 3))
                    is_geocentric = item.observations[0].kind is ObservationType.X
                    places += (space.from_xyz(values)[:, :2] if is_geocentric else values[:, [1, 0]]).tolist()
        plates = Plates.of(plate, ids, np.array(places, dtype=float).reshape(-1, 2))
        return cls(space, network.epoch, plates, network.baseline_routes)

    def notes(self) -> list[str]:
        return [f"{counted(number, noun).capitalize()}: {how}." for (noun, how), number in self._done.items()]

    def warnings(self) -> Iterator[str]:
        """Where the result may be worse than its sigmas say, and the settings that did nothing."""
        yield from (f"{place}: {warning}" for warning, place in self._warnings.items())
        yield from self.plates.warnings()
        system = self.space.system
        if self.epoch is not None and not (is_dynamic(system) or is_ensemble(system)):
            yield f"--epoch was not used, as coordinates in {system.geographic.name} do not change with time."
        if self._uncarried:
            epochs, radii = zip(*self._uncarried, strict=True)
            if (max(epochs) - min(epochs)) * FASTEST_TURN * max(radii) > _NEGLIGIBLE_M:
                yield (
                    f"Epochs from {min(epochs):.2f} to {max(epochs):.2f} were mixed unchanged, though the ground "
                    f"moves in {system.geographic.name}. Give --epoch, the date that the results are to hold for."
                )

    def stations(self, stations: Sequence[Station]) -> list[Station]:
        result = list(stations)
        placed = {i: (s.frame, s.epoch) for i, s in enumerate(stations) if s.lon is not None}
        for (frame, epoch), group in _grouped(placed).items():
            own = [stations[i] for i in group]
            place = own[0].place or f"Mark {own[0].id}"
            given = np.array([(s.lon, s.lat, s.height or 0.0) for s in own])
            xyz = Curved(self._named(frame, place)).to_xyz(given)
            sigma = np.array([_FIXED_MARK_SIGMA_M if s.fix else np.inf for s in own])
            ids = [station.id for station in own]
            moved = self._move(
                _Batch(noun="mark", frame=frame, epoch=epoch, place=place, ids=ids, xyz=xyz, sigma=sigma)
            )
            if moved is not xyz:
                for i, (lon, lat, height) in zip(group, self.space.from_xyz(moved).tolist(), strict=True):
                    keep = stations[i].orthometric or stations[i].height is None
                    result[i] = replace(stations[i], lon=lon, lat=lat, height=stations[i].height if keep else height)
        return result

    def holds(self, items: Sequence[Item], stations: Sequence[Station]) -> list[Item]:
        """A station that is held in X, Y or Z alone is observed there, and that must move with it."""
        moved = {(s.id, s.place): s for s in stations if s.place and s.frame}

        def held(o: Observation, s: Station) -> Observation:
            xyz = self.space.to_xyz(np.array([[s.lon, s.lat, s.height]], dtype=float))[0]
            return replace(o, value=float(xyz[GEOCENTRIC.index(o.kind)]))

        return [
            held(o, moved[o.at, o.place])
            if isinstance(o, Observation) and o.kind in GEOCENTRIC and (o.at, o.place) in moved
            else o
            for o in items
        ]

    def positions(self, items: Sequence[Item]) -> list[Item]:
        return self._clusters(items, (ObservationType.X, ObservationType.LATITUDE), {})

    def baselines(self, items: Sequence[Item], starts: Mapping[str, Floats]) -> list[Item]:
        """`starts` holds the rough geocentric position of each mark."""
        return self._clusters(items, (ObservationType.DX,), starts)

    def _clusters(
        self, items: Sequence[Item], kinds: Sequence[ObservationType], starts: Mapping[str, Floats]
    ) -> list[Item]:
        result = list(items)
        clusters = {i: c for i, c in enumerate(items) if isinstance(c, ObservationCluster) and (c.frame or c.epoch)}
        for kind in kinds:
            alike = {i: (c.frame, c.epoch) for i, c in clusters.items() if c.observations[0].kind is kind}
            for group in _grouped(alike).values():
                if (found := self._values([clusters[i] for i in group], starts)) is not None:
                    values = iter(found.ravel().tolist())
                    for i in group:
                        moved = tuple(o.with_value(next(values)) for o in clusters[i].observations)
                        result[i] = replace(clusters[i], observations=moved)
        return result

    def _values(self, clusters: list[ObservationCluster], starts: Mapping[str, Floats]) -> Floats | None:
        """The clusters' (n, 3) values in the network's frame, or None where there is nothing to do."""
        first, observations = clusters[0], [o for cluster in clusters for o in cluster.observations]
        place, ids = observations[0].place or first.label, [o.at for o in observations[::3]]
        xyz = values = np.array([o.value for o in observations]).reshape(-1, 3)
        if first.is_baseline:
            start = np.array([starts[mark] for mark in ids])
            xyz, ids = np.vstack([start, start + values]), [*ids, *(str(o.to) for o in observations[::3])]
        elif observations[0].kind is ObservationType.LATITUDE:
            xyz = Curved(self._named(first.frame, place)).to_xyz(values[:, [1, 0, 2]])
        noun = "baseline" if first.is_baseline else "position"
        batch = _Batch(
            noun=noun,
            frame=first.frame,
            epoch=first.epoch,
            place=place,
            ids=ids,
            xyz=xyz,
            sigma=_sigmas(clusters, observations),
        )
        moved = self._move(batch)
        if moved is xyz:
            return None
        if first.is_baseline:
            return moved[len(values) :] - moved[: len(values)]
        if observations[0].kind is ObservationType.LATITUDE:
            moved = self.space.from_xyz(moved)[:, [1, 0, 2]]
            moved[:, 2] = np.where(
                [o.kind is ObservationType.HEIGHT for o in observations[2::3]], moved[:, 2], values[:, 2]
            )
        return moved

    def _named(self, frame: str | None, place: str) -> System:
        return self.space.system if frame is None else frame_system(frame, place)

    def _move(self, batch: _Batch) -> Floats:
        """The batch's points in the network's frame and epoch: the same array if there is nothing to do."""
        named, own = self._named(batch.frame, batch.place), self.space.system
        source, target = realised(named, batch.epoch), realised(own, self.epoch or batch.epoch)
        if batch.frame is None or (datum_name(named) == datum_name(own) and not is_dynamic(source)):
            source = target
        points = batch.xyz
        if datum_name(source) != datum_name(target):
            # Many older datums are tied only to the ensemble, and not to its realisations.
            pairs = product((source, named), (target, own))
            source, target = next((pair for pair in pairs if self._best(*pair, batch)), (named, own))
            for said, meant in ((named, source), (own, target)):
                if datum_name(said) != datum_name(meant):
                    taken = f"{said.geographic.name} taken as {meant.geographic.name}"
                    self._done[batch.noun, taken] += len(batch.sigma)
            points = self._transformed(batch, source, target)
        if batch.epoch is None or not (is_dynamic(source) and is_dynamic(target)):
            return points
        if self.epoch is None:
            self._uncarried.append((batch.epoch, float(batch.radius.max())))
            return points
        return self._carried(batch, points, self.epoch - batch.epoch)

    def _transformed(self, batch: _Batch, source: System, target: System) -> Floats:
        via = self.baseline_routes.get((source.geographic.name, target.geographic.name))
        route = [source, target]
        if via and batch.is_baselines:
            route.insert(1, frame_system(via, batch.place))
        operations = [self._operation(start, end, batch) for start, end in pairwise(route)]
        time = batch.epoch
        if self.epoch and is_dynamic(target) and not is_dynamic(source):
            time = self.epoch
        points = batch.xyz
        for operation in operations:
            if time is None and "t_epoch" in operation.definition:
                raise InputError(
                    f"{batch.place}: the transformation from {source.geographic.name} changes with time, and this "
                    f"{batch.noun} has no epoch. Give it one in its file; {_OR_NO_TRANSFORM}."
                )
            points = _apply(operation, points, time or 0.0, batch.place)
        name = " + ".join(step for operation in operations for step in _datum_changes(operation))
        self._done[batch.noun, f"transformed by {name}"] += len(batch.sigma)
        for warning in self._shortcomings(batch, operations, source, target):
            self._warnings.setdefault(f"{name} {warning}", batch.place)
        return points

    def _shortcomings(
        self, batch: _Batch, operations: list[Transformer], source: System, target: System
    ) -> Iterator[str]:
        # An operation's translation cancels in a baseline, and leaves only its rotation and scale.
        negligible = _COARSE * batch.sigma * EARTH_RADIUS / np.maximum(batch.radius, 1)
        tolerated = max(float(negligible.min()), _ACCURATE_OPERATION_M)
        accuracy = sum(map(_accuracy, operations))
        remedy = f"adjust in a CRS on {source.geographic.name}."
        if batch.epoch is None and (is_ensemble(source) or is_ensemble(target)):
            remedy = f"give the {batch.noun}s their epoch, so that a realisation of that date is used, or {remedy}"
        if accuracy > tolerated:
            rating = f"is good to only {accuracy:g} m" if np.isfinite(accuracy) else "has no stated accuracy"
            yield f"{rating}, far coarser than the {batch.noun}s, and the sigmas of the results omit that: {remedy}"
        elif (
            is_dynamic(source) != is_dynamic(target)
            and not any("t_epoch" in o.definition for o in operations)
            and tolerated < 1  # Plates have moved by about a metre since most datums were fixed to them.
        ):
            yield f"holds at one date only, and leaves out the ground's motion since, of centimetres a year: {remedy}"
        places = self.space.from_xyz(batch.xyz)[:, :2]
        for area in filter(None, (o.area_of_use for o in operations)):
            if (beyond := Area(*area.bounds).outside(places) > _BEYOND_AREA_M).any():
                outside = list(dict.fromkeys(compress(batch.ids, beyond)))
                yield f"was used outside its area, for {marks(outside)}. Adjust in a worldwide frame, such as ITRF2020."

    def _operation(self, source: System, target: System, batch: _Batch) -> Transformer:
        if (best := self._best(source, target, batch)) is None:
            raise InputError(
                f"{batch.place}: PROJ has no transformation from {source.geographic.name} to "
                f"{target.geographic.name} here. Adjust in a CRS on {source.geographic.name}; {_OR_NO_TRANSFORM}."
            )
        return best

    def _best(self, source: System, target: System, batch: _Batch) -> Transformer | None:
        name = datum_name(source), datum_name(target)
        if name not in self._operations:
            found = _operations_at(source, target, self.space.centre(self.space.from_xyz(batch.xyz)))
            self._operations[name] = min(found, key=_accuracy, default=None)
        return self._operations[name]

    def _carried(self, batch: _Batch, points: Floats, years: float) -> Floats:
        """Each point moved with its own plate, so that a baseline between two plates changes its length."""
        if not years:
            return points
        plates = np.array(self.plates.carrying(batch.ids, self.space.from_xyz(points)[:, :2]))
        ends = len(points) // len(batch.sigma)
        unknown = np.tile((plates == "").reshape(ends, -1).any(axis=0), ends)
        matters = np.tile(abs(years) * FASTEST_TURN * batch.radius >= _NEGLIGIBLE_M, ends)
        if lost := list(dict.fromkeys(compress(batch.ids, matters & (plates == "")))):
            raise InputError(
                f"{batch.place}: this is at another epoch than the network's, {self.epoch:.2f}, and the ground has "
                f"moved since. {ask_for_plates(lost)}; {_OR_NO_TRANSFORM}."
            )
        moved = points.copy()
        for plate in dict.fromkeys(plates[~unknown].tolist()):
            own = (plates == plate) & ~unknown
            moved[own] = _apply(plate_motion(plate), points[own], years, batch.place)
            how = f"carried to epoch {self.epoch:.2f} by the ITRF2014 motion of plate {plate}"
            self._done[batch.noun, how] += int(own.reshape(ends, -1).any(axis=0).sum())
        return moved


def _sigmas(clusters: list[ObservationCluster], observations: list[Observation]) -> Floats:
    """Metres: the best component of each position or baseline."""
    variance = np.concatenate([np.abs(cluster.covariance.diagonal()) for cluster in clusters])
    lengths = np.zeros(len(observations))
    if clusters[0].is_baseline:
        lengths = np.linalg.norm(np.reshape([o.value for o in observations], (-1, 3)), axis=1).repeat(3)
    own = np.array([o.sigma + o.ppm * 1e-6 * length for o, length in zip(observations, lengths, strict=True)])
    metres = np.array([EARTH_RADIUS * ARC_SECOND if o.kind in ANGULAR else 1.0 for o in observations])
    return np.asarray((np.sqrt(variance + own**2) * metres).reshape(-1, 3).min(axis=1))


def _datum_changes(operation: Transformer) -> Iterator[str]:
    """The names of its steps, without the conversions and the empty, unregistered offsets that PROJ joins them by."""
    whole = operation.to_json_dict()
    for step in whole.get("steps", [whole]):
        has_effect = any(parameter["value"] for parameter in step.get("parameters", ()))
        if step["type"] != "Conversion" and (has_effect or "id" in step or "ids" in step):
            yield step["name"]


def _accuracy(operation: Transformer) -> float:
    return operation.accuracy if operation.accuracy >= 0 else np.inf


def _operations_at(source: System, target: System, place: Floats) -> list[Transformer]:
    lon, lat, _ = place.tolist()
    here = AreaOfInterest(max(lon - 0.01, -180), max(lat - 0.01, -90), min(lon + 0.01, 180), min(lat + 0.01, 90))
    pair = source.geocentric, target.geocentric
    # pyproj raises IndexError when the best operation cannot be run and no missing grid is to blame.
    with caught_warnings(), suppress(IndexError):
        return list(TransformerGroup(*pair, area_of_interest=here, allow_ballpark=False).transformers)
    return []


def _apply(operation: Transformer, xyz: Floats, time: float, place: str) -> Floats:
    x, y, z = xyz.T.tolist()
    try:
        return np.column_stack(operation.transform(x, y, z, [time] * len(x), errcheck=True)[:3])
    except ProjError:
        raise InputError(
            f"{place}: PROJ cannot apply {operation.description} to every mark; {_OR_NO_TRANSFORM}."
        ) from None


_FrameAndEpoch = tuple[str | None, float | None]


def _grouped(keys: Mapping[int, _FrameAndEpoch]) -> dict[_FrameAndEpoch, list[int]]:
    groups = defaultdict(list)
    for index, key in keys.items():
        groups[key].append(index)
    return groups
