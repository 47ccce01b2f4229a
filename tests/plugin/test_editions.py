"""One database for PROJs with older and newer editions of EPSG's register, and installs that would break a route."""

import os
import sys
from dataclasses import replace

import numpy as np
import pytest
from plugin.kit import datum_bundle, height_bundle, needs, numbers, placed, run, stock, through_python
from pyproj import CRS

from gridforge import CheckError, open_bundle, plugin
from gridforge.plugin import installing
from gridforge.plugin.databases import moved_bases
from gridforge.plugin.editions import stand_ins, twin_pairs
from gridforge.plugin.registry import Registry
from gridforge.plugin.trial import Answer, Moved, Question
from gridforge.plugin.verdict import Verdict
from gridforge.proj.methods import RegisteredMethod
from gridforge.proj.registration import Pair

FINLAND = (24, 61, 27, 63)
pytestmark = pytest.mark.may_skip
HERE = (25.07, 62.19)


@pytest.fixture(scope="module")
def finland(tmp_path_factory):
    """Finland's projected CRSs are on ETRS89 up to PROJ 9.5, and on EUREF-FIN, which those lack, in 9.7."""
    if not any("EPSG:10690" in bases for bases, _ in moved_bases()):
        pytest.skip("the PROJs here agree on the base of EPSG:3067")
    root = tmp_path_factory.mktemp("finland")
    shift = datum_bundle(root / "shift", "EPSG:4230", "EPSG:3067", FINLAND, collocation=False)
    geoid = height_bundle(root / "geoid", "EPSG:3067", "EPSG:3900", FINLAND)
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("GRIDFORGE_HOME", str(root / "home"))
        patch.delenv("PROJ_AUX_DB", raising=False)
        installing.install(shift)
        # The geoid's rows are written without the trial, which is slow.
        registry, pairs = Registry.of_user(), geoid.model.registered_pairs()
        adding = installing._Install(
            geoid.operation,
            "geoid",
            geoid.manifest.accuracy_m,
            [*pairs, *twin_pairs(geoid.operation, pairs)],
            registry,
            root,
        )
        registry.write([*registry.read(), adding._entry(adding._place_grid(), geoid.manifest.accuracy_m)])
        return shift, geoid, registry.database


def test_every_proj_uses_the_models_for_other_projections_and_keeps_its_routes_outside(finland):
    shift, geoid, database = finland
    there = stock(shift).transform(*HERE, 0)
    lon, lat, _ = shift.target.to_geodetic([there])[0]
    height = stock(geoid).transform(*placed(3067, *HERE), 100)[2]
    cases = [("EPSG:4230", f"EPSG:{code}", (*HERE, 0), (*placed(code, lon, lat), 0)) for code in (25835, 3879)]
    cases += [("EPSG:4979", "EPSG:4326+3900", (*HERE, 100), (*HERE, height))]
    outside = "EPSG:4230", "EPSG:3879", (25.5, 67.0, 0)
    *found, after = through_python([*(case[:3] for case in cases), outside], database)
    for case, results in zip(cases, found, strict=True):
        assert np.abs(np.subtract(results, case[3])).max() < 1e-3, case
    assert np.abs(np.subtract(after, through_python([outside], None)[0])).max() < 1e-3


@needs("cs2cs")
def test_an_older_cs2cs_is_not_stopped_by_a_code_that_it_lacks(finland):
    _, geoid, database = finland
    found = numbers(run(["cs2cs", "-f", "%.4f", "EPSG:4979", "EPSG:4326+3900"], database, "62.19 25.07 100"))
    assert found[2] == pytest.approx(stock(geoid).transform(*placed(3067, *HERE), 100)[2], abs=1e-3)


def test_a_stand_in_never_takes_the_place_of_a_projs_own_crs(bundles):
    registry = Registry.of_user()
    codes = ["EPSG:4258", "EPSG:4937", "EPSG:4936", "EPSG:3067", "EPSG:3900"]
    pair = Pair.between("EPSG:4202", "EPSG:4326")
    row = installing.own_row(bundles("helmert").operation, pair, "none.tif", "any", 9)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("gridforge.plugin.editions.is_everywhere", lambda _: False)
        real = stand_ins([replace(pair, source_code=code, target_code=code) for code in codes])
    unknown = [replace(each, code=f"EPSG:{990000 + k}") for k, each in enumerate(real)]
    about = dict.fromkeys(("name", "kind", "source", "target", "area_of_use", "origin", "grid"), "x")
    entry = plugin.Installed(**about, accuracy_m=9, stated_accuracy_m=9, rows=(row,), stand_ins=(*real, *unknown))
    registry.write([entry])
    assert registry.read() == (entry,)
    program = f"""
import pyproj
for code in {codes}:
    crs = pyproj.CRS(code)
    print(crs.to_wkt(), crs.is_deprecated, pyproj.CRS(crs.to_wkt("WKT2_2015")).list_authority("EPSG"))
print(len(set(each.code for each in pyproj.database.query_crs_info())))
"""
    assert run([sys.executable, "-c", program], registry.database) == run([sys.executable, "-c", program])
    program = f"import pyproj; print([pyproj.CRS(code).type_name for code in {[each.code for each in unknown]}])"
    assert run([sys.executable, "-c", program], registry.database).strip() == str([CRS(c).type_name for c in codes])


def test_a_twin_that_pyproj_lacks_is_judged_by_the_programs_that_have_it(bundles):
    bundle = bundles("helmert")
    question = replace(
        Question.of(bundle.operation, bundle.source, bundle.target, heights=False), twins=(("EPSG:4202", "EPSG:1"),)
    )
    nothing = Moved(np.full_like(question.end, np.inf), [("", None)] * len(question.end))

    def warnings(points):
        answer = Answer([], nothing, nothing, {"rasterio": points}, {})
        return Verdict("helmert", 0.1, question, answer, answer).warnings()

    assert warnings(question.end) == []
    assert "rasterio has another PROJ" in warnings(question.start)[0]


def test_twins_are_registered_only_where_the_crss_moved(bundles):
    assert twin_pairs(bundles("paris").operation, bundles("paris").model.registered_pairs()) == []


def test_an_install_that_breaks_a_route_changes_nothing(bundles, monkeypatch):
    """A row whose CRS a PROJ lacks makes it fail on routes that have nothing to do with the bundle."""
    entry = installing._Install._entry

    def with_unknown_crs(*arguments):
        made = entry(*arguments)
        assert made.rows[0].method is RegisteredMethod.GEOID
        return replace(made, rows=(*made.rows, replace(made.rows[0], source="EPSG:990000")))

    monkeypatch.setattr(installing._Install, "_entry", with_unknown_crs)
    with pytest.raises(CheckError, match=r"would break a route that works.*no longer get a result.*Nothing was"):
        installing.install(open_bundle(bundles("geoid").path))
    assert plugin.installed() == ()
    assert not [name for name in os.listdir(Registry.of_user().home) if not name.startswith("operations.")]  # noqa: PTH208
