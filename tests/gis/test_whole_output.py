"""What is written of a layer or a raster is whole, or a warning names what is not."""

import json
import sqlite3
import struct
from contextlib import closing, contextmanager

import numpy as np
import pyarrow as pa
import pyogrio
import pytest
import rasterio
import shapely
from hypothesis import given
from hypothesis import strategies as st
from rasterio.windows import Window
from support import PIPELINES

import gridforge
from gridforge.errors import InputError
from gridforge.jobs.moving import vectors
from gridforge.jobs.moving.knots import between_knots, centres
from gridforge.tables import layer_stream

POINT = {"type": "Point", "coordinates": [145, -37]}
RING = [[145, -37, 100], [145.1, -37, 110], [145, -37.1, 120], [145, -37, 100]]


def geojson(path, *features):
    features = [{"type": "Feature", "properties": {}, "geometry": POINT} | each for each in features]
    path.write_text(json.dumps({"type": "FeatureCollection", "features": features}))
    return path


def layer(path, shapes, geometry_type="Unknown", **columns):
    table = pa.table({**columns, "shape": pa.array(shapely.to_wkb(shapes, flavor="iso"), pa.binary())})
    pyogrio.write_arrow(table, path, geometry_name="shape", geometry_type=geometry_type, crs="EPSG:4326")
    return path


def shapes_in(path):
    with layer_stream.STREAMING.held():
        return shapely.from_wkb(pyogrio.read_arrow(path)[1].columns[-1].to_pylist())


def sql(path, script):
    with closing(sqlite3.connect(path)) as database, database:
        return [database.execute(statement).fetchall() for statement in script.split(";")][-1]


def raster(path, values, size=1e-4, **profile):
    transform = rasterio.Affine(size, 0, 145, 0, -size, -37)
    with rasterio.open(
        path, "w", "GTiff", *values.shape[::-1], 1, "EPSG:4326", transform, values.dtype, **profile
    ) as out:
        out.write(values, 1)
    return path


@pytest.mark.parametrize("name", ["b.gpkg", "b.fgb", "b.geojson"])
def test_many_batches_give_what_one_does(tmp_path, datum, monkeypatch, name):
    random = np.random.default_rng(0)
    lines = [shapely.linestrings(random.uniform([144, -38], [146, -36], (n, 2))) for n in random.integers(2, 300, 40)]
    lines[7], lines[20], lines[33] = None, shapely.LineString(), shapely.LineString([(145, -37), (9, 9)])
    path = layer(tmp_path / "a.gpkg", lines, lot=range(40))
    monkeypatch.setattr(layer_stream, "_BATCH_BYTES", 8000)
    monkeypatch.setattr(vectors, "_VERTICES_AT_ONCE", 170)
    file = gridforge.tables.layers.VectorFile.of(path, "a")
    sizes = [batch.shapes.nbytes for batch in layer_stream.features_of(file, "a")]
    assert len(sizes) > 5 and max(sizes) < 3 * 8000
    moved = gridforge.transform_file(datum, path, tmp_path / name)
    lines[33] = None
    expected = np.column_stack(datum.transformer().transform(*shapely.get_coordinates(lines).T))
    assert shapely.get_coordinates(shapes_in(moved.path)) == pytest.approx(expected, abs=1e-12)
    assert pyogrio.read_arrow(moved.path)[1]["lot"].to_pylist() == list(range(40))
    assert not moved.is_complete and any("from 1: 34." in warning for warning in moved.warnings)


@pytest.mark.parametrize(
    ("name", "vertices", "photo"), [("a.shp", 400, None), ("a.gpkg", 2, bytes(6000))], ids=["shapes", "photos"]
)
def test_large_features_among_many_small_ones_do_not_swell_a_batch(tmp_path, monkeypatch, name, vertices, photo):
    lines = [shapely.linestrings(np.linspace([144, -38], [146, -36], n)) for n in [vertices] * 20 + [2] * 500]
    path = layer(tmp_path / name, lines, **({"photo": [photo] * 20 + [None] * 500} if photo else {}))
    monkeypatch.setattr(layer_stream, "_BATCH_BYTES", 8000)
    batches = layer_stream.features_of(gridforge.tables.layers.VectorFile.of(path, "a"), "a")
    assert max(batch.shapes.nbytes + batch.attributes.nbytes for batch in batches) < 3 * 8000


