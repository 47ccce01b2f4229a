"""Test points as a table, for those who write the transformation into software that has no PROJ."""

import io
import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from gridforge._support.arrays import Floats
from gridforge.geodesy.crs import apply_transformer, pipeline_text
from gridforge.proj.pipeline import opened, split_steps
from gridforge.tables.writing import Column, write_table

_UNSHOWN = ("unitconvert", "axisswap", "push", "pop", "set", "noop")
"""Steps that only put coordinates in another unit, order or place."""


def point_table(
    source: Sequence[Column], target: Sequence[Column], failing: int, pipeline: str, grids: Sequence[Path]
) -> str:
    """The last `failing` rows have no result. `source` holds all that the pipeline takes, in its order."""
    # The steps start from the coordinates as they are printed.
    points = np.column_stack([np.round(np.asarray(column.values), column.decimals) for column in source])
    passing = len(points) - failing
    worked = [*_step_columns(pipeline, grids, points[:passing]), *target]
    columns = [
        Column("id", [f"test{number + 1}" for number in range(len(points))]),
        Column("outcome", ["result" if row < passing else "must fail" for row in range(len(points))]),
        *source,
        *(replace(column, values=np.append(column.values, np.full(failing, np.nan))) for column in worked),
    ]
    write_table(text := io.StringIO(), columns)
    return text.getvalue()


def _step_columns(pipeline: str, grids: Sequence[Path], points: Floats) -> Iterator[Column]:
    """What PROJ holds after each step, and what each grid added. Steps are numbered as they stand in the pipeline."""
    steps, before = split_steps(pipeline), points
    for number, step in enumerate(steps, start=1):
        with opened(pipeline_text(steps[:number]), grids) as transformer:
            after = apply_transformer(transformer, points)
        # Where PROJ holds radians, pyproj gives degrees. So a 1 comes back as 57.
        with opened(pipeline_text([*steps[:number], "+proj=set +v_1=1"]), grids) as transformer:
            is_angular = apply_transformer(transformer, points[:1])[0, 0] != 1
        method = next(iter(re.findall(r"\+proj=(\w+)", step)), "")
        if method not in _UNSHOWN and "+omit_fwd" not in step:
            label = f"step{number}_inverse_{method}" if "+inv" in step.split() else f"step{number}_{method}"
            names = ("lon", "lat", "height") if is_angular else ("x", "y", "z")
            for axis, name in enumerate(names):
                is_angle, change = is_angular and axis < 2, after[:, axis] - before[:, axis]
                if "+grids=" in step and np.abs(change).max() > 1e-11:
                    if is_angle:
                        yield Column(f"{label}_d{name}_arcsec", 3600 * ((change + 180) % 360 - 180), 7)
                    else:
                        yield Column(f"{label}_d{name}_m", change, 5)
            for axis, name in enumerate(names):
                yield Column(f"{label}_{name}", after[:, axis], 10 if is_angular and axis < 2 else 5)
        before = after
