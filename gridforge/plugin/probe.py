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

from gridforge.plugin.offers import offers, other_offers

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
    output = subprocess.run(
        command, input=lines, capture_output=True, text=True, errors="replace", env=_GIVEN_VARIABLES, check=False
    ).stdout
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


def answer(question: dict[str, Any]) -> dict[str, Any]:
    """Coordinates are in each CRS's own axis order."""
    source, target, points = question["source"], question["target"], question["forward"]
    transformer, offered = None, {}
    with suppress(ProjError):
        transformer = Transformer.from_crs(source, target)
        offered["pyproj"] = offers(source, target) if question["offers"] else []
    offered |= other_offers(source, target) if question["other_offers"] else {}
    others = {}
    if question["other_programs"]:
        # cs2cs takes degrees, whatever the CRS's own unit.
        others["cs2cs"] = _through_cs2cs(source, target, points) if question["in_degrees"] else None
        others["rasterio"] = _through_rasterio(source, target, points, question["swaps"])
    return {
        "offered": {program: [asdict(offer) for offer in found] for program, found in offered.items()},
        "forward": _moved(transformer, points, "FORWARD"),
        "back": _moved(transformer, question["back"], "INVERSE"),
        "others": {name: moved for name, moved in others.items() if moved is not None},
    }


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    # Anything may print to standard output, so the answers go to a file.
    Path(sys.argv[1]).write_text(json.dumps([answer(question) for question in json.load(sys.stdin)]))
