"""Marks as the readers give them to the fits."""

from dataclasses import dataclass

import numpy as np

from gridforge.arrays import Floats, Indices


@dataclass(frozen=True, kw_only=True, eq=False)
class Marks:
    """What every set of marks has. Coordinates are in x/y order and their CRS's own units."""

    ids: tuple[str, ...]
    origin: str = "points"
    """The file's name, for messages."""
    rows: Indices | None = None
    """Each mark's row in that file, counted from 1 as an editor shows it."""
    notes: tuple[str, ...] = ()
    """How the file and its columns were understood."""
    warnings: tuple[str, ...] = ()
    unpartnered: tuple[str, ...] = ()
    """Where two files were joined, the ids found in only one of them."""

    def __len__(self) -> int:
        return len(self.ids)

    def place(self, index: int) -> str:
        """Where a mark came from, to open a message with."""
        row = "" if self.rows is None else f", row {self.rows[index]}"
        return f"{self.origin}{row} (mark {self.ids[index]})"


@dataclass(frozen=True, kw_only=True, eq=False)
class CommonPoints(Marks):
    """Marks known in two coordinate systems."""

    source: Floats
    """(n, 2), or (n, 3) with heights or geocentric z. A blank height is NaN."""
    target: Floats
    sigma: Floats | None = None
    """(n, 3) east, north and height standard deviations of target minus source, in metres; NaN if not given."""

    def variances(self, components: int) -> Floats | None:
        """The first few columns of `sigma`, squared. A component that is not given takes the largest that is."""
        if self.sigma is None or np.isnan(self.sigma[:, :components]).all():
            return None
        sigma = self.sigma[:, :components]
        largest = np.fmax.reduce(sigma, axis=1, keepdims=True)
        return np.asarray(np.nan_to_num(np.where(np.isnan(sigma), largest, sigma)) ** 2)


@dataclass(frozen=True, kw_only=True, eq=False)
class HeightPoints(Marks):
    """Marks known in two height systems."""

    position: Floats
    """(n, 2), in the source's horizontal CRS."""
    source_height: Floats
    target_height: Floats
    sigma: Floats | None = None
    """(n,) standard deviations of the height difference, in metres."""
    stated_units: tuple[float | None, float | None] = (None, None)
    """Metres in a unit of the source and target heights, where the file names the unit."""


@dataclass(frozen=True, kw_only=True, eq=False)
class Positions(Marks):
    """Points to transform."""

    coordinates: Floats
    """(n, 2), or (n, 3) with heights or geocentric z. A blank height is NaN."""
