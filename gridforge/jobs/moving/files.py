"""Finding whether a file is a table, a layer or a raster, and moving it through a bundle."""

from __future__ import annotations

import os
from functools import partial
from pathlib import Path
from typing import Any, TextIO

from gridforge._support.options import flag_of
from gridforge._support.other_files import other_format
from gridforge._support.output import FilePath
from gridforge._support.toml_tables import reject_unknown
from gridforge.bundle import Bundle
from gridforge.bundle.subjects import opened_operation
from gridforge.errors import InputError
from gridforge.grid.formats.tiff import SIGNATURES
from gridforge.jobs.keywords import with_keywords
from gridforge.jobs.moving.passage import Passage, TransformedFile
from gridforge.jobs.moving.vectors import move_vectors
from gridforge.jobs.transforming import transform
from gridforge.operation.value import Operation
from gridforge.settings.transforming import POINT_OPTIONS, FileSettings
from gridforge.tables.layer_writing import DRIVERS, OTHER_ENDINGS
from gridforge.tables.layers import VectorFile
lazy from gridforge.jobs.moving.other_programs import referral
lazy from gridforge.jobs.moving.rasters import move_raster

_RASTER_DRIVERS = {".img": "HFA", ".jp2": "JP2OpenJPEG", ".png": "PNG", ".jpg": "JPEG", ".jpeg": "JPEG"}
"""GDAL is never left to choose, since some of its formats lead to further files or to the network."""


def raster_driver(path: Path) -> str | None:
    """GDAL's name for a raster's format; None for any other file."""
    if not path.is_file():
        return None
    with path.open("rb") as file:
        start = file.read(16)
    if start.startswith(SIGNATURES):
        return "GTiff"
    return "AAIGrid" if start.lower().startswith(b"ncols") else _RASTER_DRIVERS.get(path.suffix.lower())


@with_keywords(FileSettings.options() | POINT_OPTIONS)
def transform_file(
    bundle: Bundle | FilePath, file: FilePath, out: FilePath | TextIO, *, inverse: bool = False, **options: Any
) -> TransformedFile:
    """Move a table, a vector file or a raster through a bundle and write it, as `gridforge transform` does.

    Parameters
    ----------
    bundle
        A bundle, its folder or zip, or a grid.
    file
        A table of points. Or a GeoPackage, Shapefile, GeoJSON, FlatGeobuf, KML or GPX file, or a GeoTIFF or other
        raster, which may be in any CRS on the datum that the bundle starts from.
    out
        A .gpkg, .geojson, .shp or .fgb file, or for a raster a .tif. It keeps the attributes or bands. Any other
        file, or an open stream, gets the points and their sigmas as CSV.
    inverse
        Go from the target CRS back to the source.
    **options

    Returns
    -------
    TransformedFile
        With `notes`, `warnings`, and `is_complete`, which is false if anything lay outside the grid.

    Raises
    ------
    InputError
        If the file cannot be read, or is on another datum. An earlier `out` is then left as it was. For a point cloud
        or a drawing, the message ends with the command by which PDAL or ogr2ogr moves it.
    """
    reject_unknown(options, FileSettings.keys() | set(POINT_OPTIONS), "options")
    path, written = Path(file), Path(out) if isinstance(out, str | os.PathLike) else None
    ending = written.suffix.lower() if written else ""
    given = {name: value for name, value in options.items() if value is not None and value is not False}
    if found := other_format(path):
        settings = FileSettings.from_options({name: given.get(name) for name in FileSettings.options()})
        raise referral(bundle, path, found, written, settings, inverse)
    vectors = VectorFile.of(path, str(path)) if ending in DRIVERS else None
    if vectors or raster_driver(path):
        if written is None:
            raise InputError(f"{path} is a raster. Give a GeoTIFF to write, as in --out moved.tif.")
        given.pop("keep_columns", None)
        _refuse_unused(given, FileSettings.keys(), f"is for a table of points, and {path} is moved whole")
        settings = FileSettings.from_options(given)
        with opened_operation(bundle, settings.labels) as operation:
            return _moved_whole(operation, path, vectors, written, settings, inverse=inverse)
    if ending in (".tif", ".tiff") and path.exists():
        raise InputError(
            f"{path} is not a raster that gridforge reads: GeoTIFF, ESRI ASCII, ERDAS .img, JPEG 2000, PNG or JPEG. "
            "Convert a raster to GeoTIFF with gdal_translate, or use `gridforge pipeline BUNDLE --for gdalwarp`. "
            "Write points and layers as .csv, .gpkg, .geojson, .shp or .fgb."
        )
    if ending in OTHER_ENDINGS:
        raise InputError(
            f"{out}: points and layers are not written as {ending}. Use .csv, .gpkg, .geojson, .shp or .fgb."
        )
    _refuse_unused(given, set(POINT_OPTIONS), f"is for a raster, and {path} is not one")
    points, losses = transform(bundle, path, inverse=inverse, **given), tuple[str, ...]()
    if written and ending in DRIVERS:
        losses = points.write_layer(written)
    else:
        points.write_csv(out)
    return TransformedFile(written, not points.result.outside.any(), points.notes, (*points.warnings, *losses))


def _moved_whole(
    operation: Operation, path: Path, vectors: VectorFile | None, out: Path, settings: FileSettings, *, inverse: bool
) -> TransformedFile:
    """A vector file, or else a raster."""
    passage_for = partial(Passage.of, operation, settings, inverse=inverse)
    inputs = path, *operation.store.inputs
    if vectors:
        if settings.resampling or settings.heights:
            raise InputError(f"{path} is not a raster. Drop {'--heights' if settings.heights else '--resampling'}.")
        return move_vectors(vectors, out, passage_for, settings.layer, settings.encoding, inputs)
    if settings.layer or settings.encoding:
        raise InputError(f"{path} is a raster. Drop {'--layer' if settings.layer else '--encoding'}.")
    return move_raster(path, str(raster_driver(path)), out, passage_for, settings, inputs)


def _refuse_unused(options: dict[str, Any], known: set[str], reason: str) -> None:
    for name in sorted(options.keys() - known):
        raise InputError(f"{flag_of(name)} {reason}. Drop it.")
