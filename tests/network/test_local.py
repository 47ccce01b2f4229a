"""Plane and local networks, typed as textbooks print them, against a dense solution; and lines on a projected grid."""

import cmath
import csv
import json
import math
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pyproj import CRS, Transformer

import gridforge
from gridforge.errors import InputError
from gridforge.network import Network, NetworkSettings, Observation, ObservationType, Station, adjust, read_network

CONTROL = "Station,Northing,Easting,Fixed\nA,5000.000,1000.000,yes\nD,5133.468,1905.487,yes\n"
TRAVERSE = """type,at,from,to,value,sigma
bearing,A,,Spire,N 25°10'30" W,fixed
angle,A,Spire,B,85°12'41",5"
horizontal distance,A,,B,340.118,5 mm + 5 ppm
angle,B,A,C,231°05'14",5"
horizontal distance,B,,C,295.640,5 mm + 5 ppm
angle,C,B,D,147°03'20",5"
horizontal distance,C,,D,342.326,5 mm + 5 ppm
angle,D,C,Mast,236°20'08",5"
bearing,Mast,,D,N 45°29'15" W,3"
"""
CORNERS = {"1": (170.71, 270.71), "2": (100.0, 100.0), "3": (241.42, 100.0), "P": (170.71, 170.71), "Q": (260.0, 220.0)}
SIDES = {"1P": 100.01, "2P": 100.02, "3P": 100.03, "12": 184.785, "13": 184.805, "23": 141.44, "1Q": 102.69}
SIDES |= {"3Q": 121.42, "PQ": 102.00}
TRILATERATION = (
    "id,east,north\n" + "".join(f"{mark},{east},{north}\n" for mark, (east, north) in CORNERS.items()),
    "type,from,to,value,sigma (cm)\n" + "".join(f"distance,{a},{b},{length},1\n" for (a, b), length in SIDES.items()),
)


def seconds(degrees, minutes, rest):
    return 3600 * degrees + 60 * minutes + rest


def bearing(line):
    """Arc-seconds, of a line that is north + i east."""
    return math.degrees(cmath.phase(line)) % 360 * 3600


def test_a_traverse_between_reference_objects_matches_a_dense_solution(local, dense, tmp_path):
    def model(x):
        a, b, c, d = 5000 + 1000j, complex(x[1], x[0]), complex(x[3], x[2]), 5133.468 + 1905.487j
        spire, mast, turn = x[4], x[5], 1_296_000
        return [
            *(spire, (bearing(b - a) - spire) % turn, abs(b - a)),
            *((bearing(c - b) - bearing(a - b)) % turn, abs(c - b)),
            *((bearing(d - c) - bearing(b - c)) % turn, abs(d - c)),
            *((mast - bearing(c - d)) % turn, mast),
        ]

    observed = [seconds(334, 49, 30), seconds(85, 12, 41), 340.118, seconds(231, 5, 14), 295.640]
    observed += [seconds(147, 3, 20), 342.326, seconds(236, 20, 8), seconds(134, 30, 45)]
    sigmas = np.array([1e-3, 5, 0.005 + 340.118 * 5e-6, 5, 0.005 + 295.64 * 5e-6, 5, 0.005 + 342.326 * 5e-6, 5, 3])
    truth = dense(model, observed, np.diag(sigmas**2), [1295, 5170, 1570, 5063, observed[0], observed[-1]])

    result = local(CONTROL, TRAVERSE, out=tmp_path / "out")
    truth.check(result)
    assert (result.reference_objects, result.degrees_of_freedom, result.warnings) == (("Spire", "Mast"), 3, ())
    for mark, own in (("B", slice(0, 2)), ("C", slice(2, 4))):
        found = result.station(mark)
        assert (found.east, found.north) == pytest.approx(truth.x[own], abs=1e-6)
        assert found.covariance[:2, :2] == pytest.approx(truth.covariance[own, own], rel=1e-4)

    difference = np.hstack([-np.eye(2), np.eye(2), np.zeros((2, 2))])
    squares, axes = np.linalg.eigh(difference @ truth.covariance @ difference.T)
    line = result.relative_ellipses[1]
    assert [(each.at, each.to) for each in result.relative_ellipses] == list(pairwise("ABCD"))
    assert (line.ellipse_minor, line.ellipse_major) == pytest.approx(squares**0.5, rel=1e-4)
    assert line.ellipse_bearing == pytest.approx(math.degrees(math.atan2(*axes[:, 1])) % 180, abs=0.01)
    assert line.sigma_distance == pytest.approx(result.observations[4].sigma_adjusted, rel=1e-4)

    with (tmp_path / "out" / "stations.csv").open() as stream:
        assert next(csv.reader(stream))[:6] == ["id", "east", "north", "sigma_east", "sigma_north", "ellipse_major"]
    assert json.loads((tmp_path / "out" / "report.json").read_bytes())["crs"]["kind"] == "local"
    assert "The network" in (tmp_path / "out" / "report.html").read_text(encoding="utf-8")


