"""Reading NTv2, binary or text, and the Australian geoid files that borrow its layout.

Limits and longitude shifts are positive west. Nodes start at the south-east corner and run west, then north.
"""

import math
import re
import struct
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
from pyproj import CRS

from gridforge._support.wording import listed
from gridforge.grid.bands import ACCURACY_NAMES, UNKNOWN_UNIT, value_bands
from gridforge.grid.formats.common import (
    MAX_SUBGRIDS,
    GridFile,
    GridFormat,
    crs_on_ellipsoid,
    damaged,
    require_bytes,
    require_lattice,
    require_node_limit,
    truncated,
    uneven_spans,
    unique_names,
)
from gridforge.grid.formats.ntv2_readers import truncated_count
from gridforge.grid.formats.raw import RawValues
from gridforge.grid.value import Band, Grid, GridKind, Lattice, NodeValues, Subgrid

type Header = Mapping[str, Any]

FILE_RECORDS: Mapping[str, type] = {
    **dict.fromkeys(["NUM_OREC", "NUM_SREC", "NUM_FILE"], int),
    **dict.fromkeys(["GS_TYPE", "VERSION", "SYSTEM_F", "SYSTEM_T"], str),
    **dict.fromkeys(["MAJOR_F", "MINOR_F", "MAJOR_T", "MINOR_T"], float),
}
SUBGRID_RECORDS: Mapping[str, type] = {
    **dict.fromkeys(["SUB_NAME", "PARENT", "CREATED", "UPDATED"], str),
    **dict.fromkeys(["S_LAT", "N_LAT", "E_LONG", "W_LONG", "LAT_INC", "LONG_INC"], float),
    "GS_COUNT": int,
}
KEPT_RECORDS = ("VERSION", "SYSTEM_F", "SYSTEM_T", "CREATED", "UPDATED")
"""These become metadata, as `ntv2_version` and so on."""

_SECONDS_PER_UNIT = {"SECONDS": 1.0, "MINUTES": 60.0, "DEGREES": 3600.0}
_HEIGHT_DATUMS = re.compile(r"AHD|AVWS|AGQG|GEOID", re.IGNORECASE)
_GEOID_NODATA = -999.0


@dataclass(frozen=True, eq=False)
class Section:
    """A subgrid as the file has it."""

    header: Header
    lattice: Lattice
    values: Callable[[tuple[float, ...], float | None], NodeValues]
    """Gives the first columns of its nodes, from a factor for each and a nodata marker."""
    has_accuracies: bool = True


def read(path: Path, kind: GridKind | None = None) -> GridFile:
    size = path.stat().st_size
    with path.open("rb") as file:
        start = file.read(24)
        order = "<" if start[8:9] == b"\x0b" else ">"
        padded = start[12:20] != b"NUM_SREC"
        file.seek(0)
        overview = _records(file, path, FILE_RECORDS, order, padded)
        sections: list[Section] = []
        width = 0
        for _ in range(subgrid_count(path, overview)):
            header = _records(file, path, SUBGRID_RECORDS, order, padded)
            width = width or _values_a_node(file, header["GS_COUNT"], size)
            require_bytes(path, file.tell() + 4 * width * header["GS_COUNT"], size)
            lattice = section_lattice(path, overview, header)
            raw = RawValues(path.absolute(), file.tell(), order + "f4", lattice, stored_bands=width, east_first=True)
            sections.append(Section(header, lattice, _rescaler(raw), width == 4))
            file.seek(raw.end)
        ending = file.read(16)
    result = assemble(path, GridFormat.NTV2, overview, sections, kind)
    faults, remarks = list(result.faults), list(result.remarks)
    if not padded:
        faults.append("Its integers lack their four bytes of padding, an early Australian form that PROJ refuses.")
    if width == 2:
        faults.append("Its nodes lack the two accuracies, a form that PROJ misreads. `gridforge convert` adds them.")
    if ending.startswith(b"SUB_NAME"):
        faults.append(f"More subgrids follow the {len(sections)} that NUM_FILE declares, and PROJ ignores them.")
    elif not ending.startswith(b"END"):
        remarks.append("The END record is missing.")
    if refused := [_text(section.header["SUB_NAME"]) for section in sections if _is_miscounted(section.header)]:
        remarks.append(
            f"The limits of subgrid {listed(refused)} fall just short of a whole number of steps, so GeoTools and "
            "other users of jGridShift refuse the file. `gridforge convert` mends that."
        )
    repeated = len({section.header["SUB_NAME"] for section in sections}) < len(sections)
    if repeated:
        remarks.append(
            "Several subgrids share a name, which crashes some releases of PROJ (9.1.1 and 9.5.1 among them). "
            "`gridforge convert` gives each a name of its own."
        )
    storage = f"{'little' if order == '<' else 'big'}-endian float32"
    return replace(result, storage=storage, faults=tuple(faults), remarks=tuple(remarks), crashes_proj=repeated)


