"""`--for towgs84` for every kind of Helmert fit, and the advice of each form that is refused."""

import re

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from plugin.kit import datum_bundle, metres, stock
from pyproj import CRS, Transformer

import gridforge
from gridforge import InputError
from gridforge.clients.forms import pipeline_form
from gridforge.clients.towgs84 import SmallAngle
from gridforge.geodesy.crs import System
from gridforge.proj.helmert import Helmert
from gridforge.proj.rotations import Convention, Matrix

TRUTH = (577.3, 90.1, 463.9, 15.1, -11.5, 5.3, 2.4)
BESSEL = "+proj=geocent +ellps=bessel"


def columns(crs, geodetic, prefix):
    crs = CRS(crs)
    shape = f"+a={crs.ellipsoid.semi_major_metre} +b={crs.ellipsoid.semi_minor_metre}"
    moved = Transformer.from_crs(CRS(f"+proj=longlat {shape}").to_3d(), crs.to_3d(), always_xy=True).transform(
        *geodetic
    )
    names = "x y z" if crs.is_geocentric else "east north height" if crs.is_projected else "lon lat height"
    return {prefix + name: values for name, values in zip(names.split(), moved, strict=True)}


def fit(folder, local, world, from_world, **options):
    """Marks in Austria, moved by PROJ's exact Helmert."""
    random = np.random.default_rng(0)
    old = random.uniform((15, 47, 0), (15.6, 47.5, 1500), (10, 3)).T * [[1], [1], [options["form"] == "geocentric"]]
    values = " ".join(f"+{name}={value}" for name, value in zip("x y z rx ry rz s".split(), TRUTH, strict=True))  # noqa: SIM905
    new = Transformer.from_pipeline(
        f"+proj=pipeline +step +proj=cart +ellps=bessel +step +proj=helmert {values} +convention=position_vector "
        "+exact +step +inv +proj=cart +ellps=GRS80"
    ).transform(*old)
    new = new + random.normal(0, [[3e-8], [3e-8], [0.003]], (3, 10))
    (source, start), (target, end) = [(local, old), (world, new)][:: -1 if from_world else 1]
    table = columns(source, start, "source_") | columns(target, end, "target_")
    rows = [",".join(f"{value:.10f}" for value in row) for row in zip(*table.values(), strict=True)]
    path = folder / "marks.csv"
    path.write_text("\n".join([",".join(["id", *table]), *(f"M{k},{row}" for k, row in enumerate(rows))]))
    return gridforge.horizontal(path, source, target, folder / "b", collocation=False, helmert=7, **options)


@pytest.mark.parametrize("from_world", [False, True])
@pytest.mark.parametrize(
    ("local", "world", "options"),
    [
        ("EPSG:4312", "EPSG:4937", {"form": "geocentric"}),
        ("EPSG:4312", "EPSG:4979", {"form": "geocentric", "convention": "coordinate_frame", "pivot": "centroid"}),
        (BESSEL, "EPSG:4978", {"form": "geocentric", "matrix": "small-angle"}),
        ("EPSG:4312", "EPSG:4936", {"form": "geocentric"}),
        ("EPSG:31256", "EPSG:25833", {"form": "horizontal"}),
        ("EPSG:4805", "EPSG:32633", {"form": "horizontal"}),
    ],
)
def test_any_helmert_fit_gives_a_string_as_near_as_its_note_says(tmp_path, local, world, options, from_world):
    bundle = fit(tmp_path, local, world, from_world, **options)
    printed = pipeline_form(bundle, "towgs84")
    assert "+a=6377397.155" in printed.text
    said = float(re.search(r"within ([\d.]+) m of the model", printed.note)[1])
    start = bundle.reference.source * [1, 1, options["form"] == "geocentric"]
    transformer = Transformer.from_crs(CRS(printed.text), world, always_xy=True)
    given, goal = start, bundle.target
    if local == BESSEL:
        assert "longitudes and latitudes" in printed.note
        given, goal = (start, System(CRS(printed.text))) if from_world else (bundle.source.to_geodetic(start), goal)
    found = transformer.transform(*given.T, direction="INVERSE" if from_world else "FORWARD")
    wanted = bundle.target.to_geodetic(np.column_stack(stock(bundle).transform(*start.T)))
    ends = goal.to_geodetic(np.column_stack(found)).T, wanted.T
    assert metres(*ends).max() <= said + 1e-4 < 0.001


def test_a_crs_in_grads_is_given_in_degrees_and_says_so(tmp_path):
    bundle = datum_bundle(tmp_path / "b", "EPSG:4807", "EPSG:4326", (0, 45, 4, 48), collocation=False)
    printed = pipeline_form(bundle, "towgs84")
    assert "in degrees" in printed.note
    found = Transformer.from_crs(CRS(printed.text), 4326, always_xy=True).transform(0.9, 46.8)
    assert metres(found, stock(bundle).transform(1, 52)) < 0.001


@given(st.tuples(*[st.floats(-60, 60)] * 7), st.sampled_from(Convention))
def test_a_small_angle_helmert_keeps_its_parameters(values, convention):
    points = np.random.default_rng(0).normal((4e6, 1e6, 4.7e6), 1e4, (20, 3))
    text = str(SmallAngle.nearest(Helmert(values, convention, Matrix.SMALL_ANGLE), points))
    sign = 1 if convention is Convention.POSITION_VECTOR else -1
    found = [*map(float, text.split(",")), 0, 0, 0, 0][:7]
    assert found == pytest.approx(np.multiply(values, [1, 1, 1, sign, sign, sign, 1]), abs=1e-5)


@pytest.mark.parametrize("name", ["helmert", "site", "geoid"])
@pytest.mark.usefixtures("as_flags")
def test_the_forms_that_a_refusal_names_are_given(bundles, name):
    advised = set()
    for form in ("towgs84", "nadgrids", "geoidgrids"):
        try:
            pipeline_form(bundles(name), form)
        except InputError as error:
            advised |= set(re.findall(r"--for (\w+)", str(error)))
    assert advised
    assert all(pipeline_form(bundles(name), form).text for form in advised)


@pytest.mark.parametrize(
    ("form", "sides", "advice", "then", "options"),
    [
        ("towgs84", (4202, 4326), "--no-collocation", (4202, 4326), {"collocation": False}),
        ("nadgrids", (4202, 4283), "--format ntv2", (4202, 4283), {"format": ["ntv2"]}),
        ("nadgrids", (4283, 4202), "exchanged, and with --format ntv2", (4202, 4283), {"format": ["ntv2"]}),
    ],
)
@pytest.mark.usefixtures("as_flags")
def test_fitting_again_as_advised_gives_the_form(tmp_path, form, sides, advice, then, options):
    with pytest.raises(InputError, match=advice):
        pipeline_form(datum_bundle(tmp_path / "a", *(f"EPSG:{code}" for code in sides)), form)
    assert (
        f"+{form}=" in pipeline_form(datum_bundle(tmp_path / "b", *(f"EPSG:{c}" for c in then), **options), form).text
    )


@pytest.mark.parametrize("form", ["towgs84", "nadgrids"])
def test_no_refit_is_advised_where_neither_datum_is_wgs84(tmp_path, form):
    with pytest.raises(InputError, match="which PROJ does not take for AGD84") as refusal:
        pipeline_form(datum_bundle(tmp_path / "a", "EPSG:4202", "EPSG:4203"), form)
    assert "again" not in str(refusal.value)
