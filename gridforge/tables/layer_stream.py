"""A layer's features a batch at a time, as Arrow columns, which keep the attributes' types and gaps."""

import json
import re
from collections import Counter
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from gridforge._support.process import SharedSetting
from gridforge.errors import InputError
from gridforge.tables.layers import VectorFile, library
from gridforge.tables.wkb import Shapes, ShapeType

_BATCH_BYTES = 1 << 22
"""A quarter of a million vertices of x and y. One feature may be larger."""
_FEATURES_AT_ONCE = 256
"""What GDAL is asked for at most. Fewer cost time, and more cost memory where large features lie together."""
_LONGEST_FIRST_FEATURE = 1 << 24
_GDAL_OPTIONS = {
    # GDAL 3.12's own stream for FlatGeobuf is corrupt where the last feature has no geometry.
    "OGR_FLATGEOBUF_STREAM_BASE_IMPL": "YES",
    # Each thread would read a batch ahead.
    "OGR_GPKG_NUM_THREADS": "1",
    # A spatial index is built in this many bytes, and then on disk. The default is a tenth of the machine's memory.
    "OGR_GPKG_MAX_RAM_USAGE_RTREE": "100000000",
}


@contextmanager
def _gdal_options() -> Iterator[None]:
    pyogrio = library("pyogrio", "A vector file")
    earlier = {name: pyogrio.get_gdal_config_option(name) for name in _GDAL_OPTIONS}
    pyogrio.set_gdal_config_options(_GDAL_OPTIONS)
    try:
        yield
    finally:
        pyogrio.set_gdal_config_options(earlier)


STREAMING = SharedSetting(_gdal_options)
"""To be held while layers are read and written in batches."""


@dataclass(frozen=True, kw_only=True)
class Features:
    """Some features of a layer. Each member is Arrow's."""

    attributes: Any
    shapes: Any
    """Well-known binary; None in a table that has no geometry."""
    ids: Any = None

    def __len__(self) -> int:
        return len(self.attributes)


@dataclass
class Tally:
    """What a layer holds."""

    features: int = 0
    shapes: int = 0
    """The features whose geometry is not empty."""
    types: Counter[ShapeType] = field(default_factory=Counter)
    values: Counter[int] = field(default_factory=Counter)
    """The number that are not null in each attribute, by its position."""
    fields: Any = ()
    """The attributes' Arrow schema."""
    has_own_ids: bool = False
    """Whether the ids are other than the features' places, counted from 1."""

    @classmethod
    def of(cls, batches: Iterator[Features]) -> Tally:
        tally = cls()
        for batch in batches:
            tally.add(batch)
        return tally

    def add(self, batch: Features) -> None:
        if batch.ids is not None:
            self.has_own_ids |= not np.array_equal(batch.ids, np.arange(len(batch)) + self.features + 1)
        if batch.shapes is not None:
            shapes = Shapes.of_arrow(batch.shapes)
            self.types, self.shapes = self.types + shapes.types, self.shapes + shapes.filled
        self.values.update({k: len(column) - column.null_count for k, column in enumerate(batch.attributes.columns)})
        self.features, self.fields = self.features + len(batch), batch.attributes.schema


def features_of(file: VectorFile, layer: str, **options: Any) -> Iterator[Features]:
    """Batches of about `_BATCH_BYTES`. `options` are those of pyogrio's `open_arrow`.

    Times come as text, since an Arrow column has only one time zone.
    """
    arrow = library("pyarrow", f"Moving {file.origin}")
    options |= {"return_fids": True, "datetime_as_string": True, "batch_size": _features_at_once(file, layer)}
    with ExitStack() as stack:
        with file.reading() as pyogrio:
            meta, reader = stack.enter_context(pyogrio.open_arrow(file.for_gdal, layer, use_pyarrow=True, **options))
        while True:
            with file.reading():
                pieces = _next_pieces(reader, file)
            if not pieces:
                return
            batch, pieces = arrow.concat_batches(pieces) if len(pieces) > 1 else pieces[0], []
            # By position, since an attribute may have the name of the first column or of the last.
            end = batch.num_columns - (meta["geometry_type"] is not None)
            shapes = batch.column(end) if end < batch.num_columns else None
            yield Features(attributes=_plain(batch.select(range(1, end)), file), shapes=shapes, ids=batch.column(0))


