"""Land and borders for the maps, from Natural Earth (public domain), which tools/make_coasts.py packs."""

from collections.abc import Callable
from functools import cache
from importlib.resources import files

import numpy as np
from markupsafe import Markup

from gridforge._support.arrays import Floats, Mask
from gridforge.geodesy.area import Bounds
from gridforge.grid import Lattice
from gridforge.report.html import svg
from gridforge.report.html.frame import Frame
from gridforge.report.html.outlines import Outlines

STEPS_PER_DEGREE = 200
SMALLEST_MAP_METRES = 20_000.0
"""The coasts are good to a kilometre or two, so on a smaller map they would put marks in the sea."""

METRES_PER_DEGREE = 111_250.0
"""Within 0.6% at any latitude, which is finer than a scale bar is read."""
_PIXELS_OFF = 0.5
_MOST_POINTS = 2500
"""In one map. At about five bytes each, a coast of fjords then adds about 12 kB to it."""
_BEYOND_FRAME = 3.0


@cache
def _world(name: str) -> Outlines:
    """Longitudes run on past 180 degrees within a line."""
    with (files(__package__) / "coasts.npz").open("rb") as file, np.load(file) as stored:
        counts, firsts, steps = (stored[f"{name}_{part}"] for part in ("counts", "firsts", "steps"))
    owners, sums = np.repeat(np.arange(len(counts)), counts), np.cumsum(steps, axis=1, dtype=np.int32)
    sums += np.repeat(firsts.T - sums[:, np.cumsum(counts) - counts], counts, axis=1)
    return Outlines((sums / STEPS_PER_DEGREE).T, owners)


def outlines(name: str, bounds: Bounds) -> Outlines:
    """The `land` or `borders` within west, south, east and north, with longitudes in the turn of those."""
    world, (low, high) = _world(name), np.reshape(bounds, (2, 2))
    turns = np.array([[-360.0, 0], [0, 0], [360, 0], [720, 0]])
    parts = [world.within(low - turn, high - turn) for turn in turns]
    return Outlines(
        np.vstack([part.points + turn for part, turn in zip(parts, turns, strict=True)]),
        np.concatenate([part.owners + number * len(world.owners) for number, part in enumerate(parts)]),
    )


def land_at(lattice: Lattice) -> Mask | None:
    """Which nodes of a lattice in degrees are on land, south row first; None if it is too small to tell."""
    from rasterio import Affine, features
    from rasterio.enums import MergeAlg

    west, south, east, north = lattice.bounds
    if max((east - west) * np.cos(np.radians(south)), north - south) * METRES_PER_DEGREE < SMALLEST_MAP_METRES:
        return None
    rings = outlines("land", (west - 1, south - 1, east + 1, north + 1)).split()
    shapes = [{"type": "Polygon", "coordinates": [ring.tolist()]} for ring in rings if len(ring) > 3]
    corner = Affine(lattice.dx, 0, west - lattice.dx / 2, 0, lattice.dy, south - lattice.dy / 2)
    depth = np.zeros((lattice.rows, lattice.columns), np.uint8)
    if shapes:
        features.rasterize(shapes, out=depth, transform=corner, merge_alg=MergeAlg.add)
    return np.asarray(depth % 2 == 1)


def drawn(frame: Frame, bounds: Bounds, place: Callable[[Floats], Floats], *, filled: bool) -> Markup:
    """Coasts and borders, which `place` takes from degrees to pixels. Unless `filled`, only as lines."""
    land, borders = (_paths(frame, outlines(name, bounds), place) for name in ("land", "borders"))
    if land is None or borders is None:
        return svg.NOTHING
    sea = svg.element("rect", css="sea", width=frame.width, height=frame.height) if filled else svg.NOTHING
    return sea + svg.traced(land, "coast land" if filled else "coast") + svg.traced(borders, "frontier")


def _paths(frame: Frame, degrees: Outlines, place: Callable[[Floats], Floats]) -> list[Floats] | None:
    """None where a projection cannot take the area."""
    if not len(degrees.owners):
        return []
    if not np.isfinite(pixels := place(degrees.points)).all():
        return None
    corner = np.array([frame.width, frame.height])
    lines, tolerance = (
        Outlines(pixels, degrees.owners).within(np.full(2, -_BEYOND_FRAME), corner + _BEYOND_FRAME),
        _PIXELS_OFF,
    )
    while len(lines.owners):
        least, most = lines.boxes
        lines = lines.only((most - least).max(axis=1) > 2 * tolerance)
        kept = lines.needed(tolerance)
        if kept.sum() <= _MOST_POINTS:
            return Outlines(lines.points[kept], lines.owners[kept]).split()
        tolerance *= 1.4
    return []
