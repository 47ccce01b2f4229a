"""Short names for the array types used throughout."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from gridforge.errors import InputError

type Floats = NDArray[np.float64]
type Indices = NDArray[np.intp]
type Mask = NDArray[np.bool_]


def as_numbers(values: ArrayLike, name: str) -> Floats:
    """What a user gave as an array of floats, with NaN for None and for masked values."""
    try:
        if isinstance(values, np.ma.MaskedArray):
            return np.where(np.ma.getmaskarray(values), np.nan, np.asarray(values, dtype=float))
        return np.asarray(values, dtype=float)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} is not an array of numbers ({error}). Give numbers, in rows of one length.") from None
