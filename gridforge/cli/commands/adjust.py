"""`gridforge adjust`: least-squares adjustment of a survey network."""

from pathlib import Path
from typing import Annotated

import typer

from gridforge.cli import options as shared
from gridforge.cli.console import printable, warn
from gridforge.cli.options import option, switch
from gridforge.errors import InputError


def register(app: typer.Typer) -> None:
    app.command("adjust")(adjust)


def adjust(
    files: Annotated[
        list[Path],
        typer.Argument(metavar="FILE...", help="A recipe, tables of stations and observations, DNA or DynaML."),
    ],
    out: Annotated[Path | None, option("--out", "FOLDER", "Where to write the results.")] = None,
    crs: Annotated[str | None, option("--crs", "CRS", "Of the tables' coordinates, and of the results.")] = None,
    geoid: Annotated[str | None, option("--geoid", "GRID|METRES", "A geoid grid, or a constant h - H.")] = None,
    geoid_unit: Annotated[
        str | None, option("--geoid-unit", "UNIT", "Of the geoid's values: m, cm, mm, ft or us-ft.")
    ] = None,
    no_deflections: Annotated[
        bool, switch("--no-deflections", "Leave out the geoid's deflections of the vertical.")
    ] = False,
    reverse_zenith_deflections: Annotated[
        bool,
        switch("--reverse-zenith-deflections", "Repeat DynAdjust 1.0's sign error, to reproduce its results."),
    ] = False,
    fix: Annotated[
        list[str] | None, option("--fix", "ID[:enh]", "Hold this mark, in place of those the files fix. May repeat.")
    ] = None,
    minimum: Annotated[
        bool, switch("--minimum-constraint", "Hold only as many coordinates as the datum needs.")
    ] = False,
    free: Annotated[bool, switch("--free", "Hold no mark: a free network, by inner constraints.")] = False,
    no_transform: Annotated[
        bool,
        switch("--no-transform", "Take measurements as they stand, whatever their reference frame and epoch."),
    ] = False,
    epoch: Annotated[str | None, option("--epoch", "YEAR", "Of the coordinates, in a dynamic frame.")] = None,
    plate: Annotated[
        list[str] | None, option("--plate", "[ID=]PLATE", "Of marks near a plate boundary: AUST, EURA, ... May repeat.")
    ] = None,
    refraction: Annotated[
        float | None, option("--refraction", "K", "For zenith and vertical angles. Default 0.")
    ] = None,
    scale_sigmas: Annotated[
        bool, switch("--scale-sigmas", "Scale the marks' sigmas and ellipses by the variance factor.")
    ] = False,
    confidence: Annotated[float | None, option("--confidence", "P", "Of the chi-square test. Default 0.95.")] = None,
    outlier_limit: Annotated[
        float | None, option("--outlier-limit", "W", "Flag standardised residuals beyond this. Default 3.29.")
    ] = None,
    max_iterations: Annotated[int | None, option("--max-iterations", "N", "Default 25.")] = None,
    name: Annotated[str | None, option("--name", "NAME", "The network's name in the report.")] = None,
    column: Annotated[
        list[str] | None, option("--column", "NAME=HEADER", "Name a column of the stations. May repeat.")
    ] = None,
    station_columns: Annotated[
        str | None, option("--station-columns", "A,B,...", "The columns of a station table with no header.")
    ] = None,
    observation_columns: Annotated[
        str | None, option("--observation-columns", "A,B,...", "The same for observations. `-` skips a column.")
    ] = None,
    packed_angles: shared.PackedAngles = False,
    west_positive: shared.WestPositive = False,
    x_axis: shared.XAxis = None,
    decimal: shared.Decimal = None,
    encoding: shared.Encoding = None,
    sheet: shared.Sheet = None,
    trust_coordinates: shared.TrustCoordinates = False,
) -> None:
    """Adjust a survey network by least squares.

    Writes stations.csv, observations.csv and a report. Flags override a recipe.

    \b
    Examples:
      gridforge adjust pipelines/middle-harbour.toml --out harbour
      gridforge adjust stations.csv observations.csv --crs EPSG:28356 --geoid 22.86 --out job
      gridforge adjust network.stn network.msr --geoid ausgeoid.gsb --out job
    """
    from gridforge.network import Datum, Job, summary

    if free and minimum:
        raise InputError("--free and --minimum-constraint are two different datums. Give one.")
    if any("=" not in pair for pair in column or ()):
        raise InputError("--column takes NAME=HEADER, as in --column orthometric_height=RL.")
    job = Job.from_files(
        files,
        out=out,
        crs=crs,
        geoid=geoid,
        geoid_unit=geoid_unit,
        deflections=False if no_deflections else None,
        reverse_zenith_deflections=reverse_zenith_deflections or None,
        fix=fix or None,
        datum=Datum.FREE if free else Datum.MINIMUM if minimum else None,
        transform=False if no_transform else None,
        epoch=epoch,
        plate=",".join(plate) if plate else None,
        refraction=refraction,
        scale_sigmas=scale_sigmas or None,
        confidence=confidence,
        outlier_limit=outlier_limit,
        max_iterations=max_iterations,
        name=name,
        columns=dict(pair.split("=", 1) for pair in column) if column else None,
        station_columns=_names(station_columns),
        observation_columns=_names(observation_columns),
        packed_angles=packed_angles or None,
        west_positive=west_positive or None,
        x_axis=x_axis,
        decimal=decimal,
        encoding=encoding,
        sheet=sheet,
        trust_coordinates=trust_coordinates or None,
    )
    if job.out is None:
        raise InputError("There is nowhere to write the results. Give --out FOLDER.")
    result = job.run()
    warn(result.warnings)
    print(printable("\n".join([*summary(result), f"Wrote {job.out}"])))


def _names(text: str | None) -> list[str] | None:
    return [name.strip() for name in text.split(",")] if text else None
