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
from gridforge.network.formats.part import Part
from gridforge.network.formats.xml_records import Record
from gridforge.network.model.observation_types import (
    ANGULAR,
    GRID_DIFFERENCES,
    HEIGHT_ONLY,
    HORIZONTAL_ANGLES,
    PLAN,
    PLAN_ONLY,
    Kind,
)
from gridforge.network.model.observations import Cluster, Item, Observation, members
from gridforge.network.model.stations import Station
from gridforge.network.prepare.selection import kept_rows
from gridforge.tables.angles import parse_angle

LOCAL = "local"
_SCALARS = {
    "direction": (Kind.DIRECTION, "direction-stdev"),
    "distance": (Kind.HORIZONTAL_DISTANCE, "distance-stdev"),
    "angle": (Kind.ANGLE, "angle-stdev"),
    "s-distance": (Kind.DISTANCE, "distance-stdev"),
    "z-angle": (Kind.ZENITH, "zenith-angle-stdev"),
    "azimuth": (Kind.GRID_BEARING, "azimuth-stdev"),
    "dh": (Kind.LEVEL, ""),
}
"""Each element's kind, and the attribute that holds its default sigma."""
_CONTENTS = {"obs": tuple(_SCALARS), "height-differences": ("dh",), "coordinates": ("point",), "vectors": ("vec",)}
_COMPASS = {"e": ("east", 0, 1), "w": ("west", 0, -1), "n": ("north", 1, 1), "s": ("south", 1, -1)}
"""For each way that an axis may point: its name, whether it gives the east or the north, and with which sign."""
_MILLIMETRE = 1e-3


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


def read_gama(root: Record, records: Iterator[Record]) -> Part:
    networks = list(records)
    if [network.tag for network in networks] != ["network"]:
        raise InputError(f"{root.origin}: <gama-local> must hold one <network>, and nothing else. Correct it.")
    network = networks[0]
    axes, angles = network.get("axes-xy") or "ne", network.get("angles") or "left-handed"
    if not re.fullmatch("[ns][ew]|[ew][ns]", axes) or angles not in ("left-handed", "right-handed"):
        raise InputError(f"{network.place}: axes-xy is like ne or sw, and angles is left-handed or right-handed.")
    parameters = network.all("parameters")
    sigma_apr = next((_number(each, "sigma-apr") for each in reversed(parameters) if each.get("sigma-apr")), 10.0)
    file = _File(axes, angles == "left-handed", sigma_apr)
    for section in _children(network, "description", "parameters", "points-observations"):
        for record in _children(section, "point", *_CONTENTS) if section.tag == "points-observations" else ():
            if record.tag == "point":
                _add_point(file, record)
            else:
                file.items += _read_cluster(file, record, section)
    items, warnings = _between_active_points(file, root.origin)
    stations = [_station(file, mark, point) for mark, point in file.points.items() if point.fix or point.adj]
    size = counted(sum(len(members(item)) for item in items), "observation")
    x, y = (_COMPASS[way] for way in axes)
    signed = [f"{'-' * (sign < 0)}{name}" for (_, _, sign), name in sorted([(x, "x"), (y, "y")], key=lambda a: a[0][1])]
    notes = [
        f"{root.origin}: Gama's local XML with {counted(len(stations), 'point')} and {size}; x points {x[0]} and y "
        f"{y[0]}, so east is {signed[0]} and north {signed[1]}"
        + "; angles were turned clockwise"
        * (not file.clockwise)
    ]
    if not any(each.get("sigma-act") == "apriori" for each in parameters):
        notes.append("Gama would scale this file's sigmas by the variance factor, as --scale-sigmas does.")
    tolerance = next((_number(each, "tol-abs") for each in reversed(parameters) if each.get("tol-abs")), 1000.0)
    return Part(stations, items, notes, warnings, crs=LOCAL, tolerance=tolerance * _MILLIMETRE)


def _children(record: Record, *allowed: str) -> list[Record]:
    children = record.all()
    if stray := next((child for child in children if child.tag not in allowed), None):
        raise InputError(
            f"{stray.place}: <{stray.tag}> does not belong in <{record.tag}>, which holds {listed(allowed)}."
        )
    return children


def _number(record: Record, attribute: str, default: float | None = None) -> float:
    text = record.get(attribute)
    return default if default is not None and not text else number(text, attribute, record.place)


def _add_point(file: _File, record: Record) -> None:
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
            plan[_COMPASS[way][1]] = _COMPASS[way][2] * point.coordinates[axis]
    fix = "en" * ("x" in point.fix) + "h" * ("z" in point.fix)
    # Capitals mark Gama's constrained coordinates, which define the datum of a free network.
    datum = "en" * ("X" in point.adj) + "h" * ("Z" in point.adj)
    height = point.coordinates.get("z")
    return Station(mark, height=height, fix=fix, place=point.place, east=plan[0], north=plan[1], datum=datum)


