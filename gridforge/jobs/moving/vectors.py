"""A vector file through a bundle, a batch at a time."""

from array import array
from collections.abc import Iterator, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from gridforge._support.arrays import Floats, Indices
from gridforge._support.parallel import in_order, local_executor, slices
from gridforge._support.progress import track
from gridforge._support.wording import counted, listed
from gridforge.errors import InputError
from gridforge.geodesy.crs import crs_label
from gridforge.geodesy.headings import read_header
from gridforge.jobs.moving.passage import Passage, PassageFor, TransformedFile
from gridforge.operation.terms import Heights
from gridforge.points.headings.extras import EPOCH, ExtraColumn, find_extras
from gridforge.points.sets import Marks
from gridforge.tables.layer_stream import Features, Tally, features_of, first_feature
from gridforge.tables.layer_writing import Destination, NewLayer, driver_for, writing_layers
from gridforge.tables.layers import VectorFile, library
from gridforge.tables.options import DEFAULT_OPTIONS
from gridforge.tables.table import table_of_columns
from gridforge.tables.wkb import Shapes, Vertices

_VERTICES_AT_ONCE = 1 << 15
"""For one thread, which then needs some 10 MB."""
_THREADS = 4
"""At most. Beyond that the one that reads and writes cannot keep up."""
_MEMBERS_OF_FEATURES = {"type", "id", "properties", "geometry", "bbox"}


def move_vectors(
    file: VectorFile,
    out: Path,
    passage_for: PassageFor,
    layer: str | None,
    encoding: str | None,
    inputs: Sequence[Path],
) -> TransformedFile:
    """Every layer that has features, or the one named."""
    names = [name for name in file.layers(layer) if file.info(name)["features"]]
    if not names:
        raise InputError(f"{file.origin} has no features to move.")
    if len(names) > 1 and driver_for(out) != "GPKG":
        raise InputError(
            f"{file.origin} has the layers {listed(list(map(repr, names)))}, and {out.name} holds one. "
            "Write a .gpkg, or choose one with --layer."
        )
    notes, warnings, is_complete = [], _left_behind(file, names) if layer is None else [], True
    with writing_layers(out, inputs) as destination, local_executor() as executor:
        for name in names:
            new, batches = _opened(file, name, encoding, destination)
            if new.geometry_name is None:
                destination.write(new, batches)
                continue
            label = file.origin + (f", layer {name!r}," if len(names) > 1 else "")
            passage = _with_heights(passage_for(label, file.crs(name), file.epoch(name)), new)
            fields, has_z = list(file.info(name)["fields"]), any(shape.has_z for shape in new.types)
            mover, crs = _Mover(passage, executor, _epoch_attribute(fields, passage)), passage.crs(has_z=has_z)
            destination.write(replace(new, crs=crs), map(mover.moved, batches))
            features = counted(mover.done, "feature")
            notes += [f"{label.rstrip(',')}: {features} from {passage.given.label} to {crs_label(crs)}."]
            notes += [*passage.notes, *(passage.result_notes() if has_z else ()), *_stale_attributes(fields)]
            warnings += [*passage.warnings, *mover.warnings]
            if mover.outside:
                is_complete = False
                warnings.append(
                    f"{label.rstrip(',')}: {counted(len(mover.outside), 'feature')} reaching outside the grid, left "
                    f"with no geometry. Counted from 1: {listed(mover.outside)}."
                )
    return TransformedFile(out, is_complete, tuple(notes), tuple(dict.fromkeys([*warnings, *destination.warnings])))


