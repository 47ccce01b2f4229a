"""A mark that was measured more than once."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from gridforge._support.arrays import Floats
from gridforge._support.wording import marks as mark_list
from gridforge._support.wording import metres, quoted
from gridforge.errors import InputError
from gridforge.geodesy.crs import CrsKind, System
from gridforge.geodesy.places import EARTH_RADIUS
from gridforge.points.sets import Marks, among

_SAME_MARK = 0.5
"""Metres. Two fixed GNSS solutions differ by centimetres, so rows that lie farther apart are not one mark."""


def metres_per_unit(system: System) -> Floats:
    """About how long a unit of each of a CRS's three coordinates is."""
    plan = np.radians(system.unit) * EARTH_RADIUS if system.kind is CrsKind.GEOGRAPHIC else system.unit
    return np.array([plan, plan, plan if system.kind is CrsKind.GEOCENTRIC else abs(system.height_unit)])


def averaged[M: Marks](marks: M, origin: str, scales: Mapping[str, Floats]) -> M:
    """The marks with one row for each id. `scales` turn the columns of each field of coordinates into metres.

    Two rows of one mark would predict each other, and so flatter the cross-validation.
    """
    if len(set(marks.ids)) == len(marks):
        return marks
    _, firsts, groups = np.unique(marks.ids, return_index=True, return_inverse=True)
    is_first = np.isin(np.arange(len(marks)), firsts)

    def mean(values: Floats) -> Floats:
        sums, counts = np.zeros((2, len(firsts), *values.shape[1:]))
        np.add.at(sums, groups, np.nan_to_num(values))
        np.add.at(counts, groups, np.isfinite(values))
        return np.asarray((sums / np.where(counts, counts, np.nan))[groups])

    offsets = []
    for name, scale in scales.items():
        values = getattr(marks, name).reshape(len(marks), -1)
        offsets.append(np.nan_to_num(values - mean(values)) * scale[: values.shape[1]])
    spread = 2 * np.linalg.norm(np.hstack(offsets), axis=1)
    if spread.max() > _SAME_MARK:
        raise InputError(
            f"{origin}: the repeated id {quoted(marks.ids[spread.argmax()])} has rows about {metres(spread.max())} "
            "apart, so they are not one mark. Remove the wrong row, or give each mark its own id."
        )
    repeated = mark_list(marks.ids, is_first & (np.bincount(groups)[groups] > 1))
    warning = f"{origin}: the repeated rows of {repeated} are averaged. They agree within {metres(spread.max())}."
    means: dict[str, Any] = {
        name: mean(values) for name in (*scales, "sigma") if (values := getattr(marks, name)) is not None
    }
    extras = {name: replace(column, values=mean(column.values)[is_first]) for name, column in marks.extras.items()}
    return replace(among(replace(marks, **means), is_first), extras=extras, warnings=(*marks.warnings, warning))
