"""`gridforge adjust`: least-squares adjustment of a survey network."""

from pathlib import Path
from typing import Annotated, Any

import typer

from gridforge.cli.commands.fit import show
from gridforge.cli.flags import with_flags
from gridforge.errors import InputError
from gridforge.jobs.commands import ADJUST, commands
from gridforge.network.collector import collector_paused


def register(app: typer.Typer) -> None:
    app.command()(adjust)


@with_flags(commands()[ADJUST].options())
def adjust(
    files: Annotated[
        list[Path],
        typer.Argument(metavar="FILE...", help="A recipe, tables, GVX, SINEX, Gama's XML, DNA or DynaML."),
    ],
    **options: Any,
) -> None:
    """Adjust a survey network by least squares.

    Writes tables of the marks, the observations and the relative ellipses, and a report. Flags override a recipe.

    \b
    Examples:
      gridforge adjust pipelines/middle-harbour.toml --out harbour
      gridforge adjust stations.csv observations.csv --crs EPSG:28356 --geoid 22.86 --out job
      gridforge adjust stations.csv observations.csv --crs local --free --out site
      gridforge adjust vectors.gvx control.csv --crs EPSG:6318 --robust --out job
      gridforge adjust network.stn network.msr --geoid ausgeoid.gsb --out job
    """
    with collector_paused():
        from gridforge.jobs.network_job import NetworkJob

        job = NetworkJob.from_files(files, **options)
        if job.out is None:
            raise InputError("There is nowhere to write the results. Give --out FOLDER.")
        show(job.run(), job.out)
