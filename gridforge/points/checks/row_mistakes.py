"""Marks that disagree with their neighbours by exactly what a mistake would cause."""

from collections.abc import Mapping

import numpy as np

from gridforge._support.arrays import Floats, Indices
from gridforge.points.checks.findings import sample_of

_NEIGHBOURS = 5
_MOST_SUSPECTS = 200


def row_mistakes(positions: Floats, values: Floats, undone: Mapping[str, Floats], least: float) -> dict[str, Indices]:
    """The marks that each mistake explains.

    `values` (n, k) vary smoothly with `positions`; `undone` holds them as they would be without each mistake.
    Disagreements under `least` are not looked into. All are in metres.
    """
    usable = np.flatnonzero(np.isfinite(values).all(axis=1) & np.isfinite(positions).all(axis=1))
    if len(usable) <= _NEIGHBOURS:
        return {}
    sample = usable[sample_of(len(usable), 2000)]
    usual = np.median(values[sample], axis=0)
    deviation, *corrected_deviations = (
        np.linalg.norm(each[usable] - usual, axis=1) for each in (values, *undone.values())
    )
    suspects = usable[(deviation > least) & (np.min(corrected_deviations, axis=0) < deviation / 2)]
    if len(suspects) > _MOST_SUSPECTS:
        return {}
    explained: dict[str, list[int]] = {}
    blunders = 0
    for mark in suspects:
        others = sample[sample != mark]
        nearest = others[np.argsort(np.linalg.norm(positions[others] - positions[mark], axis=1))[:_NEIGHBOURS]]
        expected = np.median(values[nearest], axis=0)
        residual = np.linalg.norm(values[mark] - expected)
        scatter = np.median(np.linalg.norm(values[nearest] - expected, axis=1))
        if residual > max(least, 10 * scatter):
            tolerance = min(0.03 * residual, 6 * scatter + 0.05)
            cause = next(
                (c for c, corrected in undone.items() if np.linalg.norm(corrected[mark] - expected) < tolerance), None
            )
            if cause is None:
                blunders += 1
            else:
                explained.setdefault(cause, []).append(mark)
    # Among many plain blunders, one will match a mistake by chance.
    return {cause: np.array(marks, dtype=np.intp) for cause, marks in explained.items() if len(marks) >= blunders}
