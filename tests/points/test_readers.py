import numpy as np
import pytest
from pyproj import CRS

from gridforge.errors import InputError
from gridforge.geodesy.crs import System
from gridforge.points import ReadOptions, read_common_points, read_height_points, read_positions

NAD27, NAD83, UTM, ECEF, FEET, PARIS, N60, LOCAL = map(
    System.from_user_input, [4267, 4269, 26913, 4978, 2232, 4807, "EPSG:2393+5717", "local"]
)
ROWS = "001,-105.5,39.75,-105.625,39.875\n002,-104.5,38.75,-104.625,38.875\n"
SOURCE, TARGET = [[-105.5, 39.75], [-104.5, 38.75]], [[-105.625, 39.875], [-104.625, 38.875]]
HEADER = "id,source_lon,source_lat,target_lon,target_lat"
STATIONS = (
    "id,lon,lat,height,orthometric_height,x,y,z,east,north,sigma_east,sigma_north,sigma_height,ellipse_major\n"
    "A,-105,40,1600,1617,-1266643,-4727177,4079014,500000,4427757,0.03,0.03,0.06,0.04\n"
    "B,-104,39,1700,1718,-1201036,-4817093,3993387,586592,4317252,0,0,0,0\n"
    "C,-103,38,1300,1322,-1132248,-4904306,3906244,675603,4207702,0.01,0.01,0.01,0.01\n"
)


@pytest.fixture
def file(tmp_path):
    def file(text, name="marks.csv"):
        (tmp_path / name).write_text(text, encoding="utf-8")
        return tmp_path / name

    return file


@pytest.fixture
def common(file):
    return lambda text, source=NAD27, target=NAD83, **options: read_common_points(
        file(text), source, target, ReadOptions(**options)
    )


def with_columns(names, *cells):
    return "\n".join(f"{row},{more}" for row, more in zip([HEADER, *ROWS.split()], [names, *cells], strict=True))


@pytest.mark.parametrize(
    "header",
    [
        HEADER,
        "ID,Source Lon (deg),Source Lat (deg),TARGET_LON [°],TargetLat",
        "Station,lon_old,lat_old,lon_new,lat_new",
        "Point No.,lon1,lat1,lon2,lat2",
        "Name,Longitude,Latitude,lon2,lat2",
        "PID,lon0,lat0,lon1,lat1",
        "mark,lon,lat,lon_1,lat_1",
        "pt,From Long,From Lat,To Long,To Lat",
        "Trig,NAD27 Longitude,NAD27 Latitude,Longitude (NAD83),Latitude (NAD83)",
        "N°,lon27,lat27,lon83,lat83",
        "Repère,oldlon,oldlat,newlon,newlat",
        "id,source_x,source_y,target_x,target_y",
        "id,lon_deg,lat_deg,lon_new_deg,lat_new_deg",
    ],
)
def test_everyday_headings_are_recognised(common, header):
    points = common(f"{header}\n{ROWS}")
    assert (points.ids, points.source.tolist(), points.target.tolist()) == (("001", "002"), SOURCE, TARGET)
    assert (points.sigma, points.warnings, points.rows.tolist()) == (None, (), [2, 3])


@pytest.mark.parametrize("header", ["id,lon_new,lat_new,lon,lat", "id,lon_nad83,lat_nad83,lon_nad27,lat_nad27"])
def test_headings_and_not_order_decide_the_side(common, header):
    assert common(f"{header}\n{ROWS}").source.tolist() == TARGET


@pytest.mark.parametrize(
    ("header", "source", "target"),
    [
        ("id,E1,N1,E2,N2", UTM, UTM),
        ("id,Lon,Lat,Easting (m),Northing (m)", NAD27, UTM),
        ("id,x,y,lon,lat", UTM, NAD83),
        ("id,Local E,Local N,UTM E,UTM N", LOCAL, UTM),
        ("id,E_old (US ft),N_old (US ft),X,Y", FEET, UTM),
    ],
)
def test_projected_headings_are_recognised(common, header, source, target):
    points = common(f"{header}\n{ROWS}", source, target)
    assert (points.source.tolist(), points.target.tolist()) == (SOURCE, TARGET)


