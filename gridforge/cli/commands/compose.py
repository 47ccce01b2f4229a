"""`gridforge compose`: several bundles as one."""

from pathlib import Path
from typing import Annotated, Any

import typer

import gridforge
from gridforge.cli.commands.fit import show
from gridforge.cli.flags import with_flags
from gridforge.settings.composition import ComposeSettings


def register(app: typer.Typer) -> None:
    app.command()(compose)


@with_flags({name: each for name, each in ComposeSettings.options().items() if name != "bundles"}, required=("out",))
def compose(
    bundles: Annotated[
        list[Path], typer.Argument(metavar="BUNDLE...", help="Bundles or grids, in the order in which they apply.")
    ],
    **options: Any,
) -> None:
    """Join bundles into one pipeline, such as a velocity grid, a geoid and a datum shift.

    Each must start on the datum, in the heights and at the epoch where the one before ends. The result is a bundle,
    whose sigmas are those of its steps in quadrature.

    \b
    Example:
      gridforge compose heights victoria --out to-agd66-ahd
    """
    show(gridforge.compose(bundles, **options), options["out"])
