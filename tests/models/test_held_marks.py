"""Marks with sigma 0 come out at their targets through stock pyproj, or the miss is named."""

from pathlib import Path

import numpy as np
import pyproj
import pytest
import sites
from hypothesis import given, settings
from hypothesis import strategies as st
from synthetic import (
    NEW,
    OLD,
    metres_apart,
    moved,
    old_to_new,
    on_ellipsoid,
    random_field,
    read_columns,
    read_rows,
    scatter,
    stock,
    write_points,
)

import gridforge
from gridforge.collocation.held import Corrections
from gridforge.points import CommonPoints

CASES = Path(__file__).parent / "cases"
pytestmark = pytest.mark.slow


def heights_missed(bundle, path):
    lon, lat, source, target = read_columns(path, "lon", "lat", "source_height", "target_height")
    forward = stock(bundle.path).transform(lon, lat, source)[2]
    back = stock(bundle.path).transform(lon, lat, target, direction="INVERSE")[2]
    return np.maximum(abs(forward - target), abs(back - source))


def geoid_marks(path, count, sigma, extra=0.0, seed=0):
    lon, lat = scatter(count, seed=seed)
    undulation = 45 + random_field(0.2, 60e3)(on_ellipsoid(lon, lat))[:, 0]
    noise = np.random.default_rng(seed).normal(0, 0.02, count) + extra
    columns = {} if sigma is None else {"sigma": np.broadcast_to(sigma, count)}
    return write_points(
        path, lon=lon, lat=lat, source_height=100 + undulation + noise, target_height=[100] * count, **columns
    )


@pytest.mark.parametrize("options", [{}, {"covariance": "reml"}, {"three_sigma": True}, {"spacing": "10min"}])
def test_a_fundamental_station_that_its_neighbours_dispute_is_held_and_named(tmp_path, options):
    path = CASES / "fixed-mark-not-held/marks.csv"
    bundle = gridforge.vertical(path, 4939, 5711, tmp_path / "geoid", **options)
    assert heights_missed(bundle, path)[read_columns(path, "sigma")[0] == 0].max() < 1e-4
    assert not any(mark["id"].startswith("FIX") for mark in bundle.report["flagged"])
    assert bundle.report["held"]["disputed"][0]["id"] == "FIX0"
    assert "2 marks with sigma 0, held to" in bundle.summary()
    assert gridforge.validate_bundle(bundle).passed


def test_the_flag_frees_them(tmp_path):
    path = CASES / "fixed-mark-not-held/marks.csv"
    report = gridforge.vertical(path, 4939, 5711, tmp_path / "geoid", hold=False).report
    assert report["held"] is None
    assert [mark["id"] for mark in report["flagged"]] == ["FIX0"]


def test_points_along_a_border_are_held_and_stay_out_of_the_accuracy(tmp_path):
    marks, border, check = (CASES / "border-points-as-marks" / f"{name}.csv" for name in ("marks", "border", "check"))
    bundle = gridforge.vertical([marks, border], 4939, 5711, tmp_path / "geoid")
    assert heights_missed(bundle, border).max() < 0.001
    assert bundle.report["marks"]["used"] == bundle.report["cross_validation"]["leave_one_out"]["marks"] == 150
    missed = heights_missed(bundle, check)
    assert bundle.report["accuracy_m"] == pytest.approx(np.sqrt(np.mean(missed**2)), rel=0.1)
    assert np.mean(missed < bundle.report["accuracy_95_m"]) >= 0.9
    assert {row["status"] for row in read_rows(bundle.path / "residuals.csv") if row["held"] == "1"} == {"constraint"}


def test_if_all_marks_are_held_they_give_the_accuracy(tmp_path):
    path = CASES / "fixed-marks-move/marks.csv"
    bundle = gridforge.horizontal(path, 31467, 25832, tmp_path / "datum", format="tin")
    source, target = np.split(read_columns(path, "source_east", "source_north", "target_east", "target_north"), 2)
    through = stock(bundle.path)
    assert np.hypot(*(through.transform(*source) - target)).max() < 0.001
    assert np.hypot(*(through.transform(*target, direction="INVERSE") - source)).max() < 0.001
    on_triangles = pyproj.Transformer.from_pipeline(f"+proj=tinshift +file={bundle.path / 'datum_tin.json'}")
    assert np.hypot(*(on_triangles.transform(*source) - target)).max() < 0.001
    assert bundle.report["held"]["in_accuracy"]
    assert 0.05 < bundle.report["accuracy_m"] < 0.15


