import gzip

import numpy as np
import openpyxl
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import PIPELINES, ROOT

from gridforge.errors import InputError
from gridforge.network import NetworkSettings, adjust, read_network
from gridforge.network.formats.cells import Cell
from gridforge.points import ReadOptions

STATIONS = (PIPELINES / "middle-harbour-stations.csv").read_text()
OBSERVATIONS = (PIPELINES / "middle-harbour-observations.csv").read_text()
DEFAULTS = {
    "distance": {"sigma": 0.002, "ppm": 1},
    "direction": {"sigma": 1.7, "centring": 0.001},
    "level": {"sigma": 0.007},
}


def harvey(*files, **keywords):
    return adjust(read_network(*files, crs="EPSG:28356", defaults=DEFAULTS, **keywords), NetworkSettings(geoid=22.86))


def assert_is_harvey(result):
    """As Harvey, Elford and Turner print them."""
    assert round(result.variance_factor, 2) == 1.48
    assert result.station("6").north == pytest.approx(6258490.674, abs=5e-4)


SAVED = {
    "semicolons": lambda text: text.replace(",", ";").replace(".", ",").encode("cp1252"),
    "utf-16 tabs": lambda text: text.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "gzip": lambda text: gzip.compress(text.encode()),
    "title and capitals": lambda text: f"Middle Harbour\n\n# by hand\n{text.upper()}\n,,\n".encode("utf-8-sig"),
}


@pytest.mark.parametrize("way", SAVED)
def test_tables_as_people_save_them_give_the_same_result(tmp_path, way):
    (tmp_path / "a").write_bytes(SAVED[way](OBSERVATIONS))
    (tmp_path / "b").write_bytes(SAVED[way](STATIONS))
    assert_is_harvey(harvey(tmp_path / "a", tmp_path / "b"))


def test_one_workbook_holds_both_tables(tmp_path):
    book = openpyxl.Workbook()
    for title, text in (("Observations", OBSERVATIONS), ("Stations", STATIONS)):
        sheet = book.create_sheet(title)
        for line in text.splitlines():
            sheet.append([float(c) if c.lstrip("-").replace(".", "").isdigit() else c for c in line.split(",")])
    book.save(tmp_path / "job.xlsx")
    assert_is_harvey(harvey(tmp_path / "job.xlsx"))


def test_tables_with_no_header_are_read_by_named_columns(write):
    (station_names, stations), (names, observations) = (text.split("\n", 1) for text in (STATIONS, OBSERVATIONS))
    files = write("s.csv", stations), write("o.csv", observations)
    with pytest.raises(InputError, match="station_columns="):
        harvey(*files)
    assert_is_harvey(harvey(*files, station_columns=station_names.split(","), observation_columns=names.split(",")))


def test_the_free_marks_need_not_be_listed(write):
    assert_is_harvey(harvey(write("s.csv", "\n".join(STATIONS.splitlines()[:3])), write("o.csv", OBSERVATIONS)))


def test_everyday_headings_units_and_angles_are_read(write):
    text = (
        "Type,At,From,To,Observed,SD,HI (mm),Remarks,Use\n"
        "Slope distance,007,,B,100 ft,2mm+3ppm,1500,windy,\n"
        'Horizontal angle,007,B,C,"12°30\'36""",3s,,,yes\n'
        "ZENITH,007,,B,100 gon,5,,,\n"
        "distance,007,,C,oops,,,,no\n"
    )
    distance, angle, zenith = read_network(write("o.csv", text)).observations
    assert (distance.at, distance.value, distance.sigma, distance.ppm) == ("007", 30.48, 0.002, 3)
    assert distance.instrument_height == 1.5
    assert (angle.marks, angle.value, angle.sigma) == (("007", "B", "C"), 12.51, 3)
    assert zenith.value == 90


@given(st.integers(1, 9999), st.integers(0, 99), st.sampled_from(["", " "]))
def test_a_sigma_reads_back(tenths, ppm, gap):
    cell = Cell(f"{tenths / 10}{gap}mm{gap}+{gap}{ppm}{gap}ppm", None, ".", "here")
    assert cell.sigma(angular=False) == pytest.approx((tenths / 1e4, ppm))


