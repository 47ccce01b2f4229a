"""The exact solver against textbook formulas with explicit inverses, and against refitting."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.distance import cdist

from gridforge.collocation import Covariance, Kernel, LinearTrend, Term, UndeterminedError
from gridforge.collocation.layout.sites import Sites
from gridforge.collocation.solvers.dense import DenseSolution, Whitener


def problem(seed, count=25, components=2, signal=True):
    rng = np.random.default_rng(seed)
    terms = [(Term(Kernel.MARKOV, 1 + c, 30.0), Term(Kernel.EXPONENTIAL, 0.2, 8.0)) for c in range(components)]
    covariances = tuple(Covariance(t, anomaly_length=20.0) if signal else Covariance() for t in terms)
    amplitude = np.column_stack([rng.uniform(0.5, 2, count), rng.random(count) < 0.2])
    sites = Sites(rng.uniform(0, 100, (count, 3)), covariances, rng.uniform(0.01, 0.1, (count, components)), amplitude)
    return sites, LinearTrend(rng.normal(size=(count, components)), rng.normal(size=(count, components, 3)))


def textbook_signal(sites):
    """Ordered by mark, then by component."""
    count, components = sites.noise.shape
    d, (a, b) = cdist(sites.positions, sites.positions), sites.amplitude.T
    matrix = np.zeros((count, components, count, components))
    for c in range(components * sites.has_signal):
        smooth = (1 + c) * (1 + d / 30) * np.exp(-d / 30)
        matrix[:, c, :, c] = smooth + 0.2 * np.outer(a, a) * np.exp(-d / 8) + np.outer(b, b) * np.exp(-d / 20)
    return matrix.reshape(count * components, -1)


def textbook_prediction(sites, trend, left_out):
    """Misses at some marks from a fit to the others, and the variance of that prediction."""
    signal, components = textbook_signal(sites), sites.noise.shape[1]
    out = np.repeat(np.isin(np.arange(len(sites)), left_out), components)
    design, values = trend.design.reshape(len(out), -1), trend.values.ravel()
    inverse = np.linalg.inv((signal + np.diag(sites.noise.ravel()))[~out][:, ~out])
    cofactor = np.linalg.inv(design[~out].T @ inverse @ design[~out])
    parameters = cofactor @ design[~out].T @ inverse @ values[~out]
    kriging = signal[out][:, ~out] @ inverse
    discrepancy = values[out] - design[out] @ parameters - kriging @ (values[~out] - design[~out] @ parameters)
    loose = design[out] - kriging @ design[~out]
    variance = signal[out][:, out] - kriging @ signal[~out][:, out] + loose @ cofactor @ loose.T
    return discrepancy.reshape(-1, components), np.diag(variance).reshape(-1, components)


def test_trend_signal_and_noise_and_their_precision():
    sites, trend = problem(0)
    solution = DenseSolution(Whitener(sites), trend)
    signal, noise, design = textbook_signal(sites), np.diag(sites.noise.ravel()), trend.design.reshape(50, 3)
    inverse = np.linalg.inv(signal + noise)
    cofactor = np.linalg.inv(design.T @ inverse @ design)
    projector = inverse - inverse @ design @ cofactor @ design.T @ inverse
    values = trend.values.ravel()
    assert solution.trend.parameters == pytest.approx(cofactor @ design.T @ inverse @ values)
    assert solution.trend.root @ solution.trend.root.T == pytest.approx(cofactor)
    assert solution.signal.ravel() == pytest.approx(signal @ projector @ values)
    assert solution.noise.ravel() == pytest.approx(noise @ projector @ values)
    assert solution.noise_error_variance.ravel() == pytest.approx(np.diag(noise - noise @ projector @ noise))


@given(st.integers(0, 1000), st.integers(1, 3), st.booleans())
def test_closed_form_leave_one_out_equals_brute_force(seed, components, signal):
    sites, trend = problem(seed, 12, components, signal)
    closed = DenseSolution(Whitener(sites), trend).leave_one_out()
    for mark in range(12):
        discrepancy, variance = textbook_prediction(sites, trend, [mark])
        assert closed.residual[mark] == pytest.approx(discrepancy[0], abs=1e-8)
        assert closed.variance[mark] == pytest.approx(variance[0], abs=1e-8)


@pytest.mark.parametrize("signal", [True, False])
def test_closed_form_blocks_equal_brute_force(signal):
    sites, trend = problem(3, signal=signal)
    labels = np.arange(25) % 4
    closed = DenseSolution(Whitener(sites), trend).leave_blocks_out(labels)
    for block in range(4):
        discrepancy, variance = textbook_prediction(sites, trend, np.flatnonzero(labels == block))
        assert closed.residual[labels == block] == pytest.approx(discrepancy)
        assert closed.variance[labels == block] == pytest.approx(variance)


def test_prediction_at_new_points():
    sites, trend = problem(4)
    known, new = np.arange(20), np.arange(20, 25)
    solution = DenseSolution(Whitener(sites.take(known)), trend.take(known))
    signal, variance = solution.predict(sites.positions[new], sites.amplitude[new], trend.design[new])
    discrepancy, expected = textbook_prediction(sites, trend, new)
    assert trend.values[new] - trend.design[new] @ solution.trend.parameters - signal == pytest.approx(discrepancy)
    assert variance == pytest.approx(expected)


def test_dependent_parameters_are_refused():
    sites, trend = problem(5)
    trend.design[..., 2] = trend.design[..., 0] - trend.design[..., 1]
    with pytest.raises(UndeterminedError, match="do not determine"):
        DenseSolution(Whitener(sites), trend)


@given(st.sampled_from(Kernel), st.floats(1, 1e6))
def test_every_kernel_halves_at_its_half_value_length(kernel, length):
    assert Term.from_half_length(kernel, 3.0, length)(np.array([0.0, length])) == pytest.approx([3.0, 1.5])
