"""Values as programs write them, with no units, grouping or decimal commas."""

import math
import re
from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from gridforge._support.arrays import Floats
from gridforge._support.wording import quoted
from gridforge.errors import InputError
from gridforge.geodesy import epochs


def number(text: str, what: str, place: str) -> float:
    try:
        value = float(text.replace("_", "?"))
    except ValueError:
        value = math.nan
    if not math.isfinite(value):
        fault = f"{quoted(text)} is not a number" if text else "is missing"
        raise InputError(f"{place}: the {what} {fault}. Correct it.")
    return value


def count(text: str, place: str) -> int:
    if not re.fullmatch(r"[0-9]{1,7}", text):
        raise InputError(f"{place}: the count {quoted(text)} is not a whole number. Correct it.")
    return int(text)


@lru_cache(maxsize=4096)
def _year(text: str) -> float | None:
    return epochs.decimal_year(text)


def decimal_year(text: str, place: str) -> float:
    if (year := _year(text)) is None:
        raise InputError(f"{place}: {quoted(text)} is not an epoch. Write 2020.5, 2020-07-02 or 02.07.2020.")
    return year


def correlated(sigmas: Sequence[float], correlations: Sequence[float]) -> Floats:
    """A vector's covariance from its sigmas in x, y and z, and its correlations xy, xz and yz."""
    (x, y, z), (xy, xz, yz) = sigmas, correlations
    xy, xz, yz = x * y * xy, x * z * xz, y * z * yz
    return np.array([[x * x, xy, xz], [xy, y * y, yz], [xz, yz, z * z]])
