"""What a format could not hold, found by comparing what was written with what is read back."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

from pyproj import CRS

from gridforge._support.wording import counted, listed
from gridforge.geodesy.crs import System, crs_label
from gridforge.geodesy.same_datum import has_same_plan
from gridforge.tables.layer_stream import Tally
from gridforge.tables.wkb import COLLECTION, MULTIPOLYGON, POLYGON, ShapeType

_PARTS_OF_SHAPES: dict[str, Callable[[ShapeType], bool]] = {
    "the z": lambda shape: shape.has_z,
    "the measures": lambda shape: shape.has_m,
    "the arcs or surfaces": lambda shape: shape.kind > COLLECTION,
    # A Shapefile of lines takes a polygon's outline.
    "the polygon": lambda shape: shape.kind in (POLYGON, MULTIPOLYGON),
}
_PARTS_OF_FIELDS = {
    b"GDAL:OGR:alternative_name": "alias",
    b"GDAL:OGR:comment": "comment",
    b"GDAL:OGR:default": "default",
    b"GDAL:OGR:domain_name": "list of allowed values (domain)",
    b"GDAL:OGR:unique": "UNIQUE rule",
}
_FAMILIES = {"int": "whole number", "float": "real", "double": "real", "bool": "true or false", "string": "text"}


def crs_warnings(path: Path, stated: CRS | None, wanted: CRS) -> list[str]:
    """A warning if the CRS that is read back from a layer or a raster is not the one that was written."""
    if stated is not None and has_same_plan(System(stated), System(wanted)):
        return []
    return [f"{path.name} cannot state {crs_label(wanted)} exactly. Assign that CRS to it in the GIS."]


def lost_from_shapes(written: Tally, found: Tally) -> list[str]:
    """Each loss, as words that follow "does not keep"."""
    losses = []
    for part, has_part in _PARTS_OF_SHAPES.items():
        before, after = (sum(n for shape, n in each.types.items() if has_part(shape)) for each in (written, found))
        if after < before:
            losses.append(f"{part} of {counted(before - after, 'feature')}")
        elif after > before and part == "the z":
            losses.append(f"flat shapes beside those with z, so {counted(after - before, 'feature')} got z = 0")
    return losses


def lost_from_attributes(written: Tally, found: Tally, *, has_types: bool) -> list[str]:
    """As `lost_from_shapes`. A format that `has_types` keeps the attributes in order, but may shorten their names."""
    names = [each.name for each in found.fields]
    by_order = has_types and len(names) == len(written.fields)
    lost: dict[str, list[str]] = {}
    for position, before in enumerate(written.fields):
        there = position if by_order else names.index(before.name) if before.name in names else None
        missing = written.values[position] - (0 if there is None else found.values[there])
        parts = [counted(missing, "value")] if missing > 0 else []
        if there is not None:
            parts += _lost_from_field(before, found.fields[there], has_types=has_types)
        for part in parts:
            lost.setdefault(part, []).append(before.name)
    return [f"{part} of {listed(fields)}" for part, fields in lost.items()]


def _lost_from_field(before: Any, after: Any, *, has_types: bool) -> list[str]:
    gone = set(before.metadata or ()) - set(after.metadata or ())
    parts = [f"the {part}" for key, part in _PARTS_OF_FIELDS.items() if key in gone]
    if after.nullable and not before.nullable:
        parts.append("the NOT NULL rule")
    if _family(before) != _family(after) and (has_types or _family(before) == "binary"):
        parts.append(f"the type ({_family(before)}, now {_family(after)})")
    return parts


def _family(field: Any) -> str:
    """Its type, whatever the width."""
    if (field.metadata or {}).get(b"GDAL:OGR:type") == b"DateTime":
        return "date and time"
    name = str(getattr(field.type, "storage_type", field.type)).split("<")[0].split("[")[0].rstrip("0123456789")
    return _FAMILIES.get(name, name)
