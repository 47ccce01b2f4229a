"""Flags that several commands share."""

from pathlib import Path
from typing import Annotated, Any

import typer

from gridforge.errors import InputError


def option(name: str, metavar: str, text: str) -> Any:
    return typer.Option(name, metavar=metavar, help=text, show_default=False)


def switch(name: str, text: str) -> Any:
    return typer.Option(name, help=text, show_default=False)


BundleArgument = Annotated[Path, typer.Argument(metavar="BUNDLE", help="The folder that a build wrote, or its zip.")]

Column = Annotated[list[str] | None, option("--column", "NAME=HEADER", "Say which column holds NAME. May repeat.")]
Columns = Annotated[
    str | None, option("--columns", "A,B,...", "Name the columns in order, for a file with no header. `-` skips one.")
]
PackedAngles = Annotated[bool, switch("--packed-angles", "Angles are DDD.MMSS.")]
WestPositive = Annotated[bool, switch("--west-positive", "Longitudes count westward.")]
XAxis = Annotated[
    str | None, option("--x-axis", "east|north", "What columns headed X hold. Default: judged by the evidence.")
]
Decimal = Annotated[str | None, option("--decimal", "point|comma", "The decimal mark, where it is ambiguous.")]
Encoding = Annotated[str | None, option("--encoding", "NAME", "The file's encoding, such as cp1252.")]
Sheet = Annotated[str | None, option("--sheet", "NAME", "The workbook's sheet.")]
TrustCoordinates = Annotated[bool, switch("--trust-coordinates", "Only warn of coordinates that look like a slip.")]


def library_options(parameters: dict[str, Any], *leave: str) -> dict[str, Any]:
    """A command's parameters as the library's keywords, without those named in `leave` or not given."""
    options = {
        key: value for key, value in parameters.items() if key not in leave and value is not None and value != ()
    }
    mapped, in_order = options.pop("column", ()), options.pop("columns", None)
    if any("=" not in pair for pair in mapped):
        raise InputError("--column takes NAME=HEADER, as in --column source_lon=X_OLD.")
    columns = [*mapped, *([in_order] if in_order else [])]
    return options | ({"columns": columns} if columns else {})
