"""An auxiliary database, which adds operations to proj.db when PROJ_AUX_DB names it.

One file has to suit every PROJ on the machine. So it has no `metadata` table, which would tie it to one
layout of proj.db, and each table has the columns of all layouts, since PROJ skips a table that lacks one.
And it defines the CRSs that an older proj.db lacks, since PROJ fails on meeting a row whose CRS it cannot find.
"""

import hashlib
import sqlite3
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, Self

from gridforge.proj.methods import RegisteredMethod

AUTHORITY = "PROJ"
"""Between EPSG's CRSs, PROJ consults no private authority."""

_ANY_SCOPE = ("EPSG", 1024)
_EPSG_METHODS = {
    "geoid": (9665, "Geographic3D to GravityRelatedHeight (gtx)", 8666, "Geoid (height correction) model file"),
    "height offset": (1084, "Vertical Offset by Grid Interpolation (gtx)", 8732, "Vertical offset file"),
    "point motion": (1070, "Point motion by grid (NTv2_Vel)", 1050, "Point motion velocity grid file"),
}
"""For each `RegisteredMethod` with a grid: EPSG's code and name of the method, and those of its parameter."""


@dataclass(frozen=True, kw_only=True)
class Row:
    """An operation between two CRSs, each named as `AUTHORITY:CODE`."""

    name: str
    source: str
    target: str
    method: RegisteredMethod
    definition: str
    """The pipeline, in the CRSs' own axis order; for any other method, the grid's path."""
    accuracy: float | None
    """Metres."""
    extent: tuple[float, ...]
    """West, south, east and north in degrees; west exceeds east across the antimeridian."""
    area: str
    remarks: str = ""
    interpolation: str | None = None
    """The horizontal CRS in which a height offset is looked up."""

    @classmethod
    def from_dict(cls, data: dict[str, Any]) -> Self:
        typed: dict[str, Any] = {**data, "method": RegisteredMethod(data["method"]), "extent": tuple(data["extent"])}
        return cls(**typed)

    @property
    def code(self) -> str:
        """It follows from the contents, so that two databases in one PROJ_AUX_DB do not clash."""
        # Users may have written a code down, so the text stays as the first release had it.
        text = ascii(self).replace("method=<RegisteredMethod.", "method=<Method.")
        return "GRIDFORGE_" + hashlib.sha256(text.encode()).hexdigest()[:12].upper()


@dataclass(frozen=True)
class StandIn:
    """A CRS for a PROJ that lacks its code. Any other PROJ finds its own definition first."""

    code: str
    name: str
    kind: str
    """As proj.db's `crs_view` has it."""
    definition: str
    """WKT; for a vertical CRS, which proj.db cannot hold as text, the code of its coordinate system."""


def _reference(prefix: str) -> list[str]:
    return [f"{prefix}auth_name TEXT", f"{prefix}code INTEGER_OR_TEXT"]


def _operation_columns(parameters: int, grids: Sequence[str]) -> list[str]:
    columns = [*_reference(""), "name TEXT", "description TEXT", *_reference("method_"), "method_name TEXT"]
    columns += [*_reference("source_crs_"), *_reference("target_crs_"), "accuracy FLOAT"]
    for prefix in (f"param{number + 1}_" for number in range(parameters)):
        columns += [*_reference(prefix), f"{prefix}name TEXT", f"{prefix}value FLOAT", *_reference(f"{prefix}uom_")]
    for grid in grids:
        columns += [*_reference(f"{grid}_param_"), f"{grid}_param_name TEXT", f"{grid}_name TEXT"]
    return [*columns, *_reference("interpolation_crs_"), "operation_version TEXT", "deprecated BOOLEAN"]


_OPERATION_TABLES = {
    "other_transformation": _operation_columns(9, ["grid"]),
    "grid_transformation": _operation_columns(2, ["grid", "grid2"]),
}
_TABLES = _OPERATION_TABLES | {
    "extent": [
        *_reference(""),
        "name TEXT",
        "description TEXT",
        *(f"{edge} FLOAT" for edge in ("south_lat", "north_lat", "west_lon", "east_lon")),
        "deprecated BOOLEAN",
    ],
    "usage": [
        *_reference(""),
        "object_table_name TEXT",
        *_reference("object_"),
        *_reference("extent_"),
        *_reference("scope_"),
    ],
}
_NAMED = [*_reference(""), "name TEXT", "description TEXT", "deprecated BOOLEAN"]
_CRS = [*_NAMED, "type TEXT", *_reference("coordinate_system_"), "text_definition TEXT"]
_CRS_TABLES = {
    "geodetic_crs": [*_CRS, *_reference("datum_")],
    "projected_crs": [*_CRS, *_reference("geodetic_crs_"), *_reference("conversion_")],
    "vertical_crs": [*_CRS, *_reference("datum_")],
    "crs_view": [*_NAMED, "type TEXT", "table_name TEXT"],
    "vertical_datum": [
        *_NAMED,
        *(f"{column} TEXT" for column in ("publication_date", "anchor")),
        *(f"{column} FLOAT" for column in ("frame_reference_epoch", "ensemble_accuracy", "anchor_epoch")),
    ],
}
_VIEW_COLUMNS = (
    "auth_name, code, name, description, method_auth_name, method_code, method_name, source_crs_auth_name, "
    "source_crs_code, target_crs_auth_name, target_crs_code, accuracy, deprecated"
)


