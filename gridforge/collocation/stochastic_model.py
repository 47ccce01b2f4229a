"""From marks and a method to the covariance, each mark's noise, and the blunders."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from gridforge._released import with_released_names
from gridforge._support.arrays import Floats, Indices, Mask
from gridforge.collocation.blunders import blunders_among_few
from gridforge.collocation.calibration import KFold
from gridforge.collocation.covariance.empirical import DistanceClasses
from gridforge.collocation.covariance.estimate import EXACT_LIKELIHOOD_MARKS, Scales, best_covariance, by_component
from gridforge.collocation.covariance.functions import SMALLEST_VARIANCE, Covariance, plain_amplitude
from gridforge.collocation.covariance.kernels import Kernel
from gridforge.collocation.covariance.likelihood import CovarianceSample
from gridforge.collocation.layout.sites import Sites
from gridforge.collocation.layout.stations import first_of_each, stations_of
from gridforge.collocation.local.model import FEWEST_FOR_LOCAL, LocalFit, LocalModel
from gridforge.collocation.local.screening import blunders_among_many
from gridforge.collocation.stationary.format1_islands import Islands
from gridforge.collocation.trend import Trend, robust_trend, weighted_trend


@dataclass(frozen=True)
class Method:
    """How the covariance is found, and what becomes of outliers. The default estimates it locally."""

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
    stationary: bool = False
    """One covariance for the whole set, by restricted maximum likelihood. Naming `kernels` implies it."""
    engine: str = "local"
    """The entry of `fit.ENGINES` that solves, unless the covariance is stationary or the marks are too few."""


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
    """(n, components): each mark's noise variance before any variance inflation."""
    flagged: Mask
    used: Mask
    scale: Floats
    """(n,): a factor on sigma at each mark."""
    unseen_scale: Floats
    """(n,): the same, for the mark's own prediction residual."""
    local_noise: Floats
    """(n,): the part of the ordinary noise variance that belongs to the place."""
    calibrate: bool = True
    k_fold: KFold | None = None
    islands: Islands | None = None
    local: tuple[LocalModel, ...] = ()
    """If the covariance is local, its one model."""
    suspects: tuple[int, ...] = ()
    """Where a blunder is likely but the marks cannot tell which it is: the rows of those that it may be."""
    engine: str = "stationary"
    """The entry of `fit.ENGINES` that solves it."""
    known_stations: Indices | None = None
    """`stations`, if they have been found already."""

    @classmethod
    def unscaled(cls, sites: Sites, source: str, start: Floats, flagged: Mask, used: Mask) -> StochasticModel:
        """The model in which every mark has just the noise that `sites` give it."""
        return cls(
            sites=sites,
            source=source,
            start=start,
            ordinary_noise=sites.noise,
            flagged=flagged,
            used=used,
            scale=np.ones(len(sites)),
            unseen_scale=np.ones(len(sites)),
            local_noise=np.zeros(len(sites)),
        )

    @cached_property
    def stations(self) -> Indices:
        """For each mark, the number of its station. See `stations_of`."""
        return stations_of(self.sites.positions) if self.known_stations is None else self.known_stations

    @property
    def used_stations(self) -> Indices:
        """One of the `used` marks at each station that has any."""
        used = np.flatnonzero(self.used)
        return used[first_of_each(self.stations[used])]

    @cached_property
    def island_offsets(self) -> Floats:
        return np.zeros_like(self.ordinary_noise) if self.islands is None else self.islands.at(self.sites.positions)[0]

    @property
    def local_factors(self) -> Floats:
        return np.column_stack([self.sites.amplitude, np.log(self.scale), np.sqrt(self.local_noise)])


