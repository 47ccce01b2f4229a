"""A raster of heights or anomalies, in any CRS, as means over the cells about a lattice's nodes."""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from itertools import product
from pathlib import Path
from typing import Any, Self

import numpy as np
import rasterio
import scipy
from pyproj import CRS
from rasterio._err import CPLE_BaseError
from rasterio.errors import CRSError, RasterioError
from rasterio.transform import Affine
from rasterio.warp import Resampling, reproject, transform_bounds

from gridforge._support.arrays import Floats
from gridforge._support.parallel import slices
from gridforge._support.process import caught_warnings
from gridforge._support.progress import track
from gridforge.errors import InputError
from gridforge.geodesy.area import Bounds
from gridforge.geodesy.longitudes import turns_to
from gridforge.grid import Lattice

_DRIVERS = ("GTiff", "netCDF", "AAIGrid", "EHdr", "SRTMHGT", "HFA", "GSAG", "GSBG", "GS7BG", "ISG", "GTX")
"""None of these can name another file or an address for GDAL to open."""
_ENDINGS = (".tif", ".tiff", ".nc", ".grd", ".vrt", ".img", ".hgt", ".bil")
_DEGREES = "EPSG:4326"
_PIXELS_AT_ONCE = 8_000_000
_MARGIN_PIXELS = 4


@dataclass(frozen=True)
class Raster:
    """Its first band. The datum of a raster in degrees is taken for the geoid's, which suffices for cell means."""

    path: Path
    driver: str
    crs: str | None
    """None if it is in degrees from Greenwich."""
    bounds: Bounds
    """In degrees."""
    unit: str
    pixels: int

    @classmethod
    def find(cls, path: Path) -> Self | None:
        """None if the file is no raster, and its name does not say that it should be."""
        if not path.is_file():
            return None
        for driver in _DRIVERS:
            with suppress(_UnreadableError), _opened(path, driver) as dataset:
                return cls._of(path, driver, dataset)
        if path.suffix.lower() in _ENDINGS:
            raise not_a_raster(path)
        return None

    @classmethod
    def _of(cls, path: Path, driver: str, dataset: Any) -> Self:
        if not dataset.count:
            raise InputError(f"{path} holds several variables. Make a GeoTIFF of the one that is wanted.")
        crs = CRS.from_wkt(dataset.crs.to_wkt()) if dataset.crs else None
        x, y = np.transpose([dataset.transform @ (x, y) for x in (0, dataset.width) for y in (0, dataset.height)])
        bounds = x.min(), y.min(), x.max(), y.max()
        in_degrees = crs is None or _is_greenwich_degrees(crs)
        has_no_transform = dataset.transform.is_identity or dataset.transform.is_degenerate
        is_off_globe = in_degrees and (np.abs(y).max() > 91 or np.abs(x).max() > 361)
        if has_no_transform or is_off_globe or (crs and crs.is_engineering):
            raise InputError(f"{path} does not say where it is on the Earth. Give it a CRS, as with gdal_translate.")
        west, south, east, north = bounds if in_degrees else transform_bounds(dataset.crs, _DEGREES, *bounds)
        unit = dataset.units[0] or dataset.tags(1).get("units", "")
        if not unit and crs is not None and crs.is_compound:
            unit = crs.axis_info[-1].unit_name
        return cls(
            path=path,
            driver=driver,
            crs=None if in_degrees else dataset.crs.to_wkt(),
            bounds=(west, south, east + 360 if east < west else east, north),
            unit=unit,
            pixels=dataset.width * dataset.height,
        )

    @property
    def is_round(self) -> bool:
        """Whether it goes all the way round the Earth."""
        return self.bounds[2] - self.bounds[0] > 359.999

    def bounds_near(self, lon: float) -> Bounds:
        """Its bounds in the turn of this longitude. One that is round reaches a turn either way."""
        west, south, east, north = self.bounds
        if self.is_round:
            return lon - 360, south, lon + 360, north
        turn = float(turns_to((west + east) / 2, lon))
        return west + turn, south, east + turn, north

    def on(self, lattice: Lattice, prepared: Callable[[Floats], Floats], less: Floats | None = None) -> Floats:
        """(rows, columns), NaN where it has no value. Much finer pixels are averaged, and others interpolated.

        `prepared` takes the pixels first. `less` is a field to subtract, as the raster's own pixels would see it.
        """
        west, south, east, north = self.bounds
        per_cell = self.pixels * lattice.dx * lattice.dy / ((east - west) * (north - south))
        # An average of pixels as large as the cells would blur them, unless their edges agreed.
        how = Resampling.average if per_cell > 3.9 else Resampling.cubic
        is_coarse = per_cell < 0.5
        result = np.full((lattice.rows, lattice.columns), np.nan)
        strips = slices(lattice.rows, max(1, int(_PIXELS_AT_ONCE / (lattice.columns * max(per_cell, 1)))))
        turns = (0,) if self.crs or self.is_round else (0, -360, 360)
        with _opened(self.path, self.driver) as dataset:
            for rows, turn in track(product(strips, turns), len(strips) * len(turns), f"Reading {self.path.name}"):
                whole, shape = _cells_of(lattice, turn), result[rows].shape
                strip = whole @ Affine.translation(0, rows.start)
                if (window := self._window(dataset, strip, shape)) is None:
                    continue
                pixels = prepared(_read(dataset, *window, is_round=self.is_round))
                own = dataset.transform @ Affine.translation(window[1].start, window[0].start), self.crs or _DEGREES
                if less is not None and is_coarse:
                    pixels -= _warped(less, (whole, _DEGREES), own, pixels.shape, Resampling.average)
                if how is Resampling.cubic:
                    # A mean over a pixel exceeds the value at its centre by a 24th of the second differences.
                    pixels -= (1 - per_cell) / 24 * np.nan_to_num(scipy.ndimage.laplace(pixels, mode="nearest"))
                part = _warped(pixels, own, (strip, _DEGREES), shape, how)
                np.copyto(result[rows], part, where=np.isnan(result[rows]))
        return result if less is None or is_coarse else result - less

    def _window(self, dataset: Any, cells: Affine, shape: tuple[int, ...]) -> tuple[range, range] | None:
        """The rows and columns of the pixels under these cells, with a margin for interpolation."""
        (west, south), (east, north) = cells @ (0, 0), cells @ shape[::-1]
        if self.crs is not None:
            # A projection may fail far from its own area.
            own = self.bounds_near((west + east) / 2)
            west, south, east, north = max(west, own[0]), max(south, own[1]), min(east, own[2]), min(north, own[3])
            if west >= east or south >= north:
                return None
            west, south, east, north = transform_bounds(_DEGREES, self.crs, west, south, east, north, densify_pts=99)
        x, y = np.transpose([~dataset.transform @ (x, y) for x in (west, east) for y in (south, north)])
        rows, columns = (
            range(math.floor(each.min()) - _MARGIN_PIXELS, math.ceil(each.max()) + _MARGIN_PIXELS) for each in (y, x)
        )
        rows = range(max(rows.start, 0), min(rows.stop, dataset.height))
        if self.crs or not self.is_round:
            columns = range(max(columns.start, 0), min(columns.stop, dataset.width))
        return (rows, columns) if rows and columns else None