def _left_behind(file: VectorFile, moved: list[str]) -> list[str]:
    """Warnings of what the file holds beside its layers' shapes and attributes."""
    tables = file.query("SELECT table_name FROM gpkg_contents")
    rasters = file.query("SELECT table_name FROM gpkg_tile_matrix_set")
    parts = [f"the raster {name!r}" for name in rasters]
    parts += [f"the empty layer {name!r}" for name in tables if name not in (*moved, *rasters, "layer_styles")]
    for table, part in (("layer_styles", "the styles"), ("gpkgext_relations", "the relations between tables")):
        if file.query(f"SELECT 1 FROM {table} LIMIT 1"):
            parts.append(part)
    feature = first_feature(file)
    parts += [f"the features' member {name!r}" for name in feature if name not in _MEMBERS_OF_FEATURES]
    if isinstance(own := feature.get("id"), str) and (feature.get("properties") or {}).get("id", own) != own:
        parts.append("the features' ids, which their property id hides")
    return [f"Not copied from {file.origin}: {listed(parts, most=len(parts))}."] if parts else []


def _opened(file: VectorFile, name: str, encoding: str | None, out: Destination) -> tuple[NewLayer, Iterator[Features]]:
    """The layer to write, with no CRS yet, and its features as they are."""
    info, options = file.info(name), dict[str, Any]()
    if encoding and file.format == "Shapefile":
        options["encoding"] = encoding
    if file.format == out.driver == "GeoJSON":
        options["DATE_AS_STRING"] = "YES"
    # A file's word on its type of shape is not to be trusted: a Shapefile's polygons may be multiple.
    survey = Tally.of(features_of(file, name, **options))
    # Other formats may count features that were deleted.
    if not survey.features or (file.format == "FlatGeobuf" and survey.features < info["features"]):
        raise InputError(
            f"{file.origin} is cut short or emptied: {survey.features:,} of its {info['features']:,} features can be "
            "read. Copy or export it again."
        )
    batches, fields = features_of(file, name, **options), survey.fields
    id_name, id_type = _id_name(file, name, survey, out.driver), "int64"
    if file.format == "GeoJSON" and id_name == "id":
        id_type, batches = fields.field("id").type, map(_with_own_ids, batches)
        fields = fields.remove(fields.get_field_index("id"))
    layer = NewLayer(
        name=name,
        crs=None,
        types=survey.types,
        fields=fields,
        geometry_name=None if info["geometry_type"] is None else info["geometry_name"] or "geom",
        id_name=id_name,
        id_type=id_type,
        metadata={key: text for key, text in (info["layer_metadata"] or {}).items() if key != "DBF_DATE_LAST_UPDATE"},
        file_metadata=info["dataset_metadata"] or {},
    )
    return layer, _tracked(batches, survey.features)


def _id_name(file: VectorFile, layer: str, survey: Tally, driver: str) -> str | None:
    """What the features' ids are called; None if there are none to keep."""
    info, feature = file.info(layer), first_feature(file)
    if file.format == "GeoPackage" and (driver == "GPKG" or survey.has_own_ids or info["fid_column"] != "fid"):
        return info["fid_column"] or None
    if "id" in feature and "id" in info["fields"] and "id" not in (feature.get("properties") or ()):
        # GDAL has made an attribute of the ids, as it does where they are text. Only GeoJSON needs them back as ids.
        return "id" if driver == "GeoJSON" else None
    return "fid" if isinstance(feature.get("id"), int) else None


def _with_own_ids(batch: Features) -> Features:
    return replace(batch, attributes=batch.attributes.drop_columns("id"), ids=batch.attributes["id"])


