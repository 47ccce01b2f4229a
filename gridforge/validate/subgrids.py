"""Checks of how subgrids fit together."""

from collections import Counter, defaultdict
from collections.abc import Iterator

import numpy as np

from gridforge._support.arrays import Floats, Indices
from gridforge._support.wording import counted
from gridforge.grid.bands import length_text, metres_per_unit, value_bands
from gridforge.grid.edges import EdgeSteps, edge_gaps, edge_steps
from gridforge.grid.interpolation import interpolate_in, locate
from gridforge.grid.nodes import strips
from gridforge.grid.value import Grid
from gridforge.validate.checks import Check

_NOTICED_METRES = 0.001
_ALLOWED_METRES = 0.005


def check_subgrids(grid: Grid) -> list[Check]:
    """The checks `nesting` and `edges`; none for a single lattice."""
    return [_nesting(grid), _edges(grid)] if len(grid.subgrids) > 1 else []


def _nesting(grid: Grid) -> Check:
    bounds = np.array([subgrid.lattice.bounds for subgrid in grid.subgrids]) * [-1, -1, 1, 1]
    earlier: dict[int, list[int]] = defaultdict(list)
    faults, warnings = [], []
    for position, (subgrid, parent) in enumerate(zip(grid.subgrids, grid.parents, strict=True)):
        reach = bounds[position] - 1e-4 * min(subgrid.lattice.dx, subgrid.lattice.dy)
        covering = np.flatnonzero((bounds[earlier[parent]] >= reach).all(axis=1))
        if len(covering):
            faults.append(
                f"PROJ never uses subgrid {subgrid.name}: it is hidden by "
                f"{grid.subgrids[earlier[parent][covering[0]]].name}, which comes first and is not its parent."
            )
        if parent >= 0 and not (bounds[parent] >= reach).all():
            warnings.append(f"Subgrid {subgrid.name} reaches outside its parent, where PROJ does not use it.")
        earlier[parent].append(position)
    warnings += _hidden_by_nodata(grid)
    return Check.from_findings("nesting", f"PROJ reaches all {len(grid.subgrids):,} subgrids.", faults, warnings)


def _hidden_by_nodata(grid: Grid) -> Iterator[str]:
    """PROJ takes the subgrid that holds a point, and tries no other if that one has no data there."""
    if not any(np.isnan(each.values[:1, rows]).any() for each in grid.subgrids for rows in strips(each.lattice)):
        return
    for position, subgrid in enumerate(grid.subgrids):
        counts, places = Counter[int](), dict[int, str]()
        for strip in strips(subgrid.lattice):
            rows, columns = np.nonzero(np.isfinite(subgrid.values[0, strip]))
            x, y = subgrid.lattice.xs[columns], subgrid.lattice.ys[strip][rows]
            owners = locate(grid, x, y)
            owners[owners == position] = -1
            lost = np.flatnonzero((owners >= 0) & np.isnan(interpolate_in(grid, owners, x, y, 1)[0]))
            for owner, first, count in zip(
                *np.unique(owners[lost], return_index=True, return_counts=True), strict=True
            ):
                counts[owner] += int(count)
                places.setdefault(owner, f"{x[lost[first]]:.9g} {y[lost[first]]:.9g}")
        for owner, count in counts.items():
            yield (
                f"Nodata in subgrid {grid.subgrids[owner].name} hides {counted(count, 'node')} of {subgrid.name} that "
                f"hold values, the first at {places[owner]}. PROJ gives no result there."
            )


def _edges(grid: Grid) -> Check:
    steps = edge_steps(grid)
    noticed = np.flatnonzero(steps.metres > _NOTICED_METRES)
    roots = np.array(grid.parents) < 0
    # Separate roots, such as a mainland and its islands, make no promise to agree.
    nested = ~(roots[steps.inner[noticed]] & roots[steps.outer[noticed]])
    unexplained = steps.metres[noticed] - _coarseness(grid, steps, noticed)
    notable = (unexplained > _NOTICED_METRES) | (steps.metres[noticed] > _ALLOWED_METRES)
    noticed, failed = noticed[notable], (nested & (unexplained > _ALLOWED_METRES))[notable]
    findings: dict[bool, list[str]] = {True: [], False: []}
    order = np.lexsort((-steps.metres[noticed], ~failed))
    for worst in order[np.sort(np.unique(steps.inner[noticed][order], return_index=True)[1])]:
        at = noticed[worst]
        findings[bool(failed[worst])].append(
            f"Step of {length_text(steps.metres[at])} at the edge of subgrid {grid.subgrids[steps.inner[at]].name}, "
            f"where it meets {grid.subgrids[steps.outer[at]].name} at {steps.x[at]:.9g} {steps.y[at]:.9g}."
        )
    largest = float(steps.metres.max(initial=0))
    findings[False] += [
        f"A gap lies between subgrids {grid.subgrids[one].name} and {grid.subgrids[other].name}: PROJ gives no "
        f"result there, as at {x:.9g} {y:.9g}. Extend one to the other's outer nodes."
        for one, other, x, y in edge_gaps(grid)
    ]
    all_clear = f"Subgrids meet to {length_text(largest)}." if len(steps.metres) else "No two subgrids' values meet."
    return Check.from_findings("edges", all_clear, findings[True], findings[False], largest=largest)


def _coarseness(grid: Grid, steps: EdgeSteps, chosen: Indices) -> Floats:
    """The step, in metres, that sampling one surface at two spacings can explain.

    It is the size of the outer subgrid's second difference, f(x - dx) - 2 f(x) + f(x + dx), summed over the axes along
    which the point lies between nodes. So it is zero on a node.
    """
    outer, x, y = steps.outer[chosen], steps.x[chosen], steps.y[chosen]
    lattices = np.array([(s.lattice.west, s.lattice.south, s.lattice.dx, s.lattice.dy) for s in grid.subgrids])
    west, south, dx, dy = lattices[outer].T
    offsets = np.array([(0, 0), (1, 0), (-1, 0), (0, 1), (0, -1)])
    around = (x + offsets[:, :1] * dx).ravel(), (y + offsets[:, 1:] * dy).ravel()
    bands = len(value_bands(grid.kind))
    values = interpolate_in(grid, np.tile(outer, 5), *around, bands).reshape(bands, 5, len(x))
    with np.errstate(invalid="ignore", over="ignore"):
        bends = (values[:, 1::2] + values[:, 2::2] - 2 * values[:, :1]) * metres_per_unit(grid, y)[:, None]
        cells = np.stack([(x - west) / dx, (y - south) / dy])
        between = np.abs(cells - np.round(cells)) > 1e-3
        return np.asarray(np.nansum(np.linalg.norm(bends, axis=0) * between, axis=0))
