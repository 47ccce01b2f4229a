"""Writing vector files: in batches, whole or not at all, and with a warning of whatever the format could not hold."""

import shutil
import tempfile
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from pyproj import CRS

from gridforge._support.arrays import Floats
from gridforge._support.output import read_back, refuse_overwriting, replacing_file
from gridforge._support.process import caught_warnings
from gridforge._support.wording import listed
from gridforge.errors import InputError
from gridforge.geodesy.crs import System, own_code
from gridforge.tables.layer_losses import crs_warnings, lost_from_attributes, lost_from_shapes
from gridforge.tables.layer_stream import STREAMING, Features, Tally, features_of
from gridforge.tables.layers import MISREAD_IN_PATHS, VectorFile, library
from gridforge.tables.wkb import (
    COLLECTION,
    MULTIPOINT,
    POINT,
    POLYHEDRAL_SURFACE,
    TIN,
    ShapeType,
    as_multiple,
    point_shapes,
)
from gridforge.tables.writing import Column

DRIVERS = {".gpkg": "GPKG", ".geojson": "GeoJSON", ".shp": "ESRI Shapefile", ".fgb": "FlatGeobuf"}
OTHER_ENDINGS = (
    *(".kml", ".kmz", ".gpx", ".json", ".gml", ".xml", ".mif", ".gdb", ".sqlite", ".parquet"),
    *(".dxf", ".dwg", ".dgn", ".ifc", ".las", ".laz", ".e57", ".ply", ".pcd"),
    *(".tif", ".tiff", ".png", ".jpg", ".jpeg", ".zip", ".gz", ".xlsx", ".xls", ".ods"),
)
"""Of formats that are not written, and that a CSV must not pass for."""
_SHAPEFILE_PARTS = (".shp", ".shx", ".dbf", ".prj", ".cpg", ".qix", ".sbn", ".sbx", ".qpj")
_KINDS = ("Point", "LineString", "Polygon", "MultiPoint", "MultiLineString", "MultiPolygon", "GeometryCollection")


def driver_for(path: Path) -> str:
    if path.suffix.lower() not in DRIVERS:
        raise InputError(f"{path}: the extension chooses the format of a layer. Use .gpkg, .geojson, .shp or .fgb.")
    return DRIVERS[path.suffix.lower()]


@dataclass(frozen=True, kw_only=True)
class NewLayer:
    """What must be known of a layer before its first feature is written."""

    name: str
    crs: CRS | None
    types: Collection[ShapeType]
    fields: Any
    """The attributes' Arrow schema."""
    geometry_name: str | None = "geom"
    """None for a table with no geometry."""
    id_name: str | None = None
    """What the features' ids are called, if they are to be kept."""
    id_type: Any = "int64"
    metadata: Mapping[str, str] = field(default_factory=dict)
    file_metadata: Mapping[str, str] = field(default_factory=dict)