def test_geocentric_sides_are_read(common):
    points = common("id,X,Y,Z,lon,lat,h\nA,-1266643,-4727177,4079014,-105,40,1600\n", ECEF)
    assert (points.source.tolist(), points.target.tolist()) == ([[-1266643, -4727177, 4079014]], [[-105, 40, 1600]])


def test_notes_say_how_the_columns_were_understood(common):
    points = common("Station;lon_old;lat_old;lon2;lat2;dX\nA;-105,5;39,75;-105,6;39,8;1\n")
    assert points.notes[0].endswith("1 row, separated by semicolons, decimal commas")
    assert points.notes[1] == (
        "Columns: id = Station, source_lon = lon_old, source_lat = lat_old, target_lon = lon2, target_lat = lat2; "
        "not used: dX"
    )


def test_given_columns_override_the_header_or_stand_for_it(common):
    swapped = common(f"{HEADER}\n{ROWS}", columns={"source_lon": "TARGET_LON", "target_lon": "2"})
    assert swapped.source[0].tolist() == [-105.625, 39.75]
    numbered = {name: str(number) for number, name in enumerate(HEADER.split(","), start=1)}
    assert common(ROWS, columns=numbered).target.tolist() == TARGET
    assert common(f"a,b,c,d,e\n{ROWS}", columns=numbered).ids == ("001", "002")


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        (ROWS, {}, "no header.*--columns"),
        (HEADER, {}, "no marks"),
        (f"id,lon,lat,lon,lat\n{ROWS}", {}, "source_lon and source_lat.*--column NAME=HEADER"),
        (f"id,lon_a,lat_a,lon_b,lat_b\n{ROWS}", {}, "--column"),
        (f"id,lon,lat,dlon,dlat\n{ROWS}", {}, "--target-points"),
        (with_columns("source_lon", 1, 2), {}, "could each be source_lon"),
        (f"{HEADER}\n{ROWS}", {"columns": {"sorce_lon": "2"}}, "Did you mean source_lon"),
        (f"{HEADER}\n{ROWS}", {"columns": {"id": "Name"}}, "no column 'Name'"),
        (f"{HEADER}\n{ROWS}", {"columns": {"source_lon": "2", "source_lat": "2"}}, "two names"),
        (f"{HEADER}\n{ROWS}X,1,,3,4\nY,1,2,n/a,4\n", {}, r"row 4 \(mark X\).*missing in column source_lat.*row 5"),
        (f"{HEADER}\n{ROWS}001,1,2,3,4\n", {}, "repeated id '001' in rows 2 and 4"),
        (f"{HEADER}\n{ROWS},1,2,3,4\n", {}, "row 4: the id is missing"),
        (f"{HEADER}\nA,39N,105W,39N,105W\n", {}, "row 2, column source_lon.*swapped"),
        (with_columns("sigma", 0.1, -0.1), {}, "row 3.*negative"),
        (with_columns("sigma_east", 0.1, 0.1), {}, "sigma_north"),
    ],
)
@pytest.mark.usefixtures("as_flags")
def test_refusals_name_place_cause_and_remedy(common, text, options, message):
    with pytest.raises(InputError, match=message):
        common(text, **options)


