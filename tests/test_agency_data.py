"""Defaults on agencies' marks, scored at check marks that the fit never saw."""

import json

import numpy as np
from pyproj import CRS
from support import DATA, needs_data
from synthetic import read_rows, stock

import gridforge

pytestmark = needs_data

# The best median and RMS, in metres, that triangulation, GMT, PyKrige, Verde or GPBoost reach.
BEST_OTHER = {
    "finland": (0.0284, 0.0530),
    "colorado": (0.0708, 0.2432),
    "colorado-geoid": (0.0125, 0.0395),
    "finland-heights": (0.0041, 0.0069),
    "guam": (0.0522, 0.1537),
}


def misses(bundle, folder):
    """East and north, or height."""
    x, y, a, b = np.loadtxt(folder / "check.csv", delimiter=",", skiprows=1, usecols=(1, 2, 3, 4)).T
    if bundle.manifest.kind == "vertical":
        return (b - stock(bundle.path).transform(x, y, a)[2])[:, None]
    x, y = stock(bundle.path).transform(x, y)
    if not CRS(bundle.manifest.target).is_geographic:
        return np.column_stack([a - x, b - y])
    bearing, _, length = CRS(bundle.manifest.target).get_geod().inv(x, y, a, b)
    return np.column_stack([np.sin(np.radians(bearing)), np.cos(np.radians(bearing))]) * length[:, None]


def test_defaults_are_within_a_tenth_of_the_best_other_tool_and_beat_its_median_on_average(tmp_path):
    ratios = []
    for name, (best_median, best_rms) in BEST_OTHER.items():
        folder = DATA / "points" / name
        job = json.loads((folder / "set.json").read_text())
        options = {"geoid": folder / job["geoid"]} if "geoid" in job else {}
        bundle = getattr(gridforge, job["command"])(
            folder / "points.csv", job["source"], job["target"], tmp_path / name, **options
        )
        miss = misses(bundle, folder)
        size = np.linalg.norm(miss, axis=1)
        ratios.append(np.median(size) / best_median)
        assert ratios[-1] <= 1.10, name
        assert np.sqrt(np.mean(size**2)) <= 1.10 * best_rms, name
        sigma = np.column_stack(list(gridforge.transform(bundle, folder / "check.csv").result.sigma.values()))
        assert 0.90 <= np.mean(np.sum((miss / sigma) ** 2, axis=1) <= {1: 3.841, 2: 5.991}[miss.shape[1]]) <= 0.98, name
        assert np.mean(size < bundle.report["accuracy_95_m"]) >= 0.92, name
        if name == "colorado":
            flagged = {row["id"] for row in read_rows(bundle.path / "residuals.csv") if row["flagged"] == "1"}
            assert len(flagged & set((folder / "rejected.txt").read_text().split())) >= 9
            assert len(flagged) <= 0.05 * bundle.report["marks"]["total"]
    assert np.exp(np.mean(np.log(ratios))) <= 0.90