@pytest.mark.parametrize("failure", [KeyboardInterrupt, InputError])
def test_a_failure_in_a_late_batch_leaves_the_earlier_output(tmp_path, datum, monkeypatch, failure):
    def moved(self, batch):
        if batch.ids[0].as_py() > 50:
            raise failure("stop")
        return batch

    monkeypatch.setattr(layer_stream, "_BATCH_BYTES", 200)
    monkeypatch.setattr(vectors._Mover, "moved", moved)
    (out := tmp_path / "b.gpkg").write_text("earlier")
    with pytest.raises(failure, match="stop"):
        gridforge.transform_file(datum, layer(tmp_path / "a.gpkg", [shapely.Point(145, -37)] * 99), out)
    assert out.read_text() == "earlier" and len(list(tmp_path.iterdir())) == 2


@contextmanager
def files_at_most(size):
    resource = pytest.importorskip("resource")
    earlier = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, earlier[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, earlier)


@pytest.mark.may_skip
@pytest.mark.parametrize("share", [0.5, 0.99])
@pytest.mark.parametrize("name", ["b.shp", "b.fgb", "b.geojson", "b.gpkg", "b.tif"])
def test_a_full_disk_leaves_the_earlier_output(tmp_path, datum, name, share):
    if name == "b.tif":
        path = raster(tmp_path / "a.tif", np.random.default_rng(0).random((300, 600), "f4"))
    else:
        path = layer(tmp_path / "a.gpkg", [shapely.Point(145, -37).buffer(0.1)] * 500, lot=range(500))
    gridforge.transform_file(datum, path, tmp_path / name)
    earlier = {each: each.read_bytes() for each in tmp_path.iterdir()}
    with pytest.raises(InputError, match="cannot write"), files_at_most(int(share * len(earlier[tmp_path / name]))):
        gridforge.transform_file(datum, path, tmp_path / name)
    assert {each: each.read_bytes() for each in tmp_path.iterdir()} == earlier


@pytest.mark.parametrize(("name", "part"), [("a.shp", "a.shp"), ("a.shp", "a.dbf"), ("a.fgb", "a.fgb")])
def test_an_input_that_is_cut_short_is_refused(tmp_path, datum, name, part):
    path = layer(tmp_path / name, [shapely.Point(145, -37)] * 300, "Point", lot=range(300))
    (tmp_path / part).write_bytes((tmp_path / part).read_bytes()[:-500])
    with pytest.raises(InputError, match="cut short"):
        gridforge.transform_file(datum, path, tmp_path / "b.gpkg")


def test_a_shapefiles_narrow_numbers_keep_their_decimals_and_deleted_records_stay_out(tmp_path, datum):
    path = layer(tmp_path / "a.shp", [shapely.Point(145, -37)] * 2, "Point")
    header = struct.pack("<B3xIHH20x11sc4xBB14x", 3, 2, 65, 9, b"area", b"N", 8, 3)
    (tmp_path / "a.dbf").write_bytes(header + b"\r   12.345*   9.000")
    moved = gridforge.transform_file(datum, path, tmp_path / "b.shp")
    assert pyogrio.read_arrow(moved.path)[1]["area"].to_pylist() == [12.345] and not moved.warnings


