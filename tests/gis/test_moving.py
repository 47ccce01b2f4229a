"""Whole files through a bundle, against GDAL's own programs."""

import shutil
import subprocess
from itertools import pairwise

import geopandas
import numpy as np
import pandas as pd
import pyogrio
import pytest
import rasterio
import shapely
from hypothesis import given
from hypothesis import strategies as st
from pyproj import CRS, Transformer
from support import PIPELINES
from typer.testing import CliRunner

import gridforge
from gridforge.cli import app
from gridforge.errors import InputError
from gridforge.tables.wkb import Shapes, Vertices

needs_gdal = pytest.mark.skipif(shutil.which("gdalwarp") is None, reason="GDAL's programs are not installed")
LOT = shapely.Point(145, -37).buffer(0.2).difference(shapely.Point(145, -37).buffer(0.05))
LOTS = geopandas.GeoDataFrame(
    {
        "name": ["Lot é", "=1+1", None],
        "count": pd.array([2**60 + 1, None, 3], dtype="Int64"),
        "surveyed": pd.to_datetime(["2020-01-02 03:04:05", None, "1999-12-31 00:00:00"]),
    },
    geometry=[LOT, shapely.MultiPolygon([shapely.box(143, -37, 144, -36), shapely.box(146, -38, 147, -37)]), None],
    crs=4326,
)


def run(*arguments):
    return CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)


def gdal(program, *arguments, bundle=None):
    route = (
        ["-s_srs", "EPSG:4326", "-t_srs", "EPSG:4202", "-ct", gridforge.pipeline_form(bundle, "gdal").text]
        if bundle
        else []
    )
    return subprocess.run([program, *route, *map(str, arguments)], check=True, capture_output=True, text=True).stdout


def vertices(frame):
    return shapely.get_coordinates(frame.geometry.array, include_z=frame.has_z.any())


@needs_gdal
def test_polygons_go_where_ogr2ogr_puts_them(tmp_path, datum):
    LOTS.to_file(lots := tmp_path / "lots.gpkg")
    assert run("transform", datum.path, lots, "--out", tmp_path / "ours.gpkg").exit_code == 0
    gdal("ogr2ogr", tmp_path / "theirs.gpkg", lots, bundle=datum)
    ours, theirs = (geopandas.read_file(tmp_path / name) for name in ("ours.gpkg", "theirs.gpkg"))
    assert vertices(ours) == pytest.approx(vertices(theirs), abs=1e-10) and ours.crs == CRS(4202)
    assert np.abs(vertices(ours) - vertices(LOTS)).min() > 1e-3
    before, after = (pyogrio.read_arrow(path, read_geometry=False)[1] for path in (lots, tmp_path / "ours.gpkg"))
    assert after.equals(before)


@pytest.mark.parametrize("name", ["a.shp", "a.geojson", "a.fgb"])
def test_a_projected_layer_there_and_back(tmp_path, datum, name):
    (projected := LOTS[["name", "geometry"]].to_crs(32755)).to_file(tmp_path / "lots.gpkg")
    gridforge.transform_file(datum, tmp_path / "lots.gpkg", tmp_path / name, to=20255)
    moved = geopandas.read_file(tmp_path / name)
    lon, lat = datum.transformer().transform(*vertices(LOTS).T)
    expected = np.column_stack(Transformer.from_crs(4202, 20255, always_xy=True).transform(lon, lat))
    # A Shapefile turns rings round.
    assert np.sort(vertices(moved), axis=0) == pytest.approx(np.sort(expected, axis=0), abs=1e-4)
    assert moved.crs == CRS(20255) and moved["name"][0] == "Lot é"
    with pytest.raises(InputError, match=r"starts from WGS 84.*inverse"):
        gridforge.transform_file(datum, tmp_path / name, tmp_path / "back.gpkg")
    gridforge.transform_file(datum, tmp_path / name, tmp_path / "back.gpkg", inverse=True, to=32755)
    assert geopandas.read_file(tmp_path / "back.gpkg").hausdorff_distance(projected).max() < 0.002


