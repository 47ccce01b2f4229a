"""What the other PROJs on this machine know. Each has its own proj.db, from its own edition of EPSG's register."""

import os
import re
import shutil
import sqlite3
import sys
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import suppress
from functools import cache
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from gridforge._support.wording import listed
from gridforge.proj.codes import own_database, select

_PACKAGES = ("rasterio", "pyogrio", "fiona")
_PROGRAMS = ("cs2cs", "ogr2ogr", "qgis", "pg_config")
_CURED_IN = (9, 9)
"""The release of PROJ that mended the slow search of auxiliary databases (its pull request 4833)."""


def proj_databases() -> tuple[Path, ...]:
    """Every proj.db that can be found, with pyproj's first."""
    folders = [Path(spec.origin).with_name("proj_data") for spec in map(find_spec, _PACKAGES) if spec and spec.origin]
    folders += [Path(part) for name in ("PROJ_DATA", "PROJ_LIB") for part in os.getenv(name, "").split(os.pathsep)]
    prefixes = [Path(program).resolve().parent.parent for program in map(shutil.which, _PROGRAMS) if program]
    prefixes += map(Path, (sys.prefix, f"{sys.prefix}/Library", "/usr", "/usr/local", "/opt/homebrew"))
    files = [folder / "proj.db" for folder in (*folders, *(prefix / "share" / "proj" for prefix in prefixes))]
    return tuple(dict.fromkeys([own_database(), *(file.resolve() for file in files if os.path.isfile(file))]))  # noqa: PTH113


def cost_of_variable() -> str:
    """What PROJ_AUX_DB does to the speed of the PROJs on this machine. benchmarks/lookups.py gives the figures."""
    found = _in_each("SELECT value FROM metadata WHERE key = 'PROJ.VERSION'")
    versions = sorted({tuple(map(int, re.findall(r"\d+", text))) for rows in found for (text,) in rows})
    slow = [".".join(map(str, version)) for version in versions if version < _CURED_IN]
    cost = "With PROJ_AUX_DB set, PROJ 9.9 and later take 2 to 5 times as long to find any transformation."
    if slow:
        cost = (
            f"With PROJ_AUX_DB set, PROJ {listed(slow)} on this machine will take 3 to 60 times as long to find any "
            "transformation, which can be many seconds. PROJ 9.9 cures most of that."
        )
    return f"{cost} In Python, call gridforge.activate(), so that pyproj stays fast."


def _in_each(query: str, *values: Any) -> Iterator[list[Any]]:
    for database in proj_databases():
        # One that cannot be read serves no program.
        with suppress(sqlite3.Error):
            yield select(database, query, values)


def is_everywhere(code: str) -> bool:
    """Whether every proj.db that can be found has this CRS."""
    return all(_in_each("SELECT 1 FROM crs_view WHERE auth_name = ? AND code = ?", *code.split(":", 1)))


@cache
def moved_bases() -> list[tuple[set[str], Sequence[float]]]:
    """For each projected CRS whose geographic CRS depends on the proj.db: those CRSs, and its extent."""
    query = """
        SELECT crs.code, 'EPSG:' || geodetic_crs_code, west_lon, south_lat, east_lon, north_lat FROM projected_crs crs
        JOIN usage ON object_table_name = 'projected_crs' AND object_auth_name = 'EPSG' AND object_code = crs.code
        JOIN extent ON extent.auth_name = extent_auth_name AND extent.code = extent_code
        WHERE crs.auth_name = 'EPSG' AND geodetic_crs_auth_name = 'EPSG' AND NOT crs.deprecated AND west_lon NOTNULL
    """
    bases, extents = defaultdict(set), {}
    for rows in _in_each(query):
        for code, base, *extents[code] in rows:
            bases[code].add(base)
    return [(found, extents[code]) for code, found in bases.items() if len(found) > 1]


def counterparts(own: str, other: str) -> dict[str, str]:
    """For each CRS on the datum of `own`, the one on the datum of `other` that has the same axes and ellipsoid."""
    query = """
        SELECT 'EPSG:' || kin.code, kin.coordinate_system_code, ellipsoid_code, prime_meridian_code
        FROM geodetic_crs crs JOIN geodetic_crs kin USING (auth_name, datum_auth_name, datum_code)
        JOIN geodetic_datum datum ON datum.auth_name = crs.datum_auth_name AND datum.code = crs.datum_code
        WHERE crs.auth_name = ? AND crs.code = ? AND NOT kin.deprecated ORDER BY kin.code DESC
    """
    ours, theirs = (
        {tuple(shape): code for rows in _in_each(query, *side.split(":")) for code, *shape in rows}
        for side in (own, other)
    )
    return {code: theirs[shape] for shape, code in ours.items() if shape in theirs}
