"""From marks and a method to the covariance, each mark's noise, and the blunders."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from gridforge._support.arrays import Floats, Mask
from gridforge._support.lazy import with_released_names
from gridforge.collocation.covariance import ANOMALY, SMALLEST_VARIANCE, Covariance, plain_amplitude
from gridforge.collocation.empirical import DistanceClasses
from gridforge.collocation.estimate import (
    EXACT_LIKELIHOOD_MARKS,
    FEWEST_FOR_TWO_SCALES,
    Scales,
)
from gridforge.collocation.islands import Islands, Levelled
from gridforge.collocation.k_fold import KFold, cross_validate
from gridforge.collocation.kernels import Kernel
from gridforge.collocation.neighbours import Neighbours
from gridforge.collocation.screener import Screener
from gridforge.collocation.screening import (
    local_scale,
)
from gridforge.collocation.sites import Sites
from gridforge.collocation.trend import Trend, robust_trend, weighted_trend


@dataclass(frozen=True)
class Method:
    """How the covariance is found, and what becomes of outliers. The default estimates it by REML."""

    signal: bool = True
    """False fits the trend alone."""
    given: tuple[Covariance, ...] | None = None
    """One covariance for all components, or one for each."""
    empirical: bool = False
    class_width: float | None = None
    kernels: tuple[Kernel, ...] | None = None
    per_component: bool = False
    keep_outliers: bool = False
    """Flag blunders but leave every weight as it is."""


@with_released_names
@dataclass(frozen=True, eq=False)
class StochasticModel:
    """The stochastic model of a set of marks."""

    sites: Sites
    source: str
    """Where the covariance came from, in words."""
    start: Floats
    """Approximate trend parameters."""
    ordinary_noise: Floats
    """(n, components): each mark's noise variance before any doubt of the mark itself."""
    flagged: Mask
    used: Mask
    scale: Floats
    """(n,): the local factor on sigma."""
    unseen_scale: Floats
    """(n,): the same from the neighbours alone, for judging the mark itself."""
    local_noise: Floats
    """(n,): the part of the ordinary noise variance that belongs to the place."""
    calibrate: bool = True
    k_fold: KFold | None = None
    islands: Islands | None = None

    @cached_property
    def island_offsets(self) -> Floats:
        return np.zeros_like(self.ordinary_noise) if self.islands is None else self.islands.at(self.sites.positions)[0]

    @property
    def local_factors(self) -> Floats:
        return np.column_stack([self.sites.amplitude, np.log(self.scale), np.sqrt(self.local_noise)])


def estimate_stochastic_model(
    positions: Floats, trend: Trend, variances: Floats | None, method: Method
) -> StochasticModel:
    """Estimate the covariance and find the blunders. `variances` are the marks' own, as (n, components)."""
    count = len(positions)
    first_trend = robust_trend(trend, count)
    equations = first_trend.equations
    known = np.zeros_like(equations.misfit) if variances is None else variances
    neighbours = Neighbours.of(positions)
    estimated = method.signal and method.given is None and not method.empirical
    islands = (
        Islands.find(positions, equations.misfit, neighbours) if estimated and count >= FEWEST_FOR_TWO_SCALES else None
    )
    if islands is not None:
        first_trend = robust_trend(Levelled(trend, islands.at(positions)[0]), count)
        equations = first_trend.equations
    screener = Screener(
        positions, equations, known.mean(axis=1), neighbours, Scales.of(positions, equations.misfit, neighbours)
    )
    first, screening = screener.first_look()
    if estimated or (screening is not None and count < FEWEST_FOR_TWO_SCALES):
        pooled, screening = screener.second_look(first, screening, method.kernels if estimated else None)
    flagged = np.zeros(count, dtype=bool) if screening is None else screening.blunders
    used = np.ones(count, dtype=bool) if method.keep_outliers else ~flagged
    ones = np.ones(count)
    plain = StochasticModel(
        Sites(positions, (), known, plain_amplitude(count)),
        "",
        first_trend.parameters,
        known,
        flagged,
        used,
        ones,
        ones,
        0 * ones,
    )
    if not method.signal:
        return without_signal(plain, trend, variances)
    if not estimated:
        return _with_fixed_covariance(plain, trend, variances, method)

    covariances: tuple[Covariance, ...] = (pooled,) * known.shape[1]
    if method.per_component:
        covariances = screener.by_component(pooled, screening, known)
    noise = known + [covariance.noise_variance for covariance in covariances]
    exact = count <= EXACT_LIKELIHOOD_MARKS
    source = "restricted maximum likelihood" + ("" if exact else " (nearest-neighbour approximation)")
    result = replace(
        plain,
        sites=replace(plain.sites, covariances=covariances, noise=noise),
        source=source,
        ordinary_noise=noise,
        islands=islands,
    )
    if screening is None:
        return result
    noise = noise + screening.local_noise[:, None]
    inflated = noise if method.keep_outliers else noise + screening.variance_inflation[:, None]
    if screening.amplitude[:, ANOMALY].any():
        covariances = tuple(map(screener.with_anomalies, covariances))
    sites = Sites(positions, covariances, inflated, screening.amplitude)
    result = replace(result, sites=sites, ordinary_noise=noise, local_noise=screening.local_noise)
    if count < FEWEST_FOR_TWO_SCALES:
        return result
    return replace(
        result,
        scale=local_scale(screening.cv_residuals, neighbours, own=1),
        unseen_scale=local_scale(screening.cv_residuals, neighbours, own=0),
        k_fold=None
        if method.keep_outliers
        else cross_validate(screener.predictor(pooled), screener.known_noise, screening, flagged),
    )


