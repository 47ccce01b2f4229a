"""What the terrain adds to Stokes's integral, and the separation of the geoid from the quasigeoid."""

import math
from collections.abc import Callable

import numpy as np
import scipy

from gridforge._support.arrays import Floats
from gridforge.gravity.normal import MEAN_RADIUS, PLATE, normal_gravity

_WIDTH_STEP = 0.1
"""Between the logarithms of the cell widths at which a filter is worked out. Blending them leaves 0.1% of error."""
_NARROWEST = 0.02
"""Of a cell's width at the equator. Nearer a pole than this, a lattice is no plane in any case."""


def filtered(field: Floats, lon: Floats, lat: Floats, response: Callable[[Floats], Floats]) -> Floats:
    """A field with each plane wave multiplied by `response` of its wavenumber, in radians a metre.

    The field is mirrored at its edges. Cells narrow towards the poles, so each row is blended from the results for the
    two nearest of several widths.
    """
    dx, dy = MEAN_RADIUS * np.radians([lon[1] - lon[0], lat[1] - lat[0]])
    eastward, northward = (np.pi * np.arange(len(axis)) / len(axis) for axis in (lon, lat))
    steps = np.log(np.maximum(np.cos(np.radians(lat)), _NARROWEST)) / _WIDTH_STEP
    spectrum, result = scipy.fft.dctn(field), np.zeros(field.shape)
    for step in range(math.floor(steps.min()), math.ceil(steps.max()) + 1):
        wavenumber = np.hypot(eastward / (dx * math.exp(step * _WIDTH_STEP)), northward[:, None] / dy)
        share = np.maximum(1 - np.abs(steps - step), 0)
        result += share[:, None] * scipy.fft.idctn(spectrum * response(wavenumber))
    return result


def upward_gradient(field: Floats, lon: Floats, lat: Floats) -> Floats:
    """The change of a harmonic field for each metre of height: each plane wave times minus its wavenumber."""
    return filtered(field, lon, lat, np.negative)


def terrain_correction(height: Floats, lon: Floats, lat: Floats) -> Floats:
    """In mGal: G rho / 2 times the integral of (H - Hp)^2 / distance^3. It fails on slopes over 45 degrees.

    The integral of (f - fp) / distance^3 is 2 pi f', the upward gradient, so this is pi G rho ((H^2)' - 2 H H').
    """
    return PLATE / 2 * (upward_gradient(height**2, lon, lat) - 2 * height * upward_gradient(height, lon, lat))


def continuation_integrands(residual: Floats, height: Floats, lon: Floats, lat: Floats) -> Floats:
    """The (3, rows, columns) whose Stokes integrals I give the residual height anomaly, as I[0] + I[1] + H I[2].

    That takes the anomalies down to sea level and the result up again, to first order: I[res] - I[H res'] + H I[res'],
    where res' is the upward gradient (Moritz, Advanced Physical Geodesy, 1980, section 45).
    """
    gradient = upward_gradient(residual, lon, lat)
    return np.stack([residual, -height * gradient, gradient])


def terrain_term(integrals: Floats, height: Floats) -> Floats:
    """Metres: I[1] + H I[2], of as many of these as there are. I[0] is the integral of the anomalies themselves."""
    return np.asarray(integrals[1:2].sum(axis=0) + height * integrals[2:].sum(axis=0))


def geoid_less_quasigeoid(anomaly: Floats, height: Floats, lat: Floats) -> Floats:
    """N - zeta in metres, from the free-air anomaly: the Bouguer anomaly times H / gamma.

    Source: Heiskanen and Moritz, Physical Geodesy, 1967, section 8-13.
    """
    return (anomaly - PLATE * height) * height / normal_gravity(lat)[:, None]
