"""The options of a datum transformation."""

from collections.abc import Mapping
from dataclasses import dataclass
from enum import StrEnum
from typing import Any

from gridforge._support import parsing
from gridforge._support.options import option
from gridforge._support.parsing import choice, switch
from gridforge._support.toml_tables import nearest
from gridforge.errors import InputError
from gridforge.proj.rotations import Convention, Matrix
from gridforge.settings import FitSettings, epochs

_HELMERT_NAMES = ("x", "y", "z", "rx", "ry", "rz", "s")


class Form(StrEnum):
    """Whether a datum transformation is fitted on the ellipsoid or in space."""

    HORIZONTAL = "horizontal"
    """Featherstone and Vanicek's: heights play no part, and pass through."""
    GEOCENTRIC = "geocentric"
    """Deakin's: in three dimensions, with a signal on each geocentric axis."""


@parsing.value("int", "3|4|6|7")
def _count(given: Any) -> int:
    if str(given) not in ("3", "4", "6", "7"):
        raise ValueError("Give 3, 4, 6 or 7.")
    return int(given)


@parsing.value("Sequence[float] | str", "centroid|X,Y,Z")
def _pivot(given: Any) -> Any:
    """Empty for the marks' centroid."""
    is_centroid = isinstance(given, str) and given.lower() == "centroid"
    return () if is_centroid else parsing.numbers("X Y Z", "X, Y and Z, or `centroid`").parse(given)


@parsing.value("Sequence[float] | Mapping[str, float] | str", "X,Y,Z[,RX,RY,RZ,S]")
def _fixed(given: Any) -> tuple[float, ...]:
    """x, y, z, rx, ry, rz, s."""
    if isinstance(given, str) and "=" in given:
        pairs = [item.lstrip("+").partition("=") for item in given.replace(",", " ").split()]
        given = {key: size for key, _, size in pairs}
    if isinstance(given, Mapping):
        for key in given:
            if key not in _HELMERT_NAMES:
                raise ValueError(f"{key!r} is not a Helmert parameter. {nearest(str(key), _HELMERT_NAMES)}")
        return tuple(parsing.number.parse(given.get(key, 0)) for key in _HELMERT_NAMES)
    items = given.replace(",", " ").split() if isinstance(given, str) else parsing.listed(given)
    if len(items) not in (3, 7):
        raise ValueError("Give x,y,z or x,y,z,rx,ry,rz,s in metres, arc-seconds and ppm.")
    return (*map(parsing.number.parse, items), *[0.0] * (7 - len(items)))


@dataclass(frozen=True, kw_only=True)
class HorizontalSettings(FitSettings):
    """The settings of `horizontal`: those of every fit, and the form of the Helmert transformation."""

    helmert: int | None = option(_count, "The number of parameters. Default: 6, or 7 in the geocentric form.")
    form: Form | None = option(
        choice(Form), "Leave heights out, or fit in three dimensions. Default: horizontal, unless a side is geocentric."
    )
    convention: Convention | None = option(
        choice(Convention), "The sense of the rotations. Default: position_vector; fixed rotations must name theirs."
    )
    matrix: Matrix | None = option(choice(Matrix), "The rotation matrix. Default: exact, or small_angle with --fixed.")
    origin: tuple[float, float] | None = option(
        parsing.numbers("LON LAT", "longitude and latitude, in degrees"),
        "The longitude and latitude of the datum's origin, in degrees, for --helmert 4.",
    )
    pivot: tuple[float, ...] | None = option(
        _pivot, "Use the Molodensky-Badekas form, about the marks' centroid or this X, Y and Z in metres."
    )
    fixed: tuple[float, ...] | None = option(
        _fixed, "Hold published parameters: x, y, z in metres, then any rx, ry, rz in arc-seconds and s in ppm."
    )
    rates: bool = option(
        switch,
        "Fit the parameters' rates too, from velocities or from marks at several epochs. There is no grid.",
        False,
    )
    epoch: float | None = option(
        epochs.epoch, "With --rates: that of the parameters, and of positions that state none. Default: the CRS's."
    )
    velocity_unit: float | None = epochs.VELOCITY_UNIT.field()

    def __post_init__(self) -> None:
        if self.rates:
            self._settle_rates()
        elif self.epoch is not None or self.velocity_unit is not None:
            raise InputError(
                "--epoch and --velocity-unit belong to --rates. Add that, or for a transformation that holds at one "
                "epoch, put the epoch after its CRS, as in EPSG:9000@2025.5."
            )
        super().__post_init__()
        if self.fixed and any(self.fixed[3:6]) and self.convention is None:
            raise InputError(
                "Fixed rotations mean nothing without their convention. "
                "Add --convention position_vector or --convention coordinate_frame, as published."
            )
        if self.fixed and (self.helmert or self.origin or self.pivot == ()):
            raise InputError(
                "--fixed leaves no Helmert to fit. Drop --helmert and --origin, and give a pivot as X,Y,Z."
            )
        if self.helmert == 4 and self.origin is None:
            raise InputError(
                "The 4-parameter model turns about the normal at the datum's origin. Add --origin LON LAT."
            )
        if self.origin and (self.helmert not in (None, 4) or abs(self.origin[1]) > 90):
            raise InputError("--origin is longitude, then latitude, and belongs to --helmert 4. Correct or drop it.")

    def _settle_rates(self) -> None:
        """PROJ's one time-dependent Helmert is in space, with no pivot; the published ones have small angles."""
        if self.fixed or self.origin or self.pivot is not None or self.helmert == 4 or self.form is Form.HORIZONTAL:
            raise InputError(
                "--rates fits 3, 6 or 7 parameters and their rates in three dimensions. Drop --fixed, --origin, "
                "--pivot and --form."
            )
        settled = {"collocation": False, "form": Form.GEOCENTRIC, "matrix": self.matrix or Matrix.SMALL_ANGLE}
        for name, value in settled.items():
            object.__setattr__(self, name, value)
