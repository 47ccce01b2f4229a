"""What one table adds to a network."""

from collections.abc import Sequence
from dataclasses import dataclass

from gridforge.network.values import Item, Station


@dataclass(frozen=True, eq=False)
class Part:
    stations: Sequence[Station]
    observations: Sequence[Item]
    notes: Sequence[str]
    warnings: Sequence[str]
    options_used: Sequence[str] = ()
    """The flags that had something in it to apply to."""
