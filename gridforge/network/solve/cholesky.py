"""Sparse Cholesky factorisation, and the entries of the inverse that share the matrix's pattern.

SciPy has no sparse Cholesky, and its LU gives no selected inverse. This is the multifrontal method: unknowns are
eliminated in dense fronts along a tree, and Takahashi's recurrence walks back down the tree for the inverse.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.linalg import cho_solve, cholesky, solve_triangular
from scipy.sparse.linalg import splu

from gridforge._support.arrays import Floats, Indices

_SMALL_FRONT = 20
"""Fronts of up to this many nodes are merged: their zeros cost less than another round of calls."""
_ALIKE = 0.92
"""A child is also merged if it reaches this share of its parent's front: the zeros cost less than its update."""


@dataclass(frozen=True, eq=False)
class _Front:
    start: int
    stop: int
    """The front eliminates unknowns start to stop."""
    unknowns: Indices
    """Those, then the later ones that they are coupled to."""
    children: tuple[tuple[int, Indices], ...]
    """Each child front, and where its later unknowns stand in this one."""


@dataclass(frozen=True, eq=False)
class Elimination:
    """An order of elimination, good for every matrix within one pattern."""

    order: Indices
    fronts: tuple[_Front, ...]
    pattern: sparse.csc_array
    """The lower triangle, in that order."""

    @classmethod
    def plan(cls, graph: sparse.csr_array, node_of: Indices) -> Elimination:
        """`node_of` groups the unknowns into nodes, and the symmetric `graph` says which nodes are coupled."""
        nodes, node_of = np.unique(node_of, return_inverse=True)
        linked = sparse.csr_array((abs(graph[nodes][:, nodes]) + sparse.eye_array(len(nodes))) != 0, dtype=float)
        rank = _minimum_degree(linked)
        by_rank = np.argsort(rank)
        own, later, children = _assembly_tree(sparse.csr_array(linked[by_rank][:, by_rank]))

        position = np.empty(len(nodes), dtype=np.intp)
        position[np.array([node for group in own for node in group], dtype=np.intp)] = np.arange(len(nodes))
        slot = position[rank[node_of]]
        order = np.argsort(slot, kind="stable")
        bounds = np.searchsorted(slot[order], np.arange(len(nodes) + 1))
        fronts: list[_Front] = []
        for group, beyond, below in zip(own, later, children, strict=True):
            slots = np.sort(position[[*group, *beyond]])
            unknowns = spans(bounds[slots], bounds[slots + 1] - bounds[slots])
            inside = tuple(
                (child, np.searchsorted(unknowns, fronts[child].unknowns[fronts[child].stop - fronts[child].start :]))
                for child in below
            )
            fronts.append(_Front(int(unknowns[0]), int(bounds[slots[len(group) - 1] + 1]), unknowns, inside))
        return cls(order, tuple(fronts), _lower(linked[node_of][:, node_of], order))

    def factorise(self, matrix: sparse.csr_array) -> Cholesky:
        """Raises numpy's LinAlgError unless `matrix` is positive definite."""
        lower = _lower(matrix, self.order)
        updates: dict[int, Floats] = {}
        blocks: list[tuple[Floats, Floats]] = []
        for number, front in enumerate(self.fronts):
            size = front.stop - front.start
            dense = np.zeros((len(front.unknowns), len(front.unknowns)))
            entries, row, column = _columns(lower, front)
            dense[row, column] = lower.data[entries]
            for child, inside in front.children:
                dense[np.ix_(inside, inside)] += updates.pop(child)
            pivot = cholesky(dense[:size, :size], lower=True, check_finite=False)
            coupling = solve_triangular(pivot, dense[size:, :size].T, lower=True, check_finite=False)
            updates[number] = dense[size:, size:] - coupling.T @ coupling
            blocks.append((pivot, coupling))
        return Cholesky(self, tuple(blocks))


