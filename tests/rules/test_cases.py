"""Jobs that once gave a wrong answer in silence, each with its right answer, and others of their kinds."""

import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

import geopandas
import numpy as np
import pytest
import rasterio
import rasterio.shutil
import shapely
from hypothesis import given
from hypothesis import strategies as st
from pyproj import CRS, Transformer
from rasterio.transform import from_origin
from rules.readers import READERS, write
from synthetic import read_columns, read_rows, stock

import gridforge
from gridforge import InputError
from gridforge.geodesy.crs import System
from gridforge.points import read_positions
from gridforge.points.checks.mistakes import unpacked

CASES = Path(__file__).with_name("cases")
US_FOOT = 1200 / 3937
ROVER = ["rover.csv", "control.csv"]
ON_STATE_PLANE = ["control.csv", "stateplane.csv"]


@pytest.fixture
def case(tmp_path, monkeypatch, as_flags):
    def enter(name):
        monkeypatch.chdir(shutil.copytree(CASES / name, tmp_path / name))

    return enter


def first(bundle, points, **options):
    return gridforge.transform(bundle, points, **options).result.coordinates[0]


def vertices(path):
    return shapely.get_coordinates(geopandas.read_file(path).geometry.array, include_z=True)


def layer(path, crs, *points, **attributes):
    geopandas.GeoDataFrame(attributes, geometry=shapely.points(points), crs=crs).to_file(path)
    return path


def dem(path, crs, corner, pixel, value, unit=""):
    size = {"width": 8, "height": 8, "count": 1, "dtype": "float32"}
    with rasterio.open(path, "w", driver="GTiff", crs=crs, transform=from_origin(*corner, pixel, pixel), **size) as out:
        out.write(np.full((8, 8), value, "float32"), 1)
        out.units = [unit]
    return path


def test_a_map_in_feet_must_be_told_its_unit_of_height(case):
    case("feet-one-benchmark")
    one = {"position_only": "CP2,CP3,CP4,CP5"}
    with pytest.raises(InputError, match=r"\+659\.4 m\. Give --target-height-unit us-ft or --target-height-unit m"):
        gridforge.site(ON_STATE_PLANE, "local:us-ft", 6465, "job", **one)
    job = gridforge.site(ON_STATE_PLANE, "local:us-ft", 6465, "job", target_height_unit="us-ft", **one)
    assert first(job, "design.csv")[2] == pytest.approx(980.312, abs=1e-3)
    assert first(job, "design.csv", target_height_unit="m")[2] == pytest.approx(980.312 * US_FOOT, abs=1e-3)
    assert first(job, "stateplane.csv", inverse=True)[2] == pytest.approx(948.1, abs=1e-3)
    origin = {"origin": "1749316,692510,948.412", "site_origin": "5000,10000,948.1", "bearing": 12}
    with pytest.raises(InputError, match="--target-height-unit us-ft"):
        gridforge.site([], "local:us-ft", 6465, "job", **origin)
    job = gridforge.site([], "local:us-ft", 6465, "job", target_height_unit="us-ft", **origin)
    assert first(job, "design.csv")[2] == pytest.approx(980.312, abs=1e-3)


def test_a_rovers_heights_in_feet(case):
    case("rover-heights-in-feet")
    job = gridforge.site(["rover-ft.csv", "control.csv"], 6319, "local:us-ft", "job")
    assert first(job, "shots-ft.csv")[2] == pytest.approx(980.0, abs=0.01)
    for attempt in (lambda: gridforge.fit_site(ROVER, 6319, "local:us-ft"), lambda: first(job, "shots.csv")):
        with pytest.raises(InputError, match=r"Antenna height units says feet.*--source-height-unit ft"):
            attempt()
    job = gridforge.site(ROVER, 6319, "local:us-ft", "job", source_height_unit="ft")
    assert first(job, "shots.csv", source_height_unit="ft")[2] == pytest.approx(980.0, abs=0.01)
    Path("rover.csv").write_text(Path("rover.csv").read_text().replace("Antenna height units", "remark"))
    lone = gridforge.fit_site(ROVER, 6319, "local:us-ft", position_only="CP2,CP3,CP4,CP5")
    assert any("give --source-height-unit us-ft" in warning for warning in lone.warnings)


