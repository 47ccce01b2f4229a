"""Which way X and Y point. Every truth here comes from pyproj."""

import sqlite3
from contextlib import closing
from pathlib import Path

import numpy as np
import pyproj
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pyproj import CRS, Transformer
from synthetic import scatter, stock, write_points

import gridforge
from gridforge import InputError
from gridforge.geodesy.crs import System
from gridforge.points import ReadOptions, check_common_points, read_common_points, read_height_points

CASES = Path(__file__).parent / "cases"
TOKYO, JGD2011 = "EPSG:30169", "EPSG:6677"


def projected(crs, lon, lat, on=None):
    return Transformer.from_crs(on or CRS(crs).geodetic_crs, crs, always_xy=True).transform(lon, lat)


def read(path, source, target, **options):
    return read_common_points(path, *map(System.from_user_input, (source, target)), ReadOptions(**options))


def test_japanese_x_is_the_northing(tmp_path):
    bundle = gridforge.horizontal(CASES / "japan.csv", TOKYO, JGD2011, tmp_path / "b", collocation=False)
    assert stock(bundle.path).transform(-18000, -22000) == pytest.approx((-18293.118, -21644.300), abs=0.03)
    assert "X_old is read as the northing and Y_old as the easting, going by the shift" in str(bundle.report["input"])
    assert not any("--x-axis" in warning for warning in bundle.report["warnings"])

    # Both readings of this point lie in the area, so it is read as the marks were.
    path = write_points(tmp_path / "p.csv", X=[-22000], Y=[-18000])
    moved = gridforge.transform(bundle, path)
    assert moved.result.coordinates[0, :2] == pytest.approx((-18293.118, -21644.300), abs=0.03)
    assert "--x-axis north" in moved.warnings[0]
    assert gridforge.transform(bundle, path, x_axis="north").warnings == ()
    assert gridforge.transform(bundle, path, x_axis="east").result.coordinates[0, 0] == pytest.approx(-22293, abs=1)


def test_the_same_marks_from_a_gis_keep_x_as_the_easting(tmp_path):
    right = read(CASES / "japan.csv", TOKYO, JGD2011)
    columns = dict(zip(["X_old", "Y_old", "X_new", "Y_new"], np.hstack([right.source, right.target]).T, strict=True))
    points = read(write_points(tmp_path / "gis.csv", **columns), TOKYO, JGD2011)
    assert (points.source.tolist(), points.warnings) == (right.source.tolist(), ())


def test_headings_or_arrays_that_are_swapped_on_both_sides_are_refused():
    right = read(CASES / "japan.csv", TOKYO, JGD2011)
    swapped = gridforge.CommonPoints(ids=right.ids, source=right.source[:, ::-1], target=right.target[:, ::-1])
    with pytest.raises(InputError, match="on both sides, the easting and northing are swapped"):
        gridforge.fit_horizontal(swapped, TOKYO, JGD2011)


def test_an_exchange_of_source_and_target_is_not_taken_for_swapped_axes():
    with pytest.raises(InputError, match="exchanged"):
        gridforge.fit_horizontal(CASES / "japan.csv", JGD2011, TOKYO, x_axis="north")
    assert "--x-axis" in read(CASES / "japan.csv", JGD2011, TOKYO).warnings[0]


def test_without_evidence_x_stays_the_easting_with_a_warning_that_the_flag_settles():
    path = CASES / "japan.csv"
    doubted = read(path, "EPSG:2451", JGD2011)
    assert doubted.source[0].tolist() == [-35527.580, -31574.033]
    assert "--x-axis north" in doubted.warnings[0]
    for x_axis, first in (("east", -35527.580), ("north", -31574.033)):
        settled = read(path, "EPSG:2451", JGD2011, x_axis=x_axis)
        assert (settled.source[0, 0], settled.warnings) == (first, ())


@pytest.mark.parametrize(
    ("crs", "box"),
    [
        (31467, (8, 49, 10, 51)),
        (28407, (37, 55, 39, 56)),
        (4547, (113, 22.5, 114.5, 24)),
        (2048, (18.2, -34, 19.5, -33)),
        (5513, (16, 48.8, 18, 49.5)),
        (32650, (116, 30, 118, 32)),
        ("+proj=tmerc +lon_0=114 +x_0=500000 +ellps=krass", (113, 22.5, 114.5, 24)),
        (4490, (113, 22.5, 114.5, 24)),
    ],
)
@pytest.mark.parametrize("exchanged", [False, True])
def test_either_order_is_read_by_the_area_of_use(tmp_path, crs, box, exchanged):
    true = np.column_stack(projected(crs, *scatter(6, box)))
    x, y = true.T[::-1] if exchanged else true.T
    path = write_points(tmp_path / "m.csv", X=x, Y=y, h=x * 0 + 50, H=x * 0)
    np.testing.assert_allclose(read_height_points(path, System.from_user_input(crs)).position, true)


