"""`--exclude` takes a table of ids and reasons, and the report keeps them."""

import json

import numpy as np
import openpyxl
import pytest
import sites
from synthetic import NEW, OLD, datum_points

import gridforge
from gridforge.points.readers.exclusions import read_exclusions

WANTED = [("M3", "destroyed, 2019"), ("BM 12", "")]


@pytest.mark.parametrize(
    "text",
    [
        'id,reason\nM3,"destroyed, 2019"\nBM 12,\n',
        "Station,Reason\r\nM3,destroyed, 2019\r\nBM 12\r\n",
        "\ufeff# weeded in spring\nM3;destroyed, 2019\n\nBM 12\n",
        "sep=;\nComment;Date;Point No.\ndestroyed, 2019;1.2.2020;M3\n;;BM 12\n",
        "Marks weeded in spring,\n,\nid,reason\nM3,destroyed, 2019\nBM 12\n",
        "M3\tdestroyed, 2019\nBM 12\t\n",
    ],
)
def test_the_table_is_read_as_people_write_it(tmp_path, text):
    (path := tmp_path / "weeded.csv").write_text(text, encoding="utf-8", newline="")
    assert [(row.id, row.reason) for row in read_exclusions(path)] == WANTED


def test_a_workbook_serves(tmp_path):
    book = openpyxl.Workbook()
    for row in [("Mark", "Reason"), *WANTED]:
        book.active.append(row)
    book.save(path := tmp_path / "weeded.xlsx")
    assert [(row.id, row.reason) for row in read_exclusions(path)] == WANTED


def test_the_report_lists_each_mark_with_its_reason_and_miss(tmp_path):
    extra = np.zeros((40, 2))
    extra[3] = 3, 4
    datum_points(tmp_path / "marks.csv", 40, extra=extra)
    (tmp_path / "weeded.csv").write_text("id,reason\nM3,<b>moved</b> by a landslip\n")
    recipe = f'command="horizontal"\npoints="marks.csv"\nsource="{OLD}"\ntarget="{NEW}"\nexclude=["M7", "weeded.csv"]'
    (tmp_path / "datum.toml").write_text(recipe)
    bundle = gridforge.build(tmp_path / "datum.toml", tmp_path / "datum")
    excluded = {mark["id"]: mark for mark in bundle.report["excluded"]}
    assert {name: mark["reason"] for name, mark in excluded.items()} == {"M3": "<b>moved</b> by a landslip", "M7": ""}
    assert excluded["M3"]["miss_m"] == pytest.approx(5, abs=0.2)
    assert "&lt;b&gt;moved&lt;/b&gt; by a landslip" in (bundle.path / "report.html").read_text(encoding="utf-8")
    assert "weeded.csv" in json.loads((bundle.path / "manifest.json").read_text())["inputs"]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("id,reason\nM1,a\nm3,b\n", r"weeded.csv, row 3: 'm3' is not a mark in .*marks.csv. Did you mean 'M3'"),
        ("id,reason\n,b\n", r"weeded.csv, row 2: the id is missing"),
        ("M1 was destroyed in a flood\n", r"row 1: .* put a comma before any reason"),
    ],
)
def test_a_row_that_names_no_mark_is_refused(tmp_path, text, message):
    (tmp_path / "weeded.csv").write_text(text)
    with pytest.raises(gridforge.InputError, match=message):
        gridforge.fit_horizontal(datum_points(tmp_path / "marks.csv", 10), OLD, NEW, exclude=tmp_path / "weeded.csv")


def test_the_miss_of_a_site_s_excluded_mark_includes_its_height():
    site = sites.scattered(12)
    target = sites.truth(site)
    target[0, 2] += 0.5
    points = gridforge.CommonPoints(ids=list("ABCDEFGHIJKL"), source=site, target=target)
    (excluded,) = gridforge.fit_site(points, "local", 7844, exclude="A").details["excluded"]
    assert excluded["miss_m"] == pytest.approx(0.5, abs=0.02)
