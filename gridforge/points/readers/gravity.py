"""Gravity stations, and the units in which gravity comes."""

import re
from dataclasses import dataclass

import numpy as np

from gridforge._support.arrays import Floats
from gridforge.errors import InputError
from gridforge.geodesy.crs import System
from gridforge.points.checks.areas import Placed, misplaced_set
from gridforge.points.checks.findings import Certainty, Finding, about_marks, warnings_from
from gridforge.points.headings.extras import Extra
from gridforge.points.headings.rates import SIGMA
from gridforge.points.readers.data_frames import TableLike, as_table
from gridforge.points.readers.positions import Expectation, read_positions
from gridforge.points.sets import Marks, Positions
from gridforge.tables.options import ReadOptions
from gridforge.tables.table import Table

_MGAL_IN = {"mgal": 1.0, "gal": 1e3, "ugal": 1e-3, "m/s2": 1e5, "um/s2": 0.1, "gu": 0.1, "nm/s2": 1e-4}
_OBSERVED = (970_000.0, 990_000.0)
"""mGal: gravity anywhere on the Earth's surface."""
LARGEST_ANOMALY = 1000.0
"""mGal. The largest on Earth, in the Sierra Nevada de Santa Marta, is a little less."""
_LOWEST_LAND, _POLDERS, _HIGHEST_LAND = -450.0, -10.0, 9000.0
"""Metres. Land lies below the second in only a few basins."""


def mgal_in(label: str) -> float:
    """The mGal in the unit that a heading or a band names; 1 if it names none."""
    plain = re.sub("[µμ]|micro", "u", label.lower()).replace("²", "2").replace("^", "").replace("milli", "m")
    plain = re.sub(r"[ ./]?s-2|/s/s|/sec2", "/s2", plain)
    return next((_MGAL_IN[word] for word in re.split(r"[^a-z/2]+", plain) if word in _MGAL_IN), 1.0)


def _in_mgal(table: Table, column: int) -> Floats:
    return table.numbers(column) * mgal_in(table.label(column))


_GRAVITY, _UNIT = "(?:g|grav|gravity)", "(?:[muµμ]?gal|[unµμ]?ms[2²])?"
_GRAVITY_COLUMN = Extra("gravity", f"(?:obs|observed|abs|absolute)?{_GRAVITY}(?:obs|observed|value)?{_UNIT}", _in_mgal)
_ANOMALY_COLUMN = Extra(
    "anomaly", f"(?:(?:freeair|fa){_GRAVITY}?(?:anom|anomaly)?|{_GRAVITY}?(?:anom|anomaly)|faa|dg){_UNIT}", _in_mgal
)
_SIGMA_COLUMN = Extra("sigma", f"(?:sigma|{SIGMA}{_GRAVITY}|{_GRAVITY}{SIGMA}){_UNIT}", _in_mgal)


@dataclass(frozen=True, kw_only=True, eq=False)
class GravityStations(Marks):
    """Gravity on the ground or on the sea's surface, in mGal."""

    lon: Floats
    lat: Floats
    height: Floats
    """Metres above sea level; NaN in a file of anomalies that has none."""
    values: Floats
    is_observed: bool
    """Whether the values are gravity itself. If not, they are free-air anomalies."""
    sigma: Floats | None


