"""Sums of weights at scattered sources, under a kernel that dies away with distance."""

import numpy as np

from gridforge._support.arrays import Floats
from gridforge._support.distances import distances
from gridforge._support.parallel import slices
from gridforge.collocation.layout.sites import CACHE_SIZED

GAUSSIAN_REACH = 5.0
"""In lengths. The correlation there is 1e-11, which even the cancelling weights of a long octave can spare."""
BLOCK = 8
"""The compiled loop works on squares of so many points a side, with only the sources that reach them."""


def gaussian_sums(points: Floats, sources: Floats, weights: Floats, length: float, *, compiled: bool) -> Floats:
    """Sums under the Gaussians exp(-(d / L)^2).

    Parameters
    ----------
    points
        (rows, columns, 3), or (m, 3). It is quickest if neighbouring points follow each other.
    sources, weights
        (n, 3), and (n, octaves, k).
    length
        L of the first octave. It halves from each to the next.

    Returns
    -------
    Floats
        (octaves, k, rows, columns), or (octaves, k, m).
    """
    shape, flat = (*weights.shape[1:], *points.shape[:-1]), points.reshape(-1, 3)
    if compiled:
        from gridforge.collocation.local import loops

        if points.ndim == 2:
            points = np.vstack([flat, flat[[-1] * (-len(flat) % BLOCK)]]).reshape(-1, BLOCK, 3)
        points, sources, weights = map(np.ascontiguousarray, (points, sources.T, weights))
        found = loops.gaussian_sums(points, sources, weights, length).reshape(*shape[:2], points.size // 3)
        return found[..., : len(flat)].reshape(shape)
    sums = np.empty((*shape[:2], len(flat)))
    for rows in slices(len(flat), 1 + CACHE_SIZED // (1 + len(sources))):
        square = (distances(sources, flat[rows]) / length) ** 2
        nearest = square.min(axis=1)
        for octave in range(weights.shape[1]):
            near = nearest * 4.0**octave < GAUSSIAN_REACH**2
            sums[octave, :, rows] = weights[near, octave].T @ np.exp(np.maximum(square[near] * -(4.0**octave), -40))
    return sums.reshape(shape)


def window_sums(points: Floats, sources: Floats, weights: Floats, radius: float, *, compiled: bool) -> Floats:
    """(2, ...) sums of (n, 2) weights under the window (1 - (d / radius)^2)^8, at (..., 3) points."""
    flat = points.reshape(-1, 3)
    if compiled and len(flat):
        from gridforge.collocation.local import loops

        flat, sources, weights = map(np.ascontiguousarray, (flat, sources, weights))
        return loops.window_sums(flat, sources, weights, radius).reshape(2, *points.shape[:-1])
    sums = np.empty((2, len(flat)))
    for rows in slices(len(flat), 1 + CACHE_SIZED // (1 + len(sources))):
        square = (distances(sources, flat[rows]) / radius) ** 2
        near = square.min(axis=1) < 1
        sums[:, rows] = weights[near].T @ ((np.maximum(1 - square[near], 0) ** 2) ** 2) ** 2
    return sums.reshape(2, *points.shape[:-1])
