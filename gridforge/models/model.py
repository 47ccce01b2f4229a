"""What every fitted model can do, and what the models that are drawn on a grid can do besides."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from enum import Enum, auto
from functools import cached_property
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray
from pyproj import CRS

from gridforge._support.arrays import Floats
from gridforge._support.wording import metres
from gridforge.collocation import Signal
from gridforge.errors import InputError
from gridforge.geodesy.crs import System, offering_local
from gridforge.geodesy.ellipsoid import Ellipsoid
from gridforge.grid import Band, Grid, GridKind, interpolate
from gridforge.grid.bands import value_bands
from gridforge.models.details import Details, trend_lines
from gridforge.models.tin_frame import TinFrame
from gridforge.proj.epsg import Entry
from gridforge.proj.helmert import DatumChange
from gridforge.proj.methods import Method
from gridforge.proj.registration import Pair


class Heights(Enum):
    """What a model does with heights."""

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
        return f"{value:z.{1 if abs(value) >= 10 else 2 if abs(value) >= 0.1 else 3}f} {self.symbol}"


METRES = ResidualUnit()


class SiteArea(NamedTuple):
    """Where a model with no datum on one side is meant to be used."""

    points: Floats
    """(n, 3) source coordinates all over it, at various heights."""
    origin: tuple[float, ...] | None
    """The longitude and latitude about which a plane is made true to it, if one is."""


@dataclass(frozen=True, eq=False)
class Model(ABC):
    """A fitted transformation, which says for itself all that the layers above need to know of it.

    Coordinates are (n, 3), in x/y order and each CRS's own units. If it `needs_epoch` they are (n, 4), and end with a
    decimal year, which passes through as it does in PROJ. Only the abstract members must be written for a new kind of
    model. A `report.html` in the folder of its module, if there is one, extends the report's `fit.html`.
    """

    source: System
    target: System
    field: Signal

    kind: ClassVar[str]
    """The name under which bundles record it."""
    title: ClassVar[str] = "Transformation"
    heights: ClassVar[Heights] = Heights.CARRIED
    folds: ClassVar[bool] = False
    """Whether one grid of horizontal offsets can hold all of it."""
    sigma_bands: ClassVar[Mapping[str, int]] = {}
    """For each of `sigma_names`, the band of its grid that holds it."""
    needs_epoch: ClassVar[bool] = False
    """Whether its result depends on each point's epoch."""
    fits_velocities: ClassVar[bool] = False
    """Whether its marks, and so its check marks, are stations with velocities, not points known on two sides."""
    unit: ClassVar[ResidualUnit] = METRES

    @property
    @abstractmethod
    def components(self) -> tuple[str, ...]:
        """The names of the field's components."""

    @property
    @abstractmethod
    def formula(self) -> str:
        """What the model does, signs included."""

    @abstractmethod
    def apply(self, coordinates: Floats) -> Floats:
        """Source to target by the model itself, with no grid."""

    @abstractmethod
    def steps(self, grid: str | None) -> list[str]:
        """PROJ steps from source to target. `grid` is the value for `+grids=`."""

    @abstractmethod
    def design_at(self, points: Floats) -> Floats:
        """The trend's design at the field's own (n, 3) positions."""

    @abstractmethod
    def to_dict(self) -> dict[str, Any]:
        """Everything but the CRSs and the field."""

    @classmethod
    @abstractmethod
    def from_dict(cls, source: System, target: System, field: Signal, saved: dict[str, Any]) -> Self:
        """The inverse of `to_dict`."""

    @property
    def whole_signal(self) -> Signal:
        """What is drawn and saved, and what `from_dict` is given as its field."""
        return self.field

    def to_arrays(self) -> dict[str, NDArray[Any]]:
        """Any arrays to save beside those of its field. `from_dict` finds them under the key `arrays`."""
        return {}

    @classmethod
    def systems(cls, source: Any, target: Any) -> tuple[System, System]:
        """The two sides, from the CRSs as a user gives them."""
        with offering_local("a site grid with no datum"):
            start = System.from_user_input(source, "source CRS", dated=True)
            return start, System.from_user_input(target, "target CRS", dated=True)

    @property
    def reference_epoch(self) -> float | None:
        """If it `needs_epoch`, the decimal year from which it counts time."""
        return None

    @property
    def epoch_warning(self) -> str | None:
        """What other programs do if they are given no epoch; None if it needs none."""
        return None

    @property
    def lacks(self) -> str | None:
        """What it needs for `apply` and has not got, as when it is read from a bundle that has no base geoid."""
        return None

    @property
    def format_version(self) -> int:
        """The earliest version of the bundle's format that holds it."""
        return 1 if self.field.engine == "stationary" else 2

    @property
    def site_area(self) -> SiteArea | None:
        return None

    @property
    def needs_tin(self) -> bool:
        """Whether its steps go through a triangulation, whose file then takes the place of `grid`."""
        return False

    @property
    def tin_frame(self) -> TinFrame:
        """How one triangulation holds all of it. Raises InputError if none can."""
        raise InputError(f"A triangulation cannot hold a {self.kind} model. Drop --format tin.")

    @property
    def inverse_error(self) -> float:
        """Metres by which PROJ's inverse of its steps can be out, by their nature."""
        return 0.0

    @property
    def sigma_names(self) -> tuple[str, ...]:
        return self.components

    @cached_property
    def ellipsoid(self) -> Ellipsoid:
        return Ellipsoid.of(self.source)

    def positions(self, coordinates: Floats) -> Floats:
        """Where the field is evaluated for these source coordinates."""
        return self.ellipsoid.surface(*self.source.to_geodetic(coordinates).T[:2])

    def sigma(self, coordinates: Floats) -> Floats:
        """The expected disagreement with a new mark, in metres, for each of `sigma_names`."""
        points = self.positions(coordinates)
        return self.local_sigma(points, self.field.sigma_at(points, self.design_at(points)))

    def local_sigma(self, points: Floats, sigma: Floats) -> Floats:
        """From the field's components to `sigma_names`."""
        return sigma

    def sigma_from_bands(self, coordinates: Floats, bands: Floats) -> Floats:
        """If it `needs_epoch`: `sigma` at these coordinates, from the (n, names) values of its `sigma_bands` there."""
        return bands

    # How it is reported.

    @classmethod
    def summary_lines(cls, details: Details) -> dict[str, list[str]]:
        """Its own part of the summary, by label, from the report. `Trend` is always there."""
        return {"Trend": trend_lines(details["trend"])}

    def east_north_up(self, lon: Floats, lat: Floats, values: Floats) -> Floats:
        """Values of the field's components, turned to east, north and any up."""
        return values

    def on_map(self, coordinates: Floats) -> tuple[Floats, System]:
        """Source coordinates, in a system whose east and north are those of the residuals."""
        return coordinates, self.source

    # What other programs can make of it.

    @property
    def datum_change(self) -> DatumChange | None:
        """Its Helmert, if it is one between two datums, before or without a grid."""
        return None

    @property
    def not_a_geoid(self) -> str | None:
        """Why its grid alone cannot tie heights to the ellipsoid, to follow a form's name; None if it can."""
        return f"cannot hold a {self.kind} model"

    @property
    def raster_fault(self) -> str | None:
        """Why gdalwarp would give an elevation model wrong heights. It adds the shift that it finds at height 0."""
        return None

    def registered_pairs(self) -> list[Pair]:
        """The coded CRSs under which PROJ is to look it up: the main pair first, and projected ones last."""
        raise InputError(
            f"A {self.title.lower()} has no pair of datums by which PROJ could look it up. "
            "Give programs its pipeline instead: see `gridforge pipeline --help`."
        )

    def registered_operation(self, pair: Pair, grid: str) -> tuple[Method, str]:
        """The method and its definition for one of `registered_pairs`, with the grid by this bare name."""
        raise NotImplementedError

    def epsg_entry(self, grids: Mapping[str, str], coordinates: Floats) -> Entry:
        """As the EPSG Dataset would list it, given the bundle's grids by role, and source coordinates in its area."""
        return Entry(self.source.crs, self.target.crs, None, "None in the Dataset; see pipeline.proj", ())


