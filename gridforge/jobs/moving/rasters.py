"""A raster through a bundle: warped by one that moves positions, or with its values changed by one of heights.

Positions go through the bundle itself. GDAL's warper has a PROJ of its own, and through rasterio it places pixels only
to an eighth of their size.
"""

import math
import re
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import rasterio
import rasterio.shutil
from affine import Affine
from numpy.typing import NDArray
from pyproj import CRS
from rasterio._err import CPLE_BaseError
from rasterio.enums import ColorInterp, MaskFlags
from rasterio.errors import RasterioError
from rasterio.io import MemoryFile
from rasterio.windows import Window

from gridforge._support.arrays import Floats, Mask
from gridforge._support.output import refuse_overwriting, replacing_file
from gridforge._support.partial import scratch_beside
from gridforge._support.progress import track
from gridforge.errors import InputError
from gridforge.geodesy.crs import CrsKind, System, crs_label, own_code
from gridforge.geodesy.longitudes import wrapped
from gridforge.geodesy.same_datum import has_same_plan
from gridforge.geodesy.units import length_spelling, unit_named
from gridforge.jobs.moving.passage import Passage, TransformedFile, with_heights
from gridforge.jobs.moving.resampling import REACH, resampled
from gridforge.operation.terms import Heights

_BLOCK = 512
_KNOT_SPACING = 16
"""Pixels between the positions that are transformed exactly."""
_PIXELS_OFF = 0.001
"""If interpolating between those errs by more, each pixel of the block is transformed."""
_NODATA = -9999.0
_CREATION = {"driver": "GTiff", "tiled": True, "compress": "deflate", "bigtiff": "IF_SAFER"}


def move_raster(
    path: Path,
    driver: str,
    out: Path,
    passage_for: Callable[[str, CRS | None, float | None], Passage],
    kernel: str | None,
    are_heights: bool,
    inputs: Sequence[Path],
) -> TransformedFile:
    if out.suffix.lower() not in (".tif", ".tiff"):
        raise InputError(f"{path} is a raster, and those are written as GeoTIFF. Give --out a name that ends in .tif.")
    refuse_overwriting([out], inputs)
    with _naming_failures(path), rasterio.open(path.absolute(), driver=driver) as source:
        if source.transform.is_identity or source.transform.is_degenerate or np.dtype(source.dtypes[0]).kind == "c":
            raise InputError(
                f"{path} is not a map of real numbers with a position. Georeference it first, as with gdalwarp."
            )
        own = CRS.from_wkt(source.crs.to_wkt(version="WKT2_2019")) if source.crs else None
        passage = passage_for(str(path), own, _coordinate_epoch(source))
        heights = passage.operation.heights
        changes_values = heights is Heights.ALONE or (are_heights and heights is not Heights.CARRIED)
        if changes_values:
            passage = passage.with_z(_band_unit(source, passage))
            passage.notes.extend(passage.result_notes())
        elif passage.settings.source_height_unit or passage.settings.target_height_unit:
            passage.warnings.append("The raster's values are not changed, so the unit of heights played no part.")
        kept = passage.given.vertical if heights is Heights.CARRIED else None
        crs = passage.crs(has_z=True) if changes_values else with_heights(passage.wanted, kept, has_z=kept is not None)
        with replacing_file(out) as scratch, rasterio.Env(GDAL_PAM_ENABLED="NO", GDAL_TIFF_INTERNAL_MASK="YES"):
            profile = {**_CREATION, "crs": own_code(crs) or crs.to_wkt(), "count": source.count}
            if heights is Heights.ALONE:
                if not has_same_plan(passage.given, passage.wanted):
                    raise InputError("A change of heights leaves a raster's pixels where they are. Drop --to.")
                passage.warnings.extend(["The pixels stay put, so --resampling played no part."] * bool(kernel))
                what, lost = _change_heights(source, str(path), scratch, profile, passage)
            elif changes_values:
                with scratch_beside(out) as between:
                    _change_heights(source, str(path), between, profile, passage)
                    with rasterio.open(between) as changed:
                        what, lost = _warp(changed, str(path), scratch, profile, passage, kernel)
                what += ", with their heights"
            else:
                what, lost = _warp(source, str(path), scratch, profile, passage, kernel)
            with rasterio.open(scratch) as written:
                stated = System(CRS.from_wkt(written.crs.to_wkt(version="WKT2_2019"))) if written.crs else None
    # GDAL would lay the earlier file's CRS, statistics and overviews over the new one.
    for ending in (".aux.xml", ".ovr", ".msk"):
        out.with_name(out.name + ending).unlink(missing_ok=True)
    found = list(passage.warnings)
    if stated is None or not has_same_plan(stated, System(crs)):
        found.append(f"{out.name} cannot state {crs_label(crs)} exactly. Assign that CRS to it in the GIS.")
    if heights is Heights.JOINT:
        found.append("This transformation's positions depend on height, and the raster is moved as if at height 0.")
    if not changes_values and heights is not Heights.CARRIED and profile["count"] == 1:
        found.append("The raster's values are as they were. If they are heights, give --heights to change them too.")
    found += [f"Part of {path} lies outside the grid, and is left empty."] * lost
    notes = f"{path}: {what}, from {passage.given.label} to {crs_label(crs)}.", *passage.notes
    return TransformedFile(out, not lost, notes, tuple(dict.fromkeys(found)))


