"""The Grid value: what every grid format is read into and written from."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from enum import StrEnum
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray
from pyproj import CRS

from gridforge.arrays import Floats


class GridKind(StrEnum):
    """The TYPE tag of PROJ's GeoTIFF profile."""

    HORIZONTAL = "HORIZONTAL_OFFSET"
    GEOGRAPHIC_3D = "GEOGRAPHIC_3D_OFFSET"
    GEOCENTRIC = "GEOCENTRIC_TRANSLATION"
    GEOID = "VERTICAL_OFFSET_GEOGRAPHIC_TO_VERTICAL"
    VERTICAL = "VERTICAL_OFFSET_VERTICAL_TO_VERTICAL"
    DEFLECTION = "DEFLECTION_OF_THE_VERTICAL"


@dataclass(frozen=True)
class Band:
    """A band's description and unit, in the profile's words: `latitude_offset`, `arc-second`."""

    name: str
    unit: str


@dataclass(frozen=True)
class Lattice:
    """Evenly spaced nodes. `west` and `south` are the first node itself, never a cell's corner."""

    west: float
    south: float
    dx: float
    dy: float
    columns: int
    rows: int

    @property
    def east(self) -> float:
        return self.west + self.dx * (self.columns - 1)

    @property
    def north(self) -> float:
        return self.south + self.dy * (self.rows - 1)

    @property
    def nodes(self) -> int:
        return self.columns * self.rows

    @property
    def xs(self) -> Floats:
        return self.west + self.dx * np.arange(self.columns, dtype=float)

    @property
    def ys(self) -> Floats:
        return self.south + self.dy * np.arange(self.rows, dtype=float)


class NodeValues(Protocol):
    """Values of shape (bands, rows, columns): a numpy array, or a store on disk that slices like one."""

    @property
    def shape(self) -> tuple[int, ...]: ...

    def __getitem__(self, key: Any, /) -> NDArray[Any]: ...


@dataclass(frozen=True, eq=False)
class Subgrid:
    """Row 0 is the southernmost and column 0 the westernmost. NaN marks a node with no data."""

    name: str
    lattice: Lattice
    values: NodeValues
    parent: str | None = None


@dataclass(frozen=True, eq=False)
class Grid:
    """Subgrids that share their bands; a parent comes before its children.

    Value bands come first, in the profile's order. Angles are arc-seconds, positive north and east,
    and lengths are metres, whatever the file held.
    """

    kind: GridKind
    bands: tuple[Band, ...]
    subgrids: tuple[Subgrid, ...]
    crs: CRS | None = None
    """The CRS in which the nodes are laid out."""
    source_crs: CRS | None = None
    """Given where it differs from `crs`: geocentric and vertical-to-vertical grids."""
    target_crs: CRS | None = None
    metadata: Mapping[str, str] = field(default_factory=dict)
    """Dataset tags by their GeoTIFF names: `area_of_use`, `TIFFTAG_COPYRIGHT`, ..."""
