"""`gridforge pipeline`: a bundle's transformation as text for other programs."""

import sys
from typing import Annotated, Any

import typer

from gridforge._support.shells import output_is_unicode, print_exactly
from gridforge.cli.console import printable, warn
from gridforge.cli.flags import SubjectArgument, option, switch, with_flags
from gridforge.settings.grids import GridSettings
from gridforge.settings.transforming import InputCrs


def register(app: typer.Typer) -> None:
    app.command()(pipeline)


@with_flags(GridSettings.options() | InputCrs.options())
def pipeline(
    bundle: SubjectArgument,
    form: Annotated[str, option("--for", "FORM", "One of the forms above. By default proj.")] = "proj",
    inverse: Annotated[bool, switch("--inverse", "From the target CRS back to the source.")] = False,
    shell: Annotated[
        str | None,
        option(
            "--shell",
            "SHELL",
            "Quote a command for this shell, as `gridforge env` does.",
        ),
    ] = None,
    epoch: Annotated[
        str | None, option("--epoch", "YEAR", "Write this epoch of the points into a pipeline that needs one.")
    ] = None,
    **labels: Any,
) -> None:
    """Print the pipeline, ready to paste, with full grid paths.

    Each form is first tried through PROJ, and is refused unless it is true to the model. towgs84, crs, prj,
    matrix and ifc are the nearest that they can come, and a note says how near.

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
      crs         a site grid as a CRS, in WKT2, for a layer in any GIS
      prj         the same as an ordinary projection, for a Shapefile
      pdal        a PDAL pipeline, for point clouds
      matrix      the 4 x 4 matrix, where the model is one
      ifc         the attributes of an IfcMapConversion, as JSON
      tin         the pipeline through the file of --format tin

    \b
    Examples:
      gridforge pipeline victoria
      gridforge pipeline quarry --for prj > benches.prj
      gdalwarp -s_srs EPSG:4326 -t_srs EPSG:4202 \\
        -ct "$(gridforge pipeline victoria --for gdal)" in.tif out.tif
    """
    from gridforge.clients.forms import pipeline_form

    printed = pipeline_form(bundle, form.lower().removeprefix("+"), inverse=inverse, shell=shell, epoch=epoch, **labels)
    print_exactly(printable(printed.text))
    if not (printed.text.isascii() or output_is_unicode()):
        warn(["The text is in UTF-8. Read it as that, or its accented letters will be wrong."])
    if printed.note:
        print(printable(printed.note), file=sys.stderr)
