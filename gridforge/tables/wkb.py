"""The vertices of well-known binary geometry, read and replaced where they lie, so that all else stays as it is."""

import struct
from collections.abc import Iterable, Iterator
from itertools import pairwise

import numpy as np

from gridforge._support.arrays import Floats, Indices

POINT, MULTIPOINT = 1, 4
_LISTS_OF_VERTICES = (2, 8)
_LISTS_OF_RINGS = (3, 17)
_EXTENDED_Z, _EXTENDED_M = 0x80000000, 0x40000000


class Shapes:
    """Geometries in either byte order, with or without z and m. None is a feature that has none."""

    def __init__(self, geometries: Iterable[bytes | None]) -> None:
        given = [geometry or b"" for geometry in geometries]
        self._bytes = b"".join(given)
        self._ends = np.cumsum([0, *map(len, given)]).tolist()
        self.outer_types: set[int] = set()
        """The codes of the geometries' types, without their dimensions."""
        self.has_m = False
        runs = [
            (feature, *run)
            for feature, (start, end) in enumerate(pairwise(self._ends))
            if end > start
            for run in self._runs(start)
        ]
        features, starts, counts, strides, has_z, big = np.array(runs, dtype=np.intp).reshape(-1, 6).T
        run = np.repeat(np.arange(len(counts)), counts)
        in_run = np.arange(len(run)) - (np.cumsum(counts) - counts)[run]
        self._at: Indices = np.asarray(starts[run] + in_run * strides[run], dtype=np.intp)
        self._has_z, self._big = has_z[run] > 0, big[run] > 0
        self.owners: Indices = features[run]
        """For each vertex, the number of its feature."""

    def __len__(self) -> int:
        return len(self._ends) - 1

    def _runs(self, at: int) -> Iterator[tuple[int, int, int, bool, bool]]:
        """Each run of vertices: its offset, their number and size, whether they have z, and whether big-endian."""
        # A collection's members follow its header, each with a header of its own.
        pending, start = 1, at
        while pending:
            pending -= 1
            big = self._bytes[at] == 0
            whole = struct.Struct(">I" if big else "<I")
            (code,) = whole.unpack_from(self._bytes, at + 1)
            dimensions, kind = divmod(code & 0xFFFF, 1000)
            has_z, has_m = bool(code & _EXTENDED_Z or dimensions & 1), bool(code & _EXTENDED_M or dimensions & 2)
            if at == start:
                self.outer_types.add(kind)
            stride, at, self.has_m = 8 * (2 + has_z + has_m), at + 5, self.has_m or has_m
            if kind == POINT:
                yield at, 1, stride, has_z, big
                at += stride
                continue
            lists = 1
            if kind not in _LISTS_OF_VERTICES:
                (parts,), at = whole.unpack_from(self._bytes, at), at + 4
                lists, pending = (parts, pending) if kind in _LISTS_OF_RINGS else (0, pending + parts)
            for _ in range(lists):
                (count,) = whole.unpack_from(self._bytes, at)
                yield at + 4, count, stride, has_z, big
                at += 4 + count * stride

    def _axes(self, content: bytes | bytearray) -> Iterator[tuple[int, Indices, Floats, Indices]]:
        """For each axis and byte order: the axis, some vertices, a double at every byte, and theirs among those."""
        for big in (False, True) if len(self._at) else ():
            doubles = np.ndarray(len(content) - 7, ">f8" if big else "<f8", content, strides=(1,))
            for axis in range(3):
                some = np.flatnonzero((self._big == big) & (self._has_z | (axis < 2)))
                yield axis, some, doubles, self._at[some] + 8 * axis

    @property
    def vertices(self) -> Floats:
        """(n, 3) x, y and z, which is NaN where there is none. An empty point is all NaN."""
        vertices = np.full((len(self._at), 3), np.nan)
        for axis, some, doubles, places in self._axes(self._bytes):
            vertices[some, axis] = doubles[places]
        return vertices

    def moved_to(self, vertices: Floats) -> list[bytes | None]:
        content = bytearray(self._bytes)
        for axis, some, doubles, places in self._axes(content):
            doubles[places] = vertices[some, axis]
        return [bytes(content[start:end]) or None for start, end in pairwise(self._ends)]


def point_shapes(points: Floats) -> list[bytes | None]:
    """A point for each row of x, y and perhaps z; None where x is missing."""
    layout = struct.Struct(f"<BI{points.shape[1]}d")
    code = POINT + 1000 * (points.shape[1] == 3)
    return [layout.pack(1, code, *row) if row[0] == row[0] else None for row in points.tolist()]
