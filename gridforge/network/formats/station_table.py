"""A table of stations: ids, any known coordinates, and which of them are fixed or weighted."""

import math
import re
from collections.abc import Iterator
from itertools import compress
from typing import Any

import numpy as np

from gridforge._support.arrays import Floats, Indices, Mask
from gridforge._support.wording import quoted, row_list
from gridforge.errors import InputError
from gridforge.geodesy.crs import CrsKind, System
from gridforge.geodesy.headings import Heading
from gridforge.network.formats.part import NetworkPart
from gridforge.network.model.observation_types import ObservationType
from gridforge.network.model.observations import HELD_SIGMA, Observation
from gridforge.network.model.stations import Station
from gridforge.network.solve.ellipsoid_or_plane import plan_system
from gridforge.points.checks.areas import Placed, misplaced_set, stray_marks
from gridforge.points.checks.findings import warnings_from
from gridforge.points.headings.axes import ColumnPair, in_xy_order
from gridforge.points.headings.columns import Columns
from gridforge.points.point_file import PointFile
from gridforge.points.sets import Marks
from gridforge.tables.angles import plain_characters
from gridforge.tables.numerals import is_missing
from gridforge.tables.options import ReadOptions
from gridforge.tables.table import Table

_FIX_HEADING = re.compile(r"fix|fixed|fixity|hold|held|constraints?|control", re.IGNORECASE)
_DESCRIPTION_HEADING = re.compile(r"description|desc|remarks?|notes?|comments?", re.IGNORECASE)
_ALL = frozenset(["all", "yes", "y", "true", "1", "x", "fix", "fixed", "3d", "ccc"])
_FIX_WORDS = (
    dict.fromkeys(["no", "false", "0", "free", "fff"], "")
    | dict.fromkeys(["position", "horizontal", "plan", "2d", "ccf"], "en")
    | dict.fromkeys(["height", "vertical", "ffc"], "h")
)
_DATUM = "datum"
_PLAN_QUANTITIES = ("lon", "lat", "east", "north", "x", "y")


class _StationFile(PointFile):
    def text(self, heading: re.Pattern[str], role: str) -> list[str]:
        """The cells of the first column with such a heading; blanks if there is none."""
        column = next((i for i, name in enumerate(self.table.header) if heading.fullmatch(name)), None)
        if column is None:
            return [""] * len(self.rows)
        self._roles[column] = role
        return self.table.names(column)


def read_stations(table: Table, crs: Any, options: ReadOptions) -> NetworkPart:
    system = None if crs is None else plan_system(crs)
    file = _StationFile(Columns.of(table, options.columns, {"source": system} if system else {}), options)
    if not file.has_ids:
        raise file.columns.not_found("the marks' ids, or the observations' type")
    file.require_distinct_ids()
    geodetic, plan, used = _positions(file, system)
    orthometric = _heights(file, system, geodetic, used)
    sigmas = np.column_stack([_sigma(file, name) for name in ("east", "north", "height")])
    fixes, descriptions = _fix_cells(file), file.text(_DESCRIPTION_HEADING, "description")
    kind = system.kind if system else None

    stations: list[Station] = []
    weighted: list[Observation] = []
    unweighted: list[int] = []
    for index, mark in enumerate(file.ids):
        place = f"{table.origin}, row {file.rows[index]}"
        given = np.isfinite(geodetic[index])
        held, datum = _control(fixes[index], given, mark, place)
        held |= given & (sigmas[index] == 0)
        sigma = np.where(held, np.nan, sigmas[index])
        if kind is CrsKind.PROJECTED and held[0] != held[1] and given[0]:
            # One grid coordinate is held along the grid's own axis, which is not quite east or north.
            sigma[:2] = np.where(held[:2], HELD_SIGMA, sigma[:2])
            held[:2] = False
        first, second, height = (value if math.isfinite(value) else None for value in geodetic[index].tolist())
        lon, lat, east, north = (None, None, first, second) if kind is CrsKind.LOCAL else (first, second, None, None)
        station = Station(
            mark,
            lon=lon,
            lat=lat,
            east=east,
            north=north,
            height=height,
            orthometric=bool(orthometric[index]),
            fix="".join(compress("enh", held)),
            datum=datum,
            description=descriptions[index],
            place=place,
        )
        stations.append(station)
        own = list(_weighted(station, [*plan[index], geodetic[index, 2]], sigma))
        weighted += own
        if not own and (sigmas[index] > 0).any():
            unweighted.append(file.rows[index])
    if unweighted:
        file.warnings.append(
            f"{table.origin}, {row_list(unweighted)}: the sigma played no part, as its coordinates are fixed or "
            "blank. To weight a mark, give its coordinates and leave `fix` blank."
        )
    return NetworkPart(
        stations=stations,
        observations=weighted,
        notes=file.notes,
        warnings=file.warnings,
        options_used=_options_used(file),
    )


def _fix_cells(file: _StationFile) -> list[str]:
    """In a column that has `y` for yes, `n` means no and not north."""
    cells = file.text(_FIX_HEADING, "fix")
    if "y" in map(str.lower, cells):
        return ["no" if cell.lower() == "n" else cell for cell in cells]
    return cells


def _control(cell: str, given: Mask, mark: str, place: str) -> tuple[Mask, str]:
    """From a cell of `fix`: which of east, north and height are held, and the letters of those in a free datum."""
    available = "".join(compress("enh", given))
    if cell.lower() == _DATUM:
        if not available:
            raise InputError(f"{place}: mark {mark} is to define the datum, but has no coordinates. Give them.")
        return np.zeros(3, dtype=bool), available
    letters = _fix(cell, available, place) if cell else ""
    return np.array([letter in letters for letter in "enh"]), ""


