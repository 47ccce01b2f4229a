"""An adjusted network. The fields of its stations and observations are the columns of its CSV files."""

from collections import deque
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np
from pyproj import CRS

from gridforge._support.arrays import Floats
from gridforge.geodesy.crs import CrsKind, System
from gridforge.network.model.observation_types import ObservationType
from gridforge.network.settings import NetworkSettings


@dataclass(frozen=True, slots=True, kw_only=True)
class AdjustedStation:
    """Degrees and metres, but `east` and `north` are in the CRS's unit. None is not known.

    Sigmas are one standard deviation: 0 for a held component, and None for one that was only carried through.
    """

    id: str
    lon: float | None
    lat: float | None
    height: float | None
    """Ellipsoidal, or in a local network the site's own."""
    x: float | None
    y: float | None
    z: float | None
    sigma_east: float | None
    sigma_north: float | None
    sigma_height: float | None
    orthometric_height: float | None
    geoid_separation: float | None
    east: float | None
    north: float | None
    ellipse_major: float | None
    """Semi-axis of the standard error ellipse."""
    ellipse_minor: float | None
    ellipse_bearing: float | None
    """Of the major axis, clockwise from true north or a local grid's, 0 to 180."""
    shift_east: float | None
    """Adjusted minus given."""
    shift_north: float | None
    shift_height: float | None
    fixed: str
    """The components held, of `enh`."""
    description: str
    cov_east_north: float | None = None
    """With the sigmas, the rest of the mark's covariance, in square metres."""
    cov_east_height: float | None = None
    cov_north_height: float | None = None

    @property
    def covariance(self) -> Floats:
        """(3, 3) in square metres: east, north and up. NaN for a component that was not adjusted."""
        east, north, up = np.array([self.sigma_east, self.sigma_north, self.sigma_height], dtype=float) ** 2
        en, eh, nh = np.array([self.cov_east_north, self.cov_east_height, self.cov_north_height], dtype=float)
        return np.array([[east, en, eh], [en, north, nh], [eh, nh, up]])


@dataclass(frozen=True, slots=True, kw_only=True)
class AdjustedObservation:
    """One observed number with its residual and its test: a row of observations.csv."""

    type: ObservationType
    at: str
    to: str | None
    backsight: str | None
    set: str
    observed: float
    """Degrees or metres, in the network's frame."""
    adjusted: float
    residual: float
    """Adjusted minus observed."""
    unit: str
    """Of the residual and the sigmas: `m` or `arcsec`."""
    sigma: float
    """A priori, with ppm and centring, and with any variance component that was applied."""
    sigma_adjusted: float
    sigma_residual: float
    redundancy: float
    """The share of an error in this observation that shows in its own residual."""
    standardised_residual: float | None
    """Residual over its own sigma; None where nothing checks the observation."""
    flagged: bool
    source: str
    """File and row."""
    minimal_detectable_error: float | None = None
    """The blunder that the test would find four times in five; None where nothing checks the observation."""
    weight_factor: float = 1.0
    """Its variance as given over that with which it was adjusted: under 1 where `robust` down-weighted it."""
    variance_group: str = ""


@dataclass(frozen=True, slots=True, kw_only=True)
class RelativeEllipse:
    """The precision of one mark relative to another that an observation joins it to. Metres; None is not known."""

    at: str
    to: str
    distance: float | None
    """In the horizon of the first mark."""
    ellipse_major: float | None
    """Semi-axis of the standard ellipse of the difference in position."""
    ellipse_minor: float | None
    ellipse_bearing: float | None
    """Of the major axis, in degrees."""
    ppm: float | None
    """The major semi-axis in millionths of the distance."""
    sigma_distance: float | None
    sigma_bearing: float | None
    """Arc-seconds."""
    sigma_height: float | None
    """Of the difference in height."""


@dataclass(frozen=True, slots=True, kw_only=True)
class VarianceGroup:
    """Observations that share a variance component."""

    name: str
    count: int
    redundancy: float
    """Their share of the degrees of freedom."""
    variance_factor: float | None
    """What the residuals say that their stated variances should be multiplied by; None with no redundancy."""
    applied: bool
    """Whether they were, under `variance_components`."""


