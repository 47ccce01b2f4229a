"""Tables read into typed marks, and checked for the classic slips."""

from typing import TYPE_CHECKING

from gridforge._support.lazy import lazy_names
from gridforge.tables.options import ReadOptions

if TYPE_CHECKING:
    from gridforge.points.checks.heights import check_height_points
    from gridforge.points.checks.positions import check_common_points
    from gridforge.points.readers import read_common_points, read_height_points, read_positions
    from gridforge.points.sets import CommonPoints, HeightPoints, Marks, Positions

__all__ = [
    "CommonPoints",
    "HeightPoints",
    "Marks",
    "Positions",
    "ReadOptions",
    "Table",
    "check_common_points",
    "check_height_points",
    "parse_angle",
    "read_common_points",
    "read_height_points",
    "read_positions",
    "read_table",
]
__getattr__ = lazy_names(
    __name__,
    {
        "checks.heights": "check_height_points",
        "checks.positions": "check_common_points",
        "readers": "read_common_points read_height_points read_positions",
        "sets": "CommonPoints HeightPoints Marks Positions",
    },
)
