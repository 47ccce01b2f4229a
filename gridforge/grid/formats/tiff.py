"""TIFF directories. gridforge reads them itself, as PROJ does, so that it sees what PROJ sees and no sidecar."""

import struct
from collections.abc import Mapping
from dataclasses import dataclass
from enum import IntEnum
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import NDArray

from gridforge.grid.formats.common import MAX_BANDS, MAX_SUBGRIDS, damaged, require_bytes, truncated

SIGNATURES = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")
FIELD_TYPES = {1: "u1", 2: "S1", 3: "u2", 4: "u4", 11: "f4", 12: "f8", 16: "u8"}
UNCOMPRESSED, LZW, DEFLATE, OLD_DEFLATE = 1, 5, 8, 32946
PROJ_DATA_TYPES = ("int16", "uint16", "int32", "uint32", "float32", "float64")

_BEST_RATIOS = {UNCOMPRESSED: 1, LZW: 4096, DEFLATE: 1032, OLD_DEFLATE: 1032}
_MAX_BLOCK_BYTES = 2**31


class Tag(IntEnum):
    SUBFILE_TYPE = 254
    WIDTH = 256
    HEIGHT = 257
    BITS = 258
    COMPRESSION = 259
    PHOTOMETRIC = 262
    DESCRIPTION = 270
    STRIP_OFFSETS = 273
    SAMPLES = 277
    ROWS_PER_STRIP = 278
    STRIP_BYTES = 279
    PLANAR = 284
    SOFTWARE = 305
    DATETIME = 306
    ARTIST = 315
    PREDICTOR = 317
    TILE_WIDTH = 322
    TILE_HEIGHT = 323
    TILE_OFFSETS = 324
    TILE_BYTES = 325
    EXTRA_SAMPLES = 338
    SAMPLE_FORMAT = 339
    COPYRIGHT = 33432
    PIXEL_SCALE = 33550
    TIE_POINTS = 33922
    MATRIX = 34264
    GEO_KEYS = 34735
    GEO_DOUBLES = 34736
    GEO_TEXT = 34737
    GDAL_METADATA = 42112
    GDAL_NODATA = 42113


TEXT_TAGS = {
    "TIFFTAG_IMAGEDESCRIPTION": Tag.DESCRIPTION,
    "TIFFTAG_SOFTWARE": Tag.SOFTWARE,
    "TIFFTAG_DATETIME": Tag.DATETIME,
    "TIFFTAG_ARTIST": Tag.ARTIST,
    "TIFFTAG_COPYRIGHT": Tag.COPYRIGHT,
}
_KNOWN_TAGS = frozenset(Tag)


@dataclass(frozen=True, eq=False)
class Directory:
    """One image's fields. Text is held as arrays of single bytes."""

    offset: int
    byte_order: str
    fields: Mapping[int, NDArray[Any]]

    def numbers(self, tag: Tag) -> NDArray[Any]:
        found = self.fields.get(tag)
        return np.empty(0) if found is None or found.dtype.kind == "S" else found

    def integer(self, tag: Tag, default: int = 0) -> int:
        found = self.numbers(tag)
        return int(found[0]) if len(found) and found.dtype.kind == "u" else default

    def text(self, tag: Tag) -> str:
        stored = self.fields[tag].tobytes().partition(b"\0")[0] if tag in self.fields else b""
        try:
            return stored.decode()
        except UnicodeDecodeError:
            return stored.decode("latin-1")

    def geo_key(self, key: int) -> int | None:
        keys = self.numbers(Tag.GEO_KEYS).tolist()
        entries = zip(keys[4::4], keys[7::4], strict=False)
        return next((value for name, value in entries if name == key), None)

    @property
    def is_tiled(self) -> bool:
        return Tag.TILE_WIDTH in self.fields

    @property
    def block_shape(self) -> tuple[int, int]:
        """Rows and columns of a tile or strip."""
        if self.is_tiled:
            return self.integer(Tag.TILE_HEIGHT), self.integer(Tag.TILE_WIDTH)
        height = self.integer(Tag.HEIGHT)
        return min(self.integer(Tag.ROWS_PER_STRIP, height), height), self.integer(Tag.WIDTH)

    @property
    def block_offsets(self) -> NDArray[Any]:
        return self.numbers(Tag.TILE_OFFSETS if self.is_tiled else Tag.STRIP_OFFSETS)

    @property
    def block_lengths(self) -> NDArray[Any]:
        return self.numbers(Tag.TILE_BYTES if self.is_tiled else Tag.STRIP_BYTES)

    @property
    def data_type(self) -> str:
        family = {1: "uint", 2: "int", 3: "float"}.get(self.integer(Tag.SAMPLE_FORMAT, 1), "other")
        return f"{family}{self.integer(Tag.BITS)}"


