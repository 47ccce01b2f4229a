"""`--help` under headings: what everyone needs comes first."""

from typing import Any

from typer.core import TyperCommand, TyperGroup

COMMANDS = {
    "Make a transformation": "horizontal vertical site velocity geoid build",
    "Join transformations": "merge compose",
    "Use one": "transform pipeline install uninstall list env",
    "Check and publish": "validate compare residuals sweep package",
    "Grid files": "inspect convert",
    "Survey networks": "adjust",
}

FLAGS = {
    "Main options": "source target crs epoch model dem geoid lengths points inverse agency licence version out",
    "The trend": "helmert form convention matrix origin pivot fixed rates surface position height plane handedness "
    "site-origin bearing scale up",
    "Collocation": "collocation covariance kernel class-width sweep elastic",
    "Stokes's integral": "model-degree kernel-degree cap sweep-kernel terrain atmosphere",
    "The geoid's conventions": "w0 zero-degree tide-system",
    "The network's datum": "frame minimum-constraint free fix datum-marks transform plate",
    "The network's observations": "variance-components robust refraction curvature scale-sigmas max-iterations "
    "reverse-zenith-deflections",
    "Marks": "marks exclude exclude-undetermined check hold keep-all three-sigma position-only height-only extra-sigma",
    "Tests": "tolerance statistic confidence outlier-limit baselines baseline-tolerance baseline-length",
    "Area and versions": "bounds margin extent fade zones update",
    "What is written": "name spacing format subgrids corrector deflections area-of-use copyright date no-marks "
    "no-fold resampling heights keep-columns json",
    "A grid in place of a bundle": "kind unit accuracy",
    "Reading the files": "target-points join-by-row column columns station-columns observation-columns "
    "source-height-unit target-height-unit geoid-unit velocity-unit packed-angles west-positive x-axis decimal "
    "encoding sheet layer trust-coordinates",
    "Other options": "scheduler help",
}
"""A flag that is not here, as from a kind of model that someone adds, is shown last."""

_OWN_HEADINGS = {
    "geoid": {"bounds": "Main options", "kernel": "Stokes's integral"}
    | dict.fromkeys(["source", "target", "surface"], "The geoid's conventions"),
    "merge": {"extent": "Main options", "fade": "Main options"},
    "horizontal": {"epoch": "The trend"},
    "transform": {"from": "Main options", "to": "Main options"},
    "adjust": {"deflections": "The network's observations"},
}
"""Where a command gives a flag another meaning, or another weight."""
_OF_BARE_GRIDS = ("merge", "transform", "package")
_FEW_FLAGS = 12
"""A list that is no longer needs no headings."""


def heading_of(command: str, flag: str) -> str | None:
    """Under which a command shows a flag, given without its dashes."""
    if command in _OF_BARE_GRIDS and flag in ("source", "target"):
        return "A grid in place of a bundle"
    if own := _OWN_HEADINGS.get(command, {}).get(flag):
        return own
    return next((heading for heading, flags in FLAGS.items() if flag in flags.split()), None)


class CommandWithHeadings(TyperCommand):
    def format_options(self, ctx: Any, formatter: Any) -> None:
        parameters = self.get_params(ctx)
        if len(parameters) <= _FEW_FLAGS:
            super().format_options(ctx, formatter)
            return
        sections: dict[str, list[tuple[str, str]]] = {heading: [] for heading in ("Arguments", *FLAGS)}
        for parameter in parameters:
            if (row := parameter.get_help_record(ctx)) is None:
                continue
            if parameter.param_type_name == "argument":
                heading = "Arguments"
            else:
                heading = heading_of(self.name or "", parameter.opts[0].removeprefix("--")) or "Other options"
            sections.setdefault(heading, []).append(row)
        _write(formatter, sections)


class ProgramWithHeadings(TyperGroup):
    def format_commands(self, ctx: Any, formatter: Any) -> None:
        rows = {name: (name, command.get_short_help_str(200)) for name, command in self.commands.items()}
        sections = {heading: [rows.pop(name) for name in names.split()] for heading, names in COMMANDS.items()}
        _write(formatter, sections | {"Other commands": list(rows.values())})


def _write(formatter: Any, sections: dict[str, list[tuple[str, str]]]) -> None:
    for heading, rows in sections.items():
        if rows:
            with formatter.section(heading):
                formatter.write_dl(rows)