@pytest.mark.parametrize("ending", ["geojson", "gpkg", "shp", "fgb"])
def test_a_layers_z_has_the_unit_of_its_own_crs(case, ending):
    case("layer-height-unit")
    job = gridforge.site(ON_STATE_PLANE, "local:us-ft", "EPSG:6465+6360", "job")
    (utm,) = vertices("drone-utm.geojson")
    plan = Transformer.from_crs(6344, 6465, always_xy=True).transform(*utm[:2])
    forms = [(6344, utm), (6465, (*plan, utm[2] / US_FOOT))]
    forms += [("EPSG:6344+5703", utm), ("EPSG:6465+5703", (*plan, utm[2]))] if ending == "gpkg" else []
    for number, (crs, point) in enumerate(forms):
        path = layer(f"in{number}.{ending}", crs, point, id=["pile"])
        gridforge.transform_file(job, path, "site.gpkg", inverse=True)
        assert vertices("site.gpkg")[0] == pytest.approx([5100, 9900, 980], abs=0.02), crs
        assert first(job, path, inverse=True) == pytest.approx([5100, 9900, 980], abs=0.02), crs


def test_a_unit_in_wide_brackets(tmp_path):
    path = write(tmp_path / "a.csv", {"lon": [10], "lat": [50], "height\uff08ft\uff09": [1000]})
    assert read_positions(path, System.from_user_input(4937)).coordinates[0, 2] == pytest.approx(304.8)


def test_levelled_heights_are_not_passed_off_as_ellipsoidal(case):
    case("layer-height-unit")
    job = gridforge.site(ON_STATE_PLANE, "local:us-ft", "EPSG:6465+6360", "job")
    with pytest.raises(InputError, match=r"other heights. Give a 2D CRS, as in --to EPSG:6318"):
        gridforge.transform(job, "control.csv", to=6319)
    assert first(job, "control.csv", to=6318)[2] == pytest.approx(948.4, abs=0.02)
    assert first(job, "control.csv", to="EPSG:6344+5703")[2] == pytest.approx(948.4 * US_FOOT, abs=0.01)


def test_packed_angles_on_a_small_site(case):
    case("packed-angles-small-site")
    for fit in (gridforge.fit_site, gridforge.fit_horizontal):
        with pytest.raises(InputError, match="Add --packed-angles"):
            fit("marks.csv", "local", 6318)
    job = gridforge.site("marks.csv", "local", 6318, "job", packed_angles=True)
    assert first(job, "peg.csv")[:2] == pytest.approx([-71.4741667, 43.6252778], abs=1e-7)
    assert "--packed-angles" in gridforge.transform(job, "marks.csv", inverse=True).warnings[-1]


@given(st.integers(0, 179), st.integers(0, 59), st.integers(0, 599_999), st.sampled_from([-1, 1]))
def test_unpacking_gives_the_degrees(degrees, minutes, fine, sign):
    packed = sign * float(f"{degrees}.{minutes:02}{fine:06}")
    assert unpacked(np.array(packed)) == pytest.approx(sign * (degrees + minutes / 60 + fine / 36e6), abs=1e-11)


@pytest.mark.parametrize(
    ("crs", "unit", "ground"),
    [
        (6465, "us-ft", (1759000, 702000)),
        (2236, "us-ft", (700000, 1400000)),
        (26915, "m", (491000, 4638000)),
        (28355, "m", (320500, 5813200)),
    ],
)
def test_a_combined_factor_about_zero(tmp_path, crs, unit, ground):
    job = gridforge.site([], f"local:{unit}", crs, tmp_path / "job", origin="0,0", bearing=0, scale=0.9999)
    moved = job.transform([ground])
    assert moved.coordinates[0, :2] == pytest.approx(np.multiply(ground, 0.9999), abs=1e-4)
    assert not [warning for warning in moved.warnings if "outside" in warning]
    through_prj = Transformer.from_crs(CRS(gridforge.pipeline_form(job, "prj").text), crs, always_xy=True)
    assert through_prj.transform(*ground) == pytest.approx(np.multiply(ground, 0.9999), abs=1e-3)


