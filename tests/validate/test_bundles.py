import json
import re
import shutil
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pyproj import Geod, Transformer
from support import PIPELINES, run_gridforge
from typer.testing import CliRunner
from validate import bundles as b

import gridforge
from gridforge.cli.app import app
from gridforge.errors import InputError
from gridforge.grid import read_grid, write_grid
from gridforge.validate import Status, validate_bundle


@pytest.fixture
def built(tmp_path_factory):
    return lambda kind: b.built(kind, tmp_path_factory)


@pytest.fixture
def copy_of(tmp_path_factory):
    return lambda kind: b.copy_of(kind, tmp_path_factory)


def invoke(*arguments):
    return CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)


def edit_text(path, pattern, replacement):
    text, count = re.subn(pattern, replacement, path.read_text(encoding="utf-8"))
    assert count
    path.write_text(text, encoding="utf-8")


def edit_grid(path, values=lambda values: values, cells=0):
    grid = read_grid(path)
    (main,) = grid.subgrids
    lattice = replace(main.lattice, west=main.lattice.west + cells * main.lattice.dx)
    write_grid(replace(grid, subgrids=(replace(main, values=values(main.values), lattice=lattice),)), path)


@pytest.mark.parametrize("kind", b.BUILDERS)
def test_sound_bundles_pass_with_no_warning(built, kind):
    bundle, check = built(kind)
    result = validate_bundle(bundle.path, points=check, tolerance=0.2)
    assert result.named(Status.PASS) == tuple(each.name for each in result.checks), result.to_text()
    forms = ["pipeline.proj", f"{kind}.wkt", *(f for f in bundle.manifest.grids.values() if f[-3:] in ("gsb", "gtx"))]
    assert all(result[f"agreement ({form})"].details["forward_max"] < 0.0002 for form in forms)
    assert all(result[f"nodata ({file})"] for file in bundle.manifest.grids.values())
    assert 0.005 < result["accuracy"].details["rms"] < 0.05


def test_a_spike_gets_one_verdict_in_its_bundle_and_alone(copy_of):
    def spiked(values):
        values = values.copy()
        values[0, 5, 5] += 0.1
        return values

    folder = copy_of("shift")
    edit_grid(folder / "shift.tif", spiked)
    assert validate_bundle(folder)["spikes (shift.tif)"].status is Status.FAIL
    b.reseal(folder)
    assert validate_bundle(folder)["spikes (shift.tif)"].status is Status.FAIL
    assert gridforge.validate_grid(folder / "shift.tif")["spikes"].status is Status.FAIL


def test_statistics_and_coverage_are_those_of_stock_pyproj_and_of_transform(built, tmp_path):
    bundle, _ = built("shift")
    lon, lat = np.linspace(143.5, 146.5, 40), np.linspace(-37.8, -36.2, 40)
    sigma = bundle.transform(np.column_stack([lon, lat])).sigma["north"]
    misses = np.repeat([1.0, 2.0, 3.0], [20, 8, 12]) * sigma
    end = Geod(ellps="GRS80").fwd(*Transformer.from_pipeline(bundle.pipeline).transform(lon, lat), 0 * lon, misses)
    header = "source_lon,source_lat,target_lon,target_lat"
    marks = b.table(tmp_path / "m.csv", header, [*lon, 10], [*lat, 50], [*end[0], 10], [*end[1], 50])
    rms = np.sqrt(np.mean(misses**2))
    result = validate_bundle(bundle, points=marks, tolerance=1.01 * rms)
    assert result["accuracy"].details["rms"] == pytest.approx(rms, abs=1e-5)
    assert [result["sigmas"].details[key] for key in ("inside_68", "inside_95")] == [0.5, 0.7]
    assert result.passed and {"sigmas", "coverage"} <= set(result.named(Status.WARNING))
    assert validate_bundle(bundle, points=marks, tolerance=0.99 * rms).named(Status.FAIL) == ("accuracy",)


def test_marks_of_the_fit_are_no_check(built):
    bundle, check = built("shift")
    found = validate_bundle(bundle, points=check.with_name("0.csv"))["independence"]
    assert found.status is Status.WARNING and found.details["seen"] == 40


def test_a_geocentric_bundle_is_gated_in_height_too(built, tmp_path):
    bundle, check = built("geocentric")
    rows = np.loadtxt(check, delimiter=",", skiprows=1, usecols=range(1, 7)) + np.eye(6)[5]
    raised = b.table(tmp_path / "m.csv", check.read_text().split()[0][3:], *rows.T)
    result = validate_bundle(bundle, points=raised, tolerance=0.2)
    assert result.named(Status.FAIL) == ("accuracy (height)",)
    assert result["accuracy (height)"].details["mean_height"] == pytest.approx(-1, abs=0.02)


def test_marks_may_be_in_other_crss_on_the_same_datums(built, tmp_path):
    bundle, check = built("shift")
    marks = b.common_marks(tmp_path / "m.csv", "EPSG:20255", "EPSG:28355", seed=1)
    projected = validate_bundle(bundle, points=marks, source="EPSG:20255", target="EPSG:28355")["accuracy"].details
    assert projected == pytest.approx(validate_bundle(bundle, points=check)["accuracy"].details, abs=1e-4)
    with pytest.raises(InputError, match="not on the datum"):
        validate_bundle(bundle, points=marks, source="EPSG:20255", target="EPSG:7855")


