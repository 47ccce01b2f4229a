"""Fitting the rates of a Helmert transformation: to velocities in both frames, or to positions at several epochs."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import scipy
from numpy.typing import NDArray

from gridforge._support.arrays import Floats, Indices, Mask
from gridforge._support.wording import listed
from gridforge.collocation import Linearised, LinearTrend, Method, Trend
from gridforge.collocation.trend import robust_trend
from gridforge.errors import InputError
from gridforge.geodesy.crs import CrsKind, System
from gridforge.geodesy.ellipsoid import Ellipsoid
from gridforge.geodesy.epochs import epoch_text
from gridforge.geodesy.headings import SIDES
from gridforge.models.datum.helmert_trend import helmert_design
from gridforge.models.datum.model import GeocentricModel
from gridforge.models.datum.settings import HorizontalSettings
from gridforge.models.datum.time_dependent import TimeDependentModel
from gridforge.models.details import Details, trend_section
from gridforge.models.holding import hold, with_zero_sigma
from gridforge.models.motion import fit_rates
from gridforge.models.result import Fit, FitPart, Role, first_roles
from gridforge.operation.terms import PER_YEAR, SPAN
from gridforge.points import CommonPoints
from gridforge.points.headings.extras import EPOCH
from gridforge.points.headings.rates import (
    SIGMA,
    VELOCITY,
    VELOCITY_SIGMA,
    rate_columns,
    require_plausible,
    velocity_column,
)
from gridforge.proj.helmert import NAMES, UNITS
from gridforge.settings import FitSettings

COLUMNS = (
    *(velocity_column(f"{side}_v{axis}", axis, side) for side in SIDES for axis in "xyz"),
    # A plain `sigma` is that of the positions.
    VELOCITY_SIGMA._replace(spellings=f"{SIGMA}{VELOCITY}|{VELOCITY}{SIGMA}"),
    EPOCH,
)
_VELOCITIES = tuple(column.name for column in COLUMNS[:6])
_BLUNDER_MEDIANS = 5.0
"""Times the median residual. If heights are three times as noisy as positions, chance goes so far once in 10,000."""
_FEWEST_TO_SCREEN = 10
_LEAST_SPREAD = 0.5
"""Years between the first and the last epoch. Over less, the seasons move a mark more than a frame drifts."""


@dataclass(frozen=True, eq=False)
class Timing:
    """What the marks say of time."""

    epoch: float
    """That of the parameters."""
    velocities: Floats | None
    """(n, 6) metres a year: X, Y and Z in the source frame, then in the target frame."""
    sigma: Floats | None
    """(n,) metres a year, of the difference between the two."""
    years: Floats | None
    """With no velocities: the time from `epoch` to each mark's own."""


@dataclass(frozen=True, eq=False)
class TrendWithRates:
    """The parameters of a trend, followed by their rates."""

    trend: Trend
    years: Floats

    @property
    def start(self) -> Floats:
        return np.append(self.trend.start, np.zeros_like(self.trend.start))

    def take(self, which: Indices | Mask) -> Self:
        return replace(self, trend=self.trend.take(which), years=self.years[which])

    def linearise(self, parameters: Floats) -> Linearised:
        values, rates = np.split(parameters, 2)
        static = self.trend.linearise(values)
        drift = static.design * self.years[:, None, None]
        design = np.concatenate([static.design, drift], axis=2)
        return Linearised(static.misfit - drift @ rates, design, np.zeros((0, len(parameters) + 1)))


def timed(
    points: CommonPoints, source: System, target: System, settings: HorizontalSettings
) -> tuple[CommonPoints, Timing]:
    """The marks' velocities or epochs. With velocities, the marks come back at the epoch of the parameters."""
    if CrsKind.LOCAL in (source.kind, target.kind):
        raise InputError("--rates joins two reference frames, and a site grid is none. Drop it.")
    epoch, years = _years_since_epoch(points, source, target, settings)
    absent = [name for name in _VELOCITIES if name not in points.extras]
    kept = years[0][first_roles(points, settings) != Role.EXCLUDED]
    if len(absent) == len(_VELOCITIES) and len(kept) and np.ptp(kept) >= _LEAST_SPREAD:
        return points, Timing(epoch, None, None, years[0])
    if absent:
        raise InputError(
            f"{points.origin}: --rates needs velocities in both frames, and finds no {listed(absent)}. Add them, or "
            f"give positions whose column named epoch spans at least {_LEAST_SPREAD:g} years."
        )
    velocities = rate_columns(points, _VELOCITIES, settings.velocity_unit)
    points.require_values(np.isnan(velocities), _VELOCITIES)
    # A frame that is fixed to a plate has next to no velocities, so the two sides are taken together.
    require_plausible(points, _VELOCITIES, velocities, settings.velocity_unit)
    sigma = rate_columns(points, ("sigma_v",), settings.velocity_unit)[:, 0]
    sigma, warnings = points.usable_sigmas(sigma, "sigma_v", "mm/yr")
    velocities /= 1000
    start, end = (
        _moved(system, coordinates, -span[:, None] * velocity)
        for system, coordinates, span, velocity in zip(
            (source, target), (points.source, points.target), years, np.hsplit(velocities, 2), strict=True
        )
    )
    when = "The positions were moved to" if np.any(years) else "The positions are taken to be at"
    notes = *points.notes, f"{when} epoch {epoch_text(epoch)}."
    points = replace(points, source=start, target=end, notes=notes, warnings=(*points.warnings, *warnings))
    return points, Timing(epoch, velocities, None if np.isnan(sigma).all() else sigma / 1000, None)


