"""Velocity grids and plate rotations, through stock pyproj."""

import csv
import json
import zipfile

import numpy as np
import pyproj
import pytest
import rasterio
from support import DATA, needs_data
from typer.testing import CliRunner
from velocity.ground import CART, fault_velocity, plate_velocity, step, stock, write_csv

import gridforge
from gridforge import InputError
from gridforge.cli import app
from gridforge.geodesy.ellipsoid import Ellipsoid
from gridforge.geodesy.strain import Strain
from gridforge.models.velocity.pole import euler_pole

LON, LAT = np.array([179.6, 179.95, -179.95, -179.6]), np.array([-40.2, -39.9, -40.0, -39.8])
HEIGHT = np.full(4, 300.0)
AUSTRALIA = [1.510, 1.182, 1.215]


@pytest.mark.parametrize("epoch", [1995.0, 2020.0, 2045.0])
def test_the_pipeline_undoes_the_ground_s_motion_and_its_inverse_repeats_it(fault, epoch):
    way, epochs, years = stock(fault), np.full(4, epoch), 2020 - epoch
    lon, lat, height, kept = way.transform(LON, LAT, HEIGHT, epochs)
    moved = np.column_stack([step(LON, LAT, lon, lat), height - HEIGHT])
    assert moved == pytest.approx(years * fault_velocity(LON, LAT) / 1000, abs=1e-6 + 0.0006 * abs(years))
    assert kept == pytest.approx(epochs)
    back = way.transform(lon, lat, height, epochs, direction="INVERSE")
    assert np.abs(step(LON, LAT, *back[:2])).max() < 1e-4
    assert back[2] == pytest.approx(HEIGHT, abs=1e-4)


def test_the_grid_stands_alone_in_proj_s_profile(fault):
    with rasterio.open(fault.grid_file()) as file:
        assert file.tags()["TYPE"] == "VELOCITY"
        assert file.descriptions[:4] == ("east_velocity", "north_velocity", "up_velocity", "east_velocity_accuracy")
        assert set(file.units) == {"millimetres per year"}
    plain = f"+proj=deformation +grids={fault.grid_file()} +dt=1 +ellps=GRS80"
    way = pyproj.Transformer.from_pipeline(f"+proj=pipeline {CART} +step {plain} +step +inv +proj=cart +ellps=GRS80")
    velocity = 1000 * step(LON, LAT, *way.transform(LON, LAT, HEIGHT)[:2])
    assert velocity == pytest.approx(fault_velocity(LON, LAT)[:, :2], abs=0.6)


def test_a_missing_epoch_gives_no_coordinates(fault, tmp_path):
    for direction in ("FORWARD", "INVERSE"):
        assert not np.isfinite(stock(fault).transform(179.6, -40.2, 0.0, direction=direction)).any()
        with pytest.raises(pyproj.exceptions.ProjError, match="lacks time"):
            stock(fault).transform(179.6, -40.2, 0.0, direction=direction, errcheck=True)
    with pytest.raises(InputError, match="need an epoch"):
        fault.transform([[179.6, -40.2]])
    with pytest.raises(InputError, match="gives no epoch"):
        gridforge.transform(fault, write_csv(tmp_path / "p.csv", "lon,lat", LON, LAT))


def test_transform_takes_each_row_s_epoch_and_sigmas_grow_with_time(fault, tmp_path):
    epochs = np.array([2020.0, 2025.0, 2010.0, 2025.0])
    lon = np.array([179.6, 179.6, 179.6, 170.0])
    points = write_csv(tmp_path / "p.csv", "lon,lat,height,epoch", lon, 0 * lon - 40, HEIGHT, epochs)
    result = gridforge.transform(fault, points).result
    expected = np.column_stack(stock(fault).transform(lon, 0 * lon - 40, HEIGHT, epochs))[:3, :3]
    assert result.coordinates[:3] == pytest.approx(expected, abs=1e-9)
    assert result.outside.tolist() == [False, False, False, True]
    for name in ("east", "north", "height"):
        assert result.sigma[name][:3] / result.sigma[name][1] == pytest.approx([0, 1, 2])
        assert 5 * 0.00005 < result.sigma[name][1] < 5 * 0.002
    exact = fault.model.sigma(np.array([[179.6, -40, 300, 2025]]))[0]
    assert [result.sigma[name][1] for name in ("east", "north", "height")] == pytest.approx(exact, rel=0.35)


