"""ESRI's ASCII raster: a line for each entry of the header, then rows from the north. A node is its cell's centre."""

import re
from dataclasses import replace
from pathlib import Path

from gridforge.grid.formats import text
from gridforge.grid.formats.common import (
    GridFile,
    GridFormat,
    damaged,
    geoid_file,
    moved_nodes,
    require_degrees,
    require_lattice,
    truncated,
)
from gridforge.grid.value import Lattice

KEYS = "ncols|nrows|[xy]ll(?:corner|center)|cellsize|d[xy]|nodata_value"


def read(path: Path) -> GridFile:
    header: dict[str, float] = {}
    with text.open_lines(path) as lines:
        for line in lines:
            if not (entry := re.fullmatch(rf"({KEYS})\s+(\S+)", line, re.IGNORECASE)):
                break
            header[entry[1].lower()] = lines.number_in(entry[2])
        else:
            raise truncated(path, "it ends before the first row of values")
        columns, rows = (text.count_in(path, key, _entry(path, header, key)) for key in ("ncols", "nrows"))
        (west, dx, x_doubt), (south, dy, y_doubt) = _axis(path, header, "x", columns), _axis(path, header, "y", rows)
        lattice = Lattice(west, south, dx, dy, columns, rows)
        values = text.allocate(path, lattice.nodes)
        require_degrees(path, lattice.bounds)
        require_lattice(path, lattice)
        text.fill(values, lines, header.get("nodata_value"), lines.numbers(line))
    result = geoid_file(path, GridFormat.ESRI, lattice, values.reshape(1, rows, columns)[:, ::-1], "text")
    return replace(result, warnings=tuple(dict.fromkeys((*x_doubt, *y_doubt))))


def _entry(path: Path, header: dict[str, float], *keys: str) -> float:
    found = next((header[key] for key in keys if key in header), None)
    if found is None or not abs(found) < 1e12:
        raise damaged(path, f"its header gives no usable {' or '.join(keys)}")
    return found


def _axis(path: Path, header: dict[str, float], axis: str, count: int) -> tuple[float, float, tuple[str, ...]]:
    """The first node, the step, and a warning if restoring a rounded step moved the last node by 1% of a cell."""
    printed = _entry(path, header, "cellsize", f"d{axis}")
    step, first = text.exact_step(printed), _entry(path, header, f"{axis}llcenter", f"{axis}llcorner")
    first += 0 if f"{axis}llcenter" in header else step / 2
    moved = abs(step - printed) * count
    cause = f"The cell size {printed:g} was taken for {step * 3600:g} arc-seconds"
    return first, step, (moved_nodes(cause, moved),) if moved > 0.01 * abs(step) else ()
