"""`gridforge merge`: two transformations joined along a border."""

from pathlib import Path
from typing import Annotated, Any

import typer

import gridforge
from gridforge.cli.commands.fit import show
from gridforge.cli.flags import with_flags
from gridforge.settings.merging import MergeSettings

_FLAGS = {name: each for name, each in MergeSettings.options().items() if name not in ("inside", "outside")}


def register(app: typer.Typer) -> None:
    app.command()(merge)


@with_flags(_FLAGS, required=("extent", "out"))
def merge(
    inside: Annotated[Path, typer.Argument(metavar="INSIDE", help="The bundle or grid for within the polygons.")],
    outside: Annotated[Path, typer.Argument(metavar="OUTSIDE", help="The bundle or grid for elsewhere.")],
    **options: Any,
) -> None:
    """Join two transformations along a border, with no step between them.

    Each keeps its own values on its own side. The fade lies outside the polygons. The report gives the disagreement
    along the seam, and the strain that closing it costs.

    \b
    Example:
      gridforge merge heights grids/egm96-victoria.tif --target EPSG:5711 \\
        --extent pipelines/melbourne.geojson --out merged
    """
    show(gridforge.merge(inside, outside, **options), options["out"])
