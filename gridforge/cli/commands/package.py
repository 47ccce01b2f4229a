"""`gridforge package`: a bundle as a zip to publish."""

from pathlib import Path
from typing import Annotated, Any

import typer

from gridforge.cli.console import printable, warn
from gridforge.cli.flags import SubjectArgument, option, switch, with_flags
from gridforge.settings.grids import GridSettings


def register(app: typer.Typer) -> None:
    app.command()(package)


@with_flags(GridSettings.options())
def package(
    bundle: SubjectArgument,
    *,
    out: Annotated[Path | None, option("--out", "ZIP", "The file to write. Default: NAME.zip beside BUNDLE.")] = None,
    agency: Annotated[
        str | None, option("--agency", "CC_NAME", "Country and agency, such as au_icsm. It opens the grids' names.")
    ] = None,
    licence: Annotated[
        str | None,
        typer.Option("--licence", "--license", metavar="TEXT", help="Best as an SPDX identifier, such as CC-BY-4.0."),
    ] = None,
    copyright: Annotated[str | None, option("--copyright", "TEXT", "The owner. Default: the bundle's.")] = None,
    area_of_use: Annotated[str | None, option("--area-of-use", "TEXT", "In words. Default: the bundle's.")] = None,
    date: Annotated[str | None, option("--date", "YYYY-MM-DD", "Of publication. The clock is never read.")] = None,
    version: Annotated[str | None, option("--version", "TEXT", "The publisher's own, such as 2.0.")] = None,
    no_marks: Annotated[bool, switch("--no-marks", "Leave out the marks, and all that shows them.")] = False,
    no_fold: Annotated[bool, switch("--no-fold", "Add no NTv2 file or GeoTIFF with the Helmert folded in.")] = False,
    **labels: Any,
) -> None:
    """Validate a bundle, and write it as a zip for people who have only PROJ.

    The zip adds a README, checksums, test points, and what PROJ-data and EPSG ask for. The same bundle and
    flags give the same bytes.

    \b
    Example:
      gridforge package victoria --agency au_vic --licence CC-BY-4.0 --date 2025-07-01
    """
    from gridforge import distribution

    written = distribution.package(
        bundle,
        out,
        agency=agency,
        licence=licence,
        copyright=copyright,
        area_of_use=area_of_use,
        date=date,
        version=version,
        fold=not no_fold,
        marks=not no_marks,
        **labels,
    )
    warn(written.warnings)
    print(printable("\n  ".join([f"Wrote {written.path}", *written.files]) + f"\nSHA-256 {written.sha256}"))
