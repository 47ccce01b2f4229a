"""Velocity models at the check stations of the real sets, through stock pyproj: python benchmarks/velocities.py DATA

Further arguments are flags for `gridforge velocity`, such as --no-elastic.
"""

import json
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pyproj

import gridforge

BEST_OTHER_MEDIANS = {"vel-alps": 0.3168, "vel-nordic": 0.2906, "vel-new-zealand": 1.0653, "vel-western-us": 0.5817}
"""In mm/yr, from the data's README."""
CHI_SQUARE_95 = 5.991


def score(folder: Path, out: Path, flags: list[str]) -> float:
    crs, began = json.loads((folder / "set.json").read_text())["crs"], time.perf_counter()
    words = ["velocity", folder / "points.csv", "--crs", crs, "--epoch", "2020", "--out", out, *flags]
    subprocess.run([sys.executable, "-m", "gridforge", *words], check=True, capture_output=True)
    seconds = time.perf_counter() - began
    lon, lat, east, north, up = np.loadtxt(folder / "check.csv", delimiter=",", skiprows=1, usecols=range(1, 6)).T
    pyproj.datadir.append_data_dir(out)
    way = pyproj.Transformer.from_pipeline((out / "pipeline.proj").read_text())
    to_lon, to_lat, height, _ = way.transform(lon, lat, 0 * lon, 0 * lon + 2010)
    inside = np.isfinite(to_lon)
    azimuth, _, metres = pyproj.Geod(ellps="GRS80").inv(lon, lat, to_lon, to_lat)
    errors = 100 * metres * np.array([np.sin(np.radians(azimuth)), np.cos(np.radians(azimuth))]) - [east, north]
    sizes = np.where(inside, np.hypot(*errors), np.inf)
    bundle = gridforge.open_bundle(out)
    sigma = bundle.transform(np.column_stack([lon, lat]), epoch=2010).sigma
    squares = np.sum((errors / 100 / [sigma["east"], sigma["north"]]) ** 2, axis=0)
    ratio = np.median(sizes) / BEST_OTHER_MEDIANS[folder.name]
    rises = np.abs(100 * height - up)[inside]
    print(
        f"{folder.name:16} {len(lon):4} stations, {np.sum(~inside)} outside: median {np.median(sizes):.3f} "
        f"({ratio:.3f} of the best), RMS {np.sqrt(np.mean(sizes[inside] ** 2)):.3f} mm/yr, "
        f"{np.mean(squares[inside] <= CHI_SQUARE_95):.1%} inside; up: median {np.median(rises):.2f}, "
        f"{np.mean(rises <= 196 * sigma['height'][inside]):.1%} inside; {seconds:.0f} s",
        flush=True,
    )
    return ratio


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        sets = [Path(sys.argv[1]) / "points" / name for name in BEST_OTHER_MEDIANS]
        ratios = [score(folder, Path(scratch) / folder.name, sys.argv[2:]) for folder in sets]
    print(f"Geometric mean of the ratios: {np.exp(np.mean(np.log(ratios))):.3f}")
