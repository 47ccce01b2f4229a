"""Observation equations in three dimensions: what each observation should read, and how that varies.

Derivatives are for a move of a mark by one metre east, north or up.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from gridforge._support.arrays import Floats, Indices
from gridforge.errors import InputError
from gridforge.geodesy.longitudes import turns_to, wrapped
from gridforge.geodesy.places import EARTH_RADIUS
from gridforge.geodesy.units import ARC_SECOND
from gridforge.network.model.observation_types import (
    ANGULAR,
    AZIMUTHS,
    BASELINE,
    GEOCENTRIC,
    GRID_DIFFERENCES,
    HEIGHTS,
    LATITUDES,
    LONGITUDES,
    ON_GRID,
    PLAN,
    REDUCED_DISTANCES,
    VERTICAL_ANGLES,
    ObservationType,
)
from gridforge.network.prepare.observation_arrays import Rows
from gridforge.network.settings import NetworkSettings
from gridforge.network.solve.geometry import NetworkGeometry, astronomic, rotated, rotated_back

AT, TO, BACKSIGHT = range(3)
_SHORTEST_LINE_M = 1e-6


@dataclass(frozen=True, eq=False)
class Equations:
    computed: Floats
    """In the units of the observed values. The auxiliary angles are left out of it."""
    scale: Floats
    """Metres or arc-seconds in one of those units."""
    period: Floats
    """A full circle in those units, or 0."""
    derivatives: Floats
    """(n, 3 ends, 3 components), in metres or arc-seconds for each metre."""

    def misclosure(self, rows: Rows, auxiliary: Floats) -> Floats:
        """Observed minus computed, in metres or arc-seconds. The auxiliary angles are in degrees."""
        difference = rows.value - self.computed - rows.auxiliary @ auxiliary
        circular = self.period > 0
        difference[circular] = _within_half_a_turn(difference[circular], self.period[circular])
        return np.asarray(difference * self.scale)

    def auxiliary(self, rows: Rows) -> Floats:
        """Starting values for the auxiliary angles, in degrees: each from the rows with no other unknown angle."""
        entries = rows.auxiliary.tocoo()
        values, known = np.zeros(entries.shape[1]), np.zeros(entries.shape[1], dtype=bool)
        while not known.all():
            unknown = ~known[entries.col]
            alone = unknown & (np.bincount(entries.row, unknown, len(rows))[entries.row] == 1)
            implied = entries.data * (rows.value - self.computed - rows.auxiliary @ values)[entries.row]
            total = np.zeros(len(values), dtype=complex)
            np.add.at(total, entries.col[alone], np.exp(1j * np.radians(implied[alone])))
            values += np.angle(total, deg=True)
            known[entries.col[alone] if alone.any() else np.argmin(known)] = True
        return values

    def design(self, rows: Rows, mark_count: int) -> sparse.csr_array:
        """Columns: east, north and up of each mark in metres, then each auxiliary angle in arc-seconds."""
        row, end = np.nonzero(rows.ends >= 0)
        places = np.repeat(row, 3), (3 * rows.ends[row, end, None] + np.arange(3)).ravel()
        by_marks = sparse.csr_array((self.derivatives[row, end].ravel(), places), shape=(len(rows), 3 * mark_count))
        return sparse.csr_array(sparse.hstack([by_marks, rows.auxiliary], format="csr"))


def _within_half_a_turn(angles: Floats, period: float | Floats) -> Floats:
    """For angles in any unit, of which `period` make a circle."""
    return np.asarray(angles + turns_to(angles * (360 / period)) * (period / 360))


def linearise(rows: Rows, geometry: NetworkGeometry, settings: NetworkSettings | None = None) -> Equations:
    """Each observation's computed value at these coordinates, and its derivatives."""
    angular = rows.are(ANGULAR)
    equations = Equations(
        computed=np.zeros(len(rows)),
        scale=np.where(angular, 3600.0, 1.0),
        period=np.where(angular, 360.0, 0.0),
        derivatives=np.zeros((len(rows), 3, 3)),
    )
    for family, fill in _FAMILIES:
        if len(chosen := rows.where(*family)):
            fill(equations, rows, chosen, geometry)
    if settings is None:
        return equations
    coefficient = settings.refraction
    if settings.curvature and geometry.space.is_flat:
        # Over a plane, the Earth's curvature acts on a sight as refraction with a coefficient of -1 does.
        coefficient -= 1
    if coefficient:
        _refract(equations, rows, geometry, coefficient)
    if settings.reverse_zenith_deflections:
        _reverse_deflections(equations, rows, geometry)
    return equations


