"""The terms in which an operation describes itself."""

import math
from enum import Enum, auto
from typing import NamedTuple

from gridforge._support.arrays import Floats
from gridforge._support.wording import metres

_SMALLEST_ACCURACY = 0.0001
SPAN = 10.0
"""Years. A velocity is fitted as the metres that it covers in this time, so its residuals too are lengths."""


class Heights(Enum):
    """What an operation does with heights."""

    CARRIED = auto()
    """It moves positions, and heights pass through."""
    JOINT = auto()
    """It moves positions and heights together, in three dimensions."""
    SEPARATE = auto()
    """It moves positions whatever their heights, and changes heights too."""
    ALONE = auto()
    """It changes heights, and positions pass through."""


class ResidualUnit(NamedTuple):
    """The unit in which people read a model's residuals, which are held as metres."""

    symbol: str = "m"
    per_metre: float = 1.0
    basis: str = ""
    """What makes them lengths, if they are none by nature, such as `after 10 years`."""

    def text(self, size: float) -> str:
        """A residual, given in metres, with its unit."""
        if self.per_metre == 1:
            return metres(size)
        value = size * self.per_metre
        if abs(value) >= 10:
            return f"{value:z.1f} {self.symbol}"
        places = 2 if abs(value) >= 0.1 else 3
        return f"{value:z.{places}f} {self.symbol}"


METRES = ResidualUnit()
PPM = ResidualUnit("ppm", 1e6)
PER_YEAR = ResidualUnit("mm/yr", 1000 / SPAN, f"after {SPAN:g} years")


class SiteArea(NamedTuple):
    """Where a model with no datum on one side is meant to be used."""

    points: Floats
    """(n, 3) source coordinates all over it, at various heights."""
    origin: tuple[float, ...] | None
    """The longitude and latitude about which a plane is made true to it, if one is."""


def rounded_up(accuracy: float) -> float:
    """An accuracy as it is stated: to three figures, or to 0.1 mm."""
    places = min(2 - math.floor(math.log10(max(accuracy, _SMALLEST_ACCURACY))), 4)
    return max(round(math.ceil(accuracy * 10.0**places - 1e-9) / 10.0**places, places), _SMALLEST_ACCURACY)
