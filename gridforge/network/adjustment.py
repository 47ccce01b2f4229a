"""Adjusting a network: the steps, in order."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import compress

import numpy as np

from gridforge._support.parallel import serial_blas
from gridforge.errors import InputError
from gridforge.geodesy.crs import System
from gridforge.geodesy.places import EARTH_RADIUS
from gridforge.geodesy.units import ARC_SECOND
from gridforge.network.model.network import Network
from gridforge.network.model.observation_types import ABSOLUTE, HEIGHT_ONLY, VERTICAL_ANGLES, ObservationType
from gridforge.network.model.observations import all_members
from gridforge.network.phrases import same_for_others
from gridforge.network.prepare.checks import check_network
from gridforge.network.prepare.geoid import open_geoid
from gridforge.network.prepare.preparation import prepare
from gridforge.network.results import precision, statistics
from gridforge.network.results.findings import findings
from gridforge.network.results.result import Adjustment
from gridforge.network.settings import DatumConstraint, NetworkSettings
from gridforge.network.solve.ellipsoid_or_plane import Space, space_of
from gridforge.network.solve.iterate import NetworkSolution, Problem
from gridforge.network.solve.reweighting import Reweighted, solve


def adjust(network: Network, settings: NetworkSettings | None = None) -> Adjustment:
    """Adjust a network by iterated least squares, in three dimensions: on an ellipsoid, or on a local plane.

    Parameters
    ----------
    network
        The marks and observations, from `read_network` or built in memory.
    settings
        The geoid, the datum and the tests. The default holds the fixed marks and uses no geoid.

    Returns
    -------
    Adjustment
        Coordinates, precisions and residuals. `write_adjustment` writes them to a folder.

    Raises
    ------
    InputError
        For a datum defect, or a mark that the observations do not determine.
    CheckError
        If the iteration does not converge.

    Examples
    --------
    >>> from gridforge.network import ObservationType, Network, Observation, Station
    >>> levels = [Observation(ObservationType.LEVEL, "A", "B", rise, sigma=0.002) for rise in (1.502, 1.498)]
    >>> result = adjust(Network([Station("A", height=10.0, orthometric=True, fix="h")], levels))
    >>> round(result.station("B").orthometric_height, 4), round(result.variance_factor, 3)
    (11.5, 2.0)
    """
    # The dense blocks are small and many; starting threads for each costs more than it saves.
    with serial_blas():
        return _adjust(network, settings or NetworkSettings())


def _adjust(network: Network, settings: NetworkSettings) -> Adjustment:
    space = _space(network)
    checks = check_network(network, space, settings)
    if space.is_flat:
        settings = replace(settings, geoid=None, geoid_unit=None)
    geoid = open_geoid(settings)
    problem, log = prepare(network, space, geoid, settings)
    state = solve(problem)
    marks, rows, definition, solution = problem.marks, problem.rows, problem.definition, state.solution

    chi_square = float(solution.residual @ (solution.weights.matrix @ solution.residual))
    unknowns = len(definition.unknowns.columns)
    freedom = len(rows) - unknowns + definition.constraints.shape[1]
    factor = chi_square / freedom if freedom else None
    scale = factor if settings.scale_sigmas and factor is not None else 1.0
    if definition.inner.any() and not (definition.held.any() or rows.are(ABSOLUTE).any()):
        settings = replace(settings, datum=DatumConstraint.FREE)
    with_geoid = settings.geoid is not None or _has_orthometric_heights(problem)
    accounted_for = {*marks.ids, *log.excluded, *log.objects}
    result = Adjustment(
        name=network.name,
        crs=None if network.crs is None else System.from_user_input(network.crs).crs,
        epoch=None if space.is_flat else network.epoch,
        settings=settings,
        geoid=geoid.description,
        deflections_applied=geoid.has_deflections,
        stations=precision.adjusted_stations(problem, solution, scale, with_geoid=with_geoid),
        observations=statistics.adjusted_observations(rows, state, settings.outlier_limit),
        orientations=precision.orientations(problem, solution, scale),
        unknowns=unknowns,
        defects=definition.defects,
        degrees_of_freedom=freedom,
        chi_square=chi_square,
        variance_factor=factor,
        test=None if factor is None else statistics.chi_square_test(factor, freedom, settings.confidence),
        iterations=solution.iterations,
        unobserved=tuple(dict.fromkeys(station.id for station in network.stations if station.id not in accounted_for)),
        notes=(*network.notes, *log.notes),
        warnings=(),
        inputs=network.files,
        origins=network.origins,
        relative_ellipses=precision.relative_ellipses(problem, solution, scale),
        variance_groups=statistics.variance_groups(rows, state),
        datum_marks=tuple(compress(marks.ids, definition.datum_marks)),
        excluded=log.excluded,
        reference_objects=log.objects,
    )
    warnings = [*network.warnings, *geoid.warnings, *checks, *log.warnings]
    warnings += [*_model_warnings(problem, solution), *findings(result, network), *_weight_warnings(problem, state)]
    return replace(result, warnings=tuple(warnings))


def _space(network: Network) -> Space:
    if network.crs is not None:
        return space_of(network.crs)
    in_plan = any(o.kind not in HEIGHT_ONLY for o in all_members(network.observations))
    if in_plan or any(station.has_position for station in network.stations):
        raise InputError(
            "The network has no CRS. Name the one that its coordinates are in, as in --crs EPSG:7855. "
            "For a plane network with no datum, give `local` as its CRS."
        )
    return space_of("EPSG:4326")


def _has_orthometric_heights(problem: Problem) -> bool:
    given = any(station.orthometric and station.height is not None for station in problem.marks.stations)
    observed = problem.rows.are([ObservationType.LEVEL, ObservationType.ORTHOMETRIC_HEIGHT]).any()
    return bool(given or observed) and not problem.marks.start.space.is_flat


def _model_warnings(problem: Problem, solution: NetworkSolution) -> Iterator[str]:
    """Warnings of what the model left out, where it matters."""
    rows, settings, geometry = problem.rows, problem.settings, solution.geometry
    if settings.geoid is None and _has_orthometric_heights(problem):
        yield (
            "No geoid was given, so orthometric and ellipsoidal heights were taken to be the same. "
            "Give --geoid a grid or a constant separation to tell them apart."
        )
    if geometry.space.is_flat and not settings.curvature:
        sights = rows.where(*VERTICAL_ANGLES)
        length = np.linalg.norm(geometry.xyz[rows.ends[sights, 1]] - geometry.xyz[rows.ends[sights, 0]], axis=1)
        dip = length / (2 * EARTH_RADIUS)
        if (dip / ARC_SECOND > np.sqrt(solution.weights.uninflated[sights])).any():
            yield (
                f"The Earth was taken as flat, though its curvature comes to {1000 * (dip * length).max():,.0f} mm of "
                "height on the longest sight. If the zenith angles are as observed, add --curvature."
            )


def _weight_warnings(problem: Problem, state: Reweighted) -> Iterator[str]:
    if not state.settled:
        yield "The weights were still changing when the reweighting stopped. Look for blunders, or merge small groups."
    given, inflation = problem.rows.observations, state.solution.reweighting.inflation
    if pairs := [(given[row], given[alternative]) for row, alternative in state.inseparable.items() if inflation[row]]:
        chosen, alternative = pairs[0]
        others = same_for_others(len(pairs))
        yield (
            f"{chosen.label} was down-weighted, but the blunder could as well be in the {alternative.name}: "
            f"the network cannot tell them apart, and the coordinates depend on which it is.{others}"
        )