def _refract(equations: Equations, rows: Rows, geometry: NetworkGeometry, coefficient: float) -> None:
    """Raise each sight of length s by the refraction angle k s / 2R, where k is the coefficient."""
    chosen = rows.where(*VERTICAL_ANGLES)
    length = np.linalg.norm(_sight(rows, chosen, geometry, TO), axis=1)
    radius = np.sqrt(np.multiply(*geometry.space.radii(geometry.geodetic[rows.ends[chosen, AT]])))
    radius = np.where(np.isfinite(radius), radius, EARTH_RADIUS)
    upward = np.where(rows.are([ObservationType.ZENITH])[chosen], -1.0, 1.0)
    equations.computed[chosen] += upward * np.degrees(coefficient * length / (2 * radius))


def _reverse_deflections(equations: Equations, rows: Rows, geometry: NetworkGeometry) -> None:
    """Reverse the deflection along each sight, xi cos(azimuth) + eta sin(azimuth), as DynAdjust 1.0 did."""
    chosen = rows.where(ObservationType.ZENITH)
    at = rows.ends[chosen, AT]
    east, north, _ = rotated(geometry.axes[at], _sight(rows, chosen, geometry, TO)).T
    along_line = (geometry.geoid[at, 1] * north + geometry.geoid[at, 2] * east) / np.hypot(east, north)
    equations.computed[chosen] += 2 * along_line / 3600


def _sight(rows: Rows, chosen: Indices, geometry: NetworkGeometry, end: int) -> Floats:
    """Geocentric vectors from the instrument to the target."""
    at, to = rows.ends[chosen, AT], rows.ends[chosen, end]
    instrument, target = rows.setup_heights[chosen].T[:, :, None]
    up = geometry.plumb_axes[:, 2]
    return np.asarray(geometry.xyz[to] - geometry.xyz[at] + target * up[to] - instrument * up[at])


def _require_length(length: Floats, rows: Rows, chosen: Indices) -> Floats:
    if length.min(initial=np.inf) < _SHORTEST_LINE_M:
        raise InputError(
            f"{rows.observations[chosen[np.argmin(length)]].label} joins marks with the same approximate position. "
            "Correct their coordinates, or leave them blank to have them derived."
        )
    return length


def _slope_distances(equations: Equations, rows: Rows, chosen: Indices, geometry: NetworkGeometry) -> None:
    """s = |target - instrument|. Its derivative is the unit vector along the line."""
    sight = _sight(rows, chosen, geometry, TO)
    length = _require_length(np.linalg.norm(sight, axis=1), rows, chosen)
    equations.computed[chosen] = length
    for end, sign in ((AT, -1), (TO, 1)):
        equations.derivatives[chosen, end] = sign * rotated(
            geometry.axes[rows.ends[chosen, end]], sight / length[:, None]
        )


def _reduced_distances(equations: Equations, rows: Rows, chosen: Indices, geometry: NetworkGeometry) -> None:
    """The geodesic, its chord, the arc at sea level, or the horizontal distance on the ground.

    The last two are arc (1 + N / R) and chord (1 + h / R), with the mean N and h of the two marks. R is Euler's radius
    of curvature: 1 / R = cos^2(azimuth) / meridian radius + sin^2(azimuth) / prime vertical radius.
    """
    space, (at, to) = geometry.space, rows.ends[chosen, :2].T
    start, finish = (geometry.geodetic[marks] * [1, 1, 0] for marks in (at, to))
    azimuth, arc = space.geodesics(start, finish)
    prime, meridian = space.radii((start + finish) / 2)
    curvature = np.cos(azimuth) ** 2 / meridian + np.sin(azimuth) ** 2 / prime
    chord = np.linalg.norm(space.to_xyz(finish) - space.to_xyz(start), axis=1)
    at_sea_level = arc * (1 + curvature * (geometry.geoid[at, 0] + geometry.geoid[to, 0]) / 2)
    on_ground = chord * (1 + curvature * (geometry.geodetic[at, 2] + geometry.geodetic[to, 2]) / 2)
    equations.computed[chosen] = np.choose(
        rows.position_in(REDUCED_DISTANCES, chosen), [arc, chord, at_sea_level, on_ground]
    )
    for end, sign, marks in ((AT, -1, at), (TO, 1, to)):
        along = rotated(geometry.axes[marks], geometry.xyz[to] - geometry.xyz[at]) * [1, 1, 0]
        length = _require_length(np.linalg.norm(along, axis=1), rows, chosen)
        equations.derivatives[chosen, end] = sign * along / length[:, None]


