"""The accuracy that a bundle states."""

import math

from gridforge.models.result import Fit
from gridforge.operation.terms import rounded_up


def stated_accuracy(fit: Fit, loss: float, loss_95: float) -> tuple[float | None, float | None]:
    """Metres: the RMS error at new marks, and the distance within which 95% of them fall. None if it is unchecked.

    `loss` and `loss_95` are the same of what the grid or the triangulation loses of the model, between its nodes.
    """
    if not fit.checked:
        return None, None
    return rounded_up(math.hypot(fit.accuracy, loss)), rounded_up(math.hypot(fit.accuracy_95, loss_95))