@pytest.mark.parametrize("way", [1, -1])
def test_a_map_grid_that_is_turned_and_shifted_about_zero(tmp_path, way):
    definition = {"origin": "0,0", "site_origin": "100,-200", "bearing": 0.5, "scale": 1.0002}
    job = gridforge.site([], *["local:ft", 25832][::way], tmp_path / "job", **definition)
    grid = (1.9e6 + 1.9e7j - (100 - 200j)) * 0.3048 * 1.0002 * np.exp(-1j * np.radians(0.5))
    moved = job.transform([[1.9e6, 1.9e7]], inverse=way < 0).coordinates[0, :2]
    assert moved == pytest.approx([grid.real, grid.imag], abs=1e-3)


def test_pixel_rows_that_count_down(case):
    case("pixel-rows-down")
    sheet = gridforge.site("sheet.points", "local", 25832, "sheet")
    gridforge.transform_file(sheet, "well.shp", "well.gpkg")
    well, right = vertices("well.shp")[0, :2], pytest.approx([589387.03, 5772769.05], abs=0.01)
    assert vertices("well.gpkg")[0, :2] == right
    assert stock(sheet.path).transform(*well) == right
    assert first(sheet, write(Path("well.csv"), {"x": well[:1], "y": well[1:]}))[:2] == right


@pytest.mark.parametrize("control", ["control.csv", "control-null.csv"])
@pytest.mark.parametrize("way", [1, -1])
def test_control_with_no_elevation_serves_for_position(case, control, way):
    case("zero-elevation-control")
    fit = gridforge.fit_site(["rover.csv", control][::way], *[4937, "local"][::way])
    (offset,) = fit.details["site"]["height"]["parameters"]
    assert offset["value"] == pytest.approx(-105.25 * way, abs=0.005)
    assert any("K4, K5 and K6" in warning for warning in fit.warnings)


def test_a_true_height_of_zero_is_used(case):
    case("repeated-rover-ids")
    east, north, height = read_columns("control.csv", "Easting", "Northing", "Elevation")
    ids = [row["Point"] for row in read_rows("control.csv")]
    write(Path("control.csv"), {"id": ids, "east": east, "north": north, "height": height - height[0]})
    assert gridforge.fit_site(ROVER, 4937, "local").details["site"]["height"]["marks"] == 6


def test_a_vertical_fit_names_marks_with_no_elevation(case):
    case("zero-elevation-control")
    with pytest.raises(InputError, match="--exclude K3,K4,K5,K6"):
        gridforge.fit_vertical("rover.csv", 4937, "local", target_points="control.csv")
    fit = gridforge.fit_vertical("rover.csv", 4937, "local", target_points="control.csv", exclude="K3,K4,K5,K6")
    assert fit.details["trend"]["parameters"][0]["value"] == pytest.approx(105.25, abs=0.005)


@pytest.mark.parametrize(
    ("name", "rows", "message"), [("geocentric", 9, "--exclude M0,M1,"), ("vertical", 18, "every mark has a code")]
)
def test_other_fits_refuse_zeros_for_heights(tmp_path, as_flags, name, rows, message):
    columns = READERS[name].columns()
    columns["source_height"] = np.where(np.arange(18) < rows, 0, columns["source_height"])
    with pytest.raises(InputError, match=message):
        READERS[name].run(write(tmp_path / "marks.csv", columns), tmp_path)


def test_repeated_ids_in_a_rovers_file(case):
    case("repeated-rover-ids")
    assert gridforge.fit_site(ROVER, 4937, "local").marks.ids == ("K1", "K2", "K3", "K4", "K5", "K6")
    twice = gridforge.fit_site(["rover-twice.csv", "control.csv"], 4937, "local").marks
    assert (len(twice), *twice.source[0]) == pytest.approx((6, 10.296320492, 52.099369467, 153.354), abs=1e-10)
    levels = gridforge.fit_vertical("rover-twice.csv", 4937, "local", target_points="control.csv").marks
    assert (len(levels), levels.source_height[0]) == pytest.approx((6, 153.354))
    Path("rover.csv").write_text(Path("rover.csv").read_text().replace("TOPO", "K2"))
    with pytest.raises(InputError, match=r"repeated id 'K2' .* not one mark"):
        gridforge.fit_site(ROVER, 4937, "local")