@needs_gdal
def test_arcs_measures_ids_and_all_layers_are_kept(tmp_path, datum):
    shape = "CURVEPOLYGON ZM (CIRCULARSTRING ZM (145 -37 9 1,146 -37 9 2,145 -37 9 3))"
    (tmp_path / "arcs.csv").write_text(f'WKT,fid\n"{shape}",40\n')
    (tmp_path / "arcs.csvt").write_text("WKT,Integer\n")
    gdal(
        "ogr2ogr",
        "-a_srs",
        "EPSG:4326",
        "-nlt",
        "CURVEPOLYGONZM",
        "-oo",
        "KEEP_GEOM_COLUMNS=NO",
        path := tmp_path / "a.gpkg",
        tmp_path / "arcs.csv",
    )
    LOTS.to_file(path, layer="lots")
    pyogrio.write_dataframe(pd.DataFrame({"owner": ["Crown"]}), path, layer="owners")
    gridforge.transform_file(datum, path, out := tmp_path / "b.gpkg")
    listing = gdal("ogrinfo", "-al", "-q", out)
    assert (
        "CIRCULARSTRING ZM (144.9987" in listing
        and " 9 2," in listing
        and "(arcs):40" in listing
        and "Crown" in listing
    )
    with pytest.raises(InputError, match="holds one"):
        gridforge.transform_file(datum, path, tmp_path / "b.shp")


def test_a_feature_off_the_grid_keeps_its_attributes(tmp_path, datum):
    LOTS.set_geometry([LOT, shapely.box(120, -37, 145, -36), None], crs=4326).to_file(path := tmp_path / "a.gpkg")
    result = run("transform", datum.path, path, "--out", tmp_path / "b.gpkg")
    moved = geopandas.read_file(tmp_path / "b.gpkg")
    assert (
        result.exit_code == 1 and moved.geometry.isna().tolist() == [False, True, True] and moved["name"][1] == "=1+1"
    )
    with pytest.raises(InputError, match="is an input"):
        gridforge.transform_file(datum, path, path)


def test_a_shape_across_180_degrees_is_not_torn(tmp_path):
    lon, lat = np.array([178, 179, -179, -178]), np.array([-18, -16, -18, -16])
    marks = pd.DataFrame({"source_lon": lon, "source_lat": lat, "target_lon": lon + 0.001, "target_lat": lat})
    bundle = gridforge.horizontal(marks, 4720, 4326, tmp_path / "fiji", collocation=False)
    shapes = geopandas.GeoSeries([shapely.box(179, -17, 180, -16), shapely.box(179.5, -17, 180.5, -16)], crs=4720)
    shapes.to_file(tmp_path / "a.gpkg")
    gridforge.transform_file(bundle, tmp_path / "a.gpkg", tmp_path / "b.gpkg")
    moved = vertices(geopandas.read_file(tmp_path / "b.gpkg"))
    assert moved - vertices(shapes) == pytest.approx(np.tile([0.001, 0], (10, 1)), abs=1e-5)


def test_a_geoid_changes_z_alone(tmp_path, geoid):
    (lots := LOTS.set_geometry(LOTS.force_3d(100)).to_crs(32755)).to_file(path := tmp_path / "a.gpkg")
    gridforge.transform_file(geoid, path, tmp_path / "b.gpkg")
    moved, (lon, lat) = geopandas.read_file(tmp_path / "b.gpkg"), vertices(LOTS).T
    assert (vertices(moved)[:, :2] == vertices(lots)[:, :2]).all()
    assert vertices(moved)[:, 2] == pytest.approx(geoid.transformer().transform(lon, lat, 100 + 0 * lon)[2], abs=1e-6)
    assert [part.to_epsg() for part in moved.crs.sub_crs_list] == [32755, 5711]
    LOTS.to_file(path)
    with pytest.raises(InputError, match="no z"):
        gridforge.transform_file(geoid, path, tmp_path / "b.gpkg")


