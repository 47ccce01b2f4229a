import shutil
import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pyproj import Transformer
from pyproj.crs import CoordinateOperation
from support import PIPELINES, ROOT
from synthetic import metres_apart, scatter, stock

import gridforge
from gridforge import InputError
from gridforge.models.datum.settings import HorizontalSettings
from gridforge.models.height.settings import VerticalSettings
from gridforge.settings import ExportSettings

RECIPE = """# Données de Victoria
command = "horizontal"
points = "victoria.csv"
source = "EPSG:4326"
target = 4202
helmert = 3
collocation = false
"""


@pytest.fixture
def recipe(tmp_path):
    shutil.copy(PIPELINES / "victoria.csv", tmp_path)
    return tmp_path / "job.toml"


@pytest.mark.parametrize("name", ["victoria", "victoria-1994", "victoria-heights"])
def test_the_examples_rebuild_their_pipelines_and_grids(tmp_path, name):
    bundle = gridforge.build(PIPELINES / f"{name}.toml", tmp_path / "b")
    text = (PIPELINES / f"{name}.proj").read_text().replace("+grids=", f"+grids={(ROOT / 'grids').as_posix()}/")
    lon, lat = scatter(500, (140.1, -39.9, 150.9, -34.5))
    kept, rebuilt = (way.transform(lon, lat, 0 * lon) for way in (Transformer.from_pipeline(text), stock(bundle.path)))
    assert metres_apart(*kept[:2], *rebuilt[:2]).max() < 0.001
    assert np.abs(kept[2] - rebuilt[2]).max() < 0.001


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
def test_a_recipe_as_any_editor_saves_it(recipe, monkeypatch, tmp_path_factory, encoding):
    recipe.write_bytes(RECIPE.replace("\n", "\r\n").encode(encoding))
    monkeypatch.chdir(elsewhere := tmp_path_factory.mktemp("elsewhere"))
    bundle = gridforge.build(recipe)
    assert bundle.path == elsewhere / "job"
    assert bundle.report["trend"]["name"] == "3-parameter Helmert"


def test_text_in_another_code_page_is_not_guessed(recipe):
    recipe.write_bytes((RECIPE.partition("\n")[2] + 'area_of_use = "Карелия"').encode("cp1251"))
    with pytest.raises(InputError, match=r"line 7.*UTF-8"):
        gridforge.build(recipe, recipe.parent / "b")


def test_users_text_stays_text(recipe):
    text = 'Côte\xa0"d\'Or"],ID["x" <b>&'
    recipe.write_text(f"{RECIPE}area_of_use = '''{text}'''", encoding="utf-8")
    bundle = gridforge.build(recipe, recipe.parent / "b")
    wkt = (bundle.path / "b.wkt").read_text(encoding="utf-8")
    # PROJ drops the area when it reads a pipeline operation, so the quoting is checked in the text.
    assert 'AREA["' + text.replace('"', '""') + '"],' in wkt
    assert CoordinateOperation.from_string(wkt).accuracy == bundle.report["accuracy_m"]
    assert "<b>&" not in (bundle.path / "report.html").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("helmert", "helmet", "unknown key 'helmet'. Did you mean 'helmert'?"),
        ("source", "sorce", "'source' is missing. Is 'sorce' meant"),
        ('"horizontal"', '"horizontl"', "Did you mean 'horizontal'?"),
        ("false", '"no"', "collocation is 'no'. Give true or false"),
        ("helmert = 3", "helmert = 3\nformat_version = 2", "Upgrade gridforge"),
        ("helmert = 3", "helmert 3", "line 6"),
        ("helmert = 3", 'geoid = "a.tif"', "unknown key 'geoid'"),
        ('"victoria.csv"', "5", "points is 5"),
    ],
)
def test_a_faulty_recipe_is_named_with_its_fault(recipe, old, new, message):
    recipe.write_text(RECIPE.replace(old, new), encoding="utf-8")
    with pytest.raises(InputError) as caught:
        gridforge.build(recipe, recipe.parent / "b")
    assert "job.toml" in str(caught.value)
    assert message in str(caught.value)


@pytest.mark.parametrize(
    ("text", "degrees"), [("1min", 1 / 60), ("30sec", 1 / 120), ("0.05deg", 0.05), ("2.5'", 1 / 24)]
)
def test_spacings(text, degrees):
    assert ExportSettings.from_options({"spacing": text}).spacing == pytest.approx(degrees)


def test_bounds_across_the_antimeridian():
    for west, east in ((178, -178), (178, 182), (-182, -178)):
        assert HorizontalSettings.from_options({"bounds": [west, -20, east, -15]}).bounds == (178, -20, 182, -15)


ANYTHING = st.recursive(
    st.booleans() | st.integers() | st.floats() | st.text("0123456789.,=+-() kmsigaxnoe", max_size=12),
    lambda inner: st.lists(inner, max_size=4) | st.dictionaries(st.text(max_size=2), inner, max_size=2),
    max_leaves=5,
)


@given(ANYTHING)
def test_any_value_is_understood_or_refused_with_a_message(value):
    for kind in (HorizontalSettings, VerticalSettings, ExportSettings):
        for key in sorted(kind.keys()):
            try:
                assert key in kind.from_options({key: value}).to_dict()
            except InputError as error:
                assert str(error).endswith((".", "?"))


def test_the_simulated_marks_are_what_their_script_writes(tmp_path):
    subprocess.run([sys.executable, PIPELINES / "simulate_marks.py", tmp_path], check=True)
    written = list(tmp_path.iterdir())
    assert len(written) == 4
    for path in written:
        ours, kept = (
            np.loadtxt(each, delimiter=",", skiprows=2, usecols=(1, 2, 3, 4)) for each in (path, PIPELINES / path.name)
        )
        assert ours == pytest.approx(kept, rel=0, abs=2e-9 if "heights" not in path.name else 0.002)
