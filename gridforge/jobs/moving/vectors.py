"""A vector file through a bundle. Its attributes pass as Arrow columns, which keeps their types and gaps."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from pyproj import CRS

from gridforge._support.arrays import Floats
from gridforge._support.progress import track
from gridforge._support.wording import counted, listed
from gridforge.errors import InputError
from gridforge.geodesy.crs import crs_label
from gridforge.geodesy.headings import read_header
from gridforge.jobs.moving.passage import Passage, TransformedFile
from gridforge.operation.terms import Heights
from gridforge.points.extras import EPOCH, ExtraColumn, find_extras
from gridforge.points.sets import Marks
from gridforge.tables.layer_writing import driver_for, writing_layers
from gridforge.tables.layers import VectorFile, library
from gridforge.tables.options import DEFAULT_OPTIONS
from gridforge.tables.table import table_of_columns
from gridforge.tables.wkb import Shapes

_FEATURES_AT_ONCE = 20_000
_TYPES = ("Point", "LineString", "Polygon", "MultiPoint", "MultiLineString", "MultiPolygon", "GeometryCollection")


def move_vectors(
    file: VectorFile,
    out: Path,
    passage_for: Callable[[str, CRS | None, float | None], Passage],
    layer: str | None,
    encoding: str | None,
    inputs: Sequence[Path],
) -> TransformedFile:
    """Every layer that has features, or the one named."""
    arrow = library("pyarrow", "Moving a vector file")
    names = [name for name in file.layers(layer) if file.info(name)["features"]]
    if not names:
        raise InputError(f"{file.origin} has no features to move.")
    if len(names) > 1 and driver_for(out) != "GPKG":
        raise InputError(
            f"{file.origin} has the layers {listed(list(map(repr, names)))}, and {out.name} holds one. "
            "Write a .gpkg, or choose one with --layer."
        )
    notes, warnings, lost = [], [], 0
    with writing_layers(out, inputs) as destination:
        for name in names:
            label = file.origin + (f", layer {name!r}," if len(names) > 1 else "")
            keeps_ids = file.format == "GeoPackage" and driver_for(out) == "GPKG"
            meta, table = _read(file, name, encoding, keeps_ids)
            crs, settings = None, dict[str, Any]()
            if meta["geometry_type"] is not None:
                passage = passage_for(label, file.crs(name), file.epoch(name))
                column, epochs = meta["geometry_name"] or "wkb_geometry", _epochs(table, list(meta["fields"]), passage)
                shapes, kind, has_z, outside = _moved(table[column], passage, epochs)
                position = table.column_names.index(column)
                table = table.set_column(position, column, arrow.array(shapes, arrow.large_binary()))
                crs, settings = passage.crs(has_z=has_z), {"geometry_name": column, "geometry_type": kind}
                label, lost = label.rstrip(","), lost + len(outside)
                notes += [f"{label}: {counted(len(table), 'feature')} from {passage.given.label} to {crs_label(crs)}."]
                notes += [
                    *passage.notes,
                    *(passage.result_notes() if has_z else ()),
                    *_stale_attributes(list(meta["fields"])),
                ]
                warnings += passage.warnings
                if outside:
                    warnings.append(
                        f"{label}: {counted(len(outside), 'feature')} reaching outside the grid, left with no "
                        f"geometry. Counted from 1: {listed(outside)}."
                    )
            settings |= destination.settings(name, crs)
            if keeps_ids:
                settings["layer_options"] |= {"FID": meta.get("fid_column") or "fid"}
                settings["layer_options"] |= {"GEOMETRY_NAME": meta["geometry_name"] or "geom"}
            destination.pyogrio.write_arrow(table, str(destination.scratch), **settings)
            destination.compare_crs(name, crs)
    return TransformedFile(out, not lost, tuple(notes), tuple(dict.fromkeys([*warnings, *destination.warnings])))


def _read(file: VectorFile, layer: str, encoding: str | None, with_ids: bool) -> tuple[dict[str, Any], Any]:
    recoded = {"encoding": encoding} if encoding and file.format == "Shapefile" else {}
    with file.reading() as pyogrio:
        # GDAL 3.12's own stream for FlatGeobuf is corrupt where the last feature has no geometry.
        pyogrio.set_gdal_config_options({"OGR_FLATGEOBUF_STREAM_BASE_IMPL": "YES"})
        meta, table = pyogrio.read_arrow(file.for_gdal, layer=layer, return_fids=with_ids, **recoded)
    try:
        table.validate(full=True)
    except ValueError:
        raise InputError(
            f"{file.origin} has damaged attributes, or text in another encoding. Give --encoding."
        ) from None
    return meta, table


def _epochs(table: Any, fields: list[str], passage: Passage) -> Floats | None:
    """Each feature's epoch, if an attribute gives it, by the rules for a table."""
    if not passage.operation.needs_epoch:
        return None
    if passage.settings.epoch is not None or passage.given.epoch is not None:
        # A parcel's `date` or `year` is seldom that of its coordinates.
        fields = [name for name in fields if "epoch" in name.lower()]
    headings = table_of_columns(passage.label, [(name, []) for name in fields], DEFAULT_OPTIONS)
    if (column := find_extras(headings, (EPOCH,), {}).get(EPOCH)) is None:
        return None
    name, rows = fields[column], np.arange(len(table)) + 1
    cells = ["" if value is None else str(value) for value in table[name].to_pylist()]
    values = EPOCH.read(replace(table_of_columns(passage.label, [(name, cells)], DEFAULT_OPTIONS), rows=rows), 0)
    features = Marks(
        ids=tuple(map(str, rows)), origin=passage.label, rows=rows, extras={EPOCH.name: ExtraColumn(values, name)}
    )
    passage.notes.append(f"Each feature's epoch is read from the attribute {name}, which is kept as it was.")
    return passage.epochs(features, np.ones(len(rows), dtype=bool))


