"""Taking out of a grid what is too narrow for it to hold.

Beside a mark unlike its neighbours, the model has a bump that may be far narrower than a cell. A node that happens to
lie on it would spread it over four whole cells, as a spike. So that node takes the value of the surface round it.
"""

from typing import cast

import numpy as np

from gridforge._support.arrays import Floats
from gridforge._support.parallel import parallel_map, slices
from gridforge.export.scratch import StoredValues
from gridforge.grid import Grid, Subgrid, spikes
from gridforge.grid.bands import metres_per_unit

_NODES_AT_ONCE = 250_000
_MOST_PASSES = 3
"""A spike can hide a smaller one beside it."""


def despike(grid: Grid, subgrid: Subgrid) -> Floats:
    """Level, in its scratch file, each node that `validate` would suspect. Returns their (n, 2) x and y."""
    lattice, stored = subgrid.lattice, cast(StoredValues, subgrid.values)
    scales = metres_per_unit(grid, lattice.ys)
    levelled = [np.zeros((0, 2))]

    def suspects_in(rows: slice) -> spikes.Outliers:
        start, stop = max(rows.start - spikes.REACH, 0), rows.stop + spikes.REACH
        metres = stored[: len(scales), start:stop] * scales[:, start:stop, None].astype(np.float32)
        found = spikes.find_outliers(metres, slice(rows.start - start, rows.stop - start))
        found = found._replace(rows=found.rows + start)
        # A subgrid's rim must stay as its parent has it.
        inside = (found.rows % (lattice.rows - 1) > 0) & (found.columns % (lattice.columns - 1) > 0)
        kept = found.are_suspect & (inside | (subgrid.parent is None))
        return spikes.Outliers._make(each[kept] for each in found)

    strips = slices(lattice.rows, max(_NODES_AT_ONCE // lattice.columns, 16))
    for _ in range(_MOST_PASSES):
        suspects = list(parallel_map(suspects_in, strips, "Looking for spikes"))
        for found in suspects:
            for band, row, column, size in zip(*(each.tolist() for each in found[:4]), strict=True):
                node = stored[:, row, column]
                node[band] -= size / scales[band, row]
                stored.write(row, column, node[None, None])
            levelled.append(np.column_stack([lattice.xs[found.columns], lattice.ys[found.rows]]))
        strips = [strip for strip, found in zip(strips, suspects, strict=True) if len(found.rows)]
    return np.unique(np.vstack(levelled), axis=0)
