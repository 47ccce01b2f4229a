"""A command for each kind of fit; and `sweep` and `build`."""

import json
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

import gridforge
from gridforge._support.options import Option
from gridforge.cli.console import note, printable, warn
from gridforge.cli.flags import option, switch, with_flags
from gridforge.jobs.commands import Command, FitFiles, commands, sweep_options
from gridforge.models import kinds

if TYPE_CHECKING:
    from gridforge import Adjustment, Bundle

Points = Annotated[list[Path], typer.Argument(metavar="POINTS...", help="The files of marks.")]
AnyPoints = Annotated[list[Path] | None, typer.Argument(metavar="POINTS", help="Any files of marks.")]
_SIDES = ("source", "target")


def register(app: typer.Typer) -> None:
    for name, kind in kinds.commands().items():
        app.command(name, help=kind.__doc__)(_fit_command(commands()[name], kind.formats))
    app.command()(sweep)
    app.command()(build)


def _fit_command(command: Command, formats: tuple[str, ...]) -> Any:
    flagged = {name: declared for name, declared in command.options().items() if name != "points"}
    flagged["format"] = _offering(flagged["format"], formats)

    def fit(points: Points, **options: Any) -> None:
        from gridforge.jobs.fit_job import FitJob

        show(FitJob.of(command, {"points": points, **options}).run(), options["out"])

    def fit_with_any(points: AnyPoints = None, **options: Any) -> None:
        fit(points or [], **options)

    # A GIS layer names its own CRS.
    flags = with_flags(flagged, required=(*(name for name in command.required if name not in _SIDES), "out"))
    return flags(fit) if "points" in command.required else flags(fit_with_any)


def _offering(declared: Option, formats: tuple[str, ...]) -> Option:
    """`--format`, whose help shows only these."""
    text = "A further file to write." if formats else "Only a GeoTIFF can hold this model."
    return replace(declared, value=declared.value.named("|".join(formats) or "geotiff"), help=text)


@with_flags({side: FitFiles.options()[side] for side in _SIDES} | sweep_options(), required=("target",))
def sweep(
    points: Points,
    lengths: Annotated[str, option("--lengths", "LENGTHS", "Half-value lengths, such as 25km,50km,75km.")],
    as_json: Annotated[bool, switch("--json", "Print JSON.")] = False,
    **options: Any,
) -> None:
    """Compare correlation lengths for a vertical fit, with no grid.

    \b
    Example:
      gridforge sweep pipelines/victoria-heights.csv --source EPSG:4979 --target EPSG:5711 \\
        --geoid grids/egm96-victoria.tif --lengths 25km,50km,100km,200km
    """
    from gridforge.models.height.sections import sweep_lines

    result = gridforge.sweep(points, options.pop("source", None), lengths=lengths, **options)
    note(result["notes"])
    warn(result["warnings"])
    print(json.dumps(result, indent=2) if as_json else "\n".join(sweep_lines(result)))


def build(
    recipe: Annotated[Path, typer.Argument(metavar="RECIPE", help="A TOML file.")],
    out: Annotated[
        Path | None, option("--out", "BUNDLE", "Default: the recipe's `out`, else a folder named after it.")
    ] = None,
) -> None:
    """Run a recipe.

    \b
    Example:
      gridforge build pipelines/victoria.toml --out victoria
    """
    from gridforge.jobs.building import run_recipe

    show(*run_recipe(recipe, out))


def show(result: Bundle | Adjustment, folder: object) -> None:
    """Print a job's summary, and then its warnings."""
    if isinstance(result, gridforge.Bundle):
        lines = [result.summary(), f"Wrote {folder}: {', '.join(result.manifest.files)}"]
    else:
        from gridforge.network import summary

        lines = [*summary(result), f"Wrote {folder}"]
    print(printable("\n".join(lines)), flush=True)
    warn(result.warnings)
