"""Marks whose targets belong to one another, as when two ids are exchanged in one system."""

from collections.abc import Iterator
from itertools import combinations, product

import numpy as np

from gridforge._support.arrays import Floats, Indices
from gridforge._support.distances import nearest
from gridforge._support.wording import listed
from gridforge.geodesy.crs import CrsKind, System
from gridforge.geodesy.ellipsoid import Ellipsoid
from gridforge.points.checks.findings import sample_of
from gridforge.points.sets import CommonPoints

_BETTER = 10.0
"""How many times closer a mark must come to another's target than to its own. Closing a ring rules out chance."""
_LEAST_RESIDUAL = 0.05
_PAIRED_MARKS = 12


def exchanged_rings(points: CommonPoints, source: System, target: System) -> list[Indices]:
    """Find marks that land on each other's targets. It needs no redundant marks, as a test of residuals would.

    Parameters
    ----------
    points, source, target
        The marks and their two systems.

    Returns
    -------
    list of arrays
        Rings of marks, in which each lands on the target of the next, and the last on that of the first.
    """
    on_site = CrsKind.LOCAL in (source.kind, target.kind)
    start, end = _metres(points.source, source, flat=on_site), _metres(points.target, target, flat=on_site)
    if len(points) < (4 if on_site else 3) or not np.isfinite(start + end).all():
        return []
    sample = sample_of(len(end), 100)
    guesses = list(_similarities(start, end) if on_site else _shifts(start, end))
    if not guesses:
        return []
    tried = np.vstack([start[sample] @ matrix + shift for matrix, shift in guesses])
    discrepancies, targets = (found.reshape(len(guesses), -1) for found in nearest(end, tried, 1))
    misfits = np.quantile(discrepancies, 0.75, axis=1)
    # A regular figure fits itself in several ways; of those, the one that keeps most ids is meant.
    best = max(np.flatnonzero(misfits <= 3 * misfits.min() + 1e-3), key=lambda k: np.sum(targets[k] == sample))
    landed = start @ guesses[best][0] + guesses[best][1]
    own = np.linalg.norm(landed - end, axis=1)
    suspects = np.flatnonzero(own > max(_BETTER * misfits[best], _LEAST_RESIDUAL))
    other, partners = map(np.ravel, nearest(end, landed[suspects], 1))
    closer = _BETTER * other < own[suspects]
    return list(_rings(dict(zip(suspects[closer].tolist(), partners[closer].tolist(), strict=True))))


def describe_rings(points: CommonPoints, rings: list[Indices]) -> str:
    """Say which ids look exchanged, and what to do.

    Parameters
    ----------
    points, rings
        The marks, and what `exchanged_rings` found among them.

    Returns
    -------
    str
    """
    names = [[points.ids[mark] for mark in ring] for ring in rings]
    everyone = [name for ring in names for name in ring]
    how = "each fits the other's target" if len(names[0]) == 2 else "each fits the target of the next"
    others = f" So do {'; '.join(listed(ring) for ring in names[1:6])}." if len(names) > 1 else ""
    others += f" In all, {len(everyone):,} marks do." if len(names) > 6 else ""
    can_exclude = len(everyone) <= min(len(points) - 3, 12)
    leave = f", or leave them out with --exclude {','.join(everyone)}" if can_exclude else ""
    return (
        f"{points.place(rings[0][0])}: marks {listed(names[0])} look exchanged, since {how} and not its own.{others} "
        f"Give each its own target coordinates{leave}."
    )


def _metres(coordinates: Floats, system: System, *, flat: bool) -> Floats:
    """Geocentric on the ellipsoid, or else east and north on a plane."""
    if flat and system.kind in (CrsKind.LOCAL, CrsKind.PROJECTED):
        return np.asarray(coordinates[:, :2] * system.unit)
    ellipsoid = Ellipsoid.of(system)
    places = ellipsoid.surface(*system.to_geodetic(np.nan_to_num(coordinates)).T[:2])
    return np.asarray(places @ ellipsoid.local_axes(places[:1])[0, :2].T) if flat else places


def _shifts(start: Floats, end: Floats) -> Iterator[tuple[Floats, Floats]]:
    """The median withstands blunders, and the mean is the same however many ids are mixed up."""
    for average in (np.median, np.mean):
        yield np.eye(3), average(end - start, axis=0)


def _similarities(start: Floats, end: Floats) -> Iterator[tuple[Floats, Floats]]:
    """Those that take two of the marks to their targets, in either handedness.

    In a mirror, a nearly symmetric figure would otherwise look like one with exchanged ids.
    """
    for (one, other), mirror in product(combinations(sample_of(len(start), _PAIRED_MARKS), 2), ([1, 1], [1, -1])):
        line, image = complex(*(start[other] - start[one]) * mirror), complex(*(end[other] - end[one]))
        if line and image:
            factor = image / line
            matrix = np.diag(mirror) @ np.array([[factor.real, factor.imag], [-factor.imag, factor.real]])
            yield matrix, end[one] - start[one] @ matrix


def _rings(partner: dict[int, int]) -> Iterator[Indices]:
    for first in list(partner):
        chain = [first]
        while chain[-1] in partner:
            chain.append(partner.pop(chain[-1]))
        if chain[-1] in chain[:-1]:
            yield np.array(chain[chain.index(chain[-1]) : -1])
