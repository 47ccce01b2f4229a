"""A mark of a network, with its given coordinates."""

import math
from dataclasses import dataclass

from gridforge.errors import InputError
from gridforge.network.model.observations import LARGEST_NUMBER, fault_in_epoch


@dataclass(frozen=True, slots=True)
class Station:
    """A mark, with whatever is known of its coordinates. Those that are None are derived from the observations.

    Examples
    --------
    >>> Station("A", 145.0, -37.0, 100.0, fix="enh").fix
    'enh'
    """

    id: str
    """The name by which the observations know it. Case counts."""
    lon: float | None = None
    """Degrees east of Greenwich."""
    lat: float | None = None
    """Degrees north."""
    height: float | None = None
    """Metres."""
    orthometric: bool = False
    """Whether `height` is above the geoid rather than the ellipsoid."""
    fix: str = ""
    """The components held: any of `e`, `n` and `h`."""
    description: str = ""
    """Copied to the results."""
    frame: str | None = None
    """The reference frame of these coordinates, where it may not be the network's."""
    epoch: float | None = None
    """Their decimal year."""
    place: str = ""
    """File and row, for messages."""
    east: float | None = None
    """In place of `lon`, the first coordinate in a projected or local CRS, in its unit."""
    north: float | None = None
    """The second."""
    datum: str = ""
    """The components, of `enh`, that define a free datum where nothing else holds the network."""

    @property
    def has_position(self) -> bool:
        """Whether it has a longitude and latitude, or an east and north."""
        return self.lon is not None or self.east is not None

    def __post_init__(self) -> None:
        if fault := self._fault():
            place = f"{self.place}: " if self.place else ""
            raise InputError(f"{place}mark {self.id} {fault}")

    def _fault(self) -> str | None:
        if not str(self.id).strip():
            return "has no id. Give every mark a name."
        return (
            fault_in_epoch(self.epoch)
            or self._fault_in_position()
            or self._fault_in_height()
            or self._fault_in_control()
        )

    def _fault_in_position(self) -> str | None:
        if (self.lon is None) != (self.lat is None) or (self.east is None) != (self.north is None):
            return "has one coordinate of its position. Give both, or neither."
        if self.east is not None and (self.lon is not None or self.frame or self.epoch):
            return "has an east and north, so it is in the network's CRS. Give it no lon, lat, frame or epoch."
        if not abs(self.east or 0) + abs(self.north or 0) < LARGEST_NUMBER:
            return "has an east or north that is not a usable number. Correct it."
        if self.lon is not None and self.lat is not None and not (abs(self.lon) <= 360 and abs(self.lat) <= 90):
            return f"has longitude {self.lon:g} and latitude {self.lat:g}, which are out of range. Are they swapped?"
        return None

    def _fault_in_height(self) -> str | None:
        # A local network may have the Earth's centre as its origin, as Gama's networks of GNSS vectors do.
        is_geocentric = 6.3e6 < math.hypot(self.east or math.nan, self.north or 0, self.height or 0) < 6.4e6
        if self.height is not None and not (abs(self.height) < 1e5 or is_geocentric):
            return f"has a height of {self.height:g} m. Check the coordinates and their units."
        return None

    def _fault_in_control(self) -> str | None:
        if set(self.fix) - set("enh"):
            return f"is fixed in {self.fix!r}. Use the letters e, n and h."
        if set(self.datum) - set("enh"):
            return f"defines the datum in {self.datum!r}. Use the letters e, n and h."
        if not self.has_position and set(self.fix) & set("en"):
            return "is fixed in position but has none. Give its coordinates, or fix only its height (h)."
        if self.height is None and "h" in self.fix:
            return "is fixed in height but has none. Give its height, or fix only its position (en)."
        return None


def component_letters(*, position: bool, height: bool) -> str:
    """As `Station.fix` writes them: `en` for the position, and `h` for the height."""
    return ("en" if position else "") + ("h" if height else "")
