"""Tables read into typed marks, and checked for the common mistakes."""

from gridforge._released import moved_names
from gridforge.tables.options import ReadOptions
lazy from gridforge.points.checks.heights import check_height_points
lazy from gridforge.points.checks.positions import check_common_points
lazy from gridforge.points.readers.common_points import read_common_points
lazy from gridforge.points.readers.height_points import read_height_points
lazy from gridforge.points.readers.positions import read_positions
lazy from gridforge.points.sets import CommonPoints, HeightPoints, Marks, Positions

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
__getattr__ = moved_names(__name__)
