"""How a GeoTIFF departs from PROJ's profile."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence

from gridforge.grid.bands import ARC_SECOND, ARC_SECONDS_PER_YEAR, HYDROID_NAME, standard_unit, value_bands
from gridforge.grid.formats.geotiff_tags import Page
from gridforge.grid.formats.tiff import DEFLATE, LZW, OLD_DEFLATE, PROJ_DATA_TYPES, UNCOMPRESSED, Tag
from gridforge.grid.value import Grid, GridKind

_COMPRESSIONS = {UNCOMPRESSED: "no", LZW: "LZW", DEFLATE: "deflate", OLD_DEFLATE: "deflate"}
_OTHER_COMPRESSIONS = {7: "JPEG", 32773: "PackBits", 34887: "LERC", 34925: "LZMA", 50000: "ZSTD"}
_DESCRIPTIVE_TAGS = ("area_of_use", "TIFFTAG_IMAGEDESCRIPTION", "TIFFTAG_COPYRIGHT", "TIFFTAG_DATETIME")


def storage(page: Page) -> str:
    blocks = "tiles of {} by {}".format(*page.directory.block_shape) if page.directory.is_tiled else "strips"
    return f"{page.directory.data_type}, {_compression(page)} compression, {blocks}"


def findings(grid: Grid, pages: Sequence[Page]) -> tuple[tuple[str, ...], tuple[str, ...]]:
    """Faults, for which PROJ refuses or misreads the file; and remarks, which leave its results alone."""
    faults = [fault for page in pages for fault in (*_storage_faults(page), *_band_faults(grid, page))]
    if grid.crs is None:
        faults.append("The file states no geographic or projected CRS.")
    remarks = [*_tag_remarks(grid, pages[0]), *_layout_remarks(pages), *_family_remarks(grid, pages)]
    return tuple(dict.fromkeys(faults)), tuple(dict.fromkeys(remarks))


def missing_tags(grid: Grid) -> tuple[str, ...]:
    """Those that PROJ-data asks for, and that PROJ can do without."""
    missing = [tag for tag in _DESCRIPTIVE_TAGS if tag not in grid.metadata]
    has_target = grid.target_crs is not None or "target_crs_epsg_code" in grid.metadata
    if not has_target and grid.kind not in (GridKind.DEFLECTION, GridKind.VELOCITY):
        missing.append("target_crs_epsg_code")
    return tuple(missing)


def _compression(page: Page) -> str:
    code = page.directory.integer(Tag.COMPRESSION, UNCOMPRESSED)
    return (_COMPRESSIONS | _OTHER_COMPRESSIONS).get(code, f"type {code}")


def _storage_faults(page: Page) -> Iterator[str]:
    if page.directory.data_type not in PROJ_DATA_TYPES:
        yield f"PROJ does not read the data type {page.directory.data_type}. Use float32."
    if _compression(page) not in (*_COMPRESSIONS.values(), "PackBits"):
        yield f"Many builds of PROJ, pyproj's among them, cannot read {_compression(page)} compression. Use deflate."
    if page.directory.integer(Tag.PHOTOMETRIC, 1) != 1:
        yield "The bands are marked as colours, which PROJ refuses. Use PHOTOMETRIC=MINISBLACK."
    if not page.is_geographic and page.item("TYPE") != GridKind.HORIZONTAL:
        yield "PROJ applies a grid with projected nodes only if it has TYPE=HORIZONTAL_OFFSET."


def _band_faults(grid: Grid, page: Page) -> Iterator[str]:
    names = page.descriptions
    units = set()
    for position, band in enumerate(value_bands(grid.kind, grid.is_geographic)):
        accepted = ("geoid_undulation", "vertical_offset", HYDROID_NAME) if grid.kind.is_vertical else (band.name,)
        samples = [sample for sample, name in enumerate(names) if name in accepted]
        if any(names) and len(samples) != 1:
            yield f"PROJ needs one band named {band.name}, and the band names are {', '.join(map(repr, names))}."
        elif samples and names[samples[0]] not in (band.name, HYDROID_NAME):
            yield f"The band name {names[samples[0]]} contradicts TYPE={grid.kind.value}, which has the other sign."
        unit = page.item("UNITTYPE", samples[0] if samples else position)
        if band.unit == ARC_SECOND:
            units.add(unit)
        degrees_allowed = band.unit == ARC_SECOND and grid.kind is GridKind.HORIZONTAL
        if unit not in ("", band.unit, *(("degree", "radian", ARC_SECONDS_PER_YEAR) if degrees_allowed else ())):
            if not grid.kind.is_vertical:
                yield f"PROJ refuses the unit {unit!r} on band {band.name}. Write {band.unit!r}."
            elif standard_unit(unit)[1] != 1:
                yield f"Band {band.name} has the unit {unit!r}, and PROJ will take its values for metres."
    if not any(names) and page.item("positive_value", 1) == "west":
        yield "PROJ ignores positive_value=west on a band with no name, and so shifts longitudes the wrong way."
    if len(units) > 1:
        yield f"The two offsets have different units ({' and '.join(map(repr, sorted(units)))}), which PROJ refuses."


def _tag_remarks(grid: Grid, page: Page) -> Iterator[str]:
    if page.item("TYPE") != grid.kind:
        found = f"is {page.item('TYPE')!r}, which PROJ does not know" if page.item("TYPE") else "is missing"
        yield f"The TYPE tag {found}; it was taken as {grid.kind.value}."
    if not any(page.descriptions):
        yield f"The bands have no names, so PROJ takes them as {', '.join(b.name for b in value_bands(grid.kind))}."
    if any(name and page.item("positive_value", sample) == "west" for sample, name in enumerate(page.descriptions)):
        yield "Longitude offsets are positive west: PROJ's hgridshift honours that, and its gridshift does not."
    if page.is_pixel_area:
        yield "The file is tagged PixelIsArea, so PROJ puts each node half a cell inside the stated corner."
    stamp = grid.metadata.get("TIFFTAG_DATETIME")
    if stamp and not re.fullmatch(r"\d{4}:\d\d:\d\d \d\d:\d\d:\d\d", stamp):
        yield f"TIFFTAG_DATETIME is {stamp!r}, not YYYY:MM:DD HH:MM:SS."
    if grid.kind.is_vertical and grid.target_crs is not None and not grid.target_crs.is_vertical:
        yield f"The target CRS, {grid.target_crs.name}, is not a vertical CRS."


def _layout_remarks(pages: Sequence[Page]) -> Iterator[str]:
    directories = [page.directory for page in pages]
    if max(each.offset for each in directories) > min(each.block_offsets.min() for each in directories):
        yield "The directories do not all come before the data, so reading over HTTP is slow."
    if any(page.lattice.rows > 512 and max(page.directory.block_shape) > 512 for page in pages):
        yield "The grid is large and not tiled, so reading over HTTP is slow."


def _family_remarks(grid: Grid, pages: Sequence[Page]) -> Iterator[str]:
    names = Counter(page.item("grid_name") for page in pages)
    yield from (f"{count} subgrids are named {name}." for name, count in names.items() if name and count > 1)
    for subgrid, page in zip(grid.subgrids, pages, strict=True):
        claimed = page.item("parent_grid_name")
        if claimed and claimed != subgrid.parent and names[claimed] < 2:
            yield f"Subgrid {subgrid.name} names {claimed} as its parent, but no earlier grid of that name holds it."