@dataclass(frozen=True, slots=True, kw_only=True)
class Orientation:
    """The adjusted orientation of one set of directions."""

    at: str
    set: str
    azimuth: float
    """Of the circle's zero, in degrees."""
    sigma: float
    """Arc-seconds."""


@dataclass(frozen=True, kw_only=True)
class ChiSquareTest:
    """The variance factor lies between `lower` and `upper` with this confidence, if the sigmas are right."""

    confidence: float
    lower: float
    upper: float
    passed: bool


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Adjustment:
    """An adjusted network: its coordinates, residuals, precisions and tests. `adjust` makes it."""

    name: str
    crs: CRS | None
    epoch: float | None
    settings: NetworkSettings
    geoid: str
    """The geoid that was used, in words."""
    deflections_applied: bool
    stations: tuple[AdjustedStation, ...]
    observations: tuple[AdjustedObservation, ...]
    orientations: tuple[Orientation, ...]
    unknowns: int
    defects: tuple[str, ...]
    """What the observations left for a free or minimum-constraint datum to settle."""
    degrees_of_freedom: int
    chi_square: float
    """The weighted sum of the squared residuals."""
    variance_factor: float | None
    """None with no degrees of freedom."""
    test: ChiSquareTest | None
    iterations: int
    unobserved: tuple[str, ...]
    """Listed marks that no observation names; they are not among `stations`."""
    notes: tuple[str, ...]
    warnings: tuple[str, ...]
    inputs: tuple[Path, ...] = ()
    """The files that the network was read from."""
    origins: tuple[Path, ...] = ()
    """The same paths, as its notes and warnings write them."""
    relative_ellipses: tuple[RelativeEllipse, ...] = ()
    variance_groups: tuple[VarianceGroup, ...] = ()
    datum_marks: tuple[str, ...] = ()
    """Those that define a free datum."""
    excluded: tuple[str, ...] = ()
    """Marks that were set aside; they are not among `stations`."""
    reference_objects: tuple[str, ...] = ()
    """Targets that only orient angles; they have no coordinates, and are not among `stations`."""

    def __repr__(self) -> str:
        return f"<Adjustment of {self.name}: {len(self.stations)} marks, variance factor {self.variance_factor}>"

    def station(self, mark: str) -> AdjustedStation:
        """Find one mark's results.

        Parameters
        ----------
        mark
            Its id.

        Returns
        -------
        AdjustedStation
            Its coordinates and their precision.
        """
        return self._by_id[mark]

    @cached_property
    def _by_id(self) -> dict[str, AdjustedStation]:
        return {station.id: station for station in self.stations}

    @property
    def is_local(self) -> bool:
        """Whether the network is on a local grid, with no place on the Earth."""
        return self.crs is not None and System(self.crs).kind is CrsKind.LOCAL

    @cached_property
    def down_weighted(self) -> tuple[AdjustedObservation, ...]:
        """The observations whose weight `robust` lowered."""
        return tuple(observation for observation in self.observations if observation.weight_factor < 1)

    @cached_property
    def outliers(self) -> tuple[AdjustedObservation, ...]:
        """The flagged observations, worst first."""
        flagged = [observation for observation in self.observations if observation.flagged]
        return tuple(sorted(flagged, key=lambda observation: -abs(observation.standardised_residual or 0)))


def records[T](kind: type[T], numbers: Mapping[str, Floats], **others: Sequence[object]) -> tuple[T, ...]:
    """One of these dataclasses for each row of its columns, with None for NaN.

    They are filled a column at a time, through their slots, which is several times quicker than their `__init__`.
    """
    columns = {name: np.where(np.isnan(values), np.array(None), values).tolist() for name, values in numbers.items()}
    columns |= others
    made = tuple(object.__new__(kind) for _ in next(iter(columns.values())))
    for name in kind.__annotations__:
        deque(map(getattr(kind, name).__set__, made, columns[name], strict=True), maxlen=0)
    return made
