"""Bundles that the second release built from simulated marks give the answers that it gave. They are never rebuilt.

It wrote each in the earliest format that held it, so those with no local covariance, site or steps are of format 1.
"""

import io
import re

import frozen
import numpy as np
import pyproj
import pytest

import gridforge

MICROMETRE = 1e-6
NUMBER = re.compile(r"(-?\d+\.\d+(?:[eE][-+]?\d+)?)")
FROM_THE_PIPELINE_ALONE = ("proj", "gdal", "cct")
"""The other forms hold CRSs as PROJ writes them, which changes from one PROJ to the next."""


@pytest.fixture(scope="module", params=frozen.NAMES)
def bundle(request, tmp_path_factory):
    with gridforge.open_bundle(frozen.unpacked(request.param, tmp_path_factory.mktemp("frozen"))) as opened:
        yield opened


@pytest.fixture
def kept(bundle):
    return frozen.answers(bundle.name)


def assert_same_places(found, kept, system):
    metres = [111e3, 111e3, 1] if system.crs.is_geographic else 1
    assert np.abs((found[:, :3] - kept) * metres).max() < MICROMETRE


def test_every_sort_is_there():
    kinds = {"horizontal", "geocentric", "vertical", "velocity", "rotation", "rates", "composed"}
    assert set(frozen.NAMES) == kinds | {"site", "site-geoid", "unchecked", "local-source", "local-target"}


def test_it_opens_whole_and_is_valid(bundle):
    assert all(bundle.file(name).is_file() for name in bundle.manifest.files)
    assert bundle.source.label in bundle.summary()
    assert bundle.warnings == bundle.report["warnings"]
    assert gridforge.validate_bundle(bundle).passed
    with gridforge.open_bundle(frozen.FOLDER / f"{bundle.name}.zip") as zipped:
        assert zipped.bare_pipeline == bundle.bare_pipeline


def test_its_model_evaluates_as_it_did(bundle, kept):
    points, model = np.array(kept["points"]), bundle.model
    if kept["epoch"] is not None:
        points = np.column_stack([points, np.full(len(points), kept["epoch"])])
    for method, values in kept["model"].items():
        if method == "apply":
            assert_same_places(model.apply(points), values, bundle.target)
        else:
            found = model.sigma(points) if method == "sigma" else model.values_at(*points.T[:2])
            np.testing.assert_allclose(found, values, rtol=0, atol=MICROMETRE)


@pytest.mark.parametrize("way", ["forward", "inverse"])
def test_it_transforms_as_it_did(bundle, kept, way):
    inverse = way == "inverse"
    given = kept["forward"]["coordinates"] if inverse else kept["points"]
    moved = bundle.transform(given, inverse=inverse, epoch=kept["epoch"])
    assert_same_places(moved.coordinates, kept[way]["coordinates"], bundle.source if inverse else bundle.target)
    assert moved.sigma.keys() == kept[way]["sigma"].keys()
    for name, sigma in kept[way]["sigma"].items():
        np.testing.assert_allclose(moved.sigma[name], sigma, rtol=0, atol=MICROMETRE)


@pytest.mark.parametrize("way", ["forward", "inverse"])
def test_it_writes_the_same_table(bundle, kept, way, tmp_path):
    table, written = kept[way]["table"], io.StringIO()
    (tmp_path / "points.csv").write_text("\n".join(table["given"]) + "\n")
    dated = {} if kept["epoch"] is None else {"epoch": kept["epoch"]}
    gridforge.transform(bundle, tmp_path / "points.csv", inverse=way == "inverse", **dated).write_csv(written)
    assert written.getvalue().splitlines() == table["written"]


@pytest.mark.parametrize("way", ["forward", "inverse"])
def test_it_gives_the_same_forms(bundle, kept, way):
    for form, text in kept[way]["forms"].items():
        found = gridforge.pipeline_form(bundle, form, inverse=way == "inverse", folder="", shell="sh").text
        if form in FROM_THE_PIPELINE_ALONE or pyproj.proj_version_str == kept["proj_version"]:
            now, then = NUMBER.split(found), NUMBER.split(text)
            assert now[::2] == then[::2], form
            # Some forms are fitted afresh, and another processor may round their last digits otherwise.
            assert [*map(float, now[1::2])] == pytest.approx([*map(float, then[1::2])], rel=1e-12, abs=1e-9), form