@pytest.mark.parametrize(("heading", "cell"), [("sigma (mgon)", "0.3"), ("sigma", "0.3 mgon"), ("sigma", "3cc")])
def test_sigmas_in_milligons_and_centesimal_seconds_are_converted(write, heading, cell):
    case = ROOT / "tests" / "network" / "cases" / "sigma-mgon-heading"
    text = (case / "observations.csv").read_text().replace("sigma (mgon)", heading).replace(",0.3\n", f",{cell}\n")
    result = adjust(read_network(case / "stations.csv", write("o.csv", text), crs="EPSG:7855"))
    # With all directions observed in an equilateral triangle, the apex has the sigma side x sigma / sin 60 degrees.
    radians = 0.0003 * np.pi / 200
    assert result.station("C").sigma_east == pytest.approx(300 * radians / np.sin(np.pi / 3), rel=1e-3)


def test_packed_angles_are_read_on_request_and_suspected_otherwise(write):
    rows = "".join(f"azimuth,A,P{i},{10 * i}.{2 * i:02}{3 * i:02},1\n" for i in range(1, 20))
    path = write("o.csv", f"type,from,to,value,sigma\n{rows}")
    assert "--packed-angles" in read_network(path).warnings[0]
    first = read_network(path, options=ReadOptions(packed_angles=True)).observations[0]
    assert first.value == pytest.approx(10 + 2 / 60 + 3 / 3600)


def test_levelling_is_weighted_by_the_root_of_its_length(write):
    path = write("o.csv", "type,from,to,value,length_km,sigma\nlevel,A,B,1.5,9,\nlevel,A,B,1.5,9,0.001\n")
    network = read_network(path, defaults={"level": {"sigma_root_km": "4 mm"}})
    assert [o.sigma for o in network.observations] == pytest.approx([0.012, 0.001])


def test_a_cluster_keeps_its_full_covariance(write):
    text = (
        "type,set,from,to,dx,dy,dz,cov_xx,cov_xy,cov_xz,cov_yx,cov_yy,cov_yz,cov_zx,cov_zy,cov_zz,frame,epoch\n"
        "baseline,day1,A,B,1,2,3,10,1,2,,20,3,,,30,ITRF2014,2020-07-02\n"
        "baseline,day1,A,C,4,5,6,40,0,0,,50,0,,,60,,\n"
        "covariance,day1,1,2,,,,1,2,3,4,5,6,7,8,9,,\n"
    )
    (cluster,) = read_network(write("o.csv", text)).observations
    assert cluster.covariance[1].tolist() == [1, 20, 3, 4, 5, 6]
    assert cluster.covariance[5].tolist() == [3, 6, 9, 0, 0, 60]
    assert (cluster.frame, cluster.epoch) == ("ITRF2014", pytest.approx(2020.5, abs=0.002))


def test_a_baselines_sigma_centring_and_vertical_factor_act_in_the_local_horizon(write, survey):
    vector = survey.xyz("B") - survey.xyz("A")
    stations = write("s.csv", "id,x,y,z,fix\nA,{},{},{},all\n".format(*survey.xyz("A")))
    row = "gnss,A,B,{},{},{},3 mm + 1 ppm,2,0.002".format(*vector)
    files = stations, write("o.csv", f"type,from,to,dx,dy,dz,sigma,vertical_factor,centring\n{row}\n")
    mark = adjust(read_network(*files, crs="EPSG:7844")).station("B")
    sigma = 0.003 + 1e-6 * np.linalg.norm(vector)
    assert (mark.sigma_east, mark.sigma_height) == pytest.approx(((sigma**2 + 2 * 0.002**2) ** 0.5, 2 * sigma))


