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
from pyproj import CRS, Transformer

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

    def read(self, name: str) -> tuple[list[str], np.ndarray]:
        """Ids, and the four columns after them, less any heights in a horizontal set."""
        with (self.folder / name).open() as file:
            header, *rows = csv.reader(file)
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
        bearing, _, length = target.get_geod().inv(x, y, a, b)
        return np.column_stack([np.sin(np.radians(bearing)), np.cos(np.radians(bearing))]) * length[:, None]


def median_and_rms(residuals: np.ndarray) -> tuple[float, float]:
    size = np.linalg.norm(residuals, axis=1)
    return float(np.median(size)), float(np.sqrt(np.mean(size**2)))
