"""Writing grids in PROJ's GeoTIFF profile."""

import math
import os
from collections import Counter
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple, Self
from xml.sax.saxutils import escape

import numpy as np
from pyproj import CRS

from gridforge._support.output import fixed_build_time, replacing_file
from gridforge.geodesy.crs import unbound
from gridforge.geodesy.ellipsoid import GRS80_AXES
from gridforge.geodesy.longitudes import wrapped
from gridforge.grid.bands import value_bands
from gridforge.grid.formats import gdal
from gridforge.grid.formats.common import crs_on_ellipsoid, require_writable, unique_names
from gridforge.grid.formats.tiff import TEXT_TAGS, Tag
from gridforge.grid.formats.tiff_writer import Fields, Image, text_field, write_tiff
from gridforge.grid.value import Grid, Lattice

_POSITIVE_VALUES = {"longitude_offset": "east", "easting_offset": "east", "northing_offset": "north"}
_PROJ_CACHED_BLOCKS = 12
_ROUNDING = 1e-7
"""In cells: a child that pokes out of its parent by less than this is meant to touch its edge."""


def write_geotiff(grid: Grid, path: str | os.PathLike[str]) -> tuple[str, ...]:
    """Write a cloud-optimised float32 GeoTIFF in PROJ's profile.

    The same grid gives the same bytes. The date comes from the grid's metadata or SOURCE_DATE_EPOCH, or is left out.

    Parameters
    ----------
    grid
        A grid of any kind.
    path
        The file to write. A failure leaves an earlier one as it was.

    Returns
    -------
    tuple of str
        Sentences on anything that the format could not hold.
    """
    path = Path(path)
    require_writable(grid, path)
    notes = []
    if grid.crs is None:
        notes.append("The grid names no CRS, so the GeoTIFF says longitude and latitude on an unknown datum.")
    crs = crs_on_ellipsoid("unknown", *GRS80_AXES) if grid.crs is None else unbound(grid.crs)
    geo_keys = gdal.geo_key_fields(crs, _epsg_code(crs))
    images, tile = [], _tile_side(grid)
    for layer in (grid, *grid.companions):
        placements, strays = _placements(layer)
        notes += [f"Subgrid {name} reaches outside its parent, so PROJ may not use it in a GeoTIFF." for name in strays]
        constants = tuple(band.constant for band in layer.bands)
        for position, items in enumerate(_dataset_items(layer)):
            subgrid = layer.subgrids[position]
            fields = {**geo_keys, **placements[position].fields, **_text_fields(layer, items)}
            small = max(subgrid.lattice.rows, subgrid.lattice.columns) <= 512 and subgrid.lattice.nodes <= 2 * tile**2
            images.append(Image(subgrid.values, fields, constants, None if small else tile))
    with replacing_file(path) as scratch, scratch.open("wb") as file:
        has_gaps = write_tiff(file, images)
    if has_gaps and grid.kind.is_horizontal:
        notes.append("Some nodes have no data, so PROJ gives no result in the cells round them.")
    return tuple(notes)


