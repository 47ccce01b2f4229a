"""`gridforge transform` and `gridforge residuals`: points, layers and rasters out of a bundle."""

import sys
from pathlib import Path
from typing import Annotated, Any

import typer

import gridforge
from gridforge.cli.console import note, printable, warn
from gridforge.cli.flags import BundleArgument, SubjectArgument, option, switch, with_flags
from gridforge.settings.transforming import POINT_OPTIONS, FileSettings


def register(app: typer.Typer) -> None:
    app.command()(transform)
    app.command()(residuals)


@with_flags(FileSettings.options() | POINT_OPTIONS)
def transform(
    bundle: SubjectArgument,
    points: Annotated[
        Path, typer.Argument(metavar="FILE", help="A table of points, a vector file or a raster; - for standard input.")
    ],
    inverse: Annotated[bool, switch("--inverse", "From the target CRS back to the source.")] = False,
    out: Annotated[
        Path | None,
        option("--out", "FILE", "A .csv, .gpkg, .geojson, .shp, .fgb or .tif. Default: CSV on standard output."),
    ] = None,
    **options: Any,
) -> None:
    """Transform points with their sigmas, or a whole vector file or raster.

    What lies outside the grid is left empty, and the exit status is 1. A bundle that depends on time needs each point's
    epoch, from a column named epoch or from --epoch.

    \b
    Examples:
      gridforge transform victoria pipelines/victoria-check.csv --out agd66.csv
      gridforge transform victoria parcels.gpkg --out parcels-agd66.gpkg
    """
    moved = gridforge.transform_file(bundle, points, out or sys.stdout, inverse=inverse, **options)
    note(moved.notes)
    warn(moved.warnings)
    raise typer.Exit(int(not moved.is_complete))


def residuals(
    bundle: BundleArgument,
    out: Annotated[Path, typer.Argument(metavar="OUT", help="The layer to write: .gpkg, .geojson or .fgb.")],
) -> None:
    """Write the marks and their residuals as a layer, to weed them in a GIS.

    \b
    Example:
      gridforge residuals victoria residuals.gpkg
    """
    warn(gridforge.write_residuals(bundle, out))
    print(printable(f"Wrote {out}."))
