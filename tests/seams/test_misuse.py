"""What `validate` and `convert` say where a blended bundle does not hold."""

import pytest
import shapely
from synthetic import NEW, OLD, datum_points, read_columns

import gridforge

pytestmark = pytest.mark.slow

BOX = 10, 48, 12, 49.5


@pytest.fixture(scope="module")
def western(tmp_path_factory):
    folder = tmp_path_factory.mktemp("western")
    marks = datum_points(folder / "marks.csv", 100, BOX)
    return gridforge.horizontal(marks, OLD, NEW, folder / "west", extent=shapely.box(10, 48, 11, 49.5), spacing="2min")


def test_check_marks_outside_the_extent_are_named_and_not_scored(tmp_path, western):
    path = datum_points(tmp_path / "check.csv", 40, (10.1, 48.1, 11.4, 49.4), seed=9)
    result = gridforge.validate_bundle(western, points=path, tolerance=0.03)
    (lon,) = read_columns(path, "source_lon")
    assert len(result["extent"].details["outside"]) == (lon > 11).sum() > 0
    assert result["coverage"].details["points"] == (lon <= 11).sum()
    assert result.passed


def test_converting_a_grid_without_its_helmert_is_warned_of(tmp_path, western):
    notes = gridforge.convert(western.grid_file(), tmp_path / "west.gsb")
    assert any("without its Helmert" in note for note in notes)
