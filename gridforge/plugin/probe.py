"""A program that reports what stock software does with some points: JSON in, JSON out.

It is run in a fresh process, so that nothing but PROJ_AUX_DB can lead PROJ to an operation.
"""

import json
import math
import os
import shutil
import subprocess
import sys
import warnings
from contextlib import suppress
from dataclasses import asdict
from pathlib import Path
from typing import Any

from pyproj import Transformer
from pyproj.exceptions import ProjError
from pyproj.transformer import TransformerFromCRS

from gridforge.plugin.offers import offers, other_offers, usable_offers

Points = list[list[float]]

_GIVEN_VARIABLES = dict(os.environ)
"""Importing rasterio may point PROJ_DATA at its own proj.db, which is not the one that cs2cs uses."""


def _moved(transformer: Transformer | None, points: Points, direction: str) -> dict[str, Any]:
    if transformer is None:
        return {"points": [[math.inf] * 3] * len(points), "winners": [["", None]] * len(points)}
    results, winners = [], []
    for x, y, z in points:
        results.append(transformer.transform(x, y, z, direction=direction))
        try:
            used = transformer.get_last_used_operation()
        except ProjError:
            used = transformer
        found = math.isfinite(results[-1][0])
        winners.append([used.description, used.accuracy if used.accuracy >= 0 else None] if found else ["", None])
    return {"points": results, "winners": winners}


def _through_cs2cs(source: str, target: str, points: Points) -> Points | None:
    program = shutil.which("cs2cs")
    if program is None:
        return None
    lines = "".join(f"{x!r} {y!r} {z!r}\n" for x, y, z in points)
    command = [program, "-f", "%.10f", source, target]
    run = subprocess.run(
        command, input=lines, capture_output=True, text=True, errors="replace", env=_GIVEN_VARIABLES, check=False
    )
    # In place of a target that it does not know, cs2cs takes the geographic CRS beneath the source.
    output = "" if "crs not found" in run.stderr else run.stdout
    rows = [[math.inf if word == "*" else float(word) for word in line.split()[:3]] for line in output.splitlines()]
    return rows if len(rows) == len(points) else [[math.inf] * 3] * len(points)


def _through_rasterio(source: str, target: str, points: Points, swaps: list[bool]) -> Points:
    from rasterio.warp import transform

    results = []
    for a, b, z in points:
        try:
            moved = transform(source, target, *([[b], [a]] if swaps[0] else [[a], [b]]), [z])
        except Exception:  # GDAL's errors have no public base class.
            moved = [[math.inf]] * 3
        (x,), (y,), (height,) = moved
        results.append([y, x, height] if swaps[1] else [x, y, height])
    return results


def _between_epochs(source: str, target: str) -> Transformer | None:
    """`from_crs` refuses a CRS with an epoch, which the PROJ beneath it takes."""
    if not usable_offers(source, target):
        # A static CRS takes an epoch only once it has a point motion, and until then this would crash.
        return None
    defaults: dict[str, Any] = dict.fromkeys(["area_of_interest", "authority", "accuracy", "allow_ballpark"])
    return Transformer(TransformerFromCRS(source.encode(), target.encode(), always_xy=False, **defaults))


def answer(question: dict[str, Any]) -> dict[str, Any]:
    """Coordinates are in each CRS's own axis order."""
    source, target, points = question["source"], question["target"], question["forward"]
    dated = question.get("dated", False)
    transformer: Transformer | None = None
    offered = {}
    with suppress(ProjError):
        transformer = (_between_epochs if dated else Transformer.from_crs)(source, target)
        offered["pyproj"] = (usable_offers if dated else offers)(source, target) if question["offers"] else []
    offered |= other_offers(source, target) if question["other_offers"] else {}
    back = _moved(transformer, question["back"], "INVERSE")
    if dated:
        # With no point motion PROJ offers to leave the points alone, and calls that exact. It does not compete.
        offered = {name: [each for each in found if "deformation" in each.pipeline] for name, found in offered.items()}
        # A user goes back by exchanging the epochs. PROJ's inverse of a point motion is the one that diverges.
        back = _moved(_between_epochs(target, source), question["back"], "FORWARD")
    others = {}
    if question["other_programs"]:
        # cs2cs takes degrees, whatever the CRS's own unit.
        others["cs2cs"] = _through_cs2cs(source, target, points) if question["in_degrees"] else None
        others["rasterio"] = _through_rasterio(source, target, points, question["swaps"])
    return {
        "offered": {program: [asdict(offer) for offer in found] for program, found in offered.items()},
        "forward": _moved(transformer, points, "FORWARD"),
        "back": back,
        "others": {name: moved for name, moved in others.items() if moved is not None},
    }


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    # Anything may print to standard output, so the answers go to a file.
    Path(sys.argv[1]).write_text(json.dumps([answer(question) for question in json.load(sys.stdin)]))
