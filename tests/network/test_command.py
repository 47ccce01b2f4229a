import csv
import json
import shutil

import numpy as np
import pytest
from support import PIPELINES, ROOT, run_gridforge
from typer.testing import CliRunner

from gridforge.cli.app import app
from gridforge.errors import InputError
from gridforge.grid import interpolate, read_geoid
from gridforge.network import Network, Station, adjust, build_recipe, write_adjustment

RECIPE = PIPELINES / "middle-harbour.toml"


def invoke(*arguments):
    return CliRunner().invoke(app, ["adjust", *map(str, arguments)], catch_exceptions=False)


def table(path):
    with path.open(encoding="utf-8", newline="") as stream:
        return list(csv.DictReader(line for line in stream if not line.startswith("#")))


@pytest.fixture
def recipe(tmp_path):
    for path in PIPELINES.glob("middle-harbour*"):
        shutil.copy(path, tmp_path)
    return tmp_path / RECIPE.name


def test_the_command_writes_its_folder(tmp_path):
    result = run_gridforge("adjust", RECIPE, "--out", tmp_path / "out")
    assert (result.returncode, result.stderr) == (0, "")
    assert "variance factor 1.483 passes" in result.stdout
    stations, observations = table(tmp_path / "out" / "stations.csv"), table(tmp_path / "out" / "observations.csv")
    assert ",".join(stations[0]).startswith("id,lon,lat,height,x,y,z,sigma_east,sigma_north,sigma_height,")
    assert [row["id"] for row in stations] == list("123456")
    third = [float(stations[2][name]) for name in ("east", "north", "height", "orthometric_height")]
    assert third == pytest.approx([337185.551, 6257725.832, 23.707, 0.847], abs=5e-4)
    assert [observations[0][name] for name in ("type", "from", "to", "flagged")] == ["distance", "1", "3", "0"]
    assert sum(float(row["redundancy"]) for row in observations) == pytest.approx(20, abs=1e-4)
    report = json.loads((tmp_path / "out" / "report.json").read_text(encoding="utf-8"))
    assert (report["format_version"], round(report["variance_factor"], 2)) == (1, 1.48)
    assert report["chi_square_test"]["upper"] == pytest.approx(34.170 / 20, abs=1e-4)
    assert report["datum"]["held"] == {"1": "enh", "2": "enh"}


def test_the_report_is_the_same_from_any_folder(recipe, tmp_path, monkeypatch):
    stations = tmp_path / "middle-harbour-stations.csv"
    stations.write_text(stations.read_text() + "\nnot a mark\n")
    invoke(recipe, "--out", tmp_path / "far")
    monkeypatch.chdir(tmp_path)
    invoke(recipe.name, "--out", "near")
    for name in ("report.json", "report.html", "observations.csv"):
        assert (tmp_path / "far" / name).read_bytes() == (tmp_path / "near" / name).read_bytes()
    report = json.loads((tmp_path / "far" / "report.json").read_bytes())
    assert report["created"] is None
    assert report["warnings"][0].startswith(f"{stations.name}, row")


def test_flags_override_the_recipe(tmp_path):
    invoke(RECIPE, "--out", tmp_path, "--free", "--geoid", "-5", "--outlier-limit", "2")
    report = json.loads((tmp_path / "report.json").read_text(encoding="utf-8"))
    assert (report["datum"]["mode"], report["degrees_of_freedom"]) == ("free", 17)
    assert {row["geoid_separation"] for row in table(tmp_path / "stations.csv")} == {"-5.000000"}
    flagged = [row for row in table(tmp_path / "observations.csv") if row["flagged"] == "1"]
    assert len(flagged) == len(report["outliers"]) > 0


def test_a_failed_run_leaves_the_earlier_result(tmp_path):
    invoke(RECIPE, "--out", tmp_path)
    before = {path.name: path.read_bytes() for path in tmp_path.iterdir()}
    result = run_gridforge("adjust", RECIPE, "--out", tmp_path, "--max-iterations", "1")
    assert result.returncode == 1
    assert "did not converge" in result.stderr
    assert {path.name: path.read_bytes() for path in tmp_path.iterdir()} == before


@pytest.mark.parametrize("name", ["stations.csv", "report.json"])
def test_other_files_are_not_overwritten(tmp_path, name):
    (tmp_path / name).write_text("{}")
    with pytest.raises(InputError, match="new or empty folder"):
        invoke(RECIPE, "--out", tmp_path)


def test_ids_stay_text(tmp_path, survey):
    survey.places["="] = survey.places["B"]
    stations = [Station("A", *survey.places["A"], fix="enh", description='@x,"y"')]
    write_adjustment(adjust(Network(stations, survey.baselines("A="), "EPSG:7844")), tmp_path)
    assert [(row["id"], row["description"]) for row in table(tmp_path / "stations.csv")] == [
        ("A", '\'@x,"y"'),
        ("'=", ""),
    ]


def test_a_recipe_builds_into_a_folder_of_its_name(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    result, folder = build_recipe(RECIPE)
    assert (result.name, len(table(tmp_path / folder / "stations.csv"))) == ("middle-harbour", 6)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("geoid =", "geiod =", "geiod.*geoid"),
        ("centring", "centrng", "centrng.*centring"),
        ("level =", "levle =", "levle.*level"),
        ("22.86", "true", "geoid is True"),
        ("format_version = 1", "format_version = 2", "Upgrade gridforge"),
        ('"adjust"', '"vertical"', "recipe for 'vertical'"),
        ('crs = "EPSG:28356"', "", "no CRS"),
        ('"7 mm"', '"seven"', "defaults.level.sigma: 'seven' is not a number"),
    ],
)
def test_a_bad_recipe_is_refused_with_its_cause(recipe, old, new, message):
    recipe.write_text(recipe.read_text().replace(old, new))
    with pytest.raises(InputError, match=message):
        invoke(recipe, "--out", recipe.parent / "out")


def test_levelling_constrained_at_gnss_marks_gives_the_junctions_ellipsoidal_heights(tmp_path):
    """AUSGeoid09's equation 3, against a dense weighted least squares in H = h - N."""
    invoke(PIPELINES / "victoria-levelling.toml", "--out", tmp_path)
    marks, lines = (table(PIPELINES / f"victoria-levelling-{name}.csv") for name in ("stations", "observations"))
    lon, lat = (np.array([float(mark[name]) for mark in marks]) for name in ("lon", "lat"))
    separation = interpolate(read_geoid(ROOT / "grids" / "egm96-victoria.tif"), lon, lat)[0]
    unit = dict(zip((mark["id"] for mark in marks), np.eye(len(marks)), strict=True))
    rows = [
        (unit[m["id"]], float(m["height"]) - n, 0.03) for m, n in zip(marks, separation, strict=True) if m["height"]
    ]
    rows += [(unit[o["to"]] - unit[o["from"]], float(o["value"]), 0.004 * float(o["length_km"]) ** 0.5) for o in lines]
    design, values, sigmas = (np.array(part) for part in zip(*rows, strict=True))
    solver = np.linalg.pinv(design / sigmas[:, None])

    result = table(tmp_path / "stations.csv")
    assert [float(row["height"]) for row in result] == pytest.approx(solver @ (values / sigmas) + separation, abs=1e-5)
    assert [float(row["sigma_height"]) for row in result] == pytest.approx(np.linalg.norm(solver, axis=1), abs=1e-6)
    assert [float(row["lon"]) for row in result] == lon.tolist()
