"""What a bundle says of its blunders and its accuracy, and the area that it covers by default."""

from pathlib import Path

import numpy as np
import pytest
from sites import one_out_of_similarity
from synthetic import metres_apart, moved, on_ellipsoid, random_field, read_columns, scatter, stock

import gridforge
from gridforge.geodesy import area
from gridforge.geodesy.crs import System

CASES = Path(__file__).parent / "cases"


def similarity_rms(name, blunders):
    """The leave-one-out RMS of a plane similarity, by plain least squares without these rows."""
    x, y, east, north = read_columns(CASES / name, "source_east", "source_north", "target_east", "target_north")
    return one_out_of_similarity(np.delete(x + 1j * y, blunders), np.delete(east + 1j * north, blunders))


def test_a_typing_error_among_six_marks_is_named_and_does_no_harm(tmp_path):
    bundle = gridforge.horizontal(CASES / "six-marks-blunder.csv", "local", 28355, tmp_path / "b")
    assert [mark["id"] for mark in bundle.report["flagged"]] == ["P4"]
    assert bundle.report["accuracy_m"] == pytest.approx(similarity_rms("six-marks-blunder.csv", [3]), abs=0.0002)


def test_suspects_are_named_where_the_marks_cannot_tell(tmp_path):
    source = np.array([[0.0, 0], [400, 0], [200, 350]])
    points = gridforge.CommonPoints(
        ids=("A", "B", "C"), source=source, target=source + np.array([[9, 0], [9, 0], [9, 5]])
    )
    bundle = gridforge.horizontal(points, "local", "local", tmp_path / "b")
    assert (bundle.report["flagged"], bundle.report["suspects"]) == ([], ["A", "B", "C"])
    assert any("Suspects: A, B and C" in warning for warning in bundle.report["warnings"])


def test_where_flagging_hides_the_error_the_verdict_says_so(tmp_path):
    bundle = gridforge.horizontal(CASES / "twenty-percent-blunders.csv", 20255, 28355, tmp_path / "b")
    report = bundle.report
    blunders = [0, 4, 11, 22, 26, 28, 29, 38, 45, 46]
    assert sorted(int(mark["id"][1:]) for mark in report["flagged"]) == blunders
    assert report["accuracy_m"] == pytest.approx(similarity_rms("twenty-percent-blunders.csv", blunders), abs=0.001)
    assert 1 < report["accuracy_95_m"] < 1.2
    assert "95% of new marks fall within 1.0" in bundle.summary()
    assert "<b>Flagging hides much of the error</b>" in (bundle.path / "report.html").read_text(encoding="utf-8")
    assert report["format_version"] == bundle.manifest.format_version == 3


def test_the_95_percent_accuracy_holds_through_pyproj_for_long_tailed_marks(tmp_path):
    lon, lat = scatter(2500)
    error = random_field(0.3, 60e3, 2)(on_ellipsoid(lon, lat)) + 0.02 * np.random.default_rng(0).standard_t(
        2, (2500, 2)
    )
    source, target = np.column_stack([lon, lat]), np.column_stack(moved(lon, lat, error))
    points = gridforge.CommonPoints(ids=tuple(map(str, range(500))), source=source[:500], target=target[:500])
    bundle = gridforge.horizontal(points, 4258, 4326, tmp_path / "b", spacing="2min")
    apart = metres_apart(*stock(bundle.path).transform(*source[500:].T), *target[500:].T)
    assert 0.93 < np.mean(apart < bundle.report["accuracy_95_m"]) < 0.97


@pytest.mark.parametrize(
    ("code", "marks", "covered"),
    [
        (4137, (-170.42, 57.05, -170.1, 57.25), (-170.6275, 56.996, -169.9225, 57.344)),
        (4720, (177, -19, 181, -16), (176.705, -20.91, 181.955, -12.32)),
        (4258, (10, 48, 14, 51), None),
        (4326, (-170, -80, 170, 80), None),
    ],
    ids=["St Paul Island", "Fiji, across 180 degrees", "a corner of Europe", "the world"],
)
def test_default_bounds_take_in_an_area_of_use_that_is_not_much_larger(code, marks, covered):
    lon, lat = scatter(40, marks)
    bounds, around = (
        area.default_bounds(System.from_user_input(code), (lon + 180) % 360 - 180, lat),
        area.around(lon, lat),
    )
    expected = around if covered is None else (*np.minimum(around, covered)[:2], *np.maximum(around, covered)[2:])
    assert bounds == pytest.approx(expected, abs=0.001)