def _moved(column: Any, passage: Passage, epochs: Floats | None) -> tuple[list[bytes | None], str, bool, list[int]]:
    """The geometries, the type of layer that holds them, whether any has z, and the features left empty."""
    geometries: list[bytes | None] = []
    types, has_z, has_m, outside = set[int](), False, False, list[int]()
    starts = range(0, len(column), _FEATURES_AT_ONCE)
    for start in track(starts, len(starts), "Moving features"):
        shapes = Shapes(column[start : start + _FEATURES_AT_ONCE].to_pylist())
        vertices = shapes.vertices
        real = np.isfinite(vertices[:, :2]).all(axis=1)
        flat = np.isnan(vertices[real, 2])
        if flat.any() and passage.operation.heights is Heights.ALONE:
            raise InputError(
                f"{passage.label} has features with no z, and this transformation changes only heights. "
                "For points whose heights are an attribute, write a .csv instead."
            )
        if flat.any() and passage.operation.heights is Heights.JOINT:
            passage.warnings.append("This transformation depends on height. Features with no z are taken at height 0.")
        if not (has_z or flat.all()):
            passage = passage.with_z()
        if real.any():
            features = start + shapes.owners[real]
            vertices[real] = passage.forward(vertices[real], features + 1, None if epochs is None else epochs[features])
        moved = shapes.moved_to(vertices)
        for feature in np.unique(shapes.owners[real & np.isnan(vertices[:, 0])]).tolist():
            moved[feature] = None
            outside.append(start + 1 + feature)
        geometries += moved
        types, has_z, has_m = types | shapes.outer_types, has_z or not flat.all(), has_m or shapes.has_m
    # pyogrio has no name for a layer of curves or measures, and a layer of any type keeps them.
    is_plain = len(types) == 1 and max(types) <= len(_TYPES) and not has_m
    return geometries, _TYPES[max(types) - 1] + " Z" * has_z if is_plain else "Unknown", has_z, outside


def _stale_attributes(fields: list[str]) -> list[str]:
    stale = [
        fields[each.column]
        for each in read_header(fields)
        if not each.tag and each.quantity in ("lon", "lat", "east", "north", "x", "y")
    ]
    return [f"The attributes {listed(stale)} are as they were: only the geometry is moved."] if len(stale) > 1 else []
