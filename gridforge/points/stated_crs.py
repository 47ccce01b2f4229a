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
    if target is None and len(files) == 1 and first is None and isinstance(files[0], Path) and files[0].is_file():
        with files[0].open(encoding="utf-8-sig", errors="replace") as file:
            last = georeferencer_crs(file.readline(1 << 16))
    sides = {"source": first if source is None else source, "target": last if target is None else target}
    if len(files) == 1 and first is not None:
        other = source if target is None else target
        if other is None or has_same_plan(System(first), _system(other)):
            wanted = "--source or --target" if other is None else "--target" if target is None else "--source"
            raise InputError(f"The marks' geometry is in {crs_label(first)}. Give the other side's CRS with {wanted}.")
    if missing := [f"--{side}" for side, crs in sides.items() if crs is None]:
        raise InputError(
            f"No {' or '.join(name[2:] for name in missing)} CRS is given, and the marks' file names none. "
            f"Give {' and '.join(missing)}, with a code such as EPSG:4326."
        )
    return sides["source"], sides["target"]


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
