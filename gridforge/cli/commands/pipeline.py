"""`gridforge pipeline`: a bundle's transformation as text for other programs."""

import sys
from typing import Annotated

import typer

from gridforge.cli.console import printable
from gridforge.cli.options import BundleArgument, option, switch


def register(app: typer.Typer) -> None:
    app.command()(pipeline)


def pipeline(
    bundle: BundleArgument,
    form: Annotated[str, option("--for", "FORM", "One of the forms above. By default proj.")] = "proj",
    inverse: Annotated[bool, switch("--inverse", "From the target CRS back to the source.")] = False,
) -> None:
    """Print the pipeline, ready to paste, with full grid paths.

    Each form is first tried through PROJ, and is refused unless it is true to the model.

    \b
    Forms:
      proj        the pipeline, in x/y order, for pyproj's from_pipeline
      gdal        the pipeline in the CRSs' own axis order, for -ct
      gdalwarp, ogr2ogr, cct
                  a whole command, to which you add the files
      qgis        lines for QGIS's Python console
      wkt, projjson
                  the operation, with its CRSs, accuracy and area
      bound       a CRS, in WKT2, that carries the transformation
      towgs84, nadgrids, geoidgrids
                  a CRS as a classic PROJ string

    \b
    Examples:
      gridforge pipeline victoria
      gdalwarp -s_srs EPSG:4326 -t_srs EPSG:4202 \\
        -ct "$(gridforge pipeline victoria --for gdal)" in.tif out.tif
    """
    from gridforge.proj.forms import pipeline_form

    printed = pipeline_form(bundle, form.lower().removeprefix("+"), inverse=inverse)
    print(printable(printed.text))
    if printed.note:
        print(printable(printed.note), file=sys.stderr)