def test_coupling_wins_beside_a_fault_and_the_report_is_in_millimetres_a_year(fault):
    elastic, one_out = fault.report["elastic"], fault.report["cross_validation"]["leave_one_out"]
    assert elastic["share"] > 0
    assert elastic["coupled_median_mm_per_yr"] < elastic["uncoupled_median_mm_per_yr"]
    with (fault.path / "residuals.csv").open() as file:
        rows = list(csv.DictReader(file))
    sizes = [np.hypot(float(r["cv_residual_east"]), float(r["cv_residual_north"])) for r in rows if r["flagged"] == "0"]
    assert np.median(sizes) == pytest.approx(100 * one_out["median_m"], abs=1e-4)
    assert 0.1 < np.std([float(row["cv_residual_up"]) for row in rows]) < 0.6
    assert f"median {np.median(sizes):.2f} mm/yr" in fault.summary()
    page = (fault.path / "report.html").read_text(encoding="utf-8")
    assert all(words in page for words in ("Station velocities", "Strain rate", "Euler pole", "+v_4=2025"))


def test_validate_scores_the_bundle_and_its_bare_grid_alike(fault, check_stations):
    whole = gridforge.validate_bundle(fault, points=check_stations, tolerance=0.002)
    bare = gridforge.validate_grid(fault.grid_file(), points=check_stations)
    assert whole.passed, whole.to_text()
    assert bare.passed, bare.to_text()
    assert 0.0001 < whole["accuracy"].details["median"] < 0.0004
    for name in ("accuracy", "accuracy (height)"):
        assert bare[name].details["rms"] == pytest.approx(whole[name].details["rms"], rel=0.01)
    assert whole["sigmas"].details["inside_95"] >= 0.85


def test_validate_names_another_frame_and_a_mistake(fault, tmp_path):
    lon, lat = np.tile(LON, 3), np.repeat([-40.2, -40.0, -39.8], 4)
    true = fault_velocity(lon, lat)[:, :2]
    fixed = write_csv(tmp_path / "a.csv", "lon,lat,ve,vn", lon, lat, true - plate_velocity("PCFC", lon, lat))
    assert gridforge.validate_grid(fault.grid_file(), points=fixed)["frame"].status == "warning"
    swapped = write_csv(tmp_path / "b.csv", "lon,lat,vn,ve", lon, lat, true)
    assert "swapped" in gridforge.validate_grid(fault.grid_file(), points=swapped)["diagnosis"].details["cause"]


def test_a_package_s_test_points_have_epochs(fault, tmp_path):
    with zipfile.ZipFile(gridforge.package(fault, tmp_path / "p.zip").path) as archive:
        assert "fourth coordinate" in " ".join(archive.read("README.txt").decode().split())
        accepted = [line.split() for line in archive.read("fault.gie").decode().splitlines() if line[:6] == "accept"]
    assert {len(words) for words in accepted} == {5}


def test_a_grid_is_packaged_and_converted_by_itself(fault, tmp_path):
    gridforge.convert(fault.grid_file(), tmp_path / "their grid.tif")
    assert "years x velocity" in gridforge.describe(tmp_path / "their grid.tif").to_text()
    packed = gridforge.package(tmp_path / "their grid.tif", agency="nz_test", licence="CC0-1.0")
    assert {"README.txt", "SHA256SUMS", "nz_test_their_grid.gie", "nz_test_their_grid.tif"} <= set(packed.files)
    lines = zipfile.ZipFile(packed.path).read("nz_test_their_grid.gie").decode().splitlines()
    accepted, expected = ([line.split()[1:] for line in lines if line[:6] == word] for word in ("accept", "expect"))
    pairs = [pair for pair in zip(accepted, expected, strict=True) if pair[1][0] != "failure"]
    start, end = (np.array(side, float) for side in zip(*pairs, strict=True))
    moved = fault.transform(start, epoch=2019).coordinates
    assert np.abs(step(*end.T[:2], *moved.T[:2])).max() < 1e-4


