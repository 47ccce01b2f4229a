"""Accuracy, time and memory of `gridforge geoid`: on two real sets, and on a simulated continent.

`continent` is AUSGeoid09's area at one minute, with a made-up model of degree 2190 and rasters of gravity and heights.
`stations` is the same with gravity at stations, and is run only if it is named.
"""

import argparse
import json
import os
import sys
import tempfile
from pathlib import Path

import numpy as np
import pyproj
from continent import places
from marks import ROOT, SHARED, measured, print_row
from scipy import ndimage

from gridforge.gravity import normal

sys.path.append(str(ROOT / "pipelines"))
from simulate_gravity import random_model, write_model, write_raster, write_table

JOBS = ("auvergne", "south-africa", "continent")
WEST, SOUTH, COLUMNS, ROWS = 106, -48, 56 * 60, 42 * 60


def real_set(folder: Path) -> list[str | Path]:
    about = json.loads((folder / "set.json").read_text())
    gravity = next(path for path in (folder / "anomaly.tif", folder / "gravity.csv") if path.exists())
    model, bounds = folder.parent / "models" / about["model"], map(str, about["area"])
    return [gravity, "--model", model, "--dem", folder / "dem.tif", "--bounds", *bounds]


def simulated_set(folder: Path, stations: int) -> list[str | Path]:
    random = np.random.default_rng(2009)

    def field(cells: float) -> np.ndarray:
        smooth = ndimage.gaussian_filter(random.normal(size=(ROWS, COLUMNS)), cells)
        return smooth / smooth.std()

    hills = 150 * field(3)
    height = np.clip(400 + 300 * field(30) + hills, 0, None)
    anomaly = normal.PLATE * np.where(height > 0, hills, 0) + 15 * field(10)
    write_model(folder / "model.gfc", random_model(random, 2190))
    write_raster(folder / "dem.tif", height, WEST, SOUTH, 1 / 60)
    gravity = folder / ("gravity.csv" if stations else "anomaly.tif")
    if stations:
        lon, lat = places(random, stations)
        at = 60 * np.array([lat - SOUTH, lon - WEST]) - 0.5
        own = {name: ndimage.map_coordinates(each, at) for name, each in (("height", height), ("anomaly", anomaly))}
        own = {"height": own["height"].clip(0), "anomaly": own["anomaly"] + random.normal(0, 0.3, stations)}
        write_table(gravity, "G", {"lon": lon, "lat": lat} | own)
    else:
        write_raster(gravity, anomaly, WEST, SOUTH, 1 / 60)
    bounds = "--bounds", "108", "-46", "160", "-8"
    return [gravity, "--model", folder / "model.gfc", "--dem", folder / "dem.tif", *bounds]


def deviation(bundle: Path, marks: Path) -> float:
    """Of the levelled heights less those that stock pyproj gives."""
    lon, lat, ellipsoidal, levelled = np.loadtxt(marks, delimiter=",", skiprows=1, usecols=(1, 2, 3, 4)).T
    pyproj.datadir.append_data_dir(bundle)
    transformer = pyproj.Transformer.from_pipeline((bundle / "pipeline.proj").read_text())
    return float(np.std(transformer.transform(lon, lat, ellipsoidal, errcheck=True)[2] - levelled, ddof=1))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("jobs", nargs="*", choices=(*JOBS, "stations"))
    parser.add_argument("--shared", type=Path, default=SHARED)
    parser.add_argument("--stations", type=int, default=200_000)
    given = parser.parse_args()
    print_row(["job", "nodes", "standard deviation (m)", "seconds", "processor seconds", "GB"])
    for job in given.jobs or JOBS:
        with tempfile.TemporaryDirectory() as scratch:
            out, real = Path(scratch) / job, given.shared / "data" / "gravity" / job
            is_real = job in JOBS[:2]
            inputs = (
                real_set(real) if is_real else simulated_set(out.parent, given.stations if job == "stations" else 0)
            )
            before = sum(os.times()[2:4])
            run = measured([sys.executable, "-m", "gridforge", "geoid", *inputs, "--out", out])
            times = f"{run.seconds:.1f}", f"{sum(os.times()[2:4]) - before:.1f}"
            grid = json.loads((out / "report.json").read_text(encoding="utf-8"))["geoid"]["grid"]
            score = f"{deviation(out, real / 'marks.csv'):.4f}" if is_real else ""
            print_row([job, f"{grid['rows'] * grid['columns']:,}", score, *times, f"{run.gigabytes:.2f}"])


if __name__ == "__main__":
    main()
