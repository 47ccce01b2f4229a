"""Triangulations: a site's distortion, `--format tin`, and `validate` on anyone's file."""

import json
import shutil
import subprocess
import zipfile

import numpy as np
import pyproj
import pytest
from sites import apart, marks, noisy, scattered, stock, truth
from support import PIPELINES, ROOT

import gridforge
from gridforge import InputError
from gridforge.validate import Status

NEW = scattered(50, seed=5, reach=600)
SQUARE = {
    "file_type": "triangulation_file",
    "format_version": "1.0",
    "input_crs": "EPSG:2393",
    "output_crs": "EPSG:3067",
    "transformed_components": ["horizontal"],
    "vertices_columns": ["source_x", "source_y", "target_x", "target_y"],
    "triangles_columns": ["idx_vertex1", "idx_vertex2", "idx_vertex3"],
    "vertices": [[3.5e6 + x, 7e6 + y, 499_830 + x, 6_997_070 + y] for x, y in [(0, 0), (90, 0), (90, 90), (0, 90)]],
    "triangles": [[0, 1, 2], [0, 2, 3]],
}


@pytest.fixture(scope="module")
def plan(tmp_path_factory):
    """An old plan, distorted by half a metre."""
    site = scattered(70)
    points = marks(noisy(site, sigma=0.02), truth(site, warp=0.5))
    return gridforge.site(points, "local", 7844, tmp_path_factory.mktemp("s") / "plan")


def test_collocation_models_a_plans_distortion(plan):
    assert plan.report["site"]["position"].endswith("with collocation")
    assert np.sqrt(np.mean(apart(stock(plan, NEW), truth(NEW, warp=0.5)) ** 2)) < 0.04
    assert np.abs(stock(plan, stock(plan, NEW), "INVERSE") - NEW).max() < 0.001
    assert apart(stock(plan, NEW), plan.model.apply(NEW)).max() < plan.report["accuracy_m"] / 2
    assert plan.transform([[50_000, 0], NEW[0, :2]]).outside.tolist() == [True, False]


def test_noise_alone_gets_no_triangulation():
    site = scattered(30)
    assert not gridforge.fit_site(marks(noisy(site), truth(site)), "local", 7844).model.needs_tin


@pytest.mark.skipif(shutil.which("cct") is None, reason="needs PROJ's commands")
def test_the_systems_own_proj_applies_it(plan):
    lines = "".join(f"{x} {y} {z}\n" for x, y, z in NEW)
    printed = subprocess.run(
        ["cct", "-d", "10", *plan.pipeline.split()], input=lines, capture_output=True, text=True, check=True
    )
    assert apart(np.loadtxt(printed.stdout.splitlines(), usecols=(0, 1)), stock(plan, NEW)).max() < 1e-4


def test_its_crs_holds_the_distortion_and_its_prj_says_that_it_does_not(plan):
    way = pyproj.Transformer.from_crs(gridforge.pipeline_form(plan, "crs").text, 7844, always_xy=True)
    assert apart(np.column_stack(way.transform(*NEW.T)), stock(plan, NEW)).max() < 1e-4
    assert "more than the model's own error" in gridforge.pipeline_form(plan, "prj").note


def test_it_is_packaged_under_another_name_and_a_change_is_found(plan, tmp_path):
    made = gridforge.package(plan, tmp_path / "p.zip", agency="au_mine")
    zipfile.ZipFile(made.path).extractall(tmp_path / "p")
    file = tmp_path / "p" / "au_mine_plan_tin.json"
    content = json.loads(file.read_text())
    content["vertices"] = [[x, y, east + 0.01, *rest] for x, y, east, *rest in content["vertices"]]
    file.write_text(json.dumps(content))
    assert "agreement (pipeline.proj)" in gridforge.validate_bundle(tmp_path / "p").named(Status.FAIL)


def test_a_datum_across_the_antimeridian_as_a_triangulation(tmp_path):
    lon, lat = np.random.default_rng(0).uniform([179.7, -17.2], [180.3, -16.8], (8, 2)).T
    source = np.column_stack([(lon + 180) % 360 - 180, lat])
    datum = "+proj=longlat +ellps=intl +towgs84=265,385,-194 +type=crs"
    known = pyproj.Transformer.from_crs(datum, 4326, always_xy=True)
    points = marks(source, np.column_stack(known.transform(*source.T)))
    bundle = gridforge.horizontal(points, 4721, 4326, tmp_path / "b", helmert=3, collocation=False, format="tin")
    way, new = (
        pyproj.Transformer.from_pipeline(gridforge.pipeline_form(bundle, "tin").text),
        ([179.9, -179.9], [-17, -17]),
    )
    assert apart(np.transpose(way.transform(*new)), np.transpose(known.transform(*new))).max() < 0.001
    assert np.transpose(way.transform(*known.transform(*new), direction="INVERSE")) == pytest.approx(
        np.transpose(new), abs=1e-8
    )


def test_a_hybrid_geoid_as_a_triangulation(tmp_path):
    points, geoid = PIPELINES / "victoria-heights.csv", ROOT / "grids/egm96-victoria.tif"
    bundle = gridforge.vertical(
        points, 4979, 5711, tmp_path / "b", geoid=geoid, format="tin", bounds=(144, -38, 146, -36)
    )
    alone = pyproj.Transformer.from_pipeline(f"+proj=tinshift +file={bundle.grid_file('tin').as_posix()}")
    assert alone.transform(145.1, -37.1, 100) == pytest.approx(
        bundle.transformer().transform(145.1, -37.1, 100), abs=0.05
    )
    assert gridforge.validate_bundle(bundle).passed
    assert gridforge.validate_grid(bundle.grid_file("tin"), points=points)["accuracy"].details["rms"] < 0.5


def test_anyones_triangulation_is_scored_at_marks(tmp_path):
    (tmp_path / "t.json").write_text(json.dumps(SQUARE))
    rows = "id,source_east,source_north,target_east,target_north\nA,3500040,7000020,499870.03,6997090"
    (tmp_path / "p.csv").write_text(rows)
    validation = gridforge.validate_grid(tmp_path / "t.json", points=tmp_path / "p.csv")
    assert validation.passed
    assert validation["accuracy"].details["max"] == pytest.approx(0.03, abs=1e-4)


@pytest.mark.parametrize(
    ("change", "check"),
    [
        ({"triangles": [[0, 1, 4]]}, "format"),
        ({"vertices": [[0, 0, 0, "1"]]}, "format"),
        ({"transformed_components": ["vertical"]}, "format"),
        ({"triangles": [[0, 1, 2], [0, 1, 3]]}, "triangles"),
        ({"vertices": [*SQUARE["vertices"][:3], [3.5e6, 7e6 + 90, 499_930, 6_997_060]]}, "triangles"),
        ({"fallback_strategy": "guess"}, "proj"),
    ],
)
def test_a_faulty_triangulation_fails(tmp_path, change, check):
    (tmp_path / "t.json").write_text(json.dumps(SQUARE | change))
    assert check in gridforge.validate_grid(tmp_path / "t.json").named(Status.FAIL)


def test_other_json_is_no_triangulation(tmp_path):
    (tmp_path / "t.json").write_text("[1]")
    with pytest.raises(InputError, match="not a triangulation"):
        gridforge.validate_grid(tmp_path / "t.json")
