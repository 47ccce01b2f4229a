"""The XML input of GNU Gama's gama-local: a local network, in metres and gons, with sigmas in mm and cc."""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from gridforge._support.arrays import Floats
from gridforge._support.wording import counted, listed, marks, quoted
from gridforge.errors import InputError
from gridforge.geodesy.units import ARC_SECONDS, CENTESIMAL_SECONDS, GRADS
from gridforge.network.formats.fields import count, number
from gridforge.network.formats.part import NetworkPart
from gridforge.network.formats.xml_records import XmlRecord
from gridforge.network.model.observation_types import (
    ANGULAR,
    GRID_DIFFERENCES,
    HEIGHT_ONLY,
    HORIZONTAL_ANGLES,
    PLAN,
    PLAN_ONLY,
    ObservationType,
)
from gridforge.network.model.observations import Item, Observation, ObservationCluster, all_members
from gridforge.network.model.stations import Station, component_letters
from gridforge.network.prepare.selection import kept_rows
from gridforge.tables.angles import parse_angle

LOCAL = "local"
_SCALARS = {
    "direction": (ObservationType.DIRECTION, "direction-stdev"),
    "distance": (ObservationType.HORIZONTAL_DISTANCE, "distance-stdev"),
    "angle": (ObservationType.ANGLE, "angle-stdev"),
    "s-distance": (ObservationType.DISTANCE, "distance-stdev"),
    "z-angle": (ObservationType.ZENITH, "zenith-angle-stdev"),
    "azimuth": (ObservationType.GRID_BEARING, "azimuth-stdev"),
    "dh": (ObservationType.LEVEL, ""),
}
"""Each element's kind, and the attribute that holds its default sigma."""
_CONTENTS = {"obs": tuple(_SCALARS), "height-differences": ("dh",), "coordinates": ("point",), "vectors": ("vec",)}
_MILLIMETRE = 1e-3


class _Axis(NamedTuple):
    name: str
    component: int
    """0 if it gives the east, and 1 if the north."""
    sign: int


_COMPASS = {"e": _Axis("east", 0, 1), "w": _Axis("west", 0, -1), "n": _Axis("north", 1, 1), "s": _Axis("south", 1, -1)}


class _Reading(NamedTuple):
    observation: Observation
    unit: float
    """Metres or arc-seconds in the unit of its sigma in the file; negative if the value's sign was changed."""


@dataclass(eq=False)
class _Point:
    place: str
    coordinates: dict[str, float] = field(default_factory=dict)
    fix: str = ""
    adj: str = ""


@dataclass(eq=False)
class _File:
    axes: str
    clockwise: bool
    sigma_apr: float
    points: dict[str, _Point] = field(default_factory=dict)
    items: list[Item] = field(default_factory=list)
    sets: int = 0


def read_gama(root: XmlRecord, records: Iterator[XmlRecord]) -> NetworkPart:
    networks = list(records)
    if [network.tag for network in networks] != ["network"]:
        raise InputError(f"{root.origin}: <gama-local> must hold one <network>, and nothing else. Correct it.")
    network = networks[0]
    axes, angles = network.get("axes-xy") or "ne", network.get("angles") or "left-handed"
    if not re.fullmatch("[ns][ew]|[ew][ns]", axes) or angles not in ("left-handed", "right-handed"):
        raise InputError(f"{network.place}: axes-xy is like ne or sw, and angles is left-handed or right-handed.")
    parameters = network.all("parameters")
    file = _File(axes, clockwise=angles == "left-handed", sigma_apr=_parameter(parameters, "sigma-apr", 10.0))
    for section in _children(network, "description", "parameters", "points-observations"):
        if section.tag == "points-observations":
            _read_section(file, section)
    items, warnings = _between_active_points(file, root.origin)
    stations = [_station(file, mark, point) for mark, point in file.points.items() if point.fix or point.adj]
    size = f"{counted(len(stations), 'point')} and {counted(len(all_members(items)), 'observation')}"
    notes = [f"{root.origin}: Gama's local XML with {size}; {_note_on_axes(file)}"]
    if not any(each.get("sigma-act") == "apriori" for each in parameters):
        notes.append("Gama would scale this file's sigmas by the variance factor, as --scale-sigmas does.")
    tolerance = _parameter(parameters, "tol-abs", 1000.0) * _MILLIMETRE
    return NetworkPart(
        stations=stations, observations=items, notes=notes, warnings=warnings, crs=LOCAL, tolerance=tolerance
    )


def _parameter(parameters: list[XmlRecord], name: str, default: float) -> float:
    """The last value given counts."""
    return next((_number(each, name) for each in reversed(parameters) if each.get(name)), default)