@pytest.mark.slow
def test_an_old_map_gives_a_bundle_that_can_be_inverted(case):
    case("old-map-refused")
    bundle = gridforge.site("towns.csv", "local", 21781, "map")
    towns = read_columns("towns.csv", "source_east", "source_north").T
    back = bundle.transform(bundle.transform(towns).coordinates, inverse=True).coordinates
    assert back[:, :2] == pytest.approx(towns, abs=1e-3)
    assert (
        bundle.manifest.accuracy_m < 0.6 * gridforge.fit_site("towns.csv", "local", 21781, collocation=False).accuracy
    )


def test_from_says_what_an_input_is_in(case):
    case("wgs84-labelled-drone-dem")
    job = gridforge.site(ROVER, 4937, "local", "job")
    with pytest.raises(InputError, match="give --from EPSG:25832"):
        gridforge.transform_file(job, "dsm.tif", "site.tif", heights=True)
    for options in ({"from_crs": 25832}, {"trust_coordinates": True}):
        gridforge.transform_file(job, "dsm.tif", "site.tif", heights=True, **options)
        with rasterio.open("site.tif") as moved:
            west, south, east, north = moved.bounds
            assert ((west + east) / 2, (south + north) / 2) == pytest.approx((1008.7, 1995.5), abs=moved.res[0] / 2)
    utm = 589044.844, 5772957.771, 155.25
    right = stock(job.path).transform(*Transformer.from_crs(25832, 4258, always_xy=True).transform(*utm))
    assert first(job, "utm.csv", from_crs=25832) == pytest.approx(right, abs=1e-4)
    assert first(job, layer("a.gpkg", 32632, utm), from_crs=25832) == pytest.approx(right, abs=1e-4)
    gridforge.transform_file(job, "a.gpkg", "b.gpkg", from_crs=25832)
    assert vertices("b.gpkg")[0] == pytest.approx(right, abs=1e-4)
    back = gridforge.site(ROVER[::-1], "local", 4937, "back")
    for bundle, inverse in ((job, False), (back, True)):
        text = gridforge.pipeline_form(bundle, inverse=inverse, from_crs=25832).text
        assert Transformer.from_pipeline(text).transform(*utm) == pytest.approx(right, abs=1e-3)
    for form in ("pdal", "ogr2ogr", "wkt"):
        assert "+zone=32" in gridforge.pipeline_form(job, form, from_crs=25832).text
    with pytest.raises(InputError, match="Give a CRS on that datum"):
        gridforge.transform(job, "utm.csv", from_crs=31467)


def test_a_geoid_that_was_fitted_in_feet(case):
    case("geoid-fitted-in-feet")
    with pytest.raises(InputError, match=r"Give --source-height-unit (us-)?ft"):
        gridforge.fit_vertical("marks.csv", 6492, 6360)
    bundle = gridforge.vertical("marks.csv", 6492, 6360, "b", source_height_unit="us-ft")
    assert first(bundle, "marks.csv")[2] == pytest.approx(221.88, abs=0.05)
    (accuracy,) = (
        check for check in gridforge.validate_bundle(bundle, points="marks.csv").checks if check.name == "accuracy"
    )
    assert accuracy.details["rms"] < 0.02


def test_the_sigma_grows_across_a_line_of_marks(case):
    case("site-marks-on-a-line")
    bundle = gridforge.site("marks.csv", "local", "EPSG:25832+7837", "b")
    assert any("one line" in warning for warning in bundle.warnings)
    aside, along = (gridforge.transform(bundle, name).result for name in ("point.csv", "marks.csv"))
    assert abs(aside.coordinates[0, 2] - 357.06) < 2 * aside.sigma["height"][0]
    assert along.sigma["height"].max() < 0.05


def test_two_zones_in_one_file(case):
    case("two-zones-one-file")
    bundle = gridforge.horizontal("marks.csv", 3907, 3765, "b")
    assert "rows 3, 4, 8" in bundle.warnings[0]
    assert "Balkans zone 6" in bundle.warnings[0]
    assert bundle.report["marks"]["used"] == 36
    right = read_columns("marks.csv", "target_east", "target_north").T
    assert gridforge.transform(bundle, "marks.csv").result.coordinates[:, :2] == pytest.approx(right, abs=0.2)
    assert first(bundle, write(Path("six.csv"), {"east": [6444011.975], "north": [5032526.924]}))[:2] == pytest.approx(
        right[1], abs=0.2
    )


