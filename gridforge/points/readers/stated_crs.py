"""The CRSs that a fit's GIS files name, for a user who leaves out --source or --target."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from pyproj import CRS

from gridforge._support.other_files import refuse_other_format
from gridforge.errors import InputError
from gridforge.geodesy.crs import System, crs_label, parse_crs, split_epoch
from gridforge.geodesy.same_datum import has_same_plan
from gridforge.tables.layers import VectorFile
from gridforge.tables.options import ReadOptions


def with_stated_crss(source: Any, target: Any, files: Sequence[Any], options: ReadOptions) -> tuple[Any, Any]:
    """The two CRSs, where a missing one is that of its side's layer. `files` has one entry, or one for each side."""
    if source is not None and target is not None:
        return source, target
    first, last = (_crs_of(files[index], options) if files else None for index in (0, -1))
    if target is None and len(files) == 1 and first is None:
        last = _crs_in_first_line(files[0])
    sides = {"source": first if source is None else source, "target": last if target is None else target}
    if len(files) == 1 and first is not None:
        _require_other_side(first, source, target)
    if missing := [f"--{side}" for side, crs in sides.items() if crs is None]:
        raise InputError(
            f"No {' or '.join(name[2:] for name in missing)} CRS is given, and the marks' file names none. "
            f"Give {' and '.join(missing)}, with a code such as EPSG:4326."
        )
    return sides["source"], sides["target"]


def _require_other_side(of_geometry: CRS, source: Any, target: Any) -> None:
    """One layer names the CRS of one side only."""
    if source is None and target is None:
        wanted = "--source or --target"
    elif has_same_plan(System(of_geometry), _system(source if target is None else target)):
        wanted = "--target" if target is None else "--source"
    else:
        return
    raise InputError(f"The marks' geometry is in {crs_label(of_geometry)}. Give the other side's CRS with {wanted}.")


def _crs_in_first_line(given: Any) -> CRS | None:
    if not (isinstance(given, Path) and given.is_file()):
        return None
    with given.open(encoding="utf-8-sig", errors="replace") as file:
        return georeferencer_crs(file.readline(1 << 16))


def georeferencer_crs(line: str) -> CRS | None:
    """QGIS's georeferencer names the CRS of its map coordinates in a first line."""
    match = re.match(r"#CRS: *([A-Z]+\[.*)", line)
    try:
        return parse_crs(match[1]) if match else None
    except InputError:
        return None


def _system(given: Any) -> System:
    return given if isinstance(given, System) else System(parse_crs(split_epoch(given, "CRS")[0]))


def _crs_of(given: Any, options: ReadOptions) -> CRS | None:
    if not isinstance(given, Path):
        crs = getattr(given, "crs", None)
        return crs if isinstance(crs, CRS) else None
    refuse_other_format(given, str(given), "a table")
    file = VectorFile.of(given, str(given))
    return None if file is None else file.crs(file.layer_of_marks(options.layer)[0])
