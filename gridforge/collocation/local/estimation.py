"""Estimating a patch's variogram, and the variance inflation of its marks, from their leave-one-out residuals.

The constants come from cross-validation within the sets that docs/accuracy.md lists.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from gridforge._support.arrays import Floats, Indices, Mask
from gridforge.collocation.blunders import AGREEMENT, GROSS, WITNESSES
from gridforge.collocation.covariance import SMALLEST_VARIANCE
from gridforge.collocation.local.constants import WEIGHTLESS
from gridforge.collocation.local.kriging import Kriging, leave_one_out
from gridforge.collocation.local.neighbourhoods import CENTRAL, MEMBERS
from gridforge.collocation.local.patches import Frames, Patches, Rows
from gridforge.collocation.local.robust import (
    damped,
    majority_shift,
    median_of,
    posterior,
    robust_plane,
    squared,
    student_score,
)
from gridforge.collocation.local.variogram import CANDIDATES, NUGGETS, SHAPES

_WEIGHTS = 1.5 / np.linspace(1, 5, MEMBERS)
"""A mark says less of the patch the farther out it lies. A fall to a third or a seventh does alike."""
_WILD = 10.0
"""Times the patch's median departure from its plane. No Gaussian signal or noise goes so far."""
_INCREDIBLE = 300.0
_LARGEST_STRAIN = 0.005
"""Marks that bear each other out are still wild at that many medians, and this share of their distance from others."""
_INFLATION_START = 8.0
_INFLATION_RATE = 0.02
"""A mark's variance gains this share of its squared residual beyond that many variances. Halving or doubling either
changes the errors by under a percent."""
_INFLATION_PASSES = 2
_AVERAGING_NUGGET = 20.0
"""So much noise leaves little but the local mean: the best guess between surveys that contradict each other."""
_SHIFT_LIMIT = 0.5
"""Of the whole set's mean square error. With no limit, the median is 1% smaller and the RMS up to 3% larger."""
_LEAST_MAJORITY = 1 / 3
"""A patch that wants less of the shift is spared it, and is drawn in half the time. The errors do not change."""
_LARGEST_SQUARE = 10.0
"""Times the 99.5% point of the whole set's squares. It keeps one unnoticed blunder from choosing the variogram."""
_LARGE = 3.0
_SQUARE_WEIGHT = 0.5
"""See `Yardsticks.loss`. More of either gives up median error for RMS."""


@dataclass(frozen=True)
class Yardsticks:
    """What the whole set tells each patch: mostly the sizes of its prediction residuals, in square metres."""

    median: float = 0.0
    mean: float = 1.0
    cap: float = 1.0
    log_prior: tuple[float, ...] = (0.0, 0.0, 0.0)
    """Of the three predictors: kriging, kriging with the majority shift, and averaging."""

    @classmethod
    def of(cls, square: Floats) -> Self:
        median, cap = np.quantile(square, [0.5, 0.995]) + SMALLEST_VARIANCE
        return cls(float(median), float(np.minimum(square, cap).mean()) + SMALLEST_VARIANCE, float(cap))

    @property
    def rms(self) -> float:
        """Metres. In the agencies' sets it is at most 30 medians; more comes of blunders that are yet to be found."""
        return float(np.sqrt(min(self.mean, 30**2 * self.median)))

    @property
    def resolution(self) -> float:
        """Residuals under half the median all score alike, so that marks with equal values do not set the variogram."""
        return self.median / 4 + SMALLEST_VARIANCE

    def loss(self, square: Floats) -> Floats:
        """The first term is what a residual does to the set's median error, and the second what it does to its RMS."""
        bounded = -np.log(1 + _LARGE * self.median / (square + self.resolution))
        return np.asarray(bounded + _SQUARE_WEIGHT * self.cap / self.mean * np.log(1 + square / self.cap))


@dataclass(frozen=True, eq=False)
class Neighbourhoods(Rows):
    """All that is needed to estimate some patches, so that they can be sent to a worker."""

    members: Indices
    places: Floats
    values: Floats
    known_variance: Floats
    """(patches, marks): from each mark's own sigma."""
    absent: Mask
    """(patches, marks): those that take no part."""


@dataclass(frozen=True, eq=False)
class Scores(Rows):
    log_likelihood: Floats
    """(patches, candidates)."""
    log_scale: Floats
    """(patches, candidates): of the scale that fits each."""
    square: Floats
    """(patches, marks): squared residuals under the likeliest candidate."""
    sum_of_squares: Floats
    """(patches, candidates): weighted, and without the wild marks."""


