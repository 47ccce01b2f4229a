"""`gridforge transform`: points through a bundle."""

import sys
from pathlib import Path
from typing import Annotated

import typer

import gridforge
from gridforge.cli import options as shared
from gridforge.cli.console import note, warn
from gridforge.cli.options import library_options, option, switch


def register(app: typer.Typer) -> None:
    app.command()(transform)


def transform(
    bundle: shared.BundleArgument,
    points: Annotated[Path, typer.Argument(metavar="POINTS", help="id, lon, lat, height; or any point file.")],
    inverse: Annotated[bool, switch("--inverse", "From the target CRS back to the source.")] = False,
    out: Annotated[Path | None, option("--out", "FILE", "Write the CSV here, not to standard output.")] = None,
    column: shared.Column = None,
    columns: shared.Columns = None,
    packed_angles: shared.PackedAngles = False,
    west_positive: shared.WestPositive = False,
    x_axis: shared.XAxis = None,
    decimal: shared.Decimal = None,
    encoding: shared.Encoding = None,
    sheet: shared.Sheet = None,
) -> None:
    """Transform points, and give each one's sigma.

    A point outside the grid keeps its row with empty values, and the exit status is 1.

    \b
    Example:
      gridforge transform victoria pipelines/victoria-check.csv --out agd66.csv
    """
    options = library_options(locals(), "out")
    transformed = gridforge.transform(**options)
    transformed.write_csv(out or sys.stdout)
    note(transformed.notes)
    warn(transformed.warnings)
    raise typer.Exit(int(transformed.result.outside.any()))
