"""The vertices of well-known binary geometry, read and replaced where they lie, so that all else stays as it is."""

import struct
from collections import Counter
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from gridforge._support.arrays import Floats, Indices, Mask

POINT, LINE, POLYGON, MULTIPOINT, MULTIPOLYGON, COLLECTION = 1, 2, 3, 4, 6, 7
CIRCULAR_STRING, POLYHEDRAL_SURFACE, TIN, TRIANGLE = 8, 15, 16, 17
_LISTS_OF_VERTICES = (LINE, CIRCULAR_STRING)
_LISTS_OF_RINGS = (POLYGON, TRIANGLE)
_EXTENDED_Z, _EXTENDED_M = 0x80000000, 0x40000000
_LONGEST_EMPTY = 200
"""Bytes. Longer geometries are taken to have a vertex, so they need not be parsed."""


class ShapeType(NamedTuple):
    kind: int
    """The code without its dimensions. Those above `COLLECTION` are arcs and surfaces."""
    has_z: bool
    has_m: bool

    @classmethod
    def of(cls, code: int) -> Self:
        dimensions, kind = divmod(code & 0xFFFF, 1000)
        return cls(kind, bool(code & _EXTENDED_Z or dimensions & 1), bool(code & _EXTENDED_M or dimensions & 2))

    @property
    def code(self) -> int:
        return self.kind + 1000 * self.has_z + 2000 * self.has_m

    @property
    def vertex_bytes(self) -> int:
        return 8 * (2 + self.has_z + self.has_m)


class Shapes:
    """Geometries end to end, in either byte order, with or without z and m. A feature with none takes no bytes."""

    def __init__(self, content: bytes | bytearray | memoryview, offsets: Indices) -> None:
        self.content, self.offsets = content, offsets
        self._features = np.flatnonzero(np.diff(offsets))
        self._starts = offsets[self._features]
        self._codes = self._wholes(self._starts + 1)
        self._is_big = np.frombuffer(content, np.uint8)[self._starts] == 0
        self._codes[self._is_big] = self._codes[self._is_big].byteswap()

    @classmethod
    def of(cls, geometries: Iterable[bytes | None]) -> Self:
        given = [geometry or b"" for geometry in geometries]
        return cls(bytearray().join(given), np.cumsum([0, *map(len, given)]))

    @classmethod
    def of_arrow(cls, column: Any) -> Self:
        """The bytes of a binary column are shared, not copied."""
        column = getattr(column, "storage", column).cast("large_binary")
        if column.null_count:
            column = column.fill_null(b"")
        _, offsets, content = column.buffers()
        return cls(memoryview(content or b""), np.frombuffer(offsets, np.int64, len(column) + 1, 8 * column.offset))

    def __len__(self) -> int:
        return len(self.offsets) - 1

    @property
    def types(self) -> Counter[ShapeType]:
        """How many geometries there are of each type."""
        codes, counts = np.unique_counts(self._codes)
        return Counter(dict(zip(map(ShapeType.of, codes.tolist()), counts.tolist(), strict=True)))

    @property
    def filled(self) -> int:
        """How many are not empty. An empty point has NaN for its x, and a collection may hold only empty shapes."""
        is_short = np.diff(self.offsets)[self._features] <= _LONGEST_EMPTY
        runs = self.runs(is_short)
        runs = runs[runs[:, 2] > 0]
        features = runs[~np.isnan(_at_every_byte(self.content, "<f8")[runs[:, 1]]) | (runs[:, 5] > 0), 0]
        return int(np.count_nonzero(~is_short) + np.count_nonzero(np.diff(features, prepend=-1)))

    def _wholes(self, places: Indices) -> NDArray[np.uint32]:
        return _at_every_byte(self.content, "<u4")[places]

    def runs(self, chosen: Mask | bool = True) -> Indices:
        """A row for each run of vertices, in order: its feature, and the columns that `_runs_at` gives."""
        found, rest = [], np.full(len(self._starts), chosen)
        for code in np.unique(self._codes).tolist():
            some = np.flatnonzero((self._codes == code) & ~self._is_big & rest)
            some, runs = self._single_runs(some, ShapeType.of(code))
            found.append(runs)
            rest[some] = False
        others = zip(self._features[rest].tolist(), self._starts[rest].tolist(), strict=True)
        parsed = [(feature, *run) for feature, start in others for run in self._runs_at(start)]
        runs = np.concatenate([*found, np.array(parsed, dtype=np.intp).reshape(-1, 6)])
        return runs[np.argsort(runs[:, 1], kind="stable")]

    def _single_runs(self, some: Indices, shape: ShapeType) -> tuple[Indices, Indices]:
        """Those of `some` that have one part with no hole, as most have, and their runs. This avoids a Python loop."""
        at, kind = self._starts[some] + 5, shape.kind
        if MULTIPOINT <= kind <= MULTIPOLYGON:
            kind -= 3
            some, at = (each[self._wholes(at) == 1] for each in (some, at))
            is_alike = self._wholes(at + 5) == shape._replace(kind=kind).code
            some, at = some[is_alike], at[is_alike] + 9
        if kind == POLYGON:
            has_one_ring = self._wholes(at) == 1
            some, at = some[has_one_ring], at[has_one_ring] + 4
        if kind > POLYGON:
            some, at = some[:0], at[:0]
        at, counts = (at, 1) if kind == POINT else (at + 4, self._wholes(at))
        columns = np.broadcast_arrays(self._features[some], at, counts, shape.vertex_bytes, shape.has_z, False)
        return some, np.column_stack(columns).astype(np.intp)

    def _runs_at(self, at: int) -> Iterator[tuple[int, int, int, bool, bool]]:
        """Each run of vertices: its offset, their number and size, whether they have z, and whether big-endian."""
        # A collection's members follow its header, each with a header of its own.
        pending = 1
        while pending:
            pending -= 1
            big = self.content[at] == 0
            whole = struct.Struct(">I" if big else "<I")
            shape, at = ShapeType.of(*whole.unpack_from(self.content, at + 1)), at + 5
            stride = shape.vertex_bytes
            if shape.kind == POINT:
                yield at, 1, stride, shape.has_z, big
                at += stride
                continue
            lists = 1
            if shape.kind not in _LISTS_OF_VERTICES:
                (parts,), at = whole.unpack_from(self.content, at), at + 4
                lists, pending = (parts, pending) if shape.kind in _LISTS_OF_RINGS else (0, pending + parts)
            for _ in range(lists):
                (count,) = whole.unpack_from(self.content, at)
                yield at + 4, count, stride, shape.has_z, big
                at += 4 + count * stride


