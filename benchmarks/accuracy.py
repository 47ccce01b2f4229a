"""gridforge's defaults at each set's check marks, blunders left in, beside other tools."""

import argparse
import csv
import tempfile
from pathlib import Path

import numpy as np
from marks import SHARED, MarkSet, median_and_rms
from peers import TOOLS, run_peer
from scipy import stats

import gridforge

# The best median and RMS on record for triangulation, GMT, PyKrige, Verde and GPBoost, in metres.
RECORDS = {
    "finland": (0.0293, 0.0530),
    "colorado": (0.0708, 0.2432),
    "colorado-geoid": (0.0125, 0.0395),
    "finland-heights": (0.0041, 0.0069),
    "norway": (0.0259, 0.3980),
    "conus": (0.0434, 0.3760),
}


def row(marks: MarkSet, folder: Path) -> str:
    bundle, cv_residuals = gridforge.open_bundle(folder), marks.cv_residuals(folder)
    scores = median_and_rms(cv_residuals)
    ratios = np.divide(scores, RECORDS.get(marks.folder.name, (np.nan, np.nan)))
    sigma = np.column_stack(list(gridforge.transform(bundle, marks.folder / "check.csv").result.sigma.values()))
    inside = np.mean(np.sum((cv_residuals / sigma) ** 2, axis=1) <= stats.chi2.ppf(0.95, cv_residuals.shape[1]))
    with (folder / "residuals.csv").open() as file:
        flagged = {line["id"] for line in csv.DictReader(file) if line["flagged"] == "1"}
    rejected = f"{len(flagged & marks.rejected)} of {len(marks.rejected)}" if marks.rejected else ""
    cells = [f"{score:.4f} ({ratio:.2f})" for score, ratio in zip(scores, ratios, strict=True)]
    cells += [
        f"{bundle.report['accuracy_m']:g}",
        f"{inside:.1%}",
        f"{len(flagged) / bundle.report['marks']['total']:.1%}",
    ]
    return f"| {marks.folder.name} | " + " | ".join([*cells, rejected]) + " |"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sets", nargs="*", default=list(RECORDS))
    parser.add_argument("--data", type=Path, default=SHARED / "data" / "points")
    parser.add_argument("--bundles", type=Path, help="keep the bundles here, and score those already there")
    parser.add_argument("--peers", type=float, metavar="SECONDS", help="run the other tools too, each for this long")
    arguments = parser.parse_args()
    sets = [MarkSet(arguments.data / name) for name in arguments.sets]
    print("| set | median (ratio to record) | RMS (ratio) | stated | inside 95% | flagged | of those rejected |")
    with tempfile.TemporaryDirectory() as scratch:
        for marks in sets:
            folder = (arguments.bundles or Path(scratch)).resolve() / marks.folder.name
            if not folder.exists():
                marks.run("--out", folder)
            print(row(marks, folder), flush=True)
    if arguments.peers:
        print("\n| median / RMS | " + " | ".join(TOOLS) + " |")
        for marks in sets:
            results = [run_peer(tool, marks, 0, arguments.peers) for tool in TOOLS]
            cells = [r if isinstance(r, str) else f"{r['median']:.4f} / {r['rms']:.4f}" for r in results]
            print(f"| {marks.folder.name} | " + " | ".join(cells) + " |", flush=True)


if __name__ == "__main__":
    main()
