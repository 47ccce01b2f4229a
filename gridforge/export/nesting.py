"""Choosing subgrids: where finer nodes buy the most accuracy for their number.

The main lattice is cut into a quadtree of square blocks. A block may stay as it is, become one subgrid at one
of a few finer spacings, or leave the choice to its quarters. For a given price of a node, the best choice is
found from the smallest blocks up; the price is then lowered until the grid is good enough or the budget is spent.
"""

from dataclasses import dataclass

import numpy as np

from gridforge._support.arrays import Floats, Indices
from gridforge.export.layout import TOLERABLE_LOSS
from gridforge.export.probes import Probes
from gridforge.grid import Lattice

RATIOS = np.array([2, 3, 4, 6, 8, 12, 16, 24, 32])
_SMALLEST_BLOCK = 2
_MOST_SUBGRIDS = 1200
_LEAST_OVERHEAD = 4000
"""What one more subgrid costs, in nodes: PROJ searches them one by one."""
_STEEPEST = 0.03
"""The most that a shift may change across a cell, as a share of its side. PROJ's inverse needs gentle slopes."""
_LEAST_GAIN = 0.01
"""Nodes are bought only at a rate at which the whole budget would save this much mean loss."""


@dataclass(frozen=True, eq=False)
class _Level:
    side: int
    shape: tuple[int, int]
    blocks: Indices
    """Those that hold a probe, by their numbers along the rows."""
    gain: Floats
    """(ratios, blocks): the loss saved by refining each; -inf where that is not allowed."""
    nodes: Floats


def subgrids(
    main: Lattice, probes: Probes, gap: Floats, decay: Floats, budget: int, cell_metres: Floats | None
) -> list[Lattice]:
    """`gap` is the main lattice's interpolation error at the probes, and `decay` what each of RATIOS leaves of it.

    `cell_metres`, the shorter side of the cell at each probe, is given if the shifts must be invertible.
    """
    levels = _levels(main, probes, gap, decay, cell_metres)
    overhead = max(_LEAST_OVERHEAD, budget // _MOST_SUBGRIDS)
    needed = probes.loss(gap).sum() - TOLERABLE_LOSS * len(gap)
    best: list[Lattice] = []
    # A subgrid must also pay for more than one probe, which may have fallen beside a mark by chance.
    low, high = np.log10(max(_LEAST_GAIN * len(gap) / max(budget, 1), 1 / overhead)), 1.0
    for _ in range(14 if needed > 0 else 0):
        price = (low + high) / 2
        chosen, gain = _choose(main, levels, 10**price, overhead)
        affordable = sum(lattice.nodes for lattice in chosen) <= budget and len(chosen) <= _MOST_SUBGRIDS
        best = chosen if affordable else best
        low, high = (low, price) if affordable and gain < needed else (price, high)
    return best


def _levels(main: Lattice, probes: Probes, gap: Floats, decay: Floats, cell_metres: Floats | None) -> list[_Level]:
    cells = np.array([main.rows - 1, main.columns - 1])
    place = np.column_stack([(probes.lat - main.south) / main.dy, (probes.lon - main.west) / main.dx])
    saved = probes.loss(gap) - probes.loss(gap * decay[:, None])
    if cell_metres is not None:
        saved[gap > _STEEPEST * cell_metres / RATIOS[:, None]] = -np.inf
    levels, side = [], _SMALLEST_BLOCK
    while side < 2 * max(cells.max(), _SMALLEST_BLOCK):
        shape = -(-cells // side)
        block = np.clip(place // side, 0, shape - 1).astype(np.intp)
        # A subgrid's rim is tied to the main lattice, so a probe within one fine cell of it gains little.
        from_rim = np.minimum(place - block * side, (block + 1) * side - place).min(axis=1)
        useful = saved * np.clip(from_rim * RATIOS[:, None], 0.01, 1)
        number = block @ [shape[1], 1]
        blocks = np.flatnonzero(np.bincount(number))
        gain = np.array([np.bincount(number, row)[blocks] for row in useful], float)
        spans = np.minimum(side, cells[:, None] - side * np.array(np.divmod(blocks, shape[1])))
        nodes = np.prod(spans * RATIOS[:, None, None] + 1.0, axis=1)
        levels.append(_Level(side, (int(shape[0]), int(shape[1])), blocks, gain, nodes))
        side *= 2
    return levels


def _choose(main: Lattice, levels: list[_Level], price: float, overhead: int) -> tuple[list[Lattice], float]:
    choices, value = [], np.zeros((0, 0))
    for level in levels:
        rows, columns = level.shape
        quarters = np.zeros((2 * rows, 2 * columns))
        quarters[: value.shape[0], : value.shape[1]] = value
        value = quarters[::2, ::2] + quarters[1::2, ::2] + quarters[::2, 1::2] + quarters[1::2, 1::2]
        profit = level.gain - price * (level.nodes + overhead)
        best = profit.max(axis=0)
        refined = np.flatnonzero(best > value.flat[level.blocks])
        value.flat[level.blocks[refined]] = best[refined]
        choices.append((refined, profit[:, refined].argmax(axis=0)))
    chosen, gain = [], 0.0
    undecided = np.ones(levels[-1].shape, dtype=bool)
    for level, (refined, ratios) in zip(reversed(levels), reversed(choices), strict=True):
        undecided = undecided[: level.shape[0], : level.shape[1]]
        open_ = undecided.flat[level.blocks[refined]]
        for index, ratio in zip(refined[open_].tolist(), ratios[open_].tolist(), strict=True):
            row, column = divmod(int(level.blocks[index]), level.shape[1])
            chosen.append(_child(main, row * level.side, column * level.side, level.side, int(RATIOS[ratio])))
            gain += level.gain[ratio, index]
            undecided[row, column] = False
        undecided = undecided.repeat(2, axis=0).repeat(2, axis=1)
    return chosen, gain


def _child(main: Lattice, row: int, column: int, side: int, ratio: int) -> Lattice:
    across, up = min(side, main.columns - 1 - column), min(side, main.rows - 1 - row)
    west, south = main.west + column * main.dx, main.south + row * main.dy
    return Lattice(west, south, main.dx / ratio, main.dy / ratio, across * ratio + 1, up * ratio + 1)
