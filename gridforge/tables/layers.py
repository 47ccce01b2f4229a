"""The vector files of a GIS, through pyogrio: telling them from other files, and reading a layer of marks."""

import glob
import os
import re
import shutil
import sqlite3
import struct
import tempfile
import weakref
import zipfile
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from dataclasses import dataclass, field
from functools import cached_property
from importlib import import_module
from io import BytesIO
from pathlib import Path
from typing import Any

import numpy as np
from pyproj import CRS

from gridforge._support import limits
from gridforge._support.arrays import Floats
from gridforge._support.process import caught_warnings
from gridforge._support.wording import listed
from gridforge.errors import InputError
from gridforge.geodesy.crs import parse_crs
from gridforge.tables.decoding import too_many_rows
from gridforge.tables.wkb import MULTIPOINT, POINT, Shapes, Vertices

MISREAD_IN_PATHS = re.compile("[!;]")
"""pyogrio takes a path for an address, in which these divide an archive from its member or begin parameters."""
_START = 1 << 16
_XML = rb"\s*(?:<\?xml[^>]*>\s*)?(?:<!--(?:(?!-->).)*-->\s*)*<(?:\w+:)?"
_FORMATS = {
    "GeoPackage": rb"SQLite format 3\0",
    "Shapefile": rb"\0\0\x27\x0a\0{20}",
    "FlatGeobuf": rb"fgb\x03",
    "GeoJSON": rb'\s*\{\s*"',
    "KML": _XML + rb"kml\b",
    "GPX": _XML + rb"gpx\b",
}
"""Only these reach GDAL, some of whose other formats lead to further files or to the network."""
_IN_ZIP = {".shp": "Shapefile", ".kml": "KML"}
_KML_STYLE = ("altitudeMode", "tessellate", "extrude", "visibility", "drawOrder", "icon")
"""Fields that GDAL adds to every placemark."""


@dataclass(frozen=True, eq=False)
class Geometry:
    """A table's column of shapes."""

    name: str
    crs: CRS | None
    points: Floats | None
    """(n, 3), NaN where there is no point or no z; None if some shapes are not single points."""
    is_from_file: bool = False


@dataclass(frozen=True, eq=False)
class Layer:
    features: int
    columns: list[tuple[str, list[str]]]
    geometry: Geometry | None
    description: str
    warnings: tuple[str, ...]


def library(name: str, needed_for: str) -> Any:
    """One of the libraries of the extra `gis`."""
    try:
        return import_module(name)
    except ImportError:
        package = name.partition(".")[0]
        raise InputError(
            f"{needed_for} needs {package}, which is not installed. Run `pip install pyogrio pyarrow`, "
            "or install gridforge with its extra, as in `pip install '.[gis]'`."
        ) from None