def test_a_flatgeobuf_keeps_heights_and_measures_or_says_so(tmp_path, datum):
    def moved(name, *texts):
        path = layer(tmp_path / "a.gpkg", shapely.from_wkt(texts))
        warnings = " ".join(gridforge.transform_file(datum, path, tmp_path / name).warnings)
        return shapely.get_coordinates(shapes_in(tmp_path / name), include_z=True, include_m=True)[:, 2:], warnings

    ring = "(145 -37 1, 146 -37 2, 145 -36 3, 145 -37 1)"
    found, warnings = moved("b.fgb", f"POLYGON Z ({ring})", f"MULTIPOLYGON Z (({ring}))")
    assert found[:, 0].tolist() == [1, 2, 3, 1] * 2 and "now a MultiPolygon" in warnings
    assert "the z of 2 features" in moved("b.fgb", f"POLYGON Z ({ring})", "POINT Z (145 -37 1)")[1]
    assert "1 feature got z = 0" in moved("b.shp", "POINT (145 -37)", "POINT Z (145 -37 1)")[1]
    measured = "LINESTRING ZM (145 -37 1 5, 146 -37 2 6)"
    assert "the measures of 1 feature" in moved("b.geojson", measured)[1]
    for name in ("b.fgb", "b.shp"):
        with pytest.warns(UserWarning, match="Measured"):
            found, warnings = moved(name, measured)
        assert found.tolist() == [[1, 5], [2, 6]] and not warnings


@pytest.mark.parametrize("name", ["b.gpkg", "b.fgb", "b.shp", "b.geojson"])
def test_empty_shapes_are_not_taken_for_a_full_disk(tmp_path, datum, name):
    shapes = shapely.from_wkt(["MULTIPOINT (EMPTY)", "MULTIPOINT (145 -37)", "MULTIPOINT EMPTY", None])
    moved = gridforge.transform_file(datum, layer(tmp_path / "a.gpkg", shapes), tmp_path / name)
    assert moved.is_complete and shapely.get_num_coordinates(shapes_in(moved.path)).tolist() == [0, 1, 0, 0]


def test_a_polygon_among_lines_is_named_and_a_tin_is_not_taken_for_a_full_disk(tmp_path, datum):
    path = layer(tmp_path / "a.gpkg", [shapely.LineString(RING), shapely.Polygon(RING)])
    assert "the polygon of 1 feature" in gridforge.transform_file(datum, path, tmp_path / "b.shp").warnings[0]
    tin = struct.pack("<BIIBIII12d", 1, 1016, 1, 1, 1017, 1, 4, *np.ravel(RING))
    pyogrio.write_arrow(
        pa.table({"g": [tin]}), tmp_path / "a.fgb", geometry_name="g", geometry_type="Unknown", crs="EPSG:4326"
    )
    with pytest.raises(InputError, match="cannot hold a TIN"):
        gridforge.transform_file(datum, tmp_path / "a.fgb", tmp_path / "b.geojson")


@pytest.mark.parametrize(("given", "expected"), [("none", None), ("lzw", "deflate")])
def test_a_raster_is_compressed_if_its_source_is_and_keeps_its_bands(tmp_path, datum, capfd, given, expected):
    place = "EPSG:4326", rasterio.Affine(1e-4, 0, 145, 0, -1e-4, -37)
    with rasterio.open(
        tmp_path / "a.tif", "w", "GTiff", 600, 9, 4, *place, "uint8", compress=given, photometric="minisblack"
    ) as out:
        out.write(np.full((4, 9, 600), 7, "uint8"))
    with rasterio.open(gridforge.transform_file(datum, tmp_path / "a.tif", tmp_path / "b.tif").path) as moved:
        assert moved.profile.get("compress") == expected and (moved.read() == 7).all()
        assert [band.name for band in moved.colorinterp] == ["gray", "undefined", "undefined", "undefined"]
    assert not capfd.readouterr().err


def test_a_layer_of_mixed_shapes_with_heights_is_read(tmp_path, geoid):
    path = layer(tmp_path / "a.gpkg", [shapely.Polygon(RING), shapely.Point(RING[0])])
    sql(path, "UPDATE gpkg_geometry_columns SET z = 1")
    moved = gridforge.transform_file(geoid, path, tmp_path / "b.gpkg")
    assert shapes_in(moved.path)[1].z == pytest.approx(geoid.transformer().transform(*RING[0])[2])


