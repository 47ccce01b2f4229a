"""Spacing, subgrids, executors and the self-check."""

import numpy as np
import pytest
import rasterio
from pyproj import Transformer
from synthetic import (
    NEW,
    OLD,
    datum_points,
    metres_apart,
    moved,
    old_to_new,
    on_ellipsoid,
    random_field,
    scatter,
    stock,
    write_points,
)

import gridforge
from gridforge import CheckError, InputError
from gridforge.export import render


@pytest.fixture(scope="module")
def plain(tmp_path_factory):
    return gridforge.fit_horizontal(datum_points(tmp_path_factory.mktemp("plain") / "p.csv"), OLD, NEW)


@pytest.fixture(scope="module")
def town(tmp_path_factory):
    """A dense town with fine distortion, in a wide and sparse country."""
    folder = tmp_path_factory.mktemp("town")
    lon, lat = np.hstack([scatter(120, (5, 45, 15, 52)), scatter(250, (10, 48, 10.1, 48.07), seed=1)])
    end = moved(*old_to_new(lon, lat), random_field(0.1, 1500, 2)(on_ellipsoid(lon, lat)))
    path = write_points(folder / "p.csv", source_lon=lon, source_lat=lat, target_lon=end[0], target_lat=end[1])
    fit = gridforge.fit_horizontal(path, OLD, NEW)
    return fit, gridforge.write_bundle(fit, folder / "town", format=["ntv2", "folded"])


def from_model(fit, bundle, lon, lat):
    expected = fit.model.apply(np.column_stack([lon, lat, 0 * lon]))
    return metres_apart(*stock(bundle.path).transform(lon, lat), *expected.T[:2])


def test_the_default_spacing_costs_far_less_than_the_models_error(plain, tmp_path):
    bundle = gridforge.write_bundle(plain, tmp_path / "b")
    gap = from_model(plain, bundle, *scatter(500, (10, 48, 12, 49.5), seed=4))
    assert np.sqrt(np.mean(gap**2)) < 0.1 * plain.accuracy
    assert bundle.report["grid"]["nodes"] < 50_000


def test_given_bounds_and_spacing_are_the_outer_nodes(tmp_path):
    options = {"bounds": (10.25, 48, 12, 49.5), "spacing": "0.05deg"}
    bundle = gridforge.horizontal(datum_points(tmp_path / "p.csv", 20), OLD, NEW, tmp_path / "b", **options)
    with rasterio.open(bundle.grid_file()) as grid:
        assert grid.shape == (31, 36)
        assert (*grid.xy(30, 0), *grid.xy(0, 35)) == pytest.approx((10.25, 48, 12, 49.5), abs=1e-10)
    assert np.isfinite(stock(bundle.path).transform([10.25, 12], [48, 49.5])).all()
    assert any("bounds leave out" in warning for warning in bundle.report["warnings"])


def test_subgrids_keep_the_accuracy_of_a_town(town):
    fit, bundle = town
    assert bundle.report["grid"]["subgrids"] >= 1
    assert bundle.report["grid"]["nodes"] < 500_000
    lon, lat = scatter(500, (10, 48, 10.1, 48.07), seed=5)
    truth = moved(*old_to_new(lon, lat), random_field(0.1, 1500, 2)(on_ellipsoid(lon, lat)))
    direct = metres_apart(*fit.model.apply(np.column_stack([lon, lat, 0 * lon])).T[:2], *truth)
    assert np.median(metres_apart(*stock(bundle.path).transform(lon, lat), *truth)) < 1.1 * np.median(direct)


def test_no_step_at_any_subgrid_edge_in_any_format(town):
    bundle = town[1]
    folded = [
        Transformer.from_pipeline(f"+proj=hgridshift +grids={bundle.grid_file(role).as_posix()}")
        for role in ("ntv2", "folded")
    ]
    along = np.linspace(0.01, 0.99, 97)
    for subgrid in gridforge.read_grid(bundle.grid_file()).subgrids[1:]:
        west, south, east, north = subgrid.lattice.bounds
        across, up, nudge = west + along * (east - west), south + along * (north - south), 1e-6
        edges = [(x + 0 * up, up, nudge, 0) for x in (west, east)] + [
            (across, y + 0 * across, 0, nudge) for y in (south, north)
        ]
        for way in (stock(bundle.path), *folded):
            for lon, lat, dx, dy in edges:
                one, other = (
                    np.subtract(way.transform(lon + k * dx, lat + k * dy), (lon + k * dx, lat + k * dy))
                    for k in (1, -1)
                )
                assert np.abs(one - other).max() * 111_000 < 3e-4


