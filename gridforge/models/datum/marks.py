"""The marks of a datum transformation, and what becomes of their heights."""

from dataclasses import replace

import numpy as np

from gridforge._support.arrays import Floats
from gridforge.errors import InputError
from gridforge.geodesy.crs import CrsKind, System
from gridforge.models.datum import rates
from gridforge.models.datum.settings import Form, HorizontalSettings
from gridforge.models.kinds import Request
from gridforge.models.result import Fit, Role
from gridforge.operation.terms import Heights
from gridforge.points import CommonPoints, Marks, read_common_points
from gridforge.points.checks.findings import warnings_from
from gridforge.points.checks.heights import placeholder_findings
from gridforge.points.readers.in_memory import checked_common_points

_SAME_HEIGHT = 0.001
"""Metres: the last digit that survey files usually give."""


def common_points(request: Request) -> CommonPoints:
    """Marks in memory, one table with both sides, or a source table and a target table that are joined on id."""
    files, source, target, form = request.files, request.source, request.target, request.settings.form
    if files.extra_sigma:
        raise InputError("--extra-sigma belongs to vertical fits. Drop it.")
    tables = [*request.points, *files.target_points]
    if len(tables) == 1 and isinstance(tables[0], CommonPoints):
        return checked_common_points(tables[0], source, target, request.reading)
    if any(isinstance(table, Marks) for table in tables):
        raise InputError("A horizontal fit takes files, data frames, or one set of CommonPoints by itself.")
    if not 1 <= len(tables) <= 2:
        raise InputError("Give one file of common points, or a source file and a target file.")
    extras = rates.COLUMNS if request.settings.rates else ()
    in_space = form is Form.GEOCENTRIC or (form is None and CrsKind.GEOCENTRIC in (source.kind, target.kind))
    points = read_common_points(
        tables[0], source, target, request.reading, *tables[1:], heights=in_space, extras=extras
    )
    if not in_space or min(points.source.shape[1], points.target.shape[1]) < 3:
        return points
    findings = placeholder_findings(points, _heights(source, points.source), _heights(target, points.target), (1, 1))
    return replace(points, warnings=(*points.warnings, *warnings_from(findings, request.reading.trust_coordinates)))


def _heights(system: System, coordinates: Floats) -> Floats:
    """In metres."""
    if system.kind is CrsKind.GEOCENTRIC:
        return system.to_geodetic(coordinates)[:, 2]
    return coordinates[:, 2] * system.height_unit


def with_heights_accounted_for(fit: Fit) -> Fit:
    """The fit, with a warning if it leaves heights alone while the marks show that they differ between the sides."""
    points, source, target = fit.marks, fit.model.source, fit.model.target
    assert isinstance(points, CommonPoints)
    assert isinstance(fit.settings, HorizontalSettings)
    if (
        fit.model.heights is Heights.JOINT
        or fit.settings.form
        or min(points.source.shape[1], points.target.shape[1]) < 3
    ):
        return fit
    start, end = _heights(source, points.source), _heights(target, points.target)
    change = (end - start)[np.isfinite(end - start) & (fit.residuals.roles != Role.EXCLUDED)]
    if not len(change) or np.median(np.abs(change)) < _SAME_HEIGHT:
        return fit
    if CrsKind.LOCAL in (source.kind, target.kind):
        remedy = "Fit them too with `gridforge site`"
    elif source.vertical is not None or target.vertical is not None:
        remedy = "Fit them with `gridforge vertical`"
    else:
        remedy = "Fit them too with --form geocentric, or confirm this with --form horizontal"
    warning = (
        f"{points.origin}: the heights are not used, though the target's differ from the source's by about "
        f"{np.median(change):+.3f} m. The transformation leaves heights as they are. {remedy}."
    )
    return replace(fit, warnings=(*fit.warnings, warning))