@pytest.mark.usefixtures("as_flags")
def test_columns_that_suit_the_other_crs_suggest_an_exchange(common):
    with pytest.raises(InputError, match="exchange --source and --target"):
        common(f"id,source_lon,source_lat,target_east,target_north\n{ROWS}", UTM, NAD83)


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("lon,lat\n254.5,-0.51", {}),
        ("lon,lat\nW1053000.00000,S003036.00000", {}),
        ("lon,lat\n105.5,-0.51", {"west_positive": True}),
        ("Longitude (W),Latitude (°S)\n105.5,0.51", {}),
        ("lon,lat\n-105.3,-0.3036", {"packed_angles": True}),
        ("lon (DDD.MMSS),lat (DD.MMSS)\n-105.3,-0.3036", {}),
        ("lon_deg,lon_min,lon_sec,lat_deg,lat_min,lat_sec\n-105,30,0,-0,30,36", {}),
        ("Lon D,Lon M,Lon S,E/W,Lat D,Lat M,Lat S,N/S\n105,30,0,W,0,30,36,S", {}),
        ("Lon,,,Lat,,\n-105,30,0,-0,30,36", {}),
        ("lon,lon_hem,lat,lat_hem\n105.5,W,0.51,S", {}),
        (f"lon (rad),lat (gon)\n{np.radians(-105.5)},{-0.51 / 0.9}", {}),
    ],
)
def test_angle_conventions_give_the_same_degrees(file, text, options):
    points = read_positions(file(text), NAD27, ReadOptions(**options))
    assert points.coordinates.tolist() == [pytest.approx([-105.5, -0.51], abs=1e-12)]


@pytest.mark.parametrize("heading", ["Height (m)", "height_m", "H m"])
def test_heights_in_metres_are_not_the_minutes_of_whole_degrees(file, heading):
    assert read_positions(file(f"lon,lat,{heading}\n144,38,12"), NAD83).coordinates.tolist() == [[144, 38, 12]]


def test_plain_numbers_are_in_the_crs_unit_and_dms_is_converted(file):
    assert read_positions(file("lon,lat\n1.5,45 00 00"), PARIS).coordinates.tolist() == [pytest.approx([1.5, 50])]


def test_packed_looking_files_get_a_warning_and_others_none(file):
    rng = np.random.default_rng(1)

    def warnings(angles):
        return read_positions(file("lon,lat\n" + "\n".join(f"{x:.8f},{y:.8f}" for x, y in angles)), NAD83).warnings

    packed = rng.integers(35, 39, (10, 2)) + rng.integers(0, 60, (10, 2)) / 100 + rng.uniform(0, 60, (10, 2)) / 1e4
    assert "--packed-angles" in warnings(packed)[0]
    assert not warnings(rng.uniform(35, 39, (10, 2)))
    assert not warnings(rng.uniform(35.1, 35.105, (100, 2)))
    assert not warnings([(35 + i / 10, 35 + j / 10) for i in range(6) for j in range(6)])


@pytest.mark.usefixtures("as_flags")
def test_a_stated_unit_must_be_that_of_the_crs(common):
    text = f"id,E1 (ft),N1 (ft),E2,N2\n{ROWS}"
    with pytest.raises(InputError, match=r"E1 \(ft\) is in feet.*--trust-coordinates"):
        common(text, UTM, UTM)
    assert "feet" in common(text, UTM, UTM, trust_coordinates=True).warnings[0]


def test_optional_heights_may_be_blank_and_are_converted(common):
    points = common(with_columns("h1 (ft),h2", "100,", "200,61"))
    np.testing.assert_allclose([points.source[:, 2], points.target[:, 2]], [[30.48, 60.96], [np.nan, 61]])


@pytest.mark.parametrize(
    ("names", "cells", "expected"),
    [
        ("sigma", "0.02", [0.02, 0.02, 0.02]),
        ("sigma_east,sigma_north", "0,0.02", [0, 0.02, np.nan]),
        ("SD E (mm),SD N (mm),SD H (cm)", "10,20,3", [0.01, 0.02, 0.03]),
        ("sigma_h,sigma_v", "0.01,0.03", [0.01, 0.01, 0.03]),
        ("source_sigma,target_sigma", "0.03,0.04", [0.05, 0.05, 0.05]),
    ],
)
def test_sigmas_are_read_as_metres(common, names, cells, expected):
    np.testing.assert_allclose(common(with_columns(names, cells, cells)).sigma[0], expected)


