"""`gridforge validate`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from gridforge.cli import options as shared
from gridforge.cli.console import printable
from gridforge.cli.grid_options import KindOption, UnitOption, grid_kind
from gridforge.cli.options import library_options, option, switch
from gridforge.errors import InputError


def register(app: typer.Typer) -> None:
    app.command()(validate)


def validate(
    subject: Annotated[
        Path, typer.Argument(metavar="BUNDLE|GRID", help="A bundle's folder or zip, or any grid that `inspect` reads.")
    ],
    points: Annotated[Path | None, option("--points", "CHECK", "Marks known in both systems, to score it at.")] = None,
    source: Annotated[
        str | None, option("--source", "CRS", "The marks' source CRS. Default: its own, or plain lon/lat.")
    ] = None,
    target: Annotated[str | None, option("--target", "CRS", "The marks' target CRS.")] = None,
    tolerance: Annotated[
        float | None, option("--tolerance", "METRES", "Fail if the error at the marks is larger.")
    ] = None,
    statistic: Annotated[
        str, option("--statistic", "rms|p95|max", "The error that --tolerance limits. Default rms.")
    ] = "rms",
    kind: KindOption = None,
    unit: UnitOption = None,
    as_json: Annotated[bool, switch("--json", "Print JSON.")] = False,
    column: shared.Column = None,
    columns: shared.Columns = None,
    packed_angles: shared.PackedAngles = False,
    west_positive: shared.WestPositive = False,
    decimal: shared.Decimal = None,
    encoding: shared.Encoding = None,
    sheet: shared.Sheet = None,
) -> None:
    """Check a bundle or a grid, and what PROJ makes of it. Exit status 1 means that a check failed.

    \b
    Examples:
      gridforge validate victoria --points pipelines/victoria-check.csv
      gridforge validate shift.tif --points check.csv --tolerance 0.05
    """
    reading = library_options(locals(), "subject", "kind", "unit", "as_json")
    from gridforge.settings.reading import read_options
    from gridforge.validate import is_bundle, validate_bundle, validate_grid

    scoring: dict[str, Any] = {
        key: reading.pop(key, None) for key in ("points", "source", "target", "tolerance", "statistic")
    }
    if not subject.exists():
        raise InputError(f"There is no {subject}. Give a bundle's folder or zip, or a grid file.")
    if not is_bundle(subject):
        result = validate_grid(subject, kind=grid_kind(kind), unit=unit, options=read_options(reading), **scoring)
    elif kind is None and unit is None:
        result = validate_bundle(subject, options=read_options(reading), **scoring)
    else:
        raise InputError("A bundle says what its grids hold. Leave out --kind and --unit.")
    print(result.to_json() if as_json else printable(result.to_text()))
    if not result.passed:
        raise typer.Exit(1)