@dataclass(frozen=True)
class VectorFile:
    source: Path | bytes
    origin: str
    format: str
    _infos: dict[str, dict[str, Any]] = field(default_factory=dict, compare=False, repr=False)

    @classmethod
    def of(cls, source: Path | bytes, origin: str) -> VectorFile | None:
        """None if it is not one. A pipe is never looked into, since it can be read only once."""
        if isinstance(source, Path):
            if source.suffix.lower() in (".shx", ".dbf", ".prj", ".cpg") and source.with_suffix(".shp").is_file():
                source = source.with_suffix(".shp")
            try:
                if not source.is_file():
                    return None
                with source.open("rb") as file:
                    start = file.read(_START)
            except OSError:
                return None
        else:
            start = source[:_START]
        found = [name for name, pattern in _FORMATS.items() if re.match(rb"(?s)(?:\xef\xbb\xbf)?" + pattern, start)]
        found += _zipped(source) if start.startswith(b"PK\x03\x04") else []
        if found == ["Shapefile"] and isinstance(source, Path) and not start.startswith(b"PK"):
            _refuse_short_shapefile(source, origin)
        elif found == ["GeoJSON"]:
            _refuse_linked_crs(source, origin)
        return cls(source.absolute() if isinstance(source, Path) else source, origin, found[0]) if found else None

    @cached_property
    def for_gdal(self) -> Path | bytes:
        """The file, or a copy of it and its side files if pyogrio would misread its path."""
        source = self.source
        if isinstance(source, bytes) or not MISREAD_IN_PATHS.search(str(source)):
            return source
        folder = Path(tempfile.mkdtemp())
        weakref.finalize(self, shutil.rmtree, folder, ignore_errors=True)
        for part in filter(Path.is_file, source.parent.glob(f"{glob.escape(source.stem)}.*")):
            shutil.copyfile(part, folder / MISREAD_IN_PATHS.sub("_", part.name))
        copy = folder / MISREAD_IN_PATHS.sub("_", source.name)
        return copy if copy.exists() else shutil.copyfile(source, copy)

    @contextmanager
    def reading(self) -> Iterator[Any]:
        """Yields pyogrio. GDAL's errors then name the user's file, and its warnings are dropped."""
        pyogrio = library("pyogrio", f"{self.origin} is a {self.format} file, and reading it")
        # pyogrio 0.13 has no name for a layer of mixed shapes with z or m, as from a drawing, and so refuses it.
        for code in (0x80000000, 2000, 3000):
            getattr(pyogrio._geometry, "GEOMETRY_TYPES", {}).setdefault(code, "Unknown")
        try:
            with caught_warnings():
                yield pyogrio
        except (pyogrio.errors.DataSourceError, pyogrio.errors.DataLayerError, UnicodeError) as error:
            reason = re.split(r"[;\n]| Set ", str(error).replace(str(self.for_gdal), self.origin))[0].strip(" .")[:200]
            raise InputError(f"{self.origin} cannot be read as {self.format} ({reason}). Export it again.") from None

    def layers(self, wanted: str | None) -> dict[str, str | None]:
        """The type of geometry in each layer, or in the one that is `wanted` by name or number."""
        with self.reading() as pyogrio:
            layers = dict(pyogrio.list_layers(self.for_gdal).tolist())
        layers.pop("layer_styles", None)
        if not layers:
            raise InputError(f"{self.origin} has no layers. Give a file with features in it.")
        if wanted is None:
            return layers
        known = {str(number): name for number, name in enumerate(layers, 1)} | {n.casefold(): n for n in layers}
        if (name := known.get(wanted.strip().casefold())) is None:
            names = listed(list(map(repr, layers)))
            raise InputError(f"{self.origin} has no layer {wanted!r}. Give --layer one of its layers: {names}.")
        return {name: layers[name]}

    def info(self, layer: str) -> dict[str, Any]:
        if layer not in self._infos:
            with self.reading() as pyogrio:
                self._infos[layer] = pyogrio.read_info(self.for_gdal, layer, force_feature_count=True)
        return self._infos[layer]

    def query(self, sql: str, *parameters: str) -> list[Any]:
        """The first column of the answer; empty if the file is no GeoPackage, or lacks what is asked for."""
        if self.format != "GeoPackage" or isinstance(self.source, bytes):
            return []
        try:
            with closing(sqlite3.connect(f"{self.source.as_uri()}?immutable=1", uri=True)) as database:
                return [row[0] for row in database.execute(sql, parameters)]
        except sqlite3.Error:
            return []

    def layer_of_marks(self, wanted: str | None) -> tuple[str, list[str]]:
        """The layer to read, and the others that could be meant: those with features, and with points if any has."""
        layers = self.layers(wanted)
        filled = [name for name in layers if len(layers) == 1 or self.info(name)["features"]] or list(layers)
        name, *others = [name for name in filled if re.search("Point|Unknown", layers[name] or "")] or filled
        return name, others

    def crs(self, layer: str) -> CRS | None:
        text = self.info(layer)["crs"]
        crs = parse_crs(text, f"CRS of {self.origin}") if text else None
        # A GeoPackage has entries of its own for a layer with no CRS.
        return None if crs is None or crs.name.lower().startswith("undefined") else crs

    def epoch(self, layer: str) -> float | None:
        """The layer's coordinate epoch, which pyogrio does not give. Two of the formats can hold one."""
        if isinstance(self.source, bytes):
            return None
        if self.format == "FlatGeobuf":
            with self.source.open("rb") as file:
                match = re.search(
                    rb"COORDINATEMETADATA\[[^\0]*(?<!FRAME)(?<!ANCHOR)EPOCH\[([\d.]+)\]", file.read(_START)
                )
            return float(match[1]) if match else None
        sql = "SELECT epoch FROM gpkg_spatial_ref_sys JOIN gpkg_geometry_columns USING (srs_id) WHERE table_name = ?"
        return next((epoch for epoch in self.query(sql, layer) if isinstance(epoch, float)), None)

    def read(self, wanted: str | None, encoding: str | None) -> Layer:
        name, others = self.layer_of_marks(wanted)
        if (features := self.info(name)["features"]) > limits.MAX_MARKS:
            raise too_many_rows(self.origin)
        with self.reading() as pyogrio:
            recoded = {"encoding": encoding} if encoding and self.format == "Shapefile" else {}
            meta, _, shapes, fields = pyogrio.raw.read(self.for_gdal, layer=name, datetime_as_string=True, **recoded)
        columns = [
            (str(heading), _cells(values, dtype))
            for heading, dtype, values in zip(meta["fields"], meta["dtypes"], fields, strict=True)
        ]
        columns = _placemark_columns(columns) if self.format == "KML" else columns
        columns = [(heading, cells) for heading, cells in columns if any(cells)]
        geometry = None if shapes is None else Geometry("geometry", self.crs(name), self._points(shapes), True)
        passed_over = f"{self.origin}: read layer {name!r}, not {listed(list(map(repr, others)))}."
        notice = (f"{passed_over} Choose another with --layer.",) if others else ()
        return Layer(features, columns, geometry, f"{self.format} layer {name!r}", notice)

    def _points(self, geometries: Any) -> Floats | None:
        shapes = Shapes.of(geometries)
        if any(shape.kind not in (POINT, MULTIPOINT) for shape in shapes.types):
            return None
        vertices = Vertices(shapes, shapes.runs())
        if (np.diff(vertices.owners) == 0).any():
            return None
        points = np.full((len(shapes), 3), np.nan)
        points[vertices.owners] = vertices.read()
        if not np.nan_to_num(points[:, 2]).any():
            # Programs fill z with zeros where there are no heights.
            points[:, 2] = np.nan
        return points