def test_marks_are_held_in_subgrids_and_in_the_ntv2_file(tmp_path):
    town = scatter(150, (11.0, 48.6, 11.02, 48.615), seed=3)
    lon, lat = np.hstack([scatter(60, (6, 45, 16, 53)), town])
    local = random_field(0.1, 400, components=2)(on_ellipsoid(lon, lat))
    new_lon, new_lat = moved(*old_to_new(lon, lat), local * (np.arange(210) >= 60)[:, None])
    sigma = np.where(np.arange(210) % 21 == 0, 0, 0.003)
    path = write_points(
        tmp_path / "marks.csv", source_lon=lon, source_lat=lat, target_lon=new_lon, target_lat=new_lat, sigma=sigma
    )
    bundle = gridforge.horizontal(path, OLD, NEW, tmp_path / "datum", format="ntv2")
    assert bundle.report["grid"]["subgrids"]
    ntv2 = pyproj.Transformer.from_pipeline(f"+proj=hgridshift +grids={bundle.path / 'datum.gsb'}")
    for through in (stock(bundle.path), ntv2):
        assert metres_apart(*through.transform(lon, lat), new_lon, new_lat)[sigma == 0].max() < 0.001


def test_marks_that_conflict_are_each_named_with_their_miss(tmp_path):
    path = geoid_marks(tmp_path / "marks.csv", 50, 0.02)
    with path.open("a") as file:
        file.write("A,12,49.5,145.10,100,0\nB,12,49.5,145.16,100,0\nC,11,50,145.0,100,0\nD,11.00001,50,145.04,100,0\n")
    bundle = gridforge.vertical(path, 4937, 5730, tmp_path / "geoid")
    stated = {mark["id"]: mark["miss_m"] for mark in bundle.report["held"]["missed"]}
    assert stated == pytest.approx(dict(zip("ABCD", heights_missed(bundle, path)[-4:], strict=True)), abs=1e-4)
    assert stated == pytest.approx({"A": 0.03, "B": 0.03, "C": 0.02, "D": 0.02}, abs=0.002)
    assert any("4 marks with sigma 0 cannot be held" in warning for warning in bundle.report["warnings"])
    assert gridforge.validate_bundle(bundle).passed


def test_with_no_collocation_each_miss_is_stated(tmp_path):
    path = geoid_marks(tmp_path / "marks.csv", 20, [0, 0, *[0.02] * 18])
    bundle = gridforge.vertical(path, 4937, 5730, tmp_path / "geoid", collocation=False)
    stated = {mark["id"]: mark["miss_m"] for mark in bundle.report["held"]["missed"]}
    assert stated == pytest.approx(dict(zip(["M0", "M1"], heights_missed(bundle, path), strict=False)), abs=2e-4)


def test_held_marks_beyond_the_extent_are_counted_as_outside_and_not_as_conflicts(tmp_path):
    lon, lat = np.hstack([[[12, 10.2], [49.5, 49.5]], scatter(50)])
    distortion = random_field(0.3, 60e3, components=2)(on_ellipsoid(lon, lat))
    new_lon, new_lat = moved(*old_to_new(lon, lat), distortion)
    sigma = np.where(np.arange(52) < 2, 0, 0.02)
    path = write_points(
        tmp_path / "marks.csv", source_lon=lon, source_lat=lat, target_lon=new_lon, target_lat=new_lat, sigma=sigma
    )
    extent = {"type": "Polygon", "coordinates": [[[11, 49], [13, 49], [13, 50], [11, 50], [11, 49]]]}
    bundle = gridforge.horizontal(path, OLD, NEW, tmp_path / "datum", extent=extent)
    inside, outside = metres_apart(*stock(bundle.path).transform(lon, lat), new_lon, new_lat)[:2]
    assert inside < 0.001 < outside
    assert (bundle.report["held"]["outside"], bundle.report["held"]["missed"]) == (1, [])
    assert "1 outside the area" in bundle.summary()


