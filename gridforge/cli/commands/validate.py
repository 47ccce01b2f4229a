"""`gridforge validate`."""

from pathlib import Path
from typing import Annotated

import typer

from gridforge.cli.console import printable
from gridforge.cli.grid_options import KindOption, grid_kind
from gridforge.errors import InputError
from gridforge.points.options import ReadOptions


def validate(
    grid: Annotated[Path, typer.Argument(metavar="GRID", help="A grid in any format that `inspect` reads.")],
    points: Annotated[
        Path | None, typer.Option(metavar="CHECK", help="Marks known in both systems, at which to score the grid.")
    ] = None,
    source: Annotated[
        str | None, typer.Option(metavar="CRS", help="The marks' source CRS. Default: the grid's, or plain lon/lat.")
    ] = None,
    target: Annotated[str | None, typer.Option(metavar="CRS", help="The marks' target CRS.")] = None,
    tolerance: Annotated[
        float | None, typer.Option(metavar="METRES", help="Fail if the error at the marks is larger.")
    ] = None,
    statistic: Annotated[str, typer.Option(metavar="rms|p95|max", help="The error that --tolerance limits.")] = "rms",
    kind: KindOption = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON.")] = False,
    column: Annotated[
        list[str] | None, typer.Option(metavar="NAME=HEADER", help="Map a column of the marks; may repeat.")
    ] = None,
    columns: Annotated[
        str | None, typer.Option(metavar="A,B,...", help="Their columns, if they have no header. `-` skips one.")
    ] = None,
    packed_angles: Annotated[bool, typer.Option("--packed-angles", help="The marks' angles are DDD.MMSS.")] = False,
    west_positive: Annotated[bool, typer.Option("--west-positive", help="Their longitudes count westward.")] = False,
    encoding: Annotated[str | None, typer.Option(help="Their file's text encoding, such as cp1252.")] = None,
    decimal: Annotated[str | None, typer.Option(metavar="point|comma", help="Their decimal mark.")] = None,
    sheet: Annotated[str | None, typer.Option(help="Their sheet in a workbook, by name or number.")] = None,
) -> None:
    """Check a grid's format, its values and what PROJ makes of it. Exit status 1 means that a check failed.

    \b
    Example:
      gridforge validate shift.tif --points check.csv --tolerance 0.05
    """
    from gridforge.validate import validate_grid

    in_order = enumerate(map(str.strip, columns.split(",")), start=1) if columns else ()
    options = ReadOptions(
        columns={name: str(number) for number, name in in_order if name != "-"} | dict(map(_column_pair, column or [])),
        packed_angles=packed_angles,
        west_positive=west_positive,
        encoding=encoding,
        decimal=decimal,
        sheet=sheet,
    )
    result = validate_grid(
        grid,
        points=points,
        source=source,
        target=target,
        tolerance=tolerance,
        statistic=statistic,
        kind=grid_kind(kind),
        options=options,
    )
    print(result.to_json() if as_json else printable(result.to_text()))
    if not result.passed:
        raise typer.Exit(1)


def _column_pair(text: str) -> tuple[str, str]:
    name, equals, heading = text.partition("=")
    if not (name and equals and heading):
        raise InputError(f"--column is {text!r}. Give NAME=HEADER, such as source_lon=X1.")
    return name.strip(), heading.strip()


def register(app: typer.Typer) -> None:
    app.command()(validate)
