"""Stations with velocities, from our own table or from a published layout."""

from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np

from gridforge._support.arrays import Floats, Indices, Mask
from gridforge._support.wording import marks
from gridforge.errors import InputError
from gridforge.geodesy.crs import CrsKind, System
from gridforge.geodesy.ellipsoid import Ellipsoid
from gridforge.geodesy.headings import read_header
from gridforge.geodesy.places import on_sphere, plan_of
from gridforge.points.checks.areas import Placed, misplaced_set, stray_marks
from gridforge.points.checks.findings import warnings_from
from gridforge.points.headings.columns import find_column
from gridforge.points.headings.extras import Extra, find_extras
from gridforge.points.headings.rates import (
    VELOCITY_SIGMA,
    rate_columns,
    require_plausible,
    sigma_column,
    velocity_column,
)
from gridforge.points.readers.data_frames import DataFrame, TableLike, as_table
from gridforge.points.readers.positions import read_positions
from gridforge.points.readers.velocity_formats import NAMED_LAST, NO_POSITIONS, WIDE, published_table
from gridforge.points.sets import Marks, Positions
from gridforge.tables.numerals import is_value
from gridforge.tables.options import DEFAULT_OPTIONS, ReadOptions
from gridforge.tables.table import Table

_AXES = {"east": "(?:e|east|ew|lon)", "north": "(?:n|north|ns|lat)", "up": "(?:u|up|h|vert|vertical|height)"}
_LOCAL = (
    *(velocity_column(f"v_{name}", axis) for name, axis in _AXES.items()),
    *(sigma_column(f"sigma_{name}", axis) for name, axis in _AXES.items()),
    Extra("correlation", "(?:corr?|correl|correlation|rho|r|c)(?:en|ne|eastnorth|northeast)|corr|rho"),
    VELOCITY_SIGMA,
)
_GEOCENTRIC = (
    *(velocity_column(f"v{axis}", axis) for axis in "xyz"),
    *(sigma_column(f"sigma_v{axis}", axis) for axis in "xyz"),
    VELOCITY_SIGMA,
)
_FINEST_SIGMA = 0.003
"""Millimetres a year. Even formal errors from thirty years of daily positions are larger."""


@dataclass(frozen=True, kw_only=True, eq=False)
class VelocityStations(Marks):
    """Stations and their velocities, in millimetres a year."""

    position: Floats
    """(n, 2), or (n, 3) in a geocentric CRS."""
    velocity: Floats
    """(n, 3): east, north and up. Up is NaN where it is not given."""
    sigma: Floats | None
    """(n, 3) standard deviations; a column is NaN if it is not given."""
    correlation: Floats
    """(n,): between the errors of east and north."""

    @property
    def source_positions(self) -> Floats:
        return self.position


def read_stations(
    path: TableLike,
    system: System,
    options: ReadOptions = DEFAULT_OPTIONS,
    unit: float | None = None,
    *,
    up: bool = True,
    positions: TableLike | None = None,
) -> VelocityStations:
    """Read station velocities.

    Parameters
    ----------
    path
        A table or a data frame with `id, lon, lat, v_east, v_north`; or a GMT, GLOBK, GAGE, MIDAS or SSC file.
    system
        The CRS of the positions, whose frame is that of the velocities.
    options
        How to read it.
    unit
        Millimetres a year in the unit of any column that does not state its own. By default that is 1.
    up
        Whether to read the columns of vertical velocity and its sigma.
    positions
        A table of ids and positions, for a MIDAS file that has none.

    Returns
    -------
    VelocityStations

    Raises
    ------
    InputError
        It names the file, row, cause and remedy.
    """
    table, given_in = _table(path, system, options)
    table = _with_positions(table, positions, given_in, options)
    columns = _columns_of(table, options)
    wanted = tuple(extra for extra in columns if up or not extra.name.endswith("_up"))
    points = read_positions(table, given_in, options, extras=wanted, heights=False)
    points.require_distinct_ids()
    names = tuple(extra.name for extra in columns)
    position, velocity = plan_of(points.coordinates, given_in), rate_columns(points, names[:3], unit)
    needed = 2 if columns is _LOCAL else 3
    blank = np.isnan(np.hstack([position, velocity[:, :needed]]))
    points.require_values(blank, [*given_in.column_names[: position.shape[1]], *names[:needed]])
    require_plausible(points, names, velocity, unit)
    side = Placed("", given_in, position)
    misplaced = misplaced_set(points, [side], [side.area])
    warnings = [*points.warnings]
    strays = stray_marks(points, side, partial(_fits_better, side, velocity[:, :needed]))
    warnings += warnings_from([misplaced] if misplaced else strays, options.trust_coordinates)
    sigma, correlation = _sigmas(points, names[3:6], unit, warnings), _correlations(points)
    geodetic = given_in.to_geodetic(position)
    if columns is _GEOCENTRIC:
        ellipsoid = Ellipsoid.of(system)
        axes = ellipsoid.local_axes(ellipsoid.surface(*geodetic.T[:2]))
        velocity = np.einsum("nij,nj->ni", axes, velocity)
        # These files leave out the correlations between X, Y and Z, so any between east and north would be made up.
        sigma = None if sigma is None else np.sqrt(np.einsum("nij,nj->ni", axes**2, sigma**2))
    return VelocityStations(
        ids=points.ids,
        origin=points.origin,
        rows=points.rows,
        notes=points.notes,
        warnings=tuple(warnings),
        x_axes=points.x_axes,
        skipped=points.skipped,
        position=position if given_in is system else plan_of(system.from_geodetic(geodetic), system),
        velocity=velocity,
        sigma=sigma,
        correlation=correlation,
    )


