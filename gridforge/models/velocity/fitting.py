"""Fitting a velocity model to stations."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from gridforge._support.arrays import Floats
from gridforge.collocation import Collocation, LinearTrend, Method
from gridforge.collocation.elastic import FEWEST_MARKS as FEWEST_TO_COUPLE
from gridforge.collocation.few_marks import FEWEST_FOR_COVARIANCE
from gridforge.errors import InputError
from gridforge.geodesy import area
from gridforge.geodesy.crs import CrsKind, System, three_columns
from gridforge.geodesy.ellipsoid import Ellipsoid
from gridforge.geodesy.epochs import epoch_text
from gridforge.models.details import trend_section
from gridforge.models.holding import hold, with_zero_sigma
from gridforge.models.model import Model
from gridforge.models.motion import fit_rates
from gridforge.models.result import Fit, FitPart, Residuals, Role, first_roles, require_marks, within_control
from gridforge.models.velocity.coupling import with_coupling
from gridforge.models.velocity.model import RotationModel, VelocityModel, VelocityModelWithUp, level_design
from gridforge.models.velocity.pole import LABELS, euler_pole, rotation_design
from gridforge.models.velocity.sections import VelocityDetails
from gridforge.models.velocity.settings import VelocitySettings
from gridforge.operation.terms import PER_YEAR, SPAN
from gridforge.points.readers.velocities import VelocityStations


def dated_sides(crs: System, settings: VelocitySettings) -> tuple[System, System]:
    """The CRS at any epoch, and at the reference epoch."""
    if crs.kind is CrsKind.LOCAL:
        raise InputError("Velocities need a place on the Earth. Give --crs a geographic, projected or geocentric CRS.")
    epoch = crs.epoch if settings.epoch is None else settings.epoch
    if epoch is None:
        raise InputError("A velocity model takes positions to a reference epoch. Give it, as in --epoch 2020.0.")
    if crs.epoch not in (None, epoch):
        raise InputError(f"The CRS is {crs.label}, and --epoch {epoch_text(epoch)} differs from that. Give one epoch.")
    return replace(crs, epoch=None), replace(crs, epoch=epoch)


def fit_stations(stations: VelocityStations, crs: System, settings: VelocitySettings) -> Fit:
    """An Euler rotation, and the field of velocities that it leaves."""
    source, target = dated_sides(crs, settings)
    ellipsoid, roles = Ellipsoid.of(source), first_roles(stations, settings)
    lon, lat, _ = source.to_geodetic(stations.position).T
    positions = ellipsoid.surface(lon, lat)
    require_marks(stations, roles == Role.USED, positions, 2)
    velocity = stations.velocity / PER_YEAR.per_metre
    variances = None if stations.sigma is None else (stations.sigma / PER_YEAR.per_metre) ** 2
    trend = LinearTrend(velocity[:, :2], rotation_design(ellipsoid, positions))
    settings = within_control(settings, stations, trend.take(roles == Role.USED), positions[roles == Role.USED])
    plan = None if variances is None else variances[:, :2]
    if settings.collocation or plan is None:
        collocation, residuals = fit_rates(stations, roles, positions, trend, plan, _method(settings, 2))
    else:
        collocation, residuals = _rotation_alone(stations, roles, positions, trend, plan, _method(settings, 2))
    rates, section, parts = tuple(collocation.parameters.tolist()), None, {}
    gridded = VelocityModel(source, target, collocation.field, rates, elastic=None, elastic_share=0.0)
    if settings.collocation and _may_couple(settings, residuals):
        gridded, residuals, section = with_coupling(
            gridded, residuals, stations, positions, wholly=bool(settings.elastic)
        )
    collocation, residuals = hold(collocation, residuals, positions, with_zero_sigma(plan), settings)
    gridded = replace(gridded, field=collocation.field)
    model: Model = gridded if settings.collocation else RotationModel(source, target, collocation.field, rates)
    why_no_up = _why_no_up(stations, roles, settings)
    if not why_no_up:
        up, parts["up"] = _fit_up(stations, roles, positions, velocity, variances, settings)
        model = VelocityModelWithUp(
            source,
            target,
            gridded.field,
            rates=rates,
            elastic=gridded.elastic,
            elastic_share=gridded.elastic_share,
            up=up.field,
            mean_up=up.parameters.item(),
        )
    elif np.isfinite(velocity[:, 2]).any():
        stations = replace(stations, notes=(*stations.notes, f"The vertical velocities are not used: {why_no_up}."))
    assert target.epoch is not None
    details = VelocityDetails(
        trend=trend_section("rotation about an Euler pole", LABELS, np.array(rates), collocation.parameter_covariance),
        epoch=target.epoch,
        span_years=SPAN,
        pole=euler_pole(collocation.parameters, collocation.parameter_covariance),
        elastic=section,
    )
    placed = roles != Role.EXCLUDED
    bounds = settings.bounds or area.default_bounds(source, lon[placed], lat[placed])
    return Fit(
        model=model,
        settings=settings,
        marks=stations,
        coordinates=three_columns(stations.position),
        bounds=bounds,
        collocation=collocation,
        residuals=residuals,
        details=details,
        warnings=stations.warnings,
        parts=parts,
        observed=("Station velocities", f"As given, in {source.label}.", velocity[:, :2]),
    )


def _method(settings: VelocitySettings, components: int) -> Method:
    """A given covariance is that of a year's motion, and serves for up as it does for east."""
    method = settings.method(2)
    if method.given is None:
        return method
    given = [
        replace(
            each,
            terms=tuple(replace(term, variance=term.variance * SPAN**2) for term in each.terms),
            noise_variance=each.noise_variance * SPAN**2,
        )
        for each in method.given[:components]
    ]
    return replace(method, given=tuple(given))


