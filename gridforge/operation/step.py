"""What every step of an operation says of itself, and the step that is plain PROJ text."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import ClassVar, NamedTuple

from gridforge._support.arrays import Floats
from gridforge.errors import InputError
from gridforge.geodesy.crs import System
from gridforge.grid.value import GridKind
from gridforge.operation.terms import METRES, Heights, ResidualUnit, SiteArea
from gridforge.operation.tin_frame import TinSteps
from gridforge.proj.epsg import Entry, Parameter
from gridforge.proj.helmert import DatumChange
from gridforge.proj.methods import RegisteredMethod
from gridforge.proj.registration import Pair


@dataclass(frozen=True, eq=False, kw_only=True)
class Step(ABC):
    """A way from one CRS to another, and what PROJ and other programs can make of it.

    It names no file, so it holds wherever its grid is copied. A bundle stores its fields under their own names.
    """

    source: System
    target: System
    title: str
    heights: Heights
    sigma_bands: Mapping[str, int] = field(default_factory=dict)
    """The band of its grid that holds each of the sigmas `east`, `north` and `height`."""
    tin_steps: TinSteps | None = None
    """If a triangulation holds all of it, the PROJ steps round that."""
    site_area: SiteArea | None = None

    unit: ClassVar[ResidualUnit] = METRES
    grid_is_whole: ClassVar[bool] = False
    """Whether its grid holds all of it, and not only what a Helmert leaves."""
    folds: ClassVar[bool] = False
    """Whether its Helmert can be folded into its grid of horizontal offsets."""

    @abstractmethod
    def steps(self, grid: str | None) -> list[str]:
        """PROJ steps from source to target. `grid` is the value for `+grids=`."""

    def whole_steps(self, grid: str) -> list[str]:
        """PROJ steps from source to target through a grid in a format that stands alone."""
        return self.steps(grid)

    def folded(self, lon: Floats, lat: Floats, offsets: Floats) -> Floats:
        """If it `folds`: all of it as (n, 2) latitude and longitude offsets, from those of its own grid."""
        raise NotImplementedError

    @property
    def grid_kind(self) -> GridKind | None:
        """What its grid holds, if it can have one."""
        return None

    @property
    def needs_tin(self) -> bool:
        """Whether its steps go through a triangulation, whose file then takes the place of `grid`."""
        return False

    @property
    def reference_epoch(self) -> float | None:
        """If its result depends on each point's epoch, the decimal year from which it counts time."""
        return None

    @property
    def needs_epoch(self) -> bool:
        """Whether its result depends on each point's epoch."""
        return self.reference_epoch is not None

    @property
    def epoch_warning(self) -> str | None:
        """What other programs do if they are given no epoch; None if it needs none."""
        return None

    @property
    def inverse_error(self) -> float:
        """Metres by which PROJ's inverse of its steps can be out, by their nature."""
        return 0.0

    def sigma_from_bands(self, coordinates: Floats, bands: Floats) -> Floats:
        """Metres at these source coordinates, from the (n, names) values of its `sigma_bands` there."""
        return bands

    @property
    def datum_change(self) -> DatumChange | None:
        """Its Helmert, if it is one between two datums, before or without a grid."""
        return None

    @property
    def not_a_geoid(self) -> str | None:
        """Why its grid alone cannot tie heights to the ellipsoid, to follow a form's name; None if it can."""
        return f"cannot hold a {self.title.lower()}"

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

    def registered_operation(self, pair: Pair, grid: str) -> tuple[RegisteredMethod, str]:
        """The method and its definition for one of `registered_pairs`, with the grid by this bare name."""
        raise NotImplementedError

    def epsg_entry(self, grids: Mapping[str, str], coordinates: Floats) -> Entry:
        """As the EPSG Dataset would list it, given the files by role, and source coordinates in its area."""
        return Entry(self.source.crs, self.target.crs, None, "None in the Dataset; see pipeline.proj", ())


class PlaneMethod(NamedTuple):
    """The EPSG Dataset's method for a map between two planes."""

    code: int
    name: str
    parameters: tuple[Parameter, ...]
    lacks: str
    """What the method leaves out, if anything."""


@dataclass(frozen=True, eq=False, kw_only=True)
class PlainStep(Step):
    """A site's affine map or a triangulation. It holds only between its own two CRSs."""

    proj_steps: tuple[str, ...] | None
    """None if it goes through a triangulation."""
    method: PlaneMethod | None = None

    def steps(self, grid: str | None) -> list[str]:
        if self.proj_steps is not None:
            return list(self.proj_steps)
        return (self.tin_steps or TinSteps()).through(str(grid))

    @property
    def needs_tin(self) -> bool:
        return self.proj_steps is None

    @property
    def raster_fault(self) -> str | None:
        if self.heights is not Heights.JOINT:
            return None
        return "gdalwarp places every cell as if at height 0, and this model's positions depend on height."

    def epsg_entry(self, grids: Mapping[str, str], coordinates: Floats) -> Entry:
        if self.method is None:
            return super().epsg_entry(grids, coordinates)
        code, name, parameters, lacks = self.method
        remarks = ("The first ordinate is east, and the second north.",)
        return Entry(self.source.crs, self.target.crs, code, name, parameters, remarks=remarks, lacks=lacks)
