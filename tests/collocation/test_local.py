"""The default engine: one covariance that varies by place."""

import os
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
import scipy
from fields import cv_residuals, fitted, level
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.spatial.distance import cdist
from synthetic import on_ellipsoid, random_field, scatter

from gridforge._support import parallel
from gridforge.collocation import Kernel, collocate
from gridforge.collocation.calibration import point_95
from gridforge.collocation.local import evidence
from gridforge.collocation.local.field import LocalField
from gridforge.collocation.local.sums import gaussian_sums, window_sums
from gridforge.collocation.saving import load_signal, saved_arrays, saved_covariances


def rms(residual):
    return np.sqrt(np.mean(np.sum(residual**2, axis=1)))


@pytest.fixture(scope="module")
def towns():
    """Clustered marks, a quarter of which belong to a survey that is out by 0.3 m. The first 700 are fitted."""
    rng = np.random.default_rng(0)
    lon, lat = scatter(2700)
    in_town = rng.random(2700) < 0.5
    lon[in_town], lat[in_town] = scatter(15, seed=1)[:, rng.integers(15, size=in_town.sum())] + rng.normal(
        0, 0.03, (2, in_town.sum())
    )
    positions = on_ellipsoid(lon, lat)
    values = random_field(0.3, 60e3, 2)(positions) + rng.normal(0, 0.01, (2700, 2))
    values[rng.random(2700) < 0.25] += [0.3, 0]
    return positions, values, fitted(positions[:700], values[:700])


def textbook_covariance(field, first, second):
    """C(p, q), written out from the manual, with the field's own amplitudes."""
    a, b = (field.evaluate(points)[:, field.components :] for points in (first, second))
    terms = enumerate(field.sites.covariances[0].terms)
    square = cdist(first, second, "sqeuclidean")
    return sum(t.variance * np.outer(a[:, o], b[:, o]) * np.exp(-square / t.scale_length**2) for o, t in terms)


def test_the_surface_and_its_sigmas_are_those_of_the_textbook_equations():
    positions, points = on_ellipsoid(*scatter(250)), on_ellipsoid(*scatter(300, (8, 46, 16, 53), seed=1))
    values = random_field(0.3, 60e3)(positions) + np.random.default_rng(0).normal(0, 0.01, (250, 1))
    fit = fitted(positions, values)
    field, marks = replace(fit.field, excess_noise=np.zeros(250)), fit.field.sites.positions
    system = textbook_covariance(field, marks, marks) + np.diag(field.sites.noise[:, 0])
    system = np.pad(system, (0, 1), constant_values=1)
    system[-1, -1] = 0
    right = np.vstack([textbook_covariance(field, marks, points), np.ones(300)])
    weights = np.linalg.solve(system, right)
    at_marks = values[cdist(marks, positions).argmin(axis=1)]
    assert fit.parameters + field.signal(points) == pytest.approx(weights[:-1].T @ at_marks, abs=1e-6)
    variance = np.diag(textbook_covariance(field, points, points)) - np.sum(weights * right, axis=0)
    ratio = field.sigma_at(points, np.ones((300, 1, 1))) / field.sigma(variance[:, None], points)
    assert 0.99 < ratio.min() <= np.median(ratio) < 1.06
    assert ratio.max() < 1.3


@settings(max_examples=10)
@given(st.integers(0, 1000), st.integers(1, 3))
def test_with_every_earlier_mark_for_a_neighbour_vecchia_is_exact(seed, components):
    rng, lengths = np.random.default_rng(seed), 8.0 / 2.0 ** np.arange(5)
    positions, values = rng.uniform(0, 5, (evidence.NEIGHBOURS + 1, 3)), rng.normal(size=(16, components))
    variances = rng.uniform(0.1, 2, (16, 6))
    exact, approximate = (
        kind(positions, values, lengths, 3.0)(variances) for kind in (evidence.Exact, evidence.Vecchia)
    )
    for ours, truth in zip(approximate, exact, strict=True):
        assert ours == pytest.approx(truth, abs=1e-8)
    sigmas = np.sqrt(variances)
    parts = [
        np.outer(s, s) * np.exp(-((cdist(positions, positions) / L) ** 2))
        for s, L in zip(sigmas.T, lengths, strict=False)
    ]
    density = scipy.stats.multivariate_normal(cov=sum(parts) + 3 + np.diag(variances[:, -1])).logpdf(values.T)
    assert exact.cost == pytest.approx(-np.sum(density) - 8 * components * np.log(2 * np.pi))


