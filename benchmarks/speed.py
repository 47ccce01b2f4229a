"""Time and memory of whole commands, beside those of the last release and of GMT's `surface`, in one run."""

import argparse
import json
import statistics
import subprocess
import sys
import tempfile
from pathlib import Path

from continent import MARKS, simulated_continent
from marks import ROOT, SHARED, MarkSet, Run, measured, print_row
from peers import run_peer

BASELINE = "dfa171f"
COMPARED = ("victoria", "transform", "continent", "sweep", "colorado", "norway", "conus")
JOBS = (*COMPARED, "18000@60", "180000@60", "18000@19", "180000@19")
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
        count = int(job.partition("@")[0]) if "@" in job else MARKS
        if not (made := folder / f"marks-{count}").exists():
            simulated_continent(made, count)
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
    run, before = side_by_side(job, marks, folder, baseline if job in COMPARED else None)
    report = folder / job / "report.json"
    draws = report.exists() and job != "transform"
    nodes = json.loads(report.read_text(encoding="utf-8"))["grid"]["nodes"] if draws else 0
    cells = [job, f"{nodes:,}", f"{run.seconds:.2f}", f"{run.gigabytes:.2f}", "", "", ""]
    if before:
        cells[4:6] = f"{before:.2f}", f"{run.seconds / before:.2f}"
    if peers and nodes and job in COMPARED:
        gmt = run_peer("gmt", marks, nodes, max(peers, 2 * run.seconds))
        cells[6] = gmt if isinstance(gmt, str) else f"{gmt['seconds']:.1f}"
    return cells


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("jobs", nargs="*", default=JOBS, help="N@S is a simulated continent of N marks at S seconds")
    parser.add_argument("--shared", type=Path, default=SHARED, help="holds data/points")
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
        if baseline:
            # It compiles too, which must not count in its first job's time.
            marks.run("--out", folder / "first-before", "--spacing", "30min", source=baseline)
        print(f"| job | nodes | seconds | GB | {arguments.baseline} | time / {arguments.baseline} | GMT surface |")
        for job in arguments.jobs:
            cells = row(job, marks_of(job, arguments.shared.resolve(), folder), folder, baseline, arguments.peers)
            print_row(cells)


if __name__ == "__main__":
    main()
