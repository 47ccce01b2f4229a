"""Choosing among trends by cross-validation, and finding a blunder among marks too few for the usual screening."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
import scipy

from gridforge._support.arrays import Floats, Indices, Mask
from gridforge.collocation.trend import Trend, robust_trend, weighted_trend

FEW_MARKS = 12
"""Up to this many, each mark is tested against all the others. Among more, it has neighbours to be tested against."""
LEAST_BLUNDER = 0.02
"""Metres. A mark that agrees this well is within what GNSS control is good for, however well the others agree."""

_FALSE_ALARM_RATE = 0.001
_CONFIDENCE = 0.9
_WORTH_A_PARAMETER = 0.02
_ROUNDING = 0.0003
"""Metres: the RMS that writing coordinates to the millimetre leaves. No model counts as better than this."""


@dataclass(frozen=True, eq=False)
class Trial:
    """A trend fitted to some of the marks. Residuals are (n, components)."""

    marks: Indices
    parameters: Floats
    residual: Floats
    one_out: Floats
    """Each mark's residual from a fit to the others; NaN if some mark has no others to check it."""
    sigma: Floats
    """(n, 1): each mark's relative standard deviation."""
    trend: Trend | None = None
    variances: Floats | None = None
    """These two are of all the marks, so that a plain least-squares trial can be made again at others."""

    @classmethod
    def of(cls, trend: Trend, used: Mask, variances: Floats | None) -> Self:
        """By weighted least squares. Raises UndeterminedError if the `used` marks do not determine the trend.

        A mark's leave-one-out residual is inv(R) v, where v is its residual and R its block of the redundancy matrix.
        """
        relative = np.ones((int(used.sum()), 1))
        if variances is not None and ((own := variances[used].mean(axis=1, keepdims=True)) > 0).any():
            relative = np.maximum(own, own[own > 0].min())
        solution = weighted_trend(trend.take(used), relative, trend.start)
        sigma = np.sqrt(relative)
        leverage = solution.equations.design @ solution.root / sigma[..., None]
        redundancy = np.eye(leverage.shape[1]) - leverage @ leverage.mT
        residual = solution.equations.misfit
        checked = np.linalg.eigvalsh(redundancy).min() > 1e-9
        one_out = np.linalg.solve(redundancy, residual[..., None])[..., 0] if checked else residual * np.nan
        return cls(
            marks=np.flatnonzero(used),
            parameters=solution.parameters,
            residual=residual,
            one_out=np.asarray(one_out),
            sigma=sigma,
            trend=trend,
            variances=variances,
        )

    @property
    def freedom(self) -> int:
        return self.residual.size - len(self.parameters)

    @property
    def checked(self) -> bool:
        return not np.isnan(self.one_out).any()

    @cached_property
    def rms(self) -> float:
        """Of the leave-one-out residuals' lengths, weighted as the marks are; inf if no mark is redundant."""
        if not self.checked:
            return float("inf")
        return float(np.sqrt(np.average(np.sum(self.one_out**2, axis=1), weights=self.sigma[:, 0] ** -2)))

    def beats(self, other: Trial) -> bool:
        """Whether it predicts the marks better, by more than rounding."""
        return bool(np.hypot(self.rms, _ROUNDING) < (1 - _WORTH_A_PARAMETER) * np.hypot(other.rms, _ROUNDING))

    def matches(self, best: Trial) -> bool:
        """Whether it is within one standard error of the best, or loses too little to be worth a parameter."""
        loss = np.sum(self.one_out**2 - best.one_out**2, axis=1)
        by_chance = loss.mean() <= loss.std() / np.sqrt(len(loss))
        return bool(by_chance or self.rms <= best.rms * (1 + _WORTH_A_PARAMETER) + 1e-5)

    def blunder(self, least: Floats | float = LEAST_BLUNDER) -> int | None:
        """The one mark, if any, whose prediction residual is over `least` and beyond what the others' fit explains.

        This is the F test of the drop in the weighted sum of squares when that mark is left out.
        """
        count, components = self.residual.shape
        if not self.checked or count > FEW_MARKS or (freedom := self.freedom - components) < 2:
            return None
        own = np.sum(self.residual * self.one_out / self.sigma**2, axis=1)
        worst = int(own.argmax())
        rest = max(np.sum((self.residual / self.sigma) ** 2) - own[worst], 0) / freedom
        limit = scipy.special.fdtri(components, freedom, 1 - _FALSE_ALARM_RATE / count)
        is_large = np.linalg.norm(self.one_out[worst]) > np.broadcast_to(least, count)[worst]
        return int(self.marks[worst]) if is_large and own[worst] / components > limit * rest else None


def is_narrow(positions: Floats) -> bool:
    """Whether marks span under a third as much across as along, and so have a direction in which to try a slope."""
    spread = np.linalg.eigvalsh(np.cov(positions.T, ddof=0))
    return bool(9 * spread[-2] < spread[-1])


def is_clearly_smaller(rms: float, other: float, freedom: int) -> bool:
    """Whether one RMS is below another by more than chance, by the F test of two variances."""
    limit = scipy.special.fdtri(freedom, freedom, _CONFIDENCE) if freedom > 0 else np.inf
    return bool((rms**2 + _ROUNDING**2) * limit < other**2 + _ROUNDING**2)


def ordinary_marks(trend: Trend, used: Mask) -> Mask:
    """The marks by which to compare models: among many, all but those that a robust fit leaves far out."""
    if (count := int(used.sum())) <= FEW_MARKS:
        return used
    size = np.linalg.norm(robust_trend(trend.take(used), count).equations.misfit, axis=1)
    ordinary = used.copy()
    ordinary[used] = size <= max(10 * float(np.median(size)), LEAST_BLUNDER)
    return ordinary
