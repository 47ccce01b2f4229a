"""Each mark's coordinates on both sides, as the certificate of a site calibration lists them."""

from typing import NamedTuple

import numpy as np

from gridforge._support.arrays import Floats
from gridforge.geodesy.crs import CrsKind, System
from gridforge.models.result import Fit
from gridforge.points import CommonPoints
from gridforge.report.html.page import fixed


class CoordinateColumns(NamedTuple):
    title: str
    headings: list[str]
    cells: list[list[str]]
    """A row for each mark. What a mark lacks is blank."""


def mark_coordinates(fit: Fit) -> list[CoordinateColumns]:
    """In the source, in the target as given, and in the target as the model computes them."""
    marks, model = fit.marks, fit.model
    if not isinstance(marks, CommonPoints):
        return []
    computed = model.apply(fit.coordinates)[:, : marks.target.shape[1]]
    if model.target.kind is not CrsKind.GEOCENTRIC and computed.shape[1] == 3:
        has_height = marks.source.shape[1] == 3 and np.isfinite(marks.source[:, 2])
        computed[:, 2] = np.where(has_height, computed[:, 2], np.nan)
    return [
        _columns("Source, measured", model.source, marks.source),
        _columns("Target, given", model.target, marks.target),
        _columns("Target, computed", model.target, computed),
    ]


def _columns(title: str, system: System, points: Floats) -> CoordinateColumns:
    plan = 9 if system.kind is CrsKind.GEOGRAPHIC else 3
    cells = [list(map(fixed, point, (plan, plan, 3), strict=False)) for point in points.tolist()]
    return CoordinateColumns(title, list(system.column_names[: points.shape[1]]), cells)
