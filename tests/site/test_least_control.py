"""`horizontal` and `vertical` with no more marks than determine the model."""

import json
import zipfile
from pathlib import Path

import numpy as np
import pyproj
import pytest
from support import PIPELINES

import gridforge

CASES = Path(__file__).with_name("cases")
BENCH_MARKS = CASES / "four-benchmarks-no-tilt/marks.csv"


def first_rows(path, count, folder):
    (folder / "few.csv").write_text("\n".join(path.read_text().splitlines()[: count + 1]))
    return folder / "few.csv"


def stock(bundle):
    return pyproj.Transformer.from_pipeline(bundle.pipeline)


def assert_unchecked(bundle):
    assert bundle.report["accuracy_m"] is bundle.report["cross_validation"] is None
    assert json.loads((bundle.path / "manifest.json").read_text())["format_version"] == 3
    assert "UNCHECKED" in bundle.summary()
    assert any("unchecked" in warning for warning in bundle.warnings)
    assert "<b>unchecked</b>" in (bundle.path / "report.html").read_text(encoding="utf-8")
    assert "OPERATIONACCURACY" not in (bundle.path / f"{bundle.name}.wkt").read_text(encoding="utf-8")


def test_one_bench_mark_gives_a_constant_with_no_uncertainty(tmp_path):
    marks = first_rows(BENCH_MARKS, 1, tmp_path)
    bundle = gridforge.vertical(marks, 4937, 5782, tmp_path / "b")
    assert_unchecked(bundle)
    assert stock(bundle).transform(-4.02, 37.99, 700)[2] == pytest.approx(700 - 671.503 + 621.636, abs=1e-4)
    assert len(bundle.grid.bands) == 1
    moved = bundle.transform([[-4.02, 37.99, 700], [0, 0, 0]])
    assert (moved.sigma, moved.outside.tolist()) == ({}, [False, True])
    assert "UNCHECKED" in zipfile.ZipFile(gridforge.package(bundle).path).read("README.txt").decode()
    with pytest.raises(gridforge.InputError, match="unchecked"):
        gridforge.install(bundle)


def test_a_plane_needs_three_bench_marks_and_is_checked_by_four(tmp_path):
    fit = gridforge.fit_vertical(BENCH_MARKS, 4937, 5782)
    assert (fit.details["trend"]["name"], fit.accuracy) == ("plane", pytest.approx(0.006, abs=0.0005))
    assert not gridforge.fit_vertical(first_rows(BENCH_MARKS, 3, tmp_path), 4937, 5782, surface="plane").checked
    with pytest.raises(gridforge.InputError, match="needs at least 3"):
        gridforge.fit_vertical(first_rows(BENCH_MARKS, 2, tmp_path), 4937, 5782, surface="plane")


def test_gauges_along_a_line_get_a_slope():
    fit = gridforge.fit_vertical(CASES / "gauges-along-estuary/marks.csv", 4937, 5701)
    assert fit.details["trend"]["name"] == "slope"
    assert fit.accuracy < 0.036


@pytest.mark.parametrize("count", [1, 2])
def test_a_datum_shift_passes_through_one_mark_or_two(tmp_path, count):
    marks = first_rows(PIPELINES / "victoria.csv", count, tmp_path)
    bundle = gridforge.horizontal(marks, 4326, 4202, tmp_path / "b", format="ntv2" if count == 1 else ())
    assert_unchecked(bundle)
    points = gridforge.fit_horizontal(marks, 4326, 4202).marks
    moved = stock(bundle).transform(*points.source[:, :2].T.tolist())
    assert np.max(pyproj.Geod(ellps="GRS80").inv(*moved, *points.target[:, :2].T.tolist())[2]) < 0.001


def test_one_mark_checks_fixed_parameters(tmp_path):
    marks = first_rows(PIPELINES / "victoria.csv", 1, tmp_path)
    assert 0 < gridforge.horizontal(marks, 4326, 4202, tmp_path / "b", fixed="133,48,-148").report["accuracy_m"] < 10


def test_two_marks_fix_a_site_grid(tmp_path):
    bundle = gridforge.horizontal(CASES / "two-marks/two.csv", "local", 28355, tmp_path / "b")
    assert_unchecked(bundle)
    assert stock(bundle).transform(6201.912, 10873.243) == pytest.approx((318410.027, 5822411.194), abs=1e-4)
    assert gridforge.validate_bundle(bundle).passed
