"""What one file adds to a network."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from gridforge.network.model.observations import Item
from gridforge.network.model.stations import Station


@dataclass(frozen=True, eq=False, kw_only=True)
class NetworkPart:
    stations: Sequence[Station]
    observations: Sequence[Item]
    notes: Sequence[str]
    warnings: Sequence[str]
    options_used: Sequence[str] = ()
    """The flags that had something in it to apply to."""
    crs: Any = None
    """The CRS that it would give a network that has none."""
    epoch: float | None = None
    """The epoch of its coordinates in that CRS."""
    provisional: bool = False
    """Whether its stations give way to those of the same id in another file."""
    tolerance: float | None = None
    """As in a Network."""
