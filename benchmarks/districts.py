"""Accuracy between and beyond the marks: whole districts of a real set are left out, and are the checks.

A set's area is cut into squares, of which about 60 hold marks. Each is left out of one of four fits, whose residuals
are pooled.
"""

import argparse
import csv
import hashlib
import shutil
import tempfile
from pathlib import Path

import numpy as np
from marks import SHARED, MarkSet, median_and_rms, print_mean_ratios, print_row, within_bounds
from pyproj import CRS, Proj, Transformer

FOLDS, DISTRICTS = 4, 60
MARGIN_DEGREES = 0.02
# The best median and RMS on record for triangulation, PyKrige, Verde and GPBoost on these folds, in metres.
RECORDS = {
    "finland": (0.0530, 0.1044),
    "finland-heights": (0.0056, 0.0099),
    "colorado-geoid": (0.0333, 0.0605),
    "alaska-2007": (0.0461, 0.1244),
    "colorado": (0.2177, 0.4319),
}
HEADINGS = "| set | checks | median | RMS | median / record | RMS / record | inside 95% bounds |"


def folds_of(lon: np.ndarray, lat: np.ndarray) -> np.ndarray:
    """The fold in which each mark is a check. Squares are dealt out in the order of their names' hashes."""
    x, y = Proj(proj="stere", lon_0=np.median(lon), lat_0=np.median(lat), ellps="GRS80")(lon, lat)
    side = max(np.ptp(x), np.ptp(y))
    while True:
        squares = [f"{column:.0f} {row:.0f}" for column, row in zip(x // side, y // side, strict=True)]
        if len(set(squares)) >= DISTRICTS:
            break
        side *= 0.95
    dealt = sorted(set(squares), key=lambda name: hashlib.sha256(name.encode()).digest())
    return np.array([dealt.index(name) % FOLDS for name in squares])


def split(marks: MarkSet, folder: Path) -> tuple[list[MarkSet], list[str]]:
    """A set for each fold, and bounds that hold all the marks. Marks that the agency rejected are never checks."""
    header, rows = marks.rows("points.csv")
    rows += marks.rows("check.csv")[1]
    crs = CRS(marks.job["source"].partition("+")[0])
    x, y = np.array([row[1:3] for row in rows], dtype=float).T
    lon, lat = Transformer.from_crs(crs, crs.geodetic_crs, always_xy=True).transform(x, y)
    if len(set(zip(lon, lat, strict=True))) < DISTRICTS:
        raise SystemExit(f"{marks.folder.name} has too few marks for {DISTRICTS} districts.")
    folds, rejected, sets = folds_of(lon, lat), marks.rejected, []
    for fold in range(FOLDS):
        copy = folder / str(fold)
        copy.mkdir()
        for path in marks.folder.iterdir():
            shutil.copyfile(path, copy / path.name)
        fitted = [rows[k] for k in np.flatnonzero(folds != fold)]
        checks = [rows[k] for k in np.flatnonzero(folds == fold) if rows[k][0] not in rejected]
        for name, chosen in (("points.csv", fitted), ("check.csv", checks)):
            with (copy / name).open("w", newline="") as file:
                csv.writer(file, lineterminator="\n").writerows([header, *chosen])
        sets.append(MarkSet(copy))
    bounds = np.array([lon.min(), lat.min(), lon.max(), lat.max()]) + MARGIN_DEGREES * np.array([-1, -1, 1, 1])
    return sets, [str(edge) for edge in bounds.round(2)]


def pooled(marks: MarkSet, covariance: str, scratch: Path, bundles: Path) -> tuple[np.ndarray, np.ndarray]:
    """The residuals of all the folds, and their sigmas."""
    sets, bounds = split(marks, scratch)
    residuals, sigmas = [], []
    for fold in sets:
        bundle = bundles / f"{marks.folder.name}-{covariance}-{fold.folder.name}"
        if not bundle.exists():
            fold.run("--out", bundle, "--bounds", *bounds, "--covariance", covariance)
        residuals.append(fold.residuals(bundle))
        sigmas.append(fold.sigmas(bundle))
    return np.vstack(residuals), np.vstack(sigmas)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sets", nargs="*", default=list(RECORDS))
    parser.add_argument("--covariance", default="local")
    parser.add_argument("--data", type=Path, default=SHARED / "data" / "points")
    parser.add_argument("--bundles", type=Path, help="keep the bundles here, and score those already there")
    arguments = parser.parse_args()
    ratios = []
    print(HEADINGS)
    for name in arguments.sets:
        with tempfile.TemporaryDirectory() as scratch:
            marks, bundles = MarkSet(arguments.data.resolve() / name), (arguments.bundles or Path(scratch)).resolve()
            residuals, sigmas = pooled(marks, arguments.covariance, Path(scratch), bundles)
        scores = median_and_rms(residuals)
        ratios.append(np.divide(scores, RECORDS.get(name, (np.nan, np.nan))))
        cells = [name, f"{len(residuals):,}", *(f"{score:.4f}" for score in scores)]
        print_row([*cells, *(f"{ratio:.2f}" for ratio in ratios[-1]), f"{within_bounds(residuals, sigmas):.1%}"])
    print_mean_ratios(ratios)


if __name__ == "__main__":
    main()
