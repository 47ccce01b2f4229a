"""Reading grids in PROJ's GeoTIFF profile."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from pyproj import CRS
from pyproj.exceptions import CRSError

from gridforge._support.wording import quoted
from gridforge.errors import InputError
from gridforge.grid.bands import (
    ARC_SECONDS_PER_YEAR,
    HYDROID_NAME,
    UNKNOWN_UNIT,
    names_other_content,
    standard_unit,
    value_bands,
)
from gridforge.grid.formats import gdal, geotiff_profile
from gridforge.grid.formats.common import (
    DamagedGridError,
    GridFile,
    GridFormat,
    damaged,
    not_heights,
    require_node_limit,
    unique_names,
)
from gridforge.grid.formats.geotiff_tags import Page
from gridforge.grid.formats.tiff import TEXT_TAGS, Tag, read_directories, require_blocks
from gridforge.grid.formats.tiff_blocks import read_box
from gridforge.grid.nodes import LazyValues, mirrored
from gridforge.grid.value import Band, Grid, GridKind, Subgrid

_STRUCTURAL_ITEMS = ("TYPE", "AREA_OR_POINT", "grid_name", "parent_grid_name", "number_of_nested_grids")
_HEIGHT_NAMES = ("geoid_undulation", "vertical_offset", HYDROID_NAME)
_KINDS_BY_BAND_COUNT = {1: GridKind.GEOID, 2: GridKind.HORIZONTAL, 4: GridKind.HORIZONTAL}


@dataclass(frozen=True)
class _Source:
    """Where a band is stored, and the factor from its unit and sign to the Grid's."""

    band: Band
    sample: int | None
    factor: float = 1.0


@dataclass(frozen=True, eq=False)
class _TiffValues(LazyValues):
    page: Page
    sources: tuple[_Source, ...]

    @property
    def shape(self) -> tuple[int, int, int]:
        return len(self.sources), self.page.lattice.rows, self.page.lattice.columns

    def read(self, bands: slice, rows: slice, columns: slice) -> NDArray[Any]:
        page, sources = self.page, self.sources[bands]
        rows = mirrored(rows, page.lattice.rows) if page.north_first else rows
        stored = read_box(page.path, page.directory, [s.sample or 0 for s in sources], rows, columns)
        with np.errstate(invalid="ignore", over="ignore"):
            layers = [self._decode(source, layer) for source, layer in zip(sources, stored, strict=True)]
        return np.stack([layer[::-1] if page.north_first else layer for layer in layers])

    def _decode(self, source: _Source, stored: NDArray[Any]) -> NDArray[Any]:
        if source.sample is None:
            return np.full(stored.shape, np.nan, np.float32)
        scale, offset = self.page.number("SCALE", source.sample, 1), self.page.number("OFFSET", source.sample, 0)
        values = stored
        if stored.dtype.kind != "f" or (scale, offset, source.factor, source.band.constant) != (1, 0, 1, 0):
            values = (stored.astype(float) * scale + offset) * source.factor + source.band.constant
        if self.page.nodata is not None:
            values[stored.astype(np.float32, copy=False) == np.float32(self.page.nodata)] = np.nan
        return values


def read(path: Path, kind: GridKind | None = None) -> GridFile:
    """Open a GeoTIFF. `kind` is used where the file does not state its own."""
    pages, has_mask = _pages(path)
    stated = _stated_kind(pages[0])
    kind = stated or kind or _KINDS_BY_BAND_COUNT.get(len(pages[0].descriptions))
    if kind is None:
        raise DamagedGridError(
            f"{path} has {len(pages[0].descriptions)} bands with neither a TYPE tag nor PROJ's band names. "
            "Tag it, or say what it holds with --kind."
        )
    layers: dict[GridKind, list[Page]] = {kind: pages[:1]}
    notes = []
    for number, page in enumerate(pages[1:], start=2):
        own_kind = _stated_kind(page, kind)
        if own_kind is None and any(page.descriptions) and page.descriptions != pages[0].descriptions:
            notes.append(f"Image {number} holds only {', '.join(page.descriptions)}; like PROJ, gridforge skips it.")
        else:
            layers.setdefault(own_kind or kind, []).append(page)
    crs = _crs_of_nodes(path, pages[0])
    grid, *companions = (_grid(own_kind, own_pages, crs, notes) for own_kind, own_pages in layers.items())
    grid = replace(grid, companions=tuple(companions))
    faults, remarks = geotiff_profile.findings(grid, layers[kind])
    warnings = []
    if has_mask:
        warnings.append("The file has a mask, which PROJ and gridforge ignore. Declare a nodata value instead.")
    if crs is not None and crs.is_geographic and abs(crs.axis_info[0].unit_conversion_factor - np.pi / 180) > 1e-9:
        warnings.append(f"Its CRS is in {crs.axis_info[0].unit_name}, but PROJ and gridforge place nodes in degrees.")
    sample = _value_samples(kind, pages[0], value_bands(kind, pages[0].is_geographic))[0]
    return GridFile(
        path,
        GridFormat.GEOTIFF,
        grid,
        storage=geotiff_profile.storage(pages[0]),
        kind_is_stated=bool(stated),
        notes=tuple(dict.fromkeys(notes)),
        faults=faults,
        remarks=remarks,
        warnings=tuple(warnings),
        missing_tags=geotiff_profile.missing_tags(grid),
        stated_factor=standard_unit(pages[0].item("UNITTYPE", sample))[1],
    )


