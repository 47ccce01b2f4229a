"""The options of what depends on time."""

from dataclasses import dataclass
from typing import Any

from gridforge._support.options import Option, Settings, option
from gridforge._support.parsing import one_of, value
from gridforge.geodesy.epochs import HOW_TO_WRITE, decimal_year


@value("float | str", "YEAR")
def epoch(given: Any) -> float:
    """A decimal year."""
    if (year := decimal_year(str(given).strip())) is None:
        raise ValueError(HOW_TO_WRITE)
    return year


VELOCITY_UNIT = Option(
    one_of({"mm/yr": 1.0, "cm/yr": 10.0, "m/yr": 1000.0}),
    "The unit of velocities and their sigmas whose headings name none. Default: mm/yr.",
)


@dataclass(frozen=True, kw_only=True)
class EpochSettings(Settings):
    """The epoch of points that go through a bundle."""

    epoch: float | None = option(
        epoch, "The points' epoch in the source CRS, as a decimal year or a date, where no column gives it."
    )
