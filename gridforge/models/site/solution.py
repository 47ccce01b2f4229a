"""A site's positions or its heights, solved with collocation where the marks show a need of it."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from numpy.typing import NDArray

from gridforge._support.arrays import Floats
from gridforge.collocation import Collocation, Trend, UndeterminedError, collocate
from gridforge.collocation.selection import Trial, is_clearly_smaller
from gridforge.models.holding import hold, with_zero_sigma
from gridforge.models.result import Residuals, Role, stochastic_model_of, within_control
from gridforge.models.site.sections import ModelRow
from gridforge.models.site.settings import SiteSettings
from gridforge.points import CommonPoints
from gridforge.settings import FitSettings

Roles = NDArray[np.int8]

_FEWEST_FOR_COLLOCATION = 15
"""Fewer marks cannot show a covariance's size and length as well as a trend."""


@dataclass(frozen=True, eq=False)
class SiteSolution:
    """Positions or heights, fitted."""

    collocation: Collocation
    residuals: Residuals
    passed_over: list[ModelRow]

    @classmethod
    def of(
        cls, points: CommonPoints, roles: Roles, places: Floats, trend: Trend, noise: Floats | None, asked: SiteSettings
    ) -> Self:
        """The trend alone, or with collocation if that was asked for or predicts clearly better."""
        free = cls._free(points, roles, places, trend, noise, asked)
        holding = FitSettings(hold=asked.hold, collocation=free.collocation.field.sites.has_signal)
        return cls(*hold(free.collocation, free.residuals, places, with_zero_sigma(noise), holding), free.passed_over)

    @classmethod
    def _free(
        cls, points: CommonPoints, roles: Roles, places: Floats, trend: Trend, noise: Floats | None, asked: SiteSettings
    ) -> Self:
        """The same, with no mark held."""
        used = (roles == Role.USED) | (roles == Role.OUTLIER_KEPT)
        own, fitted_roles = trend.take(used), np.where(used, Role.USED, roles).astype(np.int8)
        asked = within_control(asked, points, own, places[used])

        def fitted(settings: SiteSettings) -> tuple[Collocation, Residuals]:
            method = settings.method(own.linearise(own.start).misfit.shape[1])
            model = stochastic_model_of(places[used], own, None if noise is None else noise[used], method)
            collocation = collocate(own, model)
            residuals = Residuals.of(fitted_roles, places, trend, noise, collocation)
            return collocation, replace(residuals, roles=np.where(roles == Role.USED, residuals.roles, roles))

        if asked.has_covariance:
            return cls(*fitted(asked), [])
        plain = fitted(replace(asked, collocation=False))
        if not asked.collocation or used.sum() < _FEWEST_FOR_COLLOCATION:
            return cls(*plain, [])
        whole = fitted(asked)
        both = plain[1].in_fit & whole[1].in_fit
        alone, with_signal = (float(np.sqrt(np.mean(each[1].one_out.size[both] ** 2))) for each in (plain, whole))
        if whole[0].field.sites.has_signal and is_clearly_smaller(with_signal, alone, plain[0].noise.size):
            return cls(*whole, [])
        count = len(plain[0].parameters)
        return cls(
            *plain, [ModelRow(model="collocation", parameters=count, cross_validated_rms_m=with_signal, chosen=False)]
        )

    @property
    def suffix(self) -> str:
        return " with collocation" if self.collocation.field.sites.has_signal else ""

    def comparison(self, tried: list[tuple[str, Trial]], chosen: Trial) -> list[ModelRow]:
        rows = [
            ModelRow(
                model=name,
                parameters=len(trial.parameters),
                cross_validated_rms_m=self.rms if trial is chosen and not self.suffix else self._rms_of(trial),
                chosen=trial is chosen and not self.suffix,
            )
            for name, trial in tried
        ]
        rows += self.passed_over
        if self.suffix:
            count = len(chosen.parameters)
            rows.append(ModelRow(model="collocation", parameters=count, cross_validated_rms_m=self.rms, chosen=True))
        return rows

    def _rms_of(self, trial: Trial) -> float | None:
        """At the marks of this solution's own figure. The choice was made at fewer, where a poor model looks better."""
        assert trial.trend is not None
        try:
            one_out = Trial.of(trial.trend, self.residuals.in_fit, trial.variances).one_out
        except UndeterminedError:
            return None
        return None if np.isnan(one_out).any() else float(np.sqrt(np.mean(np.sum(one_out**2, axis=1))))

    @property
    def rms(self) -> float | None:
        return None if np.isnan(self.residuals.rms) else self.residuals.rms
