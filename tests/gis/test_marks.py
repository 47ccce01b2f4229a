"""Marks in the files of a GIS, and in other forms that need more than a header."""

import io
import sys

import geopandas
import numpy as np
import pandas as pd
import pytest
from support import PIPELINES, ROOT

import gridforge
from gridforge.errors import InputError
from gridforge.geodesy.crs import System
from gridforge.points import ReadOptions, read_common_points, read_height_points, read_positions

WGS84, AGD66, MGA55 = (System.from_user_input(code) for code in (4326, 4202, 28355))
MARKS = pd.read_csv(PIPELINES / "victoria.csv", comment="#", float_precision="round_trip")
CSV = read_common_points(PIPELINES / "victoria.csv", WGS84, AGD66)
CASES = ROOT / "tests" / "gis" / "cases"


def layer(side="source", crs=4326, table=MARKS):
    """One side as geometry, and all else as attributes."""
    names = [f"{side}_{name}" for name in ("lon", "lat", "height")]
    return geopandas.GeoDataFrame(
        table.drop(columns=names), geometry=geopandas.points_from_xy(*table[names].T.values), crs=crs
    )


def saved(frame, path, **options):
    frame.to_file(path, driver="KML" if path.suffix == ".kml" else None, **options)
    return path


@pytest.mark.parametrize("name", ["a.gpkg", "a.shp", "a.shp.zip", "a.geojson", "a.fgb", "a.kml"])
def test_a_layer_gives_the_marks_of_its_csv(tmp_path, name):
    marks = read_common_points(saved(layer(), tmp_path / name), WGS84, AGD66)
    order = [marks.ids.index(each) for each in CSV.ids]
    assert np.hstack([marks.source, marks.target])[order] == pytest.approx(
        np.hstack([CSV.source, CSV.target]), abs=1e-11
    )
    assert not marks.warnings


def test_a_geopackage_gives_the_same_grid_and_its_own_crs(tmp_path, datum):
    path = saved(layer("target", 4202), tmp_path / "marks.gpkg")
    given = {"covariance": "gaussian(sigma=0.5m, half_length=75km) + noise(sigma=0.02m)", "spacing": "10min"}
    bundle = gridforge.horizontal(path, 4326, None, tmp_path / "datum", format="ntv2", **given)
    assert bundle.grid_file().read_bytes() == datum.grid_file().read_bytes()
    assert bundle.bare_pipeline == datum.bare_pipeline


def test_a_crs_that_no_file_names_is_asked_for(tmp_path):
    path = saved(layer(), tmp_path / "a.gpkg")
    with pytest.raises(InputError, match="Give the other side's CRS with `target`"):
        gridforge.fit_horizontal(path, "EPSG:4326@2020.0", None)
    with pytest.raises(InputError, match="No source CRS is given"):
        gridforge.fit_horizontal(PIPELINES / "victoria.csv", None, 4202)


def test_another_datum_is_refused_and_another_projection_converted(tmp_path):
    path = saved(layer().set_crs(4283, allow_override=True).to_crs(28355), tmp_path / "a.gpkg")
    with pytest.raises(InputError, match=r"geometry is in GDA94 / MGA zone 55 .*, not WGS 84"):
        read_common_points(path, WGS84, AGD66)
    assert read_common_points(path, System.from_user_input(4283), AGD66).source == pytest.approx(CSV.source, abs=1e-10)


def test_layers_are_chosen_and_named(tmp_path):
    path = saved(layer().set_geometry(layer().to_crs(3857).buffer(9)), tmp_path / "a.gpkg", layer="zones")
    saved(layer(), path, layer="marks")
    saved(layer()[:3], path, layer="spare")
    assert "not 'spare'" in read_positions(path, WGS84).warnings[0]
    assert len(read_positions(path, WGS84, ReadOptions(layer="Spare"))) == 3
    with pytest.raises(InputError, match="not points"):
        read_positions(path, WGS84, ReadOptions(layer="zones"))
    with pytest.raises(InputError, match="its layers: 'zones', 'marks' and 'spare'"):
        read_positions(path, WGS84, ReadOptions(layer="none"))


def test_a_moved_point_outranks_its_old_attributes(tmp_path):
    frame = geopandas.GeoDataFrame(
        {"id": ["A"], "lon": [144.0], "lat": [-37.0], "height": [5.0]},
        geometry=geopandas.points_from_xy([145], [-38]),
        crs=4326,
    )
    points = read_positions(saved(frame, tmp_path / "a.gpkg"), WGS84)
    assert points.coordinates.tolist() == [[145, -38, 5]] and "not used: lon and lat" in points.notes[1]


def test_an_attribute_that_only_sounds_like_a_coordinate(tmp_path):
    marks = read_common_points(saved(layer().assign(long_name="a"), tmp_path / "a.gpkg"), WGS84, AGD66)
    assert (marks.source == CSV.source).all()


