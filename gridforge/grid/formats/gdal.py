"""What GDAL does for us: rarer TIFF compressions, CRSs as GeoTIFF keys, and binary rasters of other formats."""

import io
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from pyproj import CRS
from pyproj.exceptions import CRSError
lazy import rasterio
lazy from rasterio._err import CPLE_BaseError
lazy from rasterio.errors import RasterioError

from gridforge._support.process import caught_warnings
from gridforge.grid.formats.common import damaged, require_bytes, require_degrees, require_lattice
from gridforge.grid.formats.tiff import Directory, Tag, read_directories
from gridforge.grid.formats.tiff_writer import Image, text_field, write_tiff
from gridforge.grid.value import Lattice

_MODEL_TYPE, _RASTER_TYPE, _GEOGRAPHIC_CRS = 1024, 1025, 2048
_GEOGRAPHIC = _PIXEL_IS_POINT = 2
_USER_DEFINED = 32767
_ONE_AT_A_TIME = threading.Lock()
"""Python's exception hooks are shared by all threads."""


@contextmanager
def _muted() -> Iterator[None]:
    """GDAL's warnings quote a damaged file. If that is not UTF-8, rasterio's logging prints a traceback and goes on."""
    with _ONE_AT_A_TIME, caught_warnings():
        hooks = sys.excepthook, sys.unraisablehook
        sys.excepthook, sys.unraisablehook = lambda *_: None, lambda _: None
        try:
            yield
        finally:
            sys.excepthook, sys.unraisablehook = hooks


@contextmanager
def _quiet_gdal(path: Path) -> Iterator[None]:
    """No sidecar is looked for, and GDAL's errors name the user's file."""
    try:
        with _muted(), rasterio.Env(GDAL_DISABLE_READDIR_ON_OPEN="EMPTY_DIR", GDAL_PAM_ENABLED="NO"):
            yield
    except (RasterioError, CPLE_BaseError, rasterio.errors.CRSError, UnicodeError) as error:
        reason = str(error.__cause__ or error).rpartition(f"{path.name}:")[2].strip(" .")
        raise damaged(path, f"its data cannot be decoded ({reason})") from None


def read_box(path: Path, offset: int, samples: list[int], rows: slice, columns: slice) -> NDArray[Any]:
    """Stored values of the samples (counted from 0) in the directory at `offset`. No other driver is tried."""
    name = f"GTIFF_DIR:off:{offset}:{path.absolute()}"
    with _quiet_gdal(path), rasterio.open(name, driver="GTiff", GEOREF_SOURCES="NONE") as dataset:
        window = (rows.start, rows.stop), (columns.start, columns.stop)
        box: NDArray[Any] = dataset.read([sample + 1 for sample in samples], window=window)
    return box


def read_lattice(path: Path, driver: str) -> tuple[Lattice, NDArray[Any]]:
    """The cells' centres of an uncompressed raster of floats in degrees, and its one band, south row first."""
    with _quiet_gdal(path), rasterio.open(path.absolute(), driver=driver) as dataset:
        dx, _, left, _, down, top = dataset.transform[:6]
        lattice = Lattice(left + dx / 2, top + down * (dataset.height - 0.5), dx, -down, dataset.width, dataset.height)
        require_bytes(path, 4 * lattice.nodes, path.stat().st_size)
        require_degrees(path, lattice.bounds)
        require_lattice(path, lattice)
        values = dataset.read([1])[:, ::-1]
        values[values == dataset.nodata] = np.nan
    return lattice, values


def _coded_geographic(keys: NDArray[Any]) -> CRS | None:
    """The usual case, of an EPSG code and nothing else, for which GDAL need not be loaded."""
    values = {int(key[0]): int(key[3]) for key in keys[4 : len(keys) // 4 * 4].reshape(-1, 4)}
    if values.keys() != {_MODEL_TYPE, _RASTER_TYPE, _GEOGRAPHIC_CRS} or values[_MODEL_TYPE] != _GEOGRAPHIC:
        return None
    try:
        crs = CRS.from_epsg(values[_GEOGRAPHIC_CRS])
    except CRSError:
        return None
    return crs if crs.type_name == "Geographic 2D CRS" and not crs.is_deprecated else None


def read_crs(path: Path, directory: Directory) -> CRS | None:
    """The CRS in a directory's GeoTIFF keys. GDAL is shown the keys alone, in a stand-in file."""
    keys, doubles = directory.numbers(Tag.GEO_KEYS), directory.numbers(Tag.GEO_DOUBLES)
    if keys.dtype.kind != "u":
        return None
    if (coded := _coded_geographic(keys)) is not None:
        return coded
    fields: dict[int, NDArray[Any]] = {Tag.GEO_KEYS: keys.astype("u2")}
    if len(doubles):
        fields[Tag.GEO_DOUBLES] = doubles.astype(float)
    if Tag.GEO_TEXT in directory.fields:
        # Keys point into this text by byte, so a byte that is not UTF-8 must stay one byte.
        fields[Tag.GEO_TEXT] = text_field(directory.fields[Tag.GEO_TEXT].tobytes().decode(errors="surrogateescape"))
    stand_in = io.BytesIO()
    write_tiff(stand_in, [Image(np.zeros((1, 1, 1)), fields, (0.0,), None)])
    with _quiet_gdal(path), rasterio.MemoryFile(stand_in.getvalue()) as memory, memory.open(driver="GTiff") as dataset:
        text = dataset.crs.to_wkt(version="WKT2_2019") if dataset.crs else None
    try:
        return CRS.from_wkt(text) if text else None
    except CRSError:
        return None


def geo_key_fields(crs: CRS, code: int | None) -> dict[int, NDArray[Any]]:
    """The TIFF fields that state a CRS, whose EPSG code this is, and that tie points are nodes."""
    values = {_MODEL_TYPE: _GEOGRAPHIC, _RASTER_TYPE: _PIXEL_IS_POINT, _GEOGRAPHIC_CRS: code or 0}
    keys = np.ravel([[1, 1, 1, len(values)], *([key, 0, 1, value] for key, value in values.items())])
    if code and code < _USER_DEFINED and _coded_geographic(keys) == crs:
        return {Tag.GEO_KEYS: keys.astype("u2")}
    with rasterio.Env(GDAL_PAM_ENABLED="NO"), rasterio.MemoryFile() as memory:
        profile = {"width": 1, "height": 1, "count": 1, "dtype": "uint8", "transform": rasterio.Affine.scale(2, -2)}
        with memory.open(driver="GTiff", crs=crs.to_wkt(), GEOTIFF_VERSION="1.1", **profile) as dataset:
            dataset.update_tags(AREA_OR_POINT="Point")
        fields = read_directories(io.BytesIO(memory.read()), Path(crs.name))[0].fields
    return {tag: fields[tag] for tag in (Tag.GEO_KEYS, Tag.GEO_DOUBLES, Tag.GEO_TEXT) if tag in fields}
