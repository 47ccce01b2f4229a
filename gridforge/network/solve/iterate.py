"""Gauss-Newton iteration from the starting coordinates to the least-squares ones."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from gridforge._support.arrays import Floats, Mask
from gridforge._support.progress import log
from gridforge.errors import CheckError
from gridforge.network.model.observation_types import ANGULAR
from gridforge.network.prepare.datum import DatumDefinition
from gridforge.network.prepare.geoid import Geoid
from gridforge.network.prepare.observation_arrays import Rows
from gridforge.network.prepare.starting_marks import StartingMarks
from gridforge.network.settings import NetworkSettings
from gridforge.network.solve.equations import Equations, linearise
from gridforge.network.solve.geometry import NetworkGeometry, rotated, rotated_back
from gridforge.network.solve.normals import Normals
from gridforge.network.solve.weights import Reweighting, Weights, weigh

_CONVERGED_M = 1e-5
"""The iteration ends when no correction is larger."""
_DIVERGED_M = 2e7
"""Half the circumference of the Earth."""
_MANY_ROWS = 20_000


@dataclass(frozen=True, eq=False)
class Problem:
    """A network that is ready to be solved."""

    marks: StartingMarks
    rows: Rows
    definition: DatumDefinition
    geoid: Geoid
    settings: NetworkSettings


@dataclass(frozen=True, eq=False)
class NetworkSolution:
    geometry: NetworkGeometry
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
    """Including those of the earlier solutions that it started from."""


def iterate(problem: Problem, reweighting: Reweighting, earlier: NetworkSolution | None = None) -> NetworkSolution:
    """Solve (A'PA) dx = A'P (observed - computed) and move the marks by dx, until dx is negligible.

    A is the design matrix and P the weight matrix. The iteration starts from an `earlier` solution if there is one.
    """
    marks, rows, definition, settings = problem.marks, problem.rows, problem.definition, problem.settings
    unknowns, geoid = definition.unknowns, problem.geoid
    geometry = earlier.geometry if earlier else marks.start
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
        corrections = normals.solve(weighted @ equations.misclosure(rows, auxiliary), -drift)
        step, angle_step = unknowns.scatter(corrections)
        size = np.nan_to_num(np.linalg.norm(step, axis=1), nan=np.inf)
        moving = f"mark {marks.ids[np.argmax(size)]} moved {size.max():.4g} m in iteration {iteration}"
        if len(rows) > _MANY_ROWS:
            log.info("Iteration %d: largest correction %.5f m", iteration, size.max())
        if size.max() > _DIVERGED_M:
            raise _failure(moving, rows, at_start, weights)
        geometry = _moved(geometry, step, unknowns.estimated, marks, geoid)
        auxiliary = auxiliary + angle_step / 3600
        equations = linearise(rows, geometry, settings)
        if size.max() < _CONVERGED_M:
            geoid.require(marks.ids, geometry.geodetic)
            return NetworkSolution(
                geometry=geometry,
                auxiliary=auxiliary,
                residual=-equations.misclosure(rows, auxiliary),
                equations=equations,
                design=design,
                reweighting=reweighting,
                weights=weights,
                normals=normals,
                iterations=iteration + (earlier.iterations if earlier else 0),
            )
        del normals  # Two factors at once would double the peak of memory.
    raise _failure(f"{moving}, the last allowed", rows, at_start, weights)


def _moved(
    geometry: NetworkGeometry, step: Floats, estimated: Mask, marks: StartingMarks, geoid: Geoid
) -> NetworkGeometry:
    start = marks.start
    geodetic = geometry.space.from_xyz(geometry.xyz + rotated_back(geometry.axes, step))
    geodetic = np.where(estimated, geodetic, start.geodetic)
    at_marks = geoid.at(marks.ids, geodetic)
    # A mark may leave the geoid's grid during the iteration, and come back.
    at_marks = np.where(np.isfinite(at_marks), at_marks, geometry.geoid)
    on_geoid = ~estimated[:, 2] & np.array([station.orthometric for station in marks.stations])
    geodetic[:, 2] += on_geoid * (at_marks[:, 0] - start.geoid[:, 0])
    return NetworkGeometry.of(geometry.space, geodetic, at_marks)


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
