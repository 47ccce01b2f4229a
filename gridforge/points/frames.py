"""pandas and geopandas frames as tables. They are known by their methods, so neither library is imported."""

from collections.abc import Iterator, Mapping
from typing import Any, Protocol, TypeAlias, runtime_checkable

from gridforge._support.output import FilePath
from gridforge.errors import InputError
from gridforge.geodesy.crs import CrsKind, System
from gridforge.points.headings import Side, read_header
from gridforge.tables.options import ReadOptions
from gridforge.tables.table import Table, read_table, table_of_columns

_ORIGIN = "the data frame"


@runtime_checkable
class DataFrame(Protocol):
    """What is needed of a pandas or geopandas frame."""

    @property
    def columns(self) -> Any: ...

    @property
    def index(self) -> Any: ...

    def items(self) -> Any: ...


TableLike: TypeAlias = FilePath | DataFrame


def as_table(given: TableLike | Table, options: ReadOptions, systems: Mapping[Side, System]) -> Table:
    """A file's table, or a frame's. `systems` are the CRSs that a frame's geometry may be in."""
    if isinstance(given, Table):
        return given
    if not isinstance(given, DataFrame):
        return read_table(given, options)
    columns = [(str(name), values) for name, values in given.items()]
    plain = [(name, _cells(values)) for name, values in columns if str(values.dtype) != "geometry"]
    headings = read_header([name for name, _ in plain])
    if not any(heading.quantity == "id" for heading in headings) and type(given.index).__name__ != "RangeIndex":
        plain.append(("id", [str(label) for label in given.index]))
    for name, values in columns:
        if str(values.dtype) == "geometry":
            plain += _geometry_columns(name, values.array, [name for name, _ in plain], systems)
    return table_of_columns(_ORIGIN, plain, options)


def _cells(values: Any) -> list[str]:
    # Python floats keep every digit as text.
    return ["" if blank else str(value) for value, blank in zip(values.tolist(), values.isna().tolist(), strict=True)]


def _geometry_columns(
    name: str, points: Any, header: list[str], systems: Mapping[Side, System]
) -> Iterator[tuple[str, list[str]]]:
    """A column of points as the coordinates of the side whose CRS it has, unless other columns give those."""
    headings = read_header(header)
    given = [heading.side for heading in headings if heading.quantity in ("lon", "east", "x")]
    own = None if points.crs is None else System(points.crs)
    open_sides = [side for side in systems if side not in given]
    if len(open_sides) <= given.count(None):
        return
    sides = [s for s in open_sides if own is None or own.horizontal.to_2d().equals(systems[s].horizontal.to_2d(), True)]
    if not sides:
        assert own is not None
        wanted = " or ".join(systems[side].label for side in open_sides)
        raise InputError(f"{_ORIGIN}: its {name} is in {own.label}, not {wanted}. Correct the CRS, or use to_crs.")
    if any(kind not in ("Point", None) for kind in points.geom_type.tolist()):
        raise InputError(f"{_ORIGIN}: its {name} holds shapes that are not points. Give a point for each mark.")
    system = systems[sides[0]]
    heights = [heading.side for heading in headings if heading.quantity == "height"]
    has_z = system.kind is CrsKind.GEOCENTRIC or (points.has_z.any() and len(heights) < 2 and sides[0] not in heights)
    for column, axis in zip(system.column_names[: 2 + has_z], "xyz", strict=False):
        yield f"{sides[0]}_{column}", list(map(str, getattr(points, axis).tolist()))
