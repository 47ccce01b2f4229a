"""Bringing marks, baselines and positions from other frames and epochs into the network's, through PROJ."""

import re
import warnings
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cache
from itertools import pairwise

import numpy as np
from pyproj import CRS, Transformer
from pyproj.exceptions import ProjError
from pyproj.transformer import AreaOfInterest, TransformerGroup

from gridforge.arrays import Floats
from gridforge.crs import System
from gridforge.errors import InputError
from gridforge.network.geometry import Earth
from gridforge.network.kinds import Kind
from gridforge.network.values import Cluster, Item, Observation, Station
from gridforge.wording import counted

PLATES = ("ANTA", "ARAB", "AUST", "EURA", "INDI", "NAZC", "NOAM", "NUBI", "PCFC", "SOAM", "SOMA")
_PLATE_INTERIORS = {
    "AUST": (112, -44, 154, -10),
    "EURA": (-11, 47, 60, 71),
    "NOAM": (-104, 25, -52, 70),
    "NUBI": (-18, -35, 28, 28),
    "SOAM": (-62, -40, -34, 4),
}
"""West, south, east and north of land well inside each plate."""
_FASTEST_TURN = 2e-8
"""Radians a year; no plate of the model turns faster."""
_NEGLIGIBLE = 5e-4
_AS_THEY_STAND = "--no-transform takes the observations as they stand"


def frame_system(name: str, place: str) -> System:
    """The datum that a frame's name, or any CRS, stands for."""
    try:
        return _frame_system(name)
    except InputError:
        raise InputError(
            f"{place}: PROJ does not know the reference frame {name!r}. Give a name such as ITRF2014, or an EPSG code."
        ) from None


@cache
def _frame_system(name: str) -> System:
    spelled = re.sub(r"(?i)^([IE]TRF) ?19(\d\d)$", r"\1\2", name.strip())
    system = System.from_user_input(f"EPSG:{spelled}" if spelled.isdigit() else spelled)
    # PROJ also matches names loosely, and a near miss is another datum.
    by_name = not (spelled.isdigit() or re.search(r"[:\[=]", spelled))
    if system.horizontal.geodetic_crs is None or (by_name and _letters(spelled) != _letters(system.crs.name)):
        raise InputError(name)
    return system


def _letters(text: str) -> str:
    return re.sub(r"[\W_]", "", text).lower()


def _datum_name(system: System) -> str:
    datum = system.geographic.datum
    return str(datum.name).removesuffix(" ensemble") if datum else ""


def is_dynamic(system: System) -> bool:
    datum = system.geographic.datum
    return datum is not None and "Dynamic" in datum.type_name


def _geocentric(system: System) -> CRS:
    description = system.geographic.to_json_dict()
    axes = [{"name": a, "abbreviation": a, "direction": f"geocentric{a}", "unit": "metre"} for a in "XYZ"]
    return CRS.from_json_dict(
        {key: description[key] for key in ("name", "datum", "datum_ensemble") if key in description}
        | {"type": "GeodeticCRS", "coordinate_system": {"subtype": "Cartesian", "axis": axes}}
    )


