"""The agencies' sets of marks: where they are, how to build one, and how to score a result at its check marks.

A set is a folder with points.csv, check.csv and set.json (command, source, target and perhaps geoid).
rejected.txt, if present, lists marks that the agency rejected as blunders.
"""

import csv
import json
import os
import subprocess
import sys
import time
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np
import psutil
from pyproj import CRS, Geod, Transformer
from scipy import stats

import gridforge

ROOT = Path(__file__).resolve().parents[1]
SHARED = ROOT.parent / "shared"
_SAMPLE_SECONDS = 0.1


@dataclass(frozen=True)
class Run:
    seconds: float
    gigabytes: float
    output: str


def measured(command: list[str | Path], source: Path = ROOT, cache: Path | None = None) -> Run:
    """Wall-clock time, and the peak of resident memory summed over the process and its workers.

    gridforge is imported from the folder `source`, and numba keeps what it compiles in `cache`.
    """
    env = os.environ | {"PYTHONPATH": str(source)} | ({"NUMBA_CACHE_DIR": str(cache)} if cache else {})
    peak, start = 0, time.perf_counter()
    with psutil.Popen(
        command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True, env=env, cwd=source
    ) as process:
        while True:
            try:
                output = process.communicate(timeout=_SAMPLE_SECONDS)[0]
                break
            except subprocess.TimeoutExpired:
                with suppress(psutil.Error):
                    peak = max(
                        peak, sum(each.memory_info().rss for each in [process, *process.children(recursive=True)])
                    )
    if process.returncode:
        raise RuntimeError(output)
    return Run(time.perf_counter() - start, peak / 1e9, output)


@dataclass(frozen=True)
class MarkSet:
    folder: Path

    @cached_property
    def job(self) -> dict[str, str]:
        return json.loads((self.folder / "set.json").read_text())

    @property
    def rejected(self) -> set[str]:
        path = self.folder / "rejected.txt"
        return set(path.read_text().split()) if path.exists() else set()

    def rows(self, name: str) -> tuple[list[str], list[list[str]]]:
        """A file's headings, and its other rows."""
        with (self.folder / name).open() as file:
            header, *rows = csv.reader(file)
        return header, rows

    def read(self, name: str) -> tuple[list[str], np.ndarray]:
        """Ids, and the four columns after them, less any heights in a horizontal set."""
        header, rows = self.rows(name)
        kept = [k for k in range(1, len(header)) if self.job["command"] == "vertical" or "height" not in header[k]]
        return [row[0] for row in rows], np.array([[row[k] for k in kept[:4]] for row in rows], dtype=float).T

    def run(self, *flags: str | Path, command: str | None = None, **where: Path) -> Run:
        job = self.job
        geoid = ["--geoid", self.folder / job["geoid"]] if "geoid" in job else []
        arguments = [self.folder / "points.csv", "--source", job["source"], "--target", job["target"], *geoid, *flags]
        return measured([sys.executable, "-m", "gridforge", command or job["command"], *arguments], **where)

    def residuals(self, bundle: Path) -> np.ndarray:
        """Metres east and north, or in height, at the check marks, through stock pyproj."""
        text = (bundle / "pipeline.proj").read_text().replace("+grids=", f"+grids={bundle.as_posix()}/")
        x, y, a, b = self.read("check.csv")[1]
        if self.job["command"] == "vertical":
            return (b - Transformer.from_pipeline(text).transform(x, y, a)[2])[:, None]
        x, y = Transformer.from_pipeline(text).transform(x, y)
        target = CRS(self.job["target"])
        if not target.is_geographic:
            return np.column_stack([a - x, b - y])
        return east_and_north(target.get_geod(), x, y, a, b)

    def sigmas(self, bundle: Path) -> np.ndarray:
        """Those that the bundle states for the `residuals`."""
        moved = gridforge.transform(gridforge.open_bundle(bundle), self.folder / "check.csv")
        return np.column_stack(list(moved.result.sigma.values()))


def east_and_north(geod: Geod, *ends: np.ndarray) -> np.ndarray:
    """Metres from the first longitudes and latitudes to the second."""
    bearing, _, length = geod.inv(*ends)
    return np.column_stack([np.sin(np.radians(bearing)), np.cos(np.radians(bearing))]) * length[:, None]


def within_bounds(residuals: np.ndarray, sigmas: np.ndarray) -> float:
    """The share inside their 95% bounds: sum (residual / sigma)^2 is at most that point of chi-squared."""
    return float(np.mean(np.sum((residuals / sigmas) ** 2, axis=1) <= stats.chi2.ppf(0.95, residuals.shape[1])))


def median_and_rms(residuals: np.ndarray) -> tuple[float, float]:
    size = np.linalg.norm(residuals, axis=1)
    return float(np.median(size)), float(np.sqrt(np.mean(size**2)))


def print_row(cells: list[str]) -> None:
    print("| " + " | ".join(cells) + " |", flush=True)


def print_mean_ratios(ratios: list[np.ndarray]) -> None:
    """Of each set's median and RMS to the records. A set with no record has NaN."""
    print("Geometric means of the ratios: {:.3f} and {:.3f}".format(*np.exp(np.nanmean(np.log(ratios), axis=0))))
