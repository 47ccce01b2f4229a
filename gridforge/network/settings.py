"""The options of an adjustment. Importing this loads no numerical library."""

from __future__ import annotations

import datetime
from collections.abc import Mapping
from dataclasses import dataclass
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Any

from gridforge._support import options, parsing
from gridforge._support.options import Flag, option
from gridforge._support.parsing import listed, many, number, switch, text
from gridforge.errors import InputError
from gridforge.geodesy.epochs import decimal_year
from gridforge.network.defaults import check_defaults
from gridforge.settings import quantities
from gridforge.tables.options import TRUST_COORDINATES

if TYPE_CHECKING:
    from gridforge.grid import Grid


class DatumConstraint(StrEnum):
    """What holds a network in place."""

    CONSTRAINED = "constrained"
    """Every fixed mark, weighted mark and observed position counts."""
    MINIMUM = "minimum"
    """Only as many coordinates are held as the observations leave undetermined."""
    FREE = "free"
    """No mark is held; on average the marks, or those chosen, stay at their given coordinates."""


@parsing.value("float | FilePath | Grid", "GRID|METRES")
def _geoid(given: Any) -> Any:
    try:
        return number.parse(given)
    except ValueError:
        return quantities.grid.parse(given)


@parsing.value("str | Sequence[str]", "[ID=]PLATE", repeats=True)
def _plates(given: Any) -> str:
    return ",".join(map(text.parse, listed(given)))


@parsing.value("float | str", "YEAR")
def _epoch(given: Any) -> float:
    year = decimal_year(str(given)) if isinstance(given, str | int | float | datetime.date) else None
    if year is None:
        raise ValueError("That is not an epoch. Write 2020.5, 2020-07-02 or 02.07.2020.")
    return year


@parsing.value("Mapping[str, Mapping[str, float | str]]", "TABLE")
def _defaults(given: Any) -> Mapping[str, Any]:
    if not isinstance(given, Mapping):
        raise ValueError("Give a table.")
    check_defaults(given, "In it")
    return given


@parsing.value("str | Sequence[str]", "A,B,...")
def _headings(given: Any) -> tuple[str, ...]:
    return tuple(name.strip() for item in listed(given) for name in text.parse(item).split(","))


@dataclass(frozen=True, kw_only=True)
class NetworkFiles(options.Settings):
    """What a network is read from, and where its results go."""

    files: tuple[Path, ...] = option(many(parsing.path, listed), "Its stations and observations.", (), flags=())
    out: Path | None = option(parsing.path.named("FOLDER"), "The folder to write.")
    crs: Any = option(parsing.crs, "The CRS of the tables' coordinates, and of the results.")
    epoch: float | None = option(_epoch, "The epoch of the coordinates, in a dynamic frame.")
    frame: str | None = option(text.named("NAME"), "The reference frame of a SINEX file, which states none itself.")
    name: str | None = option(text.named("NAME"), "The network's name in the report.")
    defaults: Mapping[str, Any] = option(_defaults, "Values for blank cells, by type of observation.", {}, flags=())
    station_columns: tuple[str, ...] = option(_headings, "The columns of a station table with no header.", ())
    observation_columns: tuple[str, ...] = option(_headings, "The same for observations. `-` skips a column.", ())


@dataclass(frozen=True, kw_only=True)
class NetworkSettings(options.Settings):
    """How a network is adjusted. Each field is an option of `gridforge adjust`, and takes what a recipe would.

    Examples
    --------
    >>> NetworkSettings(datum="free", geoid="22.86").geoid
    22.86
    """

    geoid: float | str | Path | Grid | None = option(
        _geoid, "The separation N = h - H: a constant in metres, a grid, or a DNA .geo file."
    )
    geoid_unit: str | None = quantities.GEOID_UNIT.field()
    deflections: bool = option(switch, "Apply the geoid's deflections of the vertical, where it has them.", True)
    reverse_zenith_deflections: bool = option(
        switch, "Repeat DynAdjust 1.0's sign error in zenith angles, to reproduce its results.", False
    )
    datum: DatumConstraint = option(
        parsing.choice(DatumConstraint),
        "What holds the network in place.",
        "constrained",
        flags=(
            Flag("--minimum-constraint", "Hold only as many coordinates as the datum needs.", sets="minimum"),
            Flag("--free", "Hold no mark: a free network, by inner constraints.", sets="free"),
        ),
    )
    fix: tuple[str, ...] = option(
        many(text.named("ID[:enh]"), listed), "Marks to hold, in place of those that the files fix.", ()
    )
    datum_marks: tuple[str, ...] = option(
        many(text.named("ID[:enh],..."), listed), "Adjust as a free network, whose datum only these marks define.", ()
    )
    exclude: tuple[str, ...] = option(
        many(text.named("ID,..."), listed), "Ids of marks to set aside, with their observations.", ()
    )
    exclude_undetermined: bool = option(
        switch, "Set aside the marks that the observations do not determine, and name them.", False
    )
    variance_components: bool = option(
        switch, "Estimate a variance factor for each group of observations, and adjust with it.", False
    )
    robust: bool = option(switch, "Down-weight observations beyond the outlier limit, worst first.", False)
    transform: bool = option(switch, "Transform what is given in another reference frame or epoch.", True)
    plate: str | None = option(_plates, "The tectonic plate of marks near a boundary, such as AUST or A=PCFC.")
    refraction: float = option(number.named("K"), "The coefficient of refraction for zenith and vertical angles.", 0.0)
    curvature: bool = option(switch, "In a local network, allow for the Earth's curvature in zenith angles.", False)
    scale_sigmas: bool = option(switch, "Scale the marks' sigmas and ellipses by the variance factor.", False)
    confidence: float = option(number.named("P"), "The confidence of the two-sided chi-square test.", 0.95)
    # One good observation in 1,000 exceeds 3.29.
    outlier_limit: float = option(number.named("W"), "Flag standardised residuals beyond this.", 3.29)
    max_iterations: int = option(parsing.whole_number, "The most iterations to try.", 25)
    trust_coordinates: bool = TRUST_COORDINATES.field()

    @property
    def geoid_file(self) -> Path | None:
        """The geoid, if it is given as a file."""
        return Path(self.geoid) if isinstance(self.geoid, str | Path) else None

    def __post_init__(self) -> None:
        self._parse_in_place()
        if self.geoid_unit is not None and self.geoid is None:
            raise InputError("--geoid-unit is given, but no geoid. Give --geoid too, or leave the unit out.")
        if self.datum_marks:
            if self.datum is DatumConstraint.MINIMUM:
                raise InputError("--datum-marks makes a free network, so it cannot go with --minimum-constraint.")
            object.__setattr__(self, "datum", DatumConstraint.FREE)
        if not 0.5 <= self.confidence < 1:
            raise InputError(f"The confidence is {self.confidence:g}. Give a fraction from 0.5 to under 1, as in 0.95.")
        if not 0 < self.outlier_limit < 1e6:
            raise InputError(f"The outlier limit is {self.outlier_limit:g}. Give a positive number, such as 3.29.")
        if not abs(self.refraction) <= 5:
            raise InputError(f"The coefficient of refraction is {self.refraction:g}. A usual one is 0.13.")
        if not 1 <= self.max_iterations <= 1000:
            raise InputError(f"The iteration limit is {self.max_iterations}. Give one from 1 to 1000.")
