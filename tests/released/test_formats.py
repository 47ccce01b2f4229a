"""Files in released formats. They are never rebuilt: every later release must still open them."""

from pathlib import Path

import pytest
from support import PIPELINES
from synthetic import read_columns

import gridforge

HERE = Path(__file__).parent


def test_a_version_1_bundle_opens_whole():
    with gridforge.open_bundle(HERE / "bundle-1.zip") as bundle:
        result = gridforge.transform(bundle, PIPELINES / "victoria-check.csv").result
        lon, lat, sigma = read_columns(HERE / "bundle-1.csv", "lon", "lat", "sigma_east")
        assert result.coordinates[:, 0] == pytest.approx(lon, abs=1e-9)
        assert result.coordinates[:, 1] == pytest.approx(lat, abs=1e-9)
        assert result.sigma["east"] == pytest.approx(sigma, abs=1e-4)
        assert bundle.model.apply(bundle.reference.source) == pytest.approx(bundle.reference.target, abs=1e-9, rel=0)
        assert bundle.report["format_version"] == 1


def test_a_version_1_recipe_builds(tmp_path):
    shifts = gridforge.build(HERE / "recipe-1.toml", tmp_path / "b").model.helmert.values[:3]
    assert shifts == pytest.approx([132.622, 47.163, -147.205], abs=0.0011)