@dataclass(frozen=True)
class Destination:
    """A vector file that is being written."""

    path: Path
    scratch: Path
    warnings: list[str] = field(default_factory=list)
    """Of what the format could not hold."""

    @property
    def driver(self) -> str:
        return driver_for(self.path)

    def write(self, layer: NewLayer, batches: Iterator[Features]) -> None:
        """Write a layer, and read it back."""
        self._refuse_unsuitable(layer)
        arrow, written = library("pyarrow", f"Writing {self.path.name}"), Tally()
        names = self._names(layer.fields.names)
        geometry, ids = (_unused(name, names) for name in (layer.geometry_name or "geom", layer.id_name or "fid"))
        keeps_ids = layer.id_name is not None and self.driver in ("GPKG", "GeoJSON")
        geometry_type, makes_multiple = self._geometry_type(layer.types)
        fields = [each.with_name(name) for each, name in zip(layer.fields, names, strict=True)]
        settings: dict[str, Any] = {"layer": layer.name}
        if keeps_ids:
            fields.append(arrow.field(ids, layer.id_type))
        if layer.geometry_name is not None:
            fields.append(arrow.field(geometry, "large_binary"))
            settings |= {"geometry_name": geometry, "geometry_type": geometry_type, "crs": self._crs_text(layer.crs)}
        if self.driver == "GPKG":
            settings |= {"layer_metadata": _plain(layer.metadata), "dataset_metadata": _plain(layer.file_metadata)}
            settings["layer_options"] = {"FID": ids, "GEOMETRY_NAME": geometry}
        elif self.driver == "FlatGeobuf":
            # The index would reorder the features, and drop those with no geometry.
            settings["layer_options"] = {"SPATIAL_INDEX": "NO"}
        elif keeps_ids:
            settings["layer_options"] = {"ID_FIELD": ids}

        def as_record(batch: Features) -> Any:
            written.add(batch)
            columns = [*batch.attributes.columns, batch.ids] if keeps_ids else batch.attributes.columns
            if makes_multiple:
                columns.append(arrow.array(map(as_multiple, batch.shapes.to_pylist()), "large_binary"))
            elif batch.shapes is not None:
                columns.append(batch.shapes)
            return arrow.record_batch(columns, schema=arrow.schema(fields))

        self._stream(arrow.schema(fields), map(as_record, batches), settings)
        written.fields = fields[: len(names)]
        self._check(layer, written, [] if keeps_ids or layer.id_name is None else ["the features' ids"])

    def _refuse_unsuitable(self, layer: NewLayer) -> None:
        if layer.geometry_name is None and self.driver == "ESRI Shapefile":
            raise InputError(f"{self.path}: the layer {layer.name!r} has no shapes for a Shapefile. Write a .gpkg.")
        if self.driver == "GeoJSON" and any(shape.kind in (TIN, POLYHEDRAL_SURFACE) for shape in layer.types):
            raise InputError(f"{self.path}: GeoJSON cannot hold a TIN or a polyhedral surface. Write a .gpkg.")

    def _names(self, given: list[str]) -> list[str]:
        """GDAL does not tell apart names that differ in case alone."""
        names: list[str] = []
        for name in given:
            # GDAL would take this for the features' ids, and drop its values.
            free = name.lower() if name == "OGC_FID" and self.driver != "GPKG" else name
            names.append(_unused(free, names))
            if names[-1] != name:
                self.warnings.append(
                    f"{self.path.name}: the attribute {name} is now {names[-1]}, as its name is taken."
                )
        return names

    def _geometry_type(self, types: Collection[ShapeType]) -> tuple[str, bool]:
        """pyogrio's name for the type of a layer that holds these, and whether single shapes must be made multiple."""
        kinds = sorted({shape.kind for shape in types})
        has_z, has_m = any(shape.has_z for shape in types), any(shape.has_m for shape in types)
        # FlatGeobuf keeps z and m only in a layer of one type, and a Shapefile does not mix points with multipoints.
        needs_one = (self.driver == "FlatGeobuf" and (has_z or has_m)) or (
            self.driver == "ESRI Shapefile" and POINT in kinds
        )
        makes_multiple = needs_one and len(kinds) == 2 and kinds[0] < MULTIPOINT and kinds[1] == kinds[0] + 3
        if not (len(kinds) == 1 or makes_multiple) or kinds[-1] > COLLECTION:
            return "Unknown", False
        name = _KINDS[kinds[-1] - 1]
        if makes_multiple:
            self.warnings.append(f"{self.path.name} holds one type of shape, so each is now a {name}.")
        if has_m:
            name = f"Measured 3D {name}" if has_z else f"Measured {name}".replace("Measured Point", "PointM")
        elif has_z:
            name += " Z"
        return name, makes_multiple

    def _crs_text(self, crs: CRS | None) -> str | None:
        if self.driver == "GeoJSON" and crs is not None and not own_code(crs):
            plan = System(crs).horizontal.to_2d()
            if (code := plan.to_authority(min_confidence=90)) is None:
                raise InputError(
                    f"{self.path}: GeoJSON names a CRS by its code, and {crs.name} has none, so programs would take "
                    "it for WGS 84. Write a .gpkg instead."
                )
            self.warnings.append(f"GeoJSON cannot name {crs.name}, so {self.path.name} says {plan.name}.")
            crs = CRS.from_authority(*code)
        return None if crs is None else own_code(crs) or crs.to_wkt()

    def _stream(self, schema: Any, batches: Iterator[Any], settings: dict[str, Any]) -> None:
        """GDAL pulls the batches. An exception cannot pass through it, so one ends the stream and is raised after."""
        arrow, pyogrio = (library(name, f"Writing {self.path.name}") for name in ("pyarrow", "pyogrio"))
        failures = list[BaseException]()

        def guarded() -> Iterator[Any]:
            try:
                yield from batches
            except BaseException as error:
                failures.append(error)

        try:
            with caught_warnings() as caught:
                reader = arrow.RecordBatchReader.from_batches(schema, guarded())
                pyogrio.write_arrow(reader, str(self.scratch), driver=self.driver, **settings)
        except RuntimeError as error:
            reason = str(error).replace(str(self.scratch), self.path.name).strip(" .")[:200]
            remedy = (
                "Check the disk's free space." if self.driver == "GPKG" else "Unless the disk is full, write a .gpkg."
            )
            failures.append(InputError(f"{self.path}: cannot write ({reason}). {remedy}"))
        if failures:
            raise failures[0]
        remarks = dict.fromkeys(_shortened(str(each.message)) for each in caught if each.category is RuntimeWarning)
        self.warnings.extend(f"{self.path.name}: {remark}." for remark in list(remarks)[:10])

    def _check(self, layer: NewLayer, written: Tally, losses: list[str]) -> None:
        """Refuse a layer that is cut short, and warn of what else is not read back."""
        file = VectorFile(self.scratch, self.path.name, "GeoPackage" if self.driver == "GPKG" else self.driver)
        found = Tally()
        name = self.scratch.stem if self.driver == "ESRI Shapefile" else layer.name

        def count() -> int:
            for batch in features_of(file, name):
                found.add(batch)
            return found.features

        read_back(count, written.features, "features")
        # A Shapefile's shapes may be cut short while its attributes are whole.
        read_back(lambda: found.shapes, written.shapes, "shapes")
        if self.driver == "GPKG" and written.shapes:
            # GDAL makes it last, and says nothing if it cannot.
            index = f"rtree_{name}_{file.info(name)['geometry_name']}_rowid".replace('"', '""')
            read_back(lambda: sum(file.query(f'SELECT count(*) FROM "{index}"')), written.shapes, "indexed shapes")
        losses += lost_from_shapes(written, found)
        losses += lost_from_attributes(written, found, has_types=self.driver != "GeoJSON")
        kept = (file.info(name)["layer_metadata"] or {}) | (file.info(name)["dataset_metadata"] or {})
        if metadata := [key for key in {**layer.metadata, **layer.file_metadata} if key not in kept]:
            losses.append(f"the metadata {listed(metadata)}")
        where = f"{self.path.name}, layer {name!r}," if self.driver == "GPKG" else self.path.name
        self.warnings.extend(f"{where} does not keep {loss}." for loss in losses)
        if layer.crs is not None and self.driver != "GeoJSON":
            self.warnings.extend(crs_warnings(self.path, file.crs(name), layer.crs))