@pytest.mark.parametrize(
    ("own", "other", "lon", "lat"), [(31467, 31468, 11, 50), (28405, 28404, 23, 55), (2392, 2393, 26, 62)]
)
def test_a_neighbouring_zones_eastings_are_converted(tmp_path, own, other, lon, lat):
    datum = CRS(own).geodetic_crs
    right, given = (Transformer.from_crs(datum, crs, always_xy=True).transform(lon, lat) for crs in (own, other))
    path = write(tmp_path / "a.csv", dict(zip(("east", "north"), zip(right, given, strict=True), strict=True)))
    assert read_positions(path, System.from_user_input(own)).coordinates[1] == pytest.approx(right, abs=1e-3)


@pytest.mark.parametrize(
    ("unit", "flag", "metres"),
    [("ft", None, 304.8), ("US survey foot", None, 1000 * US_FOOT), ("", "cm", 10), ("", None, 1000)],
)
def test_a_dems_unit_is_honoured(case, unit, flag, metres):
    case("dem-in-feet")
    bundle = gridforge.vertical("heights.csv", 4979, 5711, "heights", collocation=False, spacing="15min")
    gridforge.transform_file(
        bundle, dem("in.tif", "EPSG:4326", (145, -37), 1e-4, 1000, unit), "out.tif", source_height_unit=flag
    )
    with rasterio.open("out.tif") as moved:
        assert moved.read(1) == pytest.approx(stock(bundle.path).transform(145.0004, -37.0004, metres)[2], abs=0.01)
        assert moved.units[0] in ("m", "metre")


def test_epochs_of_layers_and_rasters(case):
    case("layer-epochs-ignored")
    plate = gridforge.velocity("stations.csv", 9000, "plate", epoch=2020, collocation=False)
    right = [stock(plate.path).transform(171.2, -43.1, 0, year)[:2] for year in (2000, 2025)]
    gridforge.transform_file(plate, "in.geojson", "out.gpkg")
    assert vertices("out.gpkg")[:, :2] == pytest.approx(np.array(right), abs=1e-9)
    with pytest.raises(InputError, match=r"column epoch gives every epoch.*Drop --epoch"):
        gridforge.transform_file(plate, "in.geojson", "out.gpkg", epoch=2025)
    with closing(sqlite3.connect(layer("dated.gpkg", 9000, (171.2, -43.1), id=["A"]))) as base, base:
        base.execute("ALTER TABLE gpkg_spatial_ref_sys ADD COLUMN epoch DOUBLE")
        base.execute("UPDATE gpkg_spatial_ref_sys SET epoch = 2000")
    gridforge.transform_file(plate, "dated.gpkg", "out.gpkg")
    assert vertices("out.gpkg")[0, :2] == pytest.approx(right[0], abs=1e-9)
    assert first(plate, "dated.gpkg")[:2] == pytest.approx(right[0], abs=1e-9)
    dem("plain.tif", "EPSG:9000", (171.2, -43.1), 1e-5, 1)
    rasterio.shutil.copy("plain.tif", "plain.vrt", driver="VRT")
    Path("dated.vrt").write_text(Path("plain.vrt").read_text().replace("<SRS ", '<SRS coordinateEpoch="2000.0" '))
    rasterio.shutil.copy("dated.vrt", "dated.tif", driver="GTiff")
    gridforge.transform_file(plate, "dated.tif", "out.tif")
    with rasterio.open("out.tif") as moved:
        assert (moved.bounds.left, moved.bounds.top) == pytest.approx(right[0], abs=1e-8)
    for name, out in (("dated.gpkg", "out.gpkg"), ("dated.tif", "out.tif")):
        with pytest.raises(InputError, match="is at epoch 2000"):
            gridforge.transform_file(plate, name, out, epoch=2025)


@pytest.mark.parametrize(("name", "crs"), [("GDA2020", 7844), ("GDA2020_MGA_zone_55", 7855)])
def test_a_crs_with_a_code_is_never_the_sites(case, name, crs):
    case("site-named-like-crs")
    bundle = gridforge.site("quarry.csv", "local", 7844, name)
    geopandas.read_file("in.geojson").to_crs(crs).to_file("in.gpkg")
    gridforge.transform_file(bundle, "in.gpkg", "out.gpkg", inverse=True)
    right = stock(bundle.path).transform(*vertices("in.geojson")[0, :2], direction="INVERSE")
    assert vertices("out.gpkg")[0, :2] == pytest.approx(right, abs=1e-4)


