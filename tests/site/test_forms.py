"""A site as a CRS, a matrix and a PDAL stage, through programs that know nothing of gridforge."""

import json
import os
import shutil
import subprocess
import sys

import numpy as np
import pyproj
import pytest
from scipy.spatial.transform import Rotation
from sites import SIX, apart, marks, noisy, on_site, scattered, truth

import gridforge
from gridforge import InputError

SITE, NEW = on_site(SIX), scattered(20)
FOOT = 0.3048


@pytest.fixture(scope="module")
def quarry(tmp_path_factory):
    return gridforge.site(marks(noisy(SITE), truth(SITE, 7855)), "local", 7855, tmp_path_factory.mktemp("s") / "quarry")


@pytest.fixture(scope="module")
def left_handed_feet(tmp_path_factory):
    points = marks(truth(SITE), SITE[:, [1, 0, 2]] / FOOT)
    return gridforge.site(points, 7844, "local:ft", tmp_path_factory.mktemp("s") / "feet", handedness="left")


def through_crs(text, points):
    return np.column_stack(pyproj.Transformer.from_crs(text, 7844, always_xy=True).transform(*points.T))


@pytest.mark.parametrize("form", ["crs", "prj"])
def test_from_crs_takes_the_site_for_a_crs(quarry, form):
    printed = gridforge.pipeline_form(quarry, form)
    found = through_crs(printed.text, NEW)
    assert apart(found, truth(NEW)).max() < 0.012
    assert found[:, 2] == pytest.approx(NEW[:, 2])
    assert "within 0.0001 m" in printed.note


@pytest.mark.skipif(shutil.which("ogr2ogr") is None, reason="needs GDAL's commands")
@pytest.mark.parametrize(
    ("name", "form", "layer"),
    [("quarry", "crs", "s.gpkg"), ("quarry", "prj", "s.shp"), ("left_handed_feet", "crs", "s.gpkg")],
)
def test_the_crs_survives_in_a_layer(request, tmp_path, name, form, layer):
    bundle, points = request.getfixturevalue(name), NEW if name == "quarry" else NEW[:, [1, 0, 2]] / FOOT
    (tmp_path / "p.csv").write_text("id,WKT\n" + "".join(f'1,"POINT ({x} {y})"\n' for x, y, _ in points))
    for words in (
        ["-a_srs", gridforge.pipeline_form(bundle, form).text, layer, "p.csv"],
        ["-t_srs", "EPSG:7844", "out.geojson", layer],
    ):
        subprocess.run(["ogr2ogr", *words], cwd=tmp_path, check=True, capture_output=True)
    features = json.loads((tmp_path / "out.geojson").read_text())["features"]
    assert apart(np.array([each["geometry"]["coordinates"] for each in features]), truth(NEW)).max() < 0.012


def test_transform_knows_a_layer_that_has_the_sites_prj(quarry, tmp_path):
    geopandas = pytest.importorskip("geopandas")
    layer = geopandas.GeoDataFrame(geometry=geopandas.points_from_xy(*NEW.T))
    layer.set_crs(gridforge.pipeline_form(quarry, "prj").text).to_file(tmp_path / "s.shp")
    gridforge.transform_file(quarry, tmp_path / "s.shp", tmp_path / "out.gpkg")
    moved = geopandas.read_file(tmp_path / "out.gpkg").get_coordinates(include_z=True).to_numpy()
    assert moved == pytest.approx(truth(NEW, 7855), abs=0.012)


def test_a_left_handed_site_in_feet_is_a_crs_but_no_prj(left_handed_feet):
    text = gridforge.pipeline_form(left_handed_feet, "crs").text
    assert apart(through_crs(text, NEW[:, [1, 0, 2]] / FOOT), truth(NEW)).max() < 0.001
    with pytest.raises(InputError, match="left-handed"):
        gridforge.pipeline_form(left_handed_feet, "prj")


def test_a_prj_follows_a_site_that_came_from_a_map_far_from_its_meridian(tmp_path):
    grid = truth(scattered(30, reach=4000), 7855)[:, :2]
    site = (grid - [250_000, 5_920_000]) @ [[0.6, 0.8], [-0.8, 0.6]] / FOOT
    bundle = gridforge.site(marks(site[:6], grid[:6]), "local:ft", 7855, tmp_path / "b")
    for form in ("crs", "prj"):
        way = pyproj.Transformer.from_crs(gridforge.pipeline_form(bundle, form).text, 7855, always_xy=True)
        assert np.column_stack(way.transform(*site.T)) == pytest.approx(grid, abs=0.001)


