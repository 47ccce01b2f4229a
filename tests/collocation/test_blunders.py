"""Blunders among few marks and among many."""

import numpy as np
import pytest
from synthetic import on_ellipsoid, random_field, scatter

from gridforge.collocation import LinearTrend, Method, estimate_stochastic_model
from gridforge.collocation.calibration import point_95


def screened(count, errors, seed=0, signal=0.0):
    """Plane marks with 1 cm of noise under a similarity, of which the first are out by these (east, north) errors."""
    lon, lat = scatter(count, seed=seed)
    positions, rng = on_ellipsoid(lon, lat), np.random.default_rng(seed)
    values = rng.normal(0, 0.01, (count, 2)) + random_field(signal, 100e3, 2, seed)(positions)
    values[: len(errors)] += np.reshape(errors, (-1, 2))
    x, y, one = 0.65 * (lon - 12), lat - 49.5, np.ones(count)
    design = np.array([[one, 0 * one, x, y], [0 * one, one, y, -x]]).transpose(2, 0, 1)
    return estimate_stochastic_model(positions, LinearTrend(values, design), None, Method(signal=False))


@pytest.mark.parametrize("count", [4, 5, 6, 12, 40])
def test_one_blunder_is_named_from_four_marks(count):
    for seed in range(4):
        found = screened(count, [[50, 0]], seed)
        assert found.flagged[0] or 0 in found.suspects
        assert found.flagged[0] or count == 4
        assert not found.flagged[1:].any()


def test_three_marks_cannot_tell_which_is_wrong_so_all_are_suspects():
    found = screened(3, [[50, 0]])
    assert not found.flagged.any()
    assert found.suspects == (0, 1, 2)


@pytest.mark.parametrize("count", [9, 21, 30, 150])
@pytest.mark.parametrize("alike", [False, True])
def test_a_third_of_the_marks_may_be_bad(count, alike):
    bearing = np.random.default_rng(1).uniform(0, 2 * np.pi, count // 3) * (not alike)
    found = screened(count, 3 * np.column_stack([np.cos(bearing), np.sin(bearing)]), signal=0.05)
    assert np.flatnonzero(found.flagged).tolist() == list(range(count // 3))


@pytest.mark.parametrize("count", [3, 5, 10, 35, 120])
def test_sound_marks_are_left_alone(count):
    assert not any(screened(count, [], seed, 0.3 * (seed % 2)).flagged.any() for seed in range(6))


@pytest.mark.parametrize(("count", "freedom"), [(30, 1000), (100, 1000), (100, 2), (1000, 2)])
def test_the_95_percent_point_holds_95_percent_of_new_residuals(count, freedom):
    sizes = np.linalg.norm(np.random.default_rng(0).standard_t(freedom, (200, count + 200, 2)), axis=2)
    assert np.mean([size[count:] < point_95(size[:count], 2) for size in sizes]) == pytest.approx(0.957, abs=0.025)
