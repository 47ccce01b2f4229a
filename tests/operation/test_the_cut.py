"""What uses a transformation reads its operation, and does not know how it was fitted."""

import io
import json
import pickle
import re
import shutil
import subprocess
import sys
from dataclasses import fields
from importlib import import_module

import frozen
import numpy as np
import pytest
from support import PIPELINES, ROOT
from validate import bundles as b

import gridforge
from gridforge import InputError
from gridforge.bundle.operation_file import read_step, write_operation_file
from gridforge.collocation.saving import SIGNALS
from gridforge.plugin import installing

BARE_GEOID = ROOT / "grids" / "egm96-victoria.tif"
THROUGH_A_GRID = {"horizontal", "geocentric", "vertical", "velocity"}
NOT_INSTALLED = {
    "composed": "A composed bundle is not installed",
    "rotation": "cannot pick a plate rotation",
    **dict.fromkeys(["site", "site-geoid", "unchecked", "local-source", "local-target"], "A site grid has no code"),
}


@pytest.fixture
def no_engine(monkeypatch):
    def refuse(*_):
        raise AssertionError("An engine was loaded.")

    for place in SIGNALS.values():
        module, _, name = place.partition(":")
        monkeypatch.setattr(getattr(import_module(module), name), "from_arrays", refuse)


def moved_table(subject, points, folder, **options):
    header = ",".join(options.pop("columns"))
    np.savetxt(folder / "points.csv", points, "%.10f", ",", header=header, comments="")
    return gridforge.transform(subject, folder / "points.csv", **options).result.coordinates


def there_and_back(subject, folder):
    return gridforge.compose([subject, subject], folder / "both", invert=2)


@pytest.mark.usefixtures("no_engine")
@pytest.mark.parametrize("name", frozen.NAMES)
def test_a_released_bundle_is_used_with_no_engine(name, tmp_path):
    bundle, kept = gridforge.open_bundle(frozen.unpacked(name, tmp_path)), frozen.answers(name)
    assert gridforge.pipeline_form(bundle, folder="").text == kept["forward"]["forms"]["proj"]
    assert there_and_back(bundle, tmp_path).source.horizontal.name == bundle.source.horizontal.name
    if name in THROUGH_A_GRID:
        moved = bundle.transform(kept["points"], epoch=kept["epoch"])
        assert moved.coordinates == pytest.approx(np.array(kept["forward"]["coordinates"]), abs=1e-9)
        assert moved.sigma.keys() == kept["forward"]["sigma"].keys()
    with pytest.raises(AssertionError, match="An engine was loaded"):
        bundle.model  # noqa: B018


@pytest.mark.slow
@pytest.mark.usefixtures("no_engine")
@pytest.mark.parametrize(("name", "options"), [("vertical", {"prefer": True}), ("site", {"code": "MINE:1"})])
def test_a_released_bundle_is_installed_with_no_engine(name, options, tmp_path):
    assert gridforge.install(frozen.unpacked(name, tmp_path), **options).worst_m < 0.001