def _placemark_columns(columns: list[tuple[str, list[str]]]) -> list[tuple[str, list[str]]]:
    """Without the fields of style. Later releases of GDAL put the XML id first, and rename the user's own."""
    if [heading for heading, _ in columns[:2]] == ["id", "Name"]:
        columns = [(heading[:2] if heading.lower() == "id2" else heading, cells) for heading, cells in columns[1:]]
    return [(heading, cells) for heading, cells in columns if heading not in _KML_STYLE]


def _zipped(source: Path | bytes) -> list[str]:
    try:
        with zipfile.ZipFile(BytesIO(source) if isinstance(source, bytes) else source) as archive:
            return [_IN_ZIP[end] for name in archive.namelist() if (end := name[-4:].lower()) in _IN_ZIP]
    except zipfile.BadZipFile, OSError, NotImplementedError, UnicodeError:
        return []


def _refuse_short_shapefile(path: Path, origin: str) -> None:
    """GDAL would read the missing shapes as none, and leave out the features whose attributes are missing."""
    index, table = (path.with_suffix(end.upper() if path.suffix.isupper() else end) for end in (".shx", ".dbf"))
    sizes = {}
    with suppress(OSError, struct.error), index.open("rb") as file:
        if file.seek(-8, os.SEEK_END) >= 100:
            # Where the last shape starts, and its length, in pairs of bytes.
            sizes[path] = 2 * sum(struct.unpack(">II", file.read(8))) + 8
    with suppress(OSError, struct.error), table.open("rb") as file:
        records, header_bytes, record_bytes = struct.unpack("<4xIHH", file.read(12))
        sizes[table] = header_bytes + records * record_bytes
    for part, size in sizes.items():
        if part.stat().st_size < size:
            raise InputError(f"{origin}: {part.name} is cut short, and lacks some features. Copy or export it again.")


def _refuse_linked_crs(source: Path | bytes, origin: str) -> None:
    """An early form of GeoJSON names its CRS by an address, which GDAL would fetch."""
    with BytesIO(source) if isinstance(source, bytes) else source.open("rb") as file:
        text = b""
        while block := file.read(1 << 22):
            # With the end of the block before, since a member may lie across the two.
            text = text[-_START:] + block.translate(None, b" \t\r\n")
            for member in re.finditer(rb'"crs":(\{(?:[^{}]|\{[^{}]*\})*\})', text, re.IGNORECASE):
                if re.search(rb'"type":"(?:link|url)"', member[1], re.IGNORECASE):
                    raise InputError(
                        f"{origin} gives its CRS as a link, which gridforge does not follow. Export it again."
                    )


def _cells(values: Any, dtype: str) -> list[str]:
    """A column of whole numbers arrives as floats if any is missing."""
    is_whole = str(dtype).startswith(("int", "bool"))
    return [
        "" if value is None or value != value else str(int(value) if is_whole else value) for value in values.tolist()
    ]