@given(st.sampled_from([0, 1]), st.sampled_from(["iso", "extended"]), st.booleans(), st.integers(0, 400))
def test_vertices_are_found_as_geos_finds_them(order, flavor, has_z, cut):
    collection = shapely.GeometryCollection([shapely.Point(1, 2), LOTS.geometry[1], LOT.boundary])
    singles = [shapely.Point(3, 4), LOT.exterior, LOT.envelope, shapely.MultiPolygon([LOT.envelope])]
    shapes = np.array([collection, None, LOT, shapely.Polygon(), shapely.MultiPoint([(5, 6)]), *singles])
    shapes = shapely.force_3d(shapes, 7) if has_z else shapes
    found = Shapes.of(shapely.to_wkb(shapes, byte_order=order, flavor=flavor))
    expected, owners = shapely.get_coordinates(shapes, include_z=True, return_index=True)
    for some in (slice(cut), slice(cut, None)):
        part = Vertices(found, found.runs(), some)
        np.testing.assert_array_equal(part.read(), expected[some])
        np.testing.assert_array_equal(part.owners, owners[some])
        part.write(expected[some] + 1)
    moved = shapely.from_wkb([bytes(found.content[start:end]) or None for start, end in pairwise(found.offsets)])
    np.testing.assert_array_equal(shapely.get_coordinates(moved, include_z=True), expected + 1)
    assert found.filled == 7


def raster(path, values, crs=4326, corner=(145, -37), size=0.001, **profile):
    transform = rasterio.Affine(size, 0, corner[0], 0, -size, corner[1])
    with rasterio.open(
        path, "w", "GTiff", *values.shape[:0:-1], len(values), CRS(crs), transform, values.dtype, **profile
    ) as out:
        out.write(values)
        out.update_tags(SOURCE="a survey")
    return path


@needs_gdal
@pytest.mark.parametrize(("kernel", "flag"), [("nearest", "near"), ("bilinear", "bilinear"), ("cubic", "cubic")])
def test_a_geotiff_is_warped_as_gdalwarp_does_it(tmp_path, datum, kernel, flag):
    values = np.random.default_rng(0).uniform(0, 100, (1, 60, 600)).astype("f4")
    values[0, 20:25, 30:40] = -9999
    path = raster(tmp_path / "a.tif", values, nodata=-9999)
    assert run("transform", datum.path, path, "--resampling", kernel, "--out", tmp_path / "b.tif").exit_code == 0
    with rasterio.open(tmp_path / "b.tif") as ours:
        assert (ours.crs.to_epsg(), ours.res, ours.tags()["SOURCE"]) == (4202, (0.001, 0.001), "a survey")
        frame = "-te", *ours.bounds, "-ts", ours.width, ours.height, "-wo", "XSCALE=1", "-wo", "YSCALE=1"
        gdal("gdalwarp", "-et", 0, "-r", flag, *frame, path, tmp_path / "c.tif", bundle=datum)
        with rasterio.open(tmp_path / "c.tif") as theirs:
            # Noise of 100 from pixel to pixel: 0.1 is a thousandth of a pixel.
            assert (np.abs(ours.read() - theirs.read()) > 0.1).mean() < 0.002
        assert abs(ours.read(masked=True).count() / (values > 0).sum() - 1) < 0.02


def test_a_projected_picture_keeps_its_pixels_and_gets_a_mask(tmp_path, datum):
    values = np.zeros((3, 200, 200), "u1")
    values[:, 50, 120] = 255
    path = raster(tmp_path / "a.tif", values, 32755, (320_000, 5_813_000), 0.5, photometric="RGB")
    gridforge.transform_file(datum, path, tmp_path / "b.tif", to=20254)
    place = Transformer.from_crs(32755, 4326, always_xy=True).transform(320_060.25, 5_812_974.75)
    place = Transformer.from_crs(4202, 20254, always_xy=True).transform(*datum.transformer().transform(*place))
    with rasterio.open(tmp_path / "b.tif") as moved:
        assert moved.res == (0.5, 0.5) and moved.colorinterp[0].name == "red"
        assert np.hypot(*np.subtract(moved.xy(*np.argwhere(moved.read(1))[0]), place)) < 0.36
        assert (moved.dataset_mask() > 0).sum() == pytest.approx(200 * 200, rel=0.01)


