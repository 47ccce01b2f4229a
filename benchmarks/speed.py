"""Time and memory of whole commands, beside those of the first release and of GMT's `surface`, in one run."""

import argparse
import json
import statistics
import subprocess
import sys
import tempfile
from pathlib import Path

from marks import ROOT, SHARED, MarkSet, Run, measured
from peers import run_peer

BASELINE = "d1106a1"
# How many times faster than the baseline each should be.
TARGETS = {"victoria": 2, "transform": 2, "continent": 3, "sweep": 3, "colorado": 4, "norway": 4, "conus": 5}
JOBS = (*TARGETS, "18000@60", "180000@60", "18000@19", "180000@19")
CONTINENT_BOUNDS = ("--bounds", "108", "-46", "160", "-8")
LENGTHS = "10km,25km,50km,75km,100km,150km,200km,300km,500km"
MOST_TURNS, ENOUGH_SECONDS = 9, 45


def checked_out(commit: str, folder: Path) -> Path:
    folder.mkdir(exist_ok=True)
    archive = subprocess.run(["git", "-C", ROOT, "archive", commit, "gridforge"], capture_output=True, check=True)
    subprocess.run(["tar", "-x", "-C", folder], input=archive.stdout, check=True)
    return folder


def marks_of(job: str, shared: Path, folder: Path) -> MarkSet:
    if job in ("continent", "sweep") or "@" in job:
        count = job.partition("@")[0] if "@" in job else "6871"
        if not (made := folder / f"marks-{count}").exists():
            measured([sys.executable, shared / "tools" / "continent.py", made, count])
        return MarkSet(made)
    return MarkSet(shared / "data" / "points" / ("victoria" if job == "transform" else job))


def once(job: str, marks: MarkSet, out: Path, **where: Path) -> Run:
    if job == "sweep":
        return marks.run("--lengths", LENGTHS, command="sweep", **where)
    if job == "transform":
        if not out.exists():
            marks.run("--out", out, "--bounds", "140", "-40", "151", "-33", **where)
        return measured([sys.executable, "-m", "gridforge", "transform", out, marks.folder / "check.csv"], **where)
    grid = *CONTINENT_BOUNDS, "--spacing", f"{job.partition('@')[2] or 60}sec"
    return marks.run("--out", out, *(grid if marks.folder.name.startswith("marks-") else ()), **where)


def side_by_side(job: str, marks: MarkSet, folder: Path, baseline: Path | None) -> tuple[Run, float]:
    """The middle run, and the baseline's middle time. They take turns, since a machine's speed drifts."""
    runs, before = [], []
    for turn in range(1, MOST_TURNS + 1):
        runs.append(once(job, marks, folder / job, cache=folder / "numba"))
        before.append(once(job, marks, folder / f"{job}-before", source=baseline).seconds if baseline else 0.0)
        if turn % 2 and sum(run.seconds for run in runs) + sum(before) > ENOUGH_SECONDS:
            break
    return sorted(runs, key=lambda run: run.seconds)[len(runs) // 2], statistics.median(before)


def row(job: str, marks: MarkSet, folder: Path, baseline: Path | None, peers: float | None) -> list[str]:
    run, before = side_by_side(job, marks, folder, baseline if job in TARGETS else None)
    report = folder / job / "report.json"
    draws = report.exists() and job != "transform"
    nodes = json.loads(report.read_text(encoding="utf-8"))["grid"]["nodes"] if draws else 0
    cells = [job, f"{nodes:,}", f"{run.seconds:.2f}", f"{run.gigabytes:.2f}", "", "", "", ""]
    if before:
        cells[4:7] = f"{before:.2f}", f"{before / run.seconds:.1f}", str(TARGETS[job])
    if peers and nodes and job in TARGETS:
        gmt = run_peer("gmt", marks, nodes, max(peers, 2 * run.seconds))
        cells[7] = gmt if isinstance(gmt, str) else f"{gmt['seconds']:.1f}"
    return cells


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("jobs", nargs="*", default=JOBS, help="N@S is a synthetic continent of N marks at S seconds")
    parser.add_argument("--shared", type=Path, default=SHARED, help="holds data/points and tools/continent.py")
    parser.add_argument("--bundles", type=Path, help="keep the bundles here")
    parser.add_argument("--baseline", default=BASELINE, help="the commit to compare with, or none")
    parser.add_argument("--peers", type=float, metavar="SECONDS", help="run GMT too, for this or twice our own time")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        folder = (arguments.bundles or Path(scratch)).resolve()
        baseline = None if arguments.baseline == "none" else checked_out(arguments.baseline, Path(scratch) / "before")
        marks = marks_of("5000@", arguments.shared.resolve(), folder)
        outs = [folder / turn / "first" for turn in ("fresh", "cached")]
        first, second = (marks.run("--out", out, "--spacing", "30min", cache=folder / "numba").seconds for out in outs)
        if len({(out / "model.npz").read_bytes() + (out / "first.tif").read_bytes() for out in outs}) > 1:
            sys.exit("Loops that are freshly compiled and loops from the cache give different bytes.")
        print(f"The first large job compiles for {first - second:.1f} s.")
        print(f"| job | nodes | seconds | GB | {arguments.baseline} | times faster | target | GMT surface |")
        for job in arguments.jobs:
            cells = row(job, marks_of(job, arguments.shared.resolve(), folder), folder, baseline, arguments.peers)
            print("| " + " | ".join(cells) + " |", flush=True)


if __name__ == "__main__":
    main()
