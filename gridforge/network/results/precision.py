"""The adjusted marks with their covariances, and the relative precision of those that observations join."""

from itertools import compress

import numpy as np

from gridforge._support.arrays import Floats, Indices
from gridforge.geodesy.units import ARC_SECOND
from gridforge.network.results.result import AdjustedStation, Orientation, RelativeEllipse, records
from gridforge.network.solve.equations import AT, BACKSIGHT, TO
from gridforge.network.solve.geometry import rotated
from gridforge.network.solve.iterate import NetworkSolution, Problem


def adjusted_stations(
    problem: Problem, solution: NetworkSolution, scale: float, *, with_geoid: bool
) -> tuple[AdjustedStation, ...]:
    marks, definition, geometry = problem.marks, problem.definition, solution.geometry
    space, all_marks = geometry.space, np.arange(len(marks.ids))
    adjusted = definition.unknowns.estimated | definition.held
    known = marks.known | adjusted
    on_earth = known & (not space.is_flat)
    height = np.where(known[:, 2], geometry.geodetic[:, 2], np.nan)
    grid = space.to_plan(geometry.geodetic)
    separation = geometry.geoid[:, 0] if with_geoid else np.full(len(known), np.nan)
    shift = np.where(definition.unknowns.estimated, rotated(marks.start.axes, geometry.xyz - marks.start.xyz), 0.0)
    covariance = scale * _covariance(problem, solution, all_marks, all_marks)
    covariance[~(adjusted[:, :, None] & adjusted[:, None, :])] = np.nan
    columns = _ellipses(covariance)
    for names, values in {
        ("lon", "lat"): np.where(on_earth, geometry.geodetic, np.nan)[:, :2],
        ("x", "y", "z"): np.where(on_earth.all(axis=1, keepdims=True), geometry.xyz, np.nan),
        ("east", "north"): np.where(known[:, :2] & np.isfinite(grid) & space.system.is_plane, grid, np.nan),
        ("height", "geoid_separation", "orthometric_height"): np.c_[height, separation, height - separation],
        ("shift_east", "shift_north", "shift_height"): np.where(marks.given, shift, np.nan),
        ("sigma_east", "sigma_north", "sigma_height"): _root(np.einsum("nii->ni", covariance)),
        ("cov_east_north", "cov_east_height", "cov_north_height"): covariance[:, [0, 0, 1], [1, 2, 2]],
    }.items():
        columns.update(zip(names, values.T, strict=True))
    return records(
        AdjustedStation,
        columns,
        id=marks.ids,
        fixed=["".join(compress("enh", held)) for held in definition.held.tolist()],
        description=[station.description for station in marks.stations],
    )


def relative_ellipses(problem: Problem, solution: NetworkSolution, scale: float) -> tuple[RelativeEllipse, ...]:
    """One for each pair of marks that an observation joins, in the horizon of the first.

    The covariance of the difference is Q11 - Q12 R' - R Q21 + R Q22 R', where R rotates the second mark's east, north
    and up into the first's.
    """
    definition, geometry = problem.definition, solution.geometry
    pairs = problem.rows.ends[:, [AT, BACKSIGHT, AT, TO]].reshape(-1, 2)
    pairs = pairs[pairs[:, 1] >= 0]
    keys = pairs.min(axis=1) * len(problem.marks.ids) + pairs.max(axis=1)
    at, to = pairs[np.sort(np.unique(keys, return_index=True)[1])].T
    first = scale * _covariance(problem, solution, at, at)
    across = scale * _covariance(problem, solution, at, to)
    second = scale * _covariance(problem, solution, to, to)
    rotation = geometry.axes[at] @ geometry.axes[to].transpose(0, 2, 1)
    mixed = across @ rotation.transpose(0, 2, 1)
    plan = (first - mixed - mixed.transpose(0, 2, 1) + rotation @ second @ rotation.transpose(0, 2, 1))[:, :2, :2]

    adjusted = definition.unknowns.estimated | definition.held
    both, placed = adjusted[at] & adjusted[to], problem.marks.known[at, 0] & problem.marks.known[to, 0]
    plan[~both[:, :2].all(axis=1)] = np.nan
    line = rotated(geometry.axes[at], geometry.xyz[to] - geometry.xyz[at])[:, :2]
    distance = np.where(placed, np.linalg.norm(line, axis=1), np.nan)
    positive = np.where(distance > 0, distance, np.nan)
    along = line / positive[:, None]
    normal = along[:, ::-1] * [1, -1]
    columns = _ellipses(plan)
    columns |= {
        "distance": distance,
        "ppm": 1e6 * columns["ellipse_major"] / positive,
        "sigma_distance": _root((along * rotated(plan, along)).sum(axis=1)),
        "sigma_bearing": _root((normal * rotated(plan, normal)).sum(axis=1)) / positive / ARC_SECOND,
        "sigma_height": np.where(both[:, 2], _root((first - 2 * across + second)[:, 2, 2]), np.nan),
    }
    return records(RelativeEllipse, columns, at=problem.marks.names(at), to=problem.marks.names(to))


def orientations(problem: Problem, solution: NetworkSolution, scale: float) -> tuple[Orientation, ...]:
    sets = problem.rows.sets
    unknowns = problem.definition.unknowns.estimated.sum() + np.arange(len(sets))
    columns = {
        "azimuth": solution.auxiliary[: len(sets)] % 360,
        "sigma": _root(scale * solution.normals.covariance(unknowns, unknowns)),
    }
    return records(Orientation, columns, at=[at for at, _ in sets], set=[name for _, name in sets])


def _covariance(problem: Problem, solution: NetworkSolution, one: Indices, other: Indices) -> Floats:
    """(n, 3, 3) between the east, north and up of two lists of marks; 0 for a component that is not estimated."""
    estimated = problem.definition.unknowns.estimated
    unknown = np.where(estimated, np.cumsum(estimated).reshape(-1, 3) - 1, -1)
    rows, columns = np.broadcast_arrays(unknown[one][:, :, None], unknown[other][:, None, :])
    covariance, real = np.zeros(rows.shape), (rows >= 0) & (columns >= 0)
    covariance[real] = solution.normals.covariance(rows[real], columns[real])
    return covariance


def _root(variance: Floats) -> Floats:
    return np.asarray(np.sqrt(np.maximum(variance, 0)))


def _ellipses(covariance: Floats) -> dict[str, Floats]:
    """Standard ellipses, from the variances ee and nn and the covariance en.

    The squared semi-axes are (ee + nn) / 2 +- hypot((nn - ee) / 2, en), and the bearing is atan2(2 en, nn - ee) / 2.
    """
    east, north, across = covariance[:, 0, 0], covariance[:, 1, 1], covariance[:, 0, 1]
    mean, half_gap = (east + north) / 2, np.hypot((north - east) / 2, across)
    return {
        "ellipse_major": _root(mean + half_gap),
        "ellipse_minor": _root(mean - half_gap),
        "ellipse_bearing": np.degrees(np.arctan2(2 * across, north - east)) / 2 % 180,
    }
