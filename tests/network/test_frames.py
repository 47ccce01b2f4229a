from dataclasses import replace

import numpy as np
import pytest

from gridforge.errors import InputError
from gridforge.network import Network, NetworkSettings, Station, adjust, baselines, positions, read_network

# The GDA2020 Technical Manual's rotation rates of the Australian plate, in radians a year, and its worked example.
PLATE = np.radians([0.00150379, 0.00118346, 0.00120716]) / 3600
ALICE_GDA94 = (-4052051.7643, 4212836.2017, -2545106.0245)
ALICE_GDA2020 = (-4052052.7379, 4212835.9897, -2545104.5898)


@pytest.fixture
def survey(survey):
    survey.places["B"] = (148.0, -34.0, 500.0)
    return survey


def baseline_in_2005(survey, **frame):
    vector = survey.xyz("B") - survey.xyz("A")
    return [baselines([("A", "B")], vector - 15 * np.cross(PLATE, vector), 1e-4 * np.eye(3), **frame)]


@pytest.mark.parametrize("frame", ["ITRF2014", "itrf2014", "EPSG:7789"])
def test_baselines_are_transformed_unless_taken_as_they_stand(survey, frame):
    network = survey.network(baseline_in_2005(survey, frame=frame, epoch=2005), {"A": "enh"})
    result = adjust(network)
    assert survey.worst_error(result) < 1e-5
    assert "ITRF2014 to GDA2020" in result.notes[0]
    assert survey.worst_error(adjust(network, NetworkSettings(transform=False))) > 0.03


def test_plate_motion_carries_a_baseline_to_the_networks_epoch(survey):
    network = survey.network(baseline_in_2005(survey, epoch=2005), {"A": "enh"}, crs="ITRF2014", epoch=2020)
    assert survey.worst_error(adjust(network)) < 5e-4
    assert survey.worst_error(adjust(network, NetworkSettings(plate="pcfc"))) > 0.03


def test_the_plate_is_asked_for_near_a_boundary_when_it_matters(survey):
    survey.places = {"A": (139, 35, 0), "B": (140, 36, 0)}
    network = survey.network(survey.baselines("AB", epoch=2005), {"A": "enh"}, crs="ITRF2014", epoch=2020)
    with pytest.raises(InputError, match=r"plate=.A=PLATE"):
        adjust(network)
    assert survey.worst_error(adjust(replace(network, epoch=2005.01))) < 1e-6


def test_positions_and_stations_are_transformed(survey):
    observed = positions(["A"], ALICE_GDA94, 1e-4 * np.eye(3), frame="GDA94")
    mark = adjust(Network([], [observed], "EPSG:7844")).station("A")
    assert (mark.x, mark.y, mark.z) == pytest.approx(ALICE_GDA2020, abs=2e-4)

    old = adjust(Network([], [observed], "EPSG:4283")).station("A")
    station = Station("A", old.lon, old.lat, old.height, fix="enh", frame="GDA94")
    mark = adjust(Network([station], survey.baselines("AC"), "EPSG:7844")).station("A")
    assert (mark.x, mark.y, mark.z) == pytest.approx(ALICE_GDA2020, abs=2e-4)


@pytest.mark.parametrize(
    ("frame", "message"),
    [
        ({"frame": "ITRF2014"}, "has no epoch"),
        ({"frame": "ITRF20", "epoch": 2020}, "does not know the reference frame 'ITRF20'"),
        ({"frame": "OSGB36"}, "no transformation from OSGB36 to GDA2020"),
    ],
)
def test_what_cannot_be_transformed_is_refused(survey, frame, message):
    with pytest.raises(InputError, match=message):
        adjust(survey.network(survey.baselines("AB", **frame), {"A": "enh"}))


VICTORIA, KANSAS = (-4282941.2275, 2888880.3351, -3728309.2328), (-690804.9199, -4915332.4113, 3992568.7508)
TOKYO = (-3959340.0, 3352854.0, 3697471.0)
# Altamimi and others (2017), table 1: milliarc-seconds a year about X, Y and Z.
POLES = {"AUST": (1.510, 1.182, 1.215), "NOAM": (0.024, -0.694, -0.063), "EURA": (-0.085, -0.531, 0.770)}


def carried(xyz, plate, years=10):
    return xyz + years * np.cross(np.radians(POLES[plate]) / 3.6e6, xyz)


def observed(xyz, frame, epoch, sigma=0.01, mark="A"):
    return positions([mark], xyz, sigma**2 * np.eye(3), frame=frame, epoch=epoch)


def xyz_of(result, mark="A"):
    station = result.station(mark)
    return station.x, station.y, station.z


def said(result, words):
    return any(words in warning for warning in result.warnings)


@pytest.mark.parametrize("frame", ["WGS84", "EPSG:4326", "WGS 84 (G2139)"])
def test_wgs84_with_an_epoch_is_its_realisation_of_that_date(frame):
    result = adjust(Network([], [observed(VICTORIA, frame, 2024.0)], "EPSG:7855"))
    assert (result.station("A").east, result.station("A").north) == pytest.approx((409870.874, 6015588.986), abs=1e-3)
    assert not said(result, "GDA2020")


