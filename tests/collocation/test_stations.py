"""Marks far closer together than the rest are left out together, so that the stated accuracy is for a new place."""

import numpy as np
import pytest
from fields import cv_residuals, fitted
from hypothesis import given
from hypothesis import strategies as st
from synthetic import metres_apart, moved, on_ellipsoid, random_field, scatter, stock

import gridforge
from gridforge.collocation import Covariance, Kernel, Term
from gridforge.collocation.layout.stations import stations_of


@given(st.integers(0, 1000), st.integers(3, 9), st.integers(1, 6), st.sampled_from([0.0, 0.01, 5.0]))
def test_stations_are_found_in_any_order(seed, across, visits, scatter_m):
    rng = np.random.default_rng(seed)
    pillars = np.column_stack([*np.indices((across, across)).reshape(2, -1), np.zeros(across**2)]) * 5000
    truth = rng.permutation(np.repeat(np.arange(across**2), visits))
    found = stations_of(
        (pillars + rng.uniform(0, 1000, pillars.shape))[truth] + rng.normal(0, scatter_m, (len(truth), 3))
    )
    assert ((found[:, None] == found) == (truth[:, None] == truth)).all()


def test_a_site_with_far_control_is_not_one_station():
    site = np.column_stack([*np.indices((3, 3)).reshape(2, -1), np.zeros(9)]) * 50.0
    assert len(set(stations_of(np.vstack([site, [[9000, 0, 0], [0, 9000, 0]]])))) == 11


GIVEN = (Covariance((Term(Kernel.MARKOV, 0.09, 40e3),), 1e-4),)
METHODS = {"local": {}, "reml": {"stationary": True}, "empirical": {"empirical": True}, "given": {"given": GIVEN}}


@pytest.mark.parametrize("method", [*METHODS, "none"])
@pytest.mark.parametrize(("count", "visits"), [(20, 2), (120, 3)])
def test_reference_marks_do_not_flatter_the_accuracy(method, count, visits):
    rng, (lon, lat) = np.random.default_rng(0), scatter(count + 1000)
    positions = on_ellipsoid(lon, lat)
    values = random_field(0.3, 40e3, 2)(positions) + rng.normal(0, 0.01, (len(lon), 2))
    rows = np.repeat(np.arange(count), visits)
    places = on_ellipsoid(*(np.array([lon[rows], lat[rows]]) + rng.normal(0, 1e-4, (2, len(rows)))))
    options = METHODS.get(method, {"signal": False})
    alone = fitted(positions[:count], values[:count], **options)
    fit = fitted(places, values[rows] + rng.normal(0, 0.001, (len(rows), 2)), **options)
    assert np.mean(fit.one_out.size**2) ** 0.5 == pytest.approx(np.mean(alone.one_out.size**2) ** 0.5, rel=0.15)
    assert cv_residuals(fit, positions[count:], values[count:]).inside() > 0.85


def test_rows_listed_twice_are_named_and_state_the_accuracy_of_one_list(tmp_path):
    lon, lat = scatter(12)
    source = np.column_stack([lon, lat])
    target = np.column_stack(moved(lon, lat, np.random.default_rng(0).normal(0, 0.05, (12, 2))))
    ids = [f"{letter}{k}" for letter in "AB" for k in range(12)]
    once = gridforge.CommonPoints(ids=tuple(ids[:12]), source=source, target=target)
    twice = gridforge.CommonPoints(ids=tuple(ids), source=np.tile(source, (2, 1)), target=np.tile(target, (2, 1)))
    single, double = (gridforge.horizontal(each, 4258, 4326, tmp_path / str(len(each))) for each in (once, twice))
    assert double.report["accuracy_m"] == pytest.approx(single.report["accuracy_m"], rel=0.1)
    assert double.report["cross_validation"]["stations"]["repeats"] == [[f"A{k}", f"B{k}"] for k in range(12)]
    assert any("B0 repeats A0" in warning for warning in double.warnings)
    assert not any("repeats" in warning for warning in single.warnings)


def test_a_covariance_with_no_noise_is_named_when_the_surface_swings(tmp_path):
    lon, lat = scatter(60, (8.5, 49, 9.1, 49.4))
    table = np.column_stack([range(60), lon, lat, 147 + np.random.default_rng(0).normal(0, 0.02, 60), 0 * lon + 100])
    np.savetxt(tmp_path / "m.csv", table, "%.6f", ",", header="id,lon,lat,source_height,target_height", comments="")
    bare = "gaussian(sigma=8cm, half_length=20km)"
    for covariance, swings in ((bare, True), (f"{bare} + noise(sigma=15mm)", False)):
        bundle = gridforge.vertical(tmp_path / "m.csv", 4937, 7837, tmp_path / "b", covariance=covariance)
        assert any("Add a noise term" in warning for warning in bundle.warnings) == swings


def test_a_bump_narrower_than_a_cell_makes_no_spike(tmp_path):
    lon, lat = (axis.ravel() for axis in np.meshgrid(np.arange(10, 12.1, 0.25), np.arange(49, 51.1, 0.25)))
    shift = np.zeros((len(lon), 2))
    shift[40] = 2
    source, target = np.column_stack([lon, lat]), np.column_stack(moved(lon, lat, shift))
    points = gridforge.CommonPoints(ids=tuple(map(str, range(len(lon)))), source=source, target=target)
    options = {"covariance": "gaussian(sigma=1m, half_length=100m) + noise(sigma=1cm)", "keep_all": True}
    bundle = gridforge.horizontal(points, 4258, 4326, tmp_path / "b", spacing="3min", format="ntv2", **options)
    assert gridforge.validate_bundle(bundle).passed
    assert all(gridforge.validate_grid(bundle.grid_file(role)).passed for role in ("grid", "ntv2"))
    beside = lon[40] + 0.01, lat[40]
    assert metres_apart(*stock(bundle.path).transform(*beside), *beside) < 0.1


def test_a_dense_town_in_a_sparse_country_keeps_its_marks_apart():
    lon, lat = np.hstack([scatter(300, (5, 45, 15, 52)), scatter(80, (10, 48, 10.03, 48.02), seed=1)])
    assert len(set(stations_of(on_ellipsoid(lon, lat))[300:])) > 75
