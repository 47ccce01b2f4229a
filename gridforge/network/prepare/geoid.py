"""The geoid at the marks: its separation, and the deflections of the vertical where it has them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from gridforge._support.arrays import Floats
from gridforge._support.wording import marks
from gridforge.errors import InputError
from gridforge.grid import interpolate
from gridforge.grid.base import read_base, require_no_spike
from gridforge.grid.units import metres_in
from gridforge.grid.value import Grid, GridKind
from gridforge.network.formats.dna import read_geoid_list
from gridforge.network.settings import NetworkSettings

_LARGEST_SEPARATION_M = 999.0
_DEFLECTIONS = ("deflection_north", "deflection_east")


@dataclass(frozen=True)
class Geoid:
    """A constant, a grid or a list of marks, from which the geoid is read at each mark."""

    description: str
    _look_up: Callable[[Sequence[str], Floats], Floats]
    has_deflections: bool = False
    warnings: tuple[str, ...] = ()
    """What the checks of the grid found."""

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
                + "".join(f" {warning}" for warning in self.warnings)
            )
        return values


def open_geoid(settings: NetworkSettings) -> Geoid:
    source, factor = settings.geoid, metres_in(settings.geoid_unit or "m")
    if isinstance(source, Grid):
        return _from_grid(source, "grid", settings)
    if source is None:
        return Geoid("none", lambda ids, _: np.zeros((len(ids), 3)))
    if isinstance(source, int | float):
        separation = source * factor
        if not abs(separation) < _LARGEST_SEPARATION_M:
            raise InputError(f"The geoid separation is {separation:g} m. Give it in metres, or give a grid.")
        return Geoid(f"{separation:g} m everywhere", lambda ids, _: np.full((len(ids), 1), separation))
    path = Path(source)
    if path.suffix.lower() == ".geo" and path.is_file():
        return _from_list(path, factor, settings.deflections)
    return _from_grid(path, path.name, settings)


def _from_list(path: Path, factor: float, deflections: bool) -> Geoid:
    listed = {mark: (values[0] * factor, *values[1:]) for mark, values in read_geoid_list(path).items()}
    absent = (np.nan,) * 3

    def look_up(ids: Sequence[str], _: Floats) -> Floats:
        values = np.array([listed.get(mark, absent) for mark in ids]).reshape(-1, 3)
        if (too_large := np.abs(values[:, 0]) >= _LARGEST_SEPARATION_M).any():
            raise InputError(
                f"{path} gives a separation of {values[too_large, 0][0]:g} m at {marks(ids, too_large)}. "
                "Correct it, or name its unit with --geoid-unit."
            )
        return values

    return Geoid(path.name, look_up, deflections)


def _from_grid(source: Path | Grid, description: str, settings: NetworkSettings) -> Geoid:
    base = read_base(source, settings.geoid_unit)
    grid = base.grid
    if grid.kind is not GridKind.GEOID:
        raise InputError(f"The geoid {description} holds offsets between height systems. Give a grid of geoid heights.")
    names = [band.name for band in grid.bands]
    bands = [0, *(names.index(name) for name in _DEFLECTIONS if name in names)]

    def look_up(_: Sequence[str], positions: Floats) -> Floats:
        values, placed = np.full((len(positions), len(bands)), np.nan), np.isfinite(positions[:, 0])
        if placed.any():
            require_no_spike(base, f"The geoid {description}", positions[placed])
            values[placed] = interpolate(grid, positions[placed, 0], positions[placed, 1])[bands].T
        return values

    return Geoid(description, look_up, settings.deflections and len(bands) == 3, base.warnings)