@settings(max_examples=15)
@given(st.integers(0, 1000), st.integers(0, 600), st.integers(0, 200), st.booleans())
def test_the_sums_are_right_with_and_without_the_compiled_loops(seed, points, sources, compiled):
    rng = np.random.default_rng(seed)
    places, sources = rng.uniform(0, 40, (points, 3)).round(seed % 3 - 1), rng.uniform(0, 40, (sources, 3))
    weights, distance = rng.normal(size=(len(sources), 4, 2)), cdist(sources, places) / 9
    gaussians = [np.exp(-((distance * 2**o) ** 2)) for o in range(4)]
    found = gaussian_sums(places, sources, weights, 9.0, compiled=compiled)
    assert found == pytest.approx(np.einsum("onm,nok->okm", gaussians, weights), abs=1e-9)
    found = window_sums(places, sources, weights[:, 0], 9.0, compiled=compiled)
    assert found == pytest.approx(weights[:, 0].T @ np.maximum(1 - distance**2, 0) ** 8, abs=1e-9)


def test_patches_agree_with_the_dense_solution(towns):
    positions, values, _ = towns
    dense = fitted(positions[:2000], values[:2000])
    patched = collocate(level(values[:2000]), dense.stochastic_model, exact_up_to=0)
    assert (dense.solver, len(patched.field.patches) > 8) == ("exact", True)
    points = on_ellipsoid(*scatter(1500, (9.5, 47.7, 14.5, 51.3)))
    ours, truth = (cv_residuals(fit, points, np.zeros((1500, 2))) for fit in (patched, dense))
    assert rms((ours.residual - truth.residual) / (truth.sigma / dense.field.sigma_factor)) < 0.1
    assert rms(patched.one_out.residual - dense.one_out.residual) < 0.02 * rms(dense.one_out.residual)


@pytest.mark.parametrize("step", [0.002, 0.02, 0.1])
def test_a_lattice_is_drawn_as_its_nodes_evaluate(towns, step):
    def surface(rows, columns):
        lon, lat = np.meshgrid(11 + step * columns, 49 + step * rows)
        return on_ellipsoid(lon.ravel(), lat.ravel()).reshape(*lon.shape, 3)

    def design_at(points):
        return level(np.zeros((len(points), 2))).design

    field, nodes = towns[2].field, surface(np.arange(70.0), np.arange(90.0))
    signal, sigma = field.on_lattice(surface, nodes, design_at, 6300)
    points = nodes.reshape(-1, 3)
    assert signal.reshape(-1, 2) == pytest.approx(field.signal(points), abs=1e-4)
    ratio = sigma.reshape(-1, 2) / field.sigma_at(points, design_at(points))
    assert np.quantile(np.abs(ratio - 1), 0.9) < 0.1


def test_one_mark_changes_the_surface_only_near_itself():
    lon, lat = scatter(300)
    positions, rng = on_ellipsoid(lon, lat), np.random.default_rng(0)
    values = random_field(0.3, 40e3, 2)(positions) + rng.normal(0, 0.01, (300, 2))
    points = on_ellipsoid(*scatter(400, seed=1))
    far = points[cdist(points, positions[:1])[:, 0] > 150e3]
    before, after = (cv_residuals(fitted(positions[k:], values[k:]), far, 0 * far[:, :2]) for k in (0, 1))
    assert np.abs(before.residual - after.residual).max() < 0.1 * np.median(before.sigma)


def test_a_damaged_cache_of_compiled_loops_is_made_again(tmp_path):
    script = "from gridforge.collocation.local import loops; print(loops._next_octave(0.5))"

    def run():
        env = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
        return float(subprocess.run([sys.executable, "-c", script], env=env, capture_output=True, check=True).stdout)

    run()
    for ending in ("nbi", "nbc"):
        (file,) = tmp_path.rglob(f"*.{ending}")
        file.write_bytes(b"")
        assert run() == 1 - 0.5**4
        assert file.stat().st_size


