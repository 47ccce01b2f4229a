"""Time and peak memory of whole commands, in yardsticks: one dense Cholesky of order 6,871, timed in the same run."""

import argparse
import json
import sys
import tempfile
from pathlib import Path

from marks import SHARED, MarkSet, Run, measured
from peers import run_peer

JOBS = ("continent", "sweep", "baselines", "colorado", "norway", "conus", "18000", "180000", "1000000")
CONTINENT_GRID = ("--bounds", "108", "-46", "160", "-8", "--spacing", "1min")
LENGTHS = "10km,25km,50km,75km,100km,150km,200km,300km,500km"

# These run in processes of their own, since a child's peak memory starts from its parent's.
YARDSTICK = """
import timeit, numpy as np, scipy.linalg
matrix = np.eye(6871) + 0.01
print(min(timeit.repeat(lambda: scipy.linalg.cholesky(matrix), number=1, repeat=3)))
"""
BASELINES = """
import sys, time, numpy as np
from gridforge.models.height.baselines import relative_test
from gridforge.geodesy.ellipsoid import Ellipsoid
lon, lat, h, H = np.loadtxt(sys.argv[1], delimiter=",", skiprows=1, usecols=(1, 2, 3, 4)).T
start = time.perf_counter()
positions = Ellipsoid(6378137.0, 1 / 298.257).surface(lon, lat)
relative_test(positions, {"model": (h - H) / 9, "unfitted": h - H}, 0.012, 1e5)
print(time.perf_counter() - start)
"""


def synthetic(folder: Path, count: int, generator: Path) -> MarkSet:
    if not (folder := folder / f"marks-{count}").exists():
        measured([sys.executable, generator, folder, str(count)])
    return MarkSet(folder)


def run_job(job: str, shared: Path, folder: Path) -> tuple[MarkSet, Run]:
    if job in ("colorado", "norway", "conus"):
        marks = MarkSet(shared / "data" / "points" / job)
        return marks, marks.run("--out", folder / job)
    marks = synthetic(folder, int(job) if job.isdigit() else 6871, shared / "tools" / "continent.py")
    if job == "sweep":
        return marks, marks.run("--lengths", LENGTHS, command="sweep")
    if job == "baselines":
        run = measured([sys.executable, "-c", BASELINES, marks.folder / "points.csv"])
        return marks, Run(float(run.output.split()[-1]), run.gigabytes, "")
    return marks, marks.run("--out", folder / job, *CONTINENT_GRID)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("jobs", nargs="*", default=JOBS, help="a number is a synthetic continent with that many marks")
    parser.add_argument("--shared", type=Path, default=SHARED, help="holds data/points and tools/continent.py")
    parser.add_argument("--bundles", type=Path, help="keep the bundles here")
    parser.add_argument("--peers", type=float, metavar="SECONDS", help="run the other tools too, each for this long")
    arguments = parser.parse_args()
    yardstick = float(measured([sys.executable, "-c", YARDSTICK]).output)
    print(f"yardstick {yardstick:.2f} s\n| job | seconds | yardsticks | GB | nodes | PyKrige | GPBoost | GMT surface |")
    with tempfile.TemporaryDirectory() as scratch:
        folder = arguments.bundles or Path(scratch)
        for job in arguments.jobs:
            marks, run = run_job(job, arguments.shared, folder)
            report = folder / job / "report.json"
            nodes = json.loads(report.read_text(encoding="utf-8"))["grid"]["nodes"] if report.exists() else 0
            cells = [job, f"{run.seconds:.1f}", f"{run.seconds / yardstick:.1f}", f"{run.gigabytes:.2f}", f"{nodes:,}"]
            for tool in ("pykrige", "gpboost", "gmt") if arguments.peers and nodes and not job.isdigit() else ():
                result = run_peer(tool, marks, nodes, arguments.peers)
                cells.append(
                    result
                    if isinstance(result, str)
                    else f"{result['seconds']:,.0f} s" + " (extrapolated)" * bool(result["extrapolated"])
                )
            print("| " + " | ".join(cells) + " |", flush=True)


if __name__ == "__main__":
    main()
