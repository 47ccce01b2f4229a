"""Nothing that is given to an adjustment is ignored or destroyed in silence."""

import math

import pytest

from gridforge.errors import InputError
from gridforge.jobs.network_job import NetworkJob
from gridforge.network import (
    Network,
    NetworkSettings,
    Observation,
    ObservationType,
    Station,
    adjust,
    read_network,
    write_adjustment,
)
from gridforge.points import ReadOptions

STATIONS = "id,east,north,height,fix,sigma,description\nA,337675.093,6257970.269,25.000,enh,,pillar\n"
OBSERVATIONS = """type,from,to,value,sigma,instrument_height,target_height,set,use,frame
azimuth,A,B,90 00 00,2,,,,,
distance,A,B,100.000,0.002,1.600,1.500,,,
zenith,A,B,90 00 00,2,1.600,1.500,,,
distance,A,B,100.001,0.002,1.600,1.500,,,
"""


@pytest.fixture
def run(write):
    def adjusted(stations=STATIONS, observations=OBSERVATIONS, **options):
        files = write("s.csv", stations), write("o.csv", observations)
        return NetworkJob.from_files(files, **{"crs": "EPSG:28356", **options}).run()

    return adjusted


def with_cell(text, row, column, cell):
    rows = [line.split(",") for line in text.splitlines()]
    rows[row - 1][rows[0].index(column)] = cell
    return "\n".join(map(",".join, rows))


@pytest.mark.parametrize("error", ["#REF!", "#N/A", "Err:502"])
def test_an_error_cell_is_refused_in_every_column(run, error):
    for column in OBSERVATIONS.splitlines()[0].split(","):
        with pytest.raises(InputError, match=rf"o\.csv, row 3, column {column}: .* spreadsheet's error"):
            run(observations=with_cell(OBSERVATIONS, 3, column, error))
    for column in STATIONS.splitlines()[0].split(","):
        with pytest.raises(InputError, match=rf"s\.csv, row 2, column {column}: .* spreadsheet's error"):
            run(with_cell(STATIONS, 2, column, error))


def test_a_whole_column_of_errors_is_refused_and_mending_it_works(run):
    with pytest.raises(InputError, match="row 3, column instrument_height"):
        run(observations=OBSERVATIONS.replace("1.600", "#REF!"))
    result = run()
    assert result.station("B").height == pytest.approx(25.101, abs=5e-4)
    assert not result.warnings
    unused = with_cell(with_cell(OBSERVATIONS, 5, "value", "#N/A"), 5, "use", "no")
    assert len(run(observations=unused).observations) == 3


def test_the_columns_that_were_not_used_are_listed(run):
    observations = with_cell(OBSERVATIONS, 2, "frame", "windy").replace("frame", "remarks")
    notes = run(STATIONS.replace("description", "owner"), observations).notes
    assert [note.rpartition("not used: ")[2] for note in notes if note.startswith("Columns")] == ["owner", "remarks"]


@pytest.mark.parametrize(
    ("given", "warning"),
    [
        ({"observations": with_cell(OBSERVATIONS, 3, "frame", "WGS84")}, "row 3: frame played no part"),
        ({"observations": with_cell(OBSERVATIONS, 2, "sigma", "2 + 1 ppm")}, "takes no ppm"),
        ({"observations": OBSERVATIONS + "ellipsoid_arc,A,B,100,0.002,1.6,1.5,,,"}, "takes no setup height"),
        ({"stations": with_cell(STATIONS, 2, "sigma", "0.01")}, "row 2: the sigma played no part"),
        ({"station_columns": ["id", "north", "east"]}, "--station-columns played no part"),
        ({"sheet": "marks"}, "--sheet played no part"),
        ({"west_positive": True}, "--west-positive played no part"),
        ({"x_axis": "north"}, "--x-axis played no part"),
        ({"fix": "A", "datum": "free"}, "--fix was not used"),
    ],
)
def test_what_plays_no_part_is_warned_of(run, given, warning):
    assert any(warning in each for each in run(**given).warnings)


