"""The earlier name of `data_frames`."""

from gridforge.points.data_frames import DataFrame, TableLike

__all__ = ["DataFrame", "TableLike"]
