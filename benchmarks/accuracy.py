"""gridforge's defaults at each set's check marks, blunders left in, beside other tools."""

import argparse
import csv
import tempfile
from pathlib import Path

import numpy as np
from marks import SHARED, MarkSet, median_and_rms, print_mean_ratios, print_row, within_bounds
from peers import TOOLS, run_peer

import gridforge

# The best median and RMS on record for triangulation, GMT, PyKrige, Verde and GPBoost, in metres.
RECORDS = {
    "finland": (0.0284, 0.0530),
    "colorado": (0.0708, 0.2432),
    "norway": (0.0259, 0.3980),
    "conus": (0.0434, 0.3760),
    "colorado-geoid": (0.0125, 0.0395),
    "finland-heights": (0.0041, 0.0069),
    "hawaii": (0.3738, 5.3651),
    "alaska": (0.1012, 2.0036),
    "alaska-2007": (0.0125, 0.0515),
    "guam": (0.0522, 0.1537),
    "wisconsin-harn": (0.0061, 0.0379),
    "california-harn": (0.0097, 0.0765),
}
HEADINGS = (
    "| set | marks | median | RMS | median / record | RMS / record | stated RMS | stated 95% | inside that "
    "| inside 95% bounds | flagged | of those rejected |"
)


def scored(marks: MarkSet, folder: Path) -> tuple[list[str], np.ndarray]:
    """The cells of a row, and the two ratios to the records."""
    bundle, residuals = gridforge.open_bundle(folder), marks.residuals(folder)
    report, scores = bundle.report, median_and_rms(residuals)
    ratios = np.divide(scores, RECORDS.get(marks.folder.name, (np.nan, np.nan)))
    inside = within_bounds(residuals, marks.sigmas(folder))
    within = np.mean(np.linalg.norm(residuals, axis=1) <= report["accuracy_95_m"])
    with (folder / "residuals.csv").open() as file:
        flagged = {line["id"] for line in csv.DictReader(file) if line["flagged"] == "1"}
    cells = [marks.folder.name, f"{report['marks']['total']:,}", *(f"{score:.4f}" for score in scores)]
    cells += [*(f"{ratio:.2f}" for ratio in ratios), f"{report['accuracy_m']:g}", f"{report['accuracy_95_m']:g}"]
    cells += [f"{share:.1%}" for share in (within, inside, len(flagged) / report["marks"]["total"])]
    return [*cells, f"{len(flagged & marks.rejected)} of {len(marks.rejected)}" if marks.rejected else ""], ratios


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sets", nargs="*", default=list(RECORDS))
    parser.add_argument("--data", type=Path, default=SHARED / "data" / "points")
    parser.add_argument("--bundles", type=Path, help="keep the bundles here, and score those already there")
    parser.add_argument(
        "--peers", type=float, metavar="SECONDS", help="run other tools, for this or twice our own time"
    )
    arguments = parser.parse_args()
    sets, seconds, ratios = [MarkSet(arguments.data.resolve() / name) for name in arguments.sets], [], []
    print(HEADINGS)
    with tempfile.TemporaryDirectory() as scratch:
        for marks in sets:
            folder = (arguments.bundles or Path(scratch)).resolve() / marks.folder.name
            seconds.append(0.0 if folder.exists() else marks.run("--out", folder).seconds)
            cells, own = scored(marks, folder)
            ratios.append(own)
            print_row(cells)
    print_mean_ratios(ratios)
    if arguments.peers:
        print("\n| median / RMS | " + " | ".join(TOOLS) + " |")
        for marks, own_seconds in zip(sets, seconds, strict=True):
            results = [run_peer(tool, marks, 0, max(arguments.peers, 2 * own_seconds)) for tool in TOOLS]
            cells = [r if isinstance(r, str) else f"{r['median']:.4f} / {r['rms']:.4f}" for r in results]
            print_row([marks.folder.name, *cells])


if __name__ == "__main__":
    main()
