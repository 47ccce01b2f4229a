"""The options of `transform`, for a table of points and for a whole GIS file."""

from dataclasses import dataclass
from typing import Any

from gridforge._support import parsing
from gridforge._support.options import option
from gridforge.settings.epochs import EpochSettings
from gridforge.settings.grids import GridSettings
from gridforge.tables.options import TRUST_COORDINATES, ReadOptions

_KERNELS = parsing.one_of({name: name for name in ("nearest", "bilinear", "cubic")}).named("nearest|bilinear|cubic")


@dataclass(frozen=True, kw_only=True)
class _Result(GridSettings, EpochSettings):
    to: Any = option(parsing.crs, "The result's CRS, if not the bundle's own: another projection on the same datum.")


@dataclass(frozen=True, kw_only=True)
class PointSettings(_Result):
    """What to do with a table of points."""

    keep_columns: bool = option(parsing.switch, "Carry the table's other columns through, after the new ones.", False)


@dataclass(frozen=True, kw_only=True)
class FileSettings(_Result):
    """What to do with a vector file or a raster."""

    resampling: str | None = option(_KERNELS, "How a raster is read between its pixels. Default: nearest.")
    heights: bool = option(parsing.switch, "A raster's values are heights, to change as it is moved.", False)
    layer: str | None = option(parsing.text.named("NAME"), "One layer, by name or number. Default: all.")
    encoding: str | None = ReadOptions.options()["encoding"].field()
    trust_coordinates: bool = TRUST_COORDINATES.field()


POINT_OPTIONS = PointSettings.options() | {
    name: declared for name, declared in ReadOptions.options().items() if name != "join_by_row"
}
