"""The options of `merge`."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from gridforge._support import parsing
from gridforge._support.options import option
from gridforge.settings import quantities
from gridforge.settings.grids import GridSettings
from gridforge.settings.values import ExportSettings

_EXPORT = ExportSettings.options()


@dataclass(frozen=True, kw_only=True)
class MergeSettings(GridSettings):
    """Which two transformations are merged, along what border, and where the result goes."""

    inside: Any = option(quantities.bundle, "The bundle or grid that holds within the polygons.")
    outside: Any = option(quantities.bundle, "The bundle or grid that holds elsewhere.")
    extent: Any = option(quantities.polygons, "The polygons.")
    out: Path | None = option(parsing.path.named("BUNDLE"), "The folder to write.")
    fade: float | None = option(
        quantities.length, "The width, outside the polygons, over which one passes into the other. Default: up to 20km."
    )
    bounds: tuple[float, float, float, float] | None = option(
        quantities.bounds, "West, south, east and north, in degrees. Default: those of OUTSIDE and the polygons."
    )
    spacing: float | None = option(
        quantities.angle, "One spacing for all, such as 1min. Default: nodes wherever either has its own."
    )
    accuracy: float | None = option(quantities.sigma, "The accuracy of a grid that states none.")
    name: str | None = _EXPORT["name"].field()
    area_of_use: str | None = _EXPORT["area_of_use"].field()
    copyright: str | None = _EXPORT["copyright"].field()
