"""`gridforge compare`."""

import json
from pathlib import Path
from typing import Annotated, Any

import typer

import gridforge
from gridforge.cli.console import note, printable, warn
from gridforge.cli.flags import option, switch, with_flags
from gridforge.settings.comparing import CompareSettings


def register(app: typer.Typer) -> None:
    app.command()(compare)


@with_flags(CompareSettings.options())
def compare(
    first: Annotated[Path, typer.Argument(metavar="A", help="A bundle or a grid, such as the one in force.")],
    second: Annotated[Path, typer.Argument(metavar="B", help="A bundle or a grid, such as the new one.")],
    out: Annotated[Path | None, option("--out", "FOLDER", "Write the maps, as report.html and difference.tif.")] = None,
    as_json: Annotated[bool, switch("--json", "Print JSON.")] = False,
    **options: Any,
) -> None:
    """Say how much two transformations differ, and where.

    \b
    Example:
      gridforge compare grids/egm96-victoria.tif grids/victoria-heights.tif --out changes
    """
    comparison = gridforge.compare(first, second, **options)
    if out is not None:
        comparison.write(out)
    print(json.dumps(comparison.report, indent=2) if as_json else printable(comparison.summary()), flush=True)
    note([*comparison.report["notes"], f"Wrote {out}: see report.html." if out else "For maps, give --out FOLDER."])
    warn(comparison.warnings)
