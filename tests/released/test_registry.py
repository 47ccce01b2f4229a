"""A version 1 install registry, made from synthetic marks. It is never rebuilt: every later release must use it."""

import shutil
from pathlib import Path

import numpy as np
import pytest
from plugin.kit import datum_bundle, metres, stock, through_python
from pyproj import Transformer

import gridforge
from gridforge import plugin

# What the pipelines of its three bundles gave when it was made.
RESULTS = {
    "shift": ("EPSG:20255", "EPSG:4326", (338584.97803, 5970165.32262, 300), (145.2013269035, -36.3985923522, 300)),
    "indirect": ("EPSG:4202", "EPSG:9000", (145.2, -36.4, 300), (145.2013249800, -36.3985939066, 300)),
    "geoid": ("EPSG:4939", "EPSG:4283+5711", (145.2, -36.4, 300), (145.2, -36.4, 279.8723)),
}


@pytest.fixture(autouse=True)
def home(private_home, tmp_path, monkeypatch):
    shutil.unpack_archive(Path(__file__).with_name("registry-1.zip"), tmp_path / "home")
    monkeypatch.setenv("GRIDFORGE_HOME", str(tmp_path / "home"))
    return tmp_path / "home"


def assert_served(*cases):
    found = through_python([case[:3] for case in cases], plugin.environment()["PROJ_AUX_DB"])
    for case, results in zip(cases, found, strict=True):
        assert (np.abs(np.subtract(results, case[3])) < [1e-8, 1e-8, 1e-3]).all(), case


def test_it_is_listed_and_used_with_the_routes_that_it_kept():
    assert [entry.name for entry in plugin.installed()] == list(RESULTS)
    assert plugin.installed()[1].kept_rows
    assert_served(*RESULTS.values())
    outside = (120.0, -25.0, 0.0)
    ((found, _),) = through_python([("EPSG:4202", "EPSG:9000", outside)], plugin.environment()["PROJ_AUX_DB"])
    assert metres(found, Transformer.from_crs(4202, 9000, always_xy=True).transform(*outside)) < 0.001


def test_it_is_added_to_and_uninstalled_from(home, tmp_path):
    earlier = plugin.installed()
    fiji = datum_bundle(tmp_path / "fiji", "EPSG:4720", "EPSG:4326", box=(177, -19, 179, -17), collocation=False)
    gridforge.install(fiji)
    assert plugin.installed()[:3] == earlier
    plugin.uninstall("indirect")
    added = "EPSG:4720", "EPSG:4326", (178, -18, 0), stock(fiji).transform(178, -18, 0)
    assert_served(RESULTS["shift"], RESULTS["geoid"], added)
    for name in ("shift", "geoid", "fiji"):
        plugin.uninstall(name)
    assert plugin.installed() == ()
    assert not (home / "installed-grids").exists()
