"""The options of `compose`."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from gridforge._support import parsing
from gridforge._support.options import option
from gridforge.settings.grids import GridSettings
from gridforge.settings.values import ExportSettings


@parsing.value("Sequence[Bundle | FilePath]", "BUNDLE...")
def _bundles(given: Any) -> tuple[Any, ...]:
    return tuple(item if hasattr(item, "manifest") else parsing.path.parse(item) for item in parsing.listed(given))


@dataclass(frozen=True, kw_only=True)
class ComposeSettings(GridSettings):
    """Which bundles are joined, and where the result goes."""

    bundles: tuple[Any, ...] = option(_bundles, "The bundles, in the order in which they apply.", ())
    out: Path | None = option(parsing.path.named("BUNDLE"), "The folder to write.")
    invert: tuple[int, ...] = option(
        parsing.many(parsing.whole_number), "Use the bundle with this number backwards. The first is 1.", ()
    )
    name: str | None = option(
        ExportSettings.options()["name"].value, "Of the grids and the operation. Default: the folder's."
    )
    area_of_use: str | None = option(parsing.text, "The area's name, for the metadata. Default: its bounds.")
