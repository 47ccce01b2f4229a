"""The text format of the International Service for the Geoid, versions 1 and 2."""

import math
import re
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

from pyproj import CRS
from pyproj.exceptions import CRSError

from gridforge._support.wording import quoted
from gridforge.errors import InputError
from gridforge.grid.bands import METRE, names_other_content, standard_unit
from gridforge.grid.formats import text
from gridforge.grid.formats.common import (
    GridFile,
    GridFormat,
    damaged,
    geoid_file,
    moved_nodes,
    not_heights,
    projected_heights,
    require_lattice,
    truncated,
)
from gridforge.grid.value import Lattice

_DMS = re.compile(r"""([-+]?)(\d+)[^\d.,]+(\d+)[^\d.,]+(\d+(?:\.\d*)?)\D*""")
_HEIGHTS = re.compile("geoid|undulation|height.anomal|hybrid", re.IGNORECASE)
_KEPT = re.compile("model .*|ref.*|data type|height datum|tide system|creation date")


def read(path: Path) -> GridFile:
    with text.open_lines(path) as lines:
        comment, header = _header(lines)
        if header.get("data format", "grid").lower() != "grid":
            raise InputError(f"{path} is a sparse ISG file: a list of points, not a grid. Give the gridded model.")
        if header.get("coord type", "geodetic").lower() != "geodetic":
            raise projected_heights(path)
        for key in ("data type", "model type"):
            if names_other_content(header.get(key, "")):
                raise not_heights(path, f"{quoted(header[key])} by its {key}")
        if not _HEIGHTS.search(header.get("data type", "geoid")):
            raise not_heights(path, f"{quoted(header['data type'])} by its data type")
        spelling = header.get("data units") or header.get("units", METRE)
        unit, factor = standard_unit(spelling)
        if unit != METRE:
            raise damaged(path, f"its heights have the unit {spelling!r}, not meters or feet")
        rows, columns = (text.count_in(path, key, _number(path, header, key)) for key in ("nrows", "ncols"))
        warnings: list[str] = []
        south, dy = _axis(path, header, "lat", rows, warnings)
        west, dx = _axis(path, header, "lon", columns, warnings)
        lattice = Lattice(west, south, dx, dy, columns, rows)
        values = text.allocate(path, lattice.nodes)
        require_lattice(path, lattice)
        text.fill(values, lines, _number(path, header, "nodata") if "nodata" in header else None, [], factor)
    ordering = header.get("data ordering", "N-to-S, W-to-E").upper().replace(" ", "")
    if not re.fullmatch("(N-TO-S|S-TO-N),(W-TO-E|E-TO-W)", ordering):
        raise damaged(path, f"its data ordering is {header['data ordering']!r}, not 'N-to-S, W-to-E'")
    northward, eastward = 1 if "S-TO-N" in ordering else -1, 1 if "W-TO-E" in ordering else -1
    result = geoid_file(
        path, GridFormat.ISG, lattice, values.reshape(1, rows, columns)[:, ::northward, ::eastward], "text"
    )
    metadata = {f"isg_{key.replace(' ', '_')}": value for key, value in header.items() if _KEPT.fullmatch(key)}
    metadata |= {"isg_comment": comment} if comment else {}
    notes = (f"The heights are stored in {spelling}, and were converted to metres.",) if factor != 1 else ()
    grid = replace(result.grid, crs=_crs(header), metadata=metadata)
    return replace(result, grid=grid, kind_is_stated=True, notes=notes, warnings=tuple(warnings), stated_factor=factor)


def _header(lines: text.Lines) -> tuple[str, dict[str, str]]:
    """The free text before the header, which carries the licence, and the header's entries that have a value."""
    comment = []
    for line in lines:
        if line.lower().startswith("begin_of_head"):
            break
        comment.append(line)
    header: dict[str, str] = {}
    for line in lines:
        if line.lower().startswith("end_of_head"):
            return "\n".join(comment), header
        key, *value = re.split("[:=]", line, maxsplit=1)
        if value and value[0].strip(" \t-"):
            header[" ".join(key.lower().split())] = value[0].strip()
    raise truncated(lines.path, "it has no end_of_head line")


def _number(path: Path, header: Mapping[str, str], key: str) -> float:
    """A header's entry; angles may be in degrees, minutes and seconds."""
    if key not in header:
        raise damaged(path, f"its header gives no {key!r}")
    if parts := _DMS.fullmatch(header[key]):
        degrees = float(parts[2]) + float(parts[3]) / 60 + float(parts[4]) / 3600
        return -degrees if parts[1] == "-" else degrees
    try:
        return float(header[key].replace("\u2212", "-"))
    except ValueError:
        raise damaged(path, f"its header's {key!r} is {header[key]!r}, not a number with a decimal point") from None


def _axis(path: Path, header: Mapping[str, str], name: str, count: int, warnings: list[str]) -> tuple[float, float]:
    """The first node and the step. Limits are the outer nodes in some files and the cells' edges in others."""
    low, high, printed = (_number(path, header, key) for key in (f"{name} min", f"{name} max", f"delta {name}"))
    if -720 <= low < high <= 720 and 1e-8 < printed <= 360:
        exact = text.exact_step(printed, header[f"delta {name}"])
        readings = [(step, cells) for step in (printed, exact) for cells in (count - 1, count)]
        step, cells = min(readings, key=lambda reading: round(abs(math.prod(reading) - (high - low)), 9))
        misfit = abs(step * cells - (high - low))
        if misfit < 0.25 * step:
            rounded, precision = step != printed, _precision(header[f"{name} min"], header[f"{name} max"])
            step = step if rounded else (high - low) / cells
            inset = step / 2 if cells == count else 0
            # Limits that contradict a round spacing were summed from its printed form, and carry that error.
            tolerance = 0.05 * step if rounded and misfit > 2 * precision else 0.99 * precision
            first = text.exact_start(low + inset, step, tolerance)
            moved = max(abs(first - inset - low), abs(first - inset + step * cells - high))
            if abs(step - printed) > text.last_place(printed):
                moved = max(moved, misfit)
            if moved > 2 * precision:
                cause = f"The {name} limits, {low:.9g} to {high:.9g}, are not {cells} steps of {printed:g} apart"
                warnings.append(moved_nodes(cause, moved))
            return first, step
    raise damaged(path, f"its header's {name} {low:g} to {high:g} is not {count} nodes or cells of {printed:g}")


def _precision(*limits: str) -> float:
    """Degrees by which printing may have changed the limits: one in their last decimal, the fourth to sixth."""
    if any(map(_DMS.fullmatch, limits)):
        return 1e-6
    return 10.0 ** -min(max(4, *(len(limit.partition(".")[2]) for limit in limits)), 6)


def _crs(header: Mapping[str, str]) -> CRS | None:
    try:
        crs = CRS.from_epsg(int(header.get("epsg code", "")))
    except CRSError, ValueError:
        return None
    return crs if crs.is_geographic and not crs.is_compound else None