@pytest.mark.parametrize(("crs", "box"), [(2180, (17, 53, 18, 54)), (5513, (13, 49.5, 13.5, 50))])
def test_an_exchange_that_the_area_cannot_prove_is_warned_of(tmp_path, crs, box):
    y, x = projected(crs, *scatter(6, box))
    path = write_points(tmp_path / "m.csv", X=x, Y=y, h=x * 0 + 50, H=x * 0)
    assert "Settle it with --x-axis" in read_height_points(path, System.from_user_input(crs)).warnings[0]


def test_each_side_has_its_own_order_and_sigmas_follow(tmp_path):
    lon, lat = scatter(6, (8, 49, 10, 51))
    old, new = np.array(projected(31467, lon, lat)), np.array(projected(25832, lon, lat))
    columns = {"X_alt": old[1], "Y_alt": old[0], "X_neu": new[0], "Y_neu": new[1]}
    points = read(
        write_points(tmp_path / "m.csv", **columns, source_sigma_x=[0.01] * 6, source_sigma_y=[0.02] * 6), 31467, 25832
    )
    np.testing.assert_allclose(np.hstack([points.source, points.target]), np.vstack([old, new]).T)
    assert (points.sigma[0, :2].tolist(), points.warnings) == ([0.02, 0.01], ())


@pytest.mark.parametrize("name", ["krovak-west.csv", "krovak-east.csv"])
@pytest.mark.parametrize("columns", [None, "id,source_east,source_north,target_north,target_east"])
def test_a_site_on_krovak_which_points_south_and_west(tmp_path, name, columns):
    bundle = gridforge.horizontal(CASES / name, "local", 5513, tmp_path / "k", columns=columns)
    marks = np.loadtxt(CASES / name, delimiter=",", skiprows=1, usecols=(1, 2, 3, 4))
    own_order = Transformer.from_pipeline(gridforge.pipeline_form(bundle, "gdal").text)
    np.testing.assert_allclose(np.column_stack(own_order.transform(*marks.T[:2])), marks[:, 2:], atol=0.005, rtol=0)
    if name == "krovak-west.csv":
        place = Transformer.from_crs(5513, 4156).transform(*own_order.transform(3000, 7000))
        assert place == pytest.approx((49.7, 13.4), abs=2e-3)
    assert "east is the southing" in gridforge.transform(bundle, CASES / name).notes[-1]
    reopened = gridforge.open_bundle(bundle.path).model.apply(np.column_stack([marks[:, :2], 0 * marks[:, 0]]))
    np.testing.assert_allclose(reopened[:, :2], marks[:, 2:], atol=0.005, rtol=0)


@given(st.floats(0, 6.28), st.booleans(), st.integers(3, 12), st.integers(0, 99))
def test_a_site_grid_is_read_by_its_handedness(tmp_path_factory, turn, x_is_north, count, seed):
    east, north = scatter(count, (1000, 1000, 2000, 2000), seed)
    mapped = (east + 1j * north) * np.exp(1j * turn) + 330e3 + 5810e3j
    x, y = (north, east) if x_is_north else (east, north)
    columns = {"Local X": x, "Local Y": y, "Grid E": mapped.real, "Grid N": mapped.imag}
    points = read(write_points(tmp_path_factory.mktemp("site") / "m.csv", **columns), "local", 28355)
    np.testing.assert_allclose(points.source, np.column_stack([east, north]))
    assert check_common_points(points, *map(System.from_user_input, ("local", 28355))) == ()


def test_the_advice_for_a_mirrored_site_works(tmp_path):
    east, north = scatter(5, (1000, 1000, 2000, 2000))
    path = write_points(
        tmp_path / "m.csv", source_east=north, source_north=east, target_east=east + 33e4, target_north=north + 58e5
    )
    with pytest.raises(InputError, match="swapped on the source side") as refusal:
        gridforge.fit_horizontal(path, "local", 28355)
    assert "--trust" not in str(refusal.value)
    columns = {"source_east": "source_north", "source_north": "source_east"}
    assert gridforge.fit_horizontal(path, "local", 28355, columns=columns).accuracy < 0.001


def one_crs_for_each_kind_of_axes():
    """Of every order, direction, name and unit in PROJ's database, the first CRS that PROJ can compute in."""
    kinds = {}
    with closing(sqlite3.connect(Path(pyproj.datadir.get_data_dir()) / "proj.db")) as database:
        for table in ("projected_crs", "geodetic_crs"):
            for authority, code, *axes in database.execute(
                f"SELECT auth_name, code, coordinate_system_auth_name, coordinate_system_code FROM {table} "
                "WHERE auth_name IN ('EPSG', 'ESRI', 'IGNF') AND coordinate_system_code NOT NULL ORDER BY deprecated"
            ):
                kinds.setdefault(tuple(axes), []).append(f"{authority}:{code}")
    found = {}
    for codes in kinds.values():
        crs = next((crs for crs in map(CRS, codes) if crs.area_of_use and computes(crs)), None)
        if crs is not None:
            axes = tuple((axis.abbrev, axis.direction, axis.unit_name) for axis in crs.axis_info)
            found.setdefault(axes, crs.srs)
    return sorted(found.values())


