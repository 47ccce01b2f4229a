"""The local stochastic model of a whole set of marks, and its blunders."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Self

import numpy as np

from gridforge._support.arrays import Floats, Indices, Mask
from gridforge._support.distances import nearest
from gridforge._support.parallel import portable_map, slices
from gridforge.collocation.blunders import blunders_among_many, enclosed_blunders, scattered_blunders
from gridforge.collocation.covariance import SMALLEST_VARIANCE
from gridforge.collocation.local.constants import WEIGHTLESS
from gridforge.collocation.local.estimation import Batch, Neighbourhoods, Outcome, Scores, Variograms, Yardsticks
from gridforge.collocation.local.neighbourhoods import CENTRAL, MEMBERS, neighbourhoods
from gridforge.collocation.local.patches import BATCH, Frames, Patches
from gridforge.collocation.local.robust import posterior, squared, weighted_plane
from gridforge.collocation.local.surface import Surface

FEWEST_FOR_LOCAL = 30
"""A patch's marks, and a block to leave out."""
_WORTH_COMPILING = 1500
"""With about so many marks, the compiled loops save the time that it takes to load them."""
_PILOT_PATCHES = 128
_PRIOR_PATCHES = 64
"""The whole set counts for at most this many patches, so that a patch can still outvote it."""
_PREDICTOR_PRIOR = 2.0
"""The power on the prior of the predictors, whose scores are noisier. It lowers the median error by 0.5%."""
_POOLED_PATCHES = 20
"""A patch's variogram is scored at its own marks and, with as much weight again, at those of the patches around it.
With 8 the RMS is 0.3% larger, and with 40 no smaller."""
_SQUARES_FREEDOM = 200
"""The whole set's sums of squares are compared as if of so many Gaussian residuals, since a few rule them."""
_ROUGH = 0.5
"""A patch leans half way if its median square is this share of the whole set's mean. 0.2 does alike."""
_MOST_REFITS = 2


@dataclass(frozen=True, eq=False)
class Estimator:
    """The marks, and what the whole set tells every patch."""

    positions: Floats
    values: Floats
    known_variance: Floats
    """(n,): from each mark's own sigma."""
    yardsticks: Yardsticks
    robust: bool

    @property
    def compiled(self) -> bool:
        return len(self.positions) >= _WORTH_COMPILING

    def scores(self, members: Indices, absent: Mask) -> Scores:
        batches = slices(len(members), BATCH)
        jobs = ((self._batch(members[rows], absent[rows]),) for rows in batches)
        return Scores.joined(list(portable_map(_scores, jobs, len(batches), "Estimating local covariances")))

    def weighed(self, members: Indices, absent: Mask, variograms: Variograms) -> tuple[Patches, Outcome]:
        batches = slices(len(members), BATCH)
        jobs = ((self._batch(members[rows], absent[rows]), variograms.take(rows)) for rows in batches)
        patches, outcomes = zip(*portable_map(_weighed, jobs, len(batches), "Weighing the marks"), strict=True)
        return Patches.joined(patches), Outcome.joined(outcomes)

    def _batch(self, members: Indices, absent: Mask) -> Callable[[], Batch]:
        """The screening is left to the worker."""
        places, values = (array.take(members, axis=0) for array in (self.positions, self.values))
        marks = Neighbourhoods(members, places, values, self.known_variance[members], absent)
        return partial(Batch, marks, self.yardsticks, robust=self.robust, compiled=self.compiled)


def _scores(batch: Callable[[], Batch]) -> Scores:
    return batch().scores()


def _weighed(batch: Callable[[], Batch], variograms: Variograms) -> tuple[Patches, Outcome]:
    return batch().weighed(variograms)


