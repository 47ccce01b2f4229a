import numpy as np
import pytest
from fields import cv_residuals, fitted, level
from scipy.linalg import null_space
from scipy.spatial.distance import cdist
from scipy.stats import multivariate_normal
from synthetic import on_ellipsoid, random_field, scatter

from gridforge.collocation import Covariance, Kernel, Term
from gridforge.collocation.covariance.likelihood import CovarianceSample, nearest_neighbour, restricted


def covariance_from(logs):
    a, b, c, d, e = np.exp(logs)
    return Covariance((Term(Kernel.MARKOV, a, b), Term(Kernel.GAUSSIAN, c, d)), e)


@pytest.fixture
def evidence():
    rng = np.random.default_rng(0)
    values = rng.normal(size=(40, 2))
    return CovarianceSample(rng.uniform(0, 100, (40, 3)), level(values).linearise(np.zeros(2)), rng.uniform(0, 0.1, 40))


@pytest.mark.parametrize("make", [restricted, lambda evidence: nearest_neighbour(evidence, 4.0)])
def test_likelihood_gradients(evidence, make):
    likelihood, logs = make(evidence), np.log([1.0, 30, 0.5, 10, 0.2])
    steps = 1e-5 * np.eye(5)
    numeric = [
        (likelihood(covariance_from(logs + h))[0] - likelihood(covariance_from(logs - h))[0]) / 2e-5 for h in steps
    ]
    assert likelihood(covariance_from(logs))[1] == pytest.approx(numeric, rel=1e-4)


def test_restricted_likelihood_is_that_of_the_contrasts(evidence):
    contrasts = null_space(np.ones((1, 40))).T

    def direct(covariance):
        matrix = covariance.signal(cdist(evidence.positions, evidence.positions))
        matrix += np.diag(evidence.known_noise + covariance.noise_variance)
        law = multivariate_normal(cov=contrasts @ matrix @ contrasts.T)
        return -law.logpdf((contrasts @ evidence.equations.misfit).T).sum()

    first, second = covariance_from(np.log([1.0, 30, 0.5, 10, 0.2])), covariance_from(np.log([2.0, 9, 0.1, 50, 0.7]))
    likelihood = restricted(evidence)
    assert likelihood(first)[0] - likelihood(second)[0] == pytest.approx(direct(first) - direct(second))


@pytest.mark.parametrize("count", [300, 1200])
def test_a_known_covariance_is_recovered_and_sigmas_hold(count):
    positions = on_ellipsoid(*scatter(count + 1500))
    values = random_field(0.3, 30e3, 2)(positions) + np.random.default_rng(1).normal(0, 0.04, (len(positions), 2))
    fit = fitted(positions[:count], values[:count], stationary=True)
    covariance = fit.stochastic_model.sites.covariances[0]
    assert covariance.signal(np.zeros(1))[0] ** 0.5 == pytest.approx(0.3, rel=0.25)
    assert covariance.signal(np.array([50e3]))[0] / covariance.signal(np.zeros(1))[0] == pytest.approx(0.5, abs=0.15)
    assert not fit.stochastic_model.flagged.any()
    unseen = cv_residuals(fit, positions[count:], values[count:])
    assert 0.92 < unseen.inside() < 0.98
    assert np.mean(fit.one_out.size**2) ** 0.5 == pytest.approx(np.mean(unseen.size**2) ** 0.5, rel=0.12)


def test_two_scales_are_found_where_there_are_two():
    lon, lat = scatter(60)
    near = np.random.default_rng(2).normal(0, 0.02, (2, 60, 6))
    positions = on_ellipsoid((lon[:, None] + near[0]).ravel(), (lat[:, None] + near[1]).ravel())
    values = random_field(1, 100e3, 2)(positions) + random_field(0.1, 2e3, 2, seed=5, smoothness=0.5)(positions)
    terms = fitted(positions, values, stationary=True).stochastic_model.sites.covariances[0].terms
    short, long = sorted(term.half_length for term in terms)
    assert short < 5e3
    assert long > 60e3


def test_ten_marks_give_a_sensible_model_and_honest_sigmas():
    inside, gain = [], []
    for seed in range(12):
        positions = on_ellipsoid(*scatter(110, seed=seed))
        values = random_field(0.3, 120e3, 2, seed)(positions) + np.random.default_rng(seed).normal(0, 0.02, (110, 2))
        fit = fitted(positions[:10], values[:10])
        unseen = cv_residuals(fit, positions[10:], values[10:])
        assert len(fit.stochastic_model.sites.covariances[0].terms) <= 1
        assert not fit.stochastic_model.flagged.any()
        inside.append(unseen.inside())
        gain.append(np.sum(unseen.size**2) / np.sum((values[10:] - values[:10].mean(axis=0)) ** 2))
    assert 0.88 < np.mean(inside) < 0.99
    assert np.mean(gain) < 0.6


def test_the_order_of_the_rows_does_not_matter():
    positions = on_ellipsoid(*scatter(150))
    values = random_field(0.3, 40e3)(positions) + np.random.default_rng(1).normal(0, 0.02, (150, 1))
    forward, backward = fitted(positions, values), fitted(positions[::-1], values[::-1])
    assert forward.one_out.residual == pytest.approx(backward.one_out.residual[::-1], abs=1e-5)


@pytest.mark.parametrize("stationary", [False, True])
def test_a_mark_with_a_large_sigma_counts_for_less(stationary):
    positions = on_ellipsoid(*scatter(60))
    values, variances = random_field(0.3, 80e3)(positions), np.full((60, 1), 1e-4)
    values[0] += 1
    variances[0] = 4
    fit = fitted(positions, values, variances, stationary=stationary)
    assert not fit.stochastic_model.flagged[0]
    assert fit.noise[0, 0] == pytest.approx(1, abs=0.1)