class Vertices:
    """Some of the vertices of `runs`, by their numbers. They are read and written in the geometries' own bytes."""

    def __init__(self, shapes: Shapes, runs: Indices, numbers: slice = slice(None)) -> None:
        ends = np.cumsum(runs[:, 2])
        first, last, _ = numbers.indices(int(runs[:, 2].sum()))
        run = np.repeat(np.arange(len(runs)), np.diff(ends.clip(first, last), prepend=first))
        features, starts, counts, strides, has_z, is_big = runs.T
        self.owners: Indices = features[run]
        """For each vertex, the number of its feature."""
        self._at = (starts - (ends - counts) * strides)[run] + np.arange(first, last) * strides[run]
        self._content, self._has_z, self._is_big = shapes.content, has_z[run] > 0, is_big[run] > 0

    def _axes(self) -> Iterator[tuple[int, Indices | slice, Floats]]:
        """For each axis and byte order: the axis, some vertices, and a double at every byte."""
        for big, dtype in ((False, "<f8"), (True, ">f8")):
            for axis in range(3):
                has = (self._is_big == big) & (self._has_z | (axis < 2))
                yield axis, slice(None) if has.all() else np.flatnonzero(has), _at_every_byte(self._content, dtype)

    def read(self) -> Floats:
        """(n, 3) x, y and z, which is NaN where there is none. An empty point is all NaN."""
        points = np.full((len(self._at), 3), np.nan)
        for axis, some, doubles in self._axes():
            points[some, axis] = doubles[self._at[some] + 8 * axis]
        return points

    def write(self, points: Floats) -> None:
        for axis, some, doubles in self._axes():
            doubles[self._at[some] + 8 * axis] = points[some, axis]


def _at_every_byte(content: bytes | bytearray | memoryview, dtype: str) -> NDArray[Any]:
    return np.ndarray(max(len(content) - np.dtype(dtype).itemsize + 1, 0), dtype, content, strides=(1,))


def as_multiple(geometry: bytes | None) -> bytes | None:
    """A point, line or polygon as the one part of a multiple one."""
    if not geometry:
        return None
    shape = ShapeType.of(int.from_bytes(geometry[1:5], "little" if geometry[0] else "big"))
    return struct.pack("<BII", 1, shape.code + 3, 1) + geometry if shape.kind < MULTIPOINT else geometry


def point_shapes(points: Floats) -> list[bytes | None]:
    """A point for each row of x, y and perhaps z; None where x is missing."""
    layout = struct.Struct(f"<BI{points.shape[1]}d")
    code = ShapeType(POINT, has_z=points.shape[1] == 3, has_m=False).code
    return [layout.pack(1, code, *row) if row[0] == row[0] else None for row in points.tolist()]
