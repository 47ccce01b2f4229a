"""Whether the observations and the control determine every mark, and what to hold if they do not.

Curvature turns a datum defect into a near-defect that no threshold tells from a weak network. So the tests here use
the same network on a flat Earth, with every observation at unit weight.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import splu

from gridforge._support.arrays import Floats, Indices, Mask
from gridforge._support.wording import listed, marks
from gridforge.errors import InputError
from gridforge.geodesy.units import ARC_SECOND
from gridforge.network.model.observation_types import BASELINE, PLAN
from gridforge.network.prepare.observation_arrays import Rows
from gridforge.network.prepare.selection import UndeterminedMarksError
from gridforge.network.prepare.starting_marks import StartingMarks
from gridforge.network.settings import DatumConstraint
from gridforge.network.solve.equations import linearise
from gridforge.network.solve.geometry import NetworkGeometry
from gridforge.network.solve.normals import Unknowns, mark_graph

_MOTIONS = {"position": 2, "height": 3, "orientation": 4, "scale": 6, "tilt": 8}
"""How many of the columns of `_motions` it takes to reach each property."""
_REMEDIES = {
    "position": "fix or weight a mark's position",
    "height": "fix or weight a mark's height",
    "orientation": "add an azimuth or a second fixed mark",
    "scale": "add a distance or a second fixed mark",
    "tilt": "fix three heights",
}
_SIGHT_OF_A_KILOMETRE = 1e-3 / ARC_SECOND
"""Arc-seconds for each metre. It scales a row that names a reference object, and so depends on no mark."""


@dataclass(frozen=True, eq=False)
class DatumDefinition:
    """How the datum is defined. Masks are (marks, 3): east, north and up."""

    held: Mask
    anchors: Mask
    """For a free network, components that would define the datum if they were held."""
    inner: Mask
    """For a free network, the components that the constraints are on."""
    constraints: Floats
    """(3 marks, defects), for a free network: the marks' displacements are orthogonal to each column."""
    defects: tuple[str, ...]
    unknowns: Unknowns

    @property
    def datum_marks(self) -> Mask:
        return np.asarray(self.inner.any(axis=1))


def define_datum(network: StartingMarks, rows: Rows, carried: Mask, datum: DatumConstraint) -> DatumDefinition:
    """Find the datum defects of each connected part, and the components or inner constraints that remove them.

    A defect is a motion of the whole part that changes no observation and moves no held component. With the defects
    as the columns of G, the inner constraints are G'x = 0, where x holds the corrections of the chosen marks.
    `carried` marks the components that keep their given values since nothing observes them.
    """
    flat = network.start.flattened()
    design = _flat_design(rows, flat)
    held = network.fixed.copy() if datum is DatumConstraint.CONSTRAINED else np.zeros_like(carried)
    chosen = ~carried & ~held & (network.datum if network.datum.any() else datum is DatumConstraint.FREE)
    anchors, inner = np.zeros_like(held), np.zeros_like(held)
    constraints = [np.zeros((held.size, 0))]
    defects: list[str] = []
    free_motions = []
    parts = _connected_parts(rows, len(held))
    all_motions = np.zeros((*held.shape, 8))
    for part in parts:
        all_motions[part] = _motions(flat, part, carried[part])
    for part, response in zip(parts, _responses(design, rows, all_motions, parts), strict=True):
        motions, usable = all_motions[part], ~carried[part]
        response = np.vstack([response, motions[held[part] & usable]])
        null, names = _defects(motions[usable], response)
        if not names:
            continue
        if part is not parts[0]:
            _require_control(network, part)
        whose = f"the part of the network with {marks(network.names(part))}" if len(parts) > 1 else "the network"
        if datum is DatumConstraint.CONSTRAINED and not chosen[part].any():
            raise InputError(
                f"Datum defect: nothing fixes the {listed(names)} of {whose}. To remove it, "
                f"{'; '.join(_REMEDIES[name] for name in names)}. Or adjust with --free or --minimum-constraint."
            )
        free = motions @ null * (usable & ~held[part])[:, :, None]
        free_motions.append((part, free))
        anchors[part] = _fewest_anchors(free, network.control[part], network.datum[part], network.given[part])
        defects += [name for name in names if name not in defects]
        if datum is not DatumConstraint.MINIMUM:
            _require_no_defect(motions[usable], np.vstack([response, motions[chosen[part]]]), whose)
            inner[part] = chosen[part]
            constraint = np.zeros((*held.shape, null.shape[1]))
            constraint[part] = _motions(network.start, part, carried[part]) @ null * chosen[part, :, None]
            constraints.append(constraint.reshape(held.size, -1))

    unknowns = Unknowns.of(rows, ~(held | anchors | carried))
    _require_determined(network, rows, design, unknowns, not_estimated=held | carried, free_motions=free_motions)
    if inner.any():
        unknowns = Unknowns.of(rows, ~(held | carried))
        return DatumDefinition(held, anchors, inner, np.hstack(constraints), tuple(defects), unknowns)
    return DatumDefinition(held | anchors, np.zeros_like(held), inner, constraints[0], tuple(defects), unknowns)


