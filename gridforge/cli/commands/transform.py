"""`gridforge transform`: points through a bundle."""

import sys
from pathlib import Path
from typing import Annotated, Any

import typer

import gridforge
from gridforge.cli.console import note, warn
from gridforge.cli.flags import BundleArgument, option, switch, with_flags
from gridforge.settings.epochs import EpochSettings
from gridforge.tables.options import ReadOptions


def register(app: typer.Typer) -> None:
    app.command()(transform)


@with_flags(EpochSettings.options() | ReadOptions.options())
def transform(
    bundle: BundleArgument,
    points: Annotated[Path, typer.Argument(metavar="POINTS", help="id, lon, lat, height; or any point file.")],
    inverse: Annotated[bool, switch("--inverse", "From the target CRS back to the source.")] = False,
    out: Annotated[Path | None, option("--out", "FILE", "Write the CSV here, not to standard output.")] = None,
    **options: Any,
) -> None:
    """Transform points, and give each one's sigma.

    A point outside the grid keeps its row with empty values, and the exit status is 1. A bundle that depends on time
    needs each point's epoch, from a column named epoch or from --epoch.

    \b
    Example:
      gridforge transform victoria pipelines/victoria-check.csv --out agd66.csv
    """
    transformed = gridforge.transform(bundle, points, inverse=inverse, **options)
    transformed.write_csv(out or sys.stdout)
    note(transformed.notes)
    warn(transformed.warnings)
    raise typer.Exit(int(transformed.result.outside.any()))