def test_a_raster_partly_or_wholly_off_the_grid(tmp_path, datum):
    west = datum.manifest.bounds[0]
    moved = gridforge.transform_file(
        datum,
        raster(tmp_path / "a.tif", np.ones((1, 20, 20), "u1"), corner=(west - 1, -37), size=0.1),
        tmp_path / "b.tif",
    )
    with rasterio.open(moved.path) as written:
        assert not moved.is_complete and written.read().sum() == pytest.approx(200, abs=21)
    with pytest.raises(InputError, match="wholly outside"):
        gridforge.transform_file(datum, raster(tmp_path / "a.tif", np.ones((1, 9, 9), "u1"), corner=(9, 9)), moved.path)


@needs_gdal
def test_an_elevation_model_gets_the_heights_that_gdalwarp_gives(tmp_path, geoid):
    values = np.random.default_rng(0).integers(1, 900, (1, 30, 40)).astype("i2")
    values[0, 3, 4] = 0
    path = raster(tmp_path / "a.tif", values, 4979, size=0.01, nodata=0)
    gridforge.transform_file(geoid, path, tmp_path / "b.tif")
    route = "-s_srs", "EPSG:4979", "-t_srs", "EPSG:4326+5711", "-ct", gridforge.pipeline_form(geoid, "gdal").text
    gdal("gdalwarp", *route, "-et", 0, "-ot", "Float32", "-dstnodata", -9999, path, tmp_path / "c.tif")
    with rasterio.open(tmp_path / "b.tif") as ours, rasterio.open(tmp_path / "c.tif") as theirs:
        assert ours.read() == pytest.approx(theirs.read(), abs=1e-3) and ours.read()[0, 3, 4] == -9999
        assert "AHD" in ours.crs.to_wkt()


def test_a_sites_elevation_model_is_placed_and_raised(tmp_path):
    bundle = gridforge.site(PIPELINES / "quarry.csv", "local", 7844, tmp_path / "quarry")
    east, north = np.meshgrid(5000.5 + np.arange(40), 9999.5 - np.arange(40))
    path = raster(tmp_path / "a.tif", (east / 10 + north / 20)[None], bundle.source.crs, (5000, 10000), 1)
    assert "heights" in gridforge.transform_file(bundle, path, tmp_path / "b.tif").warnings[0]
    gridforge.transform_file(bundle, path, tmp_path / "b.tif", heights=True, resampling="bilinear")
    with rasterio.open(tmp_path / "b.tif") as moved:
        x, y, z = bundle.transformer().transform(*moved.xy(20, 20), moved.read(1)[20, 20], direction="INVERSE")
    assert z == pytest.approx(x / 10 + y / 20, abs=0.001)
    assert set(gridforge.compare(bundle, bundle).differences.values) == {"east", "north", "height"}


def test_a_table_keeps_its_columns_and_may_become_a_layer(tmp_path, datum):
    (path := tmp_path / "a.csv").write_text("id,lon,lat,code,sigma_east\n007,145,-37,=IP,0.02\nfar,0,0,,\n")
    lines = run("transform", datum.path, path, "--keep-columns").stdout.splitlines()
    assert lines[0] == "id,lon,lat,sigma_east,sigma_north,code,input_sigma_east" and lines[1].endswith(",'=IP,0.02")
    run("transform", datum.path, path, "--keep-columns", "--to", 20255, "--out", tmp_path / "a.gpkg")
    layer = geopandas.read_file(tmp_path / "a.gpkg")
    assert (layer.crs, layer["id"][0], layer["code"][0], layer.geometry[1]) == (CRS(20255), "007", "=IP", None)
    assert vertices(layer.to_crs(4202))[0, :2] == pytest.approx(datum.transformer().transform(145, -37), abs=1e-9)


@pytest.mark.parametrize("name", ["r.gpkg", "r.geojson"])
def test_residuals_as_a_layer(tmp_path, datum, name):
    assert run("residuals", datum.path, tmp_path / name).exit_code == 0
    layer, table = geopandas.read_file(tmp_path / name), pd.read_csv(datum.path / "residuals.csv")
    pd.testing.assert_frame_equal(pd.DataFrame(layer[table.columns]), table, check_dtype=False)
    assert layer.crs == CRS(4326) and vertices(layer) == pytest.approx(table[["lon", "lat"]].values)
    east = layer["cv_size"] * np.sin(np.radians(layer["cv_bearing"]))
    assert east.values == pytest.approx(table["cv_residual_east"].values, abs=0.002)
