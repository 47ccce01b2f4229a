"""Pack the land and borders that the reports' maps draw.

They are Natural Earth's 1:10 million countries, version 4.1.0 (public domain), from the npm package world-atlas:

    npm pack world-atlas@2.0.2 && tar xzf world-atlas-2.0.2.tgz
    python tools/make_coasts.py package/countries-10m.json
"""

import json
import sys
from collections import Counter
from pathlib import Path

import numpy as np

from gridforge.report.html import geography
from gridforge.report.html.outlines import Outlines

TOLERANCE_DEGREES = 0.006
"""Of latitude, or 670 m: about the source's own accuracy, and it brings the file under 400 kB."""
LONGEST_STEP = 120
"""A step is stored in one byte."""


def rings_of(geometry):
    polygons = geometry["arcs"] if geometry["type"] == "MultiPolygon" else [geometry.get("arcs", [])]
    return [ring for polygon in polygons for ring in polygon]


def unbroken(line):
    return np.column_stack([np.unwrap(line[:, 0], period=360), line[:, 1]])


def closed(ring):
    """Antarctica's coast goes round the globe, and is closed through the pole, well clear of any map."""
    if abs(ring[0, 0] - ring[-1, 0]) < 180:
        return ring
    return np.vstack([ring, [[ring[-1, 0], -91], [ring[0, 0], -91]], ring[:1]])


def packed(name, lines):
    owners, points = np.repeat(np.arange(len(lines)), list(map(len, lines))), np.vstack(lines)
    narrowing = np.repeat([np.cos(np.radians(np.abs(line[:, 1]).min())) for line in lines], list(map(len, lines)))
    kept = Outlines(points * np.column_stack([narrowing, np.ones(len(points))]), owners).needed(TOLERANCE_DEGREES)
    firsts, steps = [], []
    for line in Outlines(points[kept] * geography.STEPS_PER_DEGREE, owners[kept]).split():
        pieces = np.ceil(np.abs(np.diff(line, axis=0)).max(axis=1) / LONGEST_STEP).clip(min=1)
        along = np.append(0, np.cumsum(pieces))
        line = np.column_stack([np.interp(np.arange(along[-1] + 1), along, axis) for axis in line.T]).round()
        if np.ptp(line, axis=0).any():
            firsts.append(line[0])
            steps.append(np.diff(line, axis=0, prepend=line[:1]))
    return {
        f"{name}_counts": np.array(list(map(len, steps)), np.int32),
        f"{name}_firsts": np.array(firsts, np.int32),
        f"{name}_steps": np.ascontiguousarray(np.vstack(steps).T, np.int8),
    }


def main(source):
    topology = json.loads(Path(source).read_text(encoding="utf-8"))
    scale, origin = (topology["transform"][key] for key in ("scale", "translate"))
    arcs = [np.cumsum(arc, axis=0) * scale + origin for arc in topology["arcs"]]
    land, countries = (
        [ring for geometry in topology["objects"][name]["geometries"] for ring in rings_of(geometry)]
        for name in ("land", "countries")
    )
    rings = [closed(unbroken(np.vstack([arcs[k] if k >= 0 else arcs[~k][::-1] for k in ring]))) for ring in land]
    uses = Counter(k if k >= 0 else ~k for ring in countries for k in ring)
    borders = [unbroken(arcs[k]) for k, count in sorted(uses.items()) if count > 1]
    out = Path(geography.__file__).with_name("coasts.npz")
    np.savez_compressed(out, **packed("land", rings), **packed("borders", borders))
    print(f"Wrote {out}: {out.stat().st_size:,} bytes")


if __name__ == "__main__":
    main(sys.argv[1])
