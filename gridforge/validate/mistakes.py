"""The classic mistakes in making a grid, each as the transformation that would undo it.

They work on the shifts that any Transform gives, so they serve a whole pipeline as well as a bare grid.
"""

import math
from collections.abc import Callable, Iterator

import numpy as np
from numpy.typing import ArrayLike

from gridforge._support.arrays import Floats
from gridforge.geodesy.longitudes import wrapped
from gridforge.geodesy.units import LENGTH_UNITS
from gridforge.grid.bands import METRES_PER_ARC_SECOND
from gridforge.validate.points import Candidate, Transform

_REVERSED = "the sign of both shifts is flipped, or source and target are exchanged"
_LENGTH_UNITS = {"feet": LENGTH_UNITS["ft"], "centimetres": LENGTH_UNITS["cm"], "millimetres": LENGTH_UNITS["mm"]}
_ANGLE_UNITS = {"degrees": 3600.0, "radians": math.degrees(3600.0), "arc-minutes": 60.0, "milliarc-seconds": 0.001}
_DIRECTIONS = {
    "north-east": (1, 1), "north-west": (-1, 1), "south-east": (1, -1), "south-west": (-1, -1),
    "north": (0, 1), "south": (0, -1), "east": (1, 0), "west": (-1, 0),
}  # fmt: skip


def horizontal_mistakes(transform: Transform, *, geographic: bool = True) -> list[Candidate]:
    """The mistakes of sign, band order and unit that a horizontal transformation could hold.

    Parameters
    ----------
    transform
        A function of (n, 3) points.
    geographic
        Whether those are in degrees, and not in metres.

    Returns
    -------
    list of Candidate
        Each mistake, with the transformation that undoes it.
    """
    x, y = ("longitude", "latitude") if geographic else ("easting", "northing")
    swapped = f"the {y} and {x} bands are swapped"
    matrices = {
        _REVERSED: [[-1, 0], [0, -1]],
        f"the sign of the {x} shift is flipped (positive west for positive east)": [[-1, 0], [0, 1]],
        f"the sign of the {y} shift is flipped": [[1, 0], [0, -1]],
        swapped: [[0, 1], [1, 0]],
        f"{swapped} in a file whose {x} shift is positive west": [[0, -1], [-1, 0]],
        f"{swapped}, and the {x} sign is flipped": [[0, -1], [1, 0]],
        f"{swapped}, and the {y} sign is flipped": [[0, 1], [-1, 0]],
    }
    candidates = [Candidate(cause, _mixed(transform, matrix)) for cause, matrix in matrices.items()]
    right_unit, units = ("arc-seconds", _ANGLE_UNITS) if geographic else ("metres", _LENGTH_UNITS)
    candidates += [Candidate(cause, _mixed(transform, np.eye(2) * scale)) for cause, scale in _units(right_unit, units)]
    if geographic:
        cause = "wrong units: the shifts are in metres, and are read as arc-seconds"
        candidates.append(Candidate(cause, _reshifted(transform, _metres_as_seconds)))
    return [_no_shift(transform), *candidates, *_misplacements(transform, geographic)]


def velocity_mistakes(transform: Transform) -> list[Candidate]:
    """Signs, swapped bands and units, for a transform that moves points by a velocity grid."""

    def swapped(shifts: Floats, points: Floats) -> Floats:
        shrink = np.cos(np.radians(points[:, 1]))
        return np.column_stack([shifts[:, 1] / shrink, shifts[:, 0] * shrink, shifts[:, 2:]])

    scales = {
        "the sign of the velocities is flipped": -np.eye(2),
        "the sign of the east velocity is flipped": np.diag([-1, 1]),
        "the sign of the north velocity is flipped": np.diag([1, -1]),
        "wrong units: the values are in m/yr, and are read as mm/yr": 1000 * np.eye(2),
        "wrong units: the values are in cm/yr, and are read as mm/yr": 10 * np.eye(2),
    }
    return [
        *(Candidate(cause, _mixed(transform, matrix)) for cause, matrix in scales.items()),
        Candidate("the east and north velocities are swapped", _reshifted(transform, swapped)),
        *_misplacements(transform, True),
    ]


def translation_mistakes(transform: Transform) -> list[Candidate]:
    """For geocentric translations, whose bands are neither angles nor tied to longitude and latitude."""
    return [Candidate(_REVERSED, _mixed(transform, -np.eye(2))), *_misplacements(transform, False)]