def _is_miscounted(header: Header) -> bool:
    rows = truncated_count(header["N_LAT"] - header["S_LAT"], header["LAT_INC"])
    columns = truncated_count(header["W_LONG"] - header["E_LONG"], header["LONG_INC"])
    return bool(rows * columns != header["GS_COUNT"])


def _values_a_node(file: BinaryIO, nodes: int, size: int) -> int:
    """Four; or two, if what follows a subgrid stands where the nodes would end without their accuracies."""
    start = file.tell()
    file.seek(min(start + 8 * max(nodes, 0), size))
    after = file.read(8)
    file.seek(start)
    return 2 if nodes > 0 and re.match(rb"SUB_NAME|END[ \0]*$", after) else 4


def _rescaler(raw: RawValues) -> Callable[[tuple[float, ...], float | None], NodeValues]:
    return lambda scales, nodata: replace(raw, scales=scales, nodata=nodata)


def _records(file: BinaryIO, path: Path, layout: Mapping[str, type], order: str, padded: bool) -> Header:
    """Records go by position, as in PROJ, since agencies spell some of the keys differently."""
    codes = {int: "i4x" if padded else "i", float: "d", str: "8s"}
    records = struct.Struct(order + "".join("8x" + codes[kind] for kind in layout.values()))
    stored = file.read(records.size)
    if len(stored) < records.size:
        raise truncated(path, "it ends where a header should be")
    if not stored.startswith(next(iter(layout)).encode()):
        raise damaged(path, f"there is no {next(iter(layout))} record at byte {file.tell() - records.size:,}")
    values = (value.decode("latin-1") if isinstance(value, bytes) else value for value in records.unpack(stored))
    return dict(zip(layout, values, strict=True))


def _text(value: str) -> str:
    return value.partition("\0")[0].strip()


def subgrid_count(path: Path, overview: Header) -> int:
    if (overview["NUM_OREC"], overview["NUM_SREC"]) != (11, 11):
        raise damaged(path, f"NUM_OREC and NUM_SREC are {overview['NUM_OREC']} and {overview['NUM_SREC']}, not 11")
    if not 1 <= overview["NUM_FILE"] <= MAX_SUBGRIDS:
        raise damaged(path, f"its header declares {overview['NUM_FILE']:,} subgrids, not 1 to {MAX_SUBGRIDS:,}")
    return int(overview["NUM_FILE"])


def _seconds_per_unit(path: Path, overview: Header) -> float:
    unit = _text(overview["GS_TYPE"]).upper()
    if unit not in _SECONDS_PER_UNIT:
        raise damaged(path, f"its unit (GS_TYPE) is {unit!r}, not SECONDS, MINUTES or DEGREES")
    return _SECONDS_PER_UNIT[unit]


def section_lattice(path: Path, overview: Header, header: Header) -> Lattice:
    degree = 3600 / _seconds_per_unit(path, overview)
    name, dx, dy = _text(header["SUB_NAME"]), header["LONG_INC"], header["LAT_INC"]
    spans = header["W_LONG"] - header["E_LONG"], header["N_LAT"] - header["S_LAT"]
    if not all(0 < span < 1e7 and 1e-9 < step < 1e7 for span, step in zip(spans, (dx, dy), strict=True)):
        raise damaged(path, f"the limits or steps of subgrid {name!r} run backwards (longitudes are positive west)")
    columns, rows = round(spans[0] / dx) + 1, round(spans[1] / dy) + 1
    if columns * rows != header["GS_COUNT"]:
        raise damaged(
            path, f"subgrid {name!r} spans {columns:,} by {rows:,} nodes, and its GS_COUNT is {header['GS_COUNT']:,}"
        )
    lattice = Lattice(
        0.0 - header["W_LONG"] / degree, header["S_LAT"] / degree, dx / degree, dy / degree, columns, rows
    )
    require_lattice(path, lattice)
    return lattice


