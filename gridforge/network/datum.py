"""Whether the observations and the control determine every mark, and what to hold if they do not.

Curvature turns a datum defect into a near-defect that no threshold tells from a weak network. So the tests here use
the same network on a flat Earth, with every observation at unit weight.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from gridforge._support.arrays import Floats, Indices, Mask
from gridforge._support.wording import listed, marks
from gridforge.errors import InputError
from gridforge.network import kinds
from gridforge.network.equations import linearise
from gridforge.network.geometry import Geometry
from gridforge.network.marks import Marks
from gridforge.network.normals import Unknowns, mark_graph
from gridforge.network.rows import Rows
from gridforge.network.settings import Datum

_MOTIONS = {"position": 2, "height": 3, "orientation": 4, "scale": 6, "tilt": 8}
"""How many of the columns of `_motions` it takes to reach each property."""
_REMEDIES = {
    "position": "fix or weight a mark's position",
    "height": "fix or weight a mark's height",
    "orientation": "add an azimuth or a second fixed mark",
    "scale": "add a distance or a second fixed mark",
    "tilt": "fix three heights",
}


@dataclass(frozen=True, eq=False)
class Definition:
    """How the datum is defined. Masks are (marks, 3): east, north and up."""

    held: Mask
    anchors: Mask
    """For a free network, components that would define the datum if they were held."""
    constraints: Floats
    """(3 marks, defects), for a free network: the marks' displacements are orthogonal to each column."""
    defects: tuple[str, ...]
    unknowns: Unknowns


def define_datum(network: Marks, rows: Rows, geometry: Geometry, carried: Mask, datum: Datum) -> Definition:
    """`carried` marks the components that keep their given values since nothing observes them."""
    flat = geometry.flattened()
    design = _flat_design(rows, flat)
    held = network.fixed.copy() if datum is Datum.CONSTRAINED else np.zeros_like(carried)
    anchors, constraints, defects = np.zeros_like(held), [np.zeros((held.size, 0))], []
    parts = _connected_parts(rows, len(held))
    all_motions = np.zeros((*held.shape, 8))
    for part in parts:
        all_motions[part] = _motions(flat, part, carried[part])
    for part, response in zip(parts, _responses(design, rows, all_motions, parts), strict=True):
        motions = all_motions[part]
        null, names = _defects(motions[~carried[part]], np.vstack([response, motions[held[part] & ~carried[part]]]))
        if not names:
            continue
        if part is not parts[0] and not network.control[part].any():
            raise InputError(
                f"No observation connects {marks(network.names(part))} to the rest of the network, and none of them "
                "is fixed. Check the ids, add an observation that ties them in, fix one of them, or take them out."
            )
        if datum is Datum.CONSTRAINED:
            raise InputError(_defect_message(names, network.names(part) if len(parts) > 1 else None))
        usable = ~carried[part]
        anchors[part] = _fewest_anchors(motions @ null * usable[:, :, None], network.control[part], network.given[part])
        constraint = np.zeros((*held.shape, null.shape[1]))
        constraint[part] = _motions(geometry, part, carried[part]) @ null * usable[:, :, None]
        constraints.append(constraint.reshape(held.size, -1))
        defects += [name for name in names if name not in defects]

    unknowns = Unknowns.of(rows, ~(held | anchors | carried))
    _require_rigid(design, unknowns, network)
    if datum is Datum.FREE:
        return Definition(held, anchors, np.hstack(constraints), tuple(defects), Unknowns.of(rows, ~carried))
    return Definition(held | anchors, np.zeros_like(held), constraints[0], tuple(defects), unknowns)


def _flat_design(rows: Rows, flat: Geometry) -> sparse.csr_array:
    equations = linearise(replace(rows, setup_heights=np.zeros_like(rows.setup_heights)), flat)
    plan = rows.where(*kinds.PLAN)
    equations.slopes[plan, 0] = np.eye(3)[rows.position_in(kinds.PLAN, plan)]
    return equations.design(rows, len(flat.xyz))


def _connected_parts(rows: Rows, mark_count: int) -> list[Indices]:
    """The parts with more than one mark, largest first."""
    _, label = connected_components(mark_graph(rows, mark_count, with_clusters=False), directed=False)
    parts = np.split(np.argsort(label, kind="stable"), np.cumsum(np.bincount(label))[:-1])
    return sorted((part for part in parts if len(part) > 1), key=len, reverse=True)


def _motions(geometry: Geometry, part: Indices, carried: Mask) -> Floats:
    """(marks, 3, 8): each mark's east, north and up when the part shifts, turns, stretches or tilts as a whole."""
    centre = geometry.space.centre(geometry.geodetic[part])
    frame = geometry.space.axes(centre[None])[0] if geometry.turn.any() else geometry.axes[0]
    offset = (geometry.xyz[part] - geometry.xyz[part].mean(axis=0)) @ frame.T
    offset /= max(np.abs(offset).max(), 1.0)
    east, north, up = np.eye(3)
    columns = [np.broadcast_to(axis, offset.shape) for axis in (east, north, up)]
    columns += [np.cross(up, offset), offset * [1, 1, 0], offset * up, np.cross(east, offset), np.cross(north, offset)]
    motions = np.asarray(geometry.axes[part] @ frame.T @ np.stack(columns, axis=2))
    # A mark with only a height rises with the rest, whatever the curvature. A carried height does not tilt or stretch.
    motions[carried[:, 0], 2, :3] = up
    motions[carried[:, 2], 2, 5:] = 0
    return motions