@pytest.mark.slow
@pytest.mark.parametrize("name", [*frozen.NAMES, "bare geoid"])
def test_every_command_takes_every_kind(name, tmp_path, monkeypatch):
    if name == "bare geoid":
        subject, points, dated = BARE_GEOID, np.array([[145.0, -37.0, 100.0]]), {}
        expected = points - [0, 0, gridforge.interpolate(gridforge.read_geoid(subject), 145.0, -37.0).item()]
        columns, validation = ("lon", "lat", "height"), gridforge.validate_grid(subject)
    else:
        subject, kept = frozen.unpacked(name, tmp_path), frozen.answers(name)
        points, expected = np.array(kept["points"]), np.array(kept["forward"]["coordinates"])
        dated = {} if kept["epoch"] is None else {"epoch": kept["epoch"]}
        columns, validation = gridforge.open_bundle(subject).source.column_names, gridforge.validate_bundle(subject)
    assert validation.passed
    assert moved_table(subject, points, tmp_path, columns=columns, **dated) == pytest.approx(expected, abs=1e-5)
    assert gridforge.pipeline_form(subject).text.startswith("+proj=pipeline")
    assert there_and_back(subject, tmp_path).transform(points, **dated).coordinates == pytest.approx(points, abs=2e-3)
    assert {row["largest_m"] for row in gridforge.compare(subject, subject, **dated).report["statistics"]} == {0}
    assert "README.txt" in gridforge.package(subject, tmp_path / "packed.zip").files
    if refusal := (NOT_INSTALLED | {"bare geoid": "states no accuracy"}).get(name):
        with pytest.raises(InputError, match=refusal):
            gridforge.install(subject)
    else:
        # The trial in a fresh process has tests of its own, and takes half a minute between two ITRFs.
        monkeypatch.setattr(installing._Install, "_tried", stop_before_the_trial)
        monkeypatch.setattr(installing, "ask", lambda *_, **__: [])
        with pytest.raises(ReadyForTrial, match=name):
            gridforge.install(subject)


class ReadyForTrial(Exception):
    pass


def stop_before_the_trial(_, entry, *__):
    raise ReadyForTrial(entry.rows[0].name)


@pytest.mark.parametrize("name", sorted(set(frozen.NAMES) - {"composed"}))
def test_a_stored_step_is_the_step_that_was_derived(name, tmp_path):
    operation = gridforge.open_bundle(frozen.unpacked(name, tmp_path)).operation
    write_operation_file(tmp_path, operation)
    stored = read_step(tmp_path / "operation.json", operation.source, operation.target)
    assert stored.steps(operation.files.get("grid")) == operation.step.steps(operation.files.get("grid"))
    np.testing.assert_equal(
        *([getattr(each, field.name) for field in fields(each)] for each in (stored, operation.step))
    )


@pytest.mark.parametrize(
    ("kind", "change", "message"),
    [
        ("shift", lambda data: data["step"].update(type="other"), "cannot be used"),
        ("shift", lambda data: data["step"].update(bounds=[1, 2]), "cannot be used"),
        ("shift", lambda data: data["step"]["helmert"].update(x="0 +grids=a.tif"), "cannot be used"),
        ("shift", lambda data: data["step"].update(title=["a"]), "cannot be used"),
        ("shift", lambda data: data["test_points"].update(target=[[1, 2, 3]]), "cannot be used"),
        ("shift", lambda data: data["test_points"].update(source=[[None] * 3], target=[[1] * 3]), "cannot be used"),
        ("shift", lambda data: data["step"]["helmert"].update(rx="inf"), "cannot be used"),
        ("shift", lambda data: data["step"].update(title="two\nlines"), "cannot be used"),
        ("shift", lambda data: data["step"].update(sigma_bands={"=other": 2}), "cannot be used"),
        ("shift", lambda data: data["step"].update(sigma_bands={"east": 0}), "cannot be used"),
        ("shift", lambda data: data["step"].update(heights="alone"), "cannot be used"),
        ("site", lambda data: data["step"]["site_area"].update(points=[]), "cannot be used"),
        ("site", lambda data: data["step"]["site_area"].update(points=[[None, 1, 2]]), "cannot be used"),
        ("site", lambda data: data["step"]["site_area"].update(origin=[1]), "cannot be used"),
        ("site", lambda data: data["step"].update(proj_steps=["+proj=hgridshift +grids=../a.tif"]), "not the bundle's"),
        (
            "shift",
            lambda data: data["step"].update(tin_steps={"before": ["+init=a:1"], "after": []}),
            "not the bundle's",
        ),
    ],
)
def test_an_edited_operation_is_refused(tmp_path_factory, kind, change, message):
    folder = b.copy_of(kind, tmp_path_factory)
    b.edit_json(folder / "operation.json", change)
    b.reseal(folder)
    with pytest.raises(InputError, match=rf"operation\.json is damaged: .*{message}"):
        gridforge.pipeline_form(folder)
    assert not gridforge.validate_bundle(folder).passed


