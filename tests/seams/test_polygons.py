"""Polygons as people give them: they work, or get one clear message."""

import json

import numpy as np
import pytest
import shapely
from hypothesis import given, settings
from hypothesis import strategies as st
from pyproj import Transformer
from synthetic import GRS80

from gridforge.errors import InputError
from gridforge.export.blending import cell_metres, fading_weights, weights_at
from gridforge.geodesy.crs import System
from gridforge.geodesy.region import Region
from gridforge.grid import Lattice
from gridforge.tables.polygons import read_polygons

DEGREES, NEAR = System.from_user_input(4258), (9, 47, 13, 51)
TRIANGLE = [[10, 48], [12, 48], [11, 50], [10, 48]]


def polygon(*rings, **more):
    return {"type": "Polygon", "coordinates": list(rings), **more}


def read(tmp_path, content, system=DEGREES, near=NEAR, encoding="utf-8"):
    path = tmp_path / "border.geojson"
    path.write_text(content if isinstance(content, str) else json.dumps(content, indent=1), encoding=encoding)
    return read_polygons(path, system, near)


def holds(polygons, *points):
    return polygons.whole.contains(*np.array(points, dtype=float).T).tolist()


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_hole_is_outside_and_the_border_inside(tmp_path, encoding):
    hole = [[10.9, 48.5], [11.1, 48.5], [11, 49], [10.9, 48.5]]
    found = read(tmp_path, polygon(TRIANGLE[:-1], hole), encoding=encoding)
    assert holds(found, (10.5, 48.2), (11, 48), (11, 48.6), (10, 50)) == [True, True, False, False]
    assert found.warnings == ()


def test_an_outline_that_crosses_itself_keeps_both_lobes(tmp_path):
    found = read(tmp_path, polygon([[10, 48], [12, 50], [12, 48], [10, 50], [10, 48]]))
    assert holds(found, (10.2, 49), (11.8, 49), (11, 48.2)) == [True, True, False]
    assert "crosses itself" in found.warnings[0]


@pytest.mark.parametrize("named", [True, False])
def test_a_projected_polygon_keeps_its_straight_edges(tmp_path, named):
    ring = [[400e3, 5300e3], [800e3, 5300e3], [800e3, 5600e3], [400e3, 5600e3], [400e3, 5300e3]]
    crs = {"crs": {"type": "name", "properties": {"name": "urn:ogc:def:crs:EPSG::25832"}}} if named else {}
    found = read(tmp_path, polygon(ring, **crs), DEGREES if named else System.from_user_input(25832))
    to_degrees = Transformer.from_crs(25832, 4258, always_xy=True).transform
    assert holds(found, to_degrees(600e3, 5300e3 + 5), to_degrees(600e3, 5300e3 - 5)) == [True, False]


@pytest.mark.parametrize("driver", ["gpkg", "shp", "fgb", "kml"])
def test_layers_of_a_gis_give_their_names_and_crs(tmp_path, driver):
    geopandas = pytest.importorskip("geopandas")
    shapes = [shapely.box(10, 48, 11, 49), shapely.box(11, 48, 12, 49)]
    frame = geopandas.GeoDataFrame({"Name": ["Süd", "Nord"]}, geometry=shapes, crs=4258).to_crs(25832)
    frame.to_file(path := tmp_path / f"zones.{driver}", driver="KML" if driver == "kml" else None)
    for source in (path, frame):
        found = read_polygons(source, DEGREES, NEAR)
        assert set(found.by_name) == {"Süd", "Nord"}
        assert found.by_name["Nord"].bounds == pytest.approx((11, 48, 12, 49), abs=0.01)


@pytest.mark.parametrize(
    "shape",
    [
        polygon([[178, -18], [-178, -18], [-178, -16], [178, -16], [178, -18]]),
        polygon([[-182, -18], [-178, -18], [-178, -16], [-182, -16], [-182, -18]]),
        shapely.MultiPolygon([shapely.box(178, -18, 180, -16), shapely.box(-180, -18, -178, -16)]).__geo_interface__,
    ],
)
def test_each_way_of_crossing_180_degrees_gives_one_polygon(tmp_path, shape):
    found = read(tmp_path, shape, near=(177, -19, 183, -15))
    assert found.whole.bounds == (178, -18, 182, -16)
    assert holds(found, (179, -17), (-179, -17), (0, -17)) == [True, True, False]
    assert len(found.whole.rings()) == 1


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "not a GIS layer"),
        ('{"type": "Polygon", "coordinates": [[', "not valid JSON"),
        ("[1, 2]", "not GeoJSON"),
        ({"type": "FeatureCollection", "features": []}, "no polygon"),
        ({"type": "Feature", "geometry": None}, "no polygon"),
        ({"type": "LineString", "coordinates": TRIANGLE}, "no polygon"),
        (polygon(), "no polygon"),
        (polygon([[10, 48], [11, 49], [12, 50], [10, 48]]), "no polygon"),
        (polygon([[10, 48], [11, 49]]), "not GeoJSON"),
        (polygon([[10, 48], [11, float("nan")], [12, 50], [10, 48]]), "not a number"),
        (polygon([point[::-1] for point in TRIANGLE]), "longitude comes before"),
        (polygon([[4e5, 53e5], [8e5, 53e5], [8e5, 56e5], [4e5, 53e5]]), "names no CRS"),
        (polygon([[0, 80], [120, 80], [-120, 80], [0, 80]]), "round a pole"),
    ],
)
def test_a_bad_polygon_gets_one_message_that_names_the_file(tmp_path, content, cause):
    with pytest.raises(InputError, match=rf"border\.geojson.*{cause}"):
        read(tmp_path, content)


@settings(max_examples=25, deadline=None, derandomize=True)
@given(lon=st.floats(-180, 180), lat=st.floats(-70, 70), radius=st.floats(5e3, 40e3), fade=st.floats(8e3, 30e3))
def test_the_weight_is_one_up_to_the_border_and_nothing_from_the_fade_on(lon, lat, radius, fade):
    bearings, centre = np.arange(0, 360, 0.5), (np.full(720, lon), np.full(720, lat))

    def circle(metres):
        x, y, _ = GRS80.fwd(*centre, bearings, np.full(720, metres))
        return lon + (x - lon + 180) % 360 - 180, y

    region, lattice = (
        Region.of(shapely.Polygon(np.transpose(circle(radius)))),
        Lattice(lon - 2, lat - 1, 0.02, 0.01, 201, 201),
    )
    assert 3 * cell_metres(lattice) < fade
    weights = fading_weights(region, lattice, fade)
    rings = [weights_at(weights, lattice, *circle(radius + share * fade)) for share in (0, 0.4, 0.6, 1)]
    assert (rings[0] == 1).all()
    assert (rings[1] > rings[2]).all()
    assert (rings[3] == 0).all()