def _options_used(file: PointFile) -> list[str]:
    used = ["--column"]
    if file.x_axes:
        used.append("--x-axis")
    if file.has_angles:
        used += ["--packed-angles", "--west-positive"]
    if file.height_units:
        used.append("--source-height-unit")
    return used


def _weighted(station: Station, values: list[float], sigmas: Floats) -> Iterator[Observation]:
    height = ObservationType.ORTHOMETRIC_HEIGHT if station.orthometric else ObservationType.HEIGHT
    for kind, value, sigma in zip((ObservationType.EAST, ObservationType.NORTH, height), values, sigmas, strict=True):
        if math.isfinite(value + sigma):
            yield Observation(kind, station.id, None, float(value), float(sigma), place=station.place)


def _positions(file: PointFile, system: System | None) -> tuple[Floats, Floats, list[Heading]]:
    """(n, 3) geodetic or local coordinates, (n, 2) in the CRS, and the columns that they came from."""
    geodetic, plan = np.full((len(file.rows), 3), np.nan), np.full((len(file.rows), 2), np.nan)
    present = [heading for name in _PLAN_QUANTITIES for heading in file.columns.filled(name)]
    if not present:
        return geodetic, plan, []
    if system is None:
        raise InputError(
            f"{file.table.origin} has coordinates but no CRS. Name theirs, as in --crs EPSG:7855. "
            "For a plane network with no datum, give `local` as its CRS."
        )
    used: list[Heading] = []
    forms = [system]
    if system.kind is not CrsKind.LOCAL:
        forms += [System(system.geographic), System.from_user_input(f"+proj=geocent {system.ellipsoid}")]
    for form in forms:
        headings = file.columns.position("source", form)
        if not headings or set(headings) & set(used) or (used and np.isfinite(plan).all()):
            continue
        used += headings
        values = file.position(headings, form)
        rows = np.flatnonzero(np.isnan(plan[:, 0]) & np.isfinite(values).any(axis=1))
        file.require_values(values, headings, among=rows)
        if len(rows):
            (values,) = in_xy_order([ColumnPair(file, "source", form, headings, values, used=rows)])
            geodetic[rows, : len(headings)] = _placed(file, form, values[rows], rows)[:, : len(headings)]
            plan[rows] = values[rows] if form is system else system.from_geodetic(np.nan_to_num(geodetic[rows]))[:, :2]
    if not used:
        raise file.columns.not_found(f"coordinates in {system.label}")
    return geodetic, plan, used


def _placed(file: PointFile, system: System, values: Floats, rows: Indices) -> Floats:
    """Geodetic coordinates, once they have passed the checks for swapped columns and the like."""
    if system.kind is CrsKind.LOCAL:
        if file.x_axes and not file.options.x_axis:
            file.warnings.append(
                f"{file.table.origin}: X was read as the easting, and nothing in a local grid can confirm that. "
                "Settle it with --x-axis east, or with --x-axis north if X is the northing."
            )
        return values
    marks = Marks(ids=tuple(file.ids[row] for row in rows), origin=file.table.origin, rows=file.rows[rows])
    side = Placed("", system, values)
    whole = misplaced_set(marks, [side], [side.area])
    file.warnings += warnings_from([whole] if whole else stray_marks(marks, side), file.options.trust_coordinates)
    return system.to_geodetic(values)


def _heights(file: PointFile, system: System | None, geodetic: Floats, used: list[Heading]) -> Mask:
    """Fill in the heights, preferring an ellipsoidal one where a mark has both. Returns which are orthometric."""
    headings = file.columns.filled("height") or [h for h in file.columns.filled("z") if h not in used]
    compound = system is not None and system.vertical is not None
    orthometric = np.zeros(len(geodetic), dtype=bool)
    for on_geoid in (False, True):
        candidates = [h for h in headings if (h.surface == "geoid" or (compound and not h.surface)) == on_geoid]
        candidates = [h for h in candidates if h.rank == min(other.rank for other in candidates)]
        if len(candidates) > 1:
            raise file.columns.not_found("height and orthometric_height", ", as several could")
        for heading in candidates:
            own = system if system and on_geoid == compound else System.from_user_input("local")
            role = "orthometric_height" if on_geoid else "ellipsoidal height"
            values, unit = file.heights(heading, role, "source", own)
            file.check_height_unit("source")
            values = values * math.copysign(unit.size, own.height_unit)
            new = np.isnan(geodetic[:, 2]) & np.isfinite(values)
            geodetic[new, 2], orthometric[new] = values[new], on_geoid
    return orthometric


def _metres(file: PointFile, heading: Heading, role: str) -> Floats:
    unit = file.unit(heading)
    if unit and unit.is_angle:
        raise InputError(f"{file.table.origin}: column {file.table.label(heading.column)} must be a length in metres.")
    return file.numbers(heading, role) * (unit.size if unit else 1.0)


def _sigma(file: PointFile, component: str) -> Floats:
    sigma = np.full(len(file.rows), np.nan)
    names = ["sigma_height", "sigma"] if component == "height" else [f"sigma_{component}", "sigma_plan", "sigma"]
    for name in names:
        for heading in sorted(file.columns.filled(name), key=lambda h: h.rank)[:1]:
            sigma = np.where(np.isnan(sigma), _metres(file, heading, name), sigma)
    return sigma


def _fix(cell: str, available: str, place: str) -> str:
    word = re.sub(r"[\s,+/]", "", plain_characters(cell).lower())
    if word in _ALL:
        return available or "enh"
    letters = "" if is_missing(cell) else _FIX_WORDS.get(word, word.replace("u", "h"))
    if set(letters) - set("enh"):
        raise InputError(
            f"{place}: cannot tell what {quoted(cell)} fixes. Write enh, en, h or datum, or leave it blank."
        )
    return letters
