"""The fast paths against the exact ones."""

import numpy as np
import pytest
from synthetic import on_ellipsoid, random_field, scatter

from gridforge.collocation import Covariance, Kernel, LinearTrend, StochasticModel, Term, collocate
from gridforge.collocation.covariance.functions import plain_amplitude
from gridforge.collocation.layout.sites import Sites
from gridforge.collocation.solvers import structured
from gridforge.collocation.solvers.dense import DenseSolution, Whitener
from gridforge.collocation.solvers.patch import AMPLITUDE
from gridforge.collocation.stationary.lattice import field_on_lattice
from gridforge.geodesy.ellipsoid import Ellipsoid

ELLIPSOID = Ellipsoid(6378137.0, 1 / 298.257222101)
COVARIANCES = {
    "two scales": Covariance((Term(Kernel.MARKOV, 1.0, 80e3), Term(Kernel.EXPONENTIAL, 0.005, 15e3)), 1e-4, 50e3),
    "gaussian": Covariance((Term(Kernel.GAUSSIAN, 0.015, 90e3),), 8e-4),
}


def design_at(points):
    return (points / 6.4e6)[:, None, :]


@pytest.fixture(scope="module", params=COVARIANCES)
def fits(request):
    """Clustered marks with a gap among them, solved exactly and by patches."""
    rng, count, covariance = np.random.default_rng(0), 2200, COVARIANCES[request.param]
    towns = rng.uniform((10, 45), (22, 53), (12, 2))[rng.integers(12, size=3000)] + rng.normal(0, 0.15, (3000, 2))
    lon, lat = np.where(rng.random((3000, 1)) < 0.5, towns, rng.uniform((10, 45), (22, 53), (3000, 2))).T
    outside_gap = np.hypot(lon - 16, lat - 49) > 1.2
    lon, lat = lon[outside_gap][:count], lat[outside_gap][:count]
    positions = on_ellipsoid(lon, lat)
    smoothness = {Kernel.MARKOV: 1.5, Kernel.EXPONENTIAL: 0.5, Kernel.GAUSSIAN: 200}
    values = rng.normal(0, covariance.noise_variance**0.5, (count, 1))
    for term in covariance.terms:
        length = term.scale_length / (28 if term.kernel is Kernel.GAUSSIAN else 1)
        values += random_field(term.variance**0.5, length, smoothness=smoothness[term.kernel])(positions)
    anomaly = 0.5 * (np.hypot(lon - lon[0], lat - lat[0]) < 0.2) * (covariance.anomaly_length is not None)
    noise, ones, everyone = np.full((count, 1), covariance.noise_variance), np.ones(count), np.ones(count, bool)
    sites = Sites(positions, (covariance,), noise, np.column_stack([1 + 0.5 * np.sin(lon), anomaly]))
    stochastic_model = StochasticModel(
        sites, "given", np.zeros(3), noise, ~everyone, everyone, ones, ones, 0 * ones, calibrate=False
    )
    trend = LinearTrend(values + anomaly[:, None], design_at(positions))
    return trend, collocate(trend, stochastic_model), collocate(trend, stochastic_model, exact_up_to=0)


def lattice(step, west=9.0, south=44.0, size=200):
    def surface(rows, columns):
        return ELLIPSOID.surface(west + 1.4 * step * columns, (south + step * rows)[:, None])

    return surface, surface(np.arange(size, dtype=float), np.arange(size, dtype=float))


def exact_sigma(trend, exact, points):
    values = exact.field.evaluate(points)
    solution = DenseSolution(Whitener(exact.field.sites), trend)
    return exact.field.sigma(solution.predict(points, values[:, AMPLITUDE], design_at(points))[1], values)


def whole_model(fit, points):
    return fit.field.signal(points) + design_at(points) @ fit.parameters


def test_patches_agree_with_the_exact_solver(fits):
    trend, exact, patched = fits
    assert exact.solver == "exact"
    assert patched.solver.startswith("partition of unity")
    assert len(patched.field.patches) > 8
    points = lattice(0.25, size=40)[1].reshape(-1, 3)
    gap = (whole_model(patched, points) - whole_model(exact, points)) / exact_sigma(trend, exact, points)
    assert np.sqrt(np.mean(gap**2)) < 0.1
    for name in ("one_out", "blocks_out"):
        ours, theirs = getattr(patched, name), getattr(exact, name)
        assert np.mean(ours.size**2) == pytest.approx(np.mean(theirs.size**2), rel=0.05)
    assert np.sqrt(np.mean(((patched.one_out.residual - exact.one_out.residual) / exact.one_out.sigma) ** 2)) < 0.05


def test_patches_leave_no_seams(fits):
    """Along lines at 100 m steps, the blend adds no step or kink to the exact surface."""
    _, exact, patched = fits
    for lat in (44.5, 47.3, 49.0):
        points = on_ellipsoid(np.arange(9, 23, 0.0014), np.full(10_000, lat))
        gap = (whole_model(patched, points) - whole_model(exact, points))[:, 0]
        assert np.abs(np.diff(gap)).max() < 5e-4
        assert np.abs(np.diff(gap, 2)).max() < 1e-4


@pytest.mark.parametrize("which", [1, 2], ids=["exact", "patches"])
@pytest.mark.parametrize(("step", "west", "south"), [(0.05, 9.0, 44.0), (0.008, 17.0, 46.0)])
def test_fast_rendering_and_fast_sigmas(fits, which, step, west, south):
    field = fits[which].field
    surface, nodes = lattice(step, west, south)
    values = field_on_lattice(field, surface, nodes)
    sigma = field.on_lattice(surface, nodes, design_at, nodes.size)[1]
    some = tuple(np.random.default_rng(0).integers(200, size=(2, 2500)))
    assert np.abs(values[some][:, :1] - field.signal(nodes[some])).max() < 1e-4
    exact = exact_sigma(fits[0], fits[1], nodes[some])
    assert np.abs(sigma[some] / exact - 1).max() < 0.05
    assert np.abs(field.sigma_at(nodes[some], design_at(nodes[some])) / exact - 1).max() < 0.05


@pytest.mark.parametrize(("half_length", "route"), [(8e3, "_by_blocks"), (250e3, "_by_rank")])
def test_a_sweep_s_short_cuts_give_the_dense_leave_one_out(monkeypatch, half_length, route):
    positions, rng = on_ellipsoid(*scatter(1000, (10, 45, 22, 53))), np.random.default_rng(0)
    covariance = Covariance((Term.from_half_length(Kernel.GAUSSIAN, 0.01, half_length),))
    sites = Sites(positions, (covariance,), rng.uniform(1e-4, 1e-3, (1000, 1)), plain_amplitude(1000))
    trend = LinearTrend(random_field(0.1, 50e3)(positions), design_at(positions))
    taken, real = [], getattr(structured, route)
    monkeypatch.setattr(structured, route, lambda *given: taken.append(route) or real(*given))
    found = structured.leave_one_out(sites, trend, trend.start)
    assert taken == [route]
    assert found == pytest.approx(DenseSolution(Whitener(sites), trend).leave_one_out().residual, abs=2e-5)