@pytest.mark.parametrize(
    ("kind", "file", "fault", "cause"),
    [
        (
            "shift",
            "shift.tif",
            {"values": lambda v: v * [[[-1]], [[-1]], [[1]], [[1]]]},
            "in the grid, the sign of both",
        ),
        ("shift", "shift.tif", {"values": lambda v: v[[1, 0, 2, 3]]}, "in the grid, the latitude and longitude bands"),
        ("shift", "shift.tif", {"values": lambda v: v / 3600}, "in degrees"),
        ("shift", "shift.tif", {"cells": 0.5}, "half a cell east"),
        ("geocentric", "geocentric.tif", {"values": lambda v: -v}, "sign"),
        ("folded", "folded.gsb", {"values": lambda v: v * [[[1]], [[-1]], [[1]], [[1]]]}, "sign of the longitude"),
        ("folded", "folded_folded.tif", {"cells": -0.5}, "half a cell west"),
        ("geoid", "geoid.gtx", {"values": lambda v: v / 0.3048}, "in feet"),
        ("geoid", "geoid.tif", {"values": lambda v: -v}, "sign is flipped"),
    ],
)
def test_a_fault_in_a_grid_is_named_though_the_checksums_are_forged(copy_of, kind, file, fault, cause):
    folder = copy_of(kind)
    edit_grid(folder / file, **fault)
    b.reseal(folder)
    result = validate_bundle(folder)
    found = result[f"agreement ({'pipeline.proj' if file == f'{kind}.tif' else file})"]
    assert result["checksums"].status is Status.PASS and found.status is Status.FAIL
    assert cause in found.details["cause"]


@pytest.mark.parametrize(
    ("kind", "file", "pattern", "replacement", "text"),
    [
        ("shift", "pipeline.proj", "position_vector", "coordinate_frame", "other rotation convention"),
        ("shift", "shift.wkt", "position_vector", "coordinate_frame", "other rotation convention"),
        ("site", "pipeline.proj", "theta=-", "theta=", "sign of theta"),
        ("shift", "shift.wkt", r" \+step \+proj=axisswap \+order=2,1", "", "axes are swapped"),
        ("shift", "shift.wkt", r"OPERATIONACCURACY\[", "OPERATIONACCURACY[1", "its accuracy"),
        ("shift", "shift.wkt", r'(?s)6378160(.*)ID\["EPSG",4202', r'6378161\1ID["EPSG",4203', "its source CRS"),
        ("shift", "shift.wkt", "grids=shift.tif", "grids=../other.tif", "not the bundle's grid"),
        ("shift", "shift.wkt", "SOURCECRS", "", "not a WKT2 operation"),
        ("shift", "pipeline.proj", "grids=shift.tif", "grids=shift.tif,null", "not the bundle's grid"),
        ("shift", "pipeline.proj", "proj=cart", "proj=nothing", "PROJ refuses it"),
        ("shift", "pipeline.proj", r"v_3=(?!0 )\S+", "v_3=9000", "Its inverse is up to"),
    ],
)
def test_a_fault_in_the_text_of_a_form_is_named(copy_of, kind, file, pattern, replacement, text):
    folder = copy_of(kind)
    edit_text(folder / file, pattern, replacement)
    result = validate_bundle(folder)
    assert result.named(Status.FAIL) == ("checksums", f"agreement ({file})")
    assert text in result[f"agreement ({file})"].message and result["checksums"].details["changed"] == [file]


def test_a_truncated_copy_and_a_changed_corrector_both_fail(copy_of):
    folder = copy_of("geoid")
    edit_grid(folder / "geoid_corrector.tif", lambda values: values + 0.01)
    (folder / "geoid.gtx").write_bytes((folder / "geoid.gtx").read_bytes()[:-8])
    b.reseal(folder)
    assert validate_bundle(folder).named(Status.FAIL) == ("truncation (geoid.gtx)", "agreement (geoid_corrector.tif)")


def test_the_wrong_rotation_convention_is_named(tmp_path):
    marks = b.common_marks(tmp_path / "m.csv", "EPSG:4202", "EPSG:4283", distortion=0, convention="coordinate_frame")
    fixed = {"fixed": b.HELMERT, "collocation": False, "convention": "position_vector", "trust_coordinates": True}
    bundle = gridforge.horizontal(marks, "EPSG:4202", "EPSG:4283", tmp_path / "out", **fixed)
    result = validate_bundle(bundle, points=marks)
    assert result.named(Status.FAIL) == ("diagnosis",) and result["diagnosis"].details["after"] < 0.03
    assert "the rotations are coordinate_frame, and are applied as position_vector" in result["diagnosis"].message