def test_horizontal_gives_the_same_forms(tmp_path):
    bundle = gridforge.horizontal(marks(SITE[:, :2], truth(SITE)[:, :2]), "local", 7844, tmp_path / "b")
    for form in ("crs", "prj"):
        assert apart(through_crs(gridforge.pipeline_form(bundle, form).text, NEW), truth(NEW)).max() < 0.001
    with pytest.raises(InputError, match="No matrix can hold longitudes"):
        gridforge.pipeline_form(bundle, "matrix")


def test_a_scan_has_a_matrix_and_a_pdal_stage(tmp_path):
    near = scattered(12, reach=40)
    scan, grid = Rotation.from_euler("xz", [90, 40], degrees=True).apply(near - near[0]), truth(near, 7855, (0, 0))
    bundle = gridforge.site(marks(scan[:5], grid[:5]), "local", "EPSG:7855+5711", tmp_path / "b")
    for inverse, (start, end) in ((False, (scan, grid)), (True, (grid, scan))):
        matrix = np.loadtxt(gridforge.pipeline_form(bundle, "matrix", inverse=inverse).text.splitlines())
        assert np.column_stack([start, np.ones(12)]) @ matrix.T[:, :3] == pytest.approx(end, abs=0.008)
    (stage,) = json.loads(gridforge.pipeline_form(bundle, "pdal").text)
    assert (stage["type"], stage["out_srs"]) == ("filters.projpipeline", "EPSG:7855+5711")
    assert np.transpose(pyproj.Transformer.from_pipeline(stage["coord_op"]).transform(*scan.T)) == pytest.approx(
        grid, abs=0.008
    )
    with pytest.raises(InputError, match="cannot hold a tilt"):
        gridforge.pipeline_form(bundle, "crs")


def test_sites_and_a_custom_datum_are_installed_under_codes_of_their_own(
    quarry, left_handed_feet, tmp_path, monkeypatch
):
    monkeypatch.setenv("GRIDFORGE_HOME", str(tmp_path / "my home"))
    ground, old = truth(scattered(5, reach=9000))[:, :2], "+proj=longlat +ellps=intl +type=crs"
    known = pyproj.Transformer.from_crs(4326, f"{old} +towgs84=-130,-50,140", always_xy=True)
    shift = np.transpose(known.transform(*ground.T)) - ground
    datum = gridforge.horizontal(marks(ground + shift, ground), old, 7844, tmp_path / "old", spacing="1min")
    with pytest.raises(InputError, match="has no code"):
        gridforge.install(quarry)
    with pytest.raises(InputError, match="EPSG is taken"):
        gridforge.install(quarry, code="epsg:1")
    assert gridforge.install(left_handed_feet, code="mine:1").worst_m < 0.001
    with pytest.raises(InputError, match="code MINE:1 is in use"):
        gridforge.install(quarry, code="MINE:1")
    assert gridforge.install(datum, code="OLD:1").warnings == ()
    shutil.rmtree(datum.path)
    questions = [["MINE:1", (NEW[0, [1, 0]] / FOOT).tolist()], ["OLD:1", (ground + shift)[0].tolist()]]
    script = f"import pyproj\nfor crs, at in {questions}:\n"
    script += "    print(*pyproj.Transformer.from_crs(crs, 7844, always_xy=True).transform(*at))"
    variables = os.environ | {"PROJ_AUX_DB": str(tmp_path / "my home" / "operations.db")}
    printed = subprocess.run([sys.executable, "-c", script], env=variables, check=True, capture_output=True, text=True)
    places = np.array([truth(NEW)[0, :2], ground[0]])
    gaps = apart(np.loadtxt(printed.stdout.splitlines()), places)
    assert gaps.max() < 0.001
    for (crs, at), place in zip(questions, places, strict=True) if shutil.which("gdaltransform") else []:
        command, given = ["gdaltransform", "-s_srs", crs, "-t_srs", "EPSG:7844"], f"{at[0]} {at[1]}"
        moved = subprocess.run(command, input=given, env=variables, check=True, capture_output=True, text=True).stdout
        assert np.array(moved.split()[:2], float) == pytest.approx(place, abs=1e-8)
    assert [gridforge.uninstall(entry.name).crs.code for entry in gridforge.installed()] == ["MINE:1", "OLD:1"]


def test_a_prj_with_a_tiny_false_origin_can_be_read(tmp_path):
    bundle = gridforge.site([], "local", 7844, tmp_path / "b", origin="145,-37,0", site_origin="3e-5,0,0", bearing=20)
    text = gridforge.pipeline_form(bundle, "prj").text
    assert '"False_Easting",3E-05]' in text
    way = pyproj.Transformer.from_crs(text, 7844, always_xy=True)
    assert way.transform(0, 0) == pytest.approx((145, -37), abs=1e-8)