def _coordinate_epoch(source: Any) -> float | None:
    """rasterio does not give it, but GDAL writes it in its own description of the raster."""
    with MemoryFile(ext=".vrt") as description:
        rasterio.shutil.copy(source, description.name, driver="VRT")
        match = re.search(rb'<SRS[^>]* coordinateEpoch="([\d.]+)"', description.read())
    return float(match[1]) if match else None


def _band_unit(source: Any, passage: Passage) -> float | None:
    """The metres in the unit that the band names, if it names one."""
    name = (source.units[0] or "").strip()
    unit = unit_named(name)
    if unit and not unit.is_angle:
        return unit.size
    if name and not passage.settings.height_unit(passage.sides[0]):
        passage.warnings.append(
            f"{passage.label} gives its unit as {name[:40]!r}, which is no known length. Name one with "
            f"--{passage.sides[0]}-height-unit."
        )
    return None


@contextmanager
def _naming_failures(path: Path) -> Iterator[None]:
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except (RasterioError, CPLE_BaseError) as error:
        reason = str(error.__cause__ or error).strip(" .")[:200]
        raise InputError(f"{path} cannot be read or moved as a raster ({reason}). Check the file.") from None


def _blocks(width: int, height: int) -> Iterator[Any]:
    corners = [(column, row) for row in range(0, height, _BLOCK) for column in range(0, width, _BLOCK)]
    for column, row in track(corners, len(corners), "Moving the raster"):
        yield Window(column, row, min(_BLOCK, width - column), min(_BLOCK, height - row))


def _placed(transform: Any, pixels: Floats) -> Floats:
    """(n, 2) through an affine transform."""
    return np.asarray(pixels @ np.reshape(transform[:6], (2, 3))[:, :2].T + [transform.c, transform.f])


def _lattice(columns: Floats, rows: Floats) -> Floats:
    return np.dstack(np.meshgrid(columns, rows)).reshape(-1, 2)


def _flat(points: Floats) -> Floats:
    return np.column_stack([points, np.full(len(points), np.nan)])


def _near(points: Floats, system: System, centre: float) -> Floats:
    """x and y, with longitudes in the turn of the raster's own."""
    x = wrapped(points[:, 0] * system.unit, centre * system.unit) / system.unit
    return np.column_stack([x if system.kind is CrsKind.GEOGRAPHIC else points[:, 0], points[:, 1]])


