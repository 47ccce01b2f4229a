"""The coupled field, against its own definition."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from gridforge.collocation import elastic
from gridforge.geodesy.ellipsoid import Ellipsoid

EARTH = Ellipsoid(6378137, 1 / 298.257222101)


def patch(seed, count=14):
    random = np.random.default_rng(seed)
    place = random.uniform(-3, 3, (count, 2))
    vectors = np.column_stack([np.sin(place[:, 1]), np.tanh(place[:, 0])]) + random.normal(0, 0.1, (count, 2))
    return place, vectors, np.tile([[1.0, 0.3], [0.3, 1.0]], (count, 1, 1))


@settings(max_examples=5)
@given(st.integers(0, 1000))
def test_the_closed_form_prediction_is_that_of_a_fit_that_never_saw_the_mark(seed):
    place, vectors, noise = patch(seed)
    unseen = elastic._solve(place, vectors, noise)[2]
    weights, level, _ = elastic._solve(place[1:], vectors[1:], noise[1:])
    direct = elastic._evaluate(place[:1], *elastic._kernel_sum(place[1:], weights)) + level
    assert unseen[0] == pytest.approx(direct[0], abs=1e-3)


@pytest.mark.parametrize("part", [0, 1])
def test_one_part_has_no_curl_and_the_other_no_divergence(part):
    place = patch(0)[0]
    weights = np.zeros((len(elastic._METRICS), 2, len(place), 2))
    weights[:, part] = np.random.default_rng(1).normal(size=weights[:, 0].shape)
    around = np.array([[1, 0], [-1, 0], [0, 1], [0, -1]]) * 1e-4 + [0.3, 0.4]
    values = elastic._evaluate(around, *elastic._kernel_sum(place, weights))
    by_x, by_y = values[0] - values[1], values[2] - values[3]
    curl_and_divergence = abs(by_x[1] - by_y[0]), abs(by_x[0] + by_y[1])
    assert curl_and_divergence[part] < 1e-5 * curl_and_divergence[1 - part]


def test_the_field_is_continuous_across_patches_and_round_a_pole():
    random = np.random.default_rng(0)
    positions = EARTH.surface(random.uniform(-180, 180, 60), 90 - 3 * np.sqrt(random.uniform(0, 1, 60)))

    def one_way(points):
        return EARTH.local_axes(points)[:, :2, 0]

    field, _, _ = elastic.fit_elastic(
        positions, one_way(positions) + random.normal(0, 0.01, (60, 2)), np.tile(np.eye(2), (60, 1, 1))
    )
    ring = EARTH.surface(np.linspace(0, 360, 4000), np.full(4000, 88.5))
    errors = field.evaluate(ring)[0] - one_way(ring)
    assert np.abs(errors).max() < 0.03
    assert np.abs(np.diff(errors, axis=0)).max() < 3e-4
    assert field.evaluate(EARTH.surface(np.array([0.0]), np.array([60.0])))[1] < 1e-3