def _fits_better(side: Placed, velocity: Floats, stations: Indices, places: Floats) -> Mask:
    """Whether these stations follow the rotation of the others much better at `places` than where they stand."""
    ellipsoid = Ellipsoid.of(side.system)

    def design(at: Floats) -> Floats:
        turns = np.cross(np.eye(3), on_sphere(np.nan_to_num(at))[:, None]).swapaxes(1, 2)
        if velocity.shape[1] == 3:
            return turns
        return ellipsoid.local_axes(ellipsoid.surface(*np.nan_to_num(at).T[:2]))[:, :2] @ turns

    others = np.delete(np.arange(len(velocity)), stations)
    rotation = np.linalg.lstsq(design(side.places[others]).reshape(-1, 3), velocity[others].ravel())[0]
    given, moved = (design(at) @ rotation - velocity[stations] for at in (side.places[stations], places))
    return np.asarray(2 * np.linalg.norm(moved, axis=1) < np.linalg.norm(given, axis=1))


def _table(path: TableLike, system: System, options: ReadOptions) -> tuple[Table, System]:
    """The table, and the CRS of its positions, of which a published layout fixes all except the datum."""

    def as_published() -> Table | None:
        return None if isinstance(path, DataFrame | Table) or options.columns else published_table(Path(path), options)

    try:
        table = as_table(path, options, {"source": system})
        _columns_of(table, options)
    except InputError:
        if (published := as_published()) is None:
            raise
    else:
        # No other table has the shape of the wide layouts, so they rule whatever their headings say.
        if table.width < WIDE or (published := as_published()) is None:
            return _with_names(table), system
    if "x" in published.header:
        return published, system if system.kind is CrsKind.GEOCENTRIC else System(system.geocentric)
    return published, System(system.geographic)


def _with_positions(table: Table, path: TableLike | None, system: System, options: ReadOptions) -> Table:
    """The shorter MIDAS layout, with each station's longitude and latitude from a second file."""
    if table.description != NO_POSITIONS:
        if path is not None:
            raise InputError(f"{table.origin} holds its own positions. Give one file, with velocities in one frame.")
        return table
    if path is None:
        raise InputError(
            f"{table.origin} is a MIDAS file that holds no positions. After it, give a table of each station's id, "
            "longitude and latitude, such as DataHoldings.txt."
        )
    found, ids = read_positions(path, system, options, heights=False), table.text(0)
    places = dict(zip(found.ids, found.coordinates.tolist(), strict=True))
    if lacking := [station for station in ids if station not in places]:
        raise InputError(f"{found.origin} has no position for {marks(lacking)} of {table.origin}. Add what is lacking.")
    columns = [(name, [str(places[station][k]) for station in ids]) for k, name in enumerate(("lon", "lat"))]
    return table.with_columns(columns)


def _with_names(table: Table) -> Table:
    """In the layouts of GMT and GLOBK the last column names the stations, whatever its heading."""
    has_id = any(heading.quantity == "id" for heading in read_header(table.header))
    if has_id or len(table.header) not in NAMED_LAST:
        return table
    names = table.text(table.width - 1)
    if len(set(names)) < len(names) or all(map(is_value, names)):
        return table
    return replace(table, header=(*table.header[:-1], "id"))


def _columns_of(table: Table, options: ReadOptions) -> tuple[Extra, ...]:
    given = {name: column for name, text in options.columns.items() if (column := find_column(table, text)) is not None}
    for columns, needed in ((_LOCAL, 2), (_GEOCENTRIC, 3)):
        found = find_extras(table, columns[:needed], given)
        if all(extra in found or extra.name in options.columns for extra in columns[:needed]):
            return columns
    raise InputError(
        f"{table.origin}: cannot tell which columns hold v_east and v_north, and it is no GMT, GLOBK, MIDAS or SSC "
        "file. Head them so, or say which is which, as in --column v_east=HEADER."
    )


def _sigmas(points: Positions, names: tuple[str, ...], unit: float | None, warnings: list[str]) -> Floats | None:
    sigma, for_all = rate_columns(points, names, unit), rate_columns(points, ("sigma_v",), unit)
    sigma = np.where(np.isnan(sigma).all(axis=0), for_all, sigma)
    absent = [bool(np.isnan(column).all()) for column in sigma.T]
    if all(absent):
        return None
    if absent[0] != absent[1]:
        lacking, other = names[:2] if absent[0] else names[1::-1]
        raise InputError(f"{points.origin} has {other} and no {lacking}, which go together. Add it.")
    for index, name in enumerate(names):
        sigma[:, index], found = points.usable_sigmas(sigma[:, index], name, "mm/yr")
        warnings += found
    if 0 < (typical := float(np.nanmedian(sigma))) < _FINEST_SIGMA:
        warnings.append(
            f"{points.origin}: the sigmas are about {typical:.2g} mm/yr. If they are m/yr, say so in their headings, "
            f"as in {names[0]} (m/yr)."
        )
    return sigma


def _correlations(points: Positions) -> Floats:
    column = points.extras.get("correlation")
    if column is None:
        return np.zeros(len(points))
    if len(wrong := np.flatnonzero(np.abs(column.values) > 1)):
        raise InputError(
            f"{points.place(wrong[0])}: {column.heading} is {column.values[wrong[0]]:g}. Give a correlation "
            "coefficient, from -1 to 1, and not a covariance."
        )
    # A coefficient of one would give one direction no error.
    return np.clip(np.nan_to_num(column.values), -0.95, 0.95)
