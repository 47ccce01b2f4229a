"""`gridforge transform` and `gridforge residuals`: points, layers and rasters out of a bundle."""

import sys
from pathlib import Path
from typing import Annotated, Any

import typer

import gridforge
from gridforge._support.options import flag_of
from gridforge.cli.console import note, printable, warn
from gridforge.cli.flags import BundleArgument, option, switch, with_flags
from gridforge.errors import InputError
from gridforge.settings.transforming import POINT_OPTIONS, FileSettings


def register(app: typer.Typer) -> None:
    app.command()(transform)
    app.command()(residuals)


@with_flags(FileSettings.options() | POINT_OPTIONS)
def transform(
    bundle: BundleArgument,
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
    from gridforge.jobs.moving.files import raster_driver
    from gridforge.tables.layer_writing import DRIVERS, OTHER_ENDINGS
    from gridforge.tables.layers import VectorFile

    ending = out.suffix.lower() if out else ""
    if raster_driver(points) or (ending in DRIVERS and VectorFile.of(points, str(points))):
        if out is None:
            raise InputError(f"{points} is a raster. Give a GeoTIFF to write, as in --out moved.tif.")
        options.pop("keep_columns", None)
        _refuse_idle(options, FileSettings.keys(), f"is for a table of points, and {points} is moved whole")
        moved = gridforge.transform_file(bundle, points, out, inverse=inverse, **options)
        note(moved.notes)
        warn(moved.warnings)
        raise typer.Exit(int(not moved.is_complete))
    if ending in (*OTHER_ENDINGS, ".tif", ".tiff"):
        raise InputError(
            f"{out}: points and layers are not written as {ending}. Use .csv, .gpkg, .geojson, .shp or .fgb."
        )
    _refuse_idle(options, set(POINT_OPTIONS), f"is for a raster, and {points} is not one")
    transformed = gridforge.transform(bundle, points, inverse=inverse, **options)
    losses: tuple[str, ...] = ()
    if out and ending in DRIVERS:
        losses = transformed.write_layer(out)
    else:
        transformed.write_csv(out or sys.stdout)
    note(transformed.notes)
    warn((*transformed.warnings, *losses))
    raise typer.Exit(int(transformed.result.outside.any()))


def _refuse_idle(options: dict[str, Any], known: set[str], reason: str) -> None:
    for name in sorted(options.keys() - known):
        raise InputError(f"{flag_of(name)} {reason}. Drop it.")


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