@dataclass(frozen=True, eq=False)
class LocalModel:
    estimator: Estimator
    variograms: Variograms
    surface: Surface
    residual: Floats
    """(n, components): leave-one-out, while blunders still take part."""
    standardised: Floats
    """(n,): the length of that residual over its sigma."""
    variance_inflation: Floats
    """(n,) square metres, blended over the patches in which each mark takes part."""

    @classmethod
    def fit(cls, positions: Floats, values: Floats, known_variance: Floats, *, robust: bool = True) -> Self:
        """Estimate every patch. Unless `robust`, every mark keeps its weight."""
        # Rows are gathered for every batch, and numpy would first copy the whole of an array in another order.
        positions, values = np.ascontiguousarray(positions), np.ascontiguousarray(values)
        partition, members = neighbourhoods(positions)
        gross = scattered_blunders(positions, values) & robust
        absent = absent_members(members, gross)
        estimator = Estimator(positions, values, known_variance, Yardsticks(), robust)
        pilot = np.random.default_rng(0).permutation(len(members))[:_PILOT_PATCHES]
        estimator = replace(estimator, yardsticks=_yardsticks(estimator.scores(members[pilot], absent[pilot])))
        if robust:
            gross |= enclosed_blunders(positions, values, members, estimator.yardsticks.rms)
            absent = absent_members(members, gross)
        scores = estimator.scores(members, absent)
        estimator = replace(estimator, yardsticks=_yardsticks(scores))
        centres = positions[members[:, : MEMBERS // 3]].mean(axis=1)
        around = nearest(centres, centres, min(_POOLED_PATCHES + 1, len(centres)))[1][:, 1:]
        variograms = _averaged(scores, around, lean=robust)
        support = estimator.weighed(members[pilot], absent[pilot], variograms.take(pilot))[1].support
        prior = tuple((_PREDICTOR_PRIOR * _log_prior(support)).tolist())
        estimator = replace(estimator, yardsticks=replace(estimator.yardsticks, log_prior=prior))
        patches, outcome = estimator.weighed(members, absent, variograms)

        for refits_left in range(_MOST_REFITS * robust, -1, -1):
            surface = Surface(positions, values, partition, patches, estimator.compiled)
            residual, variance = surface.blended((outcome.residual, outcome.variance))[0]
            standardised = np.sqrt(squared(residual) / (variance + known_variance))
            absent = absent_members(members, blunders_among_many(positions, values, residual, standardised))
            # Student's distribution copes with a blunder or two in a patch. More may have hidden others.
            hiding = np.sum(absent & ~outcome.discounted, axis=1) > 2
            stale = np.flatnonzero(hiding | np.any(~absent & np.isinf(outcome.inflation), axis=1))
            if not refits_left or not len(stale):
                break
            scores = scores.updated(stale, estimator.scores(members[stale], absent[stale]))
            variograms = variograms.updated(stale, _averaged(scores, around, lean=robust).take(stale))
            again = estimator.weighed(members[stale], absent[stale], variograms.take(stale))
            patches, outcome = patches.updated(stale, again[0]), outcome.updated(stale, again[1])
        inflation = np.nan_to_num(surface.mean_at_marks(np.nan_to_num(outcome.inflation[..., None], posinf=0))[:, 0])
        return cls(estimator, variograms, surface, residual, standardised, inflation)

    def without(self, flagged: Mask) -> Self:
        """With no weight for these marks."""
        patches = self.surface.patches
        noise = np.where(absent_members(patches.members, flagged), WEIGHTLESS, patches.noise)
        return replace(self, surface=replace(self.surface, patches=replace(patches, noise=noise)))

    def for_values(self, values: Floats) -> Self:
        """The same model for what a slightly different trend leaves."""
        surface, patches = self.surface, self.surface.patches
        design = Frames.of(surface.positions[patches.members], patches.spacing).design
        change = weighted_plane(design, (values - surface.values)[patches.members], np.ones(patches.members.shape))
        surface = replace(
            surface, values=np.ascontiguousarray(values), patches=replace(patches, plane=patches.plane + change)
        )
        return replace(self, estimator=replace(self.estimator, values=surface.values), surface=surface)


def absent_members(members: Indices, absent: Mask) -> Mask:
    """Which members are absent; none in a patch where they are most of the marks, and so can hardly be blunders."""
    found = absent[members]
    return np.asarray(found & (np.sum(~found, axis=1, keepdims=True) >= MEMBERS // 4))


def _yardsticks(scores: Scores) -> Yardsticks:
    return Yardsticks.of(scores.square[:, :CENTRAL])


def _averaged(scores: Scores, around: Indices, *, lean: bool) -> Variograms:
    """Each patch's variogram, under the prior that the whole set gives by empirical Bayes.

    The roughest patches make most of the set's RMS, and their own scores are the least steady. So they may `lean`
    towards the variogram that gives the whole set its least squares.
    """
    pooled = scores.log_likelihood + sum(scores.log_likelihood[other] for other in around.T) / max(around.shape[1], 1)
    log_prior = _log_prior(pooled[:: max(1, len(pooled) // 2000)])
    own = Variograms.averaged(posterior(pooled + log_prior), scores.log_scale)
    total = scores.sum_of_squares.sum(axis=0, keepdims=True) + SMALLEST_VARIANCE
    whole = Variograms.averaged(posterior(-_SQUARES_FREEDOM / 2 * np.log(total)), scores.log_scale[:1])
    usual = np.median(scores.square, axis=1)
    return own.towards(whole, lean * usual / (usual + _ROUGH * _yardsticks(scores).mean))


def _log_prior(scores: Floats) -> Floats:
    """Of the columns of (patches, choices) log-likelihoods, by expectation-maximisation."""
    log_prior = np.zeros(scores.shape[1])
    for _ in range(10):
        # Each choice counts for one patch more than it wins (Laplace's rule), so none is ruled out.
        log_prior = np.log(posterior(scores + log_prior).mean(axis=0) * min(len(scores), _PRIOR_PATCHES) + 1)
    return log_prior