def _copy_description(source: Any, out: Any) -> None:
    out.update_tags(**source.tags())
    out.descriptions = [text or "" for text in source.descriptions]
    for band in source.indexes:
        out.update_tags(
            band, **{key: text for key, text in source.tags(band).items() if not key.startswith("STATISTICS_")}
        )


def _change_heights(source: Any, label: str, path: Path, profile: dict[str, Any], passage: Passage) -> tuple[str, bool]:
    if source.count != 1 or source.colorinterp[0] is ColorInterp.palette:
        raise InputError(f"{label} is a picture, and has no heights to change. Give an elevation model of one band.")
    dtype = "float64" if source.dtypes[0] == "float64" else "float32"
    # A marker of 0, say, could become a true height.
    nodata = source.nodata if source.nodata is not None and 9000 < abs(source.nodata) < 3.41e38 else _NODATA
    size, lost, moved = {"width": source.width, "height": source.height}, 0, 0
    with rasterio.open(
        path, "w", transform=source.transform, dtype=dtype, nodata=nodata, predictor=3, **size, **profile
    ) as out:
        _copy_description(source, out)
        if source.units[0] or passage.result_unit.size != 1:
            out.units = [length_spelling(passage.result_unit.size)]
        for block in _blocks(source.width, source.height):
            stored = source.read(1, window=block, masked=True)
            heights = stored.astype(float).filled(np.nan) * source.scales[0] + source.offsets[0]
            rows, columns = np.nonzero(np.isfinite(heights))
            if len(rows):
                places = _placed(
                    source.transform, np.column_stack([columns + block.col_off, rows + block.row_off]) + 0.5
                )
                heights[rows, columns] = new = passage.forward(np.column_stack([places, heights[rows, columns]]))[:, 2]
                lost, moved = lost + int(np.isnan(new).sum()), moved + len(new)
            out.write(np.where(np.isfinite(heights), heights, nodata).astype(dtype), 1, window=block)
    if lost and lost == moved:
        raise _wholly_outside(label)
    return f"the heights of {source.width:,} by {source.height:,} pixels", bool(lost)


def _wholly_outside(label: str) -> InputError:
    return InputError(f"{label} lies wholly outside the bundle's grid. Check its position and its CRS.")


def _warp(
    source: Any, label: str, path: Path, profile: dict[str, Any], passage: Passage, kernel: str | None
) -> tuple[str, bool]:
    kernel, is_paletted = kernel or "nearest", source.colorinterp[0] is ColorInterp.palette
    if is_paletted and kernel != "nearest":
        raise InputError(f"{label} has a palette, whose numbers cannot be blended. Drop --resampling.")
    transform, width, height, lost = _layout(source, label, passage)
    centre = _placed(source.transform, np.array([[source.width / 2, source.height / 2]]))[0, 0]

    def origins(pixels: Floats) -> Floats:
        return _placed(~source.transform, _near(passage.back(_flat(_placed(transform, pixels))), passage.given, centre))

    alpha = [band for band, role in enumerate(source.colorinterp) if role is ColorInterp.alpha]
    needs_mask = source.nodata is None and not alpha
    layout = {
        "transform": transform,
        "width": width,
        "height": height,
        "dtype": source.dtypes[0],
        "nodata": source.nodata,
    }
    with rasterio.open(path, "w", **layout, **profile) as out:
        if is_paletted:
            out.write_colormap(1, source.colormap(1))
        out.colorinterp, out.scales, out.offsets = source.colorinterp, source.scales, source.offsets
        out.units = [unit or "" for unit in source.units]
        _copy_description(source, out)
        for block in _blocks(width, height):
            values, valid = _sampled(source, _in_block(origins, block), kernel)
            shape = source.count, block.height, block.width
            out.write(np.where(valid, values, source.nodata or 0).astype(values.dtype).reshape(shape), window=block)
            if needs_mask:
                out.write_mask(valid.reshape(shape).any(axis=0), window=block)
    return f"{width:,} by {height:,} pixels, resampled by {kernel}", lost


