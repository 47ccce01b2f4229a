"""A site as an IfcMapConversion, applied by the formula of the IFC 4.3 standard."""

import json

import numpy as np
import pytest
from sites import SIX, marks, noisy, on_site, scattered, truth

import gridforge
from gridforge import InputError

SITE, NEW = on_site(SIX), scattered(20)
FOOT = 0.3048


def by_ifc(printed, points):
    given, (x, y, z) = json.loads(printed.text), np.transpose(points)
    assert list(given) == ["Eastings", "Northings", "OrthogonalHeight", "XAxisAbscissa", "XAxisOrdinate", "Scale"]
    theta, scale = np.arctan2(given["XAxisOrdinate"], given["XAxisAbscissa"]), given["Scale"]
    east = scale * (np.cos(theta) * x - np.sin(theta) * y) + given["Eastings"]
    north = scale * (np.sin(theta) * x + np.cos(theta) * y) + given["Northings"]
    return np.column_stack([east, north, scale * z + given["OrthogonalHeight"]])


@pytest.mark.parametrize(("target", "unit"), [("EPSG:7415", 1), ("EPSG:2263+6360", 1200 / 3937)])
def test_a_model_in_millimetres_whose_north_bears_east(tmp_path, target, unit):
    origin = (120_000, 480_000, 2) if unit == 1 else (990_000, 200_000, 2)
    bundle = gridforge.site(None, "local:mm", target, tmp_path / "bim", origin=origin, bearing=90, plane="map")
    found = by_ifc(gridforge.pipeline_form(bundle, "ifc"), [[100_000, 20_000, 3000]])
    assert found[0] == pytest.approx(origin + np.array([20, -100, 3]) / unit, abs=1e-4)


@pytest.mark.parametrize("from_site", [True, False])
def test_a_fitted_site_leads_to_the_map_whichever_is_the_source(tmp_path, from_site):
    sides = [(noisy(SITE) / FOOT, "local:ft"), (truth(SITE, 7855), 7855)]
    (start, source), (end, target) = sides if from_site else sides[::-1]
    bundle = gridforge.site(marks(start, end), source, target, tmp_path / "job")
    found = by_ifc(gridforge.pipeline_form(bundle, "ifc"), NEW / FOOT)
    assert found[:, :2] == pytest.approx(truth(NEW, 7855)[:, :2], abs=0.012)


def test_what_no_map_conversion_holds_is_refused(tmp_path):
    mirrored = gridforge.site(marks(SITE[:, [1, 0, 2]], truth(SITE, 7855)), "local", 7855, tmp_path / "left")
    with pytest.raises(InputError, match="a shift, a rotation and a scale"):
        gridforge.pipeline_form(mirrored, "ifc")
    with pytest.raises(InputError, match="to a projected CRS"):
        gridforge.pipeline_form(gridforge.site(marks(SITE, truth(SITE)), "local", 7844, tmp_path / "angles"), "ifc")


@pytest.mark.parametrize(("source", "scale"), [("local:mm", 0.001), ("local:ft", FOOT)])
def test_ifc_s_scale_is_not_taken_for_a_held_scale(tmp_path, source, scale):
    with pytest.raises(InputError, match=r"far from 1.*drop it"):
        gridforge.site(None, source, 7415, tmp_path / "bim", origin=(120_000, 480_000, 2), bearing=0, scale=scale)


def test_a_plan_is_placed_by_its_origin_and_scale_with_a_warning(tmp_path):
    held = {"origin": (120_000, 480_000, 2), "bearing": 0, "scale": 500, "plane": "map"}
    bundle = gridforge.site(None, "local:mm", 7415, tmp_path / "plan", **held)
    assert bundle.transform([[200, 0, 0]]).coordinates[0, :2] == pytest.approx([120_100, 480_000], abs=1e-3)
    assert any("far from 1" in warning for warning in bundle.warnings)


def test_a_held_scale_far_from_1_stands_if_the_marks_bear_it_out(tmp_path):
    drawn = marks(SITE[:, :2] / 500, SITE[:, :2] + 1000)
    bundle = gridforge.site(drawn, "local", "local", tmp_path / "plan", scale=500)
    assert bundle.transform([[1, 1]]).coordinates[0, :2] == pytest.approx([1500, 1500], abs=1e-3)
