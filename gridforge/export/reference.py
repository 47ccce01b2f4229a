"""Points with the model's own results, and how far an exported form is from them."""

from dataclasses import dataclass
from typing import Self, TypedDict

import numpy as np

from gridforge._support.arrays import Floats
from gridforge.collocation.thinning import compact_blocks
from gridforge.models.model import Model

_YEARS = (-20.0, -3.5, 5.25, 25.0)
"""From the reference epoch, for a model that depends on time."""


class Differences(TypedDict):
    points: int
    rms_m: float
    max_m: float


type SelfCheck = dict[str, Differences]
"""By where they were measured: `nodes`, `marks`, `between_nodes` and `round_trip`."""


@dataclass(frozen=True, eq=False)
class Reference:
    """Source coordinates, and where the model itself sends them. Both end with an epoch, if the model needs one."""

    source: Floats
    target: Floats

    @classmethod
    def of(cls, model: Model, source: Floats) -> Self:
        # Neighbours go together, since PROJ keeps only a few blocks of a grid in memory.
        source = source[np.isfinite(source).all(axis=1)]
        source = source[np.argsort(compact_blocks(source * [1, 1, 0], 8), kind="stable")] if len(source) else source
        source = with_test_epochs(model, source)
        target = model.apply(source)
        # A base geoid may have gaps, and the corners of an area may lie off a projection.
        known = np.isfinite(target).all(axis=1)
        return cls(source[known], target[known])


def with_test_epochs(model: Model, points: Floats) -> Floats:
    """(n, 3) points, each followed by one of several epochs if the model needs one."""
    if model.reference_epoch is None:
        return points
    return np.column_stack([points, model.reference_epoch + np.resize(_YEARS, len(points))])
