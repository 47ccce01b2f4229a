"""Leave-one-out RMS for each of several correlation lengths, as AUSGeoid09 chose its own."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from gridforge._support.arrays import Floats
from gridforge._support.progress import track
from gridforge.collocation.covariance.functions import SMALLEST_VARIANCE, Covariance, Term
from gridforge.collocation.covariance.kernels import Kernel
from gridforge.collocation.solvers.solving import GroupedSites, solve
from gridforge.collocation.solvers.structured import leave_one_out
from gridforge.collocation.stochastic_model import StochasticModel
from gridforge.collocation.trend import Trend

EXACT_SWEEP_MARKS = 10_000


@dataclass(frozen=True, eq=False)
class Sweep:
    stochastic_models: tuple[StochasticModel, ...]
    rms: tuple[float, ...]
    exact: bool

    @property
    def best(self) -> StochasticModel:
        return self.stochastic_models[int(np.argmin(self.rms))]


def sweep(trend: Trend, plain: StochasticModel, noise: Floats, kernel: Kernel, half_lengths: Sequence[float]) -> Sweep:
    """`plain` is the stochastic model of the trend alone, and `noise` each mark's variance as (n, components).

    The signal's variance is what the trend leaves, less the noise. One mark stands for each station.
    """
    used, components = plain.used_stations, noise.shape[1]
    own = trend.take(used)
    left = float(np.mean(own.linearise(plain.start).misfit ** 2))
    variance = max(left - float(noise[used].mean()), 0.1 * left, SMALLEST_VARIANCE)
    uniform = float(noise[0, 0]) if np.ptp(noise) == 0 else 0.0
    exact = len(used) <= EXACT_SWEEP_MARKS
    stochastic_models, rms = [], []
    for length in track(half_lengths, len(half_lengths), "Sweeping lengths"):
        covariance = Covariance((Term.from_half_length(kernel, variance, length),), uniform)
        sites = replace(plain.sites, covariances=(covariance,) * components, noise=noise)
        stochastic_models.append(
            replace(plain, sites=sites, ordinary_noise=noise, source="the best of a sweep of lengths")
        )
        if exact:
            residual = leave_one_out(sites.take(used), own, plain.start)
        else:
            residual = solve(GroupedSites.of(sites.take(used), used, None), own, plain.start, 0).one_out.residual
        rms.append(float(np.sqrt(np.mean(np.sum(residual**2, axis=1)))))
    return Sweep(tuple(stochastic_models), tuple(rms), bool(exact))