def test_gpx_waypoints(tmp_path):
    waypoint = '<wpt lat="-37.5" lon="145.25"><ele>12.5</ele><geoidheight>4</geoidheight><name>007</name></wpt>'
    (path := tmp_path / "a.gpx").write_text(f'<?xml version="1.0"?>\n<gpx version="1.1" creator="">{waypoint}</gpx>')
    points = read_positions(path, WGS84)
    assert (points.ids, points.coordinates.tolist()) == (("007",), [[145.25, -37.5, 12.5]])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"SQLite format 3\0" + bytes(200), "cannot be read as GeoPackage"),
        (b'{"name": 1}', "cannot be read as GeoJSON"),
        (b'{"crs": {"properties": {"href": "a.prj"}, "type": "link"}}', "does not follow"),
        (b"\xd0\xcf\x11\xe0" + bytes(600), "damaged or encrypted"),
    ],
)
def test_damaged_files_are_named(tmp_path, content, message):
    (path := tmp_path / "bad").write_bytes(content)
    with pytest.raises(InputError, match=f"bad .*{message}"):
        read_positions(path, WGS84)


def test_without_pyogrio_the_message_says_what_to_install(tmp_path, monkeypatch):
    path = saved(layer(), tmp_path / "a.gpkg")
    monkeypatch.setitem(sys.modules, "pyogrio", None)
    with pytest.raises(InputError, match=r"GeoPackage file.*pip install pyogrio"):
        read_positions(path, WGS84)


@pytest.mark.parametrize("name", ["marks.ods", "marks.xls"])
def test_other_workbooks(name):
    points = read_positions(CASES / name, WGS84)
    assert points.ids[:2] == CSV.ids[:2] and points.coordinates[:2] == pytest.approx(CSV.source[:2], abs=1e-10)


@pytest.mark.parametrize("name", [None, "a.geojson"])
def test_a_dash_is_standard_input(tmp_path, monkeypatch, name):
    path = saved(layer(), tmp_path / name) if name else PIPELINES / "victoria.csv"
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(path.read_bytes())))
    points = read_positions("-", WGS84)
    assert points.origin == "standard input" and points.coordinates == pytest.approx(CSV.source, abs=1e-11)


def test_files_with_no_ids_are_joined_by_row_on_request(tmp_path):
    for side in ("source", "target"):
        MARKS[[f"{side}_lon", f"{side}_lat"]].to_csv(tmp_path / side, header=["lon", "lat"], index=False)
    with pytest.raises(InputError, match=r"join.by.row"):
        read_common_points(tmp_path / "source", WGS84, AGD66, target_path=tmp_path / "target")
    by_row = ReadOptions(join_by_row=True)
    marks = read_common_points(tmp_path / "source", WGS84, AGD66, by_row, tmp_path / "target")
    assert (marks.target == CSV.target[:, :2]).all() and marks.ids[:2] == ("1", "2")
    (tmp_path / "target").write_text("lon,lat\n145,-37\n")
    with pytest.raises(InputError, match=r"16 marks .* has 1, so"):
        read_common_points(tmp_path / "source", WGS84, AGD66, by_row, tmp_path / "target")


@pytest.mark.parametrize("separator", [",", " ", "\t"])
@pytest.mark.parametrize("order", ["PNEZD", "penzd"])
def test_survey_orders(tmp_path, order, separator):
    plan = ["5812000.25", "320000.5"][:: 1 if order == "PNEZD" else -1]
    rows = [["101", *plan, "31.5", "IRON", "PIN", "FOUND"], ["102", *plan, "32.5"], ["103", *plan, "33.5", "CP"]]
    (path := tmp_path / "a.txt").write_text("".join(separator.join(row) + "\n" for row in rows))
    points = read_positions(path, MGA55, ReadOptions(columns=order), keep_columns=True)
    assert points.ids == ("101", "102", "103") and points.coordinates[1].tolist() == [320000.5, 5812000.25, 32.5]
    assert points.other_columns[0][1] == [separator.join(["IRON", "PIN", "FOUND"]), "", "CP"]


@pytest.mark.parametrize("heading", ["N", "Geoid height (m)"])
def test_marks_that_give_only_n(tmp_path, geoid, heading):
    source = System.from_user_input(4979)
    both = read_height_points(PIPELINES / "victoria-heights.csv", source)
    table = {"id": both.ids, "lon": both.position[:, 0], "lat": both.position[:, 1]}
    pd.DataFrame(table | {heading: both.source_height - both.target_height}).to_csv(
        path := tmp_path / "n.csv", index=False
    )
    given = {
        "geoid": ROOT / "grids" / "egm96-victoria.tif",
        "covariance": "gaussian(sigma=0.2m, half_length=75km) + noise(sigma=0.02m)",
    }
    place = np.array([[145.0, -37.0, 100.0]])
    assert gridforge.fit_vertical(path, 4979, 5711, **given).model.apply(place) == pytest.approx(
        geoid.transform(place).coordinates, abs=0.002
    )


def test_n_alone_cannot_fix_a_term_in_height():
    frame = pd.DataFrame({"lon": MARKS["source_lon"], "lat": MARKS["source_lat"], "N": 5.0})
    with pytest.raises(InputError, match="term in height"):
        gridforge.fit_vertical(frame, 4979, 5711, surface="similarity8")


def test_a_receivers_geoid_column_is_no_second_height(tmp_path):
    (path := tmp_path / "a.csv").write_text("id,lon,lat,elevation,geoid separation\nA,145,-37,100,5\n")
    with pytest.raises(InputError, match="source_height and target_height"):
        read_height_points(path, System.from_user_input(4979))
