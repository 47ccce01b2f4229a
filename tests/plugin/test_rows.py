"""The rows for awkward CRSs, all in one database, through programs that know no gridforge."""

import shutil
import sqlite3
from contextlib import closing
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from plugin.kit import placed, stock, through_python
from pyproj import Transformer

from gridforge.clients.auxiliary import Row, write_operations
from gridforge.plugin.offers import overlap
from gridforge.plugin.pairs import own_row
from gridforge.plugin.registry import Installed, Registry
from gridforge.plugin.verdict import operation_name, uses

POINTS = {
    "kkj": ("EPSG:2393", "EPSG:3067", (25.5, 62.5)),
    "paris": ("EPSG:4807", "EPSG:4171", (2.5, 46.5)),
    "fiji": ("EPSG:4720", "EPSG:4326", (-179.5, -17.5)),
    "spatial": ("EPSG:4939", "EPSG:4979", (145.0, -36.5)),
    "geoid_feet": ("EPSG:6319", "EPSG:6318+6360", (-105.0, 40.3)),
    "offset_feet": ("EPSG:4269+5702", "EPSG:4269+6360", (-105.0, 40.3)),
}
BACK = ("paris", "fiji", "offset_feet")


@pytest.fixture(scope="module")
def results(bundles, tmp_path_factory):
    """For each case, what is expected and what pyproj and rasterio give."""
    registry = Registry(tmp_path_factory.mktemp("rows") / "José's home")
    registry.grids.mkdir(parents=True)
    entries, cases = [], {}
    for name, (source, target, place) in POINTS.items():
        bundle = bundles(name)
        shutil.copy(bundle.grid_file(), registry.grids)
        rows = tuple(
            own_row(bundle.operation, pair, f"{name}.tif", operation_name(name), 0.001)
            for pair in bundle.model.registered_pairs()
        )
        about = dict.fromkeys(("name", "kind", "source", "target", "area_of_use", "origin"), name)
        entries.append(Installed(**about, accuracy_m=0.001, stated_accuracy_m=0.001, grid=f"{name}.tif", rows=rows))
        start = (*placed(source, *place), 500.0)
        end = stock(bundle).transform(*start)
        cases[name] = source, target, start, end
        cases |= {f"{name} back": (target, source, end, start)} if name in BACK else {}
    other_zone = (*placed(2392, *POINTS["kkj"][2]), 500.0)
    cases["another projection"] = "EPSG:2392", "EPSG:3067", other_zone, cases["kkj"][3]
    start, end = cases["spatial"][2:]
    cases["levelled heights stay"] = "EPSG:4283+5711", "EPSG:4326+5711", start, (*end[:2], start[2])
    cart = Transformer.from_pipeline("+proj=cart +ellps=GRS80").transform
    cases["geocentric"] = "EPSG:4938", "EPSG:4978", cart(*start), cart(*end)
    registry.write(entries)
    assert registry.read() == tuple(entries)
    found = through_python([case[:3] for case in cases.values()], registry.database)
    return {name: (case[3], both) for (name, case), both in zip(cases.items(), found, strict=True)}


@pytest.mark.parametrize(
    "case", [*POINTS, *(f"{name} back" for name in BACK), "another projection", "levelled heights stay", "geocentric"]
)
def test_pyproj_and_rasterio_apply_each_kind_of_row(results, case):
    expected, found = results[case]
    flat = 1e-8 if abs(expected[0]) < 360 else 1e-3
    assert (np.abs(np.subtract(found, expected)) < [flat, flat, 1e-3]).all(), (found, expected)


def test_an_area_is_text_and_cannot_make_proj_pass_the_row_over(bundles):
    bundle = bundles("agd")
    text = "O'Neil\"); DROP TABLE usage; - offshore"
    bundle = replace(bundle, manifest=replace(bundle.manifest, area_of_use=text))
    with closing(sqlite3.connect(":memory:")) as database:
        write_operations(
            database, [own_row(bundle.operation, bundle.model.registered_pairs()[0], "agd.tif", "agd", 0.1)]
        )
        stored = database.execute("SELECT extent.name FROM extent JOIN usage ON extent_code = extent.code").fetchall()
    assert stored == [("O'Neil\"); DROP TABLE usage; offshore",)]


def test_a_name_is_not_found_inside_another():
    assert uses(f"Inverse of {operation_name('vic')} + UTM", "vic")
    assert not uses(operation_name("old-vic"), "vic")


@given(*[st.integers(-180, 179), st.integers(1, 200)] * 2)
def test_extents_overlap_across_the_antimeridian(west, width, other_west, other_width):
    def box(start, size):
        return start, 0, (start + size + 180) % 360 - 180, 1

    def degrees(start, size):
        return {degree % 360 for degree in range(start, start + size)}

    shared = degrees(west, width) & degrees(other_west, other_width)
    assert overlap(box(west, width), box(other_west, other_width)) == bool(shared)


def test_a_row_keeps_the_code_that_the_first_release_gave_it():
    """Users may have written it down, as in PROJ:GRIDFORGE_..."""
    fields = {"name": "a", "source": "EPSG:4979", "target": "EPSG:5711", "definition": "a.tif", "area": "b"}
    row = Row.from_dict(fields | {"method": "geoid", "accuracy": 0.05, "extent": [144, -38, 146, -36]})
    assert row.code == "GRIDFORGE_CD1B2E8343B2"
