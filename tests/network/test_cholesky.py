import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse

from gridforge.network.solve.cholesky import Elimination


@given(st.integers(1, 150), st.floats(0, 3), st.integers(0, 1000))
def test_solution_and_selected_inverse_match_dense_algebra(nodes, edges_per_node, seed):
    random = np.random.default_rng(seed)
    graph = np.eye(nodes)
    graph[tuple(random.integers(nodes, size=(2, int(edges_per_node * nodes))))] = 1
    graph = (graph + graph.T) > 0
    node_of = random.integers(nodes, size=2 * nodes)
    pattern = graph[np.ix_(node_of, node_of)]
    # Some entries within the pattern are zero, and the inverse is wanted there too.
    half = random.normal(size=pattern.shape) * pattern * (random.random(pattern.shape) < 0.7)
    matrix = half + half.T + np.diag(np.abs(half + half.T).sum(axis=1) + 0.1)

    factor = Elimination.plan(sparse.csr_array(graph, dtype=float), node_of).factorise(sparse.csr_array(matrix))
    right = random.normal(size=(len(matrix), 2))
    np.testing.assert_allclose(factor.solve(right), np.linalg.solve(matrix, right), atol=1e-9)
    np.testing.assert_allclose(factor.selected_inverse().toarray(), np.linalg.inv(matrix) * pattern, atol=1e-9)
