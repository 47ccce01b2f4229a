"""Variance components, the down-weighting of blunders, reliability, and marks that are set aside."""

import math
from dataclasses import replace
from itertools import combinations

import numpy as np
import pytest
from scipy.optimize import minimize

from gridforge.errors import CheckError, InputError
from gridforge.network import (
    Network,
    NetworkSettings,
    Observation,
    ObservationCluster,
    ObservationType,
    Station,
    adjust,
    baselines,
)

BENCH = [Station("0", height=0.0, fix="h")]


def levelling(sigmas, seed=0, marks=9):
    """Every pair of marks, all at height 0, levelled once by each group, which claims 1 mm and has its own sigma."""
    random = np.random.default_rng(seed)
    return [
        Observation(ObservationType.LEVEL, str(a), str(b), random.normal(0, sigma), 0.001, variance_group=group)
        for group, sigma in sigmas.items()
        for a, b in combinations(range(marks), 2)
    ]


def with_error(items, index, size):
    return [replace(o, value=o.value + size) if number == index else o for number, o in enumerate(items)]


def test_variance_components_are_the_restricted_maximum_likelihood_estimate():
    runs = levelling({"digital": 0.0004, "optical": 0.003})
    design = np.array([np.eye(9)[int(o.to)] - np.eye(9)[int(o.at)] for o in runs])[:, 1:]
    values = 1000 * np.array([o.value for o in runs])

    def cost(logs):
        weight = np.exp(-np.repeat(logs, 36))
        normal = design.T * weight @ design
        residual = design @ np.linalg.solve(normal, design.T * weight @ values) - values
        return weight @ residual**2 + 36 * logs.sum() + np.linalg.slogdet(normal)[1]

    truth = np.exp(minimize(cost, [0, 0]).x)
    spur = Observation(ObservationType.LEVEL, "0", "spur", 1.0, 0.001)
    result = adjust(Network(BENCH, [*runs, spur], "local"), NetworkSettings(variance_components=True))
    digital, optical, level = result.variance_groups
    assert (digital.variance_factor, optical.variance_factor) == pytest.approx(truth, rel=2e-3)
    assert result.observations[0].sigma == pytest.approx(0.001 * truth[0] ** 0.5, rel=2e-3)
    assert result.variance_factor == pytest.approx(1, abs=2e-3)
    assert (level.applied, level.variance_factor, result.observations[-1].sigma) == (False, None, 0.001)
    assert "No variance component could be estimated for level" in result.warnings[-1]


def test_without_the_option_the_components_are_only_reported():
    result = adjust(Network(BENCH, levelling({"a": 0.001, "b": 0.004}), "local"))
    assert {o.sigma for o in result.observations} == {0.001}
    assert sum(g.variance_factor * g.redundancy for g in result.variance_groups) == pytest.approx(result.chi_square)


def test_blunders_are_down_weighted_and_their_neighbours_are_not():
    runs = levelling({"": 0.0007})
    spoilt = with_error(with_error(with_error(runs, 3, 1000.0), 10, -0.05), 20, 0.012)
    assert len(adjust(Network(BENCH, spoilt, "local")).outliers) > 20
    result = adjust(Network(BENCH, spoilt, "local"), NetworkSettings(robust=True))
    assert result.outliers == result.down_weighted == tuple(result.observations[i] for i in (3, 10, 20))
    without = adjust(Network(BENCH, [o for i, o in enumerate(runs) if i not in (3, 10, 20)], "local"))
    for mark in without.stations:
        assert result.station(mark.id).height == pytest.approx(mark.height, abs=3e-5)
    assert result.variance_factor < 1
    assert (
        adjust(Network(BENCH, runs, "local"), NetworkSettings(robust=True)).stations
        == adjust(Network(BENCH, runs, "local")).stations
    )


def test_both_at_once_find_the_blunder_and_the_true_sigma():
    runs = with_error(levelling({"": 0.004}, marks=12), 5, 0.2)
    result = adjust(Network(BENCH, runs, "local"), NetworkSettings(robust=True, variance_components=True))
    assert result.down_weighted == (result.observations[5],)
    assert result.variance_groups[0].variance_factor ** 0.5 == pytest.approx(4, rel=0.2)
    alone = adjust(Network(BENCH, runs, "local"), NetworkSettings(robust=True))
    assert any("sigmas that are too small" in warning for warning in alone.warnings)