def _crs_of_nodes(path: Path, page: Page) -> CRS | None:
    crs = _tagged_crs(page, "interpolation") or gdal.read_crs(path, page.directory)
    if page.is_geographic:
        return crs if crs is not None and crs.is_geographic else None
    if crs is None or not crs.is_projected:
        raise damaged(path, "its nodes are projected, and its CRS cannot be read")
    return crs


def _pages(path: Path) -> tuple[list[Page], bool]:
    """The directories that are neither overviews nor masks, checked against the file's size; and if there is a mask."""
    with path.open("rb") as file:
        directories = read_directories(file, path)
        size = file.seek(0, 2)
    pages = [Page(path.absolute(), each) for each in directories if each.integer(Tag.SUBFILE_TYPE) in (0, 2)]
    if not pages:
        raise damaged(path, "it holds only overviews or masks")
    for directory in directories:
        require_blocks(directory, path, size)
    if any(page.directory.integer(Tag.SAMPLE_FORMAT, 1) not in (1, 2, 3) for page in pages):
        raise damaged(path, "its values are neither integers nor real numbers")
    require_node_limit(path, sum(page.lattice.nodes for page in pages))
    return pages, any(each.integer(Tag.SUBFILE_TYPE) & 4 for each in directories)


def _stated_kind(page: Page, likely: GridKind | None = None) -> GridKind | None:
    """The kind by the TYPE tag, else by the band names."""
    tag = page.item("TYPE")
    if tag == "DEFORMATION_MODEL":
        raise InputError(f"{page.path} is part of a deformation model, which gridforge does not read.")
    if tag in tuple(GridKind):
        return GridKind(tag)
    kinds = [
        kind
        for kind in GridKind
        if all(band.name in page.descriptions for band in value_bands(kind, page.is_geographic))
    ]
    return likely if likely in kinds else max(kinds, key=lambda kind: len(value_bands(kind)), default=None)


def _grid(kind: GridKind, pages: Sequence[Page], crs: CRS | None, notes: list[str]) -> Grid:
    first = pages[0]
    sources = [_sources(kind, first, None, notes)]
    for page in pages[1:]:
        sources.append(_sources(kind, page, sources[-1], notes))
    names = [page.item("grid_name") for page in pages]
    names = unique_names(names) if len(pages) > 1 else names
    subgrids = tuple(
        Subgrid(name, page.lattice, _TiffValues(page, own), names[parent] if parent >= 0 else None)
        for name, page, own, parent in zip(names, pages, sources, _parents(pages), strict=True)
    )
    systems = {role: _tagged_crs(first, role) for role in ("source", "target", "interpolation")}
    # A code that this PROJ does not know stays among the tags, and so survives a conversion.
    understood = [f"{role}_crs_{form}" for role, found in systems.items() if found for form in ("epsg_code", "wkt")]
    metadata = {key: text for key, tag in TEXT_TAGS.items() if (text := first.directory.text(tag))}
    metadata |= {key: text for (sample, key), text in first.items.items() if sample < 0}
    metadata = {key: text for key, text in metadata.items() if key not in (*_STRUCTURAL_ITEMS, *understood)}
    bands = tuple(source.band for source in sources[0])
    return Grid(
        kind, bands, subgrids, crs=crs, source_crs=systems["source"], target_crs=systems["target"], metadata=metadata
    )