def computes(crs):
    return not crs.is_projected or crs.coordinate_operation.is_instantiable


def under_own_names(crs, side, values):
    """Columns in the CRS's own order, headed as it names its axes."""
    spelled = {"E(X)": "X", "N(Y)": "Y", "W": "westing", "P": "northing", "M": "easting"}
    names = [spelled.get(axis.abbrev, axis.abbrev) for axis in crs.axis_info[: 3 if crs.is_geocentric else 2]]
    return {f"{side} {name}": column for name, column in zip("XY" if "none" in names else names, values, strict=False)}


@pytest.mark.parametrize("other", ["site", "datum"])
@pytest.mark.parametrize("code", one_crs_for_each_kind_of_axes())
def test_every_kind_of_axes_through_fit_transform_and_the_gdal_form(tmp_path, code, other):
    crs, geod = CRS(code), CRS(code).get_geod()
    west, south, east, north = crs.area_of_use.bounds
    lon, lat = west + (east - west) % 360 * 0.4 or 20, np.clip(south + (north - south) * 0.6, -85, 85)
    site = scatter(7, (-900, -900, 900, 900))
    turned = (site[0] + 1j * site[1]) * np.exp(0.5j)
    lons, lats, _ = geod.fwd([lon] * 7, [lat] * 7, 90 - np.degrees(np.angle(turned)), np.abs(turned))
    plain, zeros = f"+proj=longlat +a={geod.a} +b={geod.b} +type=crs", [0.0] * 7
    to_crs = Transformer.from_crs(plain, crs)
    if other == "site":
        source, start = "local", site
    else:
        cart = f"+proj=cart +a={geod.a} +b={geod.b}"
        shift = f"+proj=pipeline +step {cart} +step +proj=helmert +x=100 +y=-50 +z=20 +step +inv {cart}"
        source, start = plain, np.array(Transformer.from_pipeline(shift).transform(lons, lats))
    columns = dict(
        zip(["source_east", "source_north"] if other == "site" else ["source_lon", "source_lat"], start, strict=True)
    )
    target = under_own_names(crs, "target", to_crs.transform(lons, lats, zeros))
    path = write_points(tmp_path / "m.csv", **columns, **target)

    # Where the evidence cannot tell, a warning names the flag.
    doubts = read(path, source, code).warnings
    x_axis = {"x_axis": "north"} if any("--x-axis north" in doubt for doubt in doubts) else {}
    bundle = gridforge.horizontal(path, source, code, tmp_path / "b", collocation=False, **x_axis)
    # A map that is not conformal does not keep a site's figure.
    allowed = max(3 * bundle.report["accuracy_m"], 0.005) if other == "site" else 0.02

    def worst(lon, lat, *_):
        return np.max(geod.inv(lon, lat, lons, lats)[2])

    gdal = Transformer.from_pipeline(gridforge.pipeline_form(bundle, "gdal").text)
    assert worst(*to_crs.transform(*gdal.transform(*start, zeros), direction="INVERSE")) < allowed < 900
    forward = gridforge.transform(bundle, path).result.coordinates
    assert worst(*Transformer.from_crs(crs, plain, always_xy=True).transform(*forward.T[: len(target)])) < allowed
    back = gridforge.transform(bundle, path, inverse=True).result.coordinates
    assert np.abs(back[:, :2] - start.T).max() < allowed / (1 if other == "site" else 1e4)


@pytest.mark.parametrize("code", [5703, 6360, 8228, 5754, 5336, 5614, 6358, 8378, 8897])
def test_every_direction_and_unit_of_height(tmp_path, code):
    axis = CRS(code).axis_info[0]
    west, south, east, north = CRS(code).area_of_use.bounds
    lon, lat = scatter(5, (-0.1, -0.1, 0.1, 0.1)) + np.array([[west + (east - west) % 360 / 2], [(south + north) / 2]])
    height = np.linspace(20, 400, 5)
    level = (height - 1.5) / axis.unit_conversion_factor * (-1 if axis.direction == "down" else 1)
    path = write_points(tmp_path / "m.csv", lon=lon, lat=lat, source_height=height, target_height=level)
    bundle = gridforge.vertical(path, 4979, code, tmp_path / "b", collocation=False)
    gdal = Transformer.from_pipeline(gridforge.pipeline_form(bundle, "gdal").text)
    np.testing.assert_allclose(gdal.transform(lat, lon, height)[2], level, atol=1e-4, rtol=0)
    np.testing.assert_allclose(gridforge.transform(bundle, path).result.coordinates[:, 2], level, atol=1e-4, rtol=0)
