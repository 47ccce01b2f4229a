"""The settings themselves. Each field knows how to read what a user gives for it."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, fields
from enum import Enum, StrEnum
from pathlib import Path
from typing import Any, Self

from gridforge.collocation import Covariance, Kernel, Method
from gridforge.errors import InputError
from gridforge.settings import parsing
from gridforge.toml_tables import reject_unknown


class Form(StrEnum):
    HORIZONTAL = "horizontal"
    """Featherstone and Vanicek's: heights play no part, and pass through."""
    GEOCENTRIC = "geocentric"
    """Deakin's: in three dimensions, with a signal on each geocentric axis."""


class Convention(StrEnum):
    POSITION_VECTOR = "position_vector"
    COORDINATE_FRAME = "coordinate_frame"


class Matrix(StrEnum):
    EXACT = "exact"
    SMALL_ANGLE = "small_angle"


class Surface(StrEnum):
    NONE = "none"
    BIAS = "bias"
    PLANE = "plane"
    SIMILARITY4 = "similarity4"
    SIMILARITY5 = "similarity5"
    POLY2 = "poly2"
    SIMILARITY8 = "similarity8"
    POLY3 = "poly3"
    POLY4 = "poly4"


class Format(StrEnum):
    GEOTIFF = "geotiff"
    GTX = "gtx"
    NTV2 = "ntv2"
    FOLDED = "folded"
    """A GeoTIFF with the Helmert folded in."""


def _setting(parse: Callable[[Any], Any], default: Any = None) -> Any:
    return field(default=default, metadata={"parse": parse})


@dataclass(frozen=True, kw_only=True)
class Settings:
    @classmethod
    def keys(cls) -> set[str]:
        return {setting.name for setting in fields(cls)}

    @classmethod
    def from_options(cls, options: Mapping[str, Any], place: str | None = None) -> Self:
        """From values as a user writes them. `place` names the recipe they came from; None means unset."""
        reject_unknown(options, cls.keys(), place or "options")
        values = {}
        for setting in fields(cls):
            if (given := options.get(setting.name)) is not None:
                try:
                    values[setting.name] = setting.metadata["parse"](given)
                except ValueError as error:
                    label = f"{place}: {setting.name}" if place else "--" + setting.name.replace("_", "-")
                    raise InputError(f"{label} is {given!r}. {error}") from None
        return cls(**values)

    def to_dict(self) -> dict[str, Any]:
        """For the record, in metres and degrees. Files are named without their folders."""
        return {setting.name: _plain(getattr(self, setting.name)) for setting in fields(self)}


def _plain(value: Any) -> Any:
    if isinstance(value, tuple):
        return [_plain(item) for item in value]
    if isinstance(value, Covariance):
        return value.to_dict()
    return value.name if isinstance(value, Path) else value.value if isinstance(value, Enum) else value


@dataclass(frozen=True, kw_only=True)
class InputSettings(Settings):
    """How point files combine. Lists have an entry for each file."""

    target_points: tuple[Path, ...] = _setting(lambda value: tuple(map(parsing.path, parsing.listed(value))), ())
    extra_sigma: tuple[float, ...] = _setting(parsing.many(parsing.sigma), ())
    source_height_unit: float | None = _setting(parsing.height_unit)
    target_height_unit: float | None = _setting(parsing.height_unit)


@dataclass(frozen=True, kw_only=True)
class FitSettings(Settings):
    """Lengths are metres and angles degrees. None leaves the choice to the fit."""

    bounds: tuple[float, float, float, float] | None = _setting(parsing.bounds)
    collocation: bool = _setting(parsing.flag, True)
    covariance: str | tuple[Covariance, ...] = _setting(parsing.covariance, "reml")
    kernel: tuple[Kernel, ...] | None = _setting(parsing.kernels)
    class_width: float | None = _setting(parsing.length)
    keep_all: bool = _setting(parsing.flag, False)
    exclude: tuple[str, ...] = _setting(lambda value: tuple(map(parsing.text, parsing.listed(value))), ())
    check: tuple[str, ...] = _setting(lambda value: tuple(map(parsing.text, parsing.listed(value))), ())
    trust_coordinates: bool = _setting(parsing.flag, False)

    def __post_init__(self) -> None:
        if not self.collocation and (self.covariance != "reml" or self.kernel):
            raise InputError("With no collocation there is no covariance to set. Drop one of the two settings.")
        if self.kernel and not isinstance(self.covariance, str):
            raise InputError("A given covariance names its own kernels. Drop --kernel.")
        if self.covariance == "empirical" and len(self.kernel or ()) > 1:
            raise InputError("Distance classes are fitted with one kernel. Give one, or use --covariance reml.")

    def method(self, components: int, *, per_component: bool = False) -> Method:
        given = None if isinstance(self.covariance, str) else self.covariance
        if given is not None and len(given) not in (1, components):
            raise InputError(
                f"{len(given)} covariances are given for {components} component(s). Give one, or one each."
            )
        return Method(
            signal=self.collocation,
            given=given,
            empirical=self.covariance == "empirical",
            class_width=self.class_width,
            kernels=self.kernel or None,
            per_component=per_component,
            keep_outliers=self.keep_all,
        )


@dataclass(frozen=True, kw_only=True)
class HorizontalSettings(FitSettings):
    helmert: int | None = _setting(parsing.helmert_count)
    form: Form | None = _setting(parsing.choice(Form))
    convention: Convention | None = _setting(parsing.choice(Convention))
    matrix: Matrix | None = _setting(parsing.choice(Matrix))
    origin: tuple[float, float] | None = _setting(parsing.numbers(2, "longitude and latitude, in degrees"))
    pivot: tuple[float, ...] | None = _setting(parsing.pivot)
    fixed: tuple[float, ...] | None = _setting(parsing.fixed_helmert)

    def __post_init__(self) -> None:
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


@dataclass(frozen=True, kw_only=True)
class VerticalSettings(FitSettings):
    geoid: Path | None = _setting(parsing.path)
    geoid_unit: str | None = _setting(parsing.text)
    surface: Surface | None = _setting(parsing.choice(Surface))
    three_sigma: bool = _setting(parsing.flag, False)
    sweep: tuple[float, ...] = _setting(parsing.many(parsing.length), ())
    baselines: bool | None = _setting(parsing.flag)
    baseline_tolerance: float = _setting(parsing.tolerance, 0.012)
    baseline_length: float = _setting(parsing.length, 100_000.0)

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.geoid_unit and self.geoid is None:
            raise InputError("--geoid-unit is the unit of a base geoid, and none is given. Add --geoid, or drop it.")
        if self.sweep and (not self.collocation or self.covariance != "reml" or len(self.kernel or ()) > 1):
            raise InputError("A sweep sets the covariance itself, with one kernel. Drop the other covariance settings.")


@dataclass(frozen=True, kw_only=True)
class ExportSettings(Settings):
    name: str | None = _setting(parsing.name)
    spacing: float | None = _setting(parsing.angle)
    format: tuple[Format, ...] = _setting(parsing.many(parsing.choice(Format)), ())
    subgrids: bool = _setting(parsing.flag, True)
    corrector: bool = _setting(parsing.flag, False)
    deflections: bool = _setting(parsing.flag, False)
    area_of_use: str | None = _setting(parsing.text)
    copyright: str | None = _setting(parsing.text)
    scheduler: str | None = _setting(parsing.text)
