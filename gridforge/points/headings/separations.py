"""Marks that give the geoid's height N itself, in place of two heights."""

import re

from gridforge.geodesy.headings import Heading, Rank
from gridforge.points.point_file import PointFile

_SPELLINGS = re.compile(
    r"n(?:obs|geoid)?|zeta|ζ|h-h|heightanomaly|geoid|(?:geoid(?:al)?)?(?:undulation|sep(?:aration)?)|geoid(?:al)?(?:height|ht|n)"
)


def separation_column(file: PointFile, position: tuple[Heading, ...]) -> Heading | None:
    """The column of N, if the user named it or the file has no heights.

    Beside a height, such a column is mostly a receiver's own geoid model, and no observation.
    """
    columns = file.columns
    if given := [heading for heading in columns.having("geoid_height") if heading.rank is Rank.GIVEN]:
        return given[0]
    if columns.filled("height"):
        return None
    # N is a northing only beside an easting.
    eastings = columns.having("east")
    taken = {heading.column for heading in (*position, *(columns.having("north") if eastings else ()))}
    found = [heading.column for heading in columns.having("north") if heading.rank is Rank.GIVEN]
    found += [
        column
        for column, text in enumerate(file.table.header)
        if _SPELLINGS.fullmatch(re.sub(r"[(\[].*|[\s_]+(?:m|ft)$|[\s_]", "", text.lower()))
    ]
    return next((Heading(column, "geoid_height", Rank.WORD) for column in found if column not in taken), None)