@pytest.mark.parametrize("chosen", ["123PQ", "12Q"])
def test_a_free_trilateration_matches_a_dense_solution(local, dense, chosen):
    def model(x):
        points = dict(zip(CORNERS, x.reshape(-1, 2), strict=True))
        return [math.dist(points[a], points[b]) for a, b in SIDES]

    conditions = [
        np.multiply(row, mark in chosen) for mark, (e, n) in CORNERS.items() for row in ([1, 0, n], [0, 1, -e])
    ]
    truth = dense(model, list(SIDES.values()), 1e-4 * np.eye(9), np.ravel(list(CORNERS.values())), conditions)
    result = local(*TRILATERATION, **({"datum": "free"} if len(chosen) == 5 else {"datum_marks": ",".join(chosen)}))
    truth.check(result)
    assert np.ravel([(s.east, s.north) for s in result.stations]) == pytest.approx(truth.x, abs=1e-6)
    for index, found in enumerate(result.stations):
        own = slice(2 * index, 2 * index + 2)
        assert found.covariance[:2, :2] == pytest.approx(truth.covariance[own, own], abs=1e-9)
    assert (result.datum_marks, result.defects, result.warnings) == (tuple(chosen), ("position", "orientation"), ())


def test_the_stations_file_is_the_local_side_of_a_site(local, write, tmp_path):
    result = local(CONTROL, TRAVERSE, out=tmp_path / "out")
    turned = {each.id: (320_000 + each.north, 5_813_000 - each.east) for each in result.stations}
    control = write("map.csv", "id,east,north\n" + "".join(f"{mark},{e},{n}\n" for mark, (e, n) in turned.items()))
    site = gridforge.site([tmp_path / "out" / "stations.csv", control], "local", 7855, tmp_path / "site")
    assert site.transform([[1000, 5000]]).coordinates[0, :2] == pytest.approx(turned["A"], abs=0.003)


def test_units_in_full_width_brackets_are_read(local):
    stations, observations = TRILATERATION
    wide = observations.replace("(cm)", "\N{FULLWIDTH LEFT PARENTHESIS}cm/mgon\N{FULLWIDTH RIGHT PARENTHESIS}")
    result = local(stations, wide, datum="free")
    assert [each.sigma for each in result.observations] == pytest.approx([0.01] * len(SIDES))


def test_one_mark_cannot_orient_a_free_network(local):
    with pytest.raises(InputError, match="do not fix the orientation"):
        local(*TRILATERATION, datum_marks="1")


def test_the_stations_table_can_choose_the_datum(local):
    stations = "id,east,north,fix\n" + "".join(
        f"{m},{e},{n},{'datum' * (m in '12Q')}\n" for m, (e, n) in CORNERS.items()
    )
    result = local(stations, TRILATERATION[1])
    assert result.stations == local(*TRILATERATION, datum_marks="1,2,Q").stations
    assert result.settings.datum == "free"


@pytest.mark.parametrize("crs", ["local", None])
def test_a_levelling_net_matches_a_dense_solution(local, dense, crs):
    runs = [("A", "B", 25.42, 18.1), ("B", "C", 10.34, 9.4), ("C", "A", -35.20, 14.2), ("B", "D", -15.54, 17.6)]
    runs += [("D", "E", 21.32, 13.5), ("E", "C", 4.82, 9.9), ("E", "A", -31.02, 13.8), ("C", "D", -26.11, 14.0)]

    def model(x):
        heights = dict(zip("ABCDE", [800, *x], strict=True))
        return [heights[b] - heights[a] for a, b, *_ in runs]

    truth = dense(model, [run[2] for run in runs], np.diag([0.05**2 * run[3] for run in runs]), [800] * 4)
    table = "type,from,to,value,length (km),sigma_root_km\n" + "".join(
        "level,{},{},{},{},50 mm\n".format(*r) for r in runs
    )
    result = local("id,height,fix\nA,800.000,h\n", table, crs=crs)
    truth.check(result)
    assert [s.height for s in result.stations[1:]] == pytest.approx(truth.x, abs=1e-6)
    assert [s.sigma_height**2 for s in result.stations[1:]] == pytest.approx(np.diag(truth.covariance))
    assert [line.sigma_height for line in result.relative_ellipses] == pytest.approx(
        [o.sigma_adjusted for o in result.observations]
    )


