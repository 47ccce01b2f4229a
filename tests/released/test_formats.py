"""Files in released formats. They are never rebuilt: every later release must still open them."""

from pathlib import Path

import numpy as np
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


@pytest.mark.parametrize("name", ["islands", "site"])
def test_version_1_models_evaluate_as_they_did(name):
    """From synthetic marks: three islands with an anomaly, and a site on a CRS that points west and south."""
    x, y, *kept = read_columns(
        HERE / f"bundle-1-{name}.csv",
        "x",
        "y",
        *(f"{way}_{part}" for way in ("model", "pipeline") for part in ("x", "y", "sigma")),
    )
    points = np.column_stack([x, y, 0 * x])
    with gridforge.open_bundle(HERE / f"bundle-1-{name}.zip") as bundle:
        moved = bundle.transform(points)
        found = [
            *bundle.model.apply(points).T[:2],
            bundle.model.sigma(points)[:, 0],
            *moved.coordinates.T[:2],
            moved.sigma["east"],
        ]
        for now, then, is_sigma in zip(found, kept, [False, False, True] * 2, strict=True):
            np.testing.assert_allclose(now, then, rtol=1e-5 if is_sigma else 1e-12)
        assert gridforge.validate_bundle(bundle).passed
        if name == "islands":
            assert (bundle.report["covariance"]["islands"], bundle.report["covariance"]["marks_in_anomalies"]) == (
                3,
                15,
            )