def test_the_printed_forms_warn_of_the_epoch_or_hold_one(fault):
    forms = gridforge.pipeline_forms(fault)
    assert {"proj", "ogr2ogr", "wkt"} <= set(forms) and "bound" not in forms
    assert all("Give every point its epoch" in form.note for form in forms.values())
    back = pyproj.Transformer.from_pipeline(gridforge.pipeline_form(fault, inverse=True, epoch="2030-01-01").text)
    moved = step(LON, LAT, *back.transform(LON, LAT)[:2])
    assert moved == pytest.approx(fault_velocity(LON, LAT)[:, :2] / 100, abs=0.006)


@pytest.mark.parametrize("crs", [9000, 7789, 32753])
def test_a_rotation_alone_is_proj_s_own_plate_model(tmp_path, crs):
    lon, lat = np.random.default_rng(0).uniform([130, -35], [140, -15], (12, 2)).T
    places = pyproj.Transformer.from_crs(7912 if crs != 32753 else 4979, crs, always_xy=True).transform(
        lon, lat, 0 * lon
    )
    header, columns = {9000: ("lon,lat", 2), 7789: ("x,y,z", 3), 32753: ("east,north", 2)}[crs]
    file = write_csv(
        tmp_path / "s.csv", f"{header},v_east,v_north", *places[:columns], plate_velocity("AUST", lon, lat)
    )
    words = ["velocity", file, "--crs", crs, "--epoch", "2020", "--no-collocation", "--out", tmp_path / "b"]
    assert "deg/Myr" in CliRunner().invoke(app, list(map(str, words)), catch_exceptions=False).stdout
    bundle = gridforge.open_bundle(tmp_path / "b")
    assert not bundle.manifest.grids
    assert [row["value"] for row in bundle.report["trend"]["parameters"]] == pytest.approx(AUSTRALIA, abs=1e-4)
    to_degrees = pyproj.Transformer.from_crs(crs, 7912 if crs != 32753 else 4979, always_xy=True)
    moved = to_degrees.transform(*stock(bundle).transform(*places, 0 * lon + 2030)[:3])
    assert step(lon, lat, *moved[:2]) == pytest.approx(-plate_velocity("AUST", lon, lat) / 100, abs=1e-4)


def test_correlations_weigh_on_the_rotation(tmp_path):
    """Errors that lie along each station's stated ellipse hardly move the pole."""
    random = np.random.default_rng(3)
    lon, lat = random.uniform([115, -35], [150, -15], (30, 2)).T
    sign, error = np.resize([1, -1], 30), random.normal(0, 1, 30)
    velocity = plate_velocity("AUST", lon, lat) + np.column_stack([error, sign * error])
    gaps = []
    for correlation in (0.0, 0.95):
        file = write_csv(
            tmp_path / "s.csv", "lon,lat,ve,vn,se,sn,corr", lon, lat, velocity, np.ones((30, 2)), correlation * sign
        )
        gaps.append(
            np.linalg.norm(
                np.subtract(gridforge.fit_velocity(file, "EPSG:9000@2020", collocation=False).model.rates, AUSTRALIA)
            )
        )
    assert gaps[1] < gaps[0] / 5


def test_a_grid_round_the_whole_earth_holds_everywhere(tmp_path):
    random = np.random.default_rng(0)
    lon, lat = random.uniform(-180, 180, 25), np.degrees(np.arcsin(random.uniform(-1, 1, 25)))
    file = write_csv(
        tmp_path / "s.csv",
        "lon,lat,ve,vn",
        lon,
        lat,
        plate_velocity("AUST", lon, lat) + random.normal(0, 0.01, (25, 2)),
    )
    bundle = gridforge.velocity(file, 9000, tmp_path / "b", epoch=2020, bounds=[-180, -90, 180, 90], spacing="2deg")
    lon, lat = np.array([-179.9, -90.3, 0.1, 95.0, 179.9]), np.array([10.0, -88.5, 45.0, 89.0, -30.0])
    moved = stock(bundle).transform(lon, lat, 0 * lon + 5, 0 * lon + 2019)
    assert 1000 * step(lon, lat, *moved[:2]) == pytest.approx(plate_velocity("AUST", lon, lat), abs=0.1)
    assert moved[2] == pytest.approx(5, abs=1e-5)
    assert gridforge.validate_bundle(bundle).passed