@dataclass(eq=False)
class Frames:
    """Transforms into one frame and epoch, and keeps count of what it did."""

    earth: Earth
    epoch: float | None
    plate: str | None
    baseline_routes: Mapping[tuple[str, str], str]
    _operations: dict[tuple[str, str], Transformer] = field(default_factory=dict)
    _done: dict[tuple[str, str], int] = field(default_factory=lambda: defaultdict(int))

    def __post_init__(self) -> None:
        if self.plate is not None and self.plate.upper() not in PLATES:
            raise InputError(f"PROJ has no motion for the plate {self.plate!r}. Use one of: {', '.join(PLATES)}.")

    def notes(self) -> list[str]:
        return [f"{counted(number, noun).capitalize()}: {how}." for (noun, how), number in self._done.items()]

    def stations(self, stations: Sequence[Station]) -> list[Station]:
        result = list(stations)
        placed = {i: (s.frame, s.epoch) for i, s in enumerate(stations) if s.lon is not None}
        for (frame, epoch), group in _grouped(placed).items():
            place = stations[group[0]].place or f"Mark {stations[group[0]].id}"
            if source := self._source(frame, epoch, place):
                given = np.array([(stations[i].lon, stations[i].lat, stations[i].height or 0.0) for i in group])
                xyz = self._move(Earth(source).to_xyz(given), None, source, epoch, "mark", place)
                for i, (lon, lat, height) in zip(group, self.earth.from_xyz(xyz).tolist(), strict=True):
                    keep = stations[i].orthometric or stations[i].height is None
                    result[i] = replace(stations[i], lon=lon, lat=lat, height=stations[i].height if keep else height)
        return result

    def positions(self, items: Sequence[Item]) -> list[Item]:
        return self._clusters(items, (Kind.X, Kind.LATITUDE), {})

    def baselines(self, items: Sequence[Item], starts: Mapping[str, Floats]) -> list[Item]:
        """`starts` holds the rough geocentric position of each mark."""
        return self._clusters(items, (Kind.DX,), starts)

    def _clusters(self, items: Sequence[Item], kinds: Sequence[Kind], starts: Mapping[str, Floats]) -> list[Item]:
        result = list(items)
        clusters = {i: item for i, item in enumerate(items) if isinstance(item, Cluster)}
        for kind in kinds:
            alike = {i: (c.frame, c.epoch) for i, c in clusters.items() if c.observations[0].kind is kind}
            for (frame, epoch), group in _grouped(alike).items():
                flat = [o for i in group for o in clusters[i].observations]
                place = flat[0].place or clusters[group[0]].label
                if source := self._source(frame, epoch, place):
                    values = iter(self._values(flat, starts, source, epoch, place).ravel().tolist())
                    for i in group:
                        moved = tuple(replace(o, value=next(values)) for o in clusters[i].observations)
                        result[i] = replace(clusters[i], observations=moved)
        return result

    def _values(
        self, flat: list[Observation], starts: Mapping[str, Floats], source: System, epoch: float | None, place: str
    ) -> Floats:
        values = np.array([o.value for o in flat]).reshape(-1, 3)
        if flat[0].kind is Kind.DX:
            return self._move(np.array([starts[o.at] for o in flat[::3]]), values, source, epoch, "baseline", place)
        if flat[0].kind is Kind.X:
            return self._move(values, None, source, epoch, "position", place)
        xyz = self._move(Earth(source).to_xyz(values[:, [1, 0, 2]]), None, source, epoch, "position", place)
        moved = self.earth.from_xyz(xyz)[:, [1, 0, 2]]
        moved[:, 2] = np.where([o.kind is Kind.HEIGHT for o in flat[2::3]], moved[:, 2], values[:, 2])
        return moved

    def _source(self, frame: str | None, epoch: float | None, place: str) -> System | None:
        """The frame to transform from, or None where there is nothing to do."""
        source = self.earth.system if frame is None else frame_system(frame, place)
        same = _datum_name(source) == _datum_name(self.earth.system)
        return None if same and not self._years(source, epoch) else source

    def _years(self, source: System, epoch: float | None) -> float:
        """The span over which the ground moves within the network's frame."""
        if epoch is None or self.epoch is None or not (is_dynamic(source) and is_dynamic(self.earth.system)):
            return 0.0
        return self.epoch - epoch

    def _move(
        self, xyz: Floats, vectors: Floats | None, source: System, epoch: float | None, noun: str, place: str
    ) -> Floats:
        """The points transformed, or the vectors that start at them."""
        points = xyz if vectors is None else np.vstack([xyz, xyz + vectors])
        if _datum_name(source) != _datum_name(self.earth.system):
            via = self.baseline_routes.get((source.geographic.name, self.earth.system.geographic.name))
            route = [source, *([frame_system(via, place)] if via and vectors is not None else []), self.earth.system]
            operations = [self._operation(start, end, xyz, place) for start, end in pairwise(route)]
            time = (self.epoch if is_dynamic(self.earth.system) and not is_dynamic(source) else None) or epoch
            for operation in operations:
                if time is None and "t_epoch" in operation.definition:
                    raise InputError(
                        f"{place}: the transformation from {source.geographic.name} changes with time, and this "
                        f"{noun} has no epoch. Give one; {_AS_THEY_STAND}."
                    )
                points = _apply(operation, points, time or 0.0, place)
            steps = [step for o in operations for step in o.description.split(" + ") if "Conversion" not in step]
            self._done[noun, f"transformed by {' + '.join(steps)}"] += len(xyz)
        years = self._years(source, epoch)
        lever = np.linalg.norm(xyz if vectors is None else vectors, axis=1).max()
        if years and (plate := self._plate(xyz, abs(years) * _FASTEST_TURN * lever, place)):
            points = _apply(_plate_motion(plate), points, years, place)
            self._done[noun, f"carried to epoch {self.epoch:.2f} by the ITRF2014 motion of plate {plate}"] += len(xyz)
        return points if vectors is None else points[len(xyz) :] - points[: len(xyz)]

    def _operation(self, source: System, target: System, xyz: Floats, place: str) -> Transformer:
        name = _datum_name(source), _datum_name(target)
        if name not in self._operations:
            lon, lat, _ = self.earth.centre(self.earth.from_xyz(xyz)).tolist()
            here = AreaOfInterest(
                max(lon - 0.01, -180), max(lat - 0.01, -90), min(lon + 0.01, 180), min(lat + 0.01, 90)
            )
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", UserWarning)
                pair = _geocentric(source), _geocentric(target)
                found = TransformerGroup(*pair, area_of_interest=here, allow_ballpark=False).transformers
            if not found:
                raise InputError(
                    f"{place}: PROJ has no transformation from {source.geographic.name} to "
                    f"{target.geographic.name} here. Adjust in a CRS that it can reach; {_AS_THEY_STAND}."
                )
            self._operations[name] = min(found, key=lambda option: option.accuracy if option.accuracy >= 0 else np.inf)
        return self._operations[name]

    def _plate(self, xyz: Floats, largest_effect: float, place: str) -> str | None:
        if self.plate:
            return self.plate.upper()
        lon, lat, _ = self.earth.from_xyz(xyz).T
        for plate, (west, south, east, north) in _PLATE_INTERIORS.items():
            if ((west <= lon) & (lon <= east) & (south <= lat) & (lat <= north)).all():
                return plate
        if largest_effect < _NEGLIGIBLE:
            return None
        raise InputError(
            f"{place}: this is at another epoch than the network's, {self.epoch:.2f}, and the ground has moved since. "
            f"Name the tectonic plate with --plate ({', '.join(PLATES)}); {_AS_THEY_STAND}."
        )


@cache
def _plate_motion(plate: str) -> Transformer:
    """Its time coordinate is the number of years to move."""
    return Transformer.from_pipeline(f"+proj=pipeline +step +init=ITRF2014:{plate}")


def _apply(operation: Transformer, xyz: Floats, time: float, place: str) -> Floats:
    x, y, z = xyz.T.tolist()
    try:
        return np.column_stack(operation.transform(x, y, z, [time] * len(x), errcheck=True)[:3])
    except ProjError:
        raise InputError(
            f"{place}: PROJ cannot apply {operation.description} to every mark; {_AS_THEY_STAND}."
        ) from None


_FrameAndEpoch = tuple[str | None, float | None]


def _grouped(keys: Mapping[int, _FrameAndEpoch]) -> dict[_FrameAndEpoch, list[int]]:
    groups = defaultdict(list)
    for index, key in keys.items():
        groups[key].append(index)
    return groups
