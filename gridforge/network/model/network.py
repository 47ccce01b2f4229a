"""The marks and observations that are adjusted together."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from gridforge.errors import InputError
from gridforge.network.model.observations import Item, fault_in_epoch
from gridforge.network.model.stations import Station


@dataclass(frozen=True, eq=False)
class Network:
    """What is to be adjusted. A mark that only the observations name is free, and its coordinates are derived."""

    stations: Sequence[Station]
    """The marks of which something is known."""
    observations: Sequence[Item]
    """Single observations and clusters, in any mix."""
    crs: Any = None
    """Anything that pyproj takes. Only a levelling network with no positions needs none."""
    epoch: float | None = None
    """Decimal year of the coordinates, for a dynamic frame."""
    baseline_routes: Mapping[tuple[str, str], str] = field(default_factory=dict)
    """For a pair of frames, one to take baselines through in place of PROJ's own choice."""
    name: str = "network"
    """For the report."""
    notes: tuple[str, ...] = ()
    """How the files were understood."""
    warnings: tuple[str, ...] = ()
    """What was wrong or doubtful in them."""
    files: tuple[Path, ...] = ()
    """Those that it was read from, which its results may not replace."""
    origins: tuple[Path, ...] = ()
    """The same paths, as its notes and messages write them."""
    tolerance: float | None = None
    """Metres: Gama's `tol-abs`. A warning names the observations that miss the given coordinates by more."""

    def __post_init__(self) -> None:
        if fault := fault_in_epoch(self.epoch):
            raise InputError(f"The network {fault}")
