"""Writing a GeoTIFF a block at a time, with what describes its source, and reading it back."""

import errno
import zlib
from collections.abc import Sequence
from itertools import groupby
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element, ElementTree

import numpy as np
import rasterio
from pyproj import CRS
from rasterio._err import CPLE_BaseError
from rasterio.enums import ColorInterp
from rasterio.errors import RasterioError
from rasterio.windows import Window

from gridforge._support.output import read_back
from gridforge._support.parallel import core_count, in_order, local_executor, parallel_map
from gridforge._support.progress import track
from gridforge.geodesy.crs import own_code
from gridforge.jobs.moving.pixels import Block, Pixels

_BLOCK = 512
_PREDICTORS = {"float32": 3, "float64": 3} | dict.fromkeys(["uint8", "int16", "uint16", "int32", "uint32"], 2)
"""TIFF's predictor, for the types that older readers can unpack with one."""
_RGB = (ColorInterp.red, ColorInterp.green, ColorInterp.blue)


def write_raster(path: Path, pixels: Pixels, crs: CRS, source: Any, height_unit: str | None) -> CRS | None:
    """Returns the CRS that the file is then found to state. `height_unit` is given if the values are new heights."""
    profile = {"width": pixels.width, "height": pixels.height, "count": pixels.bands, "dtype": pixels.dtype}
    profile |= {"transform": pixels.transform, "crs": own_code(crs) or crs.to_wkt(), "nodata": pixels.nodata}
    has_mask = pixels.nodata is None and ColorInterp.alpha not in source.colorinterp
    options = _creation_options(source, pixels.dtype, has_mask=has_mask)
    with rasterio.Env(GDAL_PAM_ENABLED="NO", GDAL_TIFF_INTERNAL_MASK="YES", GDAL_NUM_THREADS=core_count()):
        try:
            with rasterio.open(path, "w", "GTiff", **profile, **options) as out:
                _describe(out, source, height_unit)
                checksums = _write_blocks(out, pixels, has_mask=has_mask)
        except (RasterioError, CPLE_BaseError) as error:
            raise OSError(errno.ENOSPC, str(error.__cause__ or error).strip(" .")[:200]) from error
        read_back(lambda: _pixels_intact(path, checksums, has_mask=has_mask), pixels.width * pixels.height, "pixels")
        with rasterio.open(path) as written:
            return crs_of(written)


def _creation_options(source: Any, dtype: str, *, has_mask: bool) -> dict[str, Any]:
    """Tiled; and deflated, unless the source is an uncompressed GeoTIFF."""
    options: dict[str, Any] = {"tiled": True, "blockxsize": _BLOCK, "blockysize": _BLOCK, "bigtiff": "IF_SAFER"}
    # GDAL's threads print errors if they compress a mask together with bands other than grey, or red, green and blue.
    if has_mask and source.count > 1 and source.colorinterp != _RGB:
        options["num_threads"] = 1
    if source.driver == "GTiff" and source.compression is None:
        return options
    predictor = 1 if source.colorinterp[0] is ColorInterp.palette else _PREDICTORS.get(dtype, 1)
    # After a predictor, the quickest level packs better than the default does without one.
    return options | {"compress": "deflate", "zlevel": 1, "predictor": predictor}


def crs_of(raster: Any) -> CRS | None:
    return CRS.from_wkt(raster.crs.to_wkt(version="WKT2_2019")) if raster.crs else None


def _describe(out: Any, source: Any, height_unit: str | None) -> None:
    out.update_tags(**source.tags())
    out.descriptions = [text or "" for text in source.descriptions]
    for band in source.indexes:
        tags = {key: text for key, text in source.tags(band).items() if not key.startswith("STATISTICS_")}
        out.update_tags(band, **tags)
    if height_unit is not None:
        out.units = [height_unit]
        return
    if source.colorinterp[0] is ColorInterp.palette:
        out.write_colormap(1, source.colormap(1))
    out.colorinterp, out.scales, out.offsets = source.colorinterp, source.scales, source.offsets
    out.units = [unit or "" for unit in source.units]


def _write_blocks(out: Any, pixels: Pixels, *, has_mask: bool) -> dict[Any, int]:
    """Returns each window's checksum."""

    def prepared(window: Any) -> tuple[Block, int]:
        values, valid = pixels.read(window)
        if not valid.all():
            values = np.where(valid, values, values.dtype.type(pixels.nodata or 0))
        mask = valid.any(axis=0)
        return (values, mask), _checksum(values, mask if has_mask else None)

    windows = [
        Window(column, row, min(_BLOCK, pixels.width - column), min(_BLOCK, pixels.height - row))
        for row in range(0, pixels.height, _BLOCK)
        for column in range(0, pixels.width, _BLOCK)
    ]
    checksums = {}
    with local_executor() as executor:
        blocks = in_order(executor, prepared, ((window,) for window in windows), ahead=min(core_count(), 8))
        for window, ((values, mask), checksum) in zip(
            windows, track(blocks, len(windows), "Moving the raster"), strict=True
        ):
            out.write(values, window=window)
            if has_mask:
                out.write_mask(mask, window=window)
            checksums[window] = checksum
    return checksums


def _checksum(values: Any, mask: Any) -> int:
    return zlib.crc32(np.ascontiguousarray(values), 0 if mask is None else np.count_nonzero(mask))


def _pixels_intact(path: Path, checksums: dict[Any, int], *, has_mask: bool) -> int:
    """A tile that was never written reads as an empty one, with no error."""

    def intact_in(windows: list[Any]) -> int:
        count = 0
        with rasterio.open(path) as file:
            for window in windows:
                mask = file.read_masks(1, window=window) if has_mask else None
                if _checksum(file.read(window=window), mask) == checksums[window]:
                    count += window.width * window.height
        return count

    rows = [list(windows) for _, windows in groupby(checksums, lambda window: window.row_off)]
    return sum(parallel_map(intact_in, rows, "Reading the raster back"))


def write_legend(path: Path, bands: Sequence[Element]) -> None:
    """A GeoTIFF has no place for the names of classes or an attribute table. GDAL looks in this side file."""
    legend = Element("PAMDataset")
    legend.extend(bands)
    ElementTree(legend).write(path.with_name(f"{path.name}.aux.xml"), encoding="utf-8")
