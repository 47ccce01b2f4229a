"""`gridforge site`: what it fits, against a site whose truth is known."""

import csv
import zipfile

import numpy as np
import pyproj
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation
from sites import BEARING, CASES, SIX, apart, marks, noisy, on_site, one_out_of_similarity, scattered, stock, truth
from support import ROOT
from typer.testing import CliRunner

import gridforge
from gridforge import InputError
from gridforge.cli import app

SITE, NEW = on_site(SIX), scattered(50)


def parameters(fit):
    return {row["name"]: row["value"] for row in fit.details["trend"]["parameters"]}


@pytest.mark.parametrize("crs", [7844, "EPSG:7855+5711", 7842, 3857])
def test_six_marks_place_new_points_within_12_mm_both_ways(tmp_path, crs):
    sides = [(noisy(SITE), "local", NEW), (truth(SITE, crs), crs, truth(NEW, crs))][:: -1 if crs in (7842, 3857) else 1]
    (source, source_crs, start), (target, target_crs, end) = sides
    bundle = gridforge.site(marks(source, target), source_crs, target_crs, tmp_path / "b")
    back = stock(bundle, start) if target_crs == "local" else stock(bundle, end, "INVERSE")
    there = stock(bundle, end, "INVERSE") if target_crs == "local" else stock(bundle, start)
    assert np.abs(back - NEW).max() < 0.012
    assert (apart(there, end) if crs == 7844 else np.abs(there - truth(NEW, crs))).max() < 0.015
    assert 0.003 < bundle.report["accuracy_m"] < 0.015
    assert set(bundle.transform(start).sigma) == {"east", "north", "height"}


def test_scale_rotation_and_slope_are_as_a_surveyor_reads_them():
    ground = gridforge.fit_site(marks(truth(SITE), SITE), 7844, "local")
    # The marks lie 205 m above the ellipsoid, where the ground is 32 ppm longer.
    assert parameters(ground)["scale"] == pytest.approx(1 - 53e-6, abs=3e-6)
    assert parameters(ground)["bearing"] == pytest.approx(BEARING, abs=0.002)
    slopes = [row["value"] for row in ground.details["site"]["height"]["parameters"][1:]]
    assert slopes == pytest.approx([-30, -20], abs=0.1)
    grid = truth(on_site([[0, -1], [0, 1]]), 7855) @ [1j, 1, 0]
    on_map = parameters(gridforge.fit_site(marks(SITE, truth(SITE, 7855)), "local", 7855))
    assert on_map["bearing"] == pytest.approx(np.angle(grid[1] - grid[0], deg=True), abs=0.001)
    assert on_map["scale"] == pytest.approx(abs(grid[1] - grid[0]) / 2, abs=1e-6)


@pytest.mark.parametrize(
    ("matrix", "form"),
    [([[1, 0], [0, 1]], "shift"), ([[0.8, 0.6], [-0.6, 0.8]], "rigid"), ([[1.001, 0.002], [0, 0.999]], "affine")],
)
def test_cross_validation_finds_the_form(matrix, form):
    fit = gridforge.fit_site(marks(SITE[:, :2], (SITE[:, :2] @ matrix + 250).round(3)), "local", "local")
    assert fit.details["site"]["position"] == form
    assert fit.model.apply(NEW)[:, :2] == pytest.approx(NEW[:, :2] @ matrix + 250, abs=0.001)


def test_the_plane_is_the_ground_unless_the_site_came_from_the_map():
    for name, crs in (("utm", 7851), ("webmerc", 3857)):
        for fit in (gridforge.fit_site, gridforge.fit_horizontal):
            assert fit(CASES / f"site-in-map-plane/{name}.csv", "local", crs).accuracy < 0.0015
    grid = truth(on_site(10 * SIX), 7855)[:, :2]
    fit = gridforge.fit_site(marks((grid - [250_000, 5_920_000]) / 1.0003, grid), "local", 7855)
    assert (fit.details["site"]["plane"], fit.accuracy) == ("map", pytest.approx(0, abs=1e-5))


@pytest.mark.parametrize(("crs", "unit"), [("local:us-ft", 1200 / 3937), ("local", 0.3048), ("local", 0.001)])
def test_a_site_has_its_own_unit_and_the_accuracy_is_metres(crs, unit):
    fit = gridforge.fit_site(marks(truth(SITE), noisy(SITE) / unit), 7844, crs)
    assert np.abs(fit.model.apply(truth(NEW)) * unit - NEW).max() < 0.012
    assert 0.003 < fit.accuracy < 0.015
    assert any("far from 1" in warning for warning in fit.warnings) == (crs == "local")