def assemble(
    path: Path, format: GridFormat, overview: Header, sections: Sequence[Section], kind: GridKind | None
) -> GridFile:
    """Make a grid of the sections. Without `kind`, the file's own signs decide whether it is a geoid."""
    require_node_limit(path, sum(section.lattice.nodes for section in sections))
    seconds = _seconds_per_unit(path, overview)
    width = 4 if sections[0].has_accuracies else 2
    is_geoid = width == 4 and (kind.is_vertical if kind else _is_geoid(overview, sections[0]))
    if is_geoid:
        bands = (*value_bands(GridKind.GEOID), *value_bands(GridKind.DEFLECTION))
        values = [section.values((1.0, 1.0, 1.0), _GEOID_NODATA) for section in sections]
    else:
        bands = (*value_bands(GridKind.HORIZONTAL), *(Band(name, UNKNOWN_UNIT) for name in ACCURACY_NAMES))[:width]
        values = [section.values((seconds, -seconds, 1.0, 1.0)[:width], None) for section in sections]
    subgrids, remarks, warnings = _subgrids(sections, values, seconds)
    records = {**overview, **sections[0].header}
    grid = Grid(
        GridKind.GEOID if is_geoid else GridKind.HORIZONTAL,
        bands,
        subgrids,
        crs=_crs(overview, "F"),
        target_crs=None if is_geoid else _crs(overview, "T"),
        metadata={f"ntv2_{key.lower()}": _text(records[key]) for key in KEPT_RECORDS if _text(records[key])},
    )
    if grid.crs is None:
        remarks.append("The header gives no ellipsoid (MAJOR_F, MINOR_F), which some programs need.")
    faults = () if seconds == 1 else (f"Its unit is {_text(overview['GS_TYPE'])}, and PROJ takes only SECONDS.",)
    notes = (
        ("Read as an Australian geoid file: N in metres, then the deflections of the vertical.",) if is_geoid else ()
    )
    return GridFile(
        path, format, grid, "text", notes=notes, faults=faults, remarks=tuple(remarks), warnings=tuple(warnings)
    )


def _subgrids(
    sections: Sequence[Section], values: Sequence[NodeValues], seconds: float
) -> tuple[tuple[Subgrid, ...], list[str], list[str]]:
    """With remarks and warnings on their headers, whose unit is so many arc-seconds."""
    names = [_text(section.header["SUB_NAME"]) for section in sections]
    names = unique_names(names) if len(names) > 1 else names
    earlier: dict[str, str] = {}
    subgrids, remarks, warnings = [], [], []
    for name, section, nodes in zip(names, sections, values, strict=True):
        header, parent = section.header, section.header["PARENT"]
        spans = header["W_LONG"] - header["E_LONG"], header["N_LAT"] - header["S_LAT"]
        uneven = uneven_spans(section.lattice, *(span * seconds / 3600 for span in spans))
        warnings += [f"Subgrid {name}: {each}" for each in uneven]
        subgrids.append(Subgrid(name, section.lattice, nodes, earlier.get(parent)))
        if parent not in earlier and _text(parent).upper() not in ("NONE", ""):
            remarks.append(f"Subgrid {name} names the parent {_text(parent)}, which does not come before it.")
        earlier[header["SUB_NAME"]] = name
    return tuple(subgrids), remarks, warnings


def _is_geoid(overview: Header, first: Section) -> bool:
    """By a height datum's name, or by a third column that no accuracy could be beside an empty fourth."""
    if _HEIGHT_DATUMS.search(f"{overview['SYSTEM_T']} {first.header['SUB_NAME']}"):
        return True
    middle = first.lattice.rows // 2
    third, fourth = first.values((1.0,) * 4, None)[2:, middle : middle + 1]
    return bool(not fourth.any() and (third < 0).any() and len(np.unique(third)) > 1)


def may_be_geoid(grid: Grid) -> bool:
    """Whether a file read as horizontal could be a geoid: one ellipsoid, no fourth column, and sizeable values."""
    axes = [crs.ellipsoid.semi_major_metre for crs in (grid.crs, grid.target_crs) if crs and crs.ellipsoid]
    subgrid = grid.subgrids[0]
    middle = subgrid.values[:, subgrid.lattice.rows // 2]
    return len(set(axes)) < 2 and len(middle) > 3 and not middle[3].any() and bool((np.abs(middle[0]) > 1).any())


def _crs(overview: Header, side: str) -> CRS | None:
    major, minor = overview[f"MAJOR_{side}"], overview[f"MINOR_{side}"]
    if not (math.isfinite(major) and 1e5 < 0.9 * major < minor <= major < 1e8):
        return None
    return crs_on_ellipsoid(_text(overview[f"SYSTEM_{side}"]) or "unknown", major, minor)
