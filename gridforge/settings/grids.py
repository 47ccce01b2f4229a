"""The options that say what a bare grid's file does not."""

from dataclasses import dataclass
from typing import Any

from gridforge._support import parsing
from gridforge._support.options import Settings, option

_KINDS = parsing.one_of({kind: kind for kind in ("horizontal", "geoid", "vertical", "geocentric")})


@dataclass(frozen=True, kw_only=True)
class GridSettings(Settings):
    """What a grid is, when it is given in place of a bundle."""

    source: Any = option(parsing.crs, "The CRS that a bare grid starts from. Default: the one that its file names.")
    target: Any = option(parsing.crs, "The CRS that a bare grid leads to. For velocities, add an epoch: CRS@2020.")
    kind: str | None = option(_KINDS, "What a bare grid holds, where its format does not say.")
    unit: str | None = option(parsing.text.named("UNIT"), "Of a bare grid's stored heights: m, cm, mm, ft or us-ft.")

    @property
    def labels(self) -> dict[str, Any]:
        """Those of these four that were given."""
        return {name: value for name in GridSettings.options() if (value := getattr(self, name)) is not None}
