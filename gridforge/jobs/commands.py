"""The commands that a recipe can name, and the options of each. Importing this loads no numerical library."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from gridforge._support import parsing
from gridforge._support.options import Option, Settings, option
from gridforge._support.toml_tables import reject_unknown
from gridforge.models.kinds import commands as fitted_kinds
from gridforge.network.settings import NetworkFiles, NetworkSettings
from gridforge.settings import ExportSettings, InputSettings
from gridforge.settings.composition import ComposeSettings
from gridforge.settings.geoid import GeoidSettings
from gridforge.settings.merging import MergeSettings
from gridforge.tables.options import ReadOptions
lazy from gridforge.jobs.geoid.base import geoid_file

ADJUST, COMPOSE = "adjust", "compose"
GEOID, MERGE = "geoid", "merge"


@parsing.value("Points", "POINTS...")
def _points(given: Any) -> tuple[Any, ...]:
    def in_memory(item: Any) -> bool:
        return hasattr(item, "ids") or hasattr(item, "columns")

    items = [given] if in_memory(given) else parsing.listed(given)
    try:
        return tuple(item if in_memory(item) else parsing.path.parse(item) for item in items)
    except ValueError:
        raise ValueError("Give a file's name or a list of them. Python may also give a data frame, or marks.") from None


@dataclass(frozen=True, kw_only=True)
class FitFiles(Settings):
    """What a fit starts from, and where it goes."""

    points: tuple[Any, ...] = option(_points, "The marks.", ())
    source: Any = option(
        parsing.crs, "The source CRS: anything that pyproj takes. Needed, unless a GIS layer names it."
    )
    target: Any = option(parsing.crs, "The target CRS. Needed, unless a GIS layer names it.")
    out: Path | None = option(parsing.path.named("BUNDLE"), "The folder to write.")


@dataclass(frozen=True, kw_only=True)
class OneCrsFiles(Settings):
    """The same, for a model that stays within one CRS."""

    points: tuple[Any, ...] = option(_points, "The marks.", ())
    crs: Any = option(parsing.crs, "The CRS of the positions and their frame: anything that pyproj takes.")
    out: Path | None = option(parsing.path.named("BUNDLE"), "The folder to write.")

    @property
    def source(self) -> Any:
        return self.crs

    target = source


@dataclass(frozen=True)
class Command:
    name: str
    groups: tuple[type[Settings], ...]
    required: tuple[str, ...]
    """The options that a recipe must give. The first is the command line's argument."""

    def options(self, *without: type[Settings]) -> dict[str, Option]:
        """The options that it shows, by keyword."""
        return {
            name: declared
            for group in self.groups
            if group not in without
            for name, declared in group.options().items()
            if not declared.only or self.name in declared.only
        }

    def parse(self, options: Mapping[str, Any], place: str | None = None) -> list[Any]:
        """An instance of each group, from values as a user writes them. `place` names the recipe that gave them."""
        reject_unknown(options, (name for group in self.groups for name in group.options()), place or self.name)
        if options.get("geoid") is not None:
            options = {**options, "geoid": geoid_file(options["geoid"])}
        return [
            group.from_options({name: options[name] for name in group.keys() & options.keys()}, place)
            for group in self.groups
        ]


def commands() -> dict[str, Command]:
    fits = []
    for name, kind in fitted_kinds().items():
        files = OneCrsFiles if kind.one_crs else FitFiles
        crss = ("crs",) if kind.one_crs else ("source", "target")
        required = ("points", *crss) if kind.needs_points or kind.one_crs else crss
        fits.append(Command(name, (files, kind.settings, ExportSettings, InputSettings, ReadOptions), required))
    adjust = Command(ADJUST, (NetworkFiles, NetworkSettings, ReadOptions), ("files",))
    compose = Command(COMPOSE, (ComposeSettings,), ("bundles",))
    geoid = Command(GEOID, (GeoidSettings, ReadOptions), ("model", "bounds"))
    merge = Command(MERGE, (MergeSettings,), ("inside", "outside", "extent"))
    return {command.name: command for command in (*fits, adjust, compose, geoid, merge)}


def sweep_options() -> dict[str, Option]:
    """Those of `vertical` that bear on a sweep."""
    vertical = commands()["vertical"].options()
    own = ("geoid", "geoid_unit", "surface", "kernel", "keep_all", "three_sigma", "exclude")
    return {name: vertical[name] for name in own} | InputSettings.options() | ReadOptions.options()