def read_directories(file: BinaryIO, path: Path) -> list[Directory]:
    """Every directory of a classic or big TIFF in either byte order."""
    size = file.seek(0, 2)
    # Directories may share their values, but not so often that they outweigh the file many times.
    allowance = 16 * size + (1 << 20)

    def fetch(offset: int, length: int) -> bytes:
        nonlocal allowance
        require_bytes(path, offset + length, size)
        allowance -= length
        if allowance < 0:
            raise damaged(path, "its TIFF directories overlap")
        file.seek(offset)
        return file.read(length)

    signature = fetch(0, 4)
    order = "<" if signature[:2] == b"II" else ">"
    layouts = ("Q", "Q", "HHQ8s") if b"+" in signature else ("I", "H", "HHI4s")  # A plus marks BigTIFF.
    pointer, counter, entry = (struct.Struct(order + layout) for layout in layouts)
    (offset,) = pointer.unpack(fetch(pointer.size, pointer.size))
    directories: dict[int, Directory] = {}
    while offset:
        if offset in directories or len(directories) >= MAX_SUBGRIDS:
            raise damaged(path, f"its TIFF directories form a loop, or number over {MAX_SUBGRIDS:,}")
        (count,) = counter.unpack(fetch(offset, counter.size))
        table = fetch(offset + counter.size, count * entry.size + pointer.size)
        fields = {}
        for tag, field_type, length, inline in entry.iter_unpack(table[: -pointer.size]):
            if tag in _KNOWN_TAGS and field_type in FIELD_TYPES:
                dtype = np.dtype(order + FIELD_TYPES[field_type])
                width = length * dtype.itemsize
                stored = inline[:width] if width <= pointer.size else fetch(pointer.unpack(inline)[0], width)
                fields[tag] = np.frombuffer(stored, dtype)
        directories[offset] = Directory(offset, order, fields)
        (offset,) = pointer.unpack(table[-pointer.size :])
    if not directories:
        raise damaged(path, "it has no TIFF directory")
    return list(directories.values())


def require_blocks(directory: Directory, path: Path, size: int) -> None:
    """Refuse an image whose tiles or strips cannot hold the nodes that it declares."""
    width, height, samples = directory.integer(Tag.WIDTH), directory.integer(Tag.HEIGHT), directory.integer(Tag.SAMPLES)
    block_rows, block_columns = directory.block_shape
    node_bytes = max(samples, 1) * directory.integer(Tag.BITS) // 8
    if not min(width, height, block_rows, block_columns, node_bytes) or samples > MAX_BANDS:
        raise damaged(path, f"it declares {width} by {height} nodes of {samples} bands and {node_bytes} bytes")
    planes = max(samples, 1) if directory.integer(Tag.PLANAR) == 2 else 1
    blocks = -(-height // block_rows) * -(-width // block_columns) * planes
    offsets, lengths = directory.block_offsets, directory.block_lengths
    if min(len(offsets), len(lengths)) < blocks:
        raise truncated(path, f"{width:,} by {height:,} nodes need {blocks:,} blocks and it lists {len(offsets):,}")
    if offsets.dtype.kind != "u" or lengths.dtype.kind != "u":
        raise damaged(path, "the places of its blocks are not whole numbers")
    if not lengths[:blocks].all():
        raise truncated(path, "some blocks were never written (PROJ does not read sparse files)")
    require_bytes(path, int((offsets[:blocks].astype(float) + lengths[:blocks]).max()), size)
    compression = directory.integer(Tag.COMPRESSION, UNCOMPRESSED)
    stored = int(lengths[:blocks].sum(dtype=float))
    if compression in _BEST_RATIOS and stored * _BEST_RATIOS[compression] < width * height * node_bytes:
        raise truncated(path, f"{stored:,} bytes cannot hold {width:,} by {height:,} nodes")
    unpacked = block_rows * block_columns * node_bytes // planes
    if unpacked > min(_MAX_BLOCK_BYTES, max(1 << 26, 4 * width * height * node_bytes)):
        raise damaged(path, f"each of its blocks would take {unpacked:,} bytes")