def test_folded_grids_match_the_pipeline_between_nodes(town):
    bundle = town[1]
    lon, lat = scatter(500, (9.9, 47.9, 10.2, 48.2), seed=6)
    for role in ("ntv2", "folded"):
        way = Transformer.from_pipeline(f"+proj=hgridshift +grids={bundle.grid_file(role).as_posix()}")
        assert metres_apart(*way.transform(lon, lat), *stock(bundle.path).transform(lon, lat)).max() < 2e-4


def test_folded_grids_invert_across_subgrid_edges(town):
    lon, lat = scatter(20_000, (9.9, 47.9, 10.2, 48.2), seed=7)
    way = Transformer.from_pipeline(f"+proj=hgridshift +grids={town[1].grid_file('ntv2').as_posix()}")
    assert metres_apart(lon, lat, *way.transform(*way.transform(lon, lat), direction="INVERSE")).max() < 0.002


def test_uncertainty_bands_hold_the_models_sigma(tmp_path):
    lon, lat = scatter(40, (10, 48, 12, 49.5))
    end = moved(*old_to_new(lon, lat), np.random.default_rng(0).normal(0, [0.2, 0.01], (40, 2)))
    sides = {"source_lon": lon, "source_lat": lat, "target_lon": end[0], "target_lat": end[1]}
    path = write_points(tmp_path / "p.csv", **sides, sigma_east=[0.2] * 40, sigma_north=[0.01] * 40)
    bundle = gridforge.horizontal(path, OLD, NEW, tmp_path / "b", spacing="3min")
    points = np.array([[11, 48.5, 0], [10.5, 49, 0]])
    east, north = bundle.model.sigma(points).T
    assert (east > 3 * north).all()
    with rasterio.open(bundle.grid_file()) as grid:
        assert grid.descriptions[2:] == ("latitude_offset_accuracy", "longitude_offset_accuracy")
        assert np.array(list(grid.sample(points[:, :2])))[:, 2:] == pytest.approx(
            np.column_stack([north, east]), rel=0.05
        )
    assert bundle.transform(points).sigma["east"] == pytest.approx(east, rel=0.05)


def test_a_coarse_spacing_shows_in_the_stated_accuracy(plain, tmp_path):
    bundle = gridforge.write_bundle(plain, tmp_path / "b", spacing="30min")
    assert bundle.report["accuracy_m"] > 1.2 * plain.accuracy
    assert any("too coarse" in warning for warning in bundle.report["warnings"])


@pytest.mark.parametrize(
    "fault",
    [lambda tile: tile * [1, -1, 1, 1], lambda tile: (tile + np.roll(tile, 1, axis=1)) / 2],
    ids=["sign", "half a cell"],
)
def test_a_build_that_disagrees_with_its_model_fails_and_keeps_the_earlier_one(plain, tmp_path, monkeypatch, fault):
    before = gridforge.write_bundle(plain, tmp_path / "b").manifest.files
    sound = render.draw_tile
    monkeypatch.setattr(render, "draw_tile", lambda *job, **how: fault(sound(*job, **how)).astype(np.float32))
    with pytest.raises(CheckError, match="Self-check failed"):
        gridforge.write_bundle(plain, tmp_path / "b", name="other")
    assert gridforge.open_bundle(tmp_path / "b").manifest.files == before
    assert sorted(path.name for path in tmp_path.rglob("*")) == sorted(["b", "manifest.json", *before])


def test_a_dask_cluster_draws_the_same_grid(town, tmp_path):
    distributed = pytest.importorskip("distributed")
    options = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with distributed.LocalCluster(**options, worker_dashboard_address="127.0.0.1:0") as cluster:
        remote = gridforge.write_bundle(town[0], tmp_path / "town", scheduler=cluster.scheduler_address)
        assert cluster.scheduler.n_tasks > 0
    assert remote.grid_file().read_bytes() == town[1].grid_file().read_bytes()


def test_a_scheduler_address_that_is_no_address(plain, tmp_path):
    pytest.importorskip("distributed")
    with pytest.raises(InputError, match="No Dask scheduler"):
        gridforge.write_bundle(plain, tmp_path / "b", scheduler="nonsense://")