def _tracked(batches: Iterator[Features], features: int) -> Iterator[Features]:
    percent, done = track(range(100), 100, "Moving features"), 0
    for batch in batches:
        yield batch
        before, done = done, done + len(batch)
        for _ in range(100 * before // features, 100 * done // features):
            next(percent, None)


def _with_heights(passage: Passage, layer: NewLayer) -> Passage:
    """Settle the unit of z, and what becomes of shapes that have none."""
    heights = passage.operation.heights
    if not all(shape.has_z for shape in layer.types):
        if heights is Heights.ALONE:
            raise InputError(
                f"{passage.label} has features with no z, and this transformation changes only heights. "
                "For points whose heights are an attribute, write a .csv instead."
            )
        if heights is Heights.JOINT:
            passage.warnings.append("This transformation depends on height. Features with no z are taken at height 0.")
    return passage.with_z() if any(shape.has_z for shape in layer.types) else passage


def _epoch_attribute(fields: list[str], passage: Passage) -> str | None:
    """The one that gives each feature's epoch, by the rules for a table."""
    if not passage.operation.needs_epoch:
        return None
    if passage.settings.epoch is not None or passage.given.epoch is not None:
        # A parcel's `date` or `year` is seldom that of its coordinates.
        fields = [name for name in fields if "epoch" in name.lower()]
    headings = table_of_columns(passage.label, [(name, []) for name in fields], DEFAULT_OPTIONS)
    if (column := find_extras(headings, (EPOCH,), {}).get(EPOCH)) is None:
        return None
    passage.notes.append(f"Each feature's epoch is read from the attribute {fields[column]}, which is kept as it was.")
    return fields[column]


@dataclass
class _Mover:
    """Moves a layer's batches in turn."""

    passage: Passage
    executor: Executor
    epoch_attribute: str | None
    done: int = 0
    outside: array[int] = field(default_factory=lambda: array("q"))
    """The features that lost their geometry, counted from 1."""
    warnings: tuple[str, ...] = ()
    """Those of the first vertices that had any."""

    def moved(self, batch: Features) -> Features:
        arrow, given = library("pyarrow", "Moving a vector file"), Shapes.of_arrow(batch.shapes)
        shapes, epochs = Shapes(bytearray(given.content), given.offsets), self._epochs(batch)
        runs, is_kept = shapes.runs(), np.diff(shapes.offsets) > 0
        jobs = ((shapes, runs, some, epochs) for some in slices(int(runs[:, 2].sum()), _VERTICES_AT_ONCE))
        is_outside = np.zeros(len(batch), dtype=bool)
        for outside, warnings in in_order(self.executor, self._move, jobs, ahead=_THREADS - 1):
            is_outside[outside], self.warnings = True, self.warnings or warnings
        self.outside.extend((np.flatnonzero(is_outside) + self.done + 1).tolist())
        self.done += len(batch)
        buffers = np.packbits(is_kept & ~is_outside, bitorder="little"), shapes.offsets, shapes.content
        moved = arrow.Array.from_buffers(arrow.large_binary(), len(batch), list(map(arrow.py_buffer, buffers)))
        return replace(batch, shapes=moved)

    def _move(
        self, shapes: Shapes, runs: Indices, some: slice, epochs: Floats | None
    ) -> tuple[Indices, tuple[str, ...]]:
        """Move some vertices where they lie. Returns the features of those outside the grid, and warnings."""
        vertices = Vertices(shapes, runs, some)
        points = vertices.read()
        is_real = np.isfinite(points[:, 0] + points[:, 1])
        if not is_real.any():
            return vertices.owners[:0], ()
        real = slice(None) if is_real.all() else is_real
        features = vertices.owners[real]
        result = self.passage.forward(
            points[real], features + self.done + 1, None if epochs is None else epochs[features]
        )
        points[real] = result.coordinates
        vertices.write(points)
        return features[result.outside], result.warnings

    def _epochs(self, batch: Features) -> Floats | None:
        if (name := self.epoch_attribute) is None:
            return None
        label, rows = self.passage.label, np.arange(len(batch)) + self.done + 1
        cells = ["" if value is None else str(value) for value in batch.attributes[name].to_pylist()]
        values = EPOCH.read(replace(table_of_columns(label, [(name, cells)], DEFAULT_OPTIONS), rows=rows), 0)
        extras = {EPOCH.name: ExtraColumn(values, name)}
        features = Marks(ids=tuple(map(str, rows)), origin=label, rows=rows, extras=extras)
        return self.passage.epochs(features, np.ones(len(rows), dtype=bool))


def _stale_attributes(fields: list[str]) -> list[str]:
    stale = [
        fields[each.column]
        for each in read_header(fields)
        if not each.tag and each.quantity in ("lon", "lat", "east", "north", "x", "y")
    ]
    return [f"The attributes {listed(stale)} are as they were: only the geometry is moved."] if len(stale) > 1 else []