def test_a_fit_in_space_names_a_mark_that_has_sigma_0_in_position_alone():
    lon, lat = scatter(12)
    source, target = (np.column_stack([*side, np.full(12, 300)]) for side in ((lon, lat), old_to_new(lon, lat)))
    sigma = np.full((12, 3), 0.02)
    sigma[0], sigma[1, :2] = 0, 0
    points = CommonPoints(ids=list("ABCDEFGHIJKL"), source=source, target=target, sigma=sigma)
    fit = gridforge.fit_horizontal(points, OLD, NEW, form="geocentric")
    assert np.flatnonzero(fit.residuals.held).tolist() == [0]
    assert any(warning.startswith("Not held: mark B.") for warning in fit.warnings)


def test_a_file_with_no_sigmas_is_not_held_beside_one_that_has_them(tmp_path):
    plain, fixed = geoid_marks(tmp_path / "plain.csv", 40, None), geoid_marks(tmp_path / "fixed.csv", 3, 0, seed=1)
    fit = gridforge.fit_vertical([plain, fixed], 4937, 5730)
    assert np.flatnonzero(fit.residuals.held).tolist() == [40, 41, 42]


def test_a_held_station_keeps_its_velocity_under_the_elastic_field(tmp_path):
    lon, lat = scatter(70)
    velocity = 1000 * random_field(0.003, 90e3, components=3)(on_ellipsoid(lon, lat))
    velocity += np.random.default_rng(0).normal(0, 0.5, velocity.shape)
    sigma = np.where(np.arange(70) < 3, 0, 0.5)
    columns = dict(zip(["v_east", "v_north", "v_up"], velocity.T, strict=True))
    sigmas = dict.fromkeys(["sigma_east", "sigma_north", "sigma_up"], sigma)
    path = write_points(tmp_path / "stations.csv", lon=lon, lat=lat, **columns, **sigmas)
    bundle = gridforge.velocity(path, 9000, tmp_path / "motion", epoch=2020, elastic=True)
    lon, lat, velocity = lon[:3], lat[:3], velocity[:3]
    found = stock(bundle.path).transform(lon, lat, np.zeros(3), np.full(3, 1920.0))
    assert metres_apart(*found[:2], *moved(lon, lat, velocity[:, :2] / 10)).max() < 0.001
    assert found[2] == pytest.approx(velocity[:, 2] / 10, abs=0.001)
    assert gridforge.validate_bundle(bundle.path).passed


def test_a_distorted_site_passes_through_its_held_control(tmp_path):
    site = sites.scattered(60)
    target = sites.truth(sites.noisy(site), warp=0.1)
    sigma = np.where(np.arange(60) < 4, 0, 0.003)[:, None] * [1, 1, np.nan]
    points = CommonPoints(ids=range(60), source=site[:, :2], target=target[:, :2], sigma=sigma)
    bundle = gridforge.site(points, "local", 7844, tmp_path / "site")
    assert sites.apart(sites.stock(bundle, site[:4, :2]), target[:4]).max() < 0.001


@settings(max_examples=40, deadline=None, derandomize=True)
@given(st.integers(0, 10**6), st.integers(1, 50))
def test_corrections_meet_each_mark_stay_in_range_and_end(seed, count):
    random = np.random.default_rng(seed)
    places, stations, points = (random.uniform(0, 1e5, (each, 3)) * [1, 1, 0] for each in (count, 40, 300))
    residuals = random.normal(size=(count, 2))
    corrections = Corrections.of(places, residuals, stations)
    assert corrections.at(places) == pytest.approx(residuals, abs=1e-6)
    assert (abs(corrections.at(points)) <= abs(residuals).max(axis=0)).all()
    assert not corrections.at(points + 3e5).any()


def test_a_station_that_is_left_out_meets_the_correction_that_the_others_would_give():
    random = np.random.default_rng(0)
    place, stations = np.array([[5e4, 5e4, 0]]), random.uniform(0, 1e5, (40, 3)) * [1, 1, 0]
    refitted = [Corrections.of(place, np.ones((1, 1)), np.delete(stations, k, 0)).at(stations[[k]]) for k in range(40)]
    at_once = Corrections.of(place, np.ones((1, 1)), stations, one_out=True).at(stations)
    assert np.count_nonzero(at_once > 1e-12) == 3
    assert at_once == pytest.approx(np.vstack(refitted))