def test_a_blunder_that_cannot_be_placed_is_said_to_be_so():
    spur = [
        Observation(ObservationType.LEVEL, "1", "X", 0.0, 0.001),
        Observation(ObservationType.LEVEL, "X", "2", 0.1, 0.001),
    ]
    result = adjust(Network(BENCH, levelling({"": 0.0005}) + spur, "local"), NetworkSettings(robust=True))
    assert len(result.down_weighted) == 1
    assert "cannot tell them apart" in result.warnings[-1]


def test_robust_finds_a_blunder_in_a_baseline_and_one_that_stops_the_iteration(survey):
    items = survey.everything()
    covariance = 25e-6 * np.array([[1, -0.8, 0.7], [-0.8, 1, -0.6], [0.7, -0.6, 1]])
    items.append(baselines([("A", "E")], survey.xyz("E") - survey.xyz("A") + [0, 0.3, 0], covariance))
    network = survey.network(with_error(items, 0, 9000.0), {"A": "enh"}, "BCDEF")
    with pytest.raises(CheckError):
        adjust(network)
    result = adjust(network, NetworkSettings(robust=True))
    assert [(o.type, o.at, o.to) for o in result.down_weighted] == [("distance", "A", "B"), ("dy", "A", "E")]
    assert survey.worst_error(result) < 1e-4


@pytest.mark.parametrize("size", [4, 12])
def test_the_reliability_of_clusters_matches_a_dense_solution(dense, size):
    runs = levelling({"": 0.001}, marks=6)
    covariance = 1e-6 * np.eye(15)
    covariance[:size, :size] = 1e-6 * 0.5 ** np.abs(np.subtract.outer(range(size), range(size)))
    cluster = ObservationCluster(tuple(replace(o, sigma=0.0) for o in runs[:size]), covariance[:size, :size])
    result = adjust(Network(BENCH, [cluster, *runs[size:]], "local"), NetworkSettings(datum="free"))

    def model(x):
        return [x[int(o.to)] - x[int(o.at)] for o in runs]

    dense(model, [o.value for o in runs], covariance, np.zeros(6), np.ones((6, 1))).check(result)


def test_a_minimal_detectable_error_shifts_the_test_by_baardas_bound(survey):
    items = survey.everything()
    error = adjust(survey.network(items, {"A": "enh"})).observations[2].minimal_detectable_error
    spoilt = adjust(survey.network(with_error(items, 2, error), {"A": "enh"}))
    assert spoilt.observations[2].standardised_residual == pytest.approx(-(3.29 + 0.8416), abs=1e-3)


def test_a_relative_ellipse_over_a_long_line_is_that_of_its_baseline(survey):
    survey.places["B"] = (120.0, -20.0, 0.0)
    items = [baselines([("A", "B")], survey.xyz("B") - survey.xyz("A"), 4e-6 * np.eye(3))]
    items += [baselines([("C", "A")], survey.xyz("A") - survey.xyz("C"), np.diag([1.0, 4.0, 9.0]))]
    line = adjust(survey.network(items, {"C": "enh"})).relative_ellipses[0]
    assert (line.ellipse_major, line.ellipse_minor) == pytest.approx((0.002, 0.002), rel=1e-4)


@pytest.mark.parametrize("datum", ["constrained", "free", "minimum"])
def test_marks_that_the_observations_cannot_fix_are_set_aside(survey, datum):
    survey.places |= {"G": (145.3, -37.2, 0.0), "H": (145.31, -37.2, 0.0), "I": (145.32, -37.2, 0.0)}
    core = survey.everything()
    items = [*survey.distances("FG AI"), *core, *survey.directions("AH")]
    network, options = survey.network(items, {"A": "enh"}, "GBCDEF"), NetworkSettings(datum=datum)
    with pytest.raises(InputError, match="exclude_undetermined=True"):
        adjust(network, options)
    alone = adjust(survey.network(core, {"A": "enh"}, "BCDEF"), options)
    named = adjust(network, replace(options, exclude=("G,H", "I")))
    found = adjust(network, replace(options, exclude_undetermined=True))
    assert sorted(found.excluded) == sorted(named.excluded) == ["G", "H", "I"]
    assert found.stations == named.stations == alone.stations
    assert "Set aside" in found.warnings[0]
    assert not found.unobserved


def test_the_rest_of_a_cluster_keeps_its_covariance(survey):
    vectors = [survey.xyz(mark) - survey.xyz("A") for mark in "BC"]
    cluster = baselines([("A", "B"), ("A", "C")], vectors, 1e-6 * np.kron([[4, 3], [3, 9]], np.eye(3)))
    result = adjust(survey.network([cluster], {"A": "enh"}), NetworkSettings(exclude="B"))
    assert result.station("C").sigma_east == pytest.approx(math.sqrt(9e-6))