@pytest.mark.parametrize(
    ("ensemble", "epoch", "realisation", "xyz"),
    [
        ("WGS84", 2010, "ITRF2000", VICTORIA),
        ("WGS84", 1998, "ITRF94", VICTORIA),
        ("WGS84", 2025, "ITRF2020", VICTORIA),
        ("ETRS89", 2020, "ETRF2000", (4027894.0, 307045.6, 4919474.9)),
    ],
)
def test_an_ensemble_is_realised_as_an_observations_frame_and_as_the_networks(ensemble, epoch, realisation, xyz):
    def place(frame, crs):
        return xyz_of(adjust(Network([], [observed(xyz, frame, epoch)], crs, epoch)))

    assert place(ensemble, "ITRF2014") == pytest.approx(place(realisation, "ITRF2014"), abs=1e-4)
    assert place("ITRF2014", ensemble) == pytest.approx(place("ITRF2014", realisation), abs=1e-4)


def test_a_coarse_operation_is_warned_of_where_the_observations_are_finer(survey):
    assert said(adjust(Network([], [observed(VICTORIA, "WGS84", None)], "EPSG:7855")), "good to only 3 m")
    assert not said(adjust(Network([], [observed(VICTORIA, "WGS84", None, sigma=5)], "EPSG:7855")), "good to only")
    assert not said(adjust(survey.network(survey.baselines("AC", frame="WGS84"), {"A": "enh"})), "good to only")
    assert said(adjust(survey.network(survey.baselines("AB", frame="WGS84"), {"A": "enh"})), "good to only")


def test_an_operation_that_ignores_the_epoch_or_its_area_is_warned_of():
    kyiv = (3512888.9, 2068979.9, 4888903.2)
    assert said(adjust(Network([], [observed(kyiv, "ITRF2000", 2024)], "EPSG:5561")), "one date only")
    marks = [observed(VICTORIA, "ITRF2014", 2010), observed(KANSAS, "ITRF2014", 2011, mark="KAN")]
    assert said(adjust(Network([], marks, "EPSG:7844")), "outside its area, for mark KAN")


@pytest.mark.parametrize("plate", [None, "AUST"])
def test_each_mark_moves_with_its_own_plate(plate):
    start = observed(VICTORIA, "ITRF2014", 2010, mark="VIC")
    across = baselines([("VIC", "KAN")], np.subtract(KANSAS, VICTORIA), 1e-4 * np.eye(3), epoch=2010)
    for tie in (observed(KANSAS, "ITRF2014", 2010, mark="KAN"), across):
        result = adjust(
            Network([Station("KAN", -98, 39, 400)], [start, tie], "EPSG:7912", 2020), NetworkSettings(plate=plate)
        )
        assert xyz_of(result, "VIC") == pytest.approx(carried(VICTORIA, "AUST"), abs=1e-3)
        assert xyz_of(result, "KAN") == pytest.approx(carried(KANSAS, "NOAM"), abs=1e-3)
        assert said(result, "not used for mark KAN") == bool(plate)


def test_the_advice_for_a_mark_near_a_boundary_works():
    marks = [observed(VICTORIA, "ITRF2014", 2010), observed(TOKYO, "ITRF2014", 2010, mark="T")]
    network = Network([], marks, "EPSG:7912", 2020)
    with pytest.raises(InputError, match=r"plate=.T=PLATE"):
        adjust(network)
    result = adjust(network, NetworkSettings(plate="T=eura"))
    assert xyz_of(result, "T") == pytest.approx(carried(TOKYO, "EURA"), abs=1e-3)
    assert xyz_of(result) == pytest.approx(carried(VICTORIA, "AUST"), abs=1e-3)
    assert not said(result, "plate=.A=PLATE")
    assert said(adjust(network, NetworkSettings(plate="AUST")), "carry mark T, outside its stable interior")


def test_epochs_and_plates_that_do_nothing_are_warned_of():
    twice = [observed(VICTORIA, "ITRF2014", epoch) for epoch in (2010, 2020)]
    assert said(adjust(Network([], twice, "EPSG:7912")), "Give --epoch")
    assert not said(adjust(Network([], twice, "EPSG:7912", 2020)), "--epoch")
    result = adjust(Network([], twice, "EPSG:7844", 2020), NetworkSettings(plate="AUST"))
    assert said(result, "--epoch was not used")
    assert said(result, "--plate was not used")


@pytest.mark.parametrize(
    ("xyz", "crs"), [((3980000, -70000, 4966800), "EPSG:27700"), ((4115014, -4550642, -1741444), "EPSG:4674")]
)
def test_a_datum_tied_only_to_the_ensemble_is_reached_with_a_warning_whose_advice_works(xyz, crs):
    marks = [observed(xyz, "WGS84", 2022)]
    assert said(adjust(Network([], marks, crs)), "omit that: adjust in a CRS on")
    assert xyz_of(adjust(Network([], marks, "EPSG:4326"))) == pytest.approx(xyz, abs=1e-4)


def test_a_station_held_on_some_geocentric_axes_is_held_where_it_was_moved_to(write):
    fields = "".join(f"{value:20.4f}" for value in ALICE_GDA94)
    path = write("a.stn", f"!#=DNA 3.01 STN 01.01.2020 GDA94 01.01.1994 1\n{'A':20}CCF XYZ{fields}\n")
    network = read_network(path, crs="EPSG:7844")
    network = replace(network, observations=[*network.observations, observed(ALICE_GDA2020, None, None)])
    assert xyz_of(adjust(network)) == pytest.approx(ALICE_GDA2020, abs=2e-4)


@pytest.mark.parametrize(("igs", "itrf"), [("IGb08", "ITRF2008"), ("IGS14", "ITRF2014"), ("IGb20", "ITRF2020")])
def test_an_igs_frame_is_its_itrf(igs, itrf):
    one, other = (
        adjust(Network([], [observed(VICTORIA, frame, 2015)], "EPSG:7844")).stations[0] for frame in (igs, itrf)
    )
    assert (one.x, one.y, one.z) == (other.x, other.y, other.z)
