"""The options that every kind of fit has."""

from __future__ import annotations

import os
import re
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from gridforge._support import parsing
from gridforge._support.options import Settings, option
from gridforge._support.parsing import listed, many, switch, text
from gridforge.errors import InputError
from gridforge.settings import covariances, quantities
from gridforge.tables.options import SOURCE_HEIGHT_UNIT, TARGET_HEIGHT_UNIT, TRUST_COORDINATES

if TYPE_CHECKING:
    from gridforge.collocation import Covariance, Kernel, Method
    from gridforge.grid import Grid

NO_FILE = Path("-")
"""In a list with an entry for each point file, the entry for one that needs none."""

_IDS = many(text.named("ID,..."), listed)
WITH_POLYGONS = ("horizontal", "vertical", "velocity")
"""The fits that can have an extent, zones and an earlier version."""
_HEIGHTS = ("vertical", "sweep")


@parsing.value("str | FilePath", "ID,...|FILE")
def _ids_or_table(given: Any) -> str | Path:
    if isinstance(given, os.PathLike) or re.search(r"(?i)\.(csv|tsv|txt|dat|xlsx?|ods)$", text.parse(given)):
        return Path(given)
    return str(given)


@parsing.value("str", "NAME")
def _name(given: Any) -> str:
    if not re.fullmatch(r"\w[\w.-]{0,99}", text.parse(given)):
        raise ValueError("A name becomes a file name in a PROJ string: use letters, digits, '_', '-' and '.' only.")
    return str(given)


@parsing.value("str", "geotiff|ntv2|folded|gtx|isg|byn|xyz|tin")
def _format(given: Any) -> str:
    return str(text.parse(given)).strip().lower()


@dataclass(frozen=True, kw_only=True)
class InputSettings(Settings):
    """How point files combine. Lists have an entry for each file."""

    target_points: tuple[Path, ...] = option(
        many(parsing.path, listed), "The target side, joined on id. Once for each point file; - for none.", ()
    )
    extra_sigma: tuple[float, ...] = option(
        many(quantities.sigma), "Metres added to each sigma in quadrature. Once for each point file.", (), only=_HEIGHTS
    )
    source_height_unit: float | None = SOURCE_HEIGHT_UNIT.field()
    target_height_unit: float | None = TARGET_HEIGHT_UNIT.field()


