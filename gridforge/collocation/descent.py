"""The least of a smooth function of a few bounded parameters. Loading scipy's would double a small job's time."""

from collections.abc import Callable, Iterator

import numpy as np

from gridforge._support.arrays import Floats

_LONGEST_STEP = 2.0
_SUFFICIENT_FALL = 1e-4
_MOST_HALVINGS = 8
_GROWTH = 4.0
"""With these, it ends at most 0.01 above scipy's L-BFGS-B in 325 searches for the covariance of real marks."""


def descent(
    objective: Callable[[Floats], tuple[float, Floats]], start: Floats, low: Floats, high: Floats
) -> Iterator[tuple[Floats, float, Floats]]:
    """Ever lower points, each with its value and its gradient along the bounds. The caller decides when to stop.

    This is projected BFGS with backtracking.
    `objective` gives a value and a gradient, of parameters for which 1 is a fair step.
    """
    point = np.clip(start, low, high)
    value, gradient = objective(point)
    curvature, pairs = np.eye(len(point)) * max(np.abs(gradient).max(), 1.0), []
    while True:
        free = ~(((point <= low) & (gradient > 0)) | ((point >= high) & (gradient < 0)))
        yield point, value, gradient * free
        direction = np.zeros(len(point))
        direction[free] = -np.linalg.solve(curvature[np.ix_(free, free)], gradient[free])
        direction /= max(np.abs(direction).max() / _LONGEST_STEP, 1)
        for halvings in range(_MOST_HALVINGS):
            trial = np.clip(point + direction / 2**halvings, low, high)
            new_value, new_gradient = objective(trial)
            if new_value < value + _SUFFICIENT_FALL * min(gradient @ (trial - point), 0):
                break
        else:
            return
        step, change = trial - point, new_gradient - gradient
        point, value, gradient = trial, new_value, new_gradient
        if step @ change > 0:
            pairs.append((step, change))
            curvature = _curvature(pairs)
        else:
            # It falls ever faster this way, so the steps may grow.
            curvature = curvature / _GROWTH


def _curvature(pairs: list[tuple[Floats, Floats]]) -> Floats:
    """From steps and their changes of gradient. In directions that none has tried, it is as along the last."""
    step, change = pairs[-1]
    curvature = np.eye(len(step)) * (change @ change) / (step @ change)
    for step, change in pairs:
        expected = curvature @ step
        curvature += np.outer(change, change) / (step @ change) - np.outer(expected, expected) / (step @ expected)
    return np.asarray(curvature)