def _features_at_once(file: VectorFile, layer: str) -> int:
    """As many as fit in a batch: of the largest features if the file tells their sizes, or else of average ones."""
    size = len(file.source) if isinstance(file.source, bytes) else file.source.stat().st_size
    average, largest = size / max(file.info(layer)["features"], 1), _largest_features(file, layer)
    # The largest of all takes its memory in any batch.
    fitting = 1 + np.count_nonzero(np.cumsum(largest[1:]) <= _BATCH_BYTES) if largest else _FEATURES_AT_ONCE
    return max(1, min(int(fitting), int(_BATCH_BYTES / average)))


def _largest_features(file: VectorFile, layer: str) -> list[int]:
    """Their sizes in bytes, the largest first: of a Shapefile's shapes, or of a GeoPackage's with text and pictures."""
    if file.format == "Shapefile" and isinstance(file.source, Path):
        with suppress(OSError):
            index = file.source.with_suffix(".SHX" if file.source.suffix.isupper() else ".shx")
            # After its header, the index has each shape's offset and length, in pairs of bytes.
            lengths = np.sort(np.fromfile(index, ">u4", offset=100)[1::2])[::-1]
            return [2 * int(length) for length in lengths[:_FEATURES_AT_ONCE]]
    info = file.info(layer)
    long_fields = [name for name, dtype in zip(info["fields"], info["dtypes"], strict=True) if dtype == "object"]
    table, *columns = (name.replace('"', '""') for name in (layer, info["geometry_name"], *long_fields))
    size = " + ".join(f'ifnull(length("{column}"), 0)' for column in columns)
    return file.query(f'SELECT {size} FROM "{table}" ORDER BY 1 DESC LIMIT {_FEATURES_AT_ONCE}')


def _next_pieces(reader: Any, file: VectorFile) -> list[Any]:
    pieces, size = list[Any](), 0
    try:
        # At most 256, since each piece also holds memory for its bookkeeping.
        while size < _BATCH_BYTES and len(pieces) < 256 and (piece := next(reader, None)) is not None:
            pieces.append(piece)
            size += piece.get_total_buffer_size()
    except OSError as error:
        raise InputError(f"{file.origin} cannot be read to its end ({str(error)[:200]}). Export it again.") from None
    return pieces


def _plain(attributes: Any, file: VectorFile) -> Any:
    """With the codes themselves of each list of coded values, for which GDAL gives their meanings too."""
    for position, column in enumerate(attributes.columns):
        if hasattr(column, "indices"):
            coded = attributes.schema.field(position).with_type(column.indices.type)
            attributes = attributes.set_column(position, coded, column.indices)
    try:
        attributes.validate(full=True)
    except ValueError:
        raise InputError(
            f"{file.origin} has damaged attributes, or text in another encoding. Give --encoding."
        ) from None
    return attributes


def first_feature(file: VectorFile) -> dict[str, Any]:
    """That of a GeoJSON file, as JSON. GDAL does not say whether an id is the feature's own, or a property."""
    if file.format != "GeoJSON" or not isinstance(file.source, Path):
        return {}
    with file.source.open(encoding="utf-8-sig", errors="replace") as stream:
        text = stream.read(_LONGEST_FIRST_FEATURE)
    start = re.search(r'"features"\s*:\s*\[\s*', text)
    with suppress(ValueError, RecursionError):
        feature = json.JSONDecoder().raw_decode(text, start.end() if start else text.find("{"))[0]
        return feature if isinstance(feature, dict) and feature.get("type") == "Feature" else {}
    return {}
