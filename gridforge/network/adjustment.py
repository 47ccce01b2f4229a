"""Adjusting a network: the steps, in order."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from itertools import compress

import numpy as np
from threadpoolctl import threadpool_limits

from gridforge._support.arrays import Mask
from gridforge._support.wording import counted, listed
from gridforge._support.wording import marks as named
from gridforge.errors import InputError
from gridforge.geodesy.crs import System
from gridforge.network import kinds, statistics
from gridforge.network.checks import check_network
from gridforge.network.datum import Definition, define_datum
from gridforge.network.equations import linearise
from gridforge.network.findings import findings
from gridforge.network.frames import Frames
from gridforge.network.geoid import Geoid, open_geoid
from gridforge.network.iterate import iterate
from gridforge.network.kinds import Kind
from gridforge.network.marks import Marks, by_id, refixed
from gridforge.network.result import Adjustment
from gridforge.network.rows import Rows
from gridforge.network.settings import Datum, Settings
from gridforge.network.space import Space, plan_system
from gridforge.network.values import Item, Network, Station, members
from gridforge.network.weights import weigh

_WEAKEST_HEIGHT = 1.0
"""Metres. A height that slope distances alone give less well than this is not estimated."""


def adjust(network: Network, settings: Settings | None = None) -> Adjustment:
    """Adjust a network by iterated least squares, in three dimensions.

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
    >>> from gridforge.network import Kind, Network, Observation, Station
    >>> levels = [Observation(Kind.LEVEL, "A", "B", rise, sigma=0.002) for rise in (1.502, 1.498)]
    >>> result = adjust(Network([Station("A", height=10.0, orthometric=True, fix="h")], levels))
    >>> round(result.station("B").orthometric_height, 4), round(result.variance_factor, 3)
    (11.5, 2.0)
    """
    # The dense blocks are small and many; waking threads for each costs more than they save.
    with threadpool_limits(1, user_api="blas"):
        return _adjust(network, settings or Settings())


def _adjust(network: Network, settings: Settings) -> Adjustment:
    geoid = open_geoid(settings)
    notes, warnings = list(network.notes), [*network.warnings, *geoid.warnings]
    marks, rows = _prepare(network, settings, geoid, notes, warnings)
    definition = _define(marks, rows, settings.datum, warnings)
    solution = iterate(marks, rows, definition, geoid, settings)

    residual = -solution.equations.misclosure(rows, solution.orientation)
    chi_square = float(residual @ (solution.weights.matrix @ residual))
    unknowns = len(definition.unknowns.columns)
    freedom = len(rows) - unknowns + definition.constraints.shape[1]
    factor = chi_square / freedom if freedom else None
    scale = factor if settings.scale_sigmas and factor is not None else 1.0
    orthometric = rows.are([Kind.LEVEL, Kind.ORTHOMETRIC_HEIGHT]).any() or any(
        station.orthometric and station.height is not None for station in marks.stations
    )
    if orthometric and settings.geoid is None:
        warnings.append(
            "No geoid was given, so orthometric and ellipsoidal heights were taken to be the same. "
            "Give --geoid a grid or a constant separation to tell them apart."
        )
    stations = statistics.adjusted_stations(
        marks, rows, solution, definition, scale, with_geoid=bool(orthometric) or settings.geoid is not None
    )
    adjusted = set(marks.ids)
    result = Adjustment(
        name=network.name,
        crs=None if network.crs is None else System.from_user_input(network.crs).crs,
        epoch=network.epoch,
        settings=settings,
        geoid=geoid.description,
        deflections_applied=geoid.has_deflections,
        stations=tuple(stations),
        observations=tuple(statistics.adjusted_observations(rows, solution, residual, settings.outlier_limit)),
        orientations=tuple(statistics.orientations(rows, solution, definition, scale)),
        unknowns=unknowns,
        defects=definition.defects,
        degrees_of_freedom=freedom,
        chi_square=chi_square,
        variance_factor=factor,
        test=None if factor is None else statistics.chi_square_test(factor, freedom, settings.confidence),
        iterations=solution.iterations,
        unobserved=tuple(dict.fromkeys(station.id for station in network.stations if station.id not in adjusted)),
        notes=(*notes, *_notes_on_marks(marks, definition, settings.datum)),
        warnings=(),
        inputs=network.files,
        origins=network.origins,
    )
    return replace(result, warnings=(*warnings, *findings(result, network)))


def _space(network: Network) -> Space:
    if network.crs is None:
        in_plan = any(o.kind not in kinds.HEIGHT_ONLY for item in network.observations for o in members(item))
        if in_plan or any(station.lon is not None for station in network.stations):
            raise InputError("The network has no CRS. Name the one that its coordinates are in, as in --crs EPSG:7855.")
        return Space(System.from_user_input("EPSG:4326"))
    return Space(plan_system(network.crs))


def _prepare(
    network: Network, settings: Settings, geoid: Geoid, notes: list[str], warnings: list[str]
) -> tuple[Marks, Rows]:
    """Choose what takes part, bring it into the network's frame, and find starting coordinates."""
    space = _space(network)
    warnings += check_network(network, space.system, settings)
    frames = Frames.of(network, space, settings.plate)
    items = frames.positions(network.observations) if settings.transform else list(network.observations)
    kept = _taking_part(items, settings.datum, notes)
    observed = dict.fromkeys(mark for item in kept for o in members(item) for mark in o.marks)
    listed_stations = refixed(by_id(network.stations), settings.fix) if settings.fix else by_id(network.stations)
    stations = [station for station in listed_stations.values() if station.id in observed]
    if listed_stations and not stations and not any(members(item)[0].kind in kinds.ABSOLUTE for item in items):
        raise InputError(
            f"The observations name {named(list(observed))}, and none of them is among the stations, "
            f"{listed(list(listed_stations))}. Spell the ids alike, in the same case."
        )
    stations += [Station(mark) for mark in observed if mark not in listed_stations]
    if settings.transform:
        stations = frames.stations(stations)
        kept = frames.holds(kept, stations)
    marks = Marks.of(stations, [o for item in items for o in members(item) if o.at in observed], space, geoid)
    if settings.transform:
        kept = frames.baselines(kept, dict(zip(marks.ids, marks.start.xyz, strict=True)))
    notes += frames.notes() if settings.transform else ["Everything was taken as it stands, whatever its frame."]
    warnings += frames.warnings()
    return marks, Rows.of(kept, {mark: index for index, mark in enumerate(marks.ids)})