def _layout(source: Any, label: str, passage: Passage) -> tuple[Any, int, int, bool]:
    """North-up pixels over the moved raster, and whether part of it is off the grid."""
    samples = _lattice(np.linspace(0, source.width, 101), np.linspace(0, source.height, 101))
    places = _flat(_placed(source.transform, samples))
    passage.forward(places[:: len(places) // 2], ids=["its first corner", "its centre", "its last corner"])
    moved = passage.forward(places)
    known = np.isfinite(moved[:, 0])
    if known.sum() < 4:
        raise _wholly_outside(label)
    moved, samples = _near(moved[known], passage.wanted, np.median(moved[known, 0][:1])), samples[known]
    # How far a step along a row, and down a column, goes in the result.
    steps = np.linalg.lstsq(np.column_stack([samples, np.ones(len(samples))]), moved, rcond=None)[0][:2]
    own = np.hypot([source.transform.a, source.transform.b], [source.transform.d, source.transform.e])
    if np.allclose(np.linalg.norm(steps, axis=1), own, rtol=0.01):
        size = own
    else:
        size = np.linalg.norm(steps, axis=0)
        size = np.full(2, math.sqrt(abs(np.linalg.det(steps)))) if passage.wanted.is_plane else size
    if not (size > 0).all():
        raise _wholly_outside(label)
    # The grid's edge lies somewhere between two samples.
    margin = 0 if known.all() else np.abs(steps).T @ [source.width / 100, source.height / 100]
    low, high = moved.min(axis=0) - margin, moved.max(axis=0) + margin
    width, height = np.maximum(np.ceil((high - low) / size - 0.25), 1).astype(int).tolist()
    return Affine(size[0], 0, low[0], 0, -size[1], high[1]), width, height, not known.all()


def _in_block(origins: Callable[[Floats], Floats], block: Any) -> Floats:
    """Where in the source each pixel's centre comes from."""
    axes = [
        start + 0.5 + np.arange(count) for start, count in ((block.col_off, block.width), (block.row_off, block.height))
    ]
    knots = [
        np.linspace(axis[0] - 0.5, axis[-1] + 0.5, 2 * math.ceil(len(axis) / _KNOT_SPACING / 2) + 1) for axis in axes
    ]
    exact = origins(_lattice(*knots)).reshape(len(knots[1]), len(knots[0]), 2)
    if np.isnan(exact).all():
        return np.full((block.width * block.height, 2), np.nan)
    # Linear interpolation errs by an eighth of the second difference.
    if not sum(np.abs(np.diff(exact, 2, axis)).max() for axis in (0, 1)) / 8 <= _PIXELS_OFF:
        return origins(_lattice(*axes))
    across, down = (
        np.array([np.interp(axis, at, unit) for unit in np.eye(len(at))]) for axis, at in zip(axes, knots, strict=True)
    )
    return np.column_stack([(down.T @ exact[..., k] @ across).ravel() for k in (0, 1)])


def _sampled(source: Any, pixels: Floats, kernel: str) -> tuple[NDArray[Any], Mask]:
    """(bands, n) values at positions in the source, and which are valid."""
    values = np.zeros((source.count, len(pixels)), source.dtypes[0])
    valid, size = np.zeros(values.shape, dtype=bool), np.array([source.width, source.height])
    inside = ((pixels >= 0) & (pixels < size)).all(axis=1)
    if inside.any():
        pixels = pixels[inside]
        low = np.maximum(pixels.min(axis=0).astype(int) - REACH, 0)
        window = Window(*low.tolist(), *(np.minimum(pixels.max(axis=0).astype(int) + REACH + 1, size) - low).tolist())
        stored = source.read(window=window)
        is_whole = all(MaskFlags.all_valid in flags for flags in source.mask_flag_enums)
        present = np.ones(stored.shape, dtype=bool) if is_whole else source.read_masks(window=window) > 0
        columns, rows = (pixels - low).T
        values[:, inside], valid[:, inside] = resampled(stored, present, columns, rows, kernel)
    return values, valid