def test_angles_with_their_correlation_give_what_their_directions_do(local):
    stations = "id,east,north,fix\nA,0,0,en\nB,1000,0,en\nC,900,1100,en\nD,-200,800,en\nP,400,400,\n"
    readings = {"A": 0.0, "B": 287.4340, "C": 189.4861, "D": 87.4330}
    directions = "".join(f"direction,P,,{to},{value},0.5,\n" for to, value in readings.items())
    angles = "".join(
        f"angle,P,{a},{b},{(readings[b] - readings[a]) % 400:.4f},{0.5 * 2**0.5},r\n" for a, b in pairwise(readings)
    )
    angles += "correlation,1,,2,-0.5,,r\ncorrelation,2,,3,-0.5,,r\n"
    heading = "type,from,backsight,to,value (gon),sigma (mm/mgon),set\nhorizontal_distance,P,,A,565.69,3,\n"
    one, other = (local(stations, heading + rows) for rows in (directions, angles))
    assert one.observations[0].sigma == 0.003
    assert other.chi_square == pytest.approx(one.chi_square, rel=1e-6)
    assert other.station("P").east == pytest.approx(one.station("P").east, abs=1e-7)
    assert other.station("P").covariance[:2, :2] == pytest.approx(one.station("P").covariance[:2, :2], rel=1e-6)


def test_a_row_that_is_not_used_still_counts_in_its_set(write):
    rows = "".join(f"level,A,{to},1,0.002,s,{use}\n" for to, use in zip("BCD", ["no", "", ""], strict=True))
    text = f"type,from,to,value,sigma,set,use\n{rows}correlation,1,2,0.9,,s,\ncorrelation,2,3,0.25,,s,\n"
    (cluster,) = read_network(write("o.csv", text)).observations
    assert ([o.to for o in cluster.observations], cluster.covariance[0, 1]) == (["C", "D"], pytest.approx(1e-6))


def sights(points, lines):
    """Exact observations in a local space, with the instrument 1.5 m and the target 1.2 m up."""
    for at, to in lines.split():
        east, north, up = np.subtract(points[to], points[at]) - [0, 0, 0.3]
        yield Observation(ObservationType.DIRECTION, at, to, math.degrees(math.atan2(east, north)) - ord(at), 1.0)
        yield Observation(ObservationType.DISTANCE, at, to, math.hypot(east, north, up), 0.001, 0, 0, 0, 1.5, 1.2)
        yield Observation(
            ObservationType.ZENITH,
            at,
            to,
            math.degrees(math.atan2(math.hypot(east, north), up)),
            20.0,
            0,
            0,
            0,
            1.5,
            1.2,
        )


@settings(max_examples=10)
@given(st.floats(-5e6, 5e6), st.floats(-5e6, 5e6), st.floats(0, 6.28))
def test_a_local_network_in_space_gives_the_truth_wherever_its_origin(east, north, turn):
    shape = {"A": (0, 5), "B": (200 + 30j, 25), "C": (150 + 180j, -10), "D": (-40 + 120j, 60)}
    turned = {mark: (z * cmath.rect(1, turn), height) for mark, (z, height) in shape.items()}
    points = {mark: (east + z.real, north + z.imag, height) for mark, (z, height) in turned.items()}
    control = [Station(m, height=points[m][2], east=points[m][0], north=points[m][1], fix="enh") for m in "AB"]
    result = adjust(Network(control, list(sights(points, "AB AC AD CA CB CD")), "local"))
    assert max(math.dist((s.east, s.north, s.height), points[s.id]) for s in result.stations) < 1e-6
    assert {(s.lon, s.x, s.orthometric_height) for s in result.stations} == {(None, None, None)}


def test_curvature_is_pointed_out_and_can_be_allowed_for(survey):
    items = [*survey.azimuths("AB"), *survey.distances("AB"), *survey.zeniths("AB")]
    network = Network([Station("A", height=100.0, east=0.0, north=0.0, fix="enh")], items, "local")
    assert "curvature comes to 250 mm" in adjust(network).warnings[0]
    assert adjust(network, NetworkSettings(curvature=True)).station("B").height == pytest.approx(160, abs=0.002)