def _sources(kind: GridKind, page: Page, earlier: tuple[_Source, ...] | None, notes: list[str]) -> tuple[_Source, ...]:
    """Value bands in the profile's order, then the others. What a later page leaves unsaid is as in the one before."""
    wanted, names = value_bands(kind, page.is_geographic), page.descriptions
    if kind.is_vertical and not earlier:
        for label in (page.item("TYPE"), *(names if len(names) == 1 else ())):
            if names_other_content(label):
                raise not_heights(page.path, f"{quoted(label)} by its tags")
    if earlier and not any(names) and all((source.sample or 0) < len(names) for source in earlier[: len(wanted)]):
        samples = [source.sample or 0 for source in earlier[: len(wanted)]]
    else:
        samples = _value_samples(kind, page, wanted)
    sources = []
    for position, (band, sample) in enumerate(zip(wanted, samples, strict=True)):
        inherited = earlier[position].factor if earlier else 1.0
        sources.append(_value_source(kind, page, band, sample, inherited=inherited, notes=notes))
    return (*sources, *_other_sources(page, samples, earlier))


def _value_source(
    kind: GridKind, page: Page, band: Band, sample: int, *, inherited: float, notes: list[str]
) -> _Source:
    """`inherited` is the factor of the page before. Its size and its sign serve where this page states none."""
    own_name, spelling = page.descriptions[sample], page.item("UNITTYPE", sample)
    sense = page.item("positive_value", sample) if own_name else ""  # PROJ ignores it on a nameless band.
    unit, factor = standard_unit(spelling or band.unit)
    is_rate = kind is GridKind.HORIZONTAL and page.is_geographic and unit == ARC_SECONDS_PER_YEAR
    if is_rate:
        notes.append(f"The offsets are in {unit}. PROJ's hgridshift applies one year's worth.")
    if (unit != band.unit and not is_rate) or sense not in ("", "east", "west", "north", "south", "up"):
        found = f"has the unit {spelling!r}" if unit != band.unit else f"has positive_value={sense}"
        raise DamagedGridError(
            f"{page.path}: band {band.name} {found}, which PROJ does not take. "
            f"Write it in {band.unit}, positive north, east or up."
        )
    if factor != 1:
        notes.append(f"The {band.name} values are stored in {spelling}, and were converted to {unit}.")
    if not spelling:
        factor = abs(inherited)
    is_opposite = sense in ("west", "south") if sense else inherited < 0
    name = HYDROID_NAME if own_name == HYDROID_NAME else band.name
    stored = Band(name, unit, page.number("constant_offset", sample, 0))
    return _Source(stored, sample, -factor if is_opposite else factor)


def _other_sources(page: Page, value_samples: list[int], earlier: tuple[_Source, ...] | None) -> list[_Source]:
    """Accuracies and the like. All subgrids get the first one's; where one lacks a band, it has no data."""
    names = page.descriptions
    own = {}
    for sample in (sample for sample in range(len(names)) if sample not in value_samples):
        unit, factor = standard_unit(page.item("UNITTYPE", sample) or UNKNOWN_UNIT)
        name = names[sample] or f"band_{sample + 1}"
        own[name] = _Source(Band(name, unit), sample, factor)
    if earlier is None:
        return list(own.values())
    wanted = earlier[len(value_samples) :]
    if not any(names) and len(names) == len(earlier):
        return list(wanted)
    return [own.get(source.band.name, _Source(source.band, None)) for source in wanted]


def _value_samples(kind: GridKind, page: Page, wanted: tuple[Band, ...]) -> list[int]:
    names = page.descriptions
    if all(band.name in names for band in wanted):
        return [names.index(band.name) for band in wanted]
    if kind.is_vertical and (found := [sample for sample, name in enumerate(names) if name in _HEIGHT_NAMES]):
        return found[-1:]
    if len(names) >= len(wanted) and (not any(names) or len(names) == 1):
        return list(range(len(wanted)))
    raise DamagedGridError(
        f"{page.path} has the band names {', '.join(repr(name) for name in names)}, where PROJ needs "
        f"{', '.join(band.name for band in wanted)} for {kind.value}. Name the bands so."
    )


def _parents(pages: Sequence[Page]) -> list[int]:
    """Nest subgrids as PROJ does: by name where the named parent holds the child, else by extent."""
    named: dict[str, int] = {}
    children: dict[int, list[int]] = defaultdict(list)
    parents = []
    for position, page in enumerate(pages):
        name, parent_name = page.item("grid_name"), page.item("parent_grid_name")
        parent = named.get(parent_name, -1)
        if (parent_name or not name) and not (parent >= 0 and pages[parent].holds(page)):
            parent = -1
            while (inner := next((each for each in children[parent] if pages[each].holds(page)), None)) is not None:
                parent = inner
        if name:
            named[name] = position
        children[parent].append(position)
        parents.append(parent)
    return parents


def _tagged_crs(page: Page, role: str) -> CRS | None:
    code, text = page.item(f"{role}_crs_epsg_code"), page.item(f"{role}_crs_wkt")
    try:
        return CRS.from_epsg(int(code)) if code else CRS.from_wkt(text) if text else None
    except CRSError, ValueError:
        return None
