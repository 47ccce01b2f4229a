"""Composed bundles, against their steps applied in turn by stock pyproj."""

import shutil
import zipfile

import numpy as np
import pyproj
import pytest
from typer.testing import CliRunner
from velocity.ground import step, stock, write_csv

import gridforge
from gridforge import InputError
from gridforge.cli import app

LON, LAT = np.array([179.7, 179.95, -179.8]), np.array([-40.2, -39.9, -39.8])
HEIGHT, EPOCH = np.array([0.0, 300.0, 1200.0]), np.array([2005.0, 2025.5, 2040.0])
TO_UTM = pyproj.Transformer.from_crs(9000, "+proj=utm +zone=60 +south +ellps=GRS80", always_xy=True)
RANDOM = np.random.default_rng(0)
MARKS = (RANDOM.uniform(179.5, 180.5, 12) + 180) % 360 - 180, RANDOM.uniform(-40.4, -39.6, 12)


def datum_shift(folder, source, **options):
    """To NZGD49, by a rough 200 m."""
    lon, lat = MARKS
    noise = RANDOM.normal(0, 1e-7, (2, 12))
    columns = lon, lat, lon - 0.0002 + noise[0], lat - 0.0017 + noise[1]
    file = write_csv(folder / "shift.csv", "source_lon,source_lat,target_lon,target_lat", *columns)
    return gridforge.horizontal(file, source, 4272, folder / "shift", **options)


@pytest.fixture(scope="module")
def shift(tmp_path_factory):
    return datum_shift(tmp_path_factory.mktemp("shift"), "EPSG:9000@2020", spacing="10min")


@pytest.fixture(scope="module")
def geoid(tmp_path_factory):
    """Fitted in a projection, to heights in feet."""
    folder, (lon, lat) = tmp_path_factory.mktemp("geoid"), MARKS
    projected = pyproj.crs.ProjectedCRS(
        pyproj.crs.coordinate_operation.UTMConversion(60, "S"), geodetic_crs=pyproj.CRS(9000)
    )
    level = (100 - 20 - 2 * (lat + 40) + RANDOM.normal(0, 0.01, 12)) / 0.3048
    file = write_csv(
        folder / "h.csv", "east,north,source_height,target_height", *TO_UTM.transform(lon, lat), 0 * lon + 100, level
    )
    return gridforge.vertical(file, projected, 8228, folder / "geoid", spacing="10min", trust_coordinates=True)


@pytest.fixture(scope="module")
def whole(fault, geoid, shift, tmp_path_factory):
    return gridforge.compose([fault, geoid.path, shift], tmp_path_factory.mktemp("whole") / "whole")


def test_one_pipeline_does_what_the_steps_do_in_turn(whole, fault, geoid, shift, tmp_path):
    lon, lat, height, _ = stock(fault).transform(LON, LAT, HEIGHT, EPOCH)
    feet = stock(geoid).transform(*TO_UTM.transform(lon, lat), height)[2]
    expected = stock(shift).transform(lon, lat)
    way = stock(gridforge.open_bundle(shutil.copytree(whole.path, tmp_path / "copy")))
    found = way.transform(LON, LAT, HEIGHT, EPOCH)
    assert np.abs(step(*expected, *found[:2])).max() < 1e-5
    assert found[2] == pytest.approx(feet, abs=1e-5)
    back = way.transform(*found, direction="INVERSE")
    assert np.abs(step(LON, LAT, *back[:2])).max() < 1e-3
    assert back[2] == pytest.approx(HEIGHT, abs=1e-3)
    assert (whole.target.horizontal.to_epsg(), whole.target.vertical.to_epsg(), whole.warnings) == (4272, 8228, [])


def test_sigmas_add_in_quadrature_both_ways(whole, fault, geoid, shift):
    points = np.column_stack([LON, LAT, HEIGHT])
    first = fault.transform(points, epoch=EPOCH)
    lon, lat, height = first.coordinates.T
    heights = geoid.transform(np.column_stack([*TO_UTM.transform(lon, lat), height])).sigma
    others = shift.transform(first.coordinates).sigma | heights
    there = whole.transform(points, epoch=EPOCH)
    back = whole.transform(there.coordinates, inverse=True, epoch=EPOCH)
    for name in ("east", "north", "height"):
        assert there.sigma[name] == pytest.approx(np.hypot(first.sigma[name], others[name]), rel=1e-6)
        assert back.sigma[name] == pytest.approx(there.sigma[name], rel=1e-4)
    accuracies = [bundle.manifest.accuracy_m for bundle in (fault, geoid, shift)]
    assert whole.manifest.accuracy_m == pytest.approx(np.linalg.norm(accuracies), rel=0.01)
    assert whole.transform([[170, -40, 0]], epoch=2025).outside.all()
    with pytest.raises(InputError, match="need an epoch"):
        whole.transform(points)