@dataclass(frozen=True, eq=False)
class GriddedModel(Model):
    """Its grid is laid out in the source's geodetic coordinates."""

    needs_grid: ClassVar[bool] = False
    """Whether its trend is in the grid too, so that it has one even with no collocation."""
    coarsest_spacing: ClassVar[float] = 5 / 60
    """Degrees. Up to this, folding a Helmert into the nodes costs about 0.1 mm at most."""

    @property
    @abstractmethod
    def grid_description(self) -> str:
        """What its grid is, for the file's own tag."""

    @property
    @abstractmethod
    def grid_kind(self) -> GridKind: ...

    @property
    @abstractmethod
    def bands(self) -> tuple[Band, ...]:
        """Value bands, then uncertainty bands, which are in `unit`."""

    @property
    def value_count(self) -> int:
        return len(value_bands(self.grid_kind))

    @property
    def drawn_fields(self) -> list[tuple[Signal, Callable[[Floats], Floats]]]:
        """The fields whose signals, side by side, go to `band_values`; each with the design of its trend."""
        return [(self.whole_signal, self.design_at)]

    def band_values(self, lon: Floats, lat: Floats, signal: Floats) -> Floats:
        """The value bands along the last axis, where the field has this signal. Any base grid is left out."""
        return signal

    def band_sigmas(self, points: Floats, sigma: Floats) -> Floats:
        return self.local_sigma(points, sigma) * self.unit.per_metre

    def band_metres(self, lat: Floats) -> Floats:
        """Metres in one unit of each value band."""
        return np.ones((*lat.shape, len(self.components)))

    def surfaces(self, lon: Floats, lat: Floats, values: Floats) -> list[tuple[str, str, Floats]]:
        """The report's maps of its value bands, given along the last axis: each one's title, caption and metres."""
        metres = values * self.band_metres(lat)
        return [
            (band.name, "The grid's values.", metres[..., k])
            for k, band in enumerate(self.bands[: len(self.components)])
        ]

    def derived_surfaces(self, lon: Floats, lat: Floats, values: Floats) -> list[tuple[str, str, Floats, ResidualUnit]]:
        """Further maps from the same lattice of values, each with a colour scale and a unit of its own."""
        return []

    def values_at(self, lon: Floats, lat: Floats) -> Floats:
        points = self.ellipsoid.surface(lon, lat)
        return self.band_values(lon, lat, np.hstack([field.signal(points) for field, _ in self.drawn_fields]))

    @property
    def grid_crss(self) -> tuple[CRS | None, CRS | None]:
        """The source and target CRS tags of its grid."""
        return None, None

    @property
    def base_grid(self) -> Grid | None:
        """The grid that it stands on, which is added to its own first band."""
        return None

    def base_at(self, lon: Floats, lat: Floats) -> Floats:
        return np.zeros(len(lon)) if self.base_grid is None else interpolate(self.base_grid, lon, lat)[0]

    def without_base(self) -> Self:
        """Enough to draw the grid, and small enough to send to a worker."""
        return self

    def folded(self, lon: Floats, lat: Floats, offsets: Floats) -> Floats:
        """If it `folds`: all of it as (n, 2) latitude and longitude offsets, from those of its own grid."""
        raise NotImplementedError

    def whole_steps(self, grid: str) -> list[str]:
        """PROJ steps from source to target through a grid in a format that stands alone."""
        return self.steps(grid)


def height_steps(system: System) -> list[str]:
    """Steps that bring the third coordinate to metres upward."""
    return [] if system.height_unit == 1 else [f"+proj=affine +s33={system.height_unit!r}"]
