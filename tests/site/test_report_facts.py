"""A site's summary and report give each figure for the same marks, and count heights too."""

import html
import re
from pathlib import Path

import numpy as np
import pytest

import gridforge

_MARKS = """id,source_east,source_north,source_height,target_east,target_north,target_height
K1,820,1810,48.1,588794.075,5772883.135,109.349
K2,1210,1830,52.9,589141.791,5772705.676,114.147
K3,1190,2220,3.0,589319.255,5773053.391,118.852
K4,790,2190,50.3,588957.876,5773227.191,111.550
K5,1005,2010,55.8,589054.176,5772963.933,117.052
K6,1100,1900,49.0,589081.500,5772821.226,110.248
"""


@pytest.mark.slow
def test_a_model_passed_over_is_scored_at_the_marks_of_the_chosen_one():
    path = Path(__file__).parent / "cases/passed-over-figure/marks.csv"
    marks = np.genfromtxt(path, delimiter=",", names=True, dtype=None)
    marks = marks[marks["id"] != "M80"]
    design = np.column_stack([np.ones(79), marks["target_east"], marks["target_north"]])
    redundancy = np.eye(79) - design @ np.linalg.pinv(design)
    one_out = redundancy @ (marks["target_height"] - marks["source_height"]) / np.diag(redundancy)
    rows = gridforge.fit_site(path, 4937, "local").details["site"]["height"]["comparison"]
    [plane] = (row for row in rows if row["model"] == "plane")
    assert not plane["chosen"]
    assert plane["cross_validated_rms_m"] == pytest.approx(np.sqrt(np.mean(one_out**2)), abs=1e-5)


def test_a_mark_flagged_in_height_is_counted_explained_and_listed(tmp_path):
    (tmp_path / "marks.csv").write_text(_MARKS)
    bundle = gridforge.site(tmp_path / "marks.csv", "local", 25832, tmp_path / "job")
    page = " ".join(html.unescape(re.sub(r"<[^>]*>", " ", (bundle.path / "report.html").read_text("utf-8"))).split())
    assert "6 read, 6 used, 1 flagged in height" in bundle.summary()
    assert "none flagged in position, 1 flagged in height" in page and "1 mark flagged in height: K3" in page
    position, height = (float(re.search(rf"{row} \S+ m (\S+) m", page)[1]) for row in ("Position 6 0", "Height 5 1"))
    assert position < 0.03 and height > 50 and "for height counts K3" in page
    assert "K3 1190.000 2220.000 3.000" in page
    assert re.search(r"K3 589319.255 5773053.391 118.852 589319.2\d\d 5773053.\d+ 64.2\d\d", page)