def test_a_missing_sigma_is_reported_and_gets_the_least_weight(common):
    points = common(with_columns("sigma", "0.2", ""))
    assert points.sigma[1, 0] == 0.2
    assert "row 3" in points.warnings[0]


def test_a_total_row_is_left_out_with_a_warning(common):
    points = common(f"{HEADER}\n{ROWS}Total,-210,78.5,-210.25,78.75\n")
    assert len(points) == 2
    assert "row 4" in points.warnings[0]


@pytest.mark.parametrize("source", ["sourceX,sourceY", "pixelX,pixelY"])
def test_qgis_georeferencer_points(common, source):
    text = (
        f"#CRS: {CRS(26913).to_wkt()}\nmapX,mapY,{source},enable,dX,dY,residual\n"
        "500000.5,4400000.5,10,-20,1,0,0,0\n500100.5,4400100.5,30,-40,0,0,0,0\n500200.5,4400200.5,50,-60,1,0,0,0\n"
    )
    points = common(text, LOCAL, UTM)
    assert (points.ids, points.source.tolist(), points.warnings) == (("1", "3"), [[10, -20], [50, -60]], ())
    assert points.target[1].tolist() == [500200.5, 4400200.5]
    assert "Check --target" in common(text, LOCAL, FEET).warnings[0]


@pytest.mark.parametrize(
    ("names", "system", "expected"),
    [
        ("source_height,target_height", NAD83, (10, 27)),
        ("h,H", NAD83, (10, 27)),
        ("H (m),h (m)", NAD83, (27, 10)),
        ("Ellipsoidal Height,Orthometric Height", NAD83, (10, 27)),
        ("ORTHO_HT,ELL_HT", NAD83, (27, 10)),
        ("height,orthometric_height", NAD83, (10, 27)),
        ("NAVD88,h", NAD83, (27, 10)),
        ("GPS height,RL", NAD83, (10, 27)),
        ("H_new,H_old", N60, (27, 10)),
        ("z1,z2", N60, (10, 27)),
    ],
)
def test_height_headings_find_their_sides(file, names, system, expected):
    path = file(f"id,x,y,{names},N,sigma_height\nA,1.5,2.5,10,27,-17,0.02\n")
    points = read_height_points(path, system)
    assert (points.source_height[0], points.target_height[0], points.sigma[0]) == (*expected, 0.02)
    assert (points.position.tolist(), points.warnings) == ([[1.5, 2.5]], ())
    assert tuple(read_positions(path, system, side=side).coordinates[0, 2] for side in ("source", "target")) == expected


def test_heights_keep_their_stated_unit_and_their_sigmas_add(file):
    points = read_height_points(file("id,lon,lat,h (m),H (ft),sigma_h,sigma_H\nA,1.5,2.5,10,90,0.03,0.04\n"), NAD83)
    assert (points.target_height[0], points.stated_units, points.sigma[0]) == (90, (1, 0.3048), pytest.approx(0.05))


@pytest.mark.usefixtures("as_flags")
def test_heights_headed_by_their_datums(file):
    path = file("id,east,north,N2000,N60\nA,1.5,2.5,10.3,10\n")
    assert read_height_points(path, N60).source_height[0] == read_positions(path, N60).coordinates[0, 2] == 10
    with pytest.raises(InputError, match="--column target_height"):
        read_positions(path, N60, side="target")


def test_one_height_is_not_enough(file):
    with pytest.raises(InputError, match="source_height and target_height"):
        read_height_points(file("id,lon,lat,height\nA,1.5,2.5,10\n"), NAD83)