def _read_cluster(file: _File, cluster: Record, section: Record) -> list[Item]:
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
    if not (matrices := cluster.all("cov-mat")) or not readings:
        if bare := next((o for o, _ in readings if not o.sigma), None):
            raise InputError(f"{bare.label} has no standard deviation. Give it a stdev, a default or a <cov-mat>.")
        return [o for o, _ in readings]
    units = np.array([unit for _, unit in readings])
    covariance = _band_matrix(matrices[0], len(readings)) * np.outer(units, units)
    if (covariance.diagonal() <= 0).any():
        raise InputError(f"{matrices[0].place}: a variance on the diagonal is not positive. Correct it.")
    if np.count_nonzero(covariance) == len(readings):
        return [replace(o, sigma=math.sqrt(v)) for (o, _), v in zip(readings, covariance.diagonal(), strict=True)]
    return [Cluster(tuple(replace(o, sigma=0.0) for o, _ in readings), covariance)]


def _components(file: _File, record: Record, at: str, to: str | None) -> Iterator[_Reading]:
    """Of observed coordinates, or of a vector if there is a `to`, in the file's order x, y, z."""
    plan, prefix = (PLAN, "") if to is None else (GRID_DIFFERENCES, "d")
    axes = [(plan[_COMPASS[way][1]], _COMPASS[way][2]) for way in file.axes]
    for axis, (kind, sign) in zip("xyz", [*axes, (Kind.HEIGHT if to is None else Kind.LEVEL, 1)], strict=True):
        if to is not None or record.get(axis):
            value = sign * _number(record, prefix + axis)
            if kind is Kind.LEVEL:
                value += _number(record, "from_dh", 0.0) - _number(record, "to_dh", 0.0)
            group = "" if to is None else "vector"
            yield _Reading(
                Observation(kind, at, to, value, place=record.place, variance_group=group), sign * _MILLIMETRE
            )


def _scalar(file: _File, record: Record, cluster: Record, section: Record) -> _Reading:
    kind, default = _SCALARS[record.tag]
    value, unit = _angle(record) if kind in ANGULAR else (_number(record, "val"), _MILLIMETRE)
    if record.get("stdev"):
        sigma = _number(record, "stdev")
    elif kind is Kind.LEVEL:
        sigma = file.sigma_apr * math.sqrt(max(_number(record, "dist", 0.0), 0))
    else:
        terms = [number(text, default, section.place) for text in section.get(default).split()]
        constant, factor, power = [*terms, *(0.0, 0.0, 1.0)[len(terms) :]][:3]
        sigma = constant + (factor * (abs(value) / 1000) ** min(abs(power), 10) if factor else 0)
    reverse = value > 180 if kind is Kind.ZENITH else kind in HORIZONTAL_ANGLES and not file.clockwise
    in_space = kind in (Kind.DISTANCE, Kind.ZENITH)
    observation = Observation(
        kind,
        record.get("from") or cluster.get("from"),
        record.get("fs" if kind is Kind.ANGLE else "to") or None,
        -value % 360 if reverse else value,
        sigma * unit,
        instrument_height=_number(record, "from_dh", _number(cluster, "from_dh", 0.0)) if in_space else 0.0,
        target_height=_number(record, "to_dh", 0.0) if in_space else 0.0,
        backsight=record.get("bs") or None,
        set=str(file.sets) if kind is Kind.DIRECTION else "",
        place=record.place,
    )
    return _Reading(observation, -unit if reverse else unit)


def _angle(record: Record) -> tuple[float, float]:
    """In degrees, with the arc-seconds in the unit of its sigma. 57-32-28.4 is in degrees, and a number in gons."""
    if not re.fullmatch(r"[+-]?\d+-\d+-[\d.]+", record.get("val")):
        return _number(record, "val") * GRADS.size, CENTESIMAL_SECONDS.size / ARC_SECONDS.size
    try:
        return parse_angle(record.get("val")), 1.0
    except InputError as error:
        raise InputError(f"{record.place}: {error}") from None


def _band_matrix(record: Record, size: int) -> Floats:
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
        needed = {"z"} if o.kind in HEIGHT_ONLY else {"x"} if o.kind in PLAN_ONLY else {"x", "z"}
        lacking = [mark for mark in o.marks if not needed <= active.get(mark, needed)]
        passive.update(dict.fromkeys(lacking))
        return not lacking

    items = kept_rows(file.items, is_active)
    lost = counted(sum(len(members(i)) for i in file.items) - sum(len(members(i)) for i in items), "observation")
    cause = f"as in Gama, since neither fix nor adj names the coordinates that they need of {marks(list(passive))}"
    return items, [f"{origin}: {lost} left out, {cause}."] * bool(passive)