def test_each_component_may_be_fixed_weighted_or_free(write):
    text = (
        "Station,Easting,Northing,H,Fixed,sigma_east,sigma_north,sigma_height\n"
        "1,337675.093,6257970.269,2.732,en,,,0.01\n"
        "2,337733.104,6257875,4.4,e,,,\n"
        "3,337185.55,6257725.83,,,0.5,0.5,\n"
    )
    result = harvey(write("s.csv", text), write("o.csv", OBSERVATIONS))
    assert (result.station("1").sigma_east, result.station("1").sigma_height) == (0, pytest.approx(0.01))
    assert result.station("1").orthometric_height == pytest.approx(2.732)
    assert result.station("2").east == pytest.approx(337733.104, abs=1e-6)
    assert result.station("2").north == pytest.approx(6257870.969, abs=0.02)
    assert [(o.type, o.at) for o in result.observations[2:4]] == [("east", "3"), ("north", "3")]


def test_weighted_geographic_marks_have_sigmas_in_metres(write):
    path = write("s.csv", "id,lat,lon,h,sigma\nA,37 00 00 S,180 00 00 E,5,0.02\n")
    mark = adjust(read_network(path, crs="EPSG:4326")).station("A")
    assert (mark.lat, mark.sigma_east, mark.sigma_north, mark.sigma_height) == pytest.approx((-37, 0.02, 0.02, 0.02))


def test_a_blank_setup_height_among_others_is_pointed_out(write):
    result = harvey(write("s.csv", STATIONS), write("o.csv", OBSERVATIONS.replace("1.480", "n/a")))
    assert "row 2: the instrument_height is blank" in result.warnings[0]


def test_each_column_shows_its_own_decimal_mark(write):
    text = "type;from;to;value;sigma;hi\ndistance;A;B;547.222;0,002;1,5\ndistance;A;C;1012.101;0,003;1,6\n"
    assert [(o.value, o.sigma) for o in read_network(write("o.csv", text)).observations] == [
        (547.222, 0.002),
        (1012.101, 0.003),
    ]


def test_ids_that_match_nothing_are_named(write):
    with pytest.raises(InputError, match="none of them is among the stations, P1"):
        harvey(write("s.csv", "id,height\nP1,5\n"), write("o.csv", OBSERVATIONS))


def test_sets_of_two_files_are_two_sets(write):
    header = OBSERVATIONS.splitlines()[0]
    again = write("again.csv", "\n".join([header, "direction,1,3,90 00 00.0", "direction,1,2,356 14 24.3"]))
    result = harvey(write("s.csv", STATIONS), write("o.csv", OBSERVATIONS), again)
    assert len(result.orientations) == 7
    assert result.test.passed


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("distance,1,3", "gravity,1,3", "row 2: gridforge does not handle observations of type 'gravity'"),
        ("distance,1,3", "distanse,1,3", "Did you mean distance"),
        ("distance,1,3", "distance,1,1", "row 2: .* names one mark twice"),
        ("distance,1,3", "angle,1,3", "row 2: .* has no backsight"),
        ("547.222", "", "row 2: the value is missing"),
        ("547.222", "54t", "row 2, column value: '54t' is not a number"),
        ("547.222", "-5", "positive distance"),
        ("266 14 24.3", "266 74 24.3", "row 9, column value: .* minutes of 60"),
        ("direction,1,2", "direction,1,3", "row 9: .* name each round in the column `set`"),
        ("direction,1,2", "azimuth,1,2", "row 9: .* has no standard deviation"),
        ("instrument_height", "instrumnt_height", "Did you mean instrument_height"),
        ("-0.63", "0.99", "row 22: the baseline from 3 to 2 .* positive definite"),
        ("-1.885,", "-1.885,1.5", "row 26: .* setup heights"),
        ("2,337733.104", "1,337733.104", "repeated id '1' in rows 2 and 3"),
        ("6257712,", ",", r"row 4 \(mark 3\): the value is missing"),
        ("2.732,enh", "2.732,hv", "row 2: cannot tell what 'hv' fixes"),
        ("2.732,enh", ",enh", "row 2: mark 1 is fixed in height but has none"),
        ("east,north", "north,east", "swapped"),
    ],
)
def test_bad_input_names_its_place(write, old, new, message):
    with pytest.raises(InputError, match=message):
        harvey(write("s.csv", STATIONS.replace(old, new)), write("o.csv", OBSERVATIONS.replace(old, new)))