@pytest.mark.parametrize("ids", [[5001, 7345], [0, 1], [1, 2], ["a", "b"]])
@pytest.mark.parametrize("extra", [{}, {"id": "lot 9"}])
def test_geojson_keeps_its_ids_and_times(tmp_path, datum, ids, extra):
    properties = [{"t": t, "wkb_geometry": "x", **extra} for t in ("2024-01-31T10:00:00+11:00", "2024/07/31 09:00:00")]
    path = geojson(tmp_path / "a.json", *({"id": i, "properties": p} for i, p in zip(ids, properties, strict=True)))
    moved = gridforge.transform_file(datum, path, tmp_path / "b.geojson")
    found = json.loads(moved.path.read_text())["features"]
    assert [each["properties"] for each in found] == properties
    assert [each.get("id") for each in found] == ids or (extra and "ids" in moved.warnings[0])


def test_ids_and_times_in_other_formats(tmp_path, datum):
    times = "2024-01-31T10:00:00+11:00", "2024-07-31T09:00:00"
    path = geojson(tmp_path / "a.json", *({"id": 50 + k, "properties": {"t": t}} for k, t in enumerate(times)))
    gridforge.transform_file(datum, path, tmp_path / "b.gpkg")
    assert sql(tmp_path / "b.gpkg", "SELECT fid, t FROM a") == [(50, times[0]), (51, times[1])]
    assert "does not keep the features' ids" in gridforge.transform_file(datum, path, tmp_path / "b.fgb").warnings[0]


@pytest.mark.parametrize("name", ["b.gpkg", "b.fgb", "B.SHP", "b!.shp", "b.geojson"])
def test_attributes_may_have_any_name(tmp_path, datum, name):
    properties = {"fid": 1.5, "geom": "g", "OGC_FID": 7, "Lot": 1, "lot": 2}
    moved = gridforge.transform_file(
        datum, geojson(tmp_path / "a.json", *[{"properties": properties}] * 2), tmp_path / name
    )
    gridforge.transform_file(datum, moved.path, tmp_path / "back.geojson", inverse=True)
    found = json.loads((tmp_path / "back.geojson").read_text())["features"][1]["properties"]
    assert list(found.values()) == list(properties.values())
    assert "lot is now lot_1" in moved.warnings[-1]


def test_a_geopackage_keeps_its_parts_or_names_them(tmp_path, datum):
    path = tmp_path / "a.gpkg"
    with rasterio.open(
        path, "w", "GPKG", 9, 9, 1, "EPSG:4326", rasterio.Affine.scale(2, -2), "uint8", raster_table="photo"
    ):
        pass
    rules = {"GDAL:OGR:default": "1", "GDAL:OGR:alternative_name": "Material"}
    point = struct.pack("<BIdd", 1, 1, 145, -37)
    schema = pa.schema([pa.field("mat", pa.int32(), False, rules), ("geom", pa.binary())])
    pipes = pa.table({"mat": [2, 7], "geom": [point] * 2}, schema)
    how = {"geometry_name": "geom", "geometry_type": "Point", "crs": "EPSG:4326", "append": True}
    pyogrio.write_arrow(pipes, path, "pipes", layer_metadata={"DESCRIPTION": "CC-BY", "owner": "Shire"}, **how)
    pyogrio.write_arrow(pipes[:0], path, "valves", **how)
    sql(
        path,
        "UPDATE gpkg_data_columns SET constraint_name = 'material';"
        "INSERT INTO gpkg_data_column_constraints (constraint_name, constraint_type, value, description) "
        "VALUES ('material', 'enum', '1', 'PVC'), ('material', 'enum', '2', 'steel')",
    )
    moved = gridforge.transform_file(datum, path, out := tmp_path / "b.gpkg")
    assert sql(out, "SELECT mat FROM pipes") == [(2,), (7,)]
    assert "NOT NULL DEFAULT 1" in sql(out, "SELECT sql FROM sqlite_master WHERE name = 'pipes'")[0][0]
    assert sql(out, "SELECT name FROM gpkg_data_columns") == [("Material",)]
    assert pyogrio.read_info(out)["layer_metadata"] == {"DESCRIPTION": "CC-BY", "owner": "Shire"}
    assert all(part in " ".join(moved.warnings) for part in ("raster 'photo'", "empty layer 'valves'", "domain"))
    warnings = " ".join(gridforge.transform_file(datum, path, tmp_path / "b.shp").warnings)
    assert all(part in warnings for part in ("alias of mat", "default of mat", "NOT NULL", "DESCRIPTION and owner"))