@pytest.mark.parametrize(
    ("system", "expected"),
    [(NAD83, [-104, 39, 1700]), (UTM, [586592, 4317252, 1700]), (ECEF, [-1201036, -4817093, 3993387])],
)
def test_two_files_join_on_id_with_the_columns_that_suit_each_crs(file, system, expected):
    old = file("id,lon,lat,sigma\nB,-104.5,39.5,0.02\nZ,,,0.1\nA,-105.5,40.5,0.04\n")
    points = read_common_points(old, NAD27, system, target_path=file(STATIONS, "stations.csv"))
    assert (points.ids, points.unpartnered, points.rows.tolist()) == (("B", "A"), ("Z", "C"), [2, 4])
    assert (points.source[0].tolist(), points.target[0].tolist()) == ([-104.5, 39.5], expected)
    np.testing.assert_allclose(points.sigma[:, 0], [0.02, 0.05])
    assert [warning[-2] for warning in points.warnings] == ["Z", "C"]


def test_geocentric_columns_are_never_taken_for_eastings(file):
    with pytest.raises(InputError, match="east and north"):
        read_positions(file(STATIONS.replace("east,north,", "a,b,")), UTM)


def test_two_height_files_are_joined(file):
    stations, levels = file(STATIONS, "stations.csv"), file("Mark,Level,SD\nB,1718.5,0.01\nA,1617.5,0.08\n")
    points = read_height_points(stations, NAD83, target_path=levels)
    assert (points.source_height.tolist(), points.target_height.tolist()) == ([1600, 1700], [1617.5, 1718.5])
    np.testing.assert_allclose(points.sigma, [0.1, 0.01])
    assert read_height_points(stations, NAD83, target_path=stations).target_height[0] == 1617
    assert read_height_points(stations, N60, target_path=levels).source_height[0] == 1617


def test_a_levelled_height_taken_for_an_ellipsoidal_one_is_reported(file):
    first = file("id,lon,lat,height,orthometric_height\nA,-105.5,40.5,,1617\n", "first.csv")
    assert "above the geoid" in read_height_points(first, NAD83, target_path=file("id,H\nA,1618\n")).warnings[0]


def test_given_columns_reach_the_right_file_of_two(file):
    first, second = file("A,-105.5,40.5\n", "first.csv"), file("lat,lon,Ref\n40.75,-105.75,A\n")
    options = ReadOptions(columns={"id": "1", "lon": "2", "lat": "3", "target_id": "Ref"})
    points = read_common_points(first, NAD27, NAD83, options, second)
    assert (points.source.tolist(), points.target.tolist()) == ([[-105.5, 40.5]], [[-105.75, 40.75]])


def test_files_with_no_id_in_common_say_why(file):
    first, second = file("id,lon,lat\n007,1.5,2.5\n", "first.csv"), file("id,lon,lat\n7,1.5,2.5\n")
    with pytest.raises(InputError, match=r"no id in common.*leading zeros"):
        read_common_points(first, NAD27, NAD83, target_path=second)


def test_positions_take_either_side(file):
    path = file(f"{HEADER}\n{ROWS}")
    assert read_positions(path, NAD27).coordinates.tolist() == SOURCE
    assert read_positions(path, NAD83, side="target").coordinates.tolist() == TARGET


def test_the_output_of_transform_reads_back(file):
    text = "id,lon,lat,height,sigma_east,sigma_north\nA,,,,,\n'=B,1.5,2.5,3.5,0.1,0.1\nA,4.5,5.5,,0.1,0.1\nD,,,,,\n"
    points = read_positions(file(text), NAD83, side="target")
    assert points.ids == ("A", "=B", "A", "D")
    np.testing.assert_array_equal(points.coordinates, [[np.nan] * 3, [1.5, 2.5, 3.5], [4.5, 5.5, np.nan], [np.nan] * 3])
    assert "rows 2 and 5" in points.warnings[0]
    assert np.isnan(read_positions(file("id,lon,lat\nA,,\n17,,\n"), NAD83).coordinates).all()
