"""Columns of velocities: their headings, and the check of their unit."""

import numpy as np

from gridforge._support.arrays import Floats
from gridforge.errors import InputError
from gridforge.geodesy.epochs import FASTEST_GROUND
from gridforge.geodesy.headings import Side
from gridforge.points.headings.extras import Extra, millimetres_per_year, without_rate_unit
from gridforge.points.sets import Marks

VELOCITY = "(?:v|vel|velo|velocity|rate)"
SIGMA = "(?:s|sd|sig|sigma|std|stdev|unc|uncertainty|err|error)"


def velocity_column(name: str, axis: str, side: Side | None = None) -> Extra:
    """`axis` is a pattern for the words that name its direction."""
    own = "" if side is None else {"source": "(?:source|src|from|old)?", "target": "(?:target|tgt|to|new)?"}[side]
    spellings = f"{own}(?:{VELOCITY}{axis}|{axis}{VELOCITY}|d{axis}dt){own}"
    return Extra(name, spellings, millimetres_per_year, side)


def sigma_column(name: str, axis: str) -> Extra:
    spellings = f"{SIGMA}{VELOCITY}?{axis}|(?:{VELOCITY}?{axis}|{axis}{VELOCITY}){SIGMA}"
    return Extra(name, spellings, millimetres_per_year)


VELOCITY_SIGMA = sigma_column("sigma_v", "")
"""One for all directions. Among positions alone, this heading would mean a vertical sigma."""


def rate_columns(marks: Marks, names: tuple[str, ...], unit: float | None) -> Floats:
    """(n, names) in mm/yr, NaN for a column that is absent. `unit` is the mm/yr in those that state none."""
    result = np.full((len(marks), len(names)), np.nan)
    for index, name in enumerate(names):
        if column := marks.extras.get(name):
            result[:, index] = column.values * (1.0 if without_rate_unit(column.heading)[1] else unit or 1.0)
    return result


def require_plausible(marks: Marks, names: tuple[str, ...], velocity: Floats, unit: float | None) -> None:
    """Refuse velocities that can only be in another unit than the one they were read in."""
    speed = np.linalg.norm(np.nan_to_num(velocity), axis=1)
    is_stated = unit is not None or without_rate_unit(marks.extras[names[0]].heading)[1]
    if 0 < speed.max() < FASTEST_GROUND and not is_stated:
        raise InputError(
            f"{marks.origin}: no velocity exceeds {speed.max():.3g}, so they look like m/yr, and mm/yr are expected. "
            "Say which they are, with --velocity-unit m/yr or --velocity-unit mm/yr."
        )
    if np.median(speed) > 1000 * FASTEST_GROUND:
        raise InputError(
            f"{marks.origin}: as read, half the stations move by over {np.median(speed):,.0f} mm/yr, and no plate "
            "moves so fast. Check the unit in the headings and in --velocity-unit, and which columns are which."
        )