@pytest.mark.parametrize("name", ["r.gpkg", "r.fgb"])
def test_the_residuals_of_a_site_with_heights(tmp_path, name):
    gridforge.write_residuals(gridforge.site(PIPELINES / "quarry.csv", "local", 7844, tmp_path / "q"), tmp_path / name)
    first = pyogrio.read_arrow(tmp_path / name)[1].to_pylist()[0]
    assert (first["status_height"], first["flagged_height"]) == ("used", 0)


@pytest.mark.parametrize(("dtype", "low", "nodata"), [("u1", 1, 0), ("u1", 254, 255), ("i2", -20, 0)])
def test_a_blend_never_becomes_nodata(tmp_path, datum, dtype, low, nodata):
    values = np.tile(np.where(np.arange(100) % 10 > 4, 20, low), (100, 1)).astype(dtype)
    path = raster(tmp_path / "a.tif", values, nodata=nodata)
    gridforge.transform_file(datum, path, tmp_path / "b.tif", to=20255, resampling="cubic")
    with rasterio.open(tmp_path / "b.tif") as moved:
        assert moved.read_masks(1)[10:-10, 10:-10].all()


def test_a_rasters_legend_is_kept_and_what_is_not_is_named(tmp_path, datum):
    path = raster(tmp_path / "a.tif", np.ones((40, 40), "u1"))
    with rasterio.open(path, "r+") as file:
        file.build_overviews([2])
    raster(path, np.ones((9, 9), "u1"), append_subdataset="YES")
    table = (
        '<FieldDefn index="0"><Name>C</Name><Type>2</Type><Usage>2</Usage></FieldDefn><Row index="0"><F>fen</F></Row>'
    )
    legend = f"<CategoryNames><Category>forêt</Category></CategoryNames><GDALRasterAttributeTable>{table}"
    text = f'<PAMDataset><PAMRasterBand band="1">{legend}</GDALRasterAttributeTable></PAMRasterBand></PAMDataset>'
    (tmp_path / "a.tif.aux.xml").write_text(text, encoding="utf-8")
    (warning,) = gridforge.transform_file(datum, path, tmp_path / "b.tif").warnings
    rasterio.shutil.copy(tmp_path / "b.tif", tmp_path / "b.vrt", driver="VRT")
    assert all(word in (tmp_path / "b.vrt").read_text(encoding="utf-8") for word in ("forêt", "fen"))
    assert "1 page after the first" in warning and "overviews" in warning
    (warning,) = gridforge.transform_file(datum, path, tmp_path / "b.tif", resampling="bilinear").warnings
    assert "classes" in warning and "attribute table" in warning and not (tmp_path / "b.tif.aux.xml").exists()


@pytest.mark.parametrize("size", [1e-4, 1e-3, 0.012])
def test_every_new_height_is_within_a_tenth_of_a_millimetre(tmp_path, geoid, size):
    values = np.random.default_rng(0).uniform(-100, 8000, (150, 530))
    moved = gridforge.transform_file(geoid, raster(tmp_path / "a.tif", values, size), tmp_path / "b.tif")
    with rasterio.open(moved.path) as file:
        exact = geoid.transformer().transform(*file.xy(*np.indices(values.shape).reshape(2, -1)), values.ravel())[2]
        assert file.read(1).ravel() == pytest.approx(np.where(np.isfinite(exact), exact, -9999), abs=1e-4)


@given(st.floats(0, 90), st.floats(0, 3), st.floats(-7, 0), st.floats(-9, -3))
def test_interpolation_between_knots_keeps_its_tolerance(where, angle, log_kink, log_curve):
    def surface(pixels):
        along = pixels @ [np.cos(angle), np.sin(angle)]
        return (10**log_kink * np.abs(along - where) + 10**log_curve * pixels.prod(axis=1) * along / 99)[:, None]

    block = Window(5, 7, 70, 50)
    (values,), is_rough = between_knots(surface, block, 0.001)
    assert np.abs(values[~is_rough] - surface(centres(block, ~is_rough))[:, 0]).max(initial=0) <= 0.001