def _tile_side(grid: Grid) -> int:
    """PROJ keeps a dozen blocks. Past that, each scattered point costs it whole blocks, so small ones are faster."""
    blocks = sum(-(-subgrid.lattice.rows // 256) * -(-subgrid.lattice.columns // 256) for subgrid in grid.subgrids)
    return 256 if blocks * len(value_bands(grid.kind)) <= _PROJ_CACHED_BLOCKS else 64


class _Axis(NamedTuple):
    start: float
    end: float
    step: float


@dataclass(frozen=True)
class _Placement:
    """A lattice as a GeoTIFF states it, from its north-west node, with the far edges as PROJ works them out.

    PROJ compares edges exactly. One rounding error outwards hides a child under its parent; one inwards puts the
    outer nodes of a vertical grid outside it. Both are removed here, by moves of nanometres.
    """

    east: _Axis
    south: _Axis
    """Its coordinates are negated, so that it too runs upwards."""

    @classmethod
    def of(cls, lattice: Lattice, parent: Self | None) -> Self:
        return cls(
            _axis(lattice.west, lattice.east, lattice.dx, lattice.columns, parent.east if parent else None),
            _axis(-lattice.north, -lattice.south, lattice.dy, lattice.rows, parent.south if parent else None),
        )

    def holds(self, other: _Placement) -> bool:
        pairs = (self.east, other.east), (self.south, other.south)
        return all(outer.start <= inner.start and inner.end <= outer.end for outer, inner in pairs)

    @property
    def fields(self) -> Fields:
        return {
            Tag.PIXEL_SCALE: np.array([self.east.step, self.south.step, 0.0]),
            Tag.TIE_POINTS: np.array([0.0, 0.0, 0.0, self.east.start, 0.0 - self.south.start, 0.0]),
        }


def _axis(start: float, end: float, step: float, count: int, limits: _Axis | None) -> _Axis:
    """Start, end and step such that the end is start + step * (count - 1) in floating point."""
    start, end = _tidy(start), _tidy(end)
    # A few units in the last place also cover processors that fuse the multiplication and the addition.
    slack = 4 * math.ulp(max(abs(start), abs(end), end - start))
    if limits and 0 < limits.start - start < _ROUNDING * step:
        start = limits.start
    if limits and abs(limits.end - end) < _ROUNDING * step:
        step = (min(end, limits.end) - slack - start) / (count - 1)
    elif start + step * (count - 1) < end:
        step = (end + slack - start) / (count - 1)
    return _Axis(start, start + step * (count - 1), step)


def _tidy(value: float) -> float:
    rounded = round(float(value), 9)
    return rounded if abs(rounded - value) < 1e-13 else float(value)


def _placements(grid: Grid) -> tuple[list[_Placement], list[str]]:
    """Each subgrid's placement, and the names of those that are not within their parents."""
    placements: list[_Placement] = []
    strays = []
    for subgrid, parent in zip(grid.subgrids, grid.parents, strict=True):
        lattice = subgrid.lattice
        if parent >= 0 and grid.is_geographic:
            outer = placements[parent].east
            lattice = replace(lattice, west=float(wrapped(lattice.west, (outer.start + outer.end) / 2)))
        placements.append(_Placement.of(lattice, placements[parent] if parent >= 0 else None))
        if parent >= 0 and not placements[parent].holds(placements[-1]):
            strays.append(subgrid.name)
    return placements, strays


def _dataset_items(grid: Grid) -> list[dict[str, str]]:
    """The tags of each subgrid. The first carries what holds for all."""
    names = [subgrid.name for subgrid in grid.subgrids]
    names = unique_names(names) if len(names) > 1 else names
    parents = grid.parents
    children = Counter(parents)
    shared = {key: value for key, value in grid.metadata.items() if key == "interpolation_method"}
    items = []
    for position, (name, parent) in enumerate(zip(names, parents, strict=True)):
        family = {
            "grid_name": name,
            "parent_grid_name": names[parent] if parent >= 0 else "",
            "number_of_nested_grids": str(children[position] or ""),
        }
        items.append({**(shared if position else _first_items(grid)), "TYPE": grid.kind.value, **family})
    return items


def _first_items(grid: Grid) -> dict[str, str]:
    stamp = fixed_build_time()
    items = {"TIFFTAG_DATETIME": f"{stamp:%Y:%m:%d %H:%M:%S}"} if stamp else {}
    items |= grid.metadata
    for role, crs in (("source", grid.source_crs), ("target", grid.target_crs)):
        if crs is not None:
            code = _epsg_code(crs)
            items |= {f"{role}_crs_epsg_code": str(code or ""), f"{role}_crs_wkt": "" if code else crs.to_wkt()}
    if grid.crs is not None and not _epsg_code(grid.crs):
        items["interpolation_crs_wkt"] = grid.crs.to_wkt()  # GeoTIFF keys hold only part of a custom CRS.
    items.pop("AREA_OR_POINT", None)
    return items


def _epsg_code(crs: CRS) -> int | None:
    code = crs.to_json_dict().get("id", {})
    return int(code["code"]) if code.get("authority") == "EPSG" and str(code["code"]).isdigit() else None


def _text_fields(grid: Grid, items: dict[str, str]) -> Fields:
    lines = [_item(key, value) for key, value in sorted(items.items()) if value and key not in TEXT_TAGS]
    for sample, band in enumerate(grid.bands):
        if band.constant:
            lines.append(_item("constant_offset", f"{band.constant:.17g}", f' sample="{sample}"'))
        if band.name in _POSITIVE_VALUES:
            lines.append(_item("positive_value", _POSITIVE_VALUES[band.name], f' sample="{sample}"'))
        for key, value in (("UNITTYPE", band.unit), ("DESCRIPTION", band.name)):
            if value:
                lines.append(_item(key, value, f' sample="{sample}" role="{key.lower()}"'))
    texts = {tag: items[key] for key, tag in TEXT_TAGS.items() if items.get(key)}
    texts[Tag.GDAL_METADATA] = "\n".join(["<GDALMetadata>", *lines, "</GDALMetadata>"])
    return {tag: text_field(text) for tag, text in texts.items()}


def _item(key: str, value: str, attributes: str = "") -> str:
    # GDAL escapes a value twice, and undoes both on reading.
    quotes = {'"': "&quot;"}
    return f'  <Item name="{escape(key, quotes)}"{attributes}>{escape(escape(value, quotes))}</Item>'