def _years_since_epoch(
    points: CommonPoints, source: System, target: System, settings: HorizontalSettings
) -> tuple[float, list[Floats]]:
    """The epoch of the parameters, and for each side the years from then to its positions."""
    stated = [side.epoch for side in (source, target) if side.epoch is not None]
    epoch = next(iter(stated), None) if settings.epoch is None else settings.epoch
    if epoch is None:
        raise InputError("--rates needs the epoch at which the parameters hold. Give it, as in --epoch 2010.0.")
    if column := points.extras.get(EPOCH.name):
        points.require_values(np.isnan(column.values)[:, None], [column.heading])
        if stated:
            raise InputError(f"{points.origin} gives each mark's epoch, and a CRS gives one too. Drop the CRS's.")
        return epoch, [column.values - epoch] * 2
    # A side that names no epoch shares the other's, as the coordinates of one solution do.
    shared = stated[0] if stated else epoch
    return epoch, [np.full(len(points), (side.epoch or shared) - epoch) for side in (source, target)]


def _moved(system: System, coordinates: Floats, shift: Floats) -> Floats:
    """Marks without heights stay as they are, for the fit to refuse."""
    if not shift.any() or coordinates.shape[1] < 3:
        return coordinates
    ellipsoid = Ellipsoid.of(system)
    moved = ellipsoid.geocentric(system.to_geodetic(coordinates)) + shift
    return np.where(np.isnan(coordinates), np.nan, system.from_geodetic(ellipsoid.geocentric(moved, inverse=True)))


def without_blunders(
    roles: NDArray[np.int8], trend: Trend, variances: Floats | None, settings: FitSettings
) -> NDArray[np.int8]:
    """Flag the marks that lie far off the trend.

    Between two frames there is no distortion. So marks that an earthquake has moved are blunders even if they agree
    with one another, where a collocation would take them for signal.
    """
    used = roles == Role.USED
    if settings.keep_all or used.sum() < _FEWEST_TO_SCREEN:
        return roles
    misfit = robust_trend(trend.take(used), int(used.sum())).equations.misfit
    own = np.ones_like(misfit) if variances is None else variances[used]
    size = np.linalg.norm(misfit / np.sqrt(np.maximum(own / max(np.median(own), 1e-30), 1)), axis=1)
    result = roles.copy()
    result[np.flatnonzero(used)[size > _BLUNDER_MEDIANS * max(np.median(size), 1e-5)]] = Role.SCREENED
    return result


def with_rates(fit: Fit, timing: Timing) -> Fit:
    """From the fit to the positions, whose parameters already include the rates if there are no velocities."""
    static, parameters, covariance = fit.model, fit.collocation.parameters, fit.collocation.parameter_covariance
    assert isinstance(static, GeocentricModel)
    field, parts = None, {}
    if timing.velocities is not None:
        positions, (start, end) = static.positions(fit.coordinates), np.hsplit(timing.velocities, 2)
        change = end @ np.linalg.inv(static.helmert.linear).T - start
        trend = LinearTrend(change * SPAN, helmert_design(static.sensitivity, positions, None))
        variances = None if timing.sigma is None else np.tile((timing.sigma[:, None] * SPAN) ** 2, 3)
        method = Method(signal=False, keep_outliers=fit.settings.keep_all)
        roles = without_blunders(first_roles(fit.marks, fit.settings), trend, variances, fit.settings)
        found, residuals = fit_rates(fit.marks, roles, positions, trend, variances, method)
        found, residuals = hold(found, residuals, positions, with_zero_sigma(variances), fit.settings)
        parameters = np.append(parameters, found.parameters / SPAN)
        covariance = scipy.linalg.block_diag(covariance, found.parameter_covariance / SPAN**2)
        field, parts = found.field, {"velocity": FitPart(("vx", "vy", "vz"), PER_YEAR, residuals)}
    count = len(parameters) // 2
    rates = (*parameters[count:].tolist(), *[0.0] * (len(NAMES) - count))
    source, target = (replace(side, epoch=None) for side in (static.source, static.target))
    model = TimeDependentModel(
        source,
        target,
        static.field,
        helmert=static.helmert,
        sensitivity=static.sensitivity,
        bounds=static.bounds,
        rates=rates,
        epoch=timing.epoch,
        velocity_field=field,
    )
    labels = list(zip(NAMES, UNITS, strict=True))[:count]
    labels += [(f"d{name}", f"{unit} per year") for name, unit in labels]
    own, before = trend_section(f"{2 * count}-parameter Helmert", labels, parameters, covariance), fit.details["trend"]
    own["remarks"] = [*before["remarks"], f"The parameters hold at epoch {epoch_text(timing.epoch)}."]
    own["convention"], own["matrix"] = before["convention"], before["matrix"]
    own["helmert"] = before["helmert"] | {f"d{name}": rate for name, rate in zip(NAMES, rates, strict=True)}
    own["helmert"]["t_epoch"] = timing.epoch
    return replace(fit, model=model, details=Details(trend=own), parts=parts)
