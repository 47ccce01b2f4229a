"""From the rows of a table to observations, and to the clusters that its sets and correlations make of them."""

import math
from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from gridforge._support.arrays import Floats
from gridforge._support.wording import quoted
from gridforge.errors import InputError
from gridforge.network.defaults import VECTORS
from gridforge.network.formats.cells import COVARIANCES, PAIRS, Cell, TableRow
from gridforge.network.formats.fields import correlated, decimal_year
from gridforge.network.model.observation_types import ANGULAR, BEARINGS, DISTANCES, LONGITUDES, PLAN, ObservationType
from gridforge.network.model.observations import HELD_ANGLE_SIGMA, HELD_SIGMA, Item, Observation, ObservationCluster
from gridforge.tables.numerals import split_unit
from gridforge.tables.options import ReadOptions

COVARIANCE, CORRELATION = "covariance", "correlation"
"""The types of row that join two others."""
_UPPER = [f"cov_{min(a, b)}{max(a, b)}" for a in "xyz" for b in "xyz"]
_SIGMAS, _CORRELATIONS = [f"sigma_{axis}" for axis in "xyz"], [f"corr_{pair}" for pair in PAIRS]


def observations_of(rows: list[TableRow], unused: list[TableRow], options: ReadOptions) -> Iterator[Item]:
    """A cluster stands where its first row does. The `unused` rows still count when a correlation numbers its two."""
    sets, blocks = _vector_sets(rows)
    clusters = _correlated_scalars(rows, unused, options)
    for row in rows:
        if row.type in VECTORS:
            if (group := sets.get(row.text("set"), [row]))[0] is row:
                yield _vectors(group, blocks[row.text("set")])
        elif row.row in clusters:
            if cluster := clusters[row.row]:
                yield cluster
        elif row.type not in (COVARIANCE, CORRELATION):
            yield _scalar(row, options)


def _vector_sets(rows: list[TableRow]) -> tuple[dict[str, list[TableRow]], dict[str, list[TableRow]]]:
    """By the name of each set: its baselines or positions, and its rows of covariance."""
    sets: dict[str, list[TableRow]] = defaultdict(list)
    blocks: dict[str, list[TableRow]] = defaultdict(list)
    for row in rows:
        if row.type == COVARIANCE:
            blocks[row["set"].text].append(row)
        elif row.type in VECTORS and "set" in row:
            sets[row.text("set")].append(row)
    if orphans := [group[0] for name, group in blocks.items() if name not in sets]:
        raise InputError(
            f"{orphans[0].place}: no baseline or position is in set {quoted(orphans[0].text('set'))}. "
            f"Between other observations, give a row of type {CORRELATION}."
        )
    return sets, blocks


def _observations(row: TableRow, values: dict[ObservationType, float]) -> list[Observation]:
    """One, or the three of a vector, which share the rest of the row."""
    if "at" not in row:
        raise InputError(f"{row.place}: the mark that it was observed from is missing. Give it in the column `from`.")
    at, to, backsight = row.text("at"), row.text("to") or None, row.text("backsight") or None
    sigma, ppm = _precision(row, next(iter(values)))
    instrument_centring = row.metres("instrument_centring", "centring")
    target_centring = row.metres("target_centring", "centring")
    instrument_height, target_height = row.metres("instrument_height"), row.metres("target_height")
    set_name, variance_group = row.text("set"), row.text("variance_group")
    return [
        Observation(
            kind,
            at,
            to,
            value,
            sigma=sigma,
            ppm=ppm,
            instrument_centring=instrument_centring,
            target_centring=target_centring,
            instrument_height=instrument_height,
            target_height=target_height,
            backsight=backsight,
            set=set_name,
            place=row.place,
            variance_group=variance_group,
        )
        for kind, value in values.items()
    ]


def _precision(row: TableRow, kind: ObservationType) -> tuple[float, float]:
    """The sigma and the ppm. For levelling over a length L, sigma^2 = (sigma + ppm L)^2 + sigma_root_km^2 L / 1 km."""
    if row.text("sigma").lower() == "fixed":
        return HELD_ANGLE_SIGMA if kind in ANGULAR else HELD_SIGMA, 0.0
    sigma, ppm = row["sigma"].sigma(kind in ANGULAR) if "sigma" in row else (0.0, 0.0)
    ppm = ppm or (row["ppm"].number() if "ppm" in row else 0.0)
    if kind is ObservationType.LEVEL and ("sigma_root_km" in row or (ppm and "length" in row)):
        length = _length(row["length"])
        return math.hypot(sigma + ppm * 1e-6 * length, row.metres("sigma_root_km") * math.sqrt(length / 1000)), 0.0
    return sigma, ppm


def _length(cell: Cell) -> float:
    if not (cell.unit or split_unit(cell.text)[1]) or cell.size() <= 0:
        raise InputError(f"{cell.place}: give a positive length with its unit, as under the heading length_km.")
    return cell.size()


def _scalar(row: TableRow, options: ReadOptions) -> Observation:
    cell, kind = row["value"], ObservationType(row.type)
    if kind in BEARINGS:
        value = cell.bearing(options.packed_angles)
    elif kind in ANGULAR:
        value = cell.angle(options.packed_angles, west_positive=options.west_positive and kind in LONGITUDES)
    else:
        value = cell.number() if kind in PLAN else cell.size()
    return _observations(row, {kind: value})[0]


