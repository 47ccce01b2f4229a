"""How well the other observations check each one (Baarda 1968).

With P the weight matrix, v the residuals and Qv their covariance, observation i has the redundancy (Qv P)_ii. The
others estimate its error as (P v)_i / (P Qv P)_ii, with a variance of 1 / (P Qv P)_ii.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from gridforge._support.arrays import Floats, Indices, Mask
from gridforge.network.prepare.observation_arrays import Rows
from gridforge.network.solve.iterate import NetworkSolution

UNCHECKED = 1e-5
"""A residual's variance, as a share of its observation's, below which it is round-off."""


@dataclass(frozen=True, eq=False)
class Reliability:
    adjusted_variance: Floats
    """The variance of each adjusted observation."""
    redundancy: Floats
    error_weight: Floats
    """The diagonal of P Qv P."""
    checked: Mask

    @classmethod
    def of(cls, rows: Rows, solution: NetworkSolution) -> Self:
        weights, singles = solution.weights, rows.uncorrelated
        adjusted_variance, redundancy, error_weight = np.zeros((3, len(rows)))
        design = solution.design[singles]
        adjusted_variance[singles] = solution.normals.propagate(design, design)
        redundancy[singles] = 1 - adjusted_variance[singles] / weights.variance[singles]
        error_weight[singles] = redundancy[singles] / weights.variance[singles]
        for block, weight in zip(rows.blocks, weights.blocks, strict=True):
            adjusted = _adjusted_covariance(block.rows, solution)
            qv_p = np.eye(block.rows.shape[1]) - adjusted @ weight
            adjusted_variance[block.rows] = np.einsum("nii->ni", adjusted)
            redundancy[block.rows] = np.einsum("nii->ni", qv_p)
            error_weight[block.rows] = np.einsum("nij,nji->ni", weight, qv_p)
        checked = error_weight > UNCHECKED * weights.matrix.diagonal()
        return cls(np.clip(adjusted_variance, 0, weights.variance), redundancy, error_weight, checked)

    def error_variance(self, inflation: Floats) -> Floats:
        """The variance of each observation's estimated error, without its inflation. NaN if nothing checks it."""
        variance = 1 / np.where(self.checked, self.error_weight, np.nan) - inflation
        return np.where(variance > 0, variance, np.nan)


def _adjusted_covariance(index: Indices, solution: NetworkSolution) -> Floats:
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