def vertical_mistakes(transform: Transform) -> list[Candidate]:
    """The mistakes of sign and unit that a height transformation could hold.

    Parameters
    ----------
    transform
        A function of (n, 3) points, which changes only heights.

    Returns
    -------
    list of Candidate
        Each mistake, with the transformation that undoes it.
    """
    scales = [("the sign is flipped (N is h - H; an offset is target - source), or the heights are exchanged", -1.0)]
    scales += _units("metres", _LENGTH_UNITS)
    candidates = [Candidate(cause, _reshifted(transform, _scaling(scale))) for cause, scale in scales]
    return [_no_shift(transform), *candidates, *_misplacements(transform, True)]


def registration_mistakes(transform: Transform, cell_size: Callable[[Floats], Floats]) -> list[Candidate]:
    """Nodes put half a cell, or a whole one, from where they belong.

    Parameters
    ----------
    transform
        A function of (n, 3) points.
    cell_size
        A function that gives the grid's (n, 2) dx and dy at points.

    Returns
    -------
    list of Candidate
        Each mistake, with the transformation that undoes it.
    """

    def displaced(cells: Floats) -> Transform:
        return _looked_up_at(transform, lambda points: points[:, :2] + cell_size(points) * cells)

    return [
        Candidate(cause.format(name), displaced(np.array(direction) * share))
        for cause, share in (
            ("a half-cell shift: the nodes lie half a cell {} of where they belong (corners taken for nodes)", 0.5),
            ("the nodes lie a whole cell {} of where they belong", 1.0),
        )
        for name, direction in _DIRECTIONS.items()
    ]


def mirror_mistakes(transform: Transform, bounds: tuple[float, float, float, float]) -> list[Candidate]:
    """Rows or columns stored in the wrong order, within west, south, east and north."""
    west, south, east, north = bounds
    mirrors = {
        "the rows are in reverse order, so the grid is upside down": ([1, -1], [0, south + north]),
        "the columns are in reverse order, so the grid is mirrored": ([-1, 1], [west + east, 0]),
        "rows and columns are both in reverse order": ([-1, -1], [west + east, south + north]),
    }

    def mirrored(signs: ArrayLike, origin: ArrayLike) -> Transform:
        return _looked_up_at(transform, lambda points: points[:, :2] * np.array(signs) + np.array(origin))

    return [Candidate(cause, mirrored(*mirror)) for cause, mirror in mirrors.items()]


def _units(right: str, others: dict[str, float]) -> Iterator[tuple[str, float]]:
    for name, size in others.items():
        yield f"wrong units: the values are in {name}, and are read as {right}", size
        yield f"wrong units: the values are in {right}, and are read as {name}", 1 / size


def _no_shift(transform: Transform) -> Candidate:
    cause = "the points need no shift at all: the grid is for other systems, or its units make it far too large"
    return Candidate(cause, _reshifted(transform, _scaling(0)))


def _misplacements(transform: Transform, geographic: bool) -> list[Candidate]:
    swapped = _looked_up_at(transform, lambda points: points[:, 1::-1])
    candidates = [Candidate("the axes are swapped, in the grid or in the points", swapped, relocates=True)]
    if geographic:
        westward = _looked_up_at(transform, lambda points: points[:, :2] * [-1, 1])
        cause = "the sign of longitudes is flipped (positive west), in the grid's limits or in the points"
        candidates.append(Candidate(cause, westward, relocates=True))
    return candidates


def _shifts(transform: Transform, points: Floats) -> Floats:
    shifts = transform(points) - points
    # PROJ may return a longitude in another turn.
    turned = (np.abs(np.abs(shifts[:, 0]) - 360) < 30) & (np.abs(points[:, :2]) <= 360).all(axis=1)
    shifts[turned, 0] = wrapped(shifts[turned, 0])
    return shifts


def _reshifted(transform: Transform, change: Callable[[Floats, Floats], Floats]) -> Transform:
    return lambda points: points + change(_shifts(transform, points), points)


def _scaling(factor: float) -> Callable[[Floats, Floats], Floats]:
    return lambda shifts, _: shifts * factor


def _mixed(transform: Transform, matrix: ArrayLike) -> Transform:
    return _reshifted(
        transform, lambda shifts, _: np.column_stack([shifts[:, :2] @ np.transpose(matrix), shifts[:, 2:]])
    )


def _metres_as_seconds(shifts: Floats, points: Floats) -> Floats:
    north = np.full(len(points), METRES_PER_ARC_SECOND)
    metres = np.column_stack([north * np.cos(np.radians(points[:, 1])), north, np.ones_like(points[:, 2:])])
    return np.asarray(shifts / metres)


def _looked_up_at(transform: Transform, place: Callable[[Floats], Floats]) -> Transform:
    return lambda points: points + _shifts(transform, np.column_stack([place(points), points[:, 2:]]))
