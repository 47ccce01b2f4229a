"""Decoding a TIFF's tiles and strips.

Plain and deflated blocks are decoded here, since GDAL takes milliseconds to open each of what may be thousands of
subgrids. Anything else goes to GDAL.
"""

import math
import os
import zlib
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gridforge.grid.formats import gdal
from gridforge.grid.formats.common import damaged
from gridforge.grid.formats.tiff import DEFLATE, OLD_DEFLATE, PROJ_DATA_TYPES, UNCOMPRESSED, Directory, Tag

_LARGEST_BLOCK_NODES = 1 << 20
_NODES_WORTH_THREADS = 1 << 18
_DIFFERENCED, _FLOATING_POINT = 2, 3


def read_box(path: Path, directory: Directory, samples: list[int], rows: slice, columns: slice) -> NDArray[Any]:
    """Stored values of the samples (counted from 0), in the file's own row order."""
    shape = len(samples), rows.stop - rows.start, columns.stop - columns.start
    if not _is_plain(directory):
        box = gdal.read_box(path, directory.offset, samples, rows, columns)
        if box.shape != shape:
            raise damaged(path, "its TIFF directory contradicts itself")
        return box
    height, width = directory.block_shape
    across = range(columns.start // width, (columns.stop - 1) // width + 1)
    within = slice(columns.start - across.start * width, columns.stop - across.start * width)
    box = np.empty(shape, directory.data_type)

    def fill(row: int) -> None:
        start, stop = max(rows.start, row * height), min(rows.stop, (row + 1) * height)
        decoded = _block_row(path, directory, samples, row, across, slice(start - row * height, stop - row * height))
        box[:, start - rows.start : stop - rows.start] = decoded[:, :, within]

    down = range(rows.start // height, (rows.stop - 1) // height + 1)
    if box.size < _NODES_WORTH_THREADS:
        list(map(fill, down))
    else:
        with ThreadPoolExecutor(min(os.cpu_count() or 1, 8)) as pool:
            list(pool.map(fill, down))
    return box


def _is_plain(directory: Directory) -> bool:
    return (
        directory.integer(Tag.COMPRESSION, UNCOMPRESSED) in (UNCOMPRESSED, DEFLATE, OLD_DEFLATE)
        and directory.data_type in PROJ_DATA_TYPES
        and directory.integer(Tag.PREDICTOR, 1) in (1, _DIFFERENCED, _FLOATING_POINT)
        and math.prod(directory.block_shape) <= _LARGEST_BLOCK_NODES
    )


def _block_row(
    path: Path, directory: Directory, samples: list[int], row: int, across: range, lines: slice
) -> NDArray[Any]:
    """Some lines of neighbouring blocks, joined: (samples, lines, columns)."""
    height, width = directory.block_shape
    per_row = -(-directory.integer(Tag.WIDTH) // width)
    per_plane = per_row * -(-directory.integer(Tag.HEIGHT) // height)
    separate = directory.integer(Tag.PLANAR) == 2
    interleaved = 1 if separate else directory.integer(Tag.SAMPLES) or 1
    planes = samples if separate else [0]
    numbers = [plane * per_plane + row * per_row + column for plane in planes for column in across]
    line_bytes = width * interleaved * np.dtype(directory.data_type).itemsize
    whole_bytes = line_bytes * height
    wanted = slice(lines.start * line_bytes, lines.stop * line_bytes)
    content = b"".join(_block_bytes(path, directory, numbers, whole_bytes, wanted))
    values = _undo_predictor(np.frombuffer(content, "u1").reshape(-1, line_bytes), directory, interleaved)
    values = values.reshape(len(planes), len(across), -1, width, interleaved).transpose(0, 4, 2, 1, 3)
    values = values.reshape(-1, lines.stop - lines.start, len(across) * width)
    return values if separate else values[samples]


def _block_bytes(path: Path, directory: Directory, numbers: list[int], whole_bytes: int, wanted: slice) -> list[bytes]:
    """The same bytes of each block."""
    offsets, lengths = directory.block_offsets[numbers].tolist(), directory.block_lengths[numbers].tolist()
    compressed = directory.integer(Tag.COMPRESSION, UNCOMPRESSED) != UNCOMPRESSED
    parts = []
    with path.open("rb") as file:
        for offset, length in zip(offsets, lengths, strict=True):
            file.seek(offset)
            block = _inflated(file.read(length), whole_bytes) if compressed else file.read(length)
            if len(block) < wanted.stop:
                raise damaged(path, f"the block of values at byte {offset:,} cannot be decoded")
            parts.append(block[wanted])
    return parts


def _inflated(block: bytes, whole_bytes: int) -> bytes:
    """Nothing, unless the stream ends within reason and its checksum holds."""
    inflater = zlib.decompressobj()
    try:
        content = inflater.decompress(block, 2 * whole_bytes + (1 << 16))
    except zlib.error:
        return b""
    return content if inflater.eof else b""


def _undo_predictor(lines: NDArray[Any], directory: Directory, interleaved: int) -> NDArray[Any]:
    dtype = np.dtype(directory.data_type)
    compressed = directory.integer(Tag.COMPRESSION, UNCOMPRESSED) != UNCOMPRESSED
    predictor = directory.integer(Tag.PREDICTOR, 1) if compressed else 1
    if predictor == _FLOATING_POINT:
        summed = lines.reshape(len(lines), -1, interleaved).cumsum(axis=1, dtype="u1")
        by_significance = summed.reshape(len(lines), dtype.itemsize, -1)
        return np.stack(list(by_significance.swapaxes(0, 1)), axis=-1).view(dtype.newbyteorder(">"))
    if predictor == _DIFFERENCED:
        differences = lines.view(f"{directory.byte_order}u{dtype.itemsize}").reshape(len(lines), -1, interleaved)
        return differences.cumsum(axis=1, dtype=f"u{dtype.itemsize}").view(dtype)
    return lines.view(f"{directory.byte_order}{dtype.kind}{dtype.itemsize}")
