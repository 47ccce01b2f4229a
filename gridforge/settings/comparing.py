"""The options of `compare`."""

from dataclasses import dataclass

from gridforge._support import parsing
from gridforge._support.options import option
from gridforge.settings import epochs, quantities
from gridforge.settings.grids import GridSettings


@dataclass(frozen=True, kw_only=True)
class CompareSettings(GridSettings):
    """Where and how two transformations are compared."""

    bounds: tuple[float, float, float, float] | None = option(
        quantities.bounds, "West, south, east and north, in degrees. Default: all that the two share."
    )
    inverse: bool = option(parsing.switch, "Apply the second the other way. Default: only if their CRSs say so.", False)
    epoch: float | None = option(epochs.epoch, "The points' epoch, for a bundle that depends on time.")
