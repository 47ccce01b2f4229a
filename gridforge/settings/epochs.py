"""Options that are epochs."""

from dataclasses import dataclass
from typing import Any

from gridforge._support.options import Settings, option
from gridforge._support.parsing import value
from gridforge.geodesy.epochs import HOW_TO_WRITE, decimal_year


@value("float | str", "YEAR")
def epoch(given: Any) -> float:
    """A decimal year."""
    if (year := decimal_year(str(given).strip())) is None:
        raise ValueError(HOW_TO_WRITE)
    return year


@dataclass(frozen=True, kw_only=True)
class EpochSettings(Settings):
    """The epoch of points that go through a bundle."""

    epoch: float | None = option(
        epoch, "The points' epoch in the source CRS, as a decimal year or a date, where no column gives it."
    )
