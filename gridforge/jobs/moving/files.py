"""Telling which way a file goes through a bundle, and sending it."""

from __future__ import annotations

from functools import partial
from pathlib import Path
from typing import Any

from gridforge._support.output import FilePath
from gridforge.bundle import Bundle, open_bundle
from gridforge.errors import InputError
from gridforge.grid.formats.tiff import SIGNATURES
from gridforge.jobs.keywords import with_keywords
from gridforge.jobs.moving.passage import Passage, TransformedFile, own_files
from gridforge.jobs.moving.vectors import move_vectors
from gridforge.settings.transforming import FileSettings
from gridforge.tables.layers import VectorFile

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


@with_keywords(FileSettings.options())
def transform_file(
    bundle: Bundle | FilePath, file: FilePath, out: FilePath, *, inverse: bool = False, **options: Any
) -> TransformedFile:
    """Move a whole vector file or raster through a bundle, as `gridforge transform --out` does.

    Parameters
    ----------
    bundle
        A bundle, or its folder or zip.
    file
        A GeoPackage, Shapefile, GeoJSON, FlatGeobuf, KML or GPX file; or a GeoTIFF or other raster. It may be in any
        CRS on the datum that the bundle starts from.
    out
        A .gpkg, .geojson, .shp or .fgb file, or for a raster a .tif. It keeps the attributes or bands.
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
        If the file cannot be read, or is on another datum. An earlier `out` is then left as it was.
    """
    settings, path = FileSettings.from_options(options), Path(file)
    bundle = bundle if isinstance(bundle, Bundle) else open_bundle(bundle)
    if bundle.needs_epoch and settings.epoch is None:
        raise InputError(f"This transformation depends on time. Give the epoch of {path}, as in --epoch 2025.5.")
    passage_for = partial(
        Passage.of, bundle, inverse=inverse, to=settings.to, epoch=settings.epoch, trust=settings.trust_coordinates
    )
    inputs = path, *own_files(bundle)
    if vectors := VectorFile.of(path, str(path)):
        if settings.resampling or settings.heights:
            raise InputError(f"{path} is not a raster. Drop {'--heights' if settings.heights else '--resampling'}.")
        return move_vectors(vectors, Path(out), passage_for, settings.layer, settings.encoding, inputs)
    if driver := raster_driver(path):
        from gridforge.jobs.moving.rasters import move_raster

        if settings.layer or settings.encoding:
            raise InputError(f"{path} is a raster. Drop {'--layer' if settings.layer else '--encoding'}.")
        return move_raster(path, driver, Path(out), passage_for, settings.resampling, settings.heights, inputs)
    found = "is not a vector file or a raster that gridforge reads" if path.is_file() else "is not a file"
    raise InputError(f"{path} {found}. Give a GeoPackage, Shapefile, GeoJSON or GeoTIFF.")