def _require_control(network: StartingMarks, part: Indices) -> None:
    if not (network.control | network.datum)[part].any():
        raise UndeterminedMarksError.of(
            f"No observation connects {marks(network.names(part))} to the rest of the network, and none of them "
            "is fixed. Check the ids, add an observation that ties them in, or fix one of them.",
            network.names(part),
        )


def _require_no_defect(motions: Floats, response: Floats, whose: str) -> None:
    if remaining := _defects(motions, response)[1]:
        raise InputError(
            f"Datum defect: the marks chosen for the free datum do not fix the {listed(remaining)} of {whose}. "
            "Name more of them, spread over it, with --datum-marks."
        )


def _require_determined(
    network: StartingMarks,
    rows: Rows,
    design: sparse.csr_array,
    unknowns: Unknowns,
    *,
    not_estimated: Mask,
    free_motions: list[tuple[Indices, Floats]],
) -> None:
    """Refuse a configuration defect: marks that can still move once the datum is defined."""
    # Marks that only baselines join cannot bend, so for them the test of the datum was enough.
    if rows.are(BASELINE).all() or (loose := _loose(design, unknowns)) is None:
        return
    # An anchor may itself be on a loose mark, and then it is the rest that seems to move.
    anchors = _firm_anchors(rows, free_motions, not_estimated.shape)
    other = _loose(design, Unknowns.of(rows, ~(not_estimated | anchors)))
    if other is not None and other.sum() <= loose.sum():
        loose = other
    raise _undetermined(loose, network)


def _flat_design(rows: Rows, flat: NetworkGeometry) -> sparse.csr_array:
    equations = linearise(replace(rows, setup_heights=np.zeros_like(rows.setup_heights)), flat)
    plan = rows.where(*PLAN)
    equations.derivatives[plan, 0] = np.eye(3)[rows.position_in(PLAN, plan)]
    return equations.design(rows, len(flat.xyz))


def _connected_parts(rows: Rows, mark_count: int) -> list[Indices]:
    """The parts with more than one mark, largest first."""
    _, label = connected_components(mark_graph(rows, mark_count, with_clusters=False), directed=False)
    parts = np.split(np.argsort(label, kind="stable"), np.cumsum(np.bincount(label))[:-1])
    return sorted((part for part in parts if len(part) > 1), key=len, reverse=True)


def _motions(geometry: NetworkGeometry, part: Indices, carried: Mask) -> Floats:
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
    by_marks, angles = design[:, : 3 * len(motions)], rows.auxiliary
    response = by_marks @ motions.reshape(-1, 8)
    if angles.shape[1]:
        # The auxiliary angles take up what they can, as a set's orientation does the change that its directions share.
        normal = angles.T @ angles + 1e-13 * sparse.eye_array(angles.shape[1])
        response -= angles @ splu(sparse.csc_array(normal)).solve(angles.T @ response)
    response /= _row_lengths(by_marks)[:, None]
    for number in range(len(parts)):
        yield response[label[rows.ends[:, 0]] == number]