@dataclass(frozen=True, eq=False)
class Cholesky:
    elimination: Elimination
    blocks: tuple[tuple[Floats, Floats], ...]

    def solve(self, right: Floats) -> Floats:
        """For one right-hand side, or a column each."""
        work = np.array(right[self.elimination.order], dtype=float)
        steps = list(zip(self.elimination.fronts, self.blocks, strict=True))
        for front, (pivot, coupling) in steps:
            own = slice(front.start, front.stop)
            work[own] = solve_triangular(pivot, work[own], lower=True, check_finite=False)
            work[front.unknowns[len(pivot) :]] -= coupling.T @ work[own]
        for front, (pivot, coupling) in reversed(steps):
            own = slice(front.start, front.stop)
            rest = work[own] - coupling @ work[front.unknowns[len(pivot) :]]
            work[own] = solve_triangular(pivot, rest, lower=True, trans="T", check_finite=False)
        solution = np.empty_like(work)
        solution[self.elimination.order] = work
        return solution

    def selected_inverse(self) -> sparse.csr_array:
        """The inverse, wherever two unknowns share a node or their nodes are coupled."""
        fronts, lower = self.elimination.fronts, self.elimination.pattern.copy()
        known: dict[int, Floats] = {}
        for number in reversed(range(len(fronts))):
            front, (pivot, coupling) = fronts[number], self.blocks[number]
            later = known.pop(number, np.zeros((0, 0)))
            gain = solve_triangular(pivot, coupling, lower=True, trans="T", check_finite=False)
            across = -gain @ later
            own = cho_solve((pivot, True), np.eye(len(pivot)), check_finite=False) - across @ gain.T
            dense = np.block([[own, across], [across.T, later]])
            known.update((child, dense[np.ix_(inside, inside)]) for child, inside in front.children)
            entries, row, column = _columns(lower, front)
            lower.data[entries] = dense[row, column]
        back = np.argsort(self.elimination.order)
        inverse = sparse.csr_array(lower + sparse.tril(lower, -1).T)[back][:, back]
        inverse.sort_indices()
        return inverse


def spans(starts: Indices, lengths: Indices) -> Indices:
    """range(start, start + length) for each pair, end to end."""
    return np.asarray(np.repeat(starts - np.cumsum(lengths) + lengths, lengths) + np.arange(lengths.sum()))


def _lower(matrix: sparse.csr_array, order: Indices) -> sparse.csc_array:
    return sparse.csc_array(sparse.tril(matrix[order][:, order]))


def _columns(lower: sparse.csc_array, front: _Front) -> tuple[slice, Indices, Indices]:
    """The stored entries in a front's own columns, and their places in its dense matrix."""
    pointers = lower.indptr[front.start : front.stop + 1]
    entries = slice(pointers[0], pointers[-1])
    column = np.repeat(np.arange(front.stop - front.start), np.diff(pointers))
    return entries, np.searchsorted(front.unknowns, lower.indices[entries]), column


def _minimum_degree(linked: sparse.csr_array) -> Indices:
    """Each node's rank in SuperLU's ordering, which SciPy reveals only by factorising something."""
    if not linked.shape[0]:
        return np.zeros(0, dtype=np.intp)
    dominant = sparse.csc_array(linked + sparse.diags_array(linked.sum(axis=1)))
    factors = splu(dominant, permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True})
    return np.asarray(factors.perm_c, dtype=np.intp)


def _assembly_tree(linked: sparse.csr_array) -> tuple[list[list[int]], list[set[int]], list[list[int]]]:
    """Each front's own nodes, the later nodes that they reach, and its child fronts. Children come first."""
    own: dict[int, list[int]] = {}
    later: dict[int, set[int]] = {}
    children: list[list[int]] = [[] for _ in range(linked.shape[0])]
    for node in range(linked.shape[0]):
        below, children[node] = children[node], []
        neighbours = linked.indices[linked.indptr[node] : linked.indptr[node + 1]]
        reach = set(neighbours[neighbours > node].tolist()).union(*(later[child] for child in below)) - {node}
        own[node], later[node] = [node], reach
        for child in below:
            alike = len(later[child]) >= _ALIKE * (len(own[node]) + len(reach))
            if alike or len(own[child]) + len(own[node]) + len(reach) <= _SMALL_FRONT:
                own[node] = own.pop(child) + own[node]
                children[node] += children[child]
                del later[child]
            else:
                children[node].append(child)
        if reach:
            children[min(reach)].append(node)

    # Depth first, so that few update matrices wait in memory at once.
    pending, tops = [node for node in own if not later[node]], []
    while pending:
        tops.append(pending.pop())
        pending += children[tops[-1]]
    tops.reverse()
    number = {top: place for place, top in enumerate(tops)}
    return [own[t] for t in tops], [later[t] for t in tops], [[number[c] for c in children[t]] for t in tops]
