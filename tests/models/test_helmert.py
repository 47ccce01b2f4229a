"""Helmert fits to marks that PROJ made from known parameters."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pyproj import Transformer
from synthetic import NEW, OLD, datum_points, metres_apart, moved, scatter, stock, write_points

import gridforge
from gridforge.proj.helmert import Helmert
from gridforge.proj.rotations import Convention, Matrix

NAMES = ("x", "y", "z", "rx", "ry", "rz", "s")


def by_proj(values, convention="position_vector", extra="+exact", operation="helmert"):
    words = " ".join(f"+{name}={value}" for name, value in zip(NAMES, values, strict=True))
    return Transformer.from_pipeline(
        f"+proj=pipeline +step +proj=cart +ellps=intl +step +proj={operation} {words} +convention={convention} {extra} "
        "+step +inv +proj=cart +ellps=GRS80"
    )


def marks(path, truth, count=20, box=(5, 45, 15, 55), heights=True, noise=0.0, **columns):
    lon, lat = scatter(count, box)
    height = np.random.default_rng(1).uniform(0, 2000, count) * heights
    new_lon, new_lat, new_height = truth.transform(lon, lat, height)
    new_lon, new_lat = moved(new_lon, new_lat, np.random.default_rng(2).normal(0, 1, (count, 2)) * noise)
    sides = {"source_lon": lon, "source_lat": lat, "target_lon": new_lon, "target_lat": new_lat}
    return write_points(path, **sides, source_height=height, target_height=new_height, **columns)


def alone(path, **options):
    return gridforge.fit_horizontal(path, OLD, NEW, collocation=False, **options)


@given(
    st.lists(st.floats(-2e5, 2e5), min_size=7, max_size=7),
    st.sampled_from(Convention),
    st.sampled_from(Matrix),
    st.none() | st.tuples(*[st.floats(-6e6, 6e6)] * 3),
)
def test_our_matrix_is_the_one_that_proj_applies(values, convention, matrix, pivot):
    helmert, points = (
        Helmert(tuple(values), convention, matrix, pivot),
        np.array([[4e6, 1e6, 4.8e6], [-2e6, 5e6, -3e6]]),
    )
    assert np.transpose(Transformer.from_pipeline(helmert.step).transform(*points.T)) == pytest.approx(
        helmert.apply(points), abs=1e-5
    )


@pytest.mark.parametrize("convention", ["position_vector", "coordinate_frame"])
@pytest.mark.parametrize(
    ("count", "values"),
    [
        (3, [-87, -98, -121, 0, 0, 0, 0]),
        (6, [-87, -98, -121, 0.5, -1.5, 2.5, 0]),
        (7, [565, 50, 465, -0.4, 0.3, -1.9, 4.1]),
        (7, [100, -200, 300, 9000, -15000, 100000, -30]),
    ],
)
@pytest.mark.parametrize("form", ["horizontal", "geocentric"])
def test_known_parameters_come_back(tmp_path, form, count, values, convention):
    truth = by_proj(values, convention)
    path = marks(tmp_path / "p.csv", truth, heights=form == "geocentric")
    fit = alone(path, helmert=count, form=form, convention=convention, trust_coordinates=True)
    if (form, count) != ("horizontal", 7):
        assert fit.model.helmert.values == pytest.approx(values, abs=2e-3)
    bundle = gridforge.write_bundle(fit, tmp_path / "b")
    assert bundle.report["trend"]["convention"] == convention
    assert not list(bundle.path.glob("*.tif"))
    lon, lat = scatter(50, (6, 46, 14, 54), seed=5)
    ours, theirs = (way.transform(lon, lat, 0 * lon) for way in (stock(bundle.path), truth))
    assert metres_apart(*ours[:2], *theirs[:2]).max() < 0.001
    assert metres_apart(lon, lat, *stock(bundle.path).transform(*ours, direction="INVERSE")[:2]).max() < 0.002


@pytest.mark.parametrize(("convention", "sign"), [("position_vector", 1), ("coordinate_frame", -1)])
def test_four_parameters_turn_about_the_normal_at_the_origin(tmp_path, convention, sign):
    lam, phi = np.radians([13.07, 52.38])
    normal = np.array([np.cos(phi) * np.cos(lam), np.cos(phi) * np.sin(lam), np.sin(phi)])
    path = marks(tmp_path / "p.csv", by_proj([-87, -98, -121, *(2 * normal), 0]), heights=False)
    fit = alone(path, helmert=4, origin=(13.07, 52.38), convention=convention)
    assert fit.collocation.parameters == pytest.approx([-87, -98, -121, 2 * sign], abs=0.002)


def test_molodensky_badekas_is_the_same_map_with_uncorrelated_shifts(tmp_path):
    path = marks(tmp_path / "p.csv", by_proj([565, 50, 465, -0.4, 0.3, -1.9, 4.1]), box=(5, 50, 6, 51), noise=0.05)
    plain, pivoted = (
        gridforge.write_bundle(alone(path, form="geocentric", pivot=pivot), tmp_path / str(pivot))
        for pivot in (None, "centroid")
    )
    assert "+proj=molobadekas" in pivoted.pipeline
    assert stock(pivoted.path).transform(5.5, 50.5, 9) == pytest.approx(
        stock(plain.path).transform(5.5, 50.5, 9), abs=1e-6
    )
    assert np.abs(np.array(plain.report["trend"]["correlations"])[:3, 3:]).max() > 0.7
    assert np.abs(np.array(pivoted.report["trend"]["correlations"])[:3, 3:]).max() < 1e-3


def test_weights_and_standard_errors_are_those_of_weighted_least_squares(tmp_path):
    rng = np.random.default_rng(0)
    source = np.array([4e6, 8e5, 4.89e6]) + rng.uniform(-1e4, 1e4, (15, 3)) @ [[1, 0, -0.8], [0, 1, -0.16], [0, 0, 0]]
    sigma = rng.uniform(0.01, 0.1, 15)
    shift = [10, -20, 30] + sigma[:, None] * rng.normal(size=(15, 3))
    sides = {
        f"{side}_{axis}": xyz[:, k]
        for side, xyz in (("source", source), ("target", source + shift))
        for k, axis in enumerate("xyz")
    }
    path = write_points(tmp_path / "p.csv", **sides, sigma=sigma)
    fit = gridforge.fit_horizontal(path, "EPSG:4978", "EPSG:4936", helmert=3, collocation=False)
    mean = np.average(shift, axis=0, weights=sigma**-2)
    factor = np.sum(((shift - mean) / sigma[:, None]) ** 2) / (45 - 3)
    rows = fit.details["trend"]["parameters"]
    assert [row["value"] for row in rows] == pytest.approx(mean, abs=1e-6)
    assert [row["sigma"] for row in rows] == pytest.approx([np.sqrt(factor / np.sum(sigma**-2))] * 3)


def test_published_parameters_are_held_and_only_the_distortion_is_fitted(tmp_path):
    path = datum_points(tmp_path / "p.csv")
    options = {"fixed": "-87,-98,-121,-0.4,0.7,-1.1,0", "convention": "coordinate_frame"}
    bundle = gridforge.horizontal(path, OLD, NEW, tmp_path / "b", **options)
    assert (
        "+proj=helmert +x=-87 +y=-98 +z=-121 +rx=-0.4 +ry=0.7 +rz=-1.1 +convention=coordinate_frame +step"
        in bundle.pipeline
    )
    assert bundle.report["accuracy_m"] < 0.2 * bundle.report["cross_validation"]["trend_alone"]["rms_m"]


@pytest.mark.parametrize("count", [6, 7])
@pytest.mark.parametrize(("number", "size"), [(3, 0.1), (5, 0.002), (25, 0.02), (25, 2.0)])
def test_a_small_area_keeps_small_parameters_and_closes(tmp_path, count, number, size):
    truth = by_proj([-87, -98, -121, 0.5, -1.5, 2.5, 3])
    box = (10, 50, 10 + size, 50 + size)
    fit = alone(marks(tmp_path / "p.csv", truth, number, box, heights=False, noise=0.01), helmert=count)
    assert np.abs(fit.model.helmert.values[3:6]).max() < 60
    bundle = gridforge.write_bundle(fit, tmp_path / "b")
    assert bundle.report["self_check"]["round_trip"]["max_m"] < 0.002
    centre = np.array([[10 + size / 2], [50 + size / 2]]).repeat(2, axis=1)
    assert metres_apart(*stock(bundle.path).transform(*centre), *truth.transform(*centre)).max() < 0.05
