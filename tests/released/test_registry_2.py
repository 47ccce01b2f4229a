"""A version 2 install registry: two of the frozen bundles as operations, and two as CRSs under codes of their own."""

import shutil
from pathlib import Path

import frozen
import numpy as np
import pytest
from plugin.kit import through_python

import gridforge
from gridforge import plugin

PAIRS = {
    "horizontal": ("EPSG:4202", "EPSG:4283"),
    "vertical": ("EPSG:4939", "EPSG:4283+5711"),
    "site": ("QUARRY:1", "EPSG:7855"),
    "local-source": ("QUARRY:2", "EPSG:7844"),
}


@pytest.fixture(autouse=True)
def home(private_home, tmp_path, monkeypatch):
    shutil.unpack_archive(Path(__file__).with_name("registry-2.zip"), tmp_path / "home")
    monkeypatch.setenv("GRIDFORGE_HOME", str(tmp_path / "home"))
    return tmp_path / "home"


def assert_served(*names):
    """Stock pyproj and rasterio give what each bundle gave, to 0.1 mm."""
    kept = [frozen.answers(name) for name in names]
    requests = [(*PAIRS[name], each["points"][0]) for name, each in zip(names, kept, strict=True)]
    found = through_python(requests, plugin.environment()["PROJ_AUX_DB"])
    for name, each, results in zip(names, kept, found, strict=True):
        off = np.subtract(results, each["forward"]["coordinates"][0])
        assert np.abs(off[:, :2]).max() < (1e-4 if name == "site" else 1e-9), name
        if name == "vertical":
            assert np.abs(off[:, 2]).max() < 1e-4


def test_it_is_listed_and_used():
    entries = plugin.installed()
    assert [entry.name for entry in entries] == list(PAIRS)
    assert [entry.crs is not None for entry in entries] == [False, False, True, True]
    assert_served(*PAIRS)


def test_it_is_added_to_and_uninstalled_from(home, tmp_path):
    assert plugin.uninstall("horizontal").kind == "horizontal"
    plugin.uninstall("local-source")
    assert_served("vertical", "site")
    gridforge.install(frozen.unpacked("horizontal", tmp_path), prefer=True)
    assert_served("horizontal", "vertical", "site")
    for name in ("site", "vertical", "horizontal"):
        plugin.uninstall(name)
    assert plugin.installed() == ()
    assert not (home / "installed-grids").exists()