def read_gravity(path: TableLike, system: System, options: ReadOptions) -> GravityStations:
    """Read `lon, lat, height`, and `gravity` or `anomaly`. `system` is compound, with levelled heights in metres."""
    table = as_table(path, options, {"target": system})
    # Of the two, gravity is taken, since its anomaly does not depend on someone else's normal field.
    wanted = [(_GRAVITY_COLUMN, _SIGMA_COLUMN), (_ANOMALY_COLUMN, _SIGMA_COLUMN)]
    if "anomaly" in options.columns or not any(_is_gravity(heading) for heading in [*table.header, *options.columns]):
        wanted.reverse()
    points = read_positions(table, system, options, "target", expected=Expectation(), extras=wanted[0])
    name = wanted[0][0].name
    if name not in points.extras:
        raise InputError(
            f"{points.origin}: cannot tell which column holds gravity (observed) or anomaly (free-air). Head it so, or "
            "say which it is, as in --column anomaly=HEADER. Bouguer anomalies will not do."
        )
    column, has_heights, is_observed = points.extras[name], points.coordinates.shape[1] == 3, name == "gravity"
    if is_observed and not has_heights:
        raise InputError(f"{points.origin}: observed gravity needs each station's height. Add a column height.")
    blank = np.isnan(np.column_stack([column.values, points.coordinates]))
    points.require_values(blank, [column.heading, *system.column_names[:2], "height"])
    require_mgal(column.values, f"{points.origin}: column {column.heading}", is_observed=is_observed, is_table=True)
    side = Placed("", system, points.coordinates[:, :2])
    height = points.coordinates[:, 2] if has_heights else np.full(len(points), np.nan)
    findings = [misplaced_set(points, [side], [side.area]), *_doubtful_heights(points, height)]
    if len(nowhere := np.flatnonzero(np.isnan(side.places).any(axis=1))):
        text = f"{side.values(nowhere[0])} is no place on the Earth. Correct the row."
        findings.append(about_marks(points, nowhere, text, Certainty.UNUSABLE))
    warnings = [*points.warnings, *warnings_from(filter(None, findings), options.trust_coordinates)]
    sigma = None
    if "sigma" in points.extras and not np.isnan(points.extras["sigma"].values).all():
        sigma, of_sigmas = points.usable_sigmas(points.extras["sigma"].values, "sigma", "mGal")
        warnings += of_sigmas
    lon, lat, _ = system.to_geodetic(points.coordinates[:, :2]).T
    return GravityStations(
        ids=points.ids,
        origin=points.origin,
        rows=points.rows,
        notes=points.notes,
        warnings=tuple(warnings),
        lon=lon,
        lat=lat,
        height=height,
        values=column.values,
        is_observed=is_observed,
        sigma=sigma,
    )


def _is_gravity(heading: str) -> bool:
    return bool(re.fullmatch(_GRAVITY_COLUMN.spellings, re.sub(r"\s*[(\[].*|[\W_]", "", heading.lower())))


def require_mgal(values: Floats, label: str, *, is_observed: bool, is_table: bool) -> None:
    """Refuse values that are in another unit, or are anomalies in the place of gravity, or the reverse."""
    typical, largest = float(np.median(np.abs(values))), float(np.abs(values).max())
    how = "name the unit in the heading, as in (m/s2)" if is_table else "name the unit in the band's metadata"
    # Anomalies too may be typically 9.8, but then they scatter.
    is_steady = np.subtract(*np.quantile(values, [0.9, 0.1])) < 0.01 * typical
    unit = next((unit for unit, size in _MGAL_IN.items() if _OBSERVED[0] < typical * size < _OBSERVED[1]), None)
    if is_observed and unit == "mgal":
        return
    if is_observed and unit and is_steady:
        raise InputError(f"{label} is about {typical:.7g}, which is gravity in {unit}. Give mGal, or {how}.")
    if is_observed:
        raise InputError(
            f"{label} is about {typical:.4g}, and observed gravity is about 980,000 mGal. If it holds free-air "
            "anomalies, head it anomaly."
        )
    if unit and is_steady:
        remedy = "Head it gravity, and give mGal" if is_table else "Give free-air anomalies, or the stations as a table"
        raise InputError(f"{label} is about {typical:.7g}, which is observed gravity and not an anomaly. {remedy}.")
    if 0 < largest < 0.5:
        raise InputError(f"{label} never exceeds {largest:.2g}, so it is in m/s2 or Gal. Give mGal, or {how}.")
    if typical > LARGEST_ANOMALY:
        raise InputError(f"{label} is typically {typical:,.0f}, and no anomaly in mGal is. Give mGal, or {how}.")


def _doubtful_heights(points: Positions, height: Floats) -> list[Finding]:
    at_sea = "A station at sea is on the surface: give it the height 0, and not the depth."
    if len(high := np.flatnonzero(height > _HIGHEST_LAND)):
        text = f"the height is {height[high[0]]:g} m, above any ground. Correct it, or give --target-height-unit ft."
        return [about_marks(points, high, text, Certainty.CERTAIN)]
    if len(deep := np.flatnonzero(height < _LOWEST_LAND)):
        text = f"the height is {height[deep[0]]:g} m, below any land. {at_sea}"
        return [about_marks(points, deep, text, Certainty.CERTAIN)]
    if len(low := np.flatnonzero(height < _POLDERS)):
        text = f"the height is {height[low[0]]:g} m, which is taken for land below sea level. {at_sea}"
        return [about_marks(points, low, text, Certainty.LIKELY)]
    return []
