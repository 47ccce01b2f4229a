"""Each mark's epoch, from a column or from one figure for the whole file."""

import numpy as np

from gridforge._support.arrays import Floats, Mask
from gridforge.errors import InputError
from gridforge.geodesy.epochs import epoch_text
from gridforge.points.headings.extras import EPOCH
from gridforge.points.sets import Marks

SAME_EPOCH = 1e-3
"""Years: about a third of a day."""


def epochs_of(marks: Marks, given: float | None, *, needed: Mask) -> Floats | None:
    """Combine the file's column of epochs with the epoch that the user gave.

    Parameters
    ----------
    marks
        Read with `EPOCH` among the extras.
    given
        The decimal year of marks that state none.
    needed
        The marks that must have one.

    Returns
    -------
    array or None
        A decimal year for each mark, or NaN; None if there is neither a column nor `given`.

    Raises
    ------
    InputError
        If a needed epoch is missing, or the column leaves `given` nothing to do but contradict it.
    """
    column = marks.extras.get(EPOCH.name)
    if column is None:
        if given is None and needed.any():
            raise InputError(
                f"{marks.origin} gives no epoch, and this transformation depends on time. Add a column named epoch, "
                "or give one for the whole file, as in --epoch 2025.5."
            )
        return None if given is None else np.full(len(marks), given)
    blank = np.isnan(column.values)
    if given is not None and not blank.any() and np.abs(column.values - given).max() > SAME_EPOCH:
        raise InputError(
            f"{marks.origin}: column {column.heading} gives every epoch, and --epoch {epoch_text(given)} differs from "
            "it. Drop --epoch, or rename the column."
        )
    if given is None and len(lacking := np.flatnonzero(blank & needed)):
        raise InputError(
            f"{marks.origin}, {marks.where(lacking)}: the epoch is missing, and this transformation depends on time. "
            "Fill it in, or give --epoch for the blanks."
        )
    return column.values if given is None else np.where(blank, given, column.values)