def estimate_stochastic_model(
    positions: Floats, trend: Trend, variances: Floats | None, method: Method
) -> StochasticModel:
    """Estimate the covariance and find the blunders.

    Parameters
    ----------
    positions
        The marks, as (n, 3) Cartesian metres.
    trend
        The parametric part of the model, with the values at the marks.
    variances
        The marks' own, as (n, components) square metres, if they have any.
    method
        How the covariance is found, and what becomes of blunders.

    Returns
    -------
    StochasticModel
        The covariance, each mark's noise and the flagged marks, for `collocate`.

    Raises
    ------
    UndeterminedError
        If the marks do not determine the trend.
    """
    count = len(positions)
    first = robust_trend(trend, count)
    misfit, start = first.equations.misfit, first.parameters
    known = np.zeros_like(misfit) if variances is None else variances
    stations = stations_of(positions)
    is_large = stations.max() + 1 >= FEWEST_FOR_LOCAL
    if is_large:
        flagged, suspects = blunders_among_many(positions, misfit, known.mean(axis=1), stations), np.zeros(count, bool)
    else:
        flagged, suspects = blunders_among_few(positions, first.equations, known.mean(axis=1), stations)
    if flagged.any():
        start = robust_trend(trend.take(~flagged), int(np.sum(~flagged))).parameters
    used = np.ones(count, dtype=bool) if method.keep_outliers else ~flagged
    plain = StochasticModel.unscaled(Sites(positions, (), known, plain_amplitude(count)), "", start, flagged, used)
    plain = replace(plain, suspects=tuple(np.flatnonzero(suspects).tolist()), known_stations=stations)
    if not method.signal:
        return without_signal(plain, trend, variances)
    if method.given is not None or method.empirical:
        return _with_fixed_covariance(plain, trend, variances, method)
    if not is_large or method.stationary or method.kernels:
        # Marks at one station share their errors, which one covariance would take for a signal with no noise.
        sound = np.flatnonzero(~flagged)
        return _with_reml(plain, trend, method, sound[first_of_each(stations[sound])])
    return _with_local_covariance(plain, trend, method)


def _with_reml(plain: StochasticModel, trend: Trend, method: Method, sample: Indices) -> StochasticModel:
    """With the one covariance that the marks in `sample` make most likely."""
    known = plain.sites.noise[sample]
    evidence = CovarianceSample(
        plain.sites.positions[sample], trend.take(sample).linearise(plain.start), known.mean(axis=1)
    )
    scales = Scales.of(evidence.positions, evidence.equations.misfit)
    pooled = best_covariance(evidence, scales, method.kernels)
    covariances = by_component(evidence, scales, pooled, known) if method.per_component else (pooled,) * known.shape[1]
    added = np.array([covariance.noise_variance for covariance in covariances])
    exact = len(sample) <= EXACT_LIKELIHOOD_MARKS
    return replace(
        plain,
        sites=replace(plain.sites, covariances=covariances, noise=plain.sites.noise + added),
        source="restricted maximum likelihood" + ("" if exact else " (nearest-neighbour approximation)"),
        ordinary_noise=plain.ordinary_noise + added,
    )


def _with_local_covariance(plain: StochasticModel, trend: Trend, method: Method) -> StochasticModel:
    positions, known, used = plain.sites.positions, plain.sites.noise, plain.used
    equations = trend.linearise(plain.start)
    fit = LocalFit.of(
        positions[used],
        equations.take(used),
        known[used],
        per_component=method.per_component,
        robust=not method.keep_outliers,
    )
    local = fit.model()
    ordinary = known + [covariance.noise_variance for covariance in local.sites.covariances]
    noise, amplitude = ordinary.copy(), np.empty((len(positions), local.sites.amplitude.shape[1]))
    noise[used] = known[used] + (local.sites.noise - fit.known)[local.place]
    amplitude[used] = local.sites.amplitude[local.place]
    amplitude[~used] = local.amplitudes.at(positions[~used], compiled=fit.estimator.compiled)
    return replace(
        plain,
        sites=Sites(positions, local.sites.covariances, noise, amplitude),
        source="estimated locally",
        ordinary_noise=ordinary,
        local=(local,),
        k_fold=fit.k_fold(positions, equations.misfit, plain.stations, used),
        engine=method.engine,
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
    covariance = Covariance((), float(noise[0, 0]) if variances is None else 0.0)
    sites = Sites(stochastic_model.sites.positions, (covariance,) * components, noise, plain_amplitude(count))
    plain = StochasticModel.unscaled(
        sites, "none: the trend alone", solution.parameters, stochastic_model.flagged, used
    )
    return replace(plain, suspects=stochastic_model.suspects, known_stations=stochastic_model.stations)


def _with_fixed_covariance(
    plain: StochasticModel, trend: Trend, variances: Floats | None, method: Method
) -> StochasticModel:
    known, used = plain.ordinary_noise, plain.used
    components = list(range(known.shape[1]))
    if method.given is not None:
        covariances = method.given * (len(components) // len(method.given))
    else:
        residual = trend.linearise(without_signal(plain, trend, variances).start).misfit
        sample = plain.used_stations
        classes = DistanceClasses.of(plain.sites.positions[sample], residual[sample], method.class_width)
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
