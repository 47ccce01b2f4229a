"""The options of `transform`, for a table of points and for a whole GIS file."""

from dataclasses import dataclass
from typing import Any

from gridforge._support import parsing
from gridforge._support.options import Flag, Settings, option
from gridforge.settings.epochs import EpochSettings
from gridforge.settings.grids import GridSettings
from gridforge.tables.options import SOURCE_HEIGHT_UNIT, TARGET_HEIGHT_UNIT, TRUST_COORDINATES, ReadOptions

_FROM = "The CRS that the input is really in, whatever it says: any on the datum where the bundle starts."
_KERNELS = parsing.one_of({name: name for name in ("nearest", "bilinear", "cubic")}).named("nearest|bilinear|cubic")


@dataclass(frozen=True, kw_only=True)
class InputCrs(Settings):
    """What an input is really in."""

    from_crs: Any = option(parsing.crs, _FROM, flags=(Flag("--from", _FROM, "CRS"),))


@dataclass(frozen=True, kw_only=True)
class PassageSettings(GridSettings, EpochSettings, InputCrs):
    """What tables, vector files and rasters all take."""

    to: Any = option(parsing.crs, "The result's CRS, if not the bundle's own: another projection on the same datum.")
    source_height_unit: float | None = SOURCE_HEIGHT_UNIT.field()
    target_height_unit: float | None = TARGET_HEIGHT_UNIT.field()
    trust_coordinates: bool = TRUST_COORDINATES.field()

    @property
    def has_height_unit(self) -> bool:
        return bool(self.source_height_unit or self.target_height_unit)

    def height_unit(self, side: str) -> float | None:
        """The metres in the unit that was given for the `source` or `target` heights."""
        return self.source_height_unit if side == "source" else self.target_height_unit


@dataclass(frozen=True, kw_only=True)
class PointSettings(PassageSettings):
    """What to do with a table of points."""

    keep_columns: bool = option(parsing.switch, "Carry the table's other columns through, after the new ones.", False)


@dataclass(frozen=True, kw_only=True)
class FileSettings(PassageSettings):
    """What to do with a vector file or a raster."""

    resampling: str | None = option(_KERNELS, "How a raster is read between its pixels. Default: nearest.")
    heights: bool = option(parsing.switch, "A raster's values are heights, to change as it is moved.", False)
    layer: str | None = option(parsing.text.named("NAME"), "One layer, by name or number. Default: all.")
    encoding: str | None = ReadOptions.options()["encoding"].field()


POINT_OPTIONS = PointSettings.options() | {
    name: declared for name, declared in ReadOptions.options().items() if name != "join_by_row"
}
