"""The Grid value: what every grid format is read into and written from."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from enum import StrEnum
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray
from pyproj import CRS

from gridforge._support.arrays import Floats


class GridKind(StrEnum):
    """The TYPE tag of PROJ's GeoTIFF profile."""

    HORIZONTAL = "HORIZONTAL_OFFSET"
    GEOGRAPHIC_3D = "GEOGRAPHIC_3D_OFFSET"
    GEOCENTRIC = "GEOCENTRIC_TRANSLATION"
    GEOID = "VERTICAL_OFFSET_GEOGRAPHIC_TO_VERTICAL"
    VERTICAL = "VERTICAL_OFFSET_VERTICAL_TO_VERTICAL"
    DEFLECTION = "DEFLECTION_OF_THE_VERTICAL"
    ELLIPSOIDAL_HEIGHT = "ELLIPSOIDAL_HEIGHT_OFFSET"
    VELOCITY = "VELOCITY"

    @property
    def is_vertical(self) -> bool:
        """Whether PROJ's `vgridshift` applies it."""
        return self in (GridKind.GEOID, GridKind.VERTICAL)

    @property
    def is_horizontal(self) -> bool:
        """Whether its first two bands move points across the lattice."""
        return self in (GridKind.HORIZONTAL, GridKind.GEOGRAPHIC_3D)


@dataclass(frozen=True)
class Band:
    """A band's description and unit, in the profile's words: `latitude_offset`, `arc-second`."""

    name: str
    unit: str
    constant: float = 0.0
    """The part of every value that a GeoTIFF keeps in a tag, since float32 would round it. Values include it."""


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
        """The x of the last column of nodes."""
        return self.west + self.dx * (self.columns - 1)

    @property
    def north(self) -> float:
        """The y of the last row of nodes."""
        return self.south + self.dy * (self.rows - 1)

    @property
    def nodes(self) -> int:
        """The number of nodes."""
        return self.columns * self.rows

    @property
    def bounds(self) -> tuple[float, float, float, float]:
        """West, south, east and north, at the outer nodes."""
        return self.west, self.south, self.east, self.north

    @property
    def xs(self) -> Floats:
        """The x of each column, from the west."""
        return self.west + self.dx * np.arange(self.columns, dtype=float)

    @property
    def ys(self) -> Floats:
        """The y of each row, from the south."""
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
    companions: tuple[Grid, ...] = ()
    """Grids of another kind in the same GeoTIFF, such as NADCON5's ellipsoidal height offsets."""

    @property
    def nodes(self) -> int:
        """The number of nodes in all its subgrids."""
        return sum(subgrid.lattice.nodes for subgrid in self.subgrids)

    @property
    def bounds(self) -> tuple[float, float, float, float]:
        """West, south, east and north of all subgrids together."""
        west, south, east, north = zip(*(subgrid.lattice.bounds for subgrid in self.subgrids), strict=True)
        return min(west), min(south), max(east), max(north)

    @property
    def is_geographic(self) -> bool:
        """Whether nodes are placed in degrees. They are, unless `crs` says otherwise."""
        return self.crs is None or not (self.crs.is_projected or self.crs.is_engineering)

    @property
    def parents(self) -> tuple[int, ...]:
        """Each subgrid's parent as a position in `subgrids`; -1 for none."""
        positions: dict[str | None, int] = {}
        parents = []
        for position, subgrid in enumerate(self.subgrids):
            parents.append(positions.get(subgrid.parent, -1))
            positions[subgrid.name] = position
        return tuple(parents)