def without_signal(stochastic_model: StochasticModel, trend: Trend, variances: Floats | None) -> StochasticModel:
    """Plain weighted least squares: the marks' variances, times the variance factor that the fit finds."""
    count, components = stochastic_model.ordinary_noise.shape
    relative = np.ones((count, components))
    if variances is not None and (variances > 0).any():
        # A fixed mark's zero sigma would take all the weight.
        relative = np.where(variances > 0, variances, variances[variances > 0].min())
    used = stochastic_model.used
    # Any constraints on the trend have absolute weights, so the marks' weights need about the right scale.
    first = trend.take(used).linearise(stochastic_model.start).misfit
    relative = relative * max(float(np.mean(first**2 / relative[used])), SMALLEST_VARIANCE / relative.min())
    solution = weighted_trend(trend.take(used), relative[used], stochastic_model.start)
    misfit = solution.equations.misfit
    redundancy = misfit.size + len(solution.equations.constraints) - len(solution.parameters)
    factor = float(np.sum(misfit**2 / relative[used])) / max(redundancy, 1)
    noise = relative * max(factor, SMALLEST_VARIANCE / relative.min())
    ones = np.ones(count)
    covariance = Covariance((), float(noise[0, 0]) if variances is None else 0.0)
    sites = Sites(stochastic_model.sites.positions, (covariance,) * components, noise, plain_amplitude(count))
    return StochasticModel(
        sites, "none: the trend alone", solution.parameters, noise, stochastic_model.flagged, used, ones, ones, 0 * ones
    )


def _with_fixed_covariance(
    plain: StochasticModel, trend: Trend, variances: Floats | None, method: Method
) -> StochasticModel:
    known, used = plain.ordinary_noise, plain.used
    components = list(range(known.shape[1]))
    if method.given is not None:
        covariances = method.given * (len(components) // len(method.given))
    else:
        residual = trend.linearise(without_signal(plain, trend, variances).start).misfit
        classes = DistanceClasses.of(plain.sites.positions[used], residual[used], method.class_width)
        kernel = (method.kernels or (Kernel.GAUSSIAN,))[0]
        fitted = [classes.fit(kernel, [c] if method.per_component else components) for c in components]
        # The classes see all the noise, of which the marks' own sigmas are already a part.
        own = known[used].mean(axis=0).tolist()
        covariances = tuple(
            replace(f, noise_variance=max(f.noise_variance - o, 0)) for f, o in zip(fitted, own, strict=True)
        )
    noise = known + [covariance.noise_variance for covariance in covariances]
    sites = replace(plain.sites, covariances=covariances, noise=noise)
    source = "empirical distance classes" if method.given is None else "given"
    return replace(plain, sites=sites, source=source, ordinary_noise=noise, calibrate=method.given is None)