def _two_rows(joining: TableRow, count: int) -> tuple[int, int]:
    """The places in their set, from 0, of the two rows that a covariance or a correlation joins."""
    ends = [joining.text("at"), joining.text("to")]
    one, other = (int(end) - 1 if end.isascii() and end.isdigit() and len(end) < 9 else -1 for end in ends)
    if one == other or not (0 <= one < count and 0 <= other < count):
        raise InputError(f"{joining.place}: `from` and `to` count the rows of the set. Give two of 1 to {count}.")
    return one, other


def _correlated_scalars(
    rows: list[TableRow], unused: list[TableRow], options: ReadOptions
) -> dict[int, ObservationCluster | None]:
    """By row number: each cluster at its first row, and None at its others."""
    correlations: dict[str, list[TableRow]] = defaultdict(list)
    for row in rows:
        if row.type == CORRELATION:
            correlations[row["set"].text].append(row)
    if not correlations:
        return {}
    sets: dict[str, list[TableRow]] = defaultdict(list)
    for row in sorted([*rows, *unused], key=lambda row: row.row):
        if row.type not in (*VECTORS, COVARIANCE, CORRELATION) and row.text("set") in correlations:
            sets[row.text("set")].append(row)
    left_out, clusters = {row.row for row in unused}, dict[int, ObservationCluster | None]()
    for name, joining in correlations.items():
        if not (group := sets[name]):
            raise InputError(f"{joining[0].place}: no distance, angle or level is in set {quoted(name)}.")
        coefficients = _coefficients(joining, len(group))
        used = np.array([row.row not in left_out for row in group])
        if len(joined := np.flatnonzero(used & coefficients[:, used].any(axis=1))):
            observations = [_scalar(group[index], options) for index in joined]
            sigmas = np.array([_correlated_part(o) for o in observations])
            # The observations' own sigmas supply the diagonal.
            covariance = coefficients[np.ix_(joined, joined)] * np.outer(sigmas, sigmas)
            clusters |= dict.fromkeys(group[index].row for index in joined)
            clusters[group[joined[0]].row] = ObservationCluster(tuple(observations), covariance)
    return clusters


def _coefficients(joining: list[TableRow], count: int) -> Floats:
    coefficients = np.zeros((count, count))
    for row in joining:
        (one, other), value = _two_rows(row, count), row["value"].number()
        if not abs(value) < 1:
            raise InputError(f"{row.place}: the correlation is {value:g}. Give a coefficient between -1 and 1.")
        if coefficients[one, other] not in (0, value):
            raise InputError(f"{row.place}: these two rows have another correlation already. Keep one.")
        coefficients[one, other] = coefficients[other, one] = value
    return coefficients


def _correlated_part(o: Observation) -> float:
    length = o.value if o.kind in DISTANCES else 0.0
    if not (sigma := o.sigma + o.ppm * 1e-6 * length):
        raise InputError(f"{o.label} is correlated, but has no standard deviation. Give its sigma.")
    return sigma


def _vectors(rows: list[TableRow], blocks: list[TableRow]) -> ObservationCluster:
    first = rows[0]
    for row in rows[1:]:
        if row.type != first.type or any(
            row.text(name) not in ("", first.text(name))
            for name in ("frame", "epoch", "vertical_factor", "variance_group")
        ):
            raise InputError(
                f"{row.place}: the rows of a set share their type, frame, epoch and variance group. Use another set."
            )
    observations = []
    for row in rows:
        values = dict(zip(VECTORS[first.type], row.numbers("xyz", Cell.size), strict=True))
        observations += _observations(row, values)
    covariance = np.zeros((len(rows), 3, len(rows), 3))
    for index, row in enumerate(rows):
        covariance[index, :, index] = _own_covariance(row)
    for block in blocks:
        one, other = _two_rows(block, len(rows))
        covariance[one, :, other] = np.array(block.numbers(COVARIANCES, _covariance)).reshape(3, 3)
        covariance[other, :, one] = covariance[one, :, other].T
    return ObservationCluster(
        tuple(observations),
        covariance.reshape(len(observations), -1),
        frame=first.text("frame") or None,
        epoch=decimal_year(first.text("epoch"), first["epoch"].place) if "epoch" in first else None,
        local_scale=(1.0, 1.0, first["vertical_factor"].number() ** 2 if "vertical_factor" in first else 1.0),
    )


def _covariance(cell: Cell) -> float:
    if cell.unit:
        raise InputError(f"{cell.place}: covariances are in square metres. Convert them, and drop the unit.")
    return cell.number()


def _own_covariance(row: TableRow) -> Floats:
    if row.has_any(COVARIANCES):
        names = [name if name in row else upper for name, upper in zip(COVARIANCES, _UPPER, strict=True)]
        return np.array(row.numbers(names, _covariance)).reshape(3, 3)
    if not row.has_any(_SIGMAS + _CORRELATIONS):
        return np.zeros((3, 3))
    sigmas = row.numbers(_SIGMAS, Cell.size)
    if not 0 < min(sigmas) <= max(sigmas) < 1e9:
        raise InputError(f"{row.place}: sigma_x, sigma_y and sigma_z must be positive. Correct them.")
    return correlated(sigmas, [row.numbers([name], Cell.number)[0] if name in row else 0.0 for name in _CORRELATIONS])