def _unused(name: str, taken: Iterable[str]) -> str:
    folded, found, number = {each.casefold() for each in taken}, name, 0
    while found.casefold() in folded:
        number += 1
        found = f"{name}_{number}"
    return found


def _shortened(remark: str) -> str:
    """GDAL's, which may quote a whole value."""
    return (remark if len(remark) < 200 else f"{remark[:40]}...{remark[-150:]}").rstrip(". ")


def _plain(metadata: Mapping[str, str]) -> dict[str, str]:
    """Without the documents of other programs, which GDAL would wrap in its own so that they could not be found."""
    return {key: text for key, text in metadata.items() if not key.startswith("GPKG_METADATA_ITEM")}


@contextmanager
def writing_layers(path: Path, inputs: Sequence[Path]) -> Iterator[Destination]:
    """The file takes the place of `path`, with any other layers of that, only if the block completes."""
    parts = _SHAPEFILE_PARTS if driver_for(path) == "ESRI Shapefile" else ()
    library("pyogrio", f"Writing {path.name}")
    refuse_overwriting([path, *map(path.with_suffix, parts)], inputs)
    with replacing_file(path, parts) as beside, _plainly_named(beside) as scratch, STREAMING.held():
        yield Destination(path, scratch)


@contextmanager
def _plainly_named(path: Path) -> Iterator[Path]:
    """The path itself; or if pyogrio would misread it or GDAL respell it, another, whose files then move there."""
    if path.suffix.islower() and not MISREAD_IN_PATHS.search(str(path)):
        yield path
        return
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        yield (plain := Path(folder, f"layer{path.suffix.lower()}"))
        for part in Path(folder).iterdir():
            shutil.move(part, path if part == plain else path.with_suffix(part.suffix))


def write_points(
    path: Path, crs: CRS, points: Floats, columns: Sequence[Column], inputs: Sequence[Path]
) -> tuple[str, ...]:
    """Write a layer named after the file, from rows of x, y and perhaps z. Returns warnings."""
    arrow = library("pyarrow", f"Writing {path.name}")
    attributes = arrow.record_batch([_array(each, arrow) for each in columns], [each.name for each in columns])
    features = Features(attributes=attributes, shapes=arrow.array(point_shapes(points), arrow.large_binary()))
    shape = ShapeType(POINT, has_z=points.shape[1] == 3, has_m=False)
    with writing_layers(path, inputs) as out:
        out.write(NewLayer(name=path.stem, crs=crs, types=[shape], fields=attributes.schema), iter([features]))
    return tuple(out.warnings)


def _array(column: Column, arrow: Any) -> Any:
    if not isinstance(column.values, np.ndarray):
        return arrow.array([text or None for text in column.values], arrow.string())
    missing = ~np.isfinite(column.values)
    values = np.where(missing, 0, column.values).round(column.decimals)
    return arrow.array(values if column.decimals else values.astype(np.int32), mask=missing)
