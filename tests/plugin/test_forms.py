"""`gridforge pipeline`: each form, through the program that it is for."""

import ast
import hashlib
import json
import shutil

import numpy as np
import pytest
from plugin.kit import metres, needs, numbers, run, stock
from pyproj import CRS, Transformer
from typer.testing import CliRunner

from gridforge import CheckError, InputError, open_bundle
from gridforge.cli.app import app
from gridforge.clients.forms import pipeline_form, pipeline_forms

HERE = (145.2, -36.4, 0.0)


def a_point(bundle):
    """A source point, and where the bundle's own pipeline.proj sends it."""
    start = tuple(bundle.reference.source[len(bundle.reference.source) // 2])
    return start, stock(bundle).transform(*start)


def assert_same(found, expected):
    flat = 1e-8 if abs(expected[0]) < 360 else 1e-3
    assert (np.abs(np.subtract(found, expected)) < [flat, flat, 1e-3][: len(expected)]).all(), (found, expected)


def test_the_default_is_the_pipeline_alone_and_works_from_anywhere(bundles, monkeypatch, tmp_path):
    bundle = bundles("agd")
    monkeypatch.chdir(bundle.path.parent)
    result = CliRunner().invoke(app, ["pipeline", "agd"])
    assert (result.stdout, result.stderr) == (bundle.pipeline + "\n", "")
    monkeypatch.chdir(tmp_path)
    assert_same(Transformer.from_pipeline(result.stdout).transform(*HERE), stock(bundle).transform(*HERE))


@pytest.mark.parametrize("name", ["wide", "kkj", "site", "geoid_feet"])
def test_the_inverse_pipeline_returns(bundles, name):
    start, end = a_point(bundles(name))
    assert_same(Transformer.from_pipeline(pipeline_form(bundles(name), inverse=True).text).transform(*end), start)


@pytest.mark.parametrize("form", ["gdal", "wkt", "projjson"])
def test_operations_take_the_crss_own_axis_order(bundles, form):
    (east, north, _), end = a_point(bundles("kkj"))
    assert_same(Transformer.from_pipeline(pipeline_form(bundles("kkj"), form).text).transform(north, east), end[:2])


@needs("cct")
@pytest.mark.parametrize(("name", "inverse"), [("agd", False), ("agd", True), ("offset_feet", False), ("site", True)])
def test_the_cct_command_gives_the_models_results(bundles, name, inverse):
    start, end = a_point(bundles(name))[:: -1 if inverse else 1]
    command = pipeline_form(bundles(name), "cct", inverse=inverse).text
    assert_same(numbers(run(command, text=" ".join(map(str, start)) + "\n", shell=True)), end)


@needs("ogr2ogr")
@pytest.mark.parametrize("form", ["ogr2ogr", "bound", "nadgrids"])
def test_the_ogr2ogr_command_gives_the_models_results(bundles, tmp_path, form):
    text = pipeline_form(bundles("agd"), form).text
    (tmp_path / "in.json").write_text(json.dumps({"type": "Point", "coordinates": HERE[:2]}))
    if form == "ogr2ogr":
        run(f"{text} out.json in.json", shell=True, cwd=tmp_path)
    else:
        run(["ogr2ogr", "-s_srs", text, "-t_srs", "EPSG:4326", "out.json", "in.json"], cwd=tmp_path)
    found = json.loads((tmp_path / "out.json").read_text())["features"][0]["geometry"]["coordinates"]
    assert_same(found, stock(bundles("agd")).transform(*HERE[:2]))


def test_the_qgis_script_holds_its_pipeline_as_text(bundles):
    lines = ast.parse(pipeline_form(bundles("agd"), "qgis").text).body
    (pipeline,) = [line.value for line in lines if isinstance(line, ast.Assign) and line.targets[0].id == "pipeline"]
    assert_same(Transformer.from_pipeline(pipeline.value).transform(*HERE), stock(bundles("agd")).transform(*HERE))


@pytest.mark.parametrize(
    ("name", "form"), [("kkj", "bound"), ("paris", "bound"), ("uncoded", "bound"), ("helmert", "towgs84")]
)
def test_a_crs_carries_the_datum_shift(bundles, name, form):
    bundle = bundles(name)
    start, end = a_point(bundle)
    transformer = Transformer.from_crs(CRS(pipeline_form(bundle, form).text), bundle.target.crs, always_xy=True)
    assert_same(transformer.transform(*start[:2]), end[:2])
    assert_same(transformer.transform(*end[:2], direction="INVERSE"), start[:2])


@pytest.mark.parametrize("form", ["bound", "towgs84"])
def test_a_fit_from_wgs84_describes_the_other_side(bundles, form):
    crs = CRS(pipeline_form(bundles("from_wgs84"), form).text)
    found = Transformer.from_crs(4326, crs, always_xy=True).transform(*HERE[:2])
    assert_same(found, stock(bundles("from_wgs84")).transform(*HERE[:2]))
    assert metres(Transformer.from_crs(20255, 4202, always_xy=True).transform(*found), HERE) > 100


@pytest.mark.parametrize("form", ["bound", "geoidgrids"])
def test_a_crs_carries_the_geoid(bundles, form):
    start, end = a_point(bundles("geoid"))
    crs = CRS(pipeline_form(bundles("geoid"), form).text)
    assert_same(Transformer.from_crs(4939, crs, always_xy=True).transform(*start), end)


@pytest.mark.parametrize(
    ("name", "form", "message"),
    [
        ("agd", "towgs84", "leave out this model's distortion.*--no-collocation"),
        ("kkj", "nadgrids", "--format ntv2"),
        ("from_wgs84", "nadgrids", "source and target exchanged"),
        ("spatial", "nadgrids", "geocentric"),
        ("geoid", "towgs84", "--for geoidgrids"),
        ("agd", "geoidgrids", "horizontal model"),
        ("geoid_feet", "geoidgrids", "term in height"),
        ("offset_feet", "bound", "two height systems"),
        ("geoid_feet", "gdalwarp", "heights wrong"),
        ("site", "bound", "plane model"),
        ("agd", "esri", "Choose from proj, gdal"),
    ],
)
@pytest.mark.usefixtures("as_flags")
def test_a_form_that_would_be_untrue_is_refused(bundles, name, form, message):
    with pytest.raises(InputError, match=message):
        pipeline_form(bundles(name), form)


@pytest.mark.usefixtures("as_flags")
def test_towgs84_is_refused_where_the_other_datum_is_not_wgs84(bundles):
    with pytest.raises(InputError, match=r"m from the model\. It leads to WGS 84.*--for bound"):
        pipeline_form(bundles("wide"), "towgs84", inverse=True)


def test_a_pipeline_that_is_not_the_models_is_refused_despite_its_checksum(bundles, tmp_path):
    copy = shutil.copytree(bundles("agd").path, tmp_path / "copy")
    text = (copy / "pipeline.proj").read_bytes().replace(b"position_vector", b"coordinate_frame")
    (copy / "pipeline.proj").write_bytes(text)
    manifest = json.loads((copy / "manifest.json").read_text(encoding="utf-8"))
    manifest["files"]["pipeline.proj"] = hashlib.sha256(text).hexdigest()
    (copy / "manifest.json").write_text(json.dumps(manifest))
    with pytest.raises(CheckError, match="m from the model"):
        pipeline_form(copy)


def test_text_for_elsewhere_names_no_local_path(bundles, tmp_path):
    copy = shutil.copytree(bundles("agd").path, tmp_path / "survey #2, draft")
    with pytest.raises(InputError, match="Move the bundle"):
        pipeline_form(copy, "cct")
    forms = pipeline_forms(open_bundle(copy), folder="/srv/grids")
    assert {"proj", "qgis", "bound", "nadgrids"} <= set(forms)
    assert not {"towgs84", "geoidgrids"} & set(forms)
    assert all("/srv/grids/agd." in form.text and "draft" not in form.text for form in forms.values())


def test_a_zip_has_no_lasting_grid_to_name(bundles, tmp_path):
    with pytest.raises(InputError, match="Unpack it"):
        pipeline_form(shutil.make_archive(tmp_path / "agd", "zip", bundles("agd").path))
