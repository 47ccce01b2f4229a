"""`gridforge validate`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from gridforge.cli.console import printable
from gridforge.cli.flags import option, switch, with_flags
from gridforge.cli.grid_options import KindOption, UnitOption, grid_kind
from gridforge.errors import InputError
from gridforge.tables.options import ReadOptions


def register(app: typer.Typer) -> None:
    app.command()(validate)


@with_flags(ReadOptions.options())
def validate(
    subject: Annotated[
        Path, typer.Argument(metavar="BUNDLE|GRID", help="A bundle or its zip, a grid, or a tinshift triangulation.")
    ],
    *,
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
    **reading: Any,
) -> None:
    """Check a bundle or a grid, and what PROJ makes of it. Exit status 1 means that a check failed.

    \b
    Examples:
      gridforge validate victoria --points pipelines/victoria-check.csv
      gridforge validate shift.tif --points check.csv --tolerance 0.05
    """
    from gridforge.validate import is_bundle, validate_bundle, validate_grid

    scoring: dict[str, Any] = {"points": points, "source": source, "target": target, "tolerance": tolerance}
    scoring |= {"statistic": statistic, "options": ReadOptions.from_options(reading)}
    if not subject.exists():
        raise InputError(f"There is no {subject}. Give a bundle's folder or zip, or a grid file.")
    if not is_bundle(subject):
        result = validate_grid(subject, kind=grid_kind(kind), unit=unit, **scoring)
    elif kind is None and unit is None:
        result = validate_bundle(subject, **scoring)
    else:
        raise InputError("A bundle says what its grids hold. Leave out --kind and --unit.")
    print(result.to_json() if as_json else printable(result.to_text()))
    if not result.passed:
        raise typer.Exit(1)