def _taking_part(items: list[Item], datum: Datum, notes: list[str]) -> list[Item]:
    kept = [item for item in items if datum is Datum.CONSTRAINED or members(item)[0].kind not in kinds.ABSOLUTE]
    if not kept:
        raise InputError("There are no observations to adjust. Give a file of observations as well as the stations.")
    if dropped := sum(len(members(item)) for item in items) - sum(len(members(item)) for item in kept):
        notes.append(f"Left out by the {datum} datum: {counted(dropped, 'weighted or observed coordinate')}.")
    return kept


def _define(marks: Marks, rows: Rows, datum: Datum, warnings: list[str]) -> Definition:
    """Define the datum. Heights that only slope distances reach are estimated if they can be, and else carried."""
    count = len(marks.ids)
    in_plan = rows.touch(~rows.are(kinds.HEIGHT_ONLY), count)
    in_height = rows.touch(~rows.are((*kinds.PLAN_ONLY, Kind.DISTANCE)), count)
    by_distance = rows.touch(rows.are([Kind.DISTANCE]), count) & ~in_height
    carried = ~np.column_stack([in_plan, in_plan, in_height])
    definition = None
    if (steep := by_distance & _steep_enough(marks, rows, by_distance)).any():
        with suppress(InputError):
            definition = define_datum(marks, rows, marks.start, carried & ~np.outer(steep, [False, False, True]), datum)
    definition = definition or define_datum(marks, rows, marks.start, carried, datum)
    assumed = by_distance & ~definition.unknowns.estimated[:, 2] & ~marks.fixed[:, 2]
    if assumed.any():
        guessed = (
            " Where there is none, a neighbour's or zero was used." if (assumed & ~marks.known[:, 2]).any() else ""
        )
        warnings.append(
            f"The height of {named(marks.ids, assumed)} was not adjusted, as only slope distances "
            f"bear on it, and weakly. The given height was used to reduce them.{guessed}"
        )
    return definition


def _steep_enough(marks: Marks, rows: Rows, candidates: Mask) -> Mask:
    if not candidates.any():
        return candidates
    equations = linearise(rows, marks.start)
    lines = rows.where(Kind.DISTANCE)
    weight = equations.slopes[lines, :2, 2] ** 2 / weigh(rows, equations, marks.start).variance[lines, None]
    total = np.bincount(rows.ends[lines, :2].ravel(), weight.ravel(), minlength=len(candidates))
    return (total > _WEAKEST_HEIGHT**-2) & marks.known[:, 2]


def _notes_on_marks(marks: Marks, definition: Definition, datum: Datum) -> Iterator[str]:
    if (derived := marks.known[:, 0] & ~marks.given[:, 0]).any():
        yield f"Approximate positions were derived for {counted(int(derived.sum()), 'mark')}."
    carried = marks.known & ~definition.unknowns.estimated & ~definition.held
    for what, which in (("position", carried[:, :2].any(axis=1)), ("height", carried[:, 2])):
        if which.any():
            yield f"The {what} of {counted(int(which.sum()), 'mark')} is carried through unadjusted, with no sigma."
    if datum is Datum.FREE:
        yield f"Free network: its {listed(definition.defects)} follow the given coordinates of all marks, on average."
    if datum is Datum.MINIMUM:
        held = [
            f"{mark} ({''.join(compress('enh', row))})"
            for mark, row in zip(marks.ids, definition.held, strict=True)
            if row.any()
        ]
        yield f"Minimum constraint: held {listed(held)} to settle the {listed(definition.defects)}."
