"""Slips that show in the figure that the marks make, wherever it lies: the only checks open to a site grid."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from gridforge.arrays import Floats
from gridforge.crs import CrsKind
from gridforge.points.area_checks import Placed
from gridforge.points.findings import Certainty, Finding, about_marks, sample_of
from gridforge.points.places import EARTH_RADIUS, middle, typical, wrapped
from gridforge.points.sets import Marks
from gridforge.points.units import FEET

Plane = NDArray[np.complex128]
"""East + i north, in metres."""

_LARGEST_SITE = 200e3
_LARGEST_BLUNDER = 1000.0


def figure_slips(points: Marks, source: Placed, target: Placed) -> Iterator[Finding]:
    """A mirror image, feet against metres, or one row swapped, between two figures that should be alike."""
    start, end = _flat(source), _flat(target)
    known = np.flatnonzero(np.isfinite(start) & np.isfinite(end))
    if len(known) < 3:
        return
    sample = known[sample_of(len(known))]
    size = typical(np.abs(end[sample] - _median(end[sample])))
    if not 0 < size < _LARGEST_SITE:
        return
    factor, offset, misfit = _similarity(start[sample], end[sample])
    mirrored_misfit = _similarity(start[sample].conj(), end[sample])[2]
    if misfit > 0.1 * size and mirrored_misfit < 0.01 * misfit:
        yield Finding(
            f"{points.origin}: the source marks are a mirror image of the target marks, so easting and northing are "
            "swapped on one side. Exchange its two headings, or name the columns with --column NAME=HEADER.",
            Certainty.CERTAIN,
        )
    elif misfit < 0.01 * size:
        yield from _feet_against_metres(points, abs(factor))
        wide = np.abs(factor * start + offset - end) > _LARGEST_BLUNDER
        for side, ours, theirs in ((source, _swapped(start), end), (target, start, _swapped(end))):
            marks = np.flatnonzero(wide & (np.abs(factor * ours + offset - theirs) < 10 * misfit + 1))
            if len(marks) and _is_plane(side):
                text = f"the {side.name} easting and northing are swapped ({side.values(marks[0])}). Correct the row."
                yield about_marks(points, marks, text, Certainty.CERTAIN)


def _feet_against_metres(points: Marks, scale: float) -> Iterator[Finding]:
    for side, telltale in (("source", FEET.size), ("target", 1 / FEET.size)):
        if abs(scale / telltale - 1) < 0.005:
            yield Finding(
                f"{points.origin}: distances between the {side} marks are 3.28 times those on the other side, "
                "as if in feet against metres. The fitted scale will absorb this; check the CRSs' units.",
                Certainty.LIKELY,
            )


def same_figure(one: Floats, other: Floats) -> bool:
    """Whether two sets of (n, 3) points keep their distances from each other, as under any rotation."""
    ours, theirs = (np.linalg.norm(points - np.roll(points, 1, axis=0), axis=1) for points in (one, other))
    return typical(np.nan_to_num(np.abs(ours - theirs) - 0.01 * ours, nan=np.inf)) <= 0


def _is_plane(side: Placed) -> bool:
    return side.system.kind in (CrsKind.LOCAL, CrsKind.PROJECTED)


def _flat(side: Placed) -> Plane:
    if _is_plane(side):
        east, north = side.coordinates.T * side.system.unit
    else:
        lon, lat = middle(side.sample_places)[0]
        east = np.radians(wrapped(side.places[:, 0] - lon)) * EARTH_RADIUS * np.cos(np.radians(lat))
        north = np.radians(side.places[:, 1] - lat) * EARTH_RADIUS
    return np.asarray(east + 1j * north, dtype=np.complex128)


def _swapped(points: Plane) -> Plane:
    return 1j * points.conj()


def _median(points: Plane) -> complex:
    return complex(np.median(points.real), np.median(points.imag))


def _similarity(start: Plane, end: Plane) -> tuple[complex, complex, float]:
    """The factor and offset that take most of `start` to `end`, and the typical misfit."""
    first, second = np.triu_indices(min(len(start), 40), 1)
    chosen = sample_of(len(start), 40)
    lines, images = (points[chosen[second]] - points[chosen[first]] for points in (start, end))
    factor = _median(images[lines != 0] / lines[lines != 0]) if lines.any() else 0j
    offset = _median(end - factor * start)
    return factor, offset, typical(np.abs(factor * start + offset - end), 0.7)
