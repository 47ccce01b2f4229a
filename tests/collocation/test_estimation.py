import numpy as np
import pytest
from scipy.linalg import null_space
from scipy.spatial.distance import cdist
from scipy.stats import multivariate_normal
from synthetic import on_ellipsoid, random_field, scatter

from gridforge.collocation import Covariance, Kernel, LinearTrend, Method, Term, collocate, estimate_stochastic_model
from gridforge.collocation.fit import prediction_residuals
from gridforge.collocation.likelihood import Evidence, nearest_neighbour, restricted


def level(values):
    """A constant for each component."""
    count, components = values.shape
    return LinearTrend(values, np.tile(np.eye(components), (count, 1, 1)))


def fitted(positions, values, variances=None, **method):
    trend = level(values)
    return collocate(trend, estimate_stochastic_model(positions, trend, variances, Method(**method)))


def cv_residuals(fit, positions, values):
    return prediction_residuals(fit.field, positions, level(values).linearise(fit.parameters))


def covariance_from(logs):
    a, b, c, d, e = np.exp(logs)
    return Covariance((Term(Kernel.MARKOV, a, b), Term(Kernel.GAUSSIAN, c, d)), e)


@pytest.fixture
def evidence():
    rng = np.random.default_rng(0)
    values = rng.normal(size=(40, 2))
    return Evidence(rng.uniform(0, 100, (40, 3)), level(values).linearise(np.zeros(2)), rng.uniform(0, 0.1, 40))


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
    fit = fitted(positions[:count], values[:count])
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
    terms = fitted(positions, values).stochastic_model.sites.covariances[0].terms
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


def test_sigma_follows_local_roughness_and_density():
    lon, lat = scatter(3000)
    keep = (lat < 50) | (np.arange(3000) % 12 == 0)
    positions, lon = on_ellipsoid(lon[keep][:900], lat[keep][:900]), lon[keep][:900]
    values = random_field(0.1, 30e3, smoothness=0.5)(positions) * np.where(lon > 12, 4, 1)[:, None]
    fit = fitted(positions, values)

    def sigma(box):
        points = on_ellipsoid(*scatter(50, box))
        return np.median(cv_residuals(fit, points, np.zeros((50, 1))).sigma)

    calm, rough, sparse = (
        sigma((10.2, 48.2, 11.4, 49.7)),
        sigma((12.6, 48.2, 13.8, 49.7)),
        sigma((10.2, 50.3, 11.4, 51)),
    )
    assert rough > 2.5 * calm
    assert sparse > 1.3 * calm