def test_it_validates_packages_and_prints_as_any_bundle(whole, tmp_path):
    packed = gridforge.package(whole, tmp_path / "p.zip", agency="nz_test")
    assert {"nz_test_whole_step1.tif", "nz_test_whole_step3.tif", "step2.zip"} <= set(packed.files)
    assert "in quadrature" in zipfile.ZipFile(packed.path).read("README.txt").decode()
    with gridforge.open_bundle(packed.path) as opened:
        moved = opened.transform([[179.7, -40.2, 0]], epoch=2030).coordinates
    assert moved == pytest.approx(whole.transform([[179.7, -40.2, 0]], epoch=2030).coordinates)
    assert "fourth coordinate" in gridforge.pipeline_form(whole).note
    fixed = pyproj.Transformer.from_pipeline(gridforge.pipeline_form(whole, epoch=2030).text)
    assert fixed.transform(179.7, -40.2, 0) == pytest.approx(moved[0], abs=1e-9)
    assert {"proj", "cct", "wkt"} <= set(gridforge.pipeline_forms(whole))
    with pytest.raises(InputError, match="not installed"):
        gridforge.install(whole)


def test_a_changed_grid_fails_validation(whole, tmp_path):
    copy = shutil.copytree(whole.path, tmp_path / "copy")
    (copy / "pipeline.proj").write_text(whole.bare_pipeline.replace("+toff=4040", "+toff=4041"))
    assert "agreement (pipeline.proj)" in gridforge.validate_bundle(copy).named(gridforge.validate.Status.FAIL)


def test_rates_after_a_velocity_model_act_at_its_epoch(fault, tmp_path):
    truth = pyproj.Transformer.from_pipeline("+proj=pipeline +step +init=ITRF2014:ITRF93")
    to_space = pyproj.Transformer.from_crs(7912, 7789, always_xy=True)
    lon, lat, epochs = np.linspace(170, 190, 12), np.resize([-50.0, -40, -30], 12), np.resize([2000.0, 2020], 12)
    source = to_space.transform(lon, lat, 0 * lon)
    header = "source_x,source_y,source_z,target_x,target_y,target_z,epoch"
    file = write_csv(tmp_path / "m.csv", header, *source, *truth.transform(*source, epochs))
    rates = gridforge.horizontal(file, 7789, 4915, tmp_path / "rates", rates=True, epoch=2010)
    both = gridforge.compose([fault, rates], tmp_path / "both")
    at_2020 = to_space.transform(*stock(fault).transform(LON, LAT, HEIGHT, EPOCH)[:3])
    found = stock(both).transform(LON, LAT, HEIGHT, EPOCH)
    assert np.array(found[:3]) == pytest.approx(np.array(truth.transform(*at_2020, 0 * LON + 2020)[:3]), abs=2e-4)
    assert (both.target.epoch, found[3].tolist()) == (2020, EPOCH.tolist())


def test_a_recipe_inverts_a_composed_bundle_and_composes_it_again(whole, shift, tmp_path):
    recipe = f"command = 'compose'\nbundles = ['{shift.path.as_posix()}', '{whole.path.as_posix()}']\ninvert = [2]"
    (tmp_path / "r.toml").write_text(recipe)
    said = CliRunner().invoke(
        app, ["build", str(tmp_path / "r.toml"), "--out", str(tmp_path / "b")], catch_exceptions=False
    )
    assert "Step 4       the inverse of fault" in said.stdout
    there = whole.transform(np.column_stack([LON, LAT, HEIGHT]), epoch=EPOCH).coordinates
    found = gridforge.open_bundle(tmp_path / "b").transform(
        shift.transform(there, inverse=True).coordinates, epoch=EPOCH
    )
    assert np.abs(step(LON, LAT, *found.coordinates.T[:2])).max() < 1e-3


def test_steps_that_do_not_meet_are_refused(fault, geoid, shift, tmp_path):
    def refusal(*bundles, **options):
        with pytest.raises(InputError) as caught:
            gridforge.compose(bundles, options.pop("out", tmp_path / "out"), **options)
        return str(caught.value)

    assert "on another datum" in refusal(shift, fault)
    assert "invert=2" in refusal(shift, shift)
    assert "takes ellipsoidal heights" in refusal(geoid, geoid)
    assert "two bundles or more" in refusal(shift)
    assert "names no bundle" in refusal(fault, shift, invert=3)
    assert "replace" in refusal(fault, shift, out=shift.path)
    other = datum_shift(tmp_path, "EPSG:9000@2000", collocation=False)
    assert "at epoch 2020.0, and shift takes them at 2000.0" in refusal(fault, other)
    far = datum_shift(tmp_path, 9000, collocation=False, bounds=[170, -45, 171, -44])
    assert "No place lies" in refusal(fault, far)
    assert not (tmp_path / "out").exists()
    undated = datum_shift(tmp_path, 9000, collocation=False)
    assert "taken to hold at 2020.0" in gridforge.compose([fault, undated], tmp_path / "out").warnings[0]
