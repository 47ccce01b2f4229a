"""What GDAL does for GeoTIFFs: decoding the rarer compressions, and turning CRSs into GeoTIFF keys and back."""

import io
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from numpy.typing import NDArray
from pyproj import CRS
from pyproj.exceptions import CRSError

from gridforge.grid.formats.common import damaged
from gridforge.grid.formats.tiff import Tag, read_directories


@contextmanager
def _directory(path: Path, offset: int, **options: str) -> Iterator[Any]:
    """One directory of a local TIFF. No other driver is tried, and no sidecar is looked for."""
    import rasterio
    from rasterio._err import CPLE_BaseError
    from rasterio.errors import NotGeoreferencedWarning, RasterioError

    name = f"GTIFF_DIR:off:{offset}:{path.absolute()}"
    try:
        with (
            warnings.catch_warnings(),
            rasterio.Env(GDAL_DISABLE_READDIR_ON_OPEN="EMPTY_DIR", GDAL_PAM_ENABLED="NO"),
        ):
            warnings.simplefilter("ignore", NotGeoreferencedWarning)
            with rasterio.open(name, driver="GTiff", **options) as dataset:
                yield dataset
    except (RasterioError, CPLE_BaseError, rasterio.errors.CRSError, UnicodeError) as error:
        reason = str(error.__cause__ or error).replace(name, path.name).rstrip(".")
        raise damaged(path, f"its TIFF data cannot be decoded ({reason})") from None


def read_box(path: Path, offset: int, samples: list[int], rows: slice, columns: slice) -> NDArray[Any]:
    """Stored values of the samples (counted from 0), in the file's own row order."""
    with _directory(path, offset, GEOREF_SOURCES="NONE") as dataset:
        window = (rows.start, rows.stop), (columns.start, columns.stop)
        box: NDArray[Any] = dataset.read([sample + 1 for sample in samples], window=window)
    return box


def read_crs(path: Path, offset: int) -> CRS | None:
    with _directory(path, offset, GEOREF_SOURCES="INTERNAL") as dataset:
        text = dataset.crs.to_wkt(version="WKT2_2019") if dataset.crs else None
    try:
        return CRS.from_wkt(text) if text else None
    except CRSError:
        return None


def geo_key_fields(crs: CRS) -> dict[int, NDArray[Any]]:
    """The TIFF fields that state a CRS, and that tie points are nodes."""
    import rasterio

    with rasterio.Env(GDAL_PAM_ENABLED="NO"), rasterio.MemoryFile() as memory:
        profile = {"width": 1, "height": 1, "count": 1, "dtype": "uint8", "transform": rasterio.Affine.scale(2, -2)}
        with memory.open(driver="GTiff", crs=crs.to_wkt(), GEOTIFF_VERSION="1.1", **profile) as dataset:
            dataset.update_tags(AREA_OR_POINT="Point")
        fields = read_directories(io.BytesIO(memory.read()), Path(crs.name))[0].fields
    return {tag: fields[tag] for tag in (Tag.GEO_KEYS, Tag.GEO_DOUBLES, Tag.GEO_TEXT) if tag in fields}
