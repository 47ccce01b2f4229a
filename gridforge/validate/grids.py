"""Validating one grid file, whoever made it."""

import os
from dataclasses import replace
from pathlib import Path
from typing import Any

from gridforge.errors import InputError
from gridforge.geodesy.crs import System
from gridforge.grid.areas import area_findings
from gridforge.grid.bands import KIND_WORDS
from gridforge.grid.checking import dropped_nodes
from gridforge.grid.formats import gtx
from gridforge.grid.formats.common import DamagedGridError, GridFile, GridFormat, TruncatedGridError
from gridforge.grid.reading import open_from
from gridforge.grid.triangulation import is_triangulation
from gridforge.grid.value import GridKind
from gridforge.operation.grid_file import is_applicable, is_read_by_proj
from gridforge.tables.options import DEFAULT_OPTIONS, ReadOptions
from gridforge.validate.checks import Check, Status, Validation
from gridforge.validate.grid_points import GridPoints, check_grid_points, read_grid_points
from gridforge.validate.nodes import Seams, check_nodes
from gridforge.validate.points import Gate, Statistic, gate_for
from gridforge.validate.stock import StockGrid, check_with_proj, path_for_proj
from gridforge.validate.subgrids import check_subgrids
from gridforge.validate.triangulations import validate_triangulation


def validate_grid(
    path: str | os.PathLike[str],
    *,
    points: str | os.PathLike[str] | None = None,
    source: Any = None,
    target: Any = None,
    tolerance: float | None = None,
    statistic: Statistic | str = Statistic.RMS,
    kind: GridKind | None = None,
    unit: str | None = None,
    options: ReadOptions = DEFAULT_OPTIONS,
) -> Validation:
    """Check a grid's format, its values, and what stock PROJ makes of it.

    Parameters
    ----------
    path, kind, unit
        As for `read_grid`. A path that ends in .json is a triangulation for PROJ's `tinshift`.
    points, options
        A file of marks at which to score the grid, and how to read it.
    source, target
        The marks' CRSs. By default they are the grid's own.
    tolerance, statistic
        The limit in metres on the errors at the marks, and the figure that it limits.

    Returns
    -------
    Validation
        A damaged grid gives a failed result. A file that is no grid, or bad check points, raise InputError.
    """
    gate = gate_for(points, source, target, tolerance, statistic)
    if is_triangulation(Path(path)):
        if kind is not None or unit is not None:
            raise InputError("A triangulation says what it holds. Leave out --kind and --unit.")
        return validate_triangulation(Path(path), points, (source, target), gate, options)
    try:
        file = open_from(path, None if source is None else System.from_user_input(source, "source CRS"), kind, unit)
        if points is not None and not is_applicable(file.grid):
            raise InputError(
                f"{path} holds {KIND_WORDS[file.grid.kind]}, which PROJ cannot apply to check points here."
            )
        marks = None if points is None else read_grid_points(file, points, source, target, options)
        checks = check_grid_file(file, marks, gate)
    except DamagedGridError as error:
        return Validation(str(path), (unreadable(error),))
    # Not among a bundle's checks: its fit has checked the place of the marks themselves.
    if any(findings := area_findings(file.grid)):
        checks.append(Check.from_findings("area", "", *findings))
    subject = f"{path}: {file.format} grid of {KIND_WORDS[file.grid.kind]}"
    notes = [*file.notes, *(marks.notes if marks else ())]
    if marks and file.grid.kind is GridKind.GEOID and not file.kind_is_stated:
        notes.append("The file does not say that it is a geoid. If its values are to be added, give --kind vertical.")
    return Validation(subject, tuple(checks), tuple(notes))


def check_grid_file(
    file: GridFile, marks: GridPoints | None = None, gate: Gate | None = None, seams: Seams | None = None
) -> list[Check]:
    return [_format(file), *_value_checks(file, seams), *_applied_checks(file, marks, gate)]


def unreadable(error: InputError) -> Check:
    return Check("truncation" if isinstance(error, TruncatedGridError) else "format", Status.FAIL, str(error))


def _format(file: GridFile) -> Check:
    rules = "PROJ's GeoTIFF profile" if file.format is GridFormat.GEOTIFF else f"the {file.format} layout"
    tags = [f"PROJ-data also asks for the tags {', '.join(file.missing_tags)}."] if file.missing_tags else []
    return Check.from_findings(
        "format", f"The file is whole, and follows {rules}.", file.faults, (*file.warnings, *file.remarks, *tags)
    )


def _value_checks(file: GridFile, seams: Seams | None) -> list[Check]:
    grid = file.grid
    stored_nan = gtx.count_nan(file) if file.format is GridFormat.GTX else 0
    dropped = None if seams and seams.has_steps else dropped_nodes(file)
    checks = check_nodes(grid, stored_nan=stored_nan, rescaled=file.stated_factor != 1, dropped=dropped, seams=seams)
    checks += check_subgrids(grid)
    for companion in grid.companions:
        own = (*check_nodes(companion), *check_subgrids(companion))
        checks += [replace(check, name=f"{check.name} ({companion.bands[0].name})") for check in own]
    return checks


def _applied_checks(file: GridFile, marks: GridPoints | None, gate: Gate | None) -> list[Check]:
    if not is_applicable(file.grid):
        return []
    with path_for_proj(file) as path:
        stock = StockGrid(file.grid, path, subtracts=file.is_subtracted())
        checks = check_with_proj(stock, is_read_by_proj(file))
        if marks is not None and len(checks) > 1:
            checks += check_grid_points(stock, marks, gate)
    return checks
