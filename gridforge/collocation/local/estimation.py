"""Variance component estimation by place: MacKay's fixed point, with the evidence of the marks round each knot."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from gridforge._support.arrays import Floats, Indices, Mask
from gridforge._support.parallel import parallel_map
from gridforge.collocation.layout.stations import averaging
from gridforge.collocation.layout.thinning import cube_keys
from gridforge.collocation.local.amplitudes import Amplitudes, Knots
from gridforge.collocation.local.octaves import DENSE_MARKS
from gridforge.collocation.local.spectrum import Observations, most_likely_spectrum, student_freedom

ROUNDS = 8
"""Twelve follow the marks more closely, and predict new ones no better."""
_BORROWED = 0.5
"""The weight of the next octave's evidence, and its square for the one after."""
_INHERITED = 0.85
"""An octave's prior factor is this power of the next longer octave's, since it has few marks in its own window."""
_FREEDOM_SHARE, _LEAST_FREEDOM = 0.7, 1.5
"""The prior's weight, from the residuals' degrees of freedom. So a calm, Gaussian set stays nearly stationary."""
_ABSENT = 1e6
"""The noise of a mark that is set aside, in variances of all the values."""


@dataclass(frozen=True, eq=False)
class Variances:
    """Each mark's variance in each octave and in the noise is spectrum * factors."""

    spectrum: Floats
    factors: Floats
    """(n, octaves + 1)."""
    amplitudes: Amplitudes | None = None
    """Those whose squares are the octaves' factors, at the marks and anywhere else."""

    def rescaled(self) -> Self:
        """The same variances, with a spectrum that is their mean over the marks."""
        assert self.amplitudes is not None
        mean = np.append(self.factors[:, :-1].mean(axis=0), 1)
        return type(self)(
            self.spectrum * mean, self.factors / mean, replace(self.amplitudes, background=mean[:-1] ** -0.5)
        )


@dataclass(frozen=True, eq=False)
class Estimator:
    observed: Observations
    robust: bool
    """Whether each mark has a noise factor of its own, which makes the noise Student's."""

    @property
    def compiled(self) -> bool:
        return len(self.observed.positions) > DENSE_MARKS

    @cached_property
    def cubes(self) -> list[tuple[Knots, Indices]]:
        """For each octave: the knots, each amid the marks of a cube of that length, and each mark's knot."""
        positions, cubes = self.observed.positions, []
        for length in self.observed.lengths.tolist():
            _, first, cube = np.unique(cube_keys(positions / length), return_index=True, return_inverse=True)
            # Knots keep the marks' order, in which neighbours follow each other.
            cube = np.argsort(np.argsort(first))[cube]
            cubes.append((Knots(averaging(cube) @ positions, length), cube))
        return cubes

    @cached_property
    def start(self) -> Variances:
        """One covariance everywhere."""
        noise = self.observed.first_noise() if self.robust else np.zeros(len(self.observed.positions))
        spectrum = most_likely_spectrum(self.observed, noise)
        factors = np.ones((len(noise), len(spectrum)))
        factors[:, -1] += noise / spectrum[-1]
        return Variances(spectrum, factors)

    @cached_property
    def freedom(self) -> float:
        """The prior's weight beside the evidence, in degrees of freedom."""
        variances = self.start.spectrum * self.start.factors
        residual, variance = self.observed.evidence(variances).leave_one_out(variances[:, -1])
        freedom = student_freedom(np.sum(residual**2, axis=1) / variance, residual.shape[1])
        return max(_FREEDOM_SHARE * freedom, _LEAST_FREEDOM)

    def estimate(self) -> Variances:
        variances = self.start
        for done in range(ROUNDS):
            variances = self.improved(variances, with_spectrum=done > 0)
        return variances

    def improved(self, variances: Variances, *, with_spectrum: bool, aside: Mask | None = None) -> Variances:
        """One round. Each factor f becomes (sum of seen f + freedom prior) / (sum of expected + freedom)."""
        spectrum, factors, observed = variances.spectrum, variances.factors, self.observed
        further_noise = 0.0 if aside is None else aside * _ABSENT * (observed.values.var() + spectrum.sum())
        seen, expected, _, _ = observed.evidence(spectrum * factors, further_noise)
        if with_spectrum:
            change = np.clip((seen.sum(axis=0) + 2) / (expected.sum(axis=0) + 2), 1 / np.e, np.e)
            spectrum, seen = spectrum * change, seen / change
        seen = seen * factors
        octaves = np.arange(len(spectrum))
        borrowed = _BORROWED ** np.abs(octaves[:, None] - octaves)
        pooled_seen, pooled_expected, freedom = borrowed @ seen.T, borrowed @ expected.T, self.freedom

        def ratio(seen: Floats, expected: Floats, prior: Floats | float) -> Floats:
            return (np.maximum(seen, 0) + freedom * prior) / (np.maximum(expected, 0) + freedom)

        def at_knots(octave: int) -> Floats:
            knots, cube = self.cubes[octave]
            gathered = np.column_stack([np.bincount(cube, each[octave]) for each in (pooled_seen, pooled_expected)])
            own_seen, own_expected = knots.window_sums(knots.positions, gathered, compiled=self.compiled)
            longer = np.bincount(cube, np.log(factors[:, octave - 1])) / np.bincount(cube) if octave else 0.0
            return np.log(ratio(own_seen, own_expected, np.exp(_INHERITED * longer))) / 2

        logarithms = tuple(parallel_map(at_knots, range(len(self.cubes)), "Estimating the covariance"))
        amplitudes = Amplitudes(tuple(knots for knots, _ in self.cubes), logarithms, np.ones(len(logarithms)))
        noise = ratio(seen[:, -1], expected[:, -1], 1.0) if self.robust else factors[:, -1]
        factors = np.column_stack([amplitudes.at(observed.positions, compiled=self.compiled) ** 2, noise])
        return Variances(spectrum, factors, amplitudes)
