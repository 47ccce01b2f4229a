"""How well the other observations check each one, after Baarda.

With P the weight matrix and Qv the residuals' covariance, the others put an observation's error at (P v) / (P Qv P),
with a variance of 1 / (P Qv P), on the diagonal.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from gridforge._support.arrays import Floats, Indices, Mask
from gridforge.network.prepare.observation_arrays import Rows
from gridforge.network.solve.iterate import Solution

UNCHECKED = 1e-5
"""A residual's variance, as a share of its observation's, below which it is round-off."""


@dataclass(frozen=True, eq=False)
class Reliability:
    explained: Floats
    """The variance of each adjusted observation."""
    redundancy: Floats
    error_weight: Floats
    """The diagonal of P Qv P."""
    checked: Mask

    @classmethod
    def of(cls, rows: Rows, solution: Solution) -> Self:
        weights, singles = solution.weights, rows.uncorrelated
        explained, redundancy, error_weight = np.zeros((3, len(rows)))
        explained[singles] = solution.normals.propagate(*[solution.design[singles]] * 2)
        redundancy[singles] = 1 - explained[singles] / weights.variance[singles]
        error_weight[singles] = redundancy[singles] / weights.variance[singles]
        for block, weight in zip(rows.blocks, weights.blocks, strict=True):
            adjusted = _adjusted_covariance(block.rows, solution)
            shown = np.eye(block.rows.shape[1]) - adjusted @ weight
            explained[block.rows] = np.einsum("nii->ni", adjusted)
            redundancy[block.rows] = np.einsum("nii->ni", shown)
            error_weight[block.rows] = np.einsum("nij,nji->ni", weight, shown)
        checked = error_weight > UNCHECKED * weights.matrix.diagonal()
        return cls(np.clip(explained, 0, weights.variance), redundancy, error_weight, checked)

    def error_variance(self, inflation: Floats) -> Floats:
        """Of the error that the others find in each observation, were it not inflated. NaN if nothing checks it."""
        variance = 1 / np.where(self.checked, self.error_weight, np.nan) - inflation
        return np.where(variance > 0, variance, np.nan)


def _adjusted_covariance(index: Indices, solution: Solution) -> Floats:
    """(clusters, size, size), for clusters with these rows."""
    (count, size), width = index.shape, solution.design.shape[1]
    entries = solution.design[index.ravel()].tocoo()
    cluster, row = np.divmod(entries.row.astype(np.intp), size)
    # Each cluster's rows of the design matrix, made dense over only the unknowns that they touch.
    keys, key = np.unique(cluster * width + entries.col, return_inverse=True)
    owner, unknown = np.divmod(keys, max(width, 1))
    slot = np.arange(len(keys)) - np.searchsorted(owner, owner)
    unknowns = np.zeros((count, slot.max(initial=-1) + 1), dtype=np.intp)
    design = np.zeros((count, size, unknowns.shape[1]))
    unknowns[owner, slot], design[cluster, row, slot[key]] = unknown, entries.data
    covariance = solution.normals.covariance(unknowns[:, :, None], unknowns[:, None, :])
    return np.asarray(design @ covariance @ design.transpose(0, 2, 1))
