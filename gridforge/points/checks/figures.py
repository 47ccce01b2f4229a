"""Mistakes that show in the figure that the marks make, wherever it lies: the only checks open to a site grid."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from numpy.typing import NDArray

from gridforge._support.arrays import Floats
from gridforge.geodesy.crs import CrsKind
from gridforge.geodesy.places import apart, describe_distance, middle, typical
from gridforge.geodesy.units import FEET, LENGTH_UNITS
from gridforge.points.checks.areas import Placed
from gridforge.points.checks.findings import Certainty, Finding, about_marks, sample_of
from gridforge.points.checks.mistakes import swap_in, unpacked
from gridforge.points.sets import Marks

Plane = NDArray[np.complex128]
"""East + i north, in metres."""

_LARGEST_SITE = 200e3
_LARGEST_BLUNDER = 1000.0
_MIRROR_RATIO = 20
"""Noise alone, in marks on one line, seldom makes one of the two misfits this many times the other."""
_SAME_UNIT = 0.01
"""Lengths on the sphere differ from those on the ellipsoid by up to half of this."""
_POINTING = {"east": 1, "north": 1j, "west": -1, "south": -1j}


@dataclass(frozen=True)
class _Match:
    """How well a similarity takes one figure to the other, in metres."""

    size: float
    factor: complex
    offset: complex
    misfit: float
    mirrored_misfit: float

    @classmethod
    def of(cls, start: Plane, end: Plane) -> Self | None:
        known = np.flatnonzero(np.isfinite(start) & np.isfinite(end))
        if len(known) < 3:
            return None
        start, end = (points[known[sample_of(len(known))]] for points in (start, end))
        size = typical(np.abs(end - _median(end)))
        return cls(size, *_similarity(start, end), _similarity(start.conj(), end)[2]) if size > 0 else None

    @property
    def is_mirrored(self) -> bool:
        # Marks along a road make a thin figure, whose mirror image fits to a small share of its length.
        return self.misfit > _MIRROR_RATIO * self.mirrored_misfit + 0.01


def is_mirrored(source: Placed, target: Placed) -> bool:
    """Whether the marks of one side are a mirror image of the other's, once each side's axes point east and north."""
    match = _Match.of(_flat(source), _flat(target))
    return match is not None and match.is_mirrored


def figure_mistakes(points: Marks, source: Placed, target: Placed) -> Iterator[Finding]:
    """A mirror image, feet against metres, or one row swapped, between two figures that should be alike."""
    start, end = _flat(source), _flat(target)
    match = _Match.of(start, end)
    if match is None:
        return
    if match.is_mirrored:
        # A CRS's area of use has vouched for the side that is no site grid.
        on_site = [side.name for side in (source, target) if side.system.kind is CrsKind.LOCAL]
        suspect = f"the {on_site[0]} side" if len(on_site) == 1 else "one side"
        yield Finding(
            f"{points.origin}: the source marks are a mirror image of the target marks (the misfit is "
            f"{describe_distance(match.misfit)} as given, and {describe_distance(match.mirrored_misfit)} mirrored), so "
            f"easting and northing are swapped on {suspect}. Exchange its two headings, or name the columns with "
            "--column NAME=HEADER."
            + (" For a left-handed site, or an image, use `gridforge site`." if on_site else ""),
            # No similarity can turn a figure over.
            Certainty.UNUSABLE if on_site else Certainty.CERTAIN,
        )
    elif match.misfit < 0.01 * match.size and match.size < _LARGEST_SITE:
        yield from _feet_against_metres(points, abs(match.factor))
        wide = np.abs(match.factor * start + match.offset - end) > _LARGEST_BLUNDER
        for side, ours, theirs in ((source, _swapped(source), end), (target, start, _swapped(target))):
            closes = np.abs(match.factor * ours + match.offset - theirs) < 10 * match.misfit + 1
            marks = np.flatnonzero(wide & closes)
            if len(marks) and side.system.is_plane:
                text = f"the {side.name} easting and northing are swapped ({side.values(marks[0])}). Correct the row."
                yield about_marks(points, marks, text, Certainty.CERTAIN)


def _feet_against_metres(points: Marks, scale: float) -> Iterator[Finding]:
    for side, factor in (("source", FEET.size), ("target", 1 / FEET.size)):
        if abs(scale / factor - 1) < 0.005:
            yield Finding(
                f"{points.origin}: distances between the {side} marks are 3.28 times those on the other side, "
                "as if in feet against metres. The fitted scale will absorb this; check the CRSs' units.",
                Certainty.LIKELY,
            )


def shows_packed_angles(angles: Placed, site: Floats) -> bool:
    """Whether lengths on a site are in a known unit only once the other side's angles are read as DDD.MMSS.

    Read as degrees, such angles make a small site 0.36 times its size.
    """
    whole = np.flatnonzero(np.isfinite(angles.coordinates + site).all(axis=1))
    marks = whole[sample_of(len(whole))]
    on_site = np.linalg.norm(np.diff(site[marks], axis=0), axis=1)

    def has_unit(degrees: Floats) -> bool:
        ratios = apart(degrees[:-1], degrees[1:])[on_site > 0] / on_site[on_site > 0]
        return any(typical(np.abs(ratios / size - 1)) < _SAME_UNIT for size in LENGTH_UNITS.values())

    given = angles.coordinates[marks]
    return bool(on_site.any()) and has_unit(unpacked(given)) and not has_unit(given)


def same_figure(one: Floats, other: Floats) -> bool:
    """Whether two sets of (n, 3) points keep their distances from each other, as under any rotation."""
    ours, theirs = (np.linalg.norm(points - np.roll(points, 1, axis=0), axis=1) for points in (one, other))
    return typical(np.nan_to_num(np.abs(ours - theirs) - 0.01 * ours, nan=np.inf)) <= 0


def _flat(side: Placed) -> Plane:
    if side.system.is_plane:
        x, y = side.coordinates.T * side.system.unit
        return np.asarray(x * _POINTING[side.system.directions[0]] + y * _POINTING[side.system.directions[1]], complex)
    centre = np.broadcast_to(middle(side.sample_places), side.places.shape)
    azimuth, _, distance = side.system.geod.inv(*centre.T, *side.places.T)
    return np.asarray(1j * distance * np.exp(-1j * np.radians(azimuth)), complex)


def _swapped(side: Placed) -> Plane:
    return _flat(replace(side, coordinates=swap_in(side.system).undo(side.coordinates)))


def _median(points: Plane) -> complex:
    return complex(np.median(points.real), np.median(points.imag))


def _similarity(start: Plane, end: Plane) -> tuple[complex, complex, float]:
    """The factor and offset that take most of `start` to `end`, and the typical misfit."""
    first, second = np.triu_indices(min(len(start), 40), 1)
    chosen = sample_of(len(start), 40)
    lines, images = (points[chosen[second]] - points[chosen[first]] for points in (start, end))
    factor = _median(images[lines != 0] / lines[lines != 0]) if lines.any() else 0j
    offset = _median(end - factor * start)
    # Any two marks fit exactly, so the misfit is never taken from fewer than three.
    misfits = np.sort(np.abs(factor * start + offset - end))
    return factor, offset, max(typical(misfits, 0.7), float(misfits[2]))