@dataclass(frozen=True, eq=False)
class Variograms(Rows):
    shares: Floats
    nugget: Floats
    scale: Floats

    @classmethod
    def averaged(cls, probability: Floats, log_scale: Floats) -> Self:
        """The posterior mean of the candidates' shapes, and the geometric mean of their nuggets and scales."""
        shape, nugget = np.array(CANDIDATES).T
        shares = probability @ (shape[:, None] == np.unique(shape))
        return cls(shares, np.exp(probability @ np.log(nugget)), np.exp(np.sum(probability * log_scale, axis=1)))

    def towards(self, other: Self, share: Floats) -> Self:
        """Each moved by its share of the way to the one `other`."""
        shares = self.shares + share[:, None] * (other.shares - self.shares)
        return replace(self, shares=shares, nugget=self.nugget + share * (other.nugget - self.nugget))


@dataclass(frozen=True, eq=False)
class Outcome(Rows):
    """How each member of each patch fares under the patch's stochastic model."""

    residual: Floats
    variance: Floats
    """Of a new mark in its place, without a sigma of its own."""
    inflation: Floats
    """Square metres; infinite if it was absent."""
    discounted: Mask
    """Whether it was absent, or wild, and so had no say in the variogram."""
    support: Floats
    """(patches, 3): the score of each predictor."""


