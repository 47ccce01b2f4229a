"""A raster through a bundle: warped by one that moves positions, or with its values changed by one of heights."""

import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element

import numpy as np
import rasterio
import rasterio.shutil
from affine import Affine
from defusedxml.ElementTree import fromstring
from rasterio._err import CPLE_BaseError
from rasterio.enums import ColorInterp, MaskFlags
from rasterio.errors import RasterioError
from rasterio.io import MemoryFile

from gridforge._support.output import refuse_overwriting, replacing_file
from gridforge._support.process import caught_warnings
from gridforge._support.wording import counted, listed
from gridforge.errors import InputError
from gridforge.geodesy.crs import CrsKind, crs_label
from gridforge.geodesy.same_datum import has_same_plan
from gridforge.geodesy.units import length_spelling, unit_named
from gridforge.jobs.moving.passage import Passage, PassageFor, TransformedFile, with_heights
from gridforge.jobs.moving.pixels import Block, Outcome, Pixels, warped, wholly_outside, with_new_heights
from gridforge.jobs.moving.raster_writing import crs_of, write_legend, write_raster
from gridforge.operation.terms import Heights
from gridforge.settings.transforming import FileSettings
from gridforge.tables.layer_losses import crs_warnings

_LEGEND = {"CategoryNames": "the names of its classes", "GDALRasterAttributeTable": "its attribute table"}
_OF_THE_FORMAT = ("", "IMAGE_STRUCTURE", "SUBDATASETS", "DERIVED_SUBDATASETS", "xml:gml.root-instance")
"""GDAL's domains of metadata that are copied, or that tell only how the file is stored."""


def move_raster(
    path: Path, driver: str, out: Path, passage_for: PassageFor, settings: FileSettings, inputs: Sequence[Path]
) -> TransformedFile:
    if out.suffix.lower() not in (".tif", ".tiff"):
        raise InputError(f"{path} is a raster, and those are written as GeoTIFF. Give --out a name that ends in .tif.")
    refuse_overwriting([out], inputs)
    with _naming_failures(path), caught_warnings(), rasterio.open(path.absolute(), driver=driver) as source:
        description = _description(source)
        srs = description.find("SRS[@coordinateEpoch]")
        passage = passage_for(str(path), crs_of(source), None if srs is None else float(srs.attrib["coordinateEpoch"]))
        return _moved(source, description, out, passage, settings)


def _moved(source: Any, description: Element, out: Path, passage: Passage, settings: FileSettings) -> TransformedFile:
    heights, kernel = passage.operation.heights, settings.resampling or "nearest"
    outcome, pixels = Outcome(), _stored(source, passage)
    changes_values = heights is Heights.ALONE or (settings.heights and heights is not Heights.CARRIED)
    _check_options(source, passage, settings.resampling, changes_values=changes_values)
    if changes_values:
        passage = passage.with_z(_band_unit(source, passage))
        passage.notes.extend(passage.result_notes())
        crs, size = passage.crs(has_z=True), passage.result_unit.size
        unit = length_spelling(size) if source.units[0] or size != 1 else ""
        pixels = with_new_heights(pixels, passage, source.scales[0], source.offsets[0], outcome)
    else:
        kept = passage.given.vertical if heights is Heights.CARRIED else None
        crs, unit = with_heights(passage.wanted, kept, has_z=kept is not None), None
    if heights is not Heights.ALONE:
        pixels = warped(pixels, passage, kernel, outcome)
    keeps_classes = not changes_values and kernel == "nearest"
    with replacing_file(out, [f"{out.suffix}.vat.dbf"]) as scratch:
        stated = write_raster(scratch, pixels, crs, source, unit)
        if outcome.has_outside and not outcome.has_inside:
            raise wholly_outside(passage.label)
        if keeps_classes and (legend := _legend(description)):
            write_legend(scratch, legend)
    warnings = [*passage.warnings, *_left_behind(source, passage.label, description, keeps_classes=keeps_classes)]
    warnings += crs_warnings(out, stated, crs)
    if outcome.has_outside:
        warnings.append(f"Part of {passage.label} lies outside the grid, and is left empty.")
    what = _what_was_moved(pixels, heights, kernel, changes_values=changes_values)
    notes = f"{passage.label}: {what}, from {passage.given.label} to {crs_label(crs)}.", *passage.notes
    return TransformedFile(out, not outcome.has_outside, notes, tuple(dict.fromkeys(warnings)))


def _what_was_moved(pixels: Pixels, heights: Heights, kernel: str, *, changes_values: bool) -> str:
    size = f"{pixels.width:,} by {pixels.height:,} pixels"
    if heights is Heights.ALONE:
        return f"the heights of {size}"
    return f"{size}, resampled by {kernel}" + (", with their heights" if changes_values else "")


