"""Gauss-Newton iteration from the starting coordinates to the least-squares ones."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from gridforge._support.arrays import Floats, Mask
from gridforge._support.progress import log
from gridforge.errors import CheckError
from gridforge.network.model.observation_types import ANGULAR
from gridforge.network.prepare.datum import Definition
from gridforge.network.prepare.geoid import Geoid
from gridforge.network.prepare.observation_arrays import Rows
from gridforge.network.prepare.starting_marks import Marks
from gridforge.network.settings import Settings
from gridforge.network.solve.equations import Equations, linearise
from gridforge.network.solve.geometry import Geometry, rotated, rotated_back
from gridforge.network.solve.normals import Normals
from gridforge.network.solve.weights import Reweighting, Weights, weigh

_CONVERGED = 1e-5
"""Metres: the largest correction of the last iteration."""
_RUNAWAY = 2e7
_MANY_ROWS = 20_000


@dataclass(frozen=True, eq=False)
class Problem:
    """A network that is ready to be solved."""

    marks: Marks
    rows: Rows
    definition: Definition
    geoid: Geoid
    settings: Settings


@dataclass(frozen=True, eq=False)
class Solution:
    geometry: Geometry
    auxiliary: Floats
    residual: Floats
    """Adjusted minus observed, in metres or arc-seconds."""
    equations: Equations
    """At the adjusted coordinates. The matrices below are those of the last iteration."""
    design: sparse.csr_array
    reweighting: Reweighting
    weights: Weights
    normals: Normals
    iterations: int
    """With those of the solutions that it went on from."""


def iterate(problem: Problem, reweighting: Reweighting, earlier: Solution | None = None) -> Solution:
    """From the starting coordinates, or from an `earlier` solution with other weights."""
    marks, rows, definition, settings = problem.marks, problem.rows, problem.definition, problem.settings
    geometry, unknowns, geoid = earlier.geometry if earlier else marks.start, definition.unknowns, problem.geoid
    equations = linearise(rows, geometry, settings)
    auxiliary = earlier.auxiliary if earlier else equations.auxiliary(rows)
    at_start = equations.misclosure(rows, auxiliary)
    for iteration in range(1, settings.max_iterations + 1):
        weights = weigh(rows, equations, geometry, reweighting)
        design = equations.design(rows, len(marks.ids))[:, unknowns.columns]
        weighted = sparse.csr_array(design.T @ weights.matrix)
        try:
            normals = Normals.of(weighted @ design, unknowns, definition.anchors, definition.constraints)
        except np.linalg.LinAlgError:
            cause = "the normal equations became singular, from weak geometry or sigmas of very different sizes"
            raise _failure(cause, rows, at_start, weights) from None
        drift = rotated(marks.start.axes, geometry.xyz - marks.start.xyz).ravel() @ definition.constraints
        step, swing = unknowns.scatter(normals.solve(weighted @ equations.misclosure(rows, auxiliary), -drift))
        size = np.nan_to_num(np.linalg.norm(step, axis=1), nan=np.inf)
        moving = f"mark {marks.ids[np.argmax(size)]} moved {size.max():.4g} m in iteration {iteration}"
        if len(rows) > _MANY_ROWS:
            log.info("Iteration %d: largest correction %.5f m", iteration, size.max())
        if size.max() > _RUNAWAY:
            raise _failure(moving, rows, at_start, weights)
        geometry = _moved(geometry, step, unknowns.estimated, marks, geoid)
        auxiliary = auxiliary + swing / 3600
        equations = linearise(rows, geometry, settings)
        if size.max() < _CONVERGED:
            geoid.require(marks.ids, geometry.geodetic)
            residual, count = -equations.misclosure(rows, auxiliary), iteration + (earlier.iterations if earlier else 0)
            return Solution(geometry, auxiliary, residual, equations, design, reweighting, weights, normals, count)
        del normals  # Two factors at once would double the peak of memory.
    raise _failure(f"{moving}, the last allowed", rows, at_start, weights)


def _moved(geometry: Geometry, step: Floats, estimated: Mask, marks: Marks, geoid: Geoid) -> Geometry:
    start = marks.start
    geodetic = geometry.space.from_xyz(geometry.xyz + rotated_back(geometry.axes, step))
    geodetic = np.where(estimated, geodetic, start.geodetic)
    at_marks = geoid.at(marks.ids, geodetic)
    # A mark may stray off the grid on its way to a place on it.
    at_marks = np.where(np.isfinite(at_marks), at_marks, geometry.geoid)
    on_geoid = ~estimated[:, 2] & np.array([station.orthometric for station in marks.stations])
    geodetic[:, 2] += on_geoid * (at_marks[:, 0] - start.geoid[:, 0])
    return Geometry.of(geometry.space, geodetic, at_marks)


def _failure(cause: str, rows: Rows, misclosure: Floats, weights: Weights) -> CheckError:
    worst = int(np.argmax(misclosure**2 / weights.variance))
    observation = rows.observations[worst]
    unit = "arc-seconds" if observation.kind in ANGULAR else "m"
    place = f" ({observation.place})" if observation.place else ""
    return CheckError(
        f"The adjustment did not converge: {cause}. The {observation.name}{place} disagreed most with the starting "
        f"coordinates, by {abs(misclosure[worst]):,.3f} {unit}. Look for a blunder or a wrong mark id, improve the "
        "approximate coordinates, or fix a height that only slope distances give."
    )