def _may_couple(settings: VelocitySettings, residuals: Residuals) -> bool:
    enough = bool(residuals.in_fit.sum() >= FEWEST_TO_COUPLE)
    if settings.elastic and not enough:
        raise InputError(f"--elastic needs {FEWEST_TO_COUPLE} stations or more. Add stations, or drop it.")
    return enough and settings.is_estimated and settings.elastic is not False


def _rotation_alone(
    stations: VelocityStations,
    roles: NDArray[np.int8],
    positions: Floats,
    trend: LinearTrend,
    variances: Floats,
    method: Method,
) -> tuple[Collocation, Residuals]:
    """With correlated errors: north is fitted less the part of it that east explains, which leaves the two apart."""
    east, north = np.sqrt(variances).T
    slope = np.where(east > 0, stations.correlation * north / np.where(east > 0, east, 1), 0)

    def mixed(values: Floats, sign: int = 1) -> Floats:
        result = values.copy()
        result[:, 1] += sign * np.einsum("n,n...->n...", slope, values[:, 0])
        return result

    apart = LinearTrend(mixed(trend.values, -1), mixed(trend.design, -1))
    own = np.column_stack([east**2, north**2 - (slope * east) ** 2])
    collocation, found = fit_rates(stations, roles, positions, apart, own, method)
    one_out, blocks_out = (
        replace(each, residual=mixed(each.residual), sigma=np.hypot(each.sigma, mixed(each.sigma) - each.sigma))
        for each in (found.one_out, found.blocks_out)
    )
    trend_residual, fitted, alone = map(mixed, (found.trend, found.fitted, found.trend_alone))
    return collocation, replace(
        found, trend=trend_residual, fitted=fitted, trend_alone=alone, one_out=one_out, blocks_out=blocks_out
    )


def _why_no_up(stations: VelocityStations, roles: NDArray[np.int8], settings: VelocitySettings) -> str:
    given = stations.velocity[(roles == Role.USED) & np.isfinite(stations.velocity[:, 2]), 2]
    reasons = {
        "a rotation has none": not settings.collocation,
        "they were turned off": not settings.up,
        f"fewer than {FEWEST_FOR_COVARIANCE} stations have one": len(given) < FEWEST_FOR_COVARIANCE,
        "they are all zero": not given.any(),
    }
    return next((reason for reason, holds in reasons.items() if holds), "")


def _fit_up(
    stations: VelocityStations,
    roles: NDArray[np.int8],
    positions: Floats,
    velocity: Floats,
    variances: Floats | None,
    settings: VelocitySettings,
) -> tuple[Collocation, FitPart]:
    up = velocity[:, 2:]
    roles = np.where(np.isnan(up[:, 0]), Role.EXCLUDED, roles).astype(np.int8)
    own = None if variances is None or np.isnan(variances[:, 2]).all() else variances[:, 2:]
    trend = LinearTrend(up, level_design(positions))
    collocation, residuals = fit_rates(stations, roles, positions, trend, own, _method(settings, 1))
    collocation, residuals = hold(collocation, residuals, positions, with_zero_sigma(own), settings)
    return collocation, FitPart(("up",), PER_YEAR, residuals)
