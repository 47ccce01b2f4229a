"""The geoid at the marks: its separation, and the deflections of the vertical where it has them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from gridforge.arrays import Floats
from gridforge.errors import InputError
from gridforge.grid import interpolate, read_geoid
from gridforge.grid.value import Grid
from gridforge.network.formats.dna import read_geoid_list
from gridforge.network.settings import Settings
from gridforge.network.wording import marks

_LARGEST_SEPARATION = 1000.0
_DEFLECTIONS = ("deflection_north", "deflection_east")


@dataclass(frozen=True)
class Geoid:
    description: str
    _look_up: Callable[[Sequence[str], Floats], Floats]
    has_deflections: bool = False
    warnings: tuple[str, ...] = ()
    """What vetting the grid found."""

    def at(self, ids: Sequence[str], positions: Floats) -> Floats:
        """(n, 3): separation in metres, deflection north and east in arc-seconds. NaN where it has no value."""
        values = self._look_up(ids, positions)
        return values if self.has_deflections else np.column_stack([values[:, 0], np.zeros((len(values), 2))])

    def require(self, ids: Sequence[str], positions: Floats) -> Floats:
        """As `at`, refusing marks that it does not cover."""
        values = self.at(ids, positions)
        missing = ~np.isfinite(values.sum(axis=1))
        if (nowhere := missing & np.isnan(positions[:, 0])).any():
            raise InputError(
                f"The geoid {self.description} cannot be read at {marks(ids, nowhere)} "
                "without a position. Give approximate positions in the list of stations."
            )
        if missing.any():
            lon, lat = positions[np.argmax(missing), :2]
            raise InputError(
                f"The geoid {self.description} does not cover {marks(ids, missing)} "
                f"(longitude {lon:.4f}, latitude {lat:.4f}). Check the coordinates and the CRS, or give another geoid."
            )
        return values


def open_geoid(settings: Settings) -> Geoid:
    source = settings.geoid
    if isinstance(source, Grid):
        return _from_grid(source, "grid", settings.deflections)
    if source is None:
        return Geoid("none", lambda ids, _: np.zeros((len(ids), 3)))
    if isinstance(source, int | float):
        if not abs(source) < _LARGEST_SEPARATION:
            raise InputError(f"The geoid separation is {source:g}. Give it in metres, or give a grid.")
        return Geoid(f"{source:g} m everywhere", lambda ids, _: np.full((len(ids), 1), float(source)))
    path = Path(source)
    if path.suffix.lower() == ".geo" and path.is_file():
        listed, absent = read_geoid_list(path), (np.nan,) * 3
        return Geoid(
            path.name, lambda ids, _: np.array([listed.get(mark, absent) for mark in ids]), settings.deflections
        )
    return _from_grid(read_geoid(path), path.name, settings.deflections)


def _from_grid(grid: Grid, description: str, deflections: bool) -> Geoid:
    names = [band.name for band in grid.bands]
    bands = [0, *(names.index(name) for name in _DEFLECTIONS if name in names)]

    def look_up(_: Sequence[str], positions: Floats) -> Floats:
        values, placed = np.full((len(positions), len(bands)), np.nan), np.isfinite(positions[:, 0])
        if placed.any():
            values[placed] = interpolate(grid, positions[placed, 0], positions[placed, 1])[bands].T
        return values

    return Geoid(description, look_up, deflections and len(bands) == 3)
