"""The options of a site calibration."""

import re
from dataclasses import dataclass
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Any

from gridforge._support import parsing
from gridforge._support.options import option
from gridforge._support.parsing import choice, listed, many, text
from gridforge.errors import InputError
from gridforge.settings import FitSettings, quantities
from gridforge.settings.values import SettingsWithGeoid

if TYPE_CHECKING:
    from gridforge.grid import Grid

_IDS = many(text.named("ID,..."), listed)
_SEXAGESIMAL = re.compile(r"(-?)(\d+)[°d: -] ?([0-5]?\d)(?:['m: -] ?([0-5]?\d(?:\.\d*)?)[\"s]?|['m])?")


class Position(StrEnum):
    """How a site's positions are tied, from the fewest parameters to the most."""

    SHIFT = "shift"
    RIGID = "rigid"
    SIMILARITY = "similarity"
    AFFINE = "affine"
    RIGID3D = "rigid3d"
    SIMILARITY3D = "similarity3d"

    @property
    def is_spatial(self) -> bool:
        return self in (Position.RIGID3D, Position.SIMILARITY3D)

    @property
    def fewest_marks(self) -> int:
        return {Position.SHIFT: 1, Position.RIGID: 2, Position.SIMILARITY: 2}.get(self, 3)


class Height(StrEnum):
    """How a site's heights are tied."""

    NONE = "none"
    CONSTANT = "constant"
    SLOPE = "slope"
    PLANE = "plane"


class Plane(StrEnum):
    """The plane in which positions are fitted."""

    GROUND = "ground"
    """True to the ground at the site."""
    MAP = "map"
    """That of a projected CRS, for a site grid that was derived from it."""


class Handedness(StrEnum):
    RIGHT = "right"
    LEFT = "left"


@parsing.value("Sequence[float] | str", "X,Y[,HEIGHT]")
def _point(given: Any) -> tuple[float, ...]:
    items = given.replace(",", " ").split() if isinstance(given, str) else listed(given)
    if len(items) not in (2, 3):
        raise ValueError("Give two coordinates, with easting or longitude first, and optionally a height.")
    return tuple(map(parsing.number.parse, items))


@parsing.value("float | str", "DEGREES")
def _bearing(given: Any) -> float:
    if match := _SEXAGESIMAL.fullmatch(str(given).strip()):
        given = (int(match[2]) + int(match[3]) / 60 + float(match[4] or 0) / 3600) * (-1 if match[1] else 1)
    try:
        if abs(degrees := float(parsing.number.parse(given))) <= 360:
            return degrees
    except ValueError:
        pass
    raise ValueError("Give up to 360 degrees, such as 17.2583 or 17:15:30.")


@parsing.value("float", "FACTOR")
def _factor(given: Any) -> float:
    if not 1e-9 < (factor := float(parsing.number.parse(given))) < 1e9:
        raise ValueError("Give a positive factor, such as 0.9996.")
    return factor


@dataclass(frozen=True, kw_only=True)
class SiteSettings(SettingsWithGeoid):
    """The settings of `site`: those of every fit, the two models, and what is known of the site beforehand."""

    position: Position | None = option(choice(Position), "The model for positions. Default: by cross-validation.")
    height: Height | None = option(choice(Height), "The model for heights. Default: by cross-validation.")
    geoid: Path | Grid | None = option(quantities.grid, "A geoid, under the side that has ellipsoidal heights.")
    geoid_unit: str | None = quantities.GEOID_UNIT.field()
    plane: Plane | None = option(
        choice(Plane), "Fit in a plane true to the ground, or in the map's. Default: ground, unless map fits better."
    )
    handedness: Handedness | None = option(
        choice(Handedness), "Left if the site's first coordinate lies anticlockwise of its second. Default: detected."
    )
    position_only: tuple[str, ...] = option(_IDS, "Ids of marks whose heights are not to be used.", ())
    height_only: tuple[str, ...] = option(_IDS, "Ids of marks that are to serve for height alone.", ())
    origin: tuple[float, ...] | None = option(_point, "In place of marks: a point of the site, in the other CRS.")
    site_origin: tuple[float, ...] | None = option(_point, "That point's site coordinates. Default: zeros.")
    bearing: float | None = option(
        _bearing, "Hold the site's north at this bearing: from grid north if the other CRS is projected, else true."
    )
    scale: float | None = option(_factor, "Hold the scale: metres in the plane of the fit for each on the site.")
    margin: float | None = option(
        quantities.length, "How far any triangulation reaches beyond the marks. Default: from their extent."
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.bounds:
            raise InputError("--bounds does not apply to a site. For the reach of its triangulation, give --margin.")
        if self.geoid_unit and self.geoid is None:
            raise InputError("--geoid-unit is the unit of a geoid, and none is given. Add --geoid, or drop it.")
        if self.origin and self.bearing is None:
            raise InputError("--origin needs the direction of the site's north. Add --bearing.")
        if self.site_origin and not self.origin:
            raise InputError("--site-origin is the other side of --origin. Add that, or drop it.")
        if self.position is not None:
            self._check_against(self.position)

    def _check_against(self, position: Position) -> None:
        if self.bearing is not None and position is not Position.SHIFT:
            raise InputError("--bearing leaves only a shift to fit. Drop --position.")
        if self.scale and position not in (Position.SHIFT, Position.RIGID, Position.RIGID3D):
            raise InputError(f"--position {position} fits the scale. Drop --scale, or use --position rigid.")
        if position.is_spatial and (self.height or self.geoid is not None or self.plane):
            raise InputError(
                f"--position {position} fits heights too, and its tilts take up the geoid's. Drop --height, "
                "--geoid and --plane."
            )
        if position.is_spatial and self.has_covariance:
            raise InputError("A fit in three dimensions has no collocation. Drop the covariance settings.")

    @property
    def is_about_zero(self) -> bool:
        """Whether the site is a map grid that is scaled or turned about its own zero, which lies far from any job."""
        return self.origin is not None and self.origin[:2] == (0, 0) and self.plane is not Plane.GROUND

    @property
    def has_covariance(self) -> bool:
        """Whether the user has said anything of the covariance, and so asked for collocation."""
        return self.covariance != FitSettings.covariance or bool(self.kernel)