@pytest.mark.parametrize(
    ("kind", "names", "cause"),
    [
        ("shift", "id,target_lon,target_lat,-,source_lon,source_lat,-", "source and target are exchanged"),
        ("feet", "id,source_north,source_east,-,target_east,target_north,-", "swapped in the marks' source"),
        ("site", "id,source_north,source_east,target_east,target_north", "swapped in the marks' source"),
        ("geoid", "id,lon,lat,target_height,source_height", "heights are exchanged"),
    ],
)
def test_a_mistake_in_the_marks_is_named(built, tmp_path, kind, names, cause):
    bundle, check = built(kind)
    (tmp_path / "m.csv").write_text(check.read_text().partition("\n")[2])
    result = invoke("validate", bundle.path, "--points", tmp_path / "m.csv", "--columns", names)
    assert result.exit_code == 1 and re.search(f"Likely cause: .*{cause}", result.stdout)


@pytest.mark.parametrize(
    ("file", "change", "check"),
    [
        ("manifest.json", lambda data: data.update(accuracy_m=0.001), "model"),
        ("manifest.json", lambda data: data.update(target="EPSG:4203"), "model"),
        ("manifest.json", lambda data: data.update(target="EPSG:1"), "manifest"),
        ("manifest.json", lambda data: data.update(source="+init=../file:1"), "manifest"),
        ("manifest.json", lambda data: data["grids"].update(grid="../shift.tif"), "manifest"),
        ("manifest.json", lambda data: data["files"].pop("shift.tif"), "checksums"),
        ("model.json", lambda data: data["helmert"].update(x=0), "model"),
    ],
)
def test_an_edited_record_fails_its_check(copy_of, file, change, check):
    folder = copy_of("shift")
    b.edit_json(folder / file, change)
    assert validate_bundle(folder)[check].status is Status.FAIL


def test_changed_files_are_not_applied_but_windows_line_ends_are(copy_of):
    folder = copy_of("shift")
    pipeline = folder / "pipeline.proj"
    pipeline.write_bytes(pipeline.read_bytes().replace(b"\n", b"\r\n"))
    (folder / "my notes.txt").write_text("Mine.")
    assert validate_bundle(folder).named(Status.WARNING) == ("checksums",)
    assert not gridforge.open_bundle(folder).transform([145, -37]).outside.any()
    edit_text(pipeline, r"\+x=", "+x=1")
    with pytest.raises(InputError, match=r"pipeline\.proj is damaged: it does not match its checksum"):
        gridforge.open_bundle(folder).transform([145, -37])


def test_points_keep_their_rows_when_a_large_grid_has_them_reordered(built, monkeypatch):
    monkeypatch.setattr("gridforge.operation.ordering._CACHED_NODES", 0)
    bundle, _ = built("shift")
    points = np.random.default_rng(0).uniform((141, -39, 0), (148, -35, 99), (200, 3))
    points[5, :2] = np.nan
    expected = np.column_stack(Transformer.from_pipeline(bundle.pipeline).transform(*points.T))
    found = bundle.transform(points)
    assert np.array_equal(found.outside, ~np.isfinite(expected[:, 0])) and 1 < found.outside.sum() < 150
    assert np.array_equal(found.coordinates[~found.outside], expected[~found.outside])


def test_a_link_out_of_the_folder_is_not_followed(copy_of):
    folder = copy_of("shift")
    (folder / "shift.tif").symlink_to(shutil.move(folder / "shift.tif", folder.parent))
    assert "link to a file outside" in validate_bundle(folder)["checksums"].message


@given(
    kind=st.sampled_from(["shift", "helmert", "site", "geoid"]),
    choice=st.integers(0, 100),
    place=st.floats(0, 0.999),
    damage=st.sampled_from(["flip", "cut", "remove"]),
)
def test_any_damage_fails_and_never_crashes(tmp_path_factory, kind, choice, place, damage):
    folder = b.copy_of(kind, tmp_path_factory)
    files = sorted(path for path in folder.iterdir() if path.name != "manifest.json")
    path = files[choice % len(files)]
    content = bytearray(path.read_bytes())
    at = int(place * len(content))
    content[at:] = b"" if damage == "cut" else bytes([content[at] ^ 0x15]) + content[at + 1 :]
    path.unlink() if damage == "remove" else path.write_bytes(content)
    result = validate_bundle(folder)
    assert result["checksums"].status is Status.FAIL and path.name in result["checksums"].message
    assert not json.loads(result.to_json())["passed"]


@pytest.mark.usefixtures("as_flags")
def test_the_exit_status_follows_the_tolerance_and_bad_subjects_are_refused(tmp_path):
    bundle = gridforge.build(PIPELINES / "victoria.toml", out=tmp_path / "é é").path
    check = "--points", PIPELINES / "victoria-check.csv"
    result = run_gridforge("validate", bundle, *check)
    assert result.returncode == 0 and result.stdout.endswith("Passed.\n") and result.stderr == ""
    gated = invoke("validate", bundle, *check, "--tolerance", 0.01, "--json")
    assert gated.exit_code == 1 and not json.loads(gated.stdout)["passed"]
    refused = {"no manifest": [tmp_path], "There is no": [tmp_path / "x"], "--kind": [bundle, "--kind", "geoid"]}
    for message, arguments in refused.items():
        with pytest.raises(InputError, match=message):
            invoke("validate", *arguments)