class Batch:
    """Some patches, with their marks screened against a robust plane. Unless `robust`, every mark keeps its weight."""

    def __init__(self, marks: Neighbourhoods, yardsticks: Yardsticks, *, robust: bool, compiled: bool) -> None:
        self._marks, self._yardsticks, self._robust, self._compiled = marks, yardsticks, robust, compiled
        self._frames = Frames.of(marks.places, _spacing(marks.places))
        self._components = marks.values.shape[2]
        weight = ~marks.absent * _WEIGHTS
        self._plane = robust_plane(self._frames.design, marks.values, weight, CENTRAL, compiled=compiled)
        self._values = marks.values - self._plane[:, :1]
        self._departures = marks.values - self._frames.design @ self._plane
        self._square = squared(self._departures)
        self._usual = median_of(self._square + marks.known_variance, weight) + yardsticks.resolution
        self._discounted = marks.absent | self._wild() if robust else marks.absent
        self._all_weight, self._weight = weight, weight * ~self._discounted

    def _wild(self) -> Mask:
        marks, offsets = self._marks, self._frames.offsets
        wild = ~marks.absent & (self._square > _WILD**2 * (self._usual + marks.known_variance))
        patch, mark = np.nonzero(wild)
        square, usual = self._square[patch, mark], self._usual[patch, 0]
        away = squared(offsets[patch] - offsets[patch, mark, None])
        agree = squared(self._departures[patch] - self._departures[patch, mark, None]) < AGREEMENT**2 * square[:, None]
        near = away <= np.partition(away, WITNESSES, axis=1)[:, WITNESSES, None]
        witnessed = np.sum(agree & near & ~marks.absent[patch], axis=1) > 1
        gap = np.where((wild | marks.absent)[patch], np.inf, away).min(axis=1)
        # The plane is fitted within about two spacings, and its error grows with distance beyond them.
        remote = square < _WILD**2 * usual * gap / 2**2
        strained = square > _LARGEST_STRAIN**2 * gap * self._frames.spacing[patch] ** 2
        # At the fringe they have patches of their own, and here a step between islands would only leak into the cell.
        witnessed &= (mark < CENTRAL) | (square < (GROSS * self._yardsticks.rms) ** 2)
        wild[patch, mark] = ~(witnessed | remote) | (strained & (square > _INCREDIBLE**2 * usual))
        return wild

    @cached_property
    def _first_inflation(self) -> Floats:
        """Over the scale."""
        return np.where(self._marks.absent, WEIGHTLESS, self._discounted * self._square / self._usual)

    def _shape(self, shares: Floats) -> Floats:
        return self._frames.semivariances(shares, compiled=self._compiled)

    def _leave_one_out(self, shape: Floats, noises: Floats) -> tuple[Floats, Floats]:
        return leave_one_out(shape, noises, self._values, compiled=self._compiled)

    def _scored(self, square: Floats, variance: Floats) -> tuple[Floats, Floats]:
        return student_score(square + self._yardsticks.resolution, variance, self._weight, self._components)

    def scores(self) -> Scores:
        """Of every candidate variogram."""
        # The marks' own sigmas are in metres, so they need a scale before it has been fitted.
        nuggets = NUGGETS[:, None, None]
        noises = nuggets + self._marks.known_variance * (1 + nuggets) / self._usual
        square, variance = np.empty((2, SHAPES, *noises.shape))
        for index, pure in enumerate(np.eye(SHAPES)):
            shape = self._shape(np.tile(pure, (len(self._marks), 1)))
            residual, error = self._leave_one_out(shape, noises + self._first_inflation)
            square[index], variance[index] = squared(residual), error + noises
        square, variance = (each.reshape(len(CANDIDATES), *self._square.shape) for each in (square, variance))
        likelihood, scale = self._scored(square, variance)
        likeliest = square[likelihood.argmax(axis=0), np.arange(len(self._marks))]
        sums = np.einsum("cpm,pm->pc", np.minimum(square, _LARGEST_SQUARE * self._yardsticks.cap), self._weight)
        return Scores(likelihood.T, np.log(scale.T), likeliest, sums)

    def weighed(self, variograms: Variograms) -> tuple[Patches, Outcome]:
        """Inflate the variance of marks that disagree. Then follow the majority or average, as predicts best."""
        marks, shape = self._marks, self._shape(variograms.shares)
        nugget, scale, inflation = variograms.nugget[:, None], variograms.scale[:, None], self._first_inflation
        # Where the marks' own sigmas explain all, the scale would fall until no mark had any weight.
        least = 1e-3 * median_of(marks.known_variance, self._weight)
        for _ in range(_INFLATION_PASSES * self._robust):
            noise = nugget + marks.known_variance / np.maximum(scale, least)
            (residual,), (error,) = self._leave_one_out(shape, (noise + inflation)[None])
            square = squared(residual)
            scale = self._scored(square, error + noise)[1][:, None]
            excess = square / scale - _INFLATION_START * self._components * (error + noise)
            inflation = np.where(marks.absent, WEIGHTLESS, _INFLATION_RATE * np.maximum(excess, 0))
        known = marks.known_variance / np.maximum(scale, least)

        kriging = Kriging(shape, nugget + known + inflation, compiled=self._compiled)
        residual, error = kriging.leave_one_out(self._values)
        shift = self._robust * majority_shift(
            kriging.leave_one_out_weights(), kriging.weighted(self._departures), compiled=self._compiled
        )
        limit = np.full(len(marks), _SHIFT_LIMIT * self._yardsticks.mean)
        shift = damped(shift, limit[:, None])
        gain = (1 + nugget + _AVERAGING_NUGGET) / (1 + nugget)
        averaging = np.minimum(nugget + _AVERAGING_NUGGET + gain * (known + self._first_inflation), WEIGHTLESS)
        (averaged,), (averaged_error,) = self._leave_one_out(shape, averaging[None])
        loss = self._yardsticks.loss(squared(np.array([residual, residual - shift, averaged])))
        support = -self._components * np.einsum("opm,pm->po", loss, self._all_weight)
        probability = posterior(support + self._yardsticks.log_prior)

        averages = (probability[:, 2:] > 0.5) & self._robust
        majority = self._robust * ~averages[:, 0] * probability[:, 1] / (1 + 1e-9 - probability[:, 2])
        majority[majority < _LEAST_MAJORITY] = 0
        residual = np.where(averages[..., None], averaged, residual - majority[:, None, None] * shift)
        nugget, noise = nugget + _AVERAGING_NUGGET * averages, np.where(averages, averaging, kriging.noise)
        error, known = np.where(averages, averaged_error, error) + nugget, np.where(averages, gain * known, known)
        scale = student_score(squared(residual), error + known, self._weight, self._components)[1]
        patches = Patches(
            marks.members,
            self._frames.spacing,
            self._plane,
            variograms.shares,
            scale,
            nugget[:, 0],
            noise,
            majority,
            limit,
        )
        added = np.where(marks.absent, np.inf, np.maximum(noise - nugget - known, 0) * scale[:, None])
        return patches, Outcome(residual, error * scale[:, None], added, self._discounted, support)


def _spacing(places: Floats) -> Floats:
    """How far apart the marks would be if they were spread evenly; at least a millimetre."""
    everyone = np.ones(places.shape[:2])
    square = squared(places - median_of(places, everyone))
    # Where most of the marks coincide, the others set the spacing.
    square = np.maximum(median_of(square, everyone)[:, 0], 1e-6 * square.max(axis=1))
    return np.asarray(np.maximum(np.sqrt(square * 2 * np.pi / places.shape[1]), 1e-3))