def test_a_step_that_is_not_the_pipeline_s_fails_validation(tmp_path_factory):
    folder = b.copy_of("shift", tmp_path_factory)
    b.edit_json(folder / "operation.json", lambda data: data["step"]["helmert"].update(x=0))
    b.reseal(folder)
    assert gridforge.validate_bundle(folder).named(gridforge.validate.Status.FAIL) == ("agreement (operation.json)",)


@pytest.mark.parametrize("change", [{"heights": "joint"}, {"sigma_bands": {"east": 2, "north": 3}}])
def test_a_step_that_is_not_the_model_s_fails_validation(tmp_path_factory, change):
    folder = b.copy_of("shift", tmp_path_factory)
    b.edit_json(folder / "operation.json", lambda data: data["step"].update(change))
    b.reseal(folder)
    assert "model" in gridforge.validate_bundle(folder).named(gridforge.validate.Status.FAIL)


def test_an_open_bundle_never_mixes_two_builds(tmp_path):
    def build(**options):
        return gridforge.horizontal(PIPELINES / "victoria.csv", 4326, 4202, tmp_path / "b", spacing="15min", **options)

    first, point = build(), [[146.5, -36.5]]
    before = first.transform(point).coordinates
    assert np.array_equal(build().transform(point).coordinates, before, equal_nan=True)
    assert np.array_equal(first.transform(point).coordinates, before, equal_nan=True)
    build(helmert=3)
    for use in (lambda: first.transform(point), first.transformer, lambda: first.model):
        with pytest.raises(InputError, match="has been rebuilt since it was opened"):
            use()


def test_a_used_bundle_can_be_sent_to_another_process(tmp_path_factory):
    bundle = gridforge.open_bundle(b.built("shift", tmp_path_factory)[0].path)
    moved = bundle.transform([[145, -37, 0]]).coordinates
    assert np.array_equal(pickle.loads(pickle.dumps(bundle)).transform([[145, -37, 0]]).coordinates, moved)


def test_the_first_release_s_folded_steps():
    model = gridforge.fit_horizontal(PIPELINES / "victoria.csv", 4326, 4202, collocation=False).model
    assert model.folded_steps("a.gsb")[1] == "+proj=hgridshift +grids=a.gsb"


def test_transforming_a_point_loads_nothing_that_makes_a_bundle(tmp_path_factory):
    bundle, check = b.built("shift", tmp_path_factory)
    code = "import gridforge, sys, json; gridforge.transform(*sys.argv[1:]); print(json.dumps(list(sys.modules)))"
    printed = subprocess.run([sys.executable, "-c", code, bundle.path, check], capture_output=True, check=True).stdout
    assert [name for name in json.loads(printed) if re.match(r"gridforge\.(report|export|models)", name)] == []


def test_the_library_tells_a_table_from_a_raster(tmp_path_factory, tmp_path):
    bundle, check = b.built("geoid", tmp_path_factory)
    moved = gridforge.transform_file(bundle, check, table := io.StringIO())
    assert moved.is_complete and table.getvalue().startswith("id,lon,lat,height,sigma_height")
    with pytest.raises(InputError, match="is a raster"):
        gridforge.transform_file(bundle, shutil.copy(BARE_GEOID, tmp_path), table)


def test_no_code_asks_for_the_class_of_a_signal():
    names = "|".join(place.partition(":")[2] for place in SIGNALS.values())
    asking = re.compile(rf"(isinstance|issubclass)\([^)]*\b({names})\b")
    sources = list((ROOT / "gridforge").rglob("*.py"))
    assert sources and [path.name for path in sources if asking.search(path.read_text(encoding="utf-8"))] == []
