"""The options of `compare`."""

from dataclasses import dataclass

from gridforge._support import parsing
from gridforge._support.options import Settings, option
from gridforge.settings import epochs, quantities

_KINDS = parsing.one_of({"geoid": "geoid", "vertical": "vertical"}).named("geoid|vertical")


@dataclass(frozen=True, kw_only=True)
class CompareSettings(Settings):
    """Where and how two transformations are compared."""

    bounds: tuple[float, float, float, float] | None = option(
        quantities.bounds, "West, south, east and north, in degrees. Default: all that the two share."
    )
    inverse: bool = option(parsing.switch, "Apply the second the other way. Default: only if their CRSs say so.", False)
    kind: str | None = option(_KINDS, "What a grid of heights holds, where its format does not say. Default: a geoid.")
    epoch: float | None = option(epochs.epoch, "The points' epoch, for a bundle that depends on time.")
