"""Covariances in distance classes, and a kernel fitted to them as Deakin, Collier and Leahy (1994) do."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import scipy

from gridforge._support.arrays import Floats, Indices
from gridforge._support.distances import distances
from gridforge._support.parallel import parallel_map, slices
from gridforge.collocation.covariance.functions import Covariance, Term
from gridforge.collocation.covariance.kernels import Kernel
from gridforge.collocation.layout.sites import CACHE_SIZED, extent, shuffled
from gridforge.errors import InputError

_MOST_MARKS = 2500
_MOST_CLASSES = 2000


@dataclass(frozen=True, eq=False)
class DistanceClasses:
    """Mean products of trend residuals. Class k holds the pairs from k to k + 1 widths apart."""

    width: float
    marks: int
    variance: Floats
    """(components,)."""
    products: Indices
    covariance: Floats
    """(classes, components); zero in an empty class."""

    @classmethod
    def of(cls, positions: Floats, residual: Floats, width: float | None = None) -> Self:
        """From all pairs of marks, or of a seeded sample of them in a large set."""
        sample = shuffled(positions)[:_MOST_MARKS]
        positions, residual = positions[sample], residual[sample]
        width = width or extent(positions) / np.clip(3 * len(sample) ** 0.5, 12, 60)
        if extent(positions) > _MOST_CLASSES * width:
            raise InputError(f"A class width of {width:g} m makes over {_MOST_CLASSES} classes. Give a larger one.")
        count = int(extent(positions) / width) + 2

        def tally(rows: slice) -> Floats:
            # Each mark with those before it. Every other pair goes to a last class, which is dropped.
            classes = (distances(positions[rows], positions[: rows.stop]) / width).astype(np.intp)
            classes[:, rows][np.triu_indices(len(classes))] = count - 1
            pairs = (np.outer(column[rows], column[: rows.stop]).ravel() for column in residual.T)
            return np.column_stack([np.bincount(classes.ravel(), each, count) for each in (None, *pairs)])

        strips = slices(len(sample), max(CACHE_SIZED // len(sample), 64))
        totals = np.sum(list(parallel_map(tally, strips, "Sorting pairs by distance")), axis=0)
        products, sums = totals[:, 0].astype(np.intp), totals[:, 1:]
        held = slice(np.flatnonzero(products[:-1]).max(initial=-1) + 1)
        products, sums = products[held], sums[held]
        return cls(
            float(width), len(sample), np.mean(residual**2, axis=0), products, sums / np.maximum(products, 1)[:, None]
        )

    @property
    def midpoints(self) -> Floats:
        return (np.arange(len(self.products)) + 0.5) * self.width

    def fit(self, kernel: Kernel, components: list[int]) -> Covariance:
        """Weighted least squares on log covariance, over the classes before the first negative one.

        Weights are the numbers of products; the variance stands at distance 0, weighted by the number of marks.
        The noise is the gap between that variance and the fitted one.
        """
        variance, covariance = self.variance[components].mean(), self.covariance[:, components].mean(axis=1)
        # A negative class of one or two products says too little to end the run, and is passed over.
        used = (np.cumsum((covariance < 0) & (self.products > 2)) == 0) & (covariance > 0)
        if not used.any():
            raise InputError(
                "The first distance class already has a negative covariance, so no kernel can be fitted to the "
                "classes. Try another class width, or let the covariance be estimated (reml)."
            )
        distance = np.append(0.0, self.midpoints[used])
        logs = np.log(np.append(variance, covariance[used]))
        weights = np.append(self.marks, self.products[used])

        def level_and_cost(log_length: float) -> tuple[float, float]:
            gap = logs - np.log(kernel.correlation(distance / np.exp(log_length)))
            level = float(np.average(gap, weights=weights))
            return level, float(weights @ (gap - level) ** 2)

        bounds = np.log(distance[-1] / 8), np.log(100 * distance[-1])
        best = scipy.optimize.minimize_scalar(
            lambda x: level_and_cost(x)[1], bounds=bounds, method="bounded", options={"xatol": 1e-9}
        )
        fitted = float(np.exp(level_and_cost(best.x)[0]))
        return Covariance((Term(kernel, fitted, float(np.exp(best.x))),), abs(float(variance) - fitted))