def test_horizontal_too_states_metres_for_a_site_in_millimetres_and_points_to_site():
    fit = gridforge.fit_horizontal(CASES / "site-mm-accuracy/marks.csv", 6318, "local")
    lon, lat = fit.marks.source.T
    x, y = pyproj.Proj(proj="tmerc", lon_0=lon.mean(), lat_0=lat.mean(), ellps="GRS80")(lon, lat)
    expected = one_out_of_similarity(x + 1j * y, fit.marks.target @ [1, 1j] / 1000)
    assert fit.accuracy == pytest.approx(expected, abs=0.0001)
    assert "gridforge site" in fit.details["trend"]["remarks"][-1]


def test_a_left_handed_site_is_found_or_refused():
    left = marks(SITE[:, [1, 0, 2]], truth(SITE))
    fit = gridforge.fit_site(left, "local", 7844)
    assert apart(fit.model.apply(NEW[:, [1, 0, 2]]), truth(NEW)).max() < 0.001
    assert "left-handed" in fit.warnings[0]
    with pytest.raises(InputError, match="mirror image"):
        gridforge.fit_site(left, "local", 7844, handedness="right")


def test_krovak_is_left_handed_by_itself():
    model = gridforge.fit_site(CASES / "krovak-site-swapped/marks.csv", "local", 5513).model
    place = pyproj.Transformer.from_crs(5513, 4156).transform(*model.apply(np.array([[3000.0, 7000, 0]]))[0, :2])
    assert place == pytest.approx((49.7, 13.4), abs=0.002)


@settings(max_examples=6, derandomize=True, deadline=None)
@given(st.integers(0, 1000), st.sampled_from([0.04, 1, 23]))
def test_a_scan_is_placed_however_it_is_turned(seed, scale):
    local = np.random.default_rng(seed).uniform(-30, 30, (12, 3))
    enu = "+proj=topocentric +lon_0=144.3 +lat_0=-36.8 +h_0=200 +ellps=GRS80"
    geocentric = np.column_stack(pyproj.Transformer.from_pipeline(enu).transform(*local.T, direction="INVERSE"))
    scan = Rotation.random(random_state=seed).apply(local) / scale + 7
    fit = gridforge.fit_site(marks(scan[:5], geocentric[:5]), "local", 7842)
    assert fit.details["site"]["position"] == "similarity3d"
    assert fit.model.apply(scan) == pytest.approx(geocentric, abs=1e-4)


@pytest.mark.parametrize(
    ("offsets", "tilt", "name"),
    [
        (SIX, (0, 0), "constant"),
        (SIX[:4], (9e-5, 0), "plane"),
        (np.outer(range(5), [900, 700]) + SIX[:5] / 70, (9e-5, 0), "slope"),
    ],
)
def test_cross_validation_finds_the_height_surface(offsets, tilt, name):
    site = on_site(offsets)
    fit = gridforge.fit_site(marks(noisy(site, 2), truth(site, tilt=tilt)), "local", 7844)
    assert fit.details["site"]["height"]["name"] == name


def test_a_rovers_columns_go_to_the_right_sides_whichever_is_the_source():
    for crss, offset in (((6319, "local"), -180), (("local", 6319), 180)):
        fit = gridforge.fit_site(CASES / "site-heights-dropped/marks.csv", *crss)
        assert fit.details["site"]["height"]["parameters"][0]["value"] == pytest.approx(offset, abs=1e-4)


def test_a_scans_z_is_its_height(tmp_path):
    header = "id,source_x,source_y,source_z,target_lon,target_lat,target_height"
    np.savetxt(
        tmp_path / "m.csv", np.column_stack([range(6), SITE, truth(SITE)]), "%.9f", ",", header=header, comments=""
    )
    assert gridforge.fit_site(tmp_path / "m.csv", "local", 7844).marks.source == pytest.approx(SITE)


def test_marks_may_serve_for_position_or_height_alone(tmp_path):
    ground, site = truth(SITE, tilt=(0, 0)), SITE.copy()
    site[0, :2], ground[1, :2], site[2, 2] = np.nan, np.nan, np.nan
    site[3] += [5, 5, 0]
    site[4] += [0, 0, 5]
    rows = [f"M{k}," + ",".join(map(str, row)).replace("nan", "") for k, row in enumerate(np.hstack([site, ground]))]
    header = "id,source_east,source_north,source_height,target_lon,target_lat,target_height"
    (tmp_path / "m.csv").write_text("\n".join([header, *rows]))
    bundle = gridforge.site(tmp_path / "m.csv", "local", 7844, tmp_path / "b", height_only="M3", position_only="M4")
    assert np.abs(stock(bundle, truth(NEW, tilt=(0, 0)), "INVERSE") - NEW).max() < 0.001
    table = list(csv.DictReader((bundle.path / "residuals.csv").open()))
    assert [row["status"] == "used" for row in table] == [False, False, True, False, True, True]
    assert [row["status_height"] == "used" for row in table] == [True, True, False, True, False, True]


