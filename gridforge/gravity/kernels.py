"""Stokes's kernel, and its modifications for a cap."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.polynomial import legendre

from gridforge._support.arrays import Floats

_SAMPLES = 4096
_SMALLEST_SINGULAR_VALUE = 1e-6
"""A combination of Legendre polynomials that is this small outside the cap is not determined there."""


def stokes_function(psi: Floats) -> Floats:
    """S = 1/s - 6 s + 1 - 5 cos psi - 3 cos psi ln(s + s^2), where s = sin(psi / 2) and psi is in radians.

    Source: Heiskanen and Moritz, Physical Geodesy, 1967, section 2-16.
    """
    s = np.sin(psi / 2)
    cos = 1 - 2 * s**2
    return np.asarray(1 / s - 6 * s + 1 - 5 * cos - 3 * cos * np.log(s + s**2))


@dataclass(frozen=True, kw_only=True)
class StokesKernel:
    """K = S(psi) - sum over n = 2..L of (2n + 1) / 2 s(n) P(n, cos psi) within the cap, and zero outside it.

    For `stokes` there is no sum. For `wong-gore`, s(n) = 2 / (n - 1), which takes those degrees out. For `feo`
    (Featherstone, Evans and Olliver, 1998), s(n) also makes the part outside the cap least, and K's value at the cap's
    edge is subtracted.
    """

    name: str
    degree: int
    """L."""
    cap: float
    """Its radius, in degrees."""

    def __call__(self, psi: Floats) -> Floats:
        """At spherical distances above zero, in radians."""
        samples, removed = self._removed
        return np.where(psi <= samples[-1], stokes_function(psi) - np.interp(psi, samples, removed), 0.0)

    @cached_property
    def _removed(self) -> tuple[Floats, Floats]:
        """Distances across the cap, and S - K at each."""
        samples = np.linspace(0, np.radians(self.cap), _SAMPLES + int(self.degree * self.cap))
        if self.name == "stokes":
            return samples, np.zeros(len(samples))
        n = np.arange(2, self.degree + 1)
        series = np.append([0.0, 0.0], (2 * n + 1) / (n - 1))
        if self.name == "wong-gore":
            return samples, legendre.legval(np.cos(samples), series)
        series[2:] += self._fitted_outside(series)
        removed = legendre.legval(np.cos(samples), series)
        return samples, removed + stokes_function(samples[-1:]) - removed[-1]

    def _fitted_outside(self, series: Floats) -> Floats:
        """The multiples of P(2) to P(L) that best fit S less `series` outside the cap, by Gauss's quadrature."""
        nodes, weights = legendre.leggauss(24)
        # Each panel spans a few waves at most, and those near the cap, where S is steep, are shorter.
        cap = np.radians(self.cap)
        edges = np.union1d(np.linspace(cap, np.pi, self.degree // 6 + 2), np.geomspace(cap, np.pi, 12))
        widths = np.diff(edges)[:, None] / 2
        psi = (edges[:-1, None] + widths * (nodes + 1)).ravel()
        root = np.sqrt((widths * weights).ravel() * np.abs(np.sin(psi)))
        polynomials = legendre.legvander(np.cos(psi), self.degree)
        norms = np.sqrt(np.arange(2, self.degree + 1) + 0.5)
        left, singular, right = np.linalg.svd(polynomials[:, 2:] * norms * root[:, None], full_matrices=False)
        kept = singular > _SMALLEST_SINGULAR_VALUE
        outside = (stokes_function(psi) - polynomials @ series) * root
        return np.asarray(norms * (right[kept].T @ (left[:, kept].T @ outside / singular[kept])))
