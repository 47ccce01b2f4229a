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
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np
from pyproj import CRS, Transformer

SHARED = Path(__file__).resolve().parents[2] / "shared"


@dataclass(frozen=True)
class Run:
    seconds: float
    gigabytes: float
    output: str


def measured(command: list[str | Path]) -> Run:
    """Wall-clock time and peak resident memory of a whole process. Needs a POSIX system."""
    start = time.perf_counter()
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True) as process:
        assert process.stdout is not None
        output = process.stdout.read()
        _, status, usage = os.wait4(process.pid, 0)
        process.returncode = os.waitstatus_to_exitcode(status)
    if process.returncode:
        raise RuntimeError(output)
    return Run(time.perf_counter() - start, usage.ru_maxrss / (1e9 if sys.platform == "darwin" else 1e6), output)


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
        """Ids, and the four columns after them."""
        with (self.folder / name).open() as file:
            rows = list(csv.reader(file))[1:]
        return [row[0] for row in rows], np.array([row[1:5] for row in rows], dtype=float).T

    def run(self, *flags: str | Path, command: str | None = None) -> Run:
        job = self.job
        geoid = ["--geoid", self.folder / job["geoid"]] if "geoid" in job else []
        arguments = [self.folder / "points.csv", "--source", job["source"], "--target", job["target"], *geoid, *flags]
        return measured([sys.executable, "-m", "gridforge", command or job["command"], *arguments])

    def cv_residuals(self, bundle: Path) -> np.ndarray:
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


def median_and_rms(cv_residuals: np.ndarray) -> tuple[float, float]:
    size = np.linalg.norm(cv_residuals, axis=1)
    return float(np.median(size)), float(np.sqrt(np.mean(size**2)))