def _add_angle(
    equations: Equations,
    rows: Rows,
    chosen: Indices,
    geometry: NetworkGeometry,
    *,
    end: int,
    sign: Floats,
    zenith: bool,
) -> None:
    """Add `sign` times the azimuth, or the zenith angle, of the line to `end`.

    With the line as (e, n, u) in the instrument's horizon, azimuth = atan2(e, n) and zenith = atan2(hypot(e, n), u).
    The derivatives include the rotation of that horizon as the instrument moves.
    """
    at, to = rows.ends[chosen, AT], rows.ends[chosen, end]
    geodetic = rows.are([ObservationType.GEODETIC_AZIMUTH])[chosen, None, None]
    frame = np.where(geodetic, geometry.axes[at], geometry.plumb_axes[at])
    local = rotated(frame, _sight(rows, chosen, geometry, end))
    east, north, up = local.T
    level = _require_length(np.hypot(east, north), rows, chosen)
    if zenith:
        angle = np.arctan2(level, up)
        gradient = np.column_stack([east * up / level, north * up / level, -level]) / (level**2 + up**2)[:, None]
    else:
        angle = np.arctan2(east, north)
        gradient = np.column_stack([north, -east, np.zeros_like(up)]) / level[:, None] ** 2
    gradient *= sign[:, None] / ARC_SECOND
    geocentric = rotated_back(frame, gradient)
    from_turning = rotated_back(geometry.turn[at], np.cross(gradient, local))
    equations.computed[chosen] += sign * np.degrees(angle)
    equations.derivatives[chosen, AT] += from_turning - rotated(geometry.axes[at], geocentric)
    equations.derivatives[chosen, end] += rotated(geometry.axes[to], geocentric)


def _horizontal_angles(equations: Equations, rows: Rows, chosen: Indices, geometry: NetworkGeometry) -> None:
    for end, sign in ((TO, 1.0), (BACKSIGHT, -1.0)):
        if len(to_marks := chosen[rows.ends[chosen, end] >= 0]):
            _add_angle(equations, rows, to_marks, geometry, end=end, sign=np.full(len(to_marks), sign), zenith=False)


def _bearings_of_objects(equations: Equations, rows: Rows, chosen: Indices, geometry: NetworkGeometry) -> None:
    """An object's unknown is its astronomic azimuth. This is what the Laplace correction and convergence add."""
    if not len(chosen := chosen[rows.ends[chosen, TO] < 0]):
        return
    at, bearing = rows.ends[chosen, AT], np.radians(rows.value[chosen])
    level = np.column_stack([np.sin(bearing), np.cos(bearing), np.zeros(len(at))])
    if (on_grid := rows.are([ObservationType.GRID_BEARING])[chosen]).any():
        level[on_grid, :2] = np.linalg.solve(geometry.grid(at[on_grid])[1], level[on_grid, :2, None])[:, :, 0]
    east, north, _ = rotated(geometry.plumb_axes[at], rotated_back(geometry.axes[at], level)).T
    equations.computed[chosen] = wrapped(rows.value[chosen] - np.degrees(np.arctan2(east, north)))


def _grid_lines(equations: Equations, rows: Rows, chosen: Indices, geometry: NetworkGeometry) -> None:
    if not len(chosen := chosen[rows.ends[chosen, TO] >= 0]):
        return
    (start, at_start), (finish, at_finish) = (geometry.grid(rows.ends[chosen, end]) for end in (AT, TO))
    (east, north), which = (finish - start).T, rows.position_in(ON_GRID, chosen)
    polar = which >= len(GRID_DIFFERENCES)
    length = _require_length(np.where(polar, np.hypot(east, north), 1.0), rows, chosen)
    equations.computed[chosen] = np.choose(which, [east, north, length, np.degrees(np.arctan2(east, north))])
    along = (finish - start) / length[:, None]
    aside = along[:, ::-1] * [1, -1] / (length[:, None] * ARC_SECOND)
    gradient = np.choose(which[:, None], [np.eye(2)[:1], np.eye(2)[1:], along, aside])
    equations.derivatives[chosen, AT, :2] = -rotated_back(at_start, gradient)
    equations.derivatives[chosen, TO, :2] = rotated_back(at_finish, gradient)