def _read_section(file: _File, section: XmlRecord) -> None:
    for record in _children(section, "point", *_CONTENTS):
        if record.tag == "point":
            _add_point(file, record)
        else:
            file.items += _read_cluster(file, record, section)


def _note_on_axes(file: _File) -> str:
    x, y = (_COMPASS[way] for way in file.axes)
    signed = {axis.component: name if axis.sign > 0 else f"-{name}" for name, axis in (("x", x), ("y", y))}
    note = f"x points {x.name} and y {y.name}, so east is {signed[0]} and north {signed[1]}"
    return note if file.clockwise else f"{note}; angles were turned clockwise"


def _children(record: XmlRecord, *allowed: str) -> list[XmlRecord]:
    children = record.all()
    if unexpected := next((child for child in children if child.tag not in allowed), None):
        raise InputError(
            f"{unexpected.place}: <{unexpected.tag}> does not belong in <{record.tag}>, which holds {listed(allowed)}."
        )
    return children


def _number(record: XmlRecord, attribute: str, default: float | None = None) -> float:
    text = record.get(attribute)
    return default if default is not None and not text else number(text, attribute, record.place)


def _add_point(file: _File, record: XmlRecord) -> None:
    """A point may be described in several elements. Observed coordinates serve as starting ones if it has no others."""
    point = file.points.setdefault(record.get("id"), _Point(record.place))
    point.coordinates |= {axis: _number(record, axis) for axis in "xyz" if record.get(axis)}
    for attribute in ("fix", "adj"):
        if not re.fullmatch("(xy|XY)?[zZ]?", record.get(attribute)):
            raise InputError(f"{record.place}: {attribute} is {quoted(record.get(attribute))}. Give xy, z or xyz.")
    point.fix, point.adj = point.fix + record.get("fix").lower(), point.adj + record.get("adj")


def _station(file: _File, mark: str, point: _Point) -> Station:
    plan: list[float | None] = [None, None]
    for way, axis in zip(file.axes, "xy", strict=True):
        if axis in point.coordinates:
            plan[_COMPASS[way].component] = _COMPASS[way].sign * point.coordinates[axis]
    fix = component_letters(position="x" in point.fix, height="z" in point.fix)
    # Capitals mark Gama's constrained coordinates, which define the datum of a free network.
    datum = component_letters(position="X" in point.adj, height="Z" in point.adj)
    height = point.coordinates.get("z")
    return Station(mark, height=height, fix=fix, place=point.place, east=plan[0], north=plan[1], datum=datum)


def _read_cluster(file: _File, cluster: XmlRecord, section: XmlRecord) -> list[Item]:
    file.sets += 1
    readings: list[_Reading] = []
    for record in _children(cluster, *_CONTENTS[cluster.tag], "cov-mat"):
        if record.tag == "point":
            earlier = dict(file.points.get(record.get("id"), _Point("")).coordinates)
            _add_point(file, record)
            file.points[record.get("id")].coordinates |= earlier
            readings += _components(file, record, record.get("id"), None)
        elif record.tag == "vec":
            readings += _components(file, record, record.get("from"), record.get("to"))
        elif record.tag != "cov-mat":
            readings.append(_scalar(file, record, cluster, section))
    return _weighted(readings, cluster.all("cov-mat"))


def _weighted(readings: list[_Reading], matrices: list[XmlRecord]) -> list[Item]:
    """Single observations with their sigmas, or one cluster if a <cov-mat> correlates them."""
    if not matrices or not readings:
        if bare := next((o for o, _ in readings if not o.sigma), None):
            raise InputError(f"{bare.label} has no standard deviation. Give it a stdev, a default or a <cov-mat>.")
        return [o for o, _ in readings]
    units = np.array([unit for _, unit in readings])
    covariance = _band_matrix(matrices[0], len(readings)) * np.outer(units, units)
    if (covariance.diagonal() <= 0).any():
        raise InputError(f"{matrices[0].place}: a variance on the diagonal is not positive. Correct it.")
    if np.count_nonzero(covariance) == len(readings):
        return [replace(o, sigma=math.sqrt(v)) for (o, _), v in zip(readings, covariance.diagonal(), strict=True)]
    return [ObservationCluster(tuple(replace(o, sigma=0.0) for o, _ in readings), covariance)]


def _components(file: _File, record: XmlRecord, at: str, to: str | None) -> Iterator[_Reading]:
    """Of observed coordinates, or of a vector if there is a `to`, in the file's order x, y, z."""
    plan, prefix = (PLAN, "") if to is None else (GRID_DIFFERENCES, "d")
    axes = [(plan[_COMPASS[way].component], _COMPASS[way].sign) for way in file.axes]
    for axis, (kind, sign) in zip(
        "xyz", [*axes, (ObservationType.HEIGHT if to is None else ObservationType.LEVEL, 1)], strict=True
    ):
        if to is not None or record.get(axis):
            value = sign * _number(record, prefix + axis)
            if kind is ObservationType.LEVEL:
                value += _number(record, "from_dh", 0.0) - _number(record, "to_dh", 0.0)
            group = "" if to is None else "vector"
            yield _Reading(
                Observation(kind, at, to, value, place=record.place, variance_group=group), sign * _MILLIMETRE
            )


