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
    header: dict[str, str] = {}
    with text.open_lines(path) as lines:
        for line in lines:
            if not (entry := re.fullmatch(rf"({KEYS})\s+(\S+)", line, re.IGNORECASE)):
                break
            header[entry[1].lower()] = entry[2]
        else:
            raise truncated(path, "it ends before the first row of values")
        columns, rows = (text.count_in(path, key, _entry(lines, header, key)) for key in ("ncols", "nrows"))
        (west, dx, x_doubt), (south, dy, y_doubt) = _axis(lines, header, "x", columns), _axis(lines, header, "y", rows)
        lattice = Lattice(west, south, dx, dy, columns, rows)
        values = text.allocate(path, lattice.nodes)
        require_degrees(path, lattice.bounds)
        require_lattice(path, lattice)
        text.fill(values, lines, lines.number_in(header.get("nodata_value", "nan")), lines.numbers(line))
    result = geoid_file(path, GridFormat.ESRI, lattice, values.reshape(1, rows, columns)[:, ::-1], "text")
    return replace(result, warnings=tuple(dict.fromkeys((*x_doubt, *y_doubt))))


def _entry(lines: text.Lines, header: dict[str, str], *keys: str) -> float:
    found = lines.number_in(next((header[key] for key in keys if key in header), "nan"))
    if not abs(found) < 1e12:
        raise damaged(lines.path, f"its header gives no usable {' or '.join(keys)}")
    return found


def _axis(lines: text.Lines, header: dict[str, str], axis: str, count: int) -> tuple[float, float, tuple[str, ...]]:
    """The first node, the step, and a warning if restoring a rounded step moved the last node by 1% of a cell."""
    printed = _entry(lines, header, "cellsize", f"d{axis}")
    step = text.exact_step(printed, header.get("cellsize") or header[f"d{axis}"])
    first = _entry(lines, header, f"{axis}llcenter", f"{axis}llcorner")
    first += 0 if f"{axis}llcenter" in header else step / 2
    moved = abs(step - printed) * count
    cause = f"The cell size {printed:g} was taken for {step * 3600:g} arc-seconds (write {printed:.12f} to keep it)"
    return first, step, (moved_nodes(cause, moved),) if moved > 0.01 * abs(step) else ()
