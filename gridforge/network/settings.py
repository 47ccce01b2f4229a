"""How a network is adjusted. Flags and recipes both become these settings."""

from dataclasses import dataclass
from enum import StrEnum
from pathlib import Path

from gridforge.errors import InputError
from gridforge.grid.value import Grid

_GEOID_UNITS = ("m", "cm", "mm", "ft", "us-ft")


class Datum(StrEnum):
    CONSTRAINED = "constrained"
    """Every fixed mark, weighted mark and observed position counts."""
    MINIMUM = "minimum"
    """Only as many coordinates are held as the observations leave undetermined."""
    FREE = "free"
    """No mark is held; on average the marks stay at their given coordinates."""


@dataclass(frozen=True, kw_only=True)
class Settings:
    geoid: float | str | Path | Grid | None = None
    """Separation N = h - H: a constant in metres, a grid or its path, or a DNA .geo file."""
    geoid_unit: str | None = None
    """The unit of the geoid's values, where its file does not say or says wrongly: m, cm, mm, ft or us-ft."""
    deflections: bool = True
    """Apply the geoid's deflections of the vertical, where it has them."""
    reverse_zenith_deflections: bool = False
    """Correct zenith angles with the wrong sign, as DynAdjust 1.0 did. Only for reproducing its results."""
    datum: Datum = Datum.CONSTRAINED
    fix: tuple[str, ...] = ()
    """Marks to hold in place of those that the files fix: `ID`, or `ID:en` for some components."""
    transform: bool = True
    """Transform what is given in another frame or epoch. False takes it as it stands."""
    plate: str | None = None
    """The tectonic plate of marks that lie in no plate's stable interior: `AUST`, or by mark as `A=AUST,B=PCFC`."""
    refraction: float = 0.0
    """Coefficient of refraction for zenith and vertical angles."""
    scale_sigmas: bool = False
    """Scale the marks' covariances by the variance factor."""
    confidence: float = 0.95
    """Of the two-sided chi-square test."""
    outlier_limit: float = 3.29
    """Standardised residuals beyond this are flagged. One good observation in 1,000 exceeds 3.29."""
    max_iterations: int = 25
    trust_coordinates: bool = False
    """Warn of stations built in memory that look misplaced, where they would be refused."""

    def __post_init__(self) -> None:
        if self.datum not in tuple(Datum):
            raise InputError(f"The datum is {self.datum!r}. Use one of: {', '.join(Datum)}.")
        object.__setattr__(self, "datum", Datum(self.datum))
        object.__setattr__(self, "fix", (self.fix,) if isinstance(self.fix, str) else tuple(self.fix))
        if self.geoid_unit not in (None, *_GEOID_UNITS):
            raise InputError(f"The geoid's unit is {self.geoid_unit!r}. Use one of: {', '.join(_GEOID_UNITS)}.")
        if self.geoid_unit is not None and self.geoid is None:
            raise InputError("--geoid-unit is given, but no geoid. Give --geoid too, or leave the unit out.")
        if not 0.5 <= self.confidence < 1:
            raise InputError(f"The confidence is {self.confidence:g}. Give a fraction from 0.5 to under 1, as in 0.95.")
        if not 0 < self.outlier_limit < 1e6:
            raise InputError(f"The outlier limit is {self.outlier_limit:g}. Give a positive number, such as 3.29.")
        if not abs(self.refraction) <= 5:
            raise InputError(f"The coefficient of refraction is {self.refraction:g}. A usual one is 0.13.")
        if not 1 <= self.max_iterations <= 1000:
            raise InputError(f"The iteration limit is {self.max_iterations}. Give one from 1 to 1000.")
