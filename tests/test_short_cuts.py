"""What spares small jobs the loading of scipy and GDAL must give those libraries' own answers."""

import csv
import io
from itertools import islice

import numpy as np
import pytest
import scipy
from hypothesis import given
from hypothesis import strategies as st
from pyproj import CRS
from synthetic import on_ellipsoid, random_field, scatter

from gridforge._support.distances import FEW_MARKS, distances, nearest
from gridforge._support.output import spreadsheet_text
from gridforge.collocation import Kernel, LinearTrend, estimate
from gridforge.collocation.dense import inverse_factor
from gridforge.collocation.descent import descent
from gridforge.collocation.distributions import chi_square, student_widening
from gridforge.collocation.likelihood import Evidence, restricted
from gridforge.errors import InputError
from gridforge.grid.formats.gdal import geo_key_fields
from gridforge.report.html.colours import resized
from gridforge.tables.writing import Column, write_table

seeds = st.integers(0, 2**32)


@given(seeds, st.integers(1, FEW_MARKS), st.sampled_from([0, 1, 50, 5000]), st.integers(1, 5), st.floats(0.1, 3))
def test_distances_and_nearest_marks(seed, marks, points, count, within):
    marks, points = np.split(np.random.default_rng(seed).random((marks + points, 3)), [marks])
    assert np.allclose(distances(points, marks), scipy.spatial.distance.cdist(points, marks), rtol=1e-14, atol=0)
    away, index = scipy.spatial.KDTree(marks).query(points, np.arange(1, count + 1), distance_upper_bound=within)
    found = nearest(marks, points, count, within)
    assert np.allclose(found[0], away, rtol=1e-14, atol=0)
    assert np.array_equal(found[1], index)


@pytest.mark.parametrize("count", [1, FEW_MARKS, FEW_MARKS + 1])
def test_the_inverse_factor(count):
    places = np.random.default_rng(0).random((count, 2))
    matrix = np.exp(-(distances(places, places) ** 2)) + 1e-6 * np.eye(count)
    found = inverse_factor(np.tril(matrix))
    assert not np.triu(found, 1).any()
    assert found @ matrix @ found.T == pytest.approx(np.eye(count), abs=1e-8)
    with pytest.raises(InputError, match="singular"):
        inverse_factor(-matrix)


@given(st.floats(0.05, 1 - 1e-5), st.integers(1, 3), st.floats(3, 1e6))
def test_quantiles(probability, components, freedom):
    bound = scipy.stats.chi2.ppf(probability, components)
    assert chi_square(probability, components) == pytest.approx(bound, rel=1e-5)
    expected = components * scipy.stats.f.ppf(0.95, components, freedom) / scipy.stats.chi2.ppf(0.95, components)
    assert student_widening(0.95, components, freedom) == pytest.approx(expected, rel=1e-5)


@pytest.mark.parametrize(("high", "least"), [(2.0, [1, 1]), (0.5, [0.5, 0.25])])
def test_descent_follows_a_curved_valley_as_far_as_its_bounds(high, least):
    def valley(point):
        return scipy.optimize.rosen(point), scipy.optimize.rosen_der(point)

    *_, (point, _, slope) = islice(descent(valley, np.array([-1.2, 1]), np.full(2, -2.0), np.array([high, 2])), 100)
    assert point == pytest.approx(least, abs=1e-5)
    assert slope == pytest.approx(0, abs=1e-3)


@pytest.mark.parametrize("kernels", [(), (Kernel.GAUSSIAN,), (Kernel.MARKOV,), estimate.TWO_SCALES])
@pytest.mark.parametrize(("count", "noise"), [(12, 0.1), (25, 0.001), (80, 0.03)])
def test_the_likeliest_covariance_is_as_likely_as_scipys(kernels, count, noise, monkeypatch):
    positions = on_ellipsoid(*scatter(count))
    values = random_field(0.3, 60e3, 2)(positions) + noise * np.random.default_rng(0).standard_t(3, (count, 2))
    equations = LinearTrend(values, np.tile(np.eye(2), (count, 1, 1))).linearise(np.zeros(2))
    problem = (
        restricted(Evidence(positions, equations, np.zeros(count))),
        kernels,
        estimate.Scales.of(positions, values),
    )
    ours = estimate.maximise(*problem)[1]

    def by_scipy(objective, start, low, high):
        best = scipy.optimize.minimize(objective, start, jac=True, bounds=np.column_stack([low, high]))
        yield best.x, best.fun, 0 * best.x

    monkeypatch.setattr(estimate, "descent", by_scipy)
    assert ours < estimate.maximise(*problem)[1] + 0.05


@given(seeds, st.tuples(*[st.integers(2, 30)] * 4))
def test_resizing_an_image(seed, sides):
    image = np.random.default_rng(seed).random(sides[:2])
    expected = scipy.ndimage.zoom(image, np.divide(sides[2:], sides[:2]), order=1, mode="nearest", grid_mode=True)
    assert resized(image, sides[2:]) == pytest.approx(expected)


@pytest.mark.parametrize("code", [4202, 4326, 4807, 4979, 7844, 28355])
def test_the_geotiff_keys_of_a_crs_with_a_code(code):
    ours, gdals = (geo_key_fields(CRS.from_epsg(code), known) for known in (code, None))
    assert {tag: each.tobytes() for tag, each in ours.items()} == {tag: each.tobytes() for tag, each in gdals.items()}


@given(st.lists(st.tuples(st.text(), st.floats(), st.floats(-1e-3, 1e-3)), max_size=5))
def test_a_table_reads_back_as_it_was_meant(rows):
    names, numbers = [row[0] for row in rows], np.array([row[1:] for row in rows]).reshape(-1, 2)
    stream = io.StringIO(newline="")
    write_table(stream, [Column('a "b", c', names), Column("x", numbers[:, 0], 2), Column("y", numbers[:, 1], 4)])
    expected = [[spreadsheet_text(name), f"{x:z.2f}" if np.isfinite(x) else "", f"{y:z.4f}"] for name, x, y in rows]
    assert list(csv.reader(io.StringIO(stream.getvalue(), newline=""))) == [['a "b", c', "x", "y"], *expected]
