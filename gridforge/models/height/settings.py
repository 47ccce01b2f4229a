"""The options of a height transformation."""

from __future__ import annotations

from dataclasses import dataclass
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING

from gridforge._support.options import option
from gridforge._support.parsing import choice, many, switch
from gridforge.errors import InputError
from gridforge.settings import quantities
from gridforge.settings.values import SettingsWithGeoid

if TYPE_CHECKING:
    from gridforge.grid import Grid


class Surface(StrEnum):
    NONE = "none"
    BIAS = "bias"
    SLOPE = "slope"
    """A tilt along the line of the marks, and none across it."""
    PLANE = "plane"
    SIMILARITY4 = "similarity4"
    SIMILARITY5 = "similarity5"
    POLY2 = "poly2"
    SIMILARITY8 = "similarity8"
    POLY3 = "poly3"
    POLY4 = "poly4"


@dataclass(frozen=True, kw_only=True)
class VerticalSettings(SettingsWithGeoid):
    """The settings of `vertical`: those of every fit, the base geoid, the corrector surface and the relative test."""

    geoid: Path | Grid | None = option(quantities.grid, "The base geoid. Without one, h - H itself is fitted.")
    geoid_unit: str | None = quantities.GEOID_UNIT.field()
    surface: Surface | None = option(choice(Surface), "The corrector surface. Default: chosen by cross-validation.")
    three_sigma: bool = option(switch, "First leave out offsets over three standard deviations from the mean.", False)
    sweep: tuple[float, ...] = option(
        many(quantities.length), "Use the best of these half-value lengths, such as 25km,50km,75km.", ()
    )
    baselines: bool | None = option(switch, "Run the relative test. Default: for up to 20,000 marks.")
    baseline_tolerance: float = option(quantities.length, "The k of the relative test's k * sqrt(km).", "12mm")
    baseline_length: float = option(quantities.length, "The longest baseline that counts as short.", "100km")

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.geoid_unit and self.geoid is None:
            raise InputError("--geoid-unit is the unit of a base geoid, and none is given. Add --geoid, or drop it.")
        if self.sweep and (
            not self.collocation or self.covariance not in ("local", "reml") or len(self.kernel or ()) > 1
        ):
            raise InputError("A sweep sets the covariance itself, with one kernel. Drop the other covariance settings.")

    @property
    def has_base(self) -> bool:
        """Whether a base geoid is given."""
        return self.geoid is not None
