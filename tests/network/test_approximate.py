"""Only the fixed marks have coordinates here; the rest must be derived."""

import numpy as np
import pytest

from gridforge.errors import InputError
from gridforge.network import Network, NetworkSettings, Station, adjust, positions

CASES = {
    "baselines": ("A", {"baselines": "AB CB CD"}),
    "polar": ("AB", {"directions": "AB AE", "distances": "AE"}),
    "azimuth and distance": ("A", {"azimuths": "EA", "distances": "AE"}),
    "intersection": ("AB", {"angles": "BAC CBA"}),
    "side intersection": ("AB", {"angles": "BAC ACB"}),
    "resection": ("ABC", {"directions": "EA EB EC"}),
    "resection by angles": ("ABC", {"angles": "AEB BEC"}),
    "free station": ("AB", {"directions": "EA EB", "distances": "EA EB"}),
    "trilateration": ("ABC", {"distances": "AE BE CE"}),
    "direction and two distances": ("ABC", {"directions": "AB AE", "distances": "BE CE"}),
    "unoriented traverse": ("AF", {"angles": "ADE DEC ECF", "distances": "AD DE EC CF"}),
    "traverse with a far azimuth": ("A", {"angles": "ADE DEC", "distances": "AD DE EC", "azimuths": "EC"}),
    "Hansen": ("AB", {"directions": "CA CB CD DA DB DC"}),
    "braced trilateration": ("ADF", {"distances": "AB AE DE DC FB FC BE CE BC AC"}),
    "baselines tied in by distances": ("ABC", {"baselines": "EF ED", "distances": "AE BE CE"}),
}


@pytest.mark.parametrize("case", CASES)
def test_positions_are_derived(survey, case):
    known, lines = CASES[case]
    items = [o for kind, which in lines.items() for o in getattr(survey, kind)(which)]
    others = set("".join(lines.values())) - set(known) - {" "}
    items += survey.levels(" ".join(f"A{mark}" for mark in sorted(others)))
    assert survey.worst_error(adjust(survey.network(items, dict.fromkeys(known, "enh")))) < 1e-4


def test_heights_are_derived_from_zenith_angles(survey):
    items = survey.directions("AB AD DA DE") + survey.distances("AD DE") + survey.zeniths("AD ED")
    result = adjust(survey.network(items, {"A": "enh", "B": "enh"}))
    assert survey.worst_error(result) < 1e-5
    assert result.iterations <= 3


def test_an_observed_position_starts_a_network_with_no_stations(survey):
    items = [positions(["A"], survey.xyz("A"), 1e-4 * np.eye(3)), *survey.baselines("AB")]
    assert survey.worst_error(adjust(Network([], items, "EPSG:7844"))) < 1e-6


def test_a_plan_network_needs_no_heights(survey):
    stations = [Station(mark, *survey.places[mark][:2], fix="en") for mark in "AB"]
    result = adjust(Network(stations, survey.angles("BAC CBA ACB"), "EPSG:7844"))
    assert survey.worst_plan_error(result) < 1e-4
    assert result.station("C").height is None


def test_two_distances_leave_two_places(survey):
    with pytest.raises(InputError, match="approximate position for mark E"):
        adjust(survey.network(survey.distances("AE BE"), {"A": "enh", "B": "enh"}))


def test_one_known_mark_gives_a_free_network_or_names_the_missing_orientation(survey):
    items = survey.directions("AB AC BA BC") + survey.distances("AB BC CA") + survey.levels("AB BC")
    with pytest.raises(InputError, match="nothing fixes the orientation"):
        adjust(survey.network(items, {"A": "enh"}))
    assert adjust(survey.network(items, {"A": "enh"}), NetworkSettings(datum="free")).chi_square < 0.01