def test_it_beats_one_covariance_where_surveys_are_mixed_and_its_figures_hold(towns):
    positions, values, fit = towns
    assert isinstance(fit.field, LocalField)
    unseen = cv_residuals(fit, positions[700:], values[700:])
    stationary = fitted(positions[:700], values[:700], kernels=(Kernel.MARKOV,))
    assert np.median(unseen.size) < 0.7 * np.median(cv_residuals(stationary, positions[700:], values[700:]).size)
    assert (
        0.92 < np.mean(unseen.size < point_95(np.linalg.norm(fit.stochastic_model.k_fold.residual, axis=1), 2)) < 0.98
    )


def test_it_loses_little_to_the_true_covariance_and_its_sigmas_hold():
    positions = on_ellipsoid(*scatter(1800))
    values = random_field(0.3, 30e3, 2)(positions) + np.random.default_rng(1).normal(0, 0.04, (1800, 2))
    fit = fitted(positions[:300], values[:300])
    unseen = cv_residuals(fit, positions[300:], values[300:])
    distance = cdist(positions, positions[:300]) / 30e3
    truth = 0.09 * (1 + distance) * np.exp(-distance)
    best = values[300:] - truth[300:] @ np.linalg.solve(truth[:300] + 0.04**2 * np.eye(300), values[:300])
    assert rms(unseen.residual) < 1.08 * rms(best)
    assert 0.92 < unseen.inside() < 0.98
    assert fit.optimism * rms(fit.one_out.residual) == pytest.approx(rms(unseen.residual), rel=0.12)
    assert rms(fit.blocks_out.residual) > 1.3 * rms(fit.one_out.residual)


def test_the_surface_is_continuous(towns):
    """A jump would stay as large when the step that holds it is cut finer."""
    field, (start, stop) = towns[2].field, on_ellipsoid(np.array([9.5, 14.5]), np.array([48.5, 50.5]))
    changes = []
    for _ in range(2):
        points = np.linspace(start, stop, 2000)
        change = np.linalg.norm(np.diff(field.signal(points), axis=0), axis=1)
        start, stop = points[change.argmax() : change.argmax() + 2]
        changes.append(change.max())
    assert changes[1] < changes[0] / 200


def test_a_saved_field_and_a_part_of_one_give_the_same_values(towns):
    field, points = towns[2].field, on_ellipsoid(*scatter(200, (11, 49, 11.5, 49.5)))
    arrays, expected = saved_arrays(field), field.evaluate(points)
    assert load_signal(saved_covariances(field), arrays).evaluate(points) == pytest.approx(expected, abs=1e-12)
    assert field.around(points).evaluate(points) == pytest.approx(expected, abs=1e-12)
    with pytest.raises(ValueError, match="do not fit"):
        load_signal(saved_covariances(field), arrays | {"amplitude": arrays["amplitude"][:, :2]})


def test_the_result_is_the_same_on_any_number_of_threads(towns, monkeypatch):
    found = []
    for threads in (1, 3):
        monkeypatch.setattr(parallel, "core_count", lambda threads=threads: threads)
        found.append(fitted(towns[0][:700], towns[1][:700]).field.evaluate(towns[0]).tobytes())
    assert found[0] == found[1]


def test_each_component_may_have_a_model_of_its_own():
    positions, rng = on_ellipsoid(*scatter(500)), np.random.default_rng(0)
    values = np.hstack([random_field(0.3, 80e3)(positions), rng.normal(0, 0.5, (500, 1))])
    fit = fitted(positions[:200], values[:200], per_component=True)
    field = LocalField.from_arrays(fit.field.sites.covariances, fit.field.to_arrays())
    unseen = cv_residuals(replace(fit, field=field), positions[200:], values[200:])
    assert unseen.residual[:, 0].std() < 0.03
    assert unseen.residual[:, 1].std() < 0.56
    assert np.std(unseen.residual / unseen.sigma, axis=0) == pytest.approx([1, 1], abs=0.3)


