from dataclasses import replace

import numpy as np
import pytest

from gridforge.errors import InputError
from gridforge.network import Network, Settings, Station, adjust, baselines, positions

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
    assert survey.worst_error(adjust(network, Settings(transform=False))) > 0.03


def test_plate_motion_carries_a_baseline_to_the_networks_epoch(survey):
    network = survey.network(baseline_in_2005(survey, epoch=2005), {"A": "enh"}, crs="ITRF2014", epoch=2020)
    assert survey.worst_error(adjust(network)) < 5e-4
    assert survey.worst_error(adjust(network, Settings(plate="pcfc"))) > 0.03


def test_the_plate_is_asked_for_near_a_boundary_when_it_matters(survey):
    survey.places = {"A": (139, 35, 0), "B": (140, 36, 0)}
    network = survey.network(survey.baselines("AB", epoch=2005), {"A": "enh"}, crs="ITRF2014", epoch=2020)
    with pytest.raises(InputError, match="--plate"):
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