@dataclass(frozen=True, kw_only=True)
class FitSettings(Settings):
    """What is fitted, and to which marks. Lengths are metres and angles degrees. None leaves the choice to the fit."""

    bounds: tuple[float, float, float, float] | None = option(
        quantities.bounds,
        "West, south, east and north, in degrees. Default: the marks and a margin, "
        "and the source CRS's area if that is not much larger.",
    )
    extent: Any = option(
        quantities.polygons,
        "Polygons within which it holds. Outside, heights get no result, and a distortion fades to the trend.",
        only=WITH_POLYGONS,
    )
    fade: float | None = option(
        quantities.length,
        "The width over which the grid fades, outside the extent and round the marks of an update. "
        "Default: up to 20km for an extent, and from the marks' spacing for an update.",
        only=WITH_POLYGONS,
    )
    zones: Any = option(quantities.polygons, "Polygons that are each fitted to their own marks.", only=WITH_POLYGONS)
    update: Any = option(
        quantities.bundle,
        "The version before. Its values are kept, except near marks that are new, changed or gone.",
        only=WITH_POLYGONS,
    )
    collocation: bool = option(switch, "Model what the trend leaves. Without it, the trend stands alone.", True)
    covariance: str | tuple[Covariance, ...] = option(
        covariances.covariance,
        "How it is found: local (varying smoothly by place), reml or empirical (one for the whole area), or given as "
        "'gaussian(sigma=0.5m, half_length=75km) + noise(sigma=0.02m)'. A given one may repeat, once for each "
        "component.",
        "local",
    )
    kernel: tuple[Kernel, ...] | None = option(
        covariances.kernels,
        "For one covariance over the whole area: gaussian, exponential, markov, or a sum such as markov+exponential. "
        "Default: chosen.",
    )
    class_width: float | None = option(
        quantities.length, "The width of the empirical distance classes, such as 25km. Default: from the marks' extent."
    )
    keep_all: bool = option(switch, "Flag outliers, but keep their weight.", False)
    hold: bool = option(switch, "Pass exactly through each mark whose sigma is 0. Without it, they are free.", True)
    exclude: tuple[str, ...] = option(
        many(_ids_or_table, listed), "Ids of marks to leave out, or a table of their ids and the reasons.", ()
    )
    check: tuple[str, ...] = option(_IDS, "Ids of marks to hold out, and to score the model on.", ())
    trust_coordinates: bool = TRUST_COORDINATES.field()

    def __post_init__(self) -> None:
        if not self.collocation and (self.covariance not in ("local", "reml") or self.kernel):
            raise InputError("With no collocation there is no covariance to set. Drop one of the two settings.")
        if self.fade is not None and self.extent is None and self.update is None:
            raise InputError("--fade belongs to --extent or --update. Add one of them, or drop it.")
        if self.kernel and not isinstance(self.covariance, str):
            raise InputError("A given covariance names its own kernels. Drop --kernel.")
        if self.covariance == "empirical" and len(self.kernel or ()) > 1:
            raise InputError("Distance classes are fitted with one kernel. Give one, or use --covariance reml.")

    @property
    def files(self) -> list[Path]:
        """The files that these settings name."""
        files = [given for name in self.options() if isinstance(given := getattr(self, name), Path)]
        return [*files, self.update.path] if hasattr(self.update, "manifest") else files

    def to_dict(self) -> dict[str, Any]:
        """For the manifest, with polygons and bundles by their names."""
        names: dict[str, Any] = {
            name: quantities.recorded(getattr(self, name)) for name in ("extent", "zones", "update")
        }
        return Settings.to_dict(replace(self, **names))

    @property
    def has_base(self) -> bool:
        """Whether the model will stand on a base grid."""
        return False

    def method(self, components: int, *, per_component: bool = False) -> Method:
        """How to estimate the stochastic model of a field with this many components, together or each by itself."""
        from gridforge.collocation import Method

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
            stationary=self.covariance == "reml",
            engine="local" if given or self.covariance in ("reml", "empirical") else str(self.covariance),
        )


class SettingsWithGeoid(FitSettings):
    """Of a fit that may stand on a geoid, which the subclass declares as an option."""

    geoid: Path | Grid | None

    @property
    def geoid_name(self) -> str | None:
        """What bundles and messages call the geoid."""
        if self.geoid is None:
            return None
        return self.geoid.name if isinstance(self.geoid, Path) else "a grid in memory"

    def to_dict(self) -> dict[str, Any]:
        """For the manifest, with the geoid by its bare name."""
        return super().to_dict() | {"geoid": self.geoid_name}


@dataclass(frozen=True, kw_only=True)
class ExportSettings(Settings):
    """What a bundle holds, and how its grid is laid out. The spacing is in degrees."""

    name: str | None = option(_name, "The name of the grid and the operation. Default: the folder's.")
    spacing: float | None = option(
        quantities.angle, "Between nodes, such as 1min, 30sec or 0.05deg. Default: chosen to suit the model."
    )
    format: tuple[str, ...] = option(
        many(_format),
        "Files beside the GeoTIFF: ntv2 or folded for a datum; gtx, isg, byn or xyz for heights; tin for either.",
        (),
    )
    subgrids: bool = option(switch, "Allow finer subgrids where marks are dense.", True)
    corrector: bool = option(switch, "Also write the corrector surface alone.", False, only=_HEIGHTS)
    deflections: bool = option(switch, "Also write the base geoid's deflections of the vertical.", False, only=_HEIGHTS)
    area_of_use: str | None = option(text, "The area's name, for the metadata. Default: its bounds.")
    copyright: str | None = option(text, "The owner and licence, for the metadata.")
    scheduler: str | None = option(
        text.named("ADDRESS"),
        "A Dask cluster for the patches and the grid. Default: this machine's cores.",
    )
