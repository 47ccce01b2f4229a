"""An adjusted network. The fields of its stations and observations are the columns of the two CSV files."""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from pyproj import CRS

from gridforge.network.kinds import Kind
from gridforge.network.settings import Settings


@dataclass(frozen=True, slots=True, kw_only=True)
class AdjustedStation:
    """Degrees and metres, but `east` and `north` are in the projected CRS's units. None is not known.

    Sigmas are one standard deviation: 0 for a held component, and None for one that was only carried through.
    """

    id: str
    lon: float | None
    lat: float | None
    height: float | None
    """Ellipsoidal."""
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
    """Of the major axis, clockwise from true north, 0 to 180."""
    shift_east: float | None
    """Adjusted minus given."""
    shift_north: float | None
    shift_height: float | None
    fixed: str
    """The components held, of `enh`."""
    description: str


@dataclass(frozen=True, slots=True, kw_only=True)
class AdjustedObservation:
    """One observed number with its residual and its test: a row of observations.csv."""

    type: Kind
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
    """A priori, with ppm and centring."""
    sigma_adjusted: float
    sigma_residual: float
    redundancy: float
    """The share of an error in this observation that shows in its own residual."""
    standardised_residual: float | None
    """Residual over its own sigma; None where nothing checks the observation."""
    flagged: bool
    source: str
    """File and row."""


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
    settings: Settings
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
    """The same as its notes and warnings spell them."""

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

    @cached_property
    def outliers(self) -> tuple[AdjustedObservation, ...]:
        """The flagged observations, worst first."""
        flagged = [observation for observation in self.observations if observation.flagged]
        return tuple(sorted(flagged, key=lambda observation: -abs(observation.standardised_residual or 0)))
