"""The options that the grid commands share."""

from enum import StrEnum
from typing import TYPE_CHECKING, Annotated

import typer

if TYPE_CHECKING:
    from gridforge.grid import GridKind


class Kind(StrEnum):
    HORIZONTAL = "horizontal"
    GEOID = "geoid"
    VERTICAL = "vertical"
    GEOCENTRIC = "geocentric"


KindOption = Annotated[
    Kind | None,
    typer.Option(
        help="What the grid holds, where its format does not say: a GTX of offsets between height systems is "
        "`vertical`, and an NTv2 file of geoid heights is `geoid`."
    ),
]

UnitOption = Annotated[
    str | None,
    typer.Option(
        "--unit", metavar="UNIT", help="The unit of a vertical grid's stored heights: m, cm, mm, ft or us-ft."
    ),
]


def grid_kind(kind: Kind | None) -> GridKind | None:
    from gridforge.grid import GridKind

    return None if kind is None else GridKind[kind.name]
