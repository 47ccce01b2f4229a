"""What the models that depend on time share."""

import numpy as np
from numpy.typing import NDArray

from gridforge._support.arrays import Floats
from gridforge.collocation import Collocation, Method, Trend, UndeterminedError, collocate
from gridforge.collocation.fit import for_marks_of_unknown_sigma
from gridforge.errors import InputError
from gridforge.models.result import Residuals, Role, stochastic_model_of
from gridforge.points import Marks


def fit_rates(
    marks: Marks, roles: NDArray[np.int8], positions: Floats, trend: Trend, variances: Floats | None, method: Method
) -> tuple[Collocation, Residuals]:
    """Collocate velocities, given as metres over `SPAN`, at the marks whose role is to be used."""
    fitted = roles == Role.USED
    own = trend.take(fitted)
    try:
        stochastic_model = stochastic_model_of(
            positions[fitted], own, None if variances is None else variances[fitted], method
        )
        collocation = collocate(own, stochastic_model)
    except UndeterminedError as error:
        raise InputError(f"{marks.origin}: {error}") from None
    collocation = for_marks_of_unknown_sigma(collocation)
    return collocation, Residuals.of(roles, positions, trend, variances, collocation)
