"""Sizes past which input is refused at once. All are well above real use."""

MAX_TABLE_BYTES = 2 * 1024**3
MAX_MARKS = 5_000_000
MAX_GRID_NODES = 500_000_000
