"""Finding numbers that stand for "no data" in a grid that does not declare them.

A marker is one exact value that meets the surface in a cliff, whatever that value is.
"""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gridforge._support.arrays import Indices, Mask
from gridforge.grid.bands import METRES_PER_ARC_SECOND, value_bands
from gridforge.grid.nodes import Amended, strips
from gridforge.grid.value import Grid, GridKind

type Markers = dict[int, tuple[float, ...]]
"""For each band that has any, its markers in float32, less the band's constant."""

_NINES = (99.99, 99.999, 99.9999, 999, 999.9, 999.99, 999.999, 9999, 9999.9, 9999.99, 9999.999, 99999, 999999)
_CUSTOMARY = np.outer([1, -1], [88.8888, 32767, 32768, 65535, *_NINES]).astype("f4").ravel()
_ABSURD = 1e9
# Heights of a cliff in metres. They are, in turn: above published rounding, above that of a grid in whole metres,
# above any step between two nodes of a geoid, and above the geoid's whole range.
_LEAST, _OVER_FLAT, _CERTAIN, _ALONE = 0.05, 2.0, 10.0, 250.0
# A cliff over the surface's own step. A level patch is suspect in itself; a lone node may be a real peak.
_PATCH_RATIO, _NODE_RATIO = 3, 30


def find_markers(grid: Grid) -> Markers:
    """The undeclared markers in the bands that are applied: the value bands, and a geoid's deflections."""
    count, deflections = len(value_bands(grid.kind)), value_bands(GridKind.DEFLECTION)
    bands = [number for number, band in enumerate(grid.bands) if number < count or band in deflections]
    found: dict[int, set[float]] = {number: set() for number in bands}
    for subgrid in grid.subgrids:
        for rows in strips(subgrid.lattice, 16):
            layers = subgrid.values[: bands[-1] + 1, max(rows.start - 2, 0) : rows.stop + 2]
            for number in bands:
                is_angle = grid.kind.is_horizontal and grid.is_geographic and number < 2
                with np.errstate(invalid="ignore", over="ignore"):
                    values = (layers[number] - grid.bands[number].constant).astype(np.float32)
                    metre = 1 / METRES_PER_ARC_SECOND if is_angle else 1.0
                    found[number] |= _in_layer(values, metre, grid.kind.is_vertical and number == 0)
    return {number: tuple(sorted(markers)) for number, markers in found.items() if markers}


def without_markers(grid: Grid, markers: Markers) -> Grid:
    """The grid with no data wherever it held one of `markers`."""
    if not markers:
        return grid
    constants = tuple(band.constant for band in grid.bands)
    subgrids = (replace(each, values=Amended(each.values, constants, gaps=markers)) for each in grid.subgrids)
    return replace(grid, subgrids=tuple(subgrids))


def _in_layer(values: NDArray[Any], metre: float, is_height: bool) -> set[float]:
    """The markers among rows of one band, which this overwrites. `metre` is one metre in the band's unit."""
    absurd = np.abs(values) > _ABSURD
    found = set(np.unique(values[absurd]).tolist())
    values[absurd] = np.nan
    step = _usual_step(values)
    for marker in np.intersect1d(values[np.abs(values) > 88], _CUSTOMARY):
        held = values == marker
        jumps = np.abs(_around(values, *np.nonzero(held))[0] - marker)
        # A true height may equal a customary marker.
        if (jumps > max(_CERTAIN * metre, _PATCH_RATIO * step)).any() or not (jumps > 0).any():
            found.add(float(marker))
            values[held] = np.nan
    steep = _beside_a_step(values, max(_LEAST * metre, _PATCH_RATIO * step))
    cliffs = _cliffs(values, steep, step, metre, is_height)[0]
    held = np.isin(values, values[steep][cliffs.any(axis=0)])
    cliffs, borders, jumps = _cliffs(values, held, step, metre, is_height)
    candidates, which, nodes = np.unique(values[held], return_inverse=True, return_counts=True)

    def tally(sides: Mask) -> NDArray[Any]:
        return np.bincount(which, sides.sum(axis=0), len(candidates))

    has_huge_cliff = tally(cliffs & (jumps > _ALONE * metre)) > 0
    mostly = (2 * tally(cliffs) > tally(borders)) & ((nodes > 1) | has_huge_cliff)
    if len(others := candidates[mostly & (candidates != 0)]):
        # Level ground at zero may be a cliff only to these, so it is tested without them.
        values[np.isin(values, others)] = np.nan
        return found | set(others.tolist()) | _in_layer(values, metre, is_height)
    # Where heights pass through zero, its true nodes may outnumber those that mark a gap.
    zero = is_height & (candidates == 0) & (tally(cliffs & (jumps > max(_OVER_FLAT, _NODE_RATIO * step))) > 0)
    return found | ({0.0} if (mostly | zero).any() else set())


def _usual_step(values: NDArray[Any]) -> float:
    """The median step between nodes along the steeper axis, where the surface is not level."""
    medians = [0.0]
    for lines in (values, values.T):
        steps = np.abs(np.diff(lines[:: max(len(lines) // 64, 1)]))
        sloping = steps[:, 1:-1][(steps[:, :-2] > 0) & (steps[:, 1:-1] > 0) & (steps[:, 2:] > 0)]
        if len(sloping):
            medians.append(float(np.median(sloping)))
    return max(medians)


def _beside_a_step(values: NDArray[Any], least: float) -> Mask:
    beside = np.zeros(values.shape, dtype=bool)
    for lines, marks in ((values, beside), (values.T, beside.T)):
        steep = np.abs(np.diff(lines)) > least
        marks[:, 1:] |= steep
        marks[:, :-1] |= steep
    return beside


def _around(values: NDArray[Any], rows: Indices, columns: Indices) -> NDArray[Any]:
    """(2, 4, n): the next node and the one after it, to the north, east, south and west. NaN off the lattice."""
    padded = np.pad(values, 2, constant_values=np.nan)
    ways = (1, 0), (0, 1), (-1, 0), (0, -1)
    return np.array([[padded[rows + 2 + far * up, columns + 2 + far * east] for up, east in ways] for far in (1, 2)])


def _cliffs(
    values: NDArray[Any], nodes: Mask, step: float, metre: float, is_height: bool
) -> tuple[Mask, Mask, NDArray[Any]]:
    """For the four sides of each node: whether it is a cliff, whether it can be tested, and the jump there."""
    own = values[nodes]
    near, far = _around(values, *np.nonzero(nodes))
    jumps, slopes = np.abs(near - own), np.abs(far - near)
    # Where both sides are level, nothing tells which is the surface; but a height of zero is the likelier marker.
    sloping = (slopes > 0) & (far != own)
    borders = (jumps > 0) & (sloping | (is_height & (own == 0) & (jumps > _OVER_FLAT)))
    ratios = np.where(np.roll(near, 2, axis=0) == own, _PATCH_RATIO, _NODE_RATIO)
    cliffs = borders & (jumps > np.maximum(ratios * np.maximum(np.where(sloping, slopes, 0), step), _LEAST * metre))
    return cliffs, borders, jumps