@pytest.mark.parametrize(("crs", "shift", "sign"), [(7855, (0, 0), 1), (2053, (-116, 9), -1), (2263, (-219, 77.7), 1)])
def test_grid_and_ground_lines_give_the_truth_in_a_projected_crs(survey, crs, shift, sign):
    """In UTM, in a grid that points west and south, and in one in feet. PROJ gives the truth."""
    survey.places = {k: (lon + shift[0], lat + shift[1], h) for k, (lon, lat, h) in survey.places.items()}
    project = Transformer.from_crs(CRS(crs).geodetic_crs, crs, always_xy=True)
    unit = project.target_crs.axis_info[0].unit_conversion_factor
    plan = {mark: project.transform(*place[:2]) for mark, place in survey.places.items()}
    grid = {mark: sign * unit * complex(y, x) for mark, (x, y) in plan.items()}

    def level(at, to):
        middle = (survey.places[at][2] + survey.places[to][2]) / 2
        return math.dist(*(survey.xyz(mark, middle - survey.places[mark][2]) for mark in (at, to)))

    items = [
        Observation(ObservationType.GRID_BEARING, "A", "F", bearing(grid["F"] - grid["A"]) / 3600, 1.0),
        *survey.angles("FAB ABC"),
        Observation(ObservationType.GRID_DISTANCE, "A", "B", abs(grid["B"] - grid["A"]), 0.002),
        Observation(ObservationType.HORIZONTAL_DISTANCE, "B", "C", level("B", "C"), 0.002),
        Observation(ObservationType.GRID_BEARING, "C", "D", bearing(grid["D"] - grid["C"]) / 3600, 1.0),
        Observation(ObservationType.HORIZONTAL_DISTANCE, "C", "D", level("C", "D"), 0.002),
        Observation(ObservationType.EAST_DIFFERENCE, "D", "E", (grid["E"] - grid["D"]).imag, 0.002),
        Observation(ObservationType.NORTH_DIFFERENCE, "D", "E", (grid["E"] - grid["D"]).real, 0.002),
    ]
    stations = [Station("A", height=100.0, east=plan["A"][0], north=plan["A"][1], fix="en")]
    stations += [Station(mark, height=survey.places[mark][2]) for mark in "BCD"]
    result = adjust(Network(stations, items, crs))
    # The bearing to F, which has no coordinates, lacks its arc-to-chord correction of up to 0.4 seconds.
    assert (result.reference_objects, survey.worst_plan_error(result) < 0.006) == (("F",), True)
    exact = adjust(
        Network([*stations, replace(stations[0], id="F", east=plan["F"][0], north=plan["F"][1])], items, crs)
    )
    assert survey.worst_plan_error(exact) < 2e-5
    assert exact.relative_ellipses[-1].ellipse_major == pytest.approx(0.002, rel=1e-3)
    assert any(
        "no height for marks B, C and D" in w
        for w in adjust(Network([replace(stations[0], height=None)], items, crs)).warnings
    )


@pytest.mark.parametrize(
    ("row", "options", "message"),
    [
        ("ellipsoid_arc,A,,B,340,0.01", {}, "row 11: .* a local network has no place"),
        ("bearing,A,,B,N 95 00 00 E,1", {}, "row 11, column value: .* over 90 degrees"),
        ("direction,B,,Tpyo,10,1", {}, "approximate position for mark Tpyo"),
        ("correlation,1,,2,0.5,", {}, "row 11: the set is missing"),
        ("", {"crs": None}, "give `local` as its CRS"),
        ("", {"datum_marks": "B"}, "'B' is not in the list of stations"),
        ("", {"datum_marks": "A", "datum": "minimum"}, "cannot go with"),
        ("", {"exclude": "Z"}, "names mark Z, which the network does not have"),
    ],
)
def test_bad_input_is_refused_with_its_cause(local, row, options, message):
    with pytest.raises(InputError, match=message):
        local(CONTROL, TRAVERSE + row, **options)


def test_what_has_no_meaning_in_a_crs_is_refused_or_named(local, survey):
    with pytest.raises(InputError, match="use east_difference"):
        adjust(Network([], survey.baselines("AB"), "local"))
    with pytest.raises(InputError, match="has a longitude and latitude"):
        adjust(survey.network(survey.levels("AB"), {"A": "enh"}, crs="local"))
    with pytest.raises(InputError, match="is on a grid"):
        adjust(survey.network([Observation(ObservationType.GRID_DISTANCE, "A", "B", 5.0, 0.01)], {"A": "enh"}))
    with pytest.raises(InputError, match=r"unit of column 'sigma \(mils\)' is not known"):
        local(CONTROL, TRAVERSE.replace(",sigma", ",sigma (mils)"))
    assert "--geoid played no part" in local(CONTROL, TRAVERSE, geoid=20).warnings[0]
    assert (
        "--x-axis" in local(TRILATERATION[0].replace("east,north", "X,Y"), TRILATERATION[1], datum="free").warnings[0]
    )