def test_an_observed_longitude_counts_westward_on_request(write):
    path = write("o.csv", "type,from,value,sigma\nlongitude,A,98.5,0.01\nlongitude,A,98.5W,0.01\n")
    network = read_network(path, crs="EPSG:4269", options=ReadOptions(west_positive=True))
    assert [o.value for o in network.observations] == [-98.5, -98.5]


def test_no_output_replaces_an_input(run, tmp_path):
    out = tmp_path / "out"
    run(out=out)
    files, before = [out / "stations.csv", tmp_path / "o.csv"], (out / "stations.csv").read_bytes()
    with pytest.raises(InputError, match=r"stations\.csv is an input"):
        NetworkJob.from_files(files, crs="EPSG:28356", out=tmp_path / "out" / ".." / "out").run()
    with pytest.raises(InputError, match=r"stations\.csv is an input"):
        write_adjustment(adjust(read_network(*files, crs="EPSG:28356")), out)
    assert (out / "stations.csv").read_bytes() == before
    NetworkJob.from_files(files, crs="EPSG:28356", out=tmp_path / "again").run()
    assert (tmp_path / "again" / "stations.csv").exists()


def test_geocentric_stations_near_the_equator_are_read(run):
    stations = "id,x,y,z,fix\nA,1275425.698,-6252159.404,-12168.539,enh\n"
    result = run(stations, "type,from,to,dx,dy,dz,sigma\nbaseline,A,B,490.1,100.2,300.3,0.005\n", crs="EPSG:4978")
    a, b = result.station("A"), result.station("B")
    assert (a.lon, a.lat, a.height) == pytest.approx((-78.47, -0.11, 2800), abs=1e-3)
    assert (b.x, b.y, b.z) == pytest.approx((1275915.798, -6252059.204, -11868.239), abs=1e-4)


def test_a_stations_x_may_be_its_northing(run):
    stations = "id,X,Y,height,fix\nA,-35000,-6000,25,enh\n"
    mark = run(stations, crs="EPSG:6677", x_axis="north").station("A")
    assert (mark.east, mark.north) == pytest.approx((-6000, -35000), abs=1e-4)
    assert any("--x-axis" in warning for warning in run(stations, crs="EPSG:6677").warnings)


def test_a_network_in_memory_gets_the_checks_of_files(survey):
    lost_sign = Network([Station("A", 145, 37, 0, fix="enh")], survey.baselines("AB"), "EPSG:7844")
    with pytest.raises(InputError, match="latitude has the wrong sign"):
        adjust(lost_sign)
    assert "wrong sign" in adjust(lost_sign, NetworkSettings(trust_coordinates=True)).warnings[0]
    faces = [Observation(ObservationType.DIRECTION, "A", "B", reading, 1.0) for reading in (10, 190)]
    with pytest.raises(InputError, match=r"differs by 180\.00 degrees"):
        adjust(survey.network([*survey.baselines("AB"), *faces], {"A": "enh"}))
    with pytest.raises(InputError, match="setup heights"):
        Observation(ObservationType.LEVEL, "A", "B", 1.0, 0.002, instrument_height=1.5)
    with pytest.raises(InputError, match="has the epoch nan"):
        survey.baselines("AB", epoch=math.nan)
    with pytest.raises(InputError, match="has no id"):
        Station(" ")


def test_defaults_given_in_python_are_checked_as_a_recipes_are(run):
    with pytest.raises(InputError, match="distanse"):
        run(defaults={"distanse": {"sigma": 0.002}})


def test_a_point_among_decimal_commas_is_not_taken_for_thousands(run):
    commas = OBSERVATIONS.replace(",", ";").replace(".", ",")
    assert run(observations=commas).station("B").height == pytest.approx(25.101, abs=5e-4)
    with pytest.raises(InputError, match=r"row 3, column value: '100\.000' could be 100 or 100000"):
        run(observations=commas.replace("100,", "100."))
