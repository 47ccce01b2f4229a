from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest

from gridforge.errors import InputError
from gridforge.network import Network, NetworkSettings, Observation, ObservationType, Station, adjust

BRACED = "AB BC CD DA AC BD"
ROUNDS = "AB AC AD BA BC BD CA CB CD DA DB DC"


@pytest.mark.parametrize("size", [0.02, 1, 100])
@pytest.mark.parametrize(
    ("kinds", "fixed", "missing", "count"),
    [
        ("baselines", {}, "position and height", 3),
        ("baselines", {"A": "en"}, "height", 3),
        ("levels", {}, "height", 1),
        ("distances levels", {"A": "enh"}, "orientation", 4),
        ("distances directions zeniths", {}, "position, height and orientation", 4),
        ("directions levels", {"A": "enh"}, "orientation and scale", 5),
        ("directions azimuths", {"A": "en"}, "scale", 3),
    ],
)
def test_a_datum_defect_is_named_and_can_be_lifted(survey, size, kinds, fixed, missing, count):
    survey.places = {
        k: (145 + size * (x - 145), -37 + size * (y + 37), h * min(size, 1)) for k, (x, y, h) in survey.places.items()
    }
    items = [o for kind in kinds.split() for o in getattr(survey, kind)(ROUNDS if kind == "directions" else BRACED)]
    network = Network([Station(m, *survey.places[m], fix=fixed.get(m, "")) for m in "ABCD"], items, "EPSG:7844")
    with pytest.raises(InputError, match=f"Datum defect: nothing fixes the {missing} of the network"):
        adjust(network)
    free, minimum = (adjust(network, NetworkSettings(datum=datum)) for datum in ("free", "minimum"))
    assert sum(len(s.fixed) for s in minimum.stations) == count
    assert free.degrees_of_freedom == minimum.degrees_of_freedom == len(free.observations) - free.unknowns + count
    assert survey.worst_error(free) < 1e-5


def test_a_free_gnss_network_is_the_pseudo_inverse(survey):
    result = adjust(
        survey.network(survey.baselines("AB BC CD DA AC"), {"A": "enh"}, "BCD"), NetworkSettings(datum="free")
    )
    laplacian = [[3, -1, -1, -1], [-1, 2, -1, 0], [-1, -1, 3, -1], [-1, 0, -1, 2]]
    assert [s.sigma_north for s in result.stations] == pytest.approx(0.005 * np.diag(np.linalg.pinv(laplacian)) ** 0.5)
    assert sum(s.shift_height for s in result.stations) == pytest.approx(0, abs=0.005)
    assert result.station("A").shift_height != 0


def test_minimum_constraint_is_not_affected_by_wrong_control(survey):
    network = survey.network(survey.everything(), {"B": "enh", "D": "enh"})
    strained = replace(network, stations=[network.stations[0], replace(network.stations[1], height=240.1)])
    assert adjust(strained).variance_factor > 10
    result = adjust(strained, NetworkSettings(datum="minimum"))
    assert result.variance_factor < 1e-4
    assert {s.id: s.fixed for s in result.stations if s.fixed} == {"B": "enh"}
    assert result.station("D").shift_height == pytest.approx(-0.1, abs=1e-4)


def test_fix_replaces_the_control(survey):
    network = survey.network(survey.baselines("AB BC"), {"A": "enh"}, "BC")
    result = adjust(network, NetworkSettings(fix=("B:en", "C:h")))
    assert [s.fixed for s in result.stations] == ["", "en", "h"]
    with pytest.raises(InputError, match="'Q' is not in the list"):
        adjust(network, NetworkSettings(fix=("Q",)))


def test_weighted_marks_share_the_misfit():
    heights = [
        Observation(ObservationType.HEIGHT, "A", None, 10, 0.01),
        Observation(ObservationType.HEIGHT, "B", None, 11.06, 0.02),
    ]
    result = adjust(
        Network([], [*heights, Observation(ObservationType.LEVEL, "A", "B", 1, 0.01)]), NetworkSettings(geoid=3)
    )
    assert [s.height for s in result.stations] == pytest.approx([10.01, 11.02])


@pytest.mark.parametrize("datum", ["constrained", "free"])
def test_an_island_is_named(survey, datum):
    with pytest.raises(InputError, match="No observation connects marks E and F to the rest"):
        adjust(survey.network(survey.baselines("AB BC EF"), {"A": "enh"}, "BCEF"), NetworkSettings(datum=datum))


def test_islands_with_their_own_control_are_adjusted(survey):
    assert survey.worst_error(adjust(survey.network(survey.baselines("AB EF"), {"A": "enh", "E": "enh"}))) < 1e-6


def test_a_mark_with_no_observations_is_named_and_left_out(survey):
    result = adjust(survey.network(survey.baselines("AB"), {"A": "enh"}, "BF"))
    assert [s.id for s in result.stations] == ["A", "B"]
    assert "No observation connects mark F" in result.warnings[0]


@pytest.mark.parametrize("datum", ["constrained", "free"])
def test_loose_marks_are_named(survey, datum):
    core = survey.baselines("AB BC CA")
    hinged = core + survey.distances("CE CF EF") + survey.levels("CE CF")
    with pytest.raises(InputError, match="do not determine the position of marks E and F:"):
        adjust(survey.network(hinged, {"A": "enh"}, "EF"), NetworkSettings(datum=datum))
    afloat = core + survey.directions("AB AE AF BA BE BF") + survey.levels("EF")
    with pytest.raises(InputError, match="do not determine the height of marks E and F:"):
        adjust(survey.network(afloat, {"A": "enh"}), NetworkSettings(datum=datum))


def test_a_long_open_traverse_is_weak_but_not_defective(survey):
    names = [chr(0x4E00 + index) for index in range(300)]
    survey.places = {name: (145 + 0.001 * i, -37 + 0.0003 * (i % 3), 50.0) for i, name in enumerate(names)}
    legs = " ".join(map("".join, pairwise(names)))
    corners = " ".join(map("".join, zip(names, names[1:], names[2:], strict=False)))
    items = survey.distances(legs) + survey.angles(corners) + survey.levels(legs)
    assert survey.worst_error(adjust(survey.network(items, dict.fromkeys(names[:2], "enh")))) < 1e-3