@pytest.mark.parametrize("ending", ["geojson", "gpkg", "shp", "fgb"])
def test_signs_in_a_path_are_only_part_of_its_name(case, ending):
    case("exclamation-in-path")
    bundle = gridforge.vertical("!marks.geojson", 4979, 5711, "fit", surface="bias", collocation=False)
    assert bundle.report["trend"]["parameters"][0]["value"] == pytest.approx(5)
    Path("!Survey").mkdir()
    there, back = f"!Survey/a!b;c.{ending}", "back.gpkg"
    points = np.column_stack([vertices("marks.geojson")[:2, :2], [10, 20]])
    gridforge.transform_file(bundle, layer("in.gpkg", 4979, *points), there)
    gridforge.transform_file(bundle, there, back, inverse=True)
    assert vertices(back) == pytest.approx(points, abs=1e-5)
    raster = shutil.move(dem("in.tif", "EPSG:4326", vertices(back)[:, :2].mean(axis=0), 1e-4, 10), "!Survey/in!.tif")
    assert gridforge.transform_file(bundle, raster, "!Survey/out!.tif").is_complete


def test_a_layer_on_a_map_in_feet_does_not_say_that_its_z_is_in_metres(case):
    case("rover-heights-in-feet")
    job = gridforge.site(["rover-ft.csv", "control.csv"], 6319, "local:us-ft", "job")
    x, y, z = gridforge.transform(job, "control.csv", inverse=True, to=6465).result.coordinates[0]
    path = layer("shots.gpkg", 6465, (x, y, z / US_FOOT), id=["A"])
    assert any("give --source-height-unit us-ft" in text for text in gridforge.transform(job, path).warnings)
    told = gridforge.transform(job, path, source_height_unit="us-ft")
    assert told.result.coordinates[0, 2] == pytest.approx(948.1, abs=1e-3)
    assert not told.warnings


def gnss_and_levels(path, source_unit=1.0, target_unit=1.0, extra=""):
    """Eight marks for `site` and `vertical`, whose levelled heights are 17 m above their ellipsoidal ones."""
    lon, lat, height = np.random.default_rng(1).uniform([-105, 39.7, 1600], [-104.99, 39.71, 1660], (8, 3)).T
    east, north = Transformer.from_crs(6318, 6427, always_xy=True).transform(lon, lat)
    columns = {"id": list("ABCDEFGH"), "source_lon": lon, "source_lat": lat, "source_height": height / source_unit}
    write(path, columns | {"target_east": east, "target_north": north, "target_height": (height + 17) / target_unit})
    path.write_text(f"{path.read_text()}\n{extra}")
    return path


@pytest.mark.parametrize(("fit", "target"), [(gridforge.site, "local"), (gridforge.vertical, 5703)])
@pytest.mark.parametrize(("unit", "metres"), [("ft", 0.3048), ("mm", 0.001)])
def test_both_sides_heights_in_a_wrong_unit_are_refused(tmp_path, as_flags, fit, target, unit, metres):
    path = gnss_and_levels(tmp_path / "marks.csv", metres, 0.001)
    with pytest.raises(InputError, match=r"far from any ground.*-height-unit mm"):
        fit(path, 6319, target, tmp_path / "job")
    with pytest.raises(InputError, match="--target-height-unit mm"):
        fit(path, 6319, target, tmp_path / "job", source_height_unit=unit)
    with pytest.raises(InputError, match=f"--source-height-unit {unit}"):
        fit(path, 6319, target, tmp_path / "job", target_height_unit="mm")
    job = fit(path, 6319, target, tmp_path / "job", source_height_unit=unit, target_height_unit="mm")
    assert job.transform([[-104.995, 39.705, 1600]]).coordinates[0, 2] == pytest.approx(1617, abs=1e-3)


