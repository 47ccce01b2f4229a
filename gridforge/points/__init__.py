"""Tables as people save them, read into typed marks and checked for the classic slips."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from gridforge.points.options import ReadOptions

if TYPE_CHECKING:
    from gridforge.points.angles import parse_angle
    from gridforge.points.height_checks import check_height_points
    from gridforge.points.position_checks import check_common_points
    from gridforge.points.readers import read_common_points, read_height_points, read_positions
    from gridforge.points.sets import CommonPoints, HeightPoints, Marks, Positions
    from gridforge.points.table import Table, read_table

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

# Loaded on first use, so that the command line can import ReadOptions without numpy and pyproj.
_MODULES = {
    **dict.fromkeys(["CommonPoints", "HeightPoints", "Marks", "Positions"], "sets"),
    **dict.fromkeys(["read_common_points", "read_height_points", "read_positions"], "readers"),
    **dict.fromkeys(["Table", "read_table"], "table"),
    "check_common_points": "position_checks",
    "check_height_points": "height_checks",
    "parse_angle": "angles",
}


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_MODULES[name]}"), name)