@pytest.mark.parametrize("layout", ["exact", "line", "one station", "tiny sigmas", "huge sigmas"])
def test_awkward_marks_give_finite_results(layout):
    lon, lat = scatter(90)
    lat = np.full(90, 49.0) if layout == "line" else lat
    lon[: 50 * (layout == "one station")], lat[: 50 * (layout == "one station")] = 12, 49
    values = np.random.default_rng(0).normal(0, 0.01, (90, 2)) * (layout != "exact")
    variances = {"tiny sigmas": np.full((90, 2), 1e-14), "huge sigmas": np.full((90, 2), 1e4)}.get(layout)
    fit = fitted(on_ellipsoid(lon, lat), values, variances)
    unseen = cv_residuals(fit, on_ellipsoid(*scatter(50, (5, 45, 20, 55))), np.zeros((50, 2)))
    assert max(unseen.size.max(), fit.one_out.size.max(), fit.blocks_out.size.max()) < 0.06
    assert np.isfinite(unseen.sigma).all()
    assert not fit.stochastic_model.flagged.any()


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
        assert not fit.stochastic_model.flagged[:members].any()
        # A sound mark whose nearest neighbours are all in a large cluster looks just like a blunder.
        assert fit.stochastic_model.flagged.sum() <= (members > 8)
        centre = positions[:members].mean(axis=0, keepdims=True)
        assert cv_residuals(fit, centre, self.field(centre) + np.array([0.8, -0.6])).size[0] < 0.2

    @pytest.mark.parametrize(("members", "scatter_m"), [(2, 0), (7, 3), (15, 0)])
    @pytest.mark.parametrize("seed", range(3))
    def test_marks_that_share_a_gross_error_among_sound_ones_are_blunders(self, members, scatter_m, seed):
        lon, lat, _ = self.marks(400, seed)
        rng = np.random.default_rng(seed)
        beside = np.argmin(np.hypot(lon - 12, lat - 49.5))
        x, y = lon[beside] + 0.05, lat[beside]
        station = rng.normal([[x], [y]], 3e-4, (2, members))
        positions = on_ellipsoid(np.append(station[0], lon), np.append(station[1], lat))
        values = self.field(positions) + rng.normal(0, 0.01, (len(positions), 2))
        values[:members] += rng.normal([5, -40], scatter_m, (members, 2))
        fit = fitted(positions, values)
        assert np.flatnonzero(fit.stochastic_model.flagged).tolist() == list(range(members))
        around = on_ellipsoid(*scatter(200, (x - 0.1, y - 0.1, x + 0.1, y + 0.1)))
        assert cv_residuals(fit, around, self.field(around)).size.max() < 0.15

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

    def test_steps_between_them_are_followed_and_the_sea_between_is_uncertain(self):
        offsets = [[0, 0], [60, -20], [-35, 40], [80, 80]]
        fit = fitted(*self.marks(offsets, 0))
        assert not fit.stochastic_model.flagged.any()
        on_each = np.split(cv_residuals(fit, *self.marks(offsets, 1)).residual, np.cumsum([160, 16, 12]))
        assert max(map(rms, on_each[:2])) < 0.05
        assert rms(on_each[3]) < 0.25
        at_sea = on_ellipsoid(np.array([10.55, 10.56]), np.array([20.0, 20.0]))
        assert cv_residuals(fit, at_sea, np.zeros((2, 2))).sigma.min() > 100 * np.median(fit.one_out.sigma)

    @pytest.mark.may_skip
    @pytest.mark.xfail(strict=True, reason="A step of 113 m leaves the slope of a 12-mark island loose: 0.055 m.")
    def test_the_steps_cost_no_accuracy_on_the_smallest_island(self):
        offsets = [[0, 0], [60, -20], [-35, 40], [80, 80]]
        residual = cv_residuals(fitted(*self.marks(offsets, 0)), *self.marks(offsets, 1)).residual
        assert rms(residual[176:188]) < 0.05


@pytest.mark.parametrize("place", [(12, 49.5), (14.1, 49.5)], ids=["in a lake", "off the coast"])
def test_an_islet_on_its_own_survey_is_signal(place):
    lon, lat = scatter(1500)
    ashore = np.hypot((lon - 12) * 0.65, lat - 49.5) > 0.25
    rng = np.random.default_rng(0)
    islet = rng.normal(np.array(place)[:, None], 0.005, (2, 8))
    positions = on_ellipsoid(np.append(islet[0], lon[ashore]), np.append(islet[1], lat[ashore]))
    values = random_field(0.3, 60e3, 2)(positions) + rng.normal(0, 0.01, (len(positions), 2))
    values[:8] += [20, -15]
    fit = fitted(positions, values)
    assert not fit.stochastic_model.flagged[:8].any()
    assert fit.one_out.size[:8].max() < 0.3


def test_the_noise_at_a_mark_is_what_the_surface_leaves_there(towns):
    positions, _, fit = towns
    assert fit.noise == pytest.approx(fit.trend_residual - fit.field.signal(positions[:700]), abs=1e-6)
