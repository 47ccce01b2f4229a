"""The normal equations: which unknowns there are, their solution, and their covariances."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from gridforge._support.arrays import Floats, Indices, Mask
from gridforge.network.prepare.observation_arrays import Rows
from gridforge.network.solve.cholesky import Cholesky, Elimination, spans

_PAIRS_AT_ONCE = 1_000_000


def mark_graph(rows: Rows, mark_count: int, *, with_clusters: bool = True) -> sparse.csr_array:
    """Non-zero where two marks share an observation, or a cluster."""
    group = rows.item if with_clusters else np.arange(len(rows))
    row, end = np.nonzero(rows.ends >= 0)
    incidence = sparse.csr_array((np.ones(len(row)), (group[row], rows.ends[row, end])), shape=(len(rows), mark_count))
    return sparse.csr_array(incidence.T @ incidence)


@dataclass(frozen=True, eq=False)
class Unknowns:
    estimated: Mask
    """(marks, 3)."""
    columns: Indices
    """Of the full design matrix."""
    elimination: Elimination

    @classmethod
    def of(cls, rows: Rows, estimated: Mask) -> Unknowns:
        columns = np.flatnonzero(np.concatenate([estimated.ravel(), np.ones(len(rows.auxiliary_at), dtype=bool)]))
        mark_of = np.concatenate([np.repeat(np.arange(len(estimated)), 3), rows.auxiliary_at])[columns]
        return cls(estimated, columns, Elimination.plan(mark_graph(rows, len(estimated)), mark_of))

    def scatter(self, solution: Floats) -> tuple[Floats, Floats]:
        """As (marks, 3) coordinates, zero where not estimated, and the auxiliary angles."""
        coordinates, count = np.zeros(self.estimated.shape), int(self.estimated.sum())
        coordinates[self.estimated] = solution[:count]
        return coordinates, solution[count:]


@dataclass(frozen=True, eq=False)
class Normals:
    """Factorised normal equations N, under the conditions C'x = c of a free network if there are any.

    N is then singular, so M = N + KK' is factorised, with K holding a few anchors. Bordering M with [K C] takes the
    anchors out again and puts the conditions in, which changes its inverse by a matrix of low rank.
    """

    factor: Cholesky
    solved_border: Floats
    schur_inverse: Floats
    condition_scale: Floats

    @classmethod
    def of(cls, normal: sparse.csr_array, unknowns: Unknowns, anchors: Mask, conditions: Floats) -> Normals:
        count, held = conditions.shape[1], np.flatnonzero(anchors[unknowns.estimated])
        weight = np.sqrt(normal.diagonal()[: unknowns.estimated.sum()].mean()) if count else 1.0
        scale = weight / np.linalg.norm(conditions, axis=0)
        border = np.zeros((normal.shape[0], 2 * count))
        border[held, np.arange(count)] = weight
        border[: unknowns.estimated.sum(), count:] = conditions[unknowns.estimated.ravel()] * scale
        anchored = normal + sparse.diags_array((border[:, :count] ** 2).sum(axis=1))
        factor = unknowns.elimination.factorise(sparse.csr_array(anchored))
        solved = factor.solve(border) if count else border
        schur_complement = np.diag(np.repeat([1.0, 0.0], count)) - border.T @ solved
        return cls(factor, solved, np.linalg.inv(schur_complement), scale)

    def solve(self, right: Floats, condition_values: Floats | float = 0.0) -> Floats:
        """The x with N x = `right` and C'x = `condition_values`."""
        wanted = np.concatenate([np.zeros_like(self.condition_scale), condition_values * self.condition_scale])
        correction = self.solved_border @ self.schur_inverse @ (wanted - self.solved_border.T @ right)
        return self.factor.solve(right) - correction

    @cached_property
    def _inverse(self) -> tuple[Indices, Floats]:
        """The selected inverse as sorted keys, row x size + column, and values. A last key ends every search."""
        inverse = self.factor.selected_inverse().tocoo()
        keys = inverse.row.astype(np.int64) * inverse.shape[0] + inverse.col
        return np.append(keys, np.iinfo(np.int64).max), np.append(inverse.data, 0.0)

    def _selected(self, rows: Indices, columns: Indices) -> Floats:
        keys, values = self._inverse
        wanted = rows.astype(np.int64) * len(self.solved_border) + columns
        found = np.searchsorted(keys, wanted)
        return np.asarray(values[found] * (keys[found] == wanted))

    def covariance(self, rows: Indices, columns: Indices) -> Floats:
        """Entries of the unknowns' covariance Q, within a mark or between marks in one observation or cluster."""
        result = self._selected(rows, columns)
        for left, right in zip((self.solved_border @ self.schur_inverse).T, self.solved_border.T, strict=True):
            result += left[rows] * right[columns]
        return result

    def propagate(self, left: sparse.csr_array, right: sparse.csr_array) -> Floats:
        """The diagonal of left Q right', for rows that each keep within one observation or cluster."""
        result = ((left @ self.solved_border @ self.schur_inverse) * (right @ self.solved_border)).sum(axis=1)
        row = np.repeat(np.arange(left.shape[0]), np.diff(left.indptr))
        partners = np.diff(right.indptr)[row].astype(np.intp)
        for entries in np.array_split(np.arange(len(row)), 1 + partners.sum() // _PAIRS_AT_ONCE):
            first = np.repeat(entries, partners[entries])
            second = spans(right.indptr[row[entries]].astype(np.intp), partners[entries])
            selected = self._selected(left.indices[first].astype(np.intp), right.indices[second].astype(np.intp))
            terms = left.data[first] * selected * right.data[second]
            result += np.bincount(row[first], terms, minlength=len(result))
        return np.asarray(result)
