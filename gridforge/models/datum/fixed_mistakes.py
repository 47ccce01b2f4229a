"""The common mistakes in copying published Helmert parameters, each tried against the marks."""

import math
from collections.abc import Iterator
from dataclasses import replace
from itertools import product
from typing import Any

import numpy as np

from gridforge._support.wording import listed
from gridforge.geodesy.units import ARC_SECOND, FEET
from gridforge.models.datum.helmert_trend import HelmertTrend
from gridforge.points.checks.findings import sample_of
from gridforge.proj.helmert import Helmert
from gridforge.proj.pipeline import decimal
from gridforge.proj.rotations import Convention

_GAIN = 5.0
"""Each mistake must cut the misfit this many times, since among many readings one fits a little better by chance."""
_SMALLEST_MISFIT = 0.0005
_SHIFT_UNITS = {"millimetres": 0.001, "centimetres": 0.01, "feet": FEET.size}
_ROTATION_UNITS = {
    "milliarc-seconds": 0.001,
    "microradians": 1e-6 / ARC_SECOND,
    "radians": 1 / ARC_SECOND,
    "centesimal seconds": 0.324,
    "degrees": 3600.0,
}


def fixed_mistake(trend: HelmertTrend) -> str | None:
    """Look for a reading of the fixed parameters that fits the marks far better than they do as given.

    Parameters
    ----------
    trend
        The fixed Helmert transformation, with the marks of the fit.

    Returns
    -------
    str or None
        The mistake and the flags that undo it, if there is one.
    """
    trend = trend.take(sample_of(len(trend.source), 50))

    def misfit(helmert: Helmert) -> float:
        with np.errstate(all="ignore"):
            residuals = trend.misfit(helmert)
        return max(float(np.median(np.nan_to_num(np.linalg.norm(residuals, axis=1), nan=math.inf))), _SMALLEST_MISFIT)

    tried = [(misfit(helmert), causes, helmert) for causes, helmert in _readings(trend.family.base)]
    # Of readings that come to the same, the last names a mistake in the whole set, which is the likelier.
    after, causes, helmert = min(reversed(tried), key=lambda each: round(each[0], 6) * _GAIN ** len(each[1]))
    if not causes:
        return None
    convention = f" --convention {helmert.convention}" if any(helmert.values[3:6]) else ""
    return (
        f"The fixed parameters misfit the marks by {tried[0][0]:,.3f} m, but by {after:,.3f} m if {listed(causes)}. "
        f"Check their source, and if so give --fixed={','.join(map(decimal, helmert.values))}{convention}"
    )


def _readings(given: Helmert) -> Iterator[tuple[list[str], Helmert]]:
    """Each distinct mix of mistakes, undone, starting with none."""
    shift, turn, scale = np.array(given.values[:3]), np.array(given.values[3:6]), given.values[6]
    other = next(convention for convention in Convention if convention is not given.convention)
    shifts = {f"the shifts are in {unit}": shift * size for unit, size in _SHIFT_UNITS.items()}
    shifts["the shifts have the wrong sign"] = -shift
    turns = {f"the rotations are in {unit}": turn * size for unit, size in _ROTATION_UNITS.items()}
    scales = {"the scale is in parts per billion": scale / 1000, "the scale has the wrong sign": -scale}
    if 0 < abs(scale) < 0.01:
        scales["the scale is a plain ratio"] = scale * 1e6
    if abs(scale - 1) < 0.01:
        scales["the scale is a factor"] = (scale - 1) * 1e6
    # The IERS gives millimetres, milliarc-seconds and parts per billion, so that is one mistake and not three.
    wholes = {"": 1.0, "they are for the opposite direction, from target to source": -1.0}
    wholes["they are in millimetres, milliarc-seconds and parts per billion"] = 0.001
    choices: list[dict[str, Any]] = [
        wholes,
        {"": given.convention} | ({f"their convention is {other}": other} if turn.any() else {}),
        {"": shift} | (shifts if shift.any() else {}),
        {"": turn} | (turns if turn.any() else {}),
        {"": scale} | (scales if scale else {}),
    ]
    for reading in product(*(choice.items() for choice in choices)):
        causes = [cause for cause, _ in reading if cause]
        if len(causes) <= 3:
            factor, convention, new_shift, new_turn, new_scale = (value for _, value in reading)
            values = factor * np.array([*new_shift, *new_turn, new_scale])
            yield causes, replace(given, values=tuple(values.tolist()), convention=convention)
