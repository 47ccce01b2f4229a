"""The codes by which proj.db knows the CRSs on a datum."""

import os
import sqlite3
from contextlib import closing
from pathlib import Path, PurePath
from typing import Any

from pyproj import CRS
from pyproj.datadir import get_data_dir
from pyproj.exceptions import CRSError

from gridforge.geodesy.crs import crs_text, metres_per_height_unit, own_code
from gridforge.proj.grid_paths import COPIES

GEOGRAPHIC_2D, GEOGRAPHIC_3D, GEOCENTRIC = "geographic 2D", "geographic 3D", "geocentric"


def is_registered(code: str, crs: CRS) -> bool:
    """Whether proj.db has this very CRS under the code. WKT can claim any."""
    try:
        return CRS.from_authority(*code.split(":", 1)).equals(crs)
    except CRSError:
        return False


def short_text(crs: CRS) -> str:
    """A code, two codes for a compound CRS, or else WKT."""
    parts = [own_code(part) or "" for part in crs.sub_crs_list]
    if len(parts) == 2 and all(part.startswith("EPSG:") for part in parts):
        return own_code(crs) or f"{parts[0]}+{parts[1].removeprefix('EPSG:')}"
    return crs_text(crs)


def geodetic_code(crs: CRS, kind: str) -> str | None:
    """The usual CRS of a kind (`GEOGRAPHIC_2D`, `GEOGRAPHIC_3D` or `GEOCENTRIC`) on this CRS's datum."""
    return next(iter(_codes_on_datum(crs, "geodetic", kind)), None)


def vertical_code(crs: CRS) -> str | None:
    """The CRS of heights in metres on this vertical CRS's datum, from which PROJ derives feet and depths."""
    codes = _codes_on_datum(crs, "vertical", None)
    in_metres = (code for code in codes if metres_per_height_unit(CRS(code)) == 1)
    return next(in_metres, codes[0] if codes else None)


def is_on_wgs84(crs: CRS) -> bool:
    return geodetic_code(crs, GEOGRAPHIC_2D) == "EPSG:4326"


def _codes_on_datum(crs: CRS, family: str, kind: str | None) -> list[str]:
    """EPSG's first, oldest first. A datum with no code is known by its name, as PROJ knows it."""
    if crs.datum is None:
        return []
    datum: dict[str, Any] = crs.datum.to_json_dict()
    code = datum.get("id", {})
    query = f"""
        SELECT crs.auth_name || ':' || crs.code FROM {family}_crs crs
        JOIN {family}_datum datum ON datum.auth_name = crs.datum_auth_name AND datum.code = crs.datum_code
        WHERE (datum.auth_name = :authority AND datum.code = :code
               OR :code IS NULL AND datum.name IN (:name, :name || ' ensemble'))
        {"AND crs.type = :kind" if kind else ""}
        ORDER BY crs.deprecated, crs.auth_name != 'EPSG', crs.code
    """
    values = {"authority": code.get("authority"), "code": code.get("code"), "name": datum["name"], "kind": kind}
    return [found for (found,) in select(own_database(), query, values)]


def select(database: Path, query: str, values: Any = ()) -> list[Any]:
    """The rows of a query on a proj.db."""
    with closing(sqlite3.connect(read_only_uri(database), uri=True)) as connection:
        return connection.execute(query, values).fetchall()


def read_only_uri(path: PurePath) -> str:
    """SQLite takes no server's name in a URI, so that of a Windows share goes into the path."""
    uri = path.as_uri()
    return (uri if uri.startswith("file:///") else uri.replace("file://", "file:////", 1)) + "?mode=ro"


def own_folders() -> list[str]:
    """pyproj's data folders, without that of any copy which the plugin has put first."""
    return [folder for folder in get_data_dir().split(os.pathsep) if Path(folder).parent.name != COPIES]


def own_database() -> Path:
    """pyproj's proj.db, as it is with nothing installed."""
    candidates = (Path(folder, "proj.db").resolve() for folder in own_folders())
    return next(path for path in candidates if path.is_file())