def _vertical_angles(equations: Equations, rows: Rows, chosen: Indices, geometry: NetworkGeometry) -> None:
    from_horizon = rows.are([ObservationType.VERTICAL_ANGLE])[chosen]
    equations.computed[chosen] = 90.0 * from_horizon
    _add_angle(equations, rows, chosen, geometry, end=TO, sign=np.where(from_horizon, -1.0, 1.0), zenith=True)


def _levels(equations: Equations, rows: Rows, chosen: Indices, geometry: NetworkGeometry) -> None:
    """dH = H(to) - H(from), where H = h - N."""
    orthometric = geometry.geodetic[:, 2] - geometry.geoid[:, 0]
    equations.computed[chosen] = orthometric[rows.ends[chosen, TO]] - orthometric[rows.ends[chosen, AT]]
    equations.derivatives[chosen, :2, 2] = [-1, 1]


def _heights(equations: Equations, rows: Rows, chosen: Indices, geometry: NetworkGeometry) -> None:
    at = rows.ends[chosen, AT]
    orthometric = rows.are([ObservationType.ORTHOMETRIC_HEIGHT])[chosen]
    equations.computed[chosen] = geometry.geodetic[at, 2] - orthometric * geometry.geoid[at, 0]
    equations.derivatives[chosen, AT, 2] = 1


def _baselines(equations: Equations, rows: Rows, chosen: Indices, geometry: NetworkGeometry) -> None:
    axis = rows.position_in(BASELINE, chosen)
    equations.computed[chosen] = _sight(rows, chosen, geometry, TO)[np.arange(len(chosen)), axis]
    for end, sign in ((AT, -1), (TO, 1)):
        equations.derivatives[chosen, end] = sign * geometry.axes[rows.ends[chosen, end], :, axis]


def _geocentric(equations: Equations, rows: Rows, chosen: Indices, geometry: NetworkGeometry) -> None:
    at, axis = rows.ends[chosen, AT], rows.position_in(GEOCENTRIC, chosen)
    equations.computed[chosen] = geometry.xyz[at, axis]
    equations.derivatives[chosen, AT] = geometry.axes[at, :, axis]


def _longitudes_and_latitudes(equations: Equations, rows: Rows, chosen: Indices, geometry: NetworkGeometry) -> None:
    at, which = rows.ends[chosen, AT], rows.position_in((*LONGITUDES, *LATITUDES), chosen)
    lon, lat, height = geometry.geodetic[at].T
    plumb_lon, plumb_lat = astronomic(geometry.geodetic[at], geometry.geoid[at])
    prime, meridian = geometry.space.radii(geometry.geodetic[at])
    radius = np.where(which < 2, (prime + height) * np.cos(np.radians(lat)), meridian + height)
    equations.computed[chosen] = np.choose(which, [lon, plumb_lon, lat, plumb_lat])
    equations.derivatives[chosen, AT, which // 2] = 1 / (ARC_SECOND * radius)


def _plan_coordinates(equations: Equations, rows: Rows, chosen: Indices, geometry: NetworkGeometry) -> None:
    space, at = geometry.space, rows.ends[chosen, AT]
    pick = np.arange(len(chosen)), rows.position_in(PLAN, chosen)
    period = 360 / space.system.unit if space.system.horizontal.is_geographic else 0.0
    here, gradient = space.to_plan(geometry.geodetic[at])[pick], space.plan_steps(geometry.geodetic[at])[pick]
    if period:
        gradient = _within_half_a_turn(gradient, period)
    size = np.linalg.norm(gradient, axis=1)
    equations.computed[chosen] = here
    equations.scale[chosen] = 1 / size
    equations.period[chosen] = period
    equations.derivatives[chosen, AT, :2] = gradient / size[:, None]


_FAMILIES: tuple[
    tuple[tuple[ObservationType, ...], Callable[[Equations, Rows, Indices, NetworkGeometry], None]], ...
] = (
    ((ObservationType.DISTANCE,), _slope_distances),
    (REDUCED_DISTANCES, _reduced_distances),
    ((ObservationType.DIRECTION, ObservationType.ANGLE, *AZIMUTHS), _horizontal_angles),
    ((ObservationType.GEODETIC_AZIMUTH, ObservationType.GRID_BEARING), _bearings_of_objects),
    (ON_GRID, _grid_lines),
    (VERTICAL_ANGLES, _vertical_angles),
    ((ObservationType.LEVEL,), _levels),
    (HEIGHTS, _heights),
    (BASELINE, _baselines),
    (GEOCENTRIC, _geocentric),
    ((*LONGITUDES, *LATITUDES), _longitudes_and_latitudes),
    (PLAN, _plan_coordinates),
)