def write_operations(
    database: sqlite3.Connection, rows: Sequence[Row], stand_ins: Sequence[StandIn] = (), own: Sequence[StandIn] = ()
) -> None:
    """Fill a new database. `own` are CRSs under the user's own codes.

    It gets only the tables that it needs, since even empty ones slow PROJ's searches.
    """
    for crs in own:
        _insert_stand_in(database, crs, hidden=False)
    if own:
        # GDAL takes a code only from an authority that PROJ lists.
        database.execute("CREATE TABLE authority_list (auth_name TEXT)")
        database.executemany(
            "INSERT INTO authority_list VALUES (?)", sorted({(crs.code.split(":")[0],) for crs in own})
        )
    if not rows:
        return
    for table, columns in _TABLES.items():
        _create(database, table, columns)
    parts = [
        f"SELECT CAST('{table}' AS TEXT) AS table_name, {_VIEW_COLUMNS} FROM {table}" for table in _OPERATION_TABLES
    ]
    database.execute(f"CREATE VIEW coordinate_operation_view AS {' UNION ALL '.join(parts)}")
    database.execute(
        "CREATE VIEW coordinate_operation_with_conversion_view AS "
        "SELECT auth_name, code, name, description, table_name AS type, deprecated FROM coordinate_operation_view"
    )
    for row in dict.fromkeys(rows):
        _insert_operation(database, row)
    for stand_in in {each.code: each for each in stand_ins}.values():
        _insert_stand_in(database, stand_in)
    # Without statistics, SQLite plans PROJ's joins as if these tables were large.
    database.execute("ANALYZE")


def _create(database: sqlite3.Connection, table: str, columns: Sequence[str]) -> None:
    database.execute(f"CREATE TABLE IF NOT EXISTS {table} ({', '.join(columns)}, PRIMARY KEY (auth_name, code))")


def _insert(database: sqlite3.Connection, code: str, table: str, /, **values: object) -> None:
    values |= zip(("auth_name", "code"), code.split(":", 1), strict=True)
    marks = ", ".join("?" * len(values))
    database.execute(f"INSERT INTO {table} ({', '.join(values)}) VALUES ({marks})", list(values.values()))


def _insert_stand_in(database: sqlite3.Connection, crs: StandIn, *, hidden: bool = True) -> None:
    def insert(table: str, code: str = crs.code, **values: object) -> None:
        _create(database, table, _CRS_TABLES[table])
        # Being deprecated keeps it out of lists and searches.
        _insert(database, code, table, name=crs.name, deprecated=int(hidden), **values)

    table = f"{crs.kind if crs.kind in ('vertical', 'projected') else 'geodetic'}_crs"
    insert("crs_view", type=crs.kind, table_name=table)
    if crs.kind != "vertical":
        insert(table, type=crs.kind, text_definition=crs.definition)
        return
    datum = "GRIDFORGE_" + crs.code.replace(":", "_")
    insert("vertical_datum", f"{AUTHORITY}:{datum}")
    authority, axes = crs.definition.split(":", 1)
    insert(
        table,
        coordinate_system_auth_name=authority,
        coordinate_system_code=axes,
        datum_auth_name=AUTHORITY,
        datum_code=datum,
    )


def _insert_operation(database: sqlite3.Connection, row: Row) -> None:
    code = row.code
    insert = partial(_insert, database, f"{AUTHORITY}:{code}")

    def refer(prefix: str, authority: object, its_code: object) -> dict[str, object]:
        return {f"{prefix}_auth_name": authority, f"{prefix}_code": its_code}

    values: dict[str, object] = {"name": row.name, "description": row.remarks, "accuracy": row.accuracy}
    for role, crs in (("source", row.source), ("target", row.target), ("interpolation", row.interpolation)):
        values |= refer(f"{role}_crs", *crs.split(":", 1)) if crs else {}
    if row.method is RegisteredMethod.PIPELINE:
        table = "other_transformation"
        values |= refer("method", "PROJ", "PROJString") | {"method_name": row.definition}
    else:
        table = "grid_transformation"
        method, method_name, parameter, parameter_name = _EPSG_METHODS[row.method]
        values |= refer("method", "EPSG", method) | refer("grid_param", "EPSG", parameter)
        values |= {"method_name": method_name, "grid_param_name": parameter_name, "grid_name": row.definition}
    insert(table, **values, deprecated=0)
    west, south, east, north = row.extent
    box = {"west_lon": west, "south_lat": south, "east_lon": east, "north_lat": north}
    insert("extent", name=row.area, description=row.area, deprecated=0, **box)
    links = refer("object", AUTHORITY, code) | refer("extent", AUTHORITY, code) | refer("scope", *_ANY_SCOPE)
    insert("usage", object_table_name=table, **links)
