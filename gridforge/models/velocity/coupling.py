"""Blending the elastic field into a velocity model, as far as the stations' own cross-validation supports it."""

from dataclasses import replace

import numpy as np

from gridforge._support.arrays import Floats
from gridforge.collocation.elastic import fit_elastic
from gridforge.collocation.layout.stations import averaging, stations_of
from gridforge.models.result import Residuals
from gridforge.models.velocity.model import VelocityModel
from gridforge.models.velocity.sections import ElasticSection
from gridforge.operation.terms import PER_YEAR
from gridforge.points.readers.velocities import VelocityStations

_SHARES = np.linspace(0, 1, 5)
_OWN_NOISE = 0.85
"""The part of a usual station's noise that follows its stated sigmas. The rest is the same for all, as a monument's."""


def with_coupling(
    model: VelocityModel, residuals: Residuals, stations: VelocityStations, positions: Floats, *, wholly: bool
) -> tuple[VelocityModel, Residuals, ElasticSection]:
    """Fit the elastic field to what the rotation leaves, and find its share.

    Parameters
    ----------
    model, residuals
        With east and north collocated apart. The sigmas, and the residuals of blocks left out, stay as they are.
    stations, positions
        The stations, and where they are on the ellipsoid.
    wholly
        Give it the whole signal, whatever the cross-validation says.

    Returns
    -------
    tuple
        The new model and residuals, and the report's section.
    """
    used, uncoupled = residuals.in_fit, residuals.one_out.residual
    # Receivers at one site count as one, as they do in the residuals that these are compared with.
    site = stations_of(positions[used])
    mean = averaging(site)
    noise = (mean @ _noise(stations)[used].reshape(-1, 4)).reshape(-1, 2, 2)
    field, predicted, trust = fit_elastic(mean @ positions[used], mean @ residuals.trend[used], noise)
    change = trust[site, None] * (residuals.trend[used] - predicted[site] - uncoupled[used])
    sizes = np.linalg.norm(uncoupled[used] + _SHARES[:, None, None] * change, axis=2)
    # A logarithm weighs stable and deforming ground alike. The offset limits the weight of a residual near 0.
    loss = np.log(sizes + np.median(sizes) / 3 + 1e-12).mean(axis=1)
    share = 1.0 if wholly else float(_SHARES[loss.argmin()])
    medians = np.median(sizes, axis=1) * PER_YEAR.per_metre
    section = ElasticSection(
        share=share, uncoupled_median_mm_per_yr=float(medians[0]), coupled_median_mm_per_yr=float(medians[-1])
    )
    if not share:
        return model, residuals, section
    model = replace(model, elastic=field, elastic_share=share)
    fitted = residuals.trend - model.whole_signal.signal(positions)
    unseen = fitted.copy()
    unseen[used] = uncoupled[used] + share * change
    return model, replace(residuals, fitted=fitted, one_out=replace(residuals.one_out, residual=unseen)), section


def _noise(stations: VelocityStations) -> Floats:
    """(n, 2, 2), as a multiple of a usual station's variance."""
    if stations.sigma is None or not (sigma := stations.sigma[:, :2]).any():
        return np.tile(np.eye(2), (len(stations), 1, 1))
    sigma = sigma / np.median(sigma[sigma > 0])
    correlation = np.eye(2) + stations.correlation[:, None, None] * (1 - np.eye(2))
    return (1 - _OWN_NOISE) * np.eye(2) + _OWN_NOISE * sigma[:, :, None] * sigma[:, None] * correlation
