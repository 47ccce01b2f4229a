"""`gridforge inspect` and `gridforge convert`."""

from pathlib import Path
from typing import Annotated

import typer

from gridforge.cli.console import printable, warn
from gridforge.cli.flags import option, switch
from gridforge.cli.grid_options import KindOption, UnitOption, grid_kind

GridArgument = Annotated[
    Path, typer.Argument(metavar="GRID", help="A GeoTIFF, NTv2, GTX, NADCON, ISG, BYN or other grid file.")
]


def inspect(
    grid: GridArgument,
    kind: KindOption = None,
    unit: UnitOption = None,
    as_json: Annotated[bool, switch("--json", "Print JSON.")] = False,
) -> None:
    """Describe a grid: format, CRSs, extent, subgrids, bands and tags.

    \b
    Example:
      gridforge inspect ntf_r93.gsb
    """
    from gridforge.grid import describe

    description = describe(grid, kind=grid_kind(kind), unit=unit)
    print(description.to_json() if as_json else printable(description.to_text()))


def convert(
    grid: GridArgument,
    out: Annotated[
        Path, typer.Argument(metavar="OUT", help="The file to write: .tif, .gtx, .gsb, .isg, .byn or .xyz.")
    ],
    *,
    kind: KindOption = None,
    unit: UnitOption = None,
    source: Annotated[str | None, option("--source", "CRS", "The CRS that the grid starts from.")] = None,
    target: Annotated[str | None, option("--target", "CRS", "The CRS that it leads to.")] = None,
    bounds: Annotated[
        tuple[float, float, float, float] | None,
        option("--bounds", "W S E N", "Keep only the nodes that cover this area, and one cell more."),
    ] = None,
    accuracy_unit: Annotated[
        str | None, option("--accuracy-unit", "UNIT", "metre or arc-second, for the accuracies of an NTv2 file.")
    ] = None,
    description: Annotated[str | None, option("--description", "TEXT", "A GeoTIFF's description.")] = None,
    area_of_use: Annotated[str | None, option("--area-of-use", "TEXT", "A GeoTIFF's area of use, in words.")] = None,
    credit: Annotated[str | None, option("--copyright", "TEXT", "A GeoTIFF's owner and licence.")] = None,
) -> None:
    """Write a grid in another format, and say what that format cannot hold.

    \b
    Example:
      gridforge convert ntf_r93.gsb ntf_r93.tif --source EPSG:4275 --target EPSG:4171
    """
    from gridforge import grid as grids

    tags = {"TIFFTAG_IMAGEDESCRIPTION": description, "area_of_use": area_of_use, "TIFFTAG_COPYRIGHT": credit}
    notes = grids.convert(
        grid,
        out,
        kind=grid_kind(kind),
        source_crs=source,
        target_crs=target,
        window=bounds,
        unit=unit,
        accuracy_unit=accuracy_unit,
        metadata={tag: text for tag, text in tags.items() if text is not None},
    )
    warn(notes)
    print(printable(f"Wrote {out}."))


def register(app: typer.Typer) -> None:
    app.command()(inspect)
    app.command()(convert)