def _is_greenwich_degrees(crs: CRS) -> bool:
    if crs.prime_meridian and crs.prime_meridian.longitude:
        return False
    return bool(crs.is_geographic and crs.axis_info[0].unit_name.lower().startswith("degree"))


def _read(dataset: Any, rows: range, columns: range, *, is_round: bool) -> Floats:
    """With NaN for nodata. If the raster goes round the Earth, the columns may run on across its seam."""
    indices = np.array(columns)
    if is_round and not 0 <= columns.start < columns.stop <= dataset.width:
        indices %= min(round(360 / dataset.res[0]), dataset.width)
    runs = np.split(indices, np.flatnonzero(np.diff(indices) != 1) + 1)
    parts = [dataset.read(1, window=((rows.start, rows.stop), (run[0], run[-1] + 1)), masked=True) for run in runs]
    stored = np.hstack([part.astype(float).filled(np.nan) for part in parts])
    return np.asarray(np.where(np.isinf(stored), np.nan, stored) * dataset.scales[0] + dataset.offsets[0])


def not_a_raster(path: Path) -> InputError:
    found = "is damaged, or is not a raster of a kind that is read" if path.is_file() else "is not a file"
    return InputError(f"{path} {found}. Give a GeoTIFF, a netCDF grid or an ESRI grid.")


class _UnreadableError(InputError):
    """GDAL cannot open the file with this driver, or cannot decode it."""


@contextmanager
def _opened(path: Path, driver: str) -> Iterator[Any]:
    try:
        with (
            caught_warnings(),
            rasterio.Env(GDAL_CACHEMAX=64_000_000),
            rasterio.open(path.absolute(), driver=driver) as dataset,
        ):
            yield dataset
    except RasterioError, CRSError, CPLE_BaseError:
        raise _UnreadableError(f"{path} is cut short or damaged. Copy it again.") from None


def _cells_of(lattice: Lattice, turn: float) -> Affine:
    """A node is at the centre of its cell, and the southern row comes first."""
    return Affine(lattice.dx, 0, lattice.west + turn - lattice.dx / 2, 0, lattice.dy, lattice.south - lattice.dy / 2)


def _warped(
    values: Floats, source: tuple[Affine, str], target: tuple[Affine, str], shape: tuple[int, ...], how: Resampling
) -> Floats:
    result = np.full(shape, np.nan)
    reproject(
        values,
        result,
        src_transform=source[0],
        src_crs=source[1],
        src_nodata=np.nan,
        dst_transform=target[0],
        dst_crs=target[1],
        dst_nodata=np.nan,
        resampling=how,
    )
    return result