def test_heights_that_only_change_their_unit_say_so(tmp_path):
    marks = gnss_and_levels(tmp_path / "marks.csv")
    job = gridforge.horizontal(marks, 6318, "local", tmp_path / "job")
    table = write(tmp_path / "a.csv", {"lon": [-104.995], "lat": [39.705], "height (ft)": [1000]})
    moved = gridforge.transform(job, table)
    assert moved.result.coordinates[0, 2] == pytest.approx(304.8)
    assert "The result's heights are in metres, by default." in moved.notes
    path = layer(tmp_path / "a.gpkg", 6318, (-104.995, 39.705, 1000))
    notes = gridforge.transform_file(job, path, tmp_path / "b.gpkg", source_height_unit="ft").notes
    assert vertices(tmp_path / "b.gpkg")[0, 2] == pytest.approx(304.8)
    assert "The result's heights are in metres, by default." in notes


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("row", ["X,-15,0,0,950000,510000,1630", "X,0,99.5,-9e9,0,1e12,0"])
@pytest.mark.parametrize("fit", [gridforge.site, gridforge.horizontal])
def test_an_excluded_mark_may_lie_beyond_the_sites_projection(tmp_path, fit, row):
    deleted = fit(gnss_and_levels(tmp_path / "a.csv"), 6319, "local", tmp_path / "a")
    excluded = fit(gnss_and_levels(tmp_path / "b.csv", extra=row), 6319, "local", tmp_path / "b", exclude="X")
    assert excluded.bare_pipeline == deleted.bare_pipeline


def test_carried_heights_are_in_the_unit_that_the_result_names(tmp_path):
    lon, lat = np.random.default_rng(1).uniform([-105, 39.7], [-104.99, 39.71], (8, 2)).T
    marks = write(tmp_path / "m.csv", {"lon1": lon, "lat1": lat, "lon2": lon + 1e-5, "lat2": lat})
    job = gridforge.horizontal(marks, "EPSG:4269+6360", "EPSG:6318+6360", tmp_path / "job", collocation=False)
    out = tmp_path / "out.gpkg"
    for own, options, named, height in [
        (5703, {}, 6360, 1000 / US_FOOT),
        (6360, {"to": "EPSG:6342+5703"}, 5703, 1000 * US_FOOT),
        (6360, {}, 6360, 1000),
        (5715, {}, 5715, 1000),
    ]:
        path = layer(tmp_path / f"{own}.gpkg", f"EPSG:4269+{own}", (lon[0], lat[0], 1000))
        gridforge.transform_file(job, path, out, **options)
        assert geopandas.read_file(out).crs.sub_crs_list[1].to_epsg() == named
        assert vertices(out)[0, 2] == pytest.approx(height)
    with pytest.raises(InputError, match="has other heights"):
        gridforge.transform_file(job, path, out, to="EPSG:6342+5703")
    table = write(tmp_path / "a.csv", {"lon": lon[:1], "lat": lat[:1], "height": [1000]})
    assert first(job, table, to="EPSG:6342+5703")[2] == pytest.approx(1000 * US_FOOT)
    path = dem(tmp_path / "a.tif", "EPSG:4269+5703", (lon[0], lat[0]), 1e-5, 1000)
    gridforge.transform_file(job, path, tmp_path / "b.tif")
    with rasterio.open(tmp_path / "b.tif") as moved:
        assert (CRS(moved.crs.to_wkt()).axis_info[2].unit_name, moved.read(1)[4, 4]) == ("metre", 1000)
    mixed = gridforge.horizontal(marks, "EPSG:4269+6360", "EPSG:6318+5703", tmp_path / "mixed", collocation=False)
    assert "they stay in the unit of NAVD88 height (ftUS)" in " ".join(gridforge.transform(mixed, table).warnings)


def test_a_layer_that_is_read_as_a_table_keeps_its_vertical_crs(tmp_path):
    job = gridforge.vertical(gnss_and_levels(tmp_path / "marks.csv"), 6319, 5703, tmp_path / "job")
    levelled = layer(tmp_path / "a.gpkg", "EPSG:6318+5703", (-104.995, 39.705, 1617), id=["A"])
    with pytest.raises(InputError, match="has heights in NAVD88 height"):
        gridforge.transform(job, levelled)
    depths = layer(tmp_path / "b.gpkg", "EPSG:6318+6357", (-104.995, 39.705, -1617), id=["A"])
    for path in (levelled, depths):
        assert first(job, path, inverse=True)[2] == pytest.approx(1600, abs=1e-3)
