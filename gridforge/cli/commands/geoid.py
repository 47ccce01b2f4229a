"""`gridforge geoid`: a gravimetric geoid from gravity."""

from pathlib import Path
from typing import Annotated, Any

import typer

import gridforge
from gridforge.cli.commands.fit import show
from gridforge.cli.flags import with_flags
from gridforge.jobs.commands import GEOID, commands

_COMMAND = commands()[GEOID]


def register(app: typer.Typer) -> None:
    app.command()(geoid)


@with_flags(
    {name: each for name, each in _COMMAND.options().items() if name != "gravity"}, required=(*_COMMAND.required, "out")
)
def geoid(
    gravity: Annotated[
        Path | None, typer.Argument(metavar="[GRAVITY]", help="Gravity stations, or a raster of free-air anomalies.")
    ] = None,
    **options: Any,
) -> None:
    """Make a gravimetric geoid or quasigeoid from a global model, gravity and a DEM.

    Gravity is in mGal. With none, the global model is drawn alone. The result is a bundle, which `vertical --geoid`
    fits to GNSS and levelling marks.

    \b
    Examples:
      gridforge geoid --model EGM2008.gfc --bounds 140 -40 151 -33 --out egm2008
      gridforge geoid gravity.csv --model GOCO06s.gfc --dem dem.tif --bounds 144 -38 148 -36 \\
        --marks marks.csv --out gravimetric
    """
    show(gridforge.geoid(gravity, **options), options["out"])
