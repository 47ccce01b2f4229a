"""A global gravity model, and its synthesis on the terrain."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.polynomial import chebyshev

from gridforge._support.arrays import Floats
from gridforge._support.parallel import parallel_map, slices
from gridforge.gravity import normal

HIGHEST_DEGREE = 2700
"""Beyond it, the scaled Legendre functions overflow near the poles."""
_SCALE = 1e-280
_GEOID_REACH = 110.0
"""Metres: no geoid is farther from the ellipsoid."""
_HEIGHT_TOLERANCE = 1e-3
"""Of the highest degree's part of the anomaly. Lower degrees, which hold far more, are followed far better."""
_ROWS, _DEGREES = 24, 24
"""Worked on together, so that the recursion stays in the processor's cache."""


@dataclass(frozen=True, eq=False, kw_only=True)
class GlobalModel:
    """V = GM / r sum (a / r)^n sum (C cos m lon + S sin m lon) P(n, m), with fully normalised functions."""

    name: str
    gm: float
    radius: float
    coefficients: Floats
    """(2, degree + 1, degree + 1): C and S, by degree and then order."""
    tide_system: str
    notes: tuple[str, ...] = ()
    """What was chosen or assumed as it was read."""

    @property
    def degree(self) -> int:
        return len(self.coefficients[0]) - 1

    def disturbing(self) -> Floats:
        """The coefficients of T = V - U, rescaled to GRS80's GM and radius. Degree 0 is left out."""
        factors = self.gm / normal.GM * (self.radius / normal.SEMI_MAJOR) ** np.arange(self.degree + 1)
        result = self.coefficients * factors[:, None]
        result[0, :, 0] -= normal.zonal_coefficients(self.degree)
        result[:, 0] = 0
        return result


def synthesise(model: GlobalModel, lon: Floats, lat: Floats, height: Floats) -> tuple[Floats, Floats]:
    """The height anomaly T / gamma and the gravity anomaly -dT/dr - 2 T / r, on terrain of these levelled heights.

    T = GM / r sum (a / r)^n sum (dC cos m lon + dS sin m lon) P(n, m), and gamma is normal gravity (Heiskanen and
    Moritz, Physical Geodesy, 1967, chapter 2). The results are (rows, columns), in metres and mGal.

    Neither has a zero-degree term. Along each radius T is a short Chebyshev series in height, so that the harmonics
    are summed once for a whole parallel, however rough the terrain is.
    """
    radius, latitude = normal.geocentric(lat)
    # A level is the ellipsoidal height over the radius, brought into -1..1.
    low, high = (height.min() - _GEOID_REACH) / radius.min(), (height.max() + _GEOID_REACH) / radius.min()
    middle, half = (high + low) / 2, (high - low) / 2
    levels = chebyshev.chebpts1(_series_length(model.degree * half))
    fading = (1 + middle + half * levels[:, None]) ** -np.arange(1.0, model.degree + 2)
    series = chebyshev.chebfit(levels, fading, len(levels) - 1)
    coefficients = model.disturbing() * normal.GM / normal.SEMI_MAJOR
    weights = np.einsum("kn,cnm->mkcn", series, coefficients, order="C").reshape(model.degree + 1, -1, model.degree + 1)
    angles = np.outer(np.arange(model.degree + 1), np.radians(lon))
    waves = np.vstack([np.cos(angles), np.sin(angles)])
    zeta, anomaly = np.empty(height.shape), np.empty(height.shape)

    def fill(rows: slice) -> None:
        sums = _sums_over_degree(weights, radius[rows], latitude[rows])
        by_order = sums.reshape(model.degree + 1, len(levels), 2, -1).transpose(1, 3, 2, 0)
        potential = (by_order.reshape(-1, len(waves)) @ waves).reshape(len(levels), -1, len(lon))
        r, levelled = radius[rows, None], height[rows]
        gamma = normal.normal_gravity(lat[rows, None], levelled) * normal.MGAL
        zeta[rows] = 0
        # The ground is at H + zeta, so the first pass finds where the second is to look.
        for _ in range(2):
            ellipsoidal = levelled + zeta[rows]
            level = (ellipsoidal / r - middle) / half
            t = chebyshev.chebval(level, potential, tensor=False)
            zeta[rows] = t / gamma
        upward = chebyshev.chebval(level, chebyshev.chebder(potential), tensor=False) / (half * r)
        anomaly[rows] = (-upward - 2 * t / (r + ellipsoidal)) / normal.MGAL

    list(parallel_map(fill, slices(len(lat), _ROWS), "Synthesising the global model"))
    return zeta, anomaly


def _series_length(x: float) -> int:
    """The terms that follow the slope of exp(x t) over -1..1. With k + 1 of them it is out by 2 (x / 2)^k / k!."""
    return next(k + 1 for k in range(2, 99) if 2 * (x / 2) ** k / math.factorial(k) < _HEIGHT_TOLERANCE)


def _sums_over_degree(weights: Floats, radius: Floats, latitude: Floats) -> Floats:
    """(orders, sets, parallels): the sums of weights[m, set, n] (a / r)^(n + 1) P(n, m) over the degree n.

    The recursion is that of Holmes and Featherstone (2002). It runs on 1e-280 P / cos^m, which cannot underflow.
    """
    count, ratio = len(weights), normal.SEMI_MAJOR / radius
    first, second = ratio * np.sin(latitude), ratio**2
    sums = np.zeros((count, weights.shape[1], len(radius)))
    # The first two entries carry the last two degrees of the block before.
    p = np.zeros((_DEGREES + 2, count, len(radius)))
    sectoral = _SCALE * ratio
    for block in slices(count, _DEGREES):
        for k, n in enumerate(range(block.start, block.stop), start=2):
            if n > 0:
                m = np.arange(n)[:, None]
                a = np.sqrt((4.0 * n**2 - 1) / (n**2 - m**2))
                b = a * np.sqrt(((n - 1) ** 2 - m**2) / abs(4.0 * (n - 1) ** 2 - 1))
                p[k, :n] = a * first * p[k - 1, :n] - b * second * p[k - 2, :n]
                sectoral = sectoral * ratio * math.sqrt(3 if n == 1 else 1 + 0.5 / n)
            p[k, n] = sectoral
        orders = slice(block.stop)
        sums[orders] += weights[orders, :, block] @ p[2 : k + 1, orders].transpose(1, 0, 2)
        p[:2] = p[-2:]
    restored = np.exp(np.outer(np.arange(count), np.log(np.cos(latitude))) - math.log(_SCALE))
    return np.asarray(sums * restored[:, None])
