"""`gridforge adjust`: least-squares adjustment of a survey network."""

from pathlib import Path
from typing import Annotated, Any

import typer

from gridforge.cli.console import printable, warn
from gridforge.errors import InputError


def register(app: typer.Typer) -> None:
    app.command("adjust")(adjust)


def _option(name: str, metavar: str, text: str) -> Any:
    return typer.Option(name, metavar=metavar, help=text, show_default=False)


def adjust(
    files: Annotated[
        list[Path],
        typer.Argument(metavar="FILE...", help="A recipe, tables of stations and observations, DNA or DynaML."),
    ],
    out: Annotated[Path | None, _option("--out", "FOLDER", "Where to write the results.")] = None,
    crs: Annotated[str | None, _option("--crs", "CRS", "Of the tables' coordinates, and of the results.")] = None,
    geoid: Annotated[str | None, _option("--geoid", "GRID|METRES", "A geoid grid, or a constant h - H.")] = None,
    no_deflections: Annotated[
        bool, typer.Option("--no-deflections", help="Leave out the geoid's deflections of the vertical.")
    ] = False,
    reverse_zenith_deflections: Annotated[
        bool,
        typer.Option(
            "--reverse-zenith-deflections", help="Repeat DynAdjust 1.0's sign error, to reproduce its results."
        ),
    ] = False,
    fix: Annotated[
        list[str] | None, _option("--fix", "ID[:enh]", "Hold this mark, in place of those the files fix. May repeat.")
    ] = None,
    minimum: Annotated[
        bool, typer.Option("--minimum-constraint", help="Hold only as many coordinates as the datum needs.")
    ] = False,
    free: Annotated[bool, typer.Option("--free", help="Hold no mark: a free network, by inner constraints.")] = False,
    no_transform: Annotated[
        bool,
        typer.Option(
            "--no-transform", help="Take measurements as they stand, whatever their reference frame and epoch."
        ),
    ] = False,
    epoch: Annotated[str | None, _option("--epoch", "YEAR", "Of the coordinates, in a dynamic frame.")] = None,
    plate: Annotated[
        str | None, _option("--plate", "PLATE", "Carries baselines between epochs: AUST, EURA, ...")
    ] = None,
    refraction: Annotated[
        float | None, _option("--refraction", "K", "For zenith and vertical angles. Default 0.")
    ] = None,
    scale_sigmas: Annotated[
        bool, typer.Option("--scale-sigmas", help="Scale the marks' sigmas and ellipses by the variance factor.")
    ] = False,
    confidence: Annotated[float | None, _option("--confidence", "P", "Of the chi-square test. Default 0.95.")] = None,
    outlier_limit: Annotated[
        float | None, _option("--outlier-limit", "W", "Flag standardised residuals beyond this. Default 3.29.")
    ] = None,
    max_iterations: Annotated[int | None, _option("--max-iterations", "N", "Default 25.")] = None,
    name: Annotated[str | None, _option("--name", "NAME", "The network's name in the report.")] = None,
    column: Annotated[
        list[str] | None, _option("--column", "NAME=HEADER", "Name a column of the stations. May repeat.")
    ] = None,
    station_columns: Annotated[
        str | None, _option("--station-columns", "A,B,...", "The columns of a station table with no header.")
    ] = None,
    observation_columns: Annotated[
        str | None, _option("--observation-columns", "A,B,...", "The same for observations. `-` skips a column.")
    ] = None,
    packed_angles: Annotated[bool, typer.Option("--packed-angles", help="Angles in tables are DDD.MMSS.")] = False,
    west_positive: Annotated[bool, typer.Option("--west-positive", help="Stations' longitudes count west.")] = False,
    decimal: Annotated[str | None, _option("--decimal", "point|comma", "The tables' decimal mark.")] = None,
    encoding: Annotated[str | None, _option("--encoding", "NAME", "The files' encoding, such as cp1252.")] = None,
    sheet: Annotated[str | None, _option("--sheet", "NAME", "The workbooks' sheet.")] = None,
    trust_coordinates: Annotated[
        bool, typer.Option("--trust-coordinates", help="Only warn of coordinates that look like a slip.")
    ] = False,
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
        deflections=False if no_deflections else None,
        reverse_zenith_deflections=reverse_zenith_deflections or None,
        fix=fix or None,
        datum=Datum.FREE if free else Datum.MINIMUM if minimum else None,
        transform=False if no_transform else None,
        epoch=epoch,
        plate=plate,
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