def _responses(design: sparse.csr_array, rows: Rows, motions: Floats, parts: list[Indices]) -> Iterator[Floats]:
    """For each part, (its rows, 8): how each motion changes each observation, per metre that the marks move."""
    label = np.full(len(motions), -1)
    for number, part in enumerate(parts):
        label[part] = number
    by_marks, in_sets = design[:, : 3 * len(motions)], -design[:, 3 * len(motions) :]
    response = by_marks @ motions.reshape(-1, 8)
    # Each direction set's orientation takes up the change that its directions share.
    response -= in_sets @ ((in_sets.T @ response) / in_sets.sum(axis=0)[:, None])
    response /= _row_lengths(by_marks)[:, None]
    for number in range(len(parts)):
        yield response[label[rows.ends[:, 0]] == number]


def _row_lengths(matrix: sparse.csr_array) -> Floats:
    return np.asarray(np.sqrt(matrix.multiply(matrix).sum(axis=1)))


def _defects(motions: Floats, response: Floats) -> tuple[Floats, list[str]]:
    """The (8, defects) blends of motions that move marks and change no observation, and their names."""
    names, null = [], np.zeros((0, 0))
    for name, count in _MOTIONS.items():
        _, size, blends = np.linalg.svd(np.linalg.qr(motions[:, :count], mode="r"), full_matrices=False)
        real = size > 1e-6
        basis = blends[real].T / size[real]
        padded = np.vstack([response[:, :count] @ basis, np.zeros((count, basis.shape[1]))])
        _, change, directions = np.linalg.svd(np.linalg.qr(padded, mode="r"))
        if (change < 1e-9).sum() > null.shape[1]:
            names.append(name)
        null = basis @ directions[change < 1e-9].T
    return null, names


def _defect_message(names: list[str], ids: list[str] | None) -> str:
    whose = f"the part of the network with {marks(ids)}" if ids else "the network"
    return (
        f"Datum defect: nothing fixes the {listed(names)} of {whose}. To cure it, "
        f"{'; '.join(_REMEDIES[name] for name in names)}. Or adjust with --free or --minimum-constraint."
    )


def _fewest_anchors(null: Floats, control: Mask, given: Mask) -> Mask:
    """Components that stop the (marks, 3, defects) motions: the first control mark's, then the most effective."""
    remaining = null.reshape(-1, null.shape[2]).copy()
    floor = 1e-4 * np.linalg.norm(remaining, axis=1).max()
    chosen = np.zeros(control.size, dtype=bool)
    for tier in (control, given, np.ones_like(control)):
        first = np.zeros_like(tier)
        first[np.argmax(tier, axis=0), np.arange(3)] = True
        for allowed in (first & tier, tier):
            while (effect := np.linalg.norm(remaining, axis=1) * allowed.ravel()).max() > floor:
                best = np.argmax(effect)
                chosen[best] = True
                remaining -= np.outer(remaining @ remaining[best], remaining[best]) / effect[best] ** 2
    return chosen.reshape(control.shape)


def _require_rigid(design: sparse.csr_array, unknowns: Unknowns, network: Marks) -> None:
    """Refuse marks that can move with no observation changing. Inverse iteration finds such a motion."""
    if not len(unknowns.columns):
        return
    coordinates = 3 * len(network.ids)
    scaled = sparse.csr_array(sparse.diags_array(1 / _row_lengths(design[:, :coordinates])) @ design)
    # Orientations are in other units than coordinates; coordinates share one, so that round-off stays small.
    unit = np.concatenate([np.ones(coordinates), 1 / _row_lengths(sparse.csr_array(scaled[:, coordinates:].T))])
    scaled = sparse.csr_array((scaled @ sparse.diags_array(unit))[:, unknowns.columns])
    normal = scaled.T @ scaled
    damping = sparse.diags_array(1e-13 * np.maximum(normal.diagonal(), 1))
    factor = unknowns.elimination.factorise(sparse.csr_array(normal + damping))
    motion = np.random.default_rng(0).standard_normal(len(unknowns.columns))
    for _ in range(4):
        motion = factor.solve(motion)
        motion /= np.linalg.norm(motion)
    if np.linalg.norm(scaled @ motion) > 1e-8:
        return
    size = np.abs(unknowns.scatter(motion)[0])
    loose = size > 1e-5 * size.max()
    faults = [
        f"the {what} of {marks(network.ids, which)}"
        for what, which in (("position", loose[:, :2].any(axis=1)), ("height", loose[:, 2]))
        if which.any()
    ]
    raise InputError(
        f"The observations do not determine {', or '.join(faults)}: too few connect them to the rest of the network. "
        "Add observations there, fix those coordinates, or take the marks out."
    )