class TestScreening:
    field = staticmethod(random_field(0.3, 60e3, 2))

    def marks(self, count, seed=0):
        lon, lat = scatter(count, seed=seed)
        return lon, lat, self.field(on_ellipsoid(lon, lat)) + np.random.default_rng(seed).normal(0, 0.01, (count, 2))

    @pytest.mark.parametrize(("count", "sizes"), [(12, [30]), (40, [3, 5000]), (300, [0.6, 1, 2, 5, 20, 100] * 2)])
    def test_blunders_are_flagged_and_do_no_harm(self, count, sizes):
        lon, lat, clean = self.marks(count)
        values = clean.copy()
        values[: len(sizes), 0] += sizes
        positions = on_ellipsoid(lon, lat)
        fit, reference = fitted(positions, values), fitted(positions[len(sizes) :], clean[len(sizes) :])
        assert np.flatnonzero(fit.stochastic_model.flagged).tolist() == list(range(len(sizes)))
        points = on_ellipsoid(*scatter(300, seed=9))
        error, best = (np.mean(cv_residuals(f, points, self.field(points)).size ** 2) ** 0.5 for f in (fit, reference))
        assert error < 1.15 * best

    def test_kept_outliers_are_flagged_and_shape_the_model(self):
        lon, lat, values = self.marks(120)
        values[0] += 3
        fit = fitted(on_ellipsoid(lon, lat), values, keep_outliers=True)
        assert np.flatnonzero(fit.stochastic_model.flagged).tolist() == [0]
        assert fit.stochastic_model.used.all()
        assert np.abs(fit.noise[0]).max() < 1.5

    @pytest.mark.parametrize(("members", "spread"), [(4, 0.02), (8, 0.003), (8, 0.02), (20, 0.05)])
    def test_a_cluster_that_agrees_is_signal(self, members, spread):
        lon, lat, _ = self.marks(400)
        apart = np.hypot(lon - 12, lat - 49.5) > 4 * spread
        cluster = np.random.default_rng(3).normal([[12], [49.5]], spread, (2, members))
        positions = on_ellipsoid(np.append(cluster[0], lon[apart]), np.append(cluster[1], lat[apart]))
        values = self.field(positions) + np.random.default_rng(4).normal(0, 0.01, (len(positions), 2))
        values[:members] += [0.8, -0.6]
        fit = fitted(positions, values)
        assert not fit.stochastic_model.flagged.any()
        centre = positions[:members].mean(axis=0, keepdims=True)
        assert cv_residuals(fit, centre, self.field(centre) + np.array([0.8, -0.6])).size[0] < 0.2

    def test_the_surface_passes_between_two_networks_that_contradict_each_other(self):
        lon, lat, _ = self.marks(600)
        border = np.linspace(10, 14, 150)
        lon = np.concatenate([lon, border, border])
        lat = np.concatenate([lat, np.full(150, 49.50001), np.full(150, 49.49999)])
        positions = on_ellipsoid(lon, lat)
        values = self.field(positions) + np.where(lat > 49.5, 1, -1)[:, None]
        fit = fitted(positions, values)
        on_border = on_ellipsoid(border[20:-20] + 0.01, np.full(110, 49.5))
        found = cv_residuals(fit, on_border, self.field(on_border))
        assert np.median(found.size) < 0.5
        assert np.median(found.sigma) > 0.5
        assert fit.stochastic_model.flagged.mean() < 0.05


def test_the_order_of_the_rows_does_not_matter():
    positions = on_ellipsoid(*scatter(150))
    values = random_field(0.3, 40e3)(positions) + np.random.default_rng(1).normal(0, 0.02, (150, 1))
    forward, backward = fitted(positions, values), fitted(positions[::-1], values[::-1])
    assert forward.one_out.residual == pytest.approx(backward.one_out.residual[::-1], abs=1e-5)


def test_a_mark_with_a_large_sigma_counts_for_less():
    positions = on_ellipsoid(*scatter(60))
    values, variances = random_field(0.3, 80e3)(positions), np.full((60, 1), 1e-4)
    values[0] += 1
    variances[0] = 4
    fit = fitted(positions, values, variances)
    assert not fit.stochastic_model.flagged[0]
    assert fit.noise[0, 0] == pytest.approx(1, abs=0.1)


class TestIslands:
    """A large island, two small ones and an islet of two marks, each on a survey of its own."""

    ISLANDS = ((10.0, 0.15, 160), (11.0, 0.03, 16), (11.5, 0.03, 12), (8.5, 0.003, 2))

    def marks(self, offsets, seed):
        rng = np.random.default_rng(seed)
        lon, lat = np.hstack(
            [rng.uniform([[x - r], [20 - r]], [[x + r], [20 + r]], (2, n)) for x, r, n in self.ISLANDS]
        )
        positions = on_ellipsoid(lon, lat)
        steps = np.repeat(offsets, [count for _, _, count in self.ISLANDS], axis=0)
        return positions, steps + random_field(0.2, 10e3, 2)(positions) + rng.normal(0, 0.01, (len(lon), 2))

    def test_steps_between_them_cost_no_accuracy_on_them(self):
        offsets = [[0, 0], [60, -20], [-35, 40], [80, 80]]
        fit = fitted(*self.marks(offsets, 0))
        assert len(fit.field.islands.offsets) == 4
        assert not fit.stochastic_model.flagged.any()
        assert cv_residuals(fit, *self.marks(offsets, 1)).size.max() < 0.2
        at_sea = on_ellipsoid(np.array([10.55, 10.56]), np.array([20.0, 20.0]))
        assert cv_residuals(fit, at_sea, np.zeros((2, 2))).sigma.min() > 5

    def test_towns_in_a_smooth_field_are_not_islands(self):
        positions, values = self.marks(np.zeros((4, 2)), 0)
        assert fitted(positions, values + random_field(3, 200e3, 2, seed=4)(positions)).field.islands is None
