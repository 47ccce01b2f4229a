"""What PROJ-data asks of those who offer it a grid: a row for its table of licences, and SQL for PROJ's database."""

import csv
import io
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from pyproj import CRS

from gridforge._support.output import spreadsheet_text
from gridforge.distribution.publication import Publication, one_line
from gridforge.errors import InputError
from gridforge.grid import GridKind
from gridforge.operation.step import Step
from gridforge.operation.value import Operation
from gridforge.proj.epsg import Entry, epsg_extent

LICENCES_NAME = "copyright_and_licenses.csv"
_METHODS = {
    GridKind.HORIZONTAL: "hgridshift",
    GridKind.GEOID: "geoid_like",
    GridKind.VERTICAL: "vgridshift",
    GridKind.GEOCENTRIC: "geocentricoffset",
    GridKind.VELOCITY: "velocity_grid",
}
_SCOPE_NOT_KNOWN = 1024


def licence_table(grid: str, publication: Publication) -> str:
    """PROJ-data's maintainers fill in its own version."""
    owner = publication.copyright or publication.agency
    table = csv.writer(text := io.StringIO(), lineterminator="\n")
    table.writerow(["filename", "copyright", "license", "version_added", "version_removed"])
    table.writerow([grid, spreadsheet_text(owner), spreadsheet_text(publication.licence), "", ""])
    return text.getvalue()


def grid_sql(grid: str, kind: GridKind, listed_as: str) -> str:
    """`listed_as` is the file that the transformation names, which for the NTv2 method is not the GeoTIFF."""
    row = {
        "original_grid_name": listed_as,
        "proj_grid_name": grid,
        "proj_grid_format": "GTiff",
        "proj_method": _METHODS.get(kind, "gridshift"),
        "inverse_direction": 0,
        "url": f"https://cdn.proj.org/{grid}",
        "direct_download": 1,
        "open_license": 1,
    }
    heading = "-- For data/sql/grid_alternatives.sql. A transformation must name the grid first.\n"
    return heading + _insert("grid_alternatives", row)


def transformation_sql(operation: Operation, entry: Entry, publication: Publication) -> str:
    """The rows by which PROJ finds the grid from two CRSs, until the EPSG Dataset has them."""
    if entry.lacks or entry.method_code is None or operation.bounds is None:
        return "-- No EPSG method holds all of it, so there is no row for grid_transformation.\n\n"
    if not (codes := _epsg_codes(operation.step)):
        return "-- EPSG has no CRS that suits one of its sides, so there is no row for grid_transformation.\n\n"
    source, target = (CRS.from_epsg(codes[key]) for key in ("source_crs", "target_crs"))
    if operation.step.grid_kind is GridKind.GEOID and target.axis_info[0].direction == "up":
        entry = replace(entry, method_code=1123, method="Geographic3D to GravityRelatedHeight (gtg)")
    name, code, file = operation.name, operation.name.upper(), entry.parameters[0]
    west, south, east, north = epsg_extent(operation.bounds)
    area = {"name": publication.area_of_use, "description": publication.area_of_use}
    area_row = {**area, "south_lat": south, "north_lat": north, "west_lon": west, "east_lon": east, "deprecated": 0}
    row: dict[str, Any] = {"name": f"{source.name} to {target.name} ({name})", "accuracy": operation.accuracy_m}
    row |= _reference("method", "EPSG", entry.method_code) | {"method_name": entry.method}
    for key, crs_code in codes.items():
        row |= _reference(key, "EPSG", crs_code)
    row |= _reference("grid_param", "EPSG", file.code) | {"grid_param_name": file.name, "grid_name": file.value}
    row |= {"operation_version": publication.version or None, "deprecated": 0}
    usage = {"object_table_name": "grid_transformation"} | _reference("object", "PROJ", code)
    usage |= _reference("extent", "PROJ", code) | _reference("scope", "EPSG", _SCOPE_NOT_KNOWN)
    rows = {"extent": area_row, "grid_transformation": row, "usage": usage}
    inserts = [_insert(table, {"auth_name": "PROJ", "code": code, **values}) for table, values in rows.items()]
    heading = "-- For data/sql/grid_transformation_custom.sql, until the EPSG Dataset lists it.\n"
    return "".join([heading, *inserts, "\n"])


def _epsg_codes(step: Step) -> dict[str, str]:
    """Of the CRSs on the two datums from which PROJ derives all the others; none if it would misapply the method."""
    try:
        pair = step.registered_pairs()[0]
    except InputError:
        return {}
    named = {"source_crs": pair.source_code, "target_crs": pair.target_code, "interpolation_crs": pair.interpolation}
    codes = {key: code.removeprefix("EPSG:") for key, code in named.items() if code}
    if not all(code.isdigit() for code in codes.values()):
        return {}
    # The grid's longitudes are from Greenwich, and PROJ would look it up with the CRS's own.
    if pair.source.prime_meridian or pair.target.prime_meridian:
        return {}
    if step.grid_kind is GridKind.GEOID and len(CRS(pair.source_code).axis_info) != 3:
        return {}
    # Between two height systems PROJ takes both for metres upward, whatever their axes say.
    if step.grid_kind is GridKind.VERTICAL and (pair.source.height_unit, pair.target.height_unit) != (1, 1):
        return {}
    return codes


def _reference(prefix: str, authority: str, code: object) -> dict[str, Any]:
    return {f"{prefix}_auth_name": authority, f"{prefix}_code": str(code)}


def _insert(table: str, row: Mapping[str, Any]) -> str:
    """The columns are named, since PROJ adds new ones from time to time."""
    return f"INSERT INTO {table} ({', '.join(row)})\n  VALUES ({', '.join(map(_literal, row.values()))});\n"


def _literal(value: object) -> str:
    if isinstance(value, str):
        return "'" + one_line(value).replace("'", "''") + "'"
    return "NULL" if value is None else str(value)