def test_a_blunder_among_six_marks_is_given_no_weight():
    site = noisy(SITE)
    site[1, 0] += 0.3
    site[4, 2] += 1.8
    fit = gridforge.fit_site(marks(site, truth(SITE)), "local", 7844)
    assert (np.flatnonzero(fit.residuals.flagged), np.flatnonzero(fit.parts["height"].residuals.flagged)) == (1, 4)
    assert np.abs(fit.model.apply(NEW) - truth(NEW))[:, 2].max() < 0.015


def test_a_geoid_goes_into_the_bundle(tmp_path):
    geoid = ROOT / "grids/egm96-victoria.tif"
    levelled = pyproj.Transformer.from_pipeline(f'+proj=vgridshift +grids="{geoid}" +multiplier=1')

    def ground(site):
        return np.column_stack(levelled.transform(*truth(site, tilt=(0, 0)).T))

    site = SITE.copy()
    site[1:, 2] = np.nan
    bundle = gridforge.site(marks(ground(SITE), site), 7844, "local", tmp_path / "b", geoid=geoid)
    assert np.abs(stock(bundle, ground(NEW)) - NEW).max() < 0.001
    assert "Height       constant on egm96-victoria.tif, at 1 mark: UNCHECKED" in bundle.summary()
    assert set(bundle.transform(ground(NEW)).sigma) == {"east", "north"}
    assert gridforge.validate_bundle(bundle).passed
    fit = gridforge.fit_site(marks(site, ground(SITE)), "local", 7844, geoid=geoid)
    assert fit.model.apply(NEW)[:, 2] == pytest.approx(ground(NEW)[:, 2], abs=0.001)


def test_an_origin_and_a_bearing_need_no_marks(tmp_path):
    words = (
        "site --source local:ft --target EPSG:7844 --origin 144.3,-36.8,0 --site-origin 100,200,10 --bearing 17:15:30"
    )
    printed = CliRunner().invoke(app, [*words.split(), "--out", str(tmp_path / "b")], catch_exceptions=False).stdout
    assert "UNCHECKED" in printed
    found = stock(gridforge.open_bundle(tmp_path / "b"), np.array([[100, 1200, 110]] * 2))
    lon, lat, _ = pyproj.Geod(ellps="GRS80").fwd(144.3, -36.8, 17 + 15.5 / 60, 304.8)
    assert apart(found, np.array([[lon, lat]] * 2)).max() < 1e-4
    assert found[0, 2] == pytest.approx(30.48)


def test_two_marks_fix_a_similarity():
    fit = gridforge.fit_site(CASES / "two-marks/two.csv", "local", 28355)
    assert not fit.checked
    assert [parameters(fit)[name] for name in ("scale", "bearing")] == pytest.approx([0.9996, 323], rel=2e-5)


def test_a_recipe_transform_validate_and_package_serve_a_site(tmp_path):
    mine = CASES / "mine-heights/mine.csv"
    (tmp_path / "mine.toml").write_text(f"command='site'\npoints='{mine}'\nsource='local'\ntarget='EPSG:28355+5711'")
    bundle = gridforge.build(tmp_path / "mine.toml", tmp_path / "mine")
    moved = gridforge.transform(bundle, mine)
    assert (moved.result.coordinates[0, 2], moved.warnings) == (pytest.approx(274.517, abs=1e-4), ())
    validation = gridforge.validate_bundle(bundle, points=mine, tolerance=0.02)
    assert validation.passed
    assert validation["accuracy (height)"].details["max"] < 0.001
    assert "mine.gie" in zipfile.ZipFile(gridforge.package(bundle).path).namelist()
    assert "the site&#39;s north bears" in (bundle.path / "report.html").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("count", "options", "cause"),
    [
        (2, {"position": "affine"}, "needs at least 3"),
        (2, {"height": "plane"}, "needs at least 3"),
        (6, {"plane": "map"}, "needs a projected CRS"),
        (6, {"origin": (144, -36), "bearing": 0}, "stands in for marks"),
        (6, {"position": "similarity3d", "position_only": "M1"}, "all three coordinates of mark M1"),
        (6, {"height_only": "M1", "position_only": "M1"}, "neither position nor height"),
        (6, {"bearing": "north"}, "17:15:30"),
    ],
)
def test_bad_input_is_refused_with_its_cause(count, options, cause):
    with pytest.raises(InputError, match=cause):
        gridforge.fit_site(marks(SITE[:count], truth(SITE[:count])), "local", 7844, **options)
