"""The normal field of GRS80, and the conventions that tie a geoid to it.

The constants and formulas are those of Moritz, Geodetic Reference System 1980.
"""

import numpy as np

from gridforge._support.arrays import Floats

SEMI_MAJOR = 6378137.0
FLATTENING = 1 / 298.257222101
E2 = FLATTENING * (2 - FLATTENING)
GM = 3.986005e14
J2 = 1.08263e-3
U0 = 62636860.850
"""The potential on the ellipsoid, in m2/s2."""
MEAN_RADIUS = 6371008.7714
MGAL = 1e-5
"""In m/s2."""
PLATE = 0.1119
"""mGal for each metre of a Bouguer plate: 2 pi G rho, at 2670 kg/m3."""

_M = 0.00344978600308
"""omega^2 a^2 b / GM."""
_EQUATOR_MGAL, _SOMIGLIANA_K = 978032.67715, 0.001931851353
PERMANENT_TIDE_C20 = -4.17e-9
"""Zero-tide less tide-free, in the fully normalised C20."""


def normal_gravity(lat: Floats, height: Floats | float = 0.0) -> Floats:
    """In mGal: Somigliana's formula, times 1 - 2 (1 + f + m - 2 f sin^2 lat) h / a + 3 (h / a)^2."""
    sin2, h = np.sin(np.radians(lat)) ** 2, height / SEMI_MAJOR
    on_ellipsoid = _EQUATOR_MGAL * (1 + _SOMIGLIANA_K * sin2) / np.sqrt(1 - E2 * sin2)
    return np.asarray(on_ellipsoid * (1 - 2 * (1 + FLATTENING + _M - 2 * FLATTENING * sin2) * h + 3 * h**2))


def atmosphere(height: Floats) -> Floats:
    """The mGal to add to observed gravity, since the normal field counts the air above a station as below it.

    It is 0.874 - 9.9e-5 H + 3.56e-9 H^2, with H in metres: Wenzel's (1985) fit to the table of GRS80.
    """
    return 0.874 - 9.9e-5 * height + 3.56e-9 * height**2


def geocentric(lat: Floats) -> tuple[Floats, Floats]:
    """The radius, and the geocentric latitude in radians, of points on the ellipsoid."""
    sin, cos = np.sin(np.radians(lat)), np.cos(np.radians(lat))
    normal = SEMI_MAJOR / np.sqrt(1 - E2 * sin**2)
    ring, z = normal * cos, normal * (1 - E2) * sin
    return np.hypot(ring, z), np.arctan2(z, ring)


def zonal_coefficients(degree: int) -> Floats:
    """The fully normalised C(n, 0) of the ellipsoid's attraction, for n = 0 to `degree`: -J(n) / sqrt(2n + 1)."""
    zonals = np.zeros(degree + 1)
    for k in range(min(degree // 2, 5) + 1):
        j = (-1) ** (k + 1) * 3 * E2**k * (1 - k + 5 * k * J2 / E2) / ((2 * k + 1) * (2 * k + 3))
        zonals[2 * k] = -j / np.sqrt(4 * k + 1)
    return zonals


def zero_degree_term(lat: Floats, gm: float, w0: float) -> Floats:
    """Metres: (GM - GM0) / (r gamma) - (W0 - U0) / gamma, for an Earth of this GM and a geoid of this potential."""
    return np.asarray(((gm - GM) / geocentric(lat)[0] - (w0 - U0)) / (normal_gravity(lat) * MGAL))


def above_tide_free(lat: Floats, tide_system: str) -> Floats:
    """Metres by which a `tide-free`, `zero-tide` or `mean-tide` geoid lies above the tide-free one."""
    sin2 = np.sin(np.radians(lat)) ** 2
    deformation = PERMANENT_TIDE_C20 * MEAN_RADIUS * np.sqrt(5) * (1.5 * sin2 - 0.5)
    attraction = 0.099 - 0.296 * sin2
    heights = {"tide-free": np.zeros_like(sin2), "zero-tide": deformation, "mean-tide": deformation + attraction}
    return np.asarray(heights[tide_system])


def ellipsoidal_correction(height_anomaly: Floats, lat: Floats) -> Floats:
    """The true anomaly less its spherical approximation, in mGal, for a field of height anomalies.

    It is -e^2 sin(lat) cos(lat) dT / (R dlat) + (6 J2 P2(sin lat) - 3 m cos^2 lat) T / R.
    """
    phi = np.radians(lat)[:, None]
    sin, cos = np.sin(phi), np.cos(phi)
    over_radius = height_anomaly * normal_gravity(lat)[:, None] / MEAN_RADIUS
    northward = np.gradient(over_radius, phi[:, 0], axis=0)
    return np.asarray(-E2 * sin * cos * northward + (6 * J2 * (1.5 * sin**2 - 0.5) - 3 * _M * cos**2) * over_radius)
