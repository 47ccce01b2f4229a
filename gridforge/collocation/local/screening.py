"""Finding the blunders among many marks: each is held against what the other stations predict."""

import numpy as np

from gridforge._support.arrays import Floats, Indices, Mask
from gridforge._support.distances import nearest
from gridforge.collocation.blunders import outlying, scattered_blunders
from gridforge.collocation.calibration import chi_square
from gridforge.collocation.layout.stations import averaging, station_medians
from gridforge.collocation.local.octaves import DENSE_MARKS
from gridforge.collocation.local.spectrum import Observations, most_likely_spectrum

_ROUNDS = 3
_SURROUNDINGS = 25
"""The stations whose residuals give the scale of a place."""
_FULL_WEIGHT = 4.0
"""Sigmas. Beyond, a station's noise grows with its residual, so that it does not spoil its neighbours' predictions."""
_WITNESSES, _AGREEMENT = 8, 0.3
"""A mark is confirmed by one of so many nearest stations that differs from it by under this share of its residual."""


def blunders_among_many(positions: Floats, misfit: Floats, known_variance: Floats, stations: Indices) -> Mask:
    """The marks that are `outlying` for their place, and that no neighbouring station confirms."""
    mean = averaging(stations)
    observed = Observations(mean @ positions, station_medians(stations, misfit), mean @ known_variance)
    places, values = observed.positions, observed.values
    around = nearest(places, places, min(_SURROUNDINGS, len(places)))[1]
    scattered = scattered_blunders(places, values)
    noise = np.where(scattered, np.mean(values**2, axis=1), observed.first_noise())
    usual = chi_square(0.5, misfit.shape[1]) ** 0.5
    for done in range(_ROUNDS):
        # Among few stations, one blunder that the start missed spoils the spectrum, so that is found again.
        if done == 0 or (done == _ROUNDS - 1 and noise.any() and len(places) <= DENSE_MARKS):
            variances = np.tile(most_likely_spectrum(observed, noise), (len(places), 1))
        residual, variance = observed.evidence(variances, noise).leave_one_out(variances[:, -1])
        sigma = np.sqrt(np.maximum(variance - noise, variances[:, -1] + observed.known_variance))
        length = np.linalg.norm(misfit - (values - residual)[stations], axis=1)
        size = mean @ length / sigma
        sigma *= np.maximum(np.median(size[around], axis=1), max(np.median(size), 0.1)) / usual
        noise = np.maximum(np.mean(residual**2, axis=1) - (_FULL_WEIGHT * sigma) ** 2, 0)

    own_sigma = np.sqrt(sigma[stations] ** 2 + np.maximum(known_variance - observed.known_variance[stations], 0))
    flagged = outlying(length / own_sigma, misfit.shape[1])
    marks = np.flatnonzero(flagged)
    witnesses = around[stations[marks], 1 : 1 + _WITNESSES]
    agree = np.linalg.norm(values[witnesses] - misfit[marks, None], axis=2) < _AGREEMENT * length[marks, None]
    flagged[marks] = ~np.any(agree & ~scattered[witnesses], axis=1)
    return flagged
