"""What every fitted model can do, and what the models that are drawn on a grid can do besides."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar, Self, cast

import numpy as np
from numpy.typing import NDArray
from pyproj import CRS

from gridforge._released import NOW_OF_THE_STEP
from gridforge._support.arrays import Floats
from gridforge.collocation import Signal
from gridforge.collocation.saving import load_signal
from gridforge.errors import InputError
from gridforge.geodesy.crs import System, pipeline_text
from gridforge.geodesy.ellipsoid import Ellipsoid
from gridforge.grid import Band, Grid, GridKind, interpolate
from gridforge.grid.bands import value_bands
from gridforge.models.details import Details, trend_lines
from gridforge.operation.sides import plain_systems
from gridforge.operation.step import PlainStep, Step
from gridforge.operation.store import Store
from gridforge.operation.terms import METRES, Heights, ResidualUnit, SiteArea
from gridforge.operation.tin_frame import TinFrame
from gridforge.operation.value import Operation


@dataclass(frozen=True, eq=False)
class Model(ABC):
    """A fitted transformation, which says for itself how it is drawn, saved and reported.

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
    format_version: ClassVar[int] = 3
    """That of the bundle which holds it."""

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
        return plain_systems(source, target)

    @property
    def lacks(self) -> str | None:
        """What it needs for `apply` and has not got, as when it is read from a bundle that has no base geoid."""
        return None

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

    # What PROJ is told.

    @cached_property
    def step(self) -> Step:
        """The step of its operation. By default that is the text of its `steps`."""
        return PlainStep(**self._about, proj_steps=tuple(self.steps(None)))

    @property
    def _about(self) -> dict[str, Any]:
        """The fields that every step has."""
        names = "source", "target", "title", "heights", "sigma_bands", "site_area"
        return {name: getattr(self, name) for name in names}

    def exported_step(self, *, with_tin: bool) -> Step:
        """Its step, for a bundle that holds a triangulation of it or does not."""
        return replace(self.step, tin_steps=self.tin_frame.tin_steps) if with_tin else self.step

    def operation(self, name: str, folder: Path, files: Mapping[str, str], **found: Any) -> Operation:
        """Its operation, through these files by role. `found` are the area, accuracy and test points of its export."""
        return Operation(
            name=name,
            kind=self.kind,
            source=self.source,
            target=self.target,
            step=self.exported_step(with_tin="tin" in files),
            formula=self.formula,
            pipeline=pipeline_text(self.step.steps(files.get("grid"))),
            files=files,
            store=Store(folder=folder, origin=folder, file=folder.joinpath),
            **found,
        )

    if not TYPE_CHECKING:

        def __getattr__(self, name):
            if name not in NOW_OF_THE_STEP:
                raise AttributeError(f"{type(self).__name__!r} object has no attribute {name!r}")
            return getattr(self.step, NOW_OF_THE_STEP[name])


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
        """Further maps, each with a unit of its own, from values on lattices as `geodesy.strain` takes them."""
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
        return self.step.folded(lon, lat, offsets)

    def steps(self, grid: str | None) -> list[str]:
        """Those of its `step`, which such a model must give."""
        return self.step.steps(grid)


def further_signal(saved: dict[str, Any], covariances: list[dict[str, Any]], prefix: str = "") -> Signal:
    """In `from_dict`, one of the signals that `to_arrays` saved. It is read as the model's field was."""
    return cast(Signal, saved.get("read_signal", load_signal)(covariances, saved["arrays"], prefix))