def test_the_bounds_hold_for_new_stations_that_are_as_mixed_as_the_network(tmp_path):
    random = np.random.default_rng(0)
    lon, lat = random.uniform(10, 14, 500), random.uniform(46, 49, 500)
    sigma = np.where(random.random((500, 1)) < 0.12, 2.0, 0.1) * np.ones(2)
    velocity = np.column_stack([np.sin(lon), np.cos(lat)]) + random.normal(0, sigma)
    ids = [f"S{each}" for each in range(500)]
    path = tmp_path / "mixed.csv"
    rows = (",".join([name, *map(str, row)]) for name, row in zip(ids, np.c_[lon, lat, velocity, sigma], strict=True))
    path.write_text("\n".join(["id,lon,lat,v_east,v_north,sigma_east,sigma_north", *rows]))
    fit = gridforge.fit_velocity(path, "EPSG:9000@2020", elastic=False, check=ids[150:])
    assert 0.91 < np.mean(fit.residuals.one_out.standardised[150:] ** 2 < 5.991) < 0.99


def test_the_pole_of_the_itrf2014_plate_model():
    """Its rates for Australia, and the speed and place that follow from them by hand."""
    pole = euler_pole(np.array(AUSTRALIA), 0.004**2 * np.eye(3))
    assert [pole["latitude_deg"], pole["longitude_deg"]] == pytest.approx([32.358, 38.053], abs=0.002)
    assert pole["speed_deg_per_myr"] == pytest.approx(0.6306, abs=1e-4)
    assert pole["speed_sigma_deg_per_myr"] == pytest.approx(0.004 / 3.6)
    assert pole["longitude_sigma_deg"] == pytest.approx(np.degrees(0.004 / np.hypot(1.510, 1.182)))


def test_a_rotation_has_no_strain_and_a_fault_has_its_textbook_shear():
    lon, lat = np.meshgrid(np.linspace(179.9, 180.1, 21), np.linspace(-39.9, -40.1, 21))
    velocity = fault_velocity(lon.ravel(), lat.ravel())[:, :2].reshape(21, 21, 2) / 1000
    rigid = plate_velocity("PCFC", lon.ravel(), lat.ravel()).reshape(21, 21, 2) / 1000
    ellipsoid = Ellipsoid(6378137, 1 / 298.257222101)
    assert Strain.of(ellipsoid, lon, lat, rigid).second_invariant[10, 10] < 1e-10
    rate = Strain.of(ellipsoid, lon, lat, velocity)
    invariant, dilatation = rate.second_invariant[10, 10], 2 * rate.scale[10, 10]
    assert invariant == pytest.approx(0.030 / (np.pi * 15_000) / np.sqrt(2), rel=0.01)
    assert abs(dilatation) < invariant / 100


@pytest.mark.parametrize(
    ("crs", "options", "message"),
    [
        (9000, {}, "reference epoch"),
        ("EPSG:9000@2010", {"epoch": 2020}, "Give one epoch"),
        ("local", {"epoch": 2020}, "place on the Earth"),
        (9000, {"epoch": 20}, "decimal year"),
        (9000, {"epoch": 2020, "elastic": True, "collocation": False}, "default collocation"),
    ],
)
def test_settings_that_cannot_work_are_refused(fault_stations, crs, options, message):
    with pytest.raises(InputError, match=message):
        gridforge.fit_velocity(fault_stations, crs, **options)


@needs_data
def test_australia_s_pole_is_the_published_one():
    folder = DATA / "points" / "pole-australia"
    published = json.loads((folder / "set.json").read_text())["published"]["omega_mas_per_yr"]
    fit = gridforge.fit_velocity(folder / "all.csv", 7912, epoch=2020, collocation=False)
    assert np.linalg.norm(np.subtract(fit.model.rates, published)) < 0.02


@needs_data
def test_the_nordic_grid_differs_from_its_stations_by_eurasia_s_rotation():
    folder = DATA / "points" / "vel-nordic"
    result = gridforge.validate_grid(folder / "eur_nkg_nkgrf17vel.tif", points=folder / "check.csv")
    assert result.passed
    assert result["frame"].details["rotation_mas_per_yr"] == pytest.approx([-0.085, -0.531, 0.770], abs=0.02)
