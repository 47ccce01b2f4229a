"""pandas and geopandas frames as tables. They are known by their methods, so neither library is imported."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, Protocol, runtime_checkable

import numpy as np

from gridforge._support.output import FilePath
from gridforge.geodesy.crs import System
from gridforge.geodesy.headings import OWN_NAMES, Side, read_header
from gridforge.points.headings.geometry import with_geometry
from gridforge.tables.layers import Geometry
from gridforge.tables.options import ReadOptions
from gridforge.tables.table import Table, read_table, table_of_columns

_ORIGIN = "the data frame"
_SHAPEFILE_NAME_LENGTH = 10


@runtime_checkable
class DataFrame(Protocol):
    """What is needed of a pandas or geopandas frame."""

    @property
    def columns(self) -> Any: ...

    @property
    def index(self) -> Any: ...

    def items(self) -> Any: ...


type TableLike = FilePath | DataFrame


def as_table(given: TableLike | Table, options: ReadOptions, systems: Mapping[Side, System]) -> Table:
    """A file's table, or a frame's. `systems` are the sides that its geometry may give."""
    if isinstance(given, Table):
        return given
    if not isinstance(given, DataFrame):
        table = read_table(given, options)
        table = replace(table, header=tuple(map(_in_full, table.header))) if table.is_layer else table
        return table if table.geometry is None else with_geometry(table, table.geometry, options, systems)
    columns = [(str(name), values) for name, values in given.items()]
    plain = [(name, _cells(values)) for name, values in columns if str(values.dtype) != "geometry"]
    headings = read_header([name for name, _ in plain])
    if not any(heading.quantity == "id" for heading in headings) and type(given.index).__name__ != "RangeIndex":
        plain.append(("id", [str(label) for label in given.index]))
    table = replace(table_of_columns(_ORIGIN, plain, options), rows=np.arange(len(given.index)))
    for name, values in columns:
        if str(values.dtype) == "geometry":
            table = with_geometry(table, _geometry(name, values.array), options, systems)
    return table


def _in_full(heading: str) -> str:
    """One of our names that a Shapefile cut short."""
    names = [name for name in OWN_NAMES if name[:_SHAPEFILE_NAME_LENGTH] == heading.lower()]
    return names[0] if len(names) == 1 else heading


def _cells(values: Any) -> list[str]:
    # Python floats keep every digit as text.
    return ["" if blank else str(value) for value, blank in zip(values.tolist(), values.isna().tolist(), strict=True)]


def _geometry(name: str, shapes: Any) -> Geometry:
    are_points = all(kind == "Point" for kind in shapes.geom_type[~shapes.isna()].tolist())
    return Geometry(name, shapes.crs, np.column_stack([shapes.x, shapes.y, shapes.z]) if are_points else None)