def _scalar(file: _File, record: XmlRecord, cluster: XmlRecord, section: XmlRecord) -> _Reading:
    kind = _SCALARS[record.tag][0]
    value, unit = _angle(record) if kind in ANGULAR else (_number(record, "val"), _MILLIMETRE)
    sigma = _stdev(file, record, section, value)
    is_face_right = kind is ObservationType.ZENITH and value > 180
    reverse = is_face_right or (kind in HORIZONTAL_ANGLES and not file.clockwise)
    in_space = kind in (ObservationType.DISTANCE, ObservationType.ZENITH)
    observation = Observation(
        kind,
        record.get("from") or cluster.get("from"),
        record.get("fs" if kind is ObservationType.ANGLE else "to") or None,
        -value % 360 if reverse else value,
        sigma * unit,
        instrument_height=_number(record, "from_dh", _number(cluster, "from_dh", 0.0)) if in_space else 0.0,
        target_height=_number(record, "to_dh", 0.0) if in_space else 0.0,
        backsight=record.get("bs") or None,
        set=str(file.sets) if kind is ObservationType.DIRECTION else "",
        place=record.place,
    )
    return _Reading(observation, -unit if reverse else unit)


def _stdev(file: _File, record: XmlRecord, section: XmlRecord, value: float) -> float:
    """In the file's unit. The default is sigma-apr sqrt(km) for levelling, and else the section's a + b km^c."""
    kind, default = _SCALARS[record.tag]
    if record.get("stdev"):
        return _number(record, "stdev")
    if kind is ObservationType.LEVEL:
        return file.sigma_apr * math.sqrt(max(_number(record, "dist", 0.0), 0))
    terms = [0.0, 0.0, 1.0]
    given = [number(text, default, section.place) for text in section.get(default).split()]
    terms[: len(given)] = given
    constant, factor, power = terms[:3]
    if not factor:
        return constant
    return constant + factor * math.pow(abs(value) / 1000, min(abs(power), 10))


def _angle(record: XmlRecord) -> tuple[float, float]:
    """In degrees, with the arc-seconds in the unit of its sigma. 57-32-28.4 is in degrees, and a number in gons."""
    if not re.fullmatch(r"[+-]?\d+-\d+-[\d.]+", record.get("val")):
        return _number(record, "val") * GRADS.size, CENTESIMAL_SECONDS.size / ARC_SECONDS.size
    try:
        return parse_angle(record.get("val")), 1.0
    except InputError as error:
        raise InputError(f"{record.place}: {error}") from None


def _band_matrix(record: XmlRecord, size: int) -> Floats:
    """The upper band is written row by row."""
    dimension, band = count(record.get("dim"), record.place), count(record.get("band"), record.place)
    values = [number(text, "covariance", record.place) for text in record.text().split()]
    rows, columns = np.nonzero(np.triu(np.tri(size, k=band, dtype=bool)))
    if dimension != size or len(values) != len(rows):
        raise InputError(
            f"{record.place}: for {counted(size, 'observation')} and a band of {band}, the <cov-mat> needs dim {size} "
            f"and {counted(len(rows), 'number')}. It has dim {dimension} and {len(values):,}."
        )
    matrix = np.zeros((size, size))
    matrix[rows, columns] = matrix[columns, rows] = values
    return matrix


def _between_active_points(file: _File, origin: str) -> tuple[list[Item], list[str]]:
    """As in Gama, an observation is left out if it needs coordinates that its points neither fix nor adjust."""
    active = {mark: set((point.fix + point.adj).lower()) for mark, point in file.points.items()}
    passive: dict[str, None] = {}

    def is_active(o: Observation) -> bool:
        needed = {"x", "z"}
        if o.kind in HEIGHT_ONLY:
            needed = {"z"}
        elif o.kind in PLAN_ONLY:
            needed = {"x"}
        lacking = [mark for mark in o.marks if not needed <= active.get(mark, needed)]
        passive.update(dict.fromkeys(lacking))
        return not lacking

    items = kept_rows(file.items, is_active)
    if not passive:
        return items, []
    lost = counted(len(all_members(file.items)) - len(all_members(items)), "observation")
    cause = f"as in Gama, since neither fix nor adj names the coordinates that they need of {marks(list(passive))}"
    return items, [f"{origin}: {lost} left out, {cause}."]