def _check_options(source: Any, passage: Passage, kernel: str | None, *, changes_values: bool) -> None:
    """Refuse what cannot be done to this raster, and warn of what is not done."""
    heights, is_paletted = passage.operation.heights, ColorInterp.palette in source.colorinterp
    if changes_values and (source.count != 1 or is_paletted):
        raise InputError(
            f"{passage.label} is a picture, and has no heights to change. Give an elevation model of one band."
        )
    if is_paletted and kernel not in (None, "nearest"):
        raise InputError(f"{passage.label} has a palette, whose numbers cannot be blended. Drop --resampling.")
    if heights is Heights.ALONE and not has_same_plan(passage.given, passage.wanted):
        raise InputError("A change of heights leaves a raster's pixels where they are. Drop --to.")
    warn = passage.warnings.append
    if heights is Heights.ALONE and kernel:
        warn("The pixels do not move, so --resampling is not used.")
    if not changes_values and passage.settings.has_height_unit:
        warn("The raster's values are not changed, so the unit of heights is not used.")
    if heights is Heights.JOINT:
        warn("This transformation's positions depend on height, and the raster is moved as if at height 0.")
    if not changes_values and heights is not Heights.CARRIED and source.count == 1 and not source.transform.is_identity:
        warn("The raster's values are as they were. If they are heights, give --heights to change them too.")


def _stored(source: Any, passage: Passage) -> Pixels:
    if np.dtype(source.dtypes[0]).kind == "c":
        raise InputError(f"{passage.label} holds complex numbers. Move it with `gridforge pipeline --for gdalwarp`.")
    has_place = not (source.transform.is_identity or source.transform.is_degenerate)
    is_whole, lock = all(MaskFlags.all_valid in flags for flags in source.mask_flag_enums), threading.Lock()

    def read(window: Any) -> Block:
        with lock, _naming_failures(Path(passage.label)):
            values = source.read(window=window)
            return values, np.ones(values.shape, dtype=bool) if is_whole else source.read_masks(window=window) > 0

    return Pixels(
        read=read,
        transform=source.transform if has_place else _scan_transform(source, passage),
        width=source.width,
        height=source.height,
        bands=source.count,
        dtype=source.dtypes[0],
        nodata=source.nodata,
    )


def _scan_transform(source: Any, passage: Passage) -> Any:
    """A plain image's pixels are the site's coordinates, if the marks of the site's fit lie on it."""
    reference = passage.operation.reference
    if passage.given.kind is CrsKind.LOCAL:
        middle = np.median((reference.target if passage.inverse else reference.source)[:, :3], axis=0)
        corner = passage.forward(middle + np.array([[0, 0, 0], [1, 0, 0], [0, 1, 0]])).coordinates[:, :2]
        # A fit to rows that count downward is a mirror image.
        sign = 1 if np.linalg.det(corner[1:] - corner[0]) < 0 else -1
        if 0 < middle[0] < source.width and 0 < sign * middle[1] < source.height:
            y = "its row" if sign > 0 else "minus its row"
            passage.notes.append(f"{passage.label} has no position, so x is its column and y is {y}.")
            return Affine.scale(1, sign)
    raise InputError(
        f"{passage.label} has no position, and the marks of {passage.operation.name} are not on its pixels. Give it a "
        "world file, or place it by `gridforge site --source local` on marks whose x is the column and y the row."
    )


def _description(source: Any) -> Element:
    """GDAL's own, which has what rasterio does not give: the coordinate epoch, and the legend."""
    with MemoryFile(ext=".vrt") as file:
        rasterio.shutil.copy(source, file.name, driver="VRT")
        return fromstring(file.read().decode(errors="replace"))


def _legend(description: Element) -> list[Element]:
    bands = []
    for band in description.findall("VRTRasterBand"):
        if parts := [part for part in band if part.tag in _LEGEND]:
            bands.append(Element("PAMRasterBand", band=band.attrib["band"]))
            bands[-1].extend(parts)
    return bands


def _left_behind(source: Any, label: str, description: Element, *, keeps_classes: bool) -> list[str]:
    parts = [words for tag, words in _LEGEND.items() if not keeps_classes and description.findall(f"*/{tag}")]
    if len(source.subdatasets) > 1:
        parts.append(f"{counted(len(source.subdatasets) - 1, 'page')} after the first")
    if source.gcps[0]:
        parts.append("its ground control points")
    parts += [f"its metadata {domain}" for domain in source.tag_namespaces() if domain not in _OF_THE_FORMAT]
    if source.overviews(1):
        parts.append("its overviews, which gdaladdo or a GIS can build again")
    return [f"Not copied from {label}: {listed(parts)}."] if parts else []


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
        yield
    except (RasterioError, CPLE_BaseError) as error:
        reason = str(error.__cause__ or error).strip(" .")[:200]
        raise InputError(f"{path} cannot be read or moved as a raster ({reason}). Check the file.") from None