def _row_lengths(matrix: sparse.csr_array) -> Floats:
    lengths = np.sqrt(matrix.multiply(matrix).sum(axis=1))
    return np.where(lengths > 0, lengths, _SIGHT_OF_A_KILOMETRE)


def _defects(motions: Floats, response: Floats) -> tuple[Floats, list[str]]:
    """The (8, defects) combinations of motions that move marks and change no observation, and their names."""
    names, null = [], np.zeros((0, 0))
    for name, count in _MOTIONS.items():
        _, size, combinations = np.linalg.svd(np.linalg.qr(motions[:, :count], mode="r"), full_matrices=False)
        real = size > 1e-6
        basis = combinations[real].T / size[real]
        padded = np.vstack([response[:, :count] @ basis, np.zeros((count, basis.shape[1]))])
        _, change, directions = np.linalg.svd(np.linalg.qr(padded, mode="r"))
        if (change < 1e-9).sum() > null.shape[1]:
            names.append(name)
        null = basis @ directions[change < 1e-9].T
    return null, names


def _fewest_anchors(null: Floats, *tiers: Mask) -> Mask:
    """The fewest components that stop the (marks, 3, defects) motions, by Gram-Schmidt with pivoting.

    The tiers are tried in order. In each, the first mark is preferred, and then the component that moves most.
    """
    remaining = null.reshape(-1, null.shape[2]).copy()
    floor = 1e-4 * np.linalg.norm(remaining, axis=1).max()
    chosen = np.zeros(len(remaining), dtype=bool)
    for tier in (*tiers, np.ones_like(tiers[0])):
        first = np.zeros_like(tier)
        first[np.argmax(tier, axis=0), np.arange(3)] = True
        for allowed in (first & tier, tier):
            while (effect := np.linalg.norm(remaining, axis=1) * allowed.ravel()).max() > floor:
                best = np.argmax(effect)
                chosen[best] = True
                remaining -= np.outer(remaining @ remaining[best], remaining[best]) / effect[best] ** 2
    return chosen.reshape(-1, 3)


def _firm_anchors(rows: Rows, free_motions: list[tuple[Indices, Floats]], shape: tuple[int, ...]) -> Mask:
    """Anchors on the marks that are joined to the most others."""
    anchors, joined = np.zeros(shape, dtype=bool), np.diff(mark_graph(rows, shape[0], with_clusters=False).indptr)
    for part, null in free_motions:
        levels = np.unique(joined[part])[::-1]
        anchors[part] = _fewest_anchors(null, *(np.tile(joined[part, None] >= level, 3) for level in levels))
    return anchors


def _loose(design: sparse.csr_array, unknowns: Unknowns) -> Mask | None:
    """The components that can move with no observation changing, if anything can. Inverse iteration finds them."""
    if not len(unknowns.columns):
        return None
    coordinates = unknowns.estimated.size
    scaled = sparse.csr_array(sparse.diags_array(1 / _row_lengths(design[:, :coordinates])) @ design)
    # Angles are in other units than coordinates; coordinates share one, so that round-off stays small.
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
        return None
    return np.asarray(np.abs(unknowns.scatter(motion)[0]) > 1e-5 * np.abs(motion).max())


def _undetermined(loose: Mask, network: StartingMarks) -> InputError:
    if not loose.any():
        return InputError(
            "Some angles or directions sight only objects that have neither coordinates nor a bearing, so nothing "
            "orients them. Give a bearing to such an object, or take those observations out."
        )
    faults = [
        f"the {what} of {marks(network.ids, which)}"
        for what, which in (("position", loose[:, 0] | loose[:, 1]), ("height", loose[:, 2]))
        if which.any()
    ]
    return UndeterminedMarksError.of(
        f"The observations do not determine {', or '.join(faults)}: too few connect them to the rest of the network. "
        "Add observations there, or fix those coordinates.",
        network.names(np.flatnonzero(loose.any(axis=1))),
    )
