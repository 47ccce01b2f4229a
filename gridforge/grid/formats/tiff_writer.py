"""A writer of float32 TIFFs with all directories first, as PROJ-data lays them out for reading over HTTP.

GDAL can append subgrids, but rereads every earlier directory for each and scatters them through the file.
"""

import os
import struct
import zlib
from collections import deque
from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import NDArray

from gridforge._support.progress import track
from gridforge.grid.formats.tiff import DEFLATE, FIELD_TYPES, Tag
from gridforge.grid.value import NodeValues

type Fields = Mapping[int, NDArray[Any]]

_TYPE_CODES = {np.dtype(dtype): code for code, dtype in FIELD_TYPES.items()}
_BLOCK_TABLES = (Tag.STRIP_OFFSETS, Tag.STRIP_BYTES, Tag.TILE_OFFSETS, Tag.TILE_BYTES)
_CLASSIC_LIMIT = 4_000_000_000
_BYTES_IN_FLIGHT = 1 << 26


@dataclass(frozen=True, eq=False)
class Image:
    """One directory's content. Row 0 of `values` is the southernmost, and is written last."""

    values: NodeValues
    fields: Fields
    constants: tuple[float, ...]
    """Taken from each band before it is rounded to float32."""
    tile: int | None
    """The side of a tile; None for one strip a band."""

    @property
    def block_shape(self) -> tuple[int, int]:
        return (self.tile, self.tile) if self.tile else (self.values.shape[1], self.values.shape[2])

    @property
    def blocks(self) -> tuple[int, int, int]:
        """How many there are by band, row and column."""
        (bands, rows, columns), (height, width) = self.values.shape, self.block_shape
        return bands, -(-rows // height), -(-columns // width)


def text_field(text: str) -> NDArray[Any]:
    return np.frombuffer(text.replace("\0", " ").encode(errors="replace") + b"\0", "S1")


def write_tiff(file: BinaryIO, images: Sequence[Image]) -> bool:
    """Write the images, and say whether any value was NaN, which is then declared as nodata."""
    big = sum(4 * np.prod(image.blocks) * np.prod(image.block_shape) for image in images) > _CLASSIC_LIMIT
    # Offsets, then lengths, of each image's blocks.
    tables = [np.zeros((2, *image.blocks), "u8" if big else "u4") for image in images]
    file.seek(len(_head(images, tables, bool(big), has_gaps=True)))
    has_gaps = False
    total = sum(image.blocks[1] for image in images)
    for number, row, (blocks, gaps) in track(_compressed_rows(images), total, "Writing the grid"):
        has_gaps |= gaps
        for (column, band), block in blocks.items():
            tables[number][:, band, row, column] = file.tell(), len(block)
            file.write(block)
    file.seek(0)
    file.write(_head(images, tables, bool(big), has_gaps))
    return has_gaps


type _Row = tuple[dict[tuple[int, int], bytes], bool]


def _compressed_rows(images: Sequence[Image]) -> Iterator[tuple[int, int, _Row]]:
    """Each image's rows of blocks in order, read here and compressed on all cores."""
    cores = os.cpu_count() or 1
    waiting: deque[tuple[int, int, int, Future[_Row]]] = deque()
    with ThreadPoolExecutor(cores) as pool:
        for number, image in enumerate(images):
            rows, height = image.values.shape[1], image.block_shape[0]
            for row, top in enumerate(range(rows, 0, -height)):
                strip = np.asarray(image.values[:, max(top - height, 0) : top])
                waiting.append((number, row, strip.nbytes, pool.submit(_compress_row, strip, image)))
                while len(waiting) > 2 * cores or (len(waiting) > 2 and sum(w[2] for w in waiting) > _BYTES_IN_FLIGHT):
                    done = waiting.popleft()
                    yield done[0], done[1], done[3].result()
        for number, row, _, future in waiting:
            yield number, row, future.result()


def _compress_row(strip: NDArray[Any], image: Image) -> _Row:
    (bands, _, across), (height, width) = image.blocks, image.block_shape
    if any(image.constants):
        strip = strip - np.array(image.constants)[:, None, None]
    padded = np.zeros((bands, height, across * width), ">f4")
    padded[:, : strip.shape[1], : strip.shape[2]] = strip[:, ::-1]
    gaps = np.isnan(padded)
    padded[gaps] = np.nan  # One bit pattern, whatever arithmetic made them.
    # TIFF's floating-point predictor: each row's bytes are regrouped by significance, then differenced.
    planes = padded.view("u1").reshape(bands, height, across, width, 4).transpose(2, 0, 1, 4, 3)
    planes = planes.reshape(across, bands, height, 4 * width)
    differences = planes.copy()
    differences[..., 1:] -= planes[..., :-1]
    return {place: _deflate(differences[place]) for place in np.ndindex(across, bands)}, bool(gaps.any())


def _deflate(block: NDArray[Any]) -> bytes:
    # Differenced floats repeat only in runs, so a search for other matches costs time and gains little.
    packer = zlib.compressobj(strategy=zlib.Z_RLE)
    return packer.compress(block.data) + packer.flush()


def _all_fields(image: Image, table: NDArray[Any], has_gaps: bool) -> Fields:
    bands, rows, columns = image.values.shape
    shorts = {
        Tag.BITS: [32] * bands,
        Tag.COMPRESSION: [DEFLATE],
        Tag.PHOTOMETRIC: [1],
        Tag.SAMPLES: [bands],
        Tag.PLANAR: [2 if bands > 1 else 1],
        Tag.PREDICTOR: [3],
        Tag.EXTRA_SAMPLES: [0] * (bands - 1),
        Tag.SAMPLE_FORMAT: [3] * bands,
    }
    longs = {Tag.WIDTH: columns, Tag.HEIGHT: rows}
    longs |= {Tag.TILE_WIDTH: image.tile, Tag.TILE_HEIGHT: image.tile} if image.tile else {Tag.ROWS_PER_STRIP: rows}
    fields: dict[int, NDArray[Any]] = {tag: np.array(values, "u2") for tag, values in shorts.items() if values}
    fields |= {tag: np.array([value], "u4") for tag, value in longs.items()}
    fields |= dict(zip(_BLOCK_TABLES[2:] if image.tile else _BLOCK_TABLES[:2], table.reshape(2, -1), strict=True))
    if has_gaps:
        fields[Tag.GDAL_NODATA] = text_field("nan")
    return dict(sorted({**fields, **image.fields}.items()))


def _head(images: Sequence[Image], tables: Sequence[NDArray[Any]], big: bool, has_gaps: bool) -> bytearray:
    """The signature, each directory with its values, and last the tables of blocks."""
    pointer, counter = struct.Struct("<Q" if big else "<I"), struct.Struct("<Q" if big else "<H")
    head = bytearray(b"II+\0\x08\0\0\0" if big else b"II*\0")

    def reserve_pointer() -> int:
        head.extend(bytes(pointer.size))
        return len(head) - pointer.size

    def append(slot: int, content: bytes) -> None:
        pointer.pack_into(head, slot, len(head))
        head.extend(content + bytes(len(content) % 2))

    link, last = reserve_pointer(), list[tuple[int, bytes]]()
    for image, table in zip(images, tables, strict=True):
        fields, following = _all_fields(image, table, has_gaps), list[tuple[int, bytes]]()
        append(link, counter.pack(len(fields)))
        for tag, values in fields.items():
            content = values.astype(values.dtype.newbyteorder("<")).tobytes()
            head.extend(
                struct.pack("<HH", tag, _TYPE_CODES[values.dtype.newbyteorder("=")]) + pointer.pack(len(values))
            )
            if len(content) <= pointer.size:
                head.extend(content.ljust(pointer.size, b"\0"))
            else:
                (last if tag in _BLOCK_TABLES else following).append((reserve_pointer(), content))
        link = reserve_pointer()
        for slot, content in following:
            append(slot, content)
    for slot, content in last:
        append(slot, content)
    return head
