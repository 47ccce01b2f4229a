"""Estimating a covariance and screening the marks in turn, since each needs the other."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from gridforge._support.arrays import Floats, Indices, Mask
from gridforge.collocation.contradictions import contradiction_noise
from gridforge.collocation.covariance import ANOMALY, Covariance
from gridforge.collocation.estimate import (
    FEWEST_FOR_TWO_SCALES,
    Scales,
    best_covariance,
    robust_covariance,
)
from gridforge.collocation.kernels import Kernel
from gridforge.collocation.likelihood import Evidence
from gridforge.collocation.neighbours import LocalPredictor, Neighbours
from gridforge.collocation.screening import (
    FEWEST_TO_SCREEN,
    Screening,
    first_inflation,
    screen,
)
from gridforge.collocation.trend import Linearised

_ANOMALY_SPACINGS = 30


@dataclass(frozen=True, eq=False)
class Screener:
    """Alternates between estimating a covariance and screening the marks under it."""

    positions: Floats
    equations: Linearised
    known_noise: Floats
    neighbours: Neighbours
    scales: Scales

    def first_look(self) -> tuple[Covariance | None, Screening | None]:
        count = len(self.positions)
        if count < FEWEST_TO_SCREEN:
            return None, None
        variance_inflation = first_inflation(self.equations.misfit, self.neighbours)
        covariance = robust_covariance(self._only(self.undisputed, self.known_noise + variance_inflation), self.scales)
        return covariance, screen(self.predictor(covariance), self.known_noise, adapt=False)

    def second_look(
        self, first: Covariance | None, screening: Screening | None, kernels: tuple[Kernel, ...] | None
    ) -> tuple[Covariance, Screening | None]:
        covariance = best_covariance(self._evidence(screening, self.known_noise), self.scales, kernels, first)
        if first is None or screening is None:
            return covariance, None
        adapt = len(self.positions) >= FEWEST_FOR_TWO_SCALES
        return covariance, screen(self.predictor(covariance), self.known_noise, adapt=adapt)

    def by_component(self, pooled: Covariance, screening: Screening | None, known: Floats) -> tuple[Covariance, ...]:
        kernels = tuple(term.kernel for term in pooled.terms)
        result = []
        for component in range(known.shape[1]):
            evidence = self._evidence(screening, known[:, component])
            all_axes = evidence.equations
            # The other axes help to fix rotations and scale, so only a constant is charged to this one.
            one_axis = Linearised(
                all_axes.misfit[:, [component]], np.ones((len(all_axes.misfit), 1, 1)), np.zeros((0, 2))
            )
            result.append(best_covariance(replace(evidence, equations=one_axis), self.scales, kernels, pooled))
        return tuple(result)

    def with_anomalies(self, covariance: Covariance) -> Covariance:
        return replace(covariance, anomaly_length=_ANOMALY_SPACINGS * self.scales.spacing)

    def predictor(self, covariance: Covariance) -> LocalPredictor:
        return LocalPredictor(self.positions, self.equations.misfit, self.neighbours, self.with_anomalies(covariance))

    def _evidence(self, screening: Screening | None, known: Floats) -> Evidence:
        """The marks that tell of the ordinary signal and noise."""
        if screening is None:
            return Evidence(self.positions, self.equations, known)
        ordinary = ~screening.blunders & (screening.amplitude[:, ANOMALY] == 0)
        return self._only(ordinary & self.undisputed, known + screening.variance_inflation)

    @cached_property
    def undisputed(self) -> Mask:
        """Marks away from any run of close pairs that differ by more than distant ones usually do."""
        return np.asarray(contradiction_noise(self.equations.misfit, self.neighbours, self.known_noise)[0] == 0)

    def _only(self, wanted: Mask, noise: Floats) -> Evidence:
        sound: Indices = np.flatnonzero(wanted) if 2 * wanted.sum() >= len(noise) else np.arange(len(noise))
        return Evidence(self.positions[sound], self.equations.take(sound), noise[sound])
