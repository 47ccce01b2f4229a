"""A finished fit: the model, and how it does at each mark."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from enum import IntEnum
from typing import Self, TypeVar

import numpy as np
from numpy.typing import NDArray

from gridforge._support.arrays import Floats, Mask
from gridforge._support.toml_tables import nearest_word
from gridforge.collocation import Collocation, Method, StochasticModel, Trend, estimate_stochastic_model
from gridforge.collocation.calibration import point_95
from gridforge.collocation.few_marks import FEWEST_FOR_COVARIANCE, is_least_control, is_redundant, uncorrelated
from gridforge.collocation.fit import PredictionResiduals, prediction_residuals
from gridforge.collocation.solvers.dense import DenseSolution, Whitener
from gridforge.collocation.stochastic_model import without_signal
from gridforge.errors import InputError
from gridforge.geodesy.area import Bounds
from gridforge.models.details import Details
from gridforge.models.model import Model
from gridforge.operation.terms import ResidualUnit
from gridforge.points.sets import Marks
from gridforge.settings import FitSettings

S = TypeVar("S", bound=FitSettings)

ONE_LINE_WARNING = "The marks lie on one line. The model is tested only along it; add marks to either side."
_MISPLACED_METRES = 1000.0


class Role(IntEnum):
    """What part a mark plays."""

    USED = 0
    BLUNDER = 1
    """Flagged, and given no weight."""
    OUTLIER_KEPT = 2
    """Flagged, and kept on request."""
    SCREENED = 3
    """Flagged and left out by three-sigma screening."""
    CHECK = 4
    EXCLUDED = 5
    OFF_GEOID = 6
    """This role and the next two are those of marks that have no residual."""
    HEIGHT_ONLY = 7
    POSITION_ONLY = 8
    CONSTRAINT = 9
    """Held. It shapes the model, and stays out of the accuracy."""


def first_roles(marks: Marks, settings: FitSettings) -> NDArray[np.int8]:
    """Each mark's role before the fit, from the ids that the user named."""
    roles = np.zeros(len(marks), dtype=np.int8)
    roles[named_marks(marks, "--check", settings.check)] = Role.CHECK
    roles[named_marks(marks, "--exclude", settings.exclude)] = Role.EXCLUDED
    return roles


def named_marks(marks: Marks, flag: str, entries: Sequence[str]) -> Mask:
    """Each entry is a list of ids between commas, unless it is itself an id."""
    if not entries:
        return np.zeros(len(marks), dtype=bool)
    known = set(marks.ids)
    named = {part.strip() for entry in entries for part in ([entry] if entry in known else entry.split(","))}
    for name in sorted(named - known - {"", *marks.skipped}):
        close = nearest_word(name, known) if len(known) < 5000 else None
        hint = f"Did you mean {close!r}?" if close else "Check the id, and its case."
        raise InputError(f"{flag} names {name!r}, which is not a mark in {marks.origin}. {hint}")
    return np.array([name in named for name in marks.ids])


def require_marks(marks: Marks, fitted: Mask, positions: Floats, needed: int = 1) -> None:
    """Refuse fewer marks than determine the model, and a few that are the same mark over again."""
    count = int(fitted.sum())
    if count < needed:
        remedy = "Add marks, or choose a simpler trend." if needed > 1 else "Add marks."
        raise InputError(
            f"{marks.origin}: too few marks. {count} can be used, and the model needs at least {needed}. {remedy}"
        )
    places = len(np.unique(np.round(positions[fitted][:: max(1, count // 5000)], 2), axis=0))
    if places < min(count, FEWEST_FOR_COVARIANCE):
        raise InputError(
            f"{marks.origin}: the {count} marks coincide in {places} place(s), and so cannot check one another. "
            "Give marks at three places or more, or give each place once."
        )


def within_control[S: FitSettings](settings: S, marks: Marks, trend: Trend, positions: Floats) -> S:
    """The settings, with no collocation if the marks of this trend are too few for any."""
    if not is_least_control(trend, positions):
        return settings
    if settings.covariance != "local" or settings.kernel:
        raise InputError(f"{marks.origin}: too few marks for a covariance. Add marks, or drop the covariance settings.")
    return replace(settings, collocation=False)


def stochastic_model_of(positions: Floats, trend: Trend, variances: Floats | None, method: Method) -> StochasticModel:
    """As `estimate_stochastic_model`, for any number of marks that determines the trend."""
    if is_least_control(trend, positions):
        return uncorrelated(positions, trend, variances)
    return estimate_stochastic_model(positions, trend, variances, method)


def on_one_line(positions: Floats) -> bool:
    """Whether the marks, seen from above, stray from a line by under a hundredth of its length."""
    centred = positions - positions.mean(axis=0)
    if (radius := np.linalg.norm(positions.mean(axis=0))) > 1e6 and np.ptp(positions[:, 2]) > 0:
        up = positions.mean(axis=0) / radius
        centred = centred - np.outer(centred @ up, up)
    spread = np.linalg.eigvalsh(centred.T @ centred)
    return bool(spread[1] < 1e-4 * spread[2])


@dataclass(frozen=True, eq=False)
class Residuals:
    """Observed minus modelled, in metres: a row for each mark in the file, a column for each component."""

    roles: NDArray[np.int8]
    trend: Floats
    """What the trend leaves: signal plus noise."""
    fitted: Floats
    """What the whole model leaves: the noise."""
    fitted_sigma: Floats
    one_out: PredictionResiduals
    """NaN at the marks of a fit that has no redundant mark."""
    blocks_out: PredictionResiduals
    trend_alone: Floats
    """Leave-one-out residuals of the same trend fitted with no collocation."""
    weight: Floats
    """(n,): 1 for a mark with its ordinary weight, down to 0."""
    suspects: tuple[int, ...] = ()
    """Where a blunder is likely but the marks cannot tell which it is: the rows of those that it may be."""
    held: Mask = field(kw_only=True)
    """The marks that the model is to pass through."""
    disputed: Mask = field(kw_only=True)
    """Those of them that would otherwise have been flagged."""

    @classmethod
    def of(
        cls, roles: NDArray[np.int8], positions: Floats, trend: Trend, variances: Floats | None, fit: Collocation
    ) -> Self:
        """`roles` are those before the fit, which was made to the marks that they call used."""
        in_model, stochastic_model = roles == Role.USED, fit.stochastic_model
        aside = ~in_model & (roles < Role.OFF_GEOID)
        equations = trend.take(aside).linearise(fit.parameters)
        unseen = prediction_residuals(fit.field, positions[aside], equations)
        # Adding this blanks the figures that need a redundant mark.
        unknown = 0.0 if is_redundant(trend.take(in_model), stochastic_model.stations) else np.nan

        def everywhere(of_fitted: Floats, of_aside: Floats | float) -> Floats:
            result = np.full((len(roles), of_fitted.shape[1]), np.nan)
            result[in_model], result[aside] = of_fitted, of_aside
            return result

        def cv_residuals(own: PredictionResiduals) -> PredictionResiduals:
            residual = everywhere(own.residual + unknown, unseen.residual)
            return PredictionResiduals(residual, everywhere(own.sigma, unseen.sigma) + unknown)

        trend_alone = _one_out_of_trend(fit, trend.take(in_model), None if variances is None else variances[in_model])
        roles = roles.copy()
        roles[in_model] = np.where(
            stochastic_model.flagged, np.where(stochastic_model.used, Role.OUTLIER_KEPT, Role.BLUNDER), Role.USED
        )
        weight = np.zeros(len(roles))
        weight[in_model] = _weights(fit)
        return cls(
            roles=roles,
            trend=everywhere(fit.trend_residual, equations.misfit),
            fitted=everywhere(fit.noise, unseen.residual),
            fitted_sigma=everywhere(fit.noise_sigma + unknown, np.nan),
            one_out=cv_residuals(fit.one_out),
            blocks_out=cv_residuals(fit.blocks_out),
            trend_alone=everywhere(trend_alone + unknown, np.nan),
            weight=weight,
            suspects=tuple(np.flatnonzero(in_model)[list(stochastic_model.suspects)].tolist()),
            held=np.zeros(len(roles), dtype=bool),
            disputed=np.zeros(len(roles), dtype=bool),
        )

    @property
    def flagged(self) -> Mask:
        return np.isin(self.roles, [Role.BLUNDER, Role.OUTLIER_KEPT, Role.SCREENED])

    @property
    def in_fit(self) -> Mask:
        """The marks that shaped the model and that give its accuracy."""
        return np.isin(self.roles, [Role.USED, Role.OUTLIER_KEPT])

    @property
    def shaping(self) -> Mask:
        """Those, and the points that only constrain it."""
        return self.in_fit | self.held

    @property
    def placed(self) -> Mask:
        """The marks that the model's area is to cover. One that is out by a kilometre may not lie where it says."""
        return np.asarray(self.shaping | ((self.one_out.size < _MISPLACED_METRES) & (self.roles != Role.EXCLUDED)))

    @property
    def rms(self) -> float:
        """Of the leave-one-out residuals of those marks, in metres; NaN if no mark is redundant."""
        return float(np.sqrt(np.mean(self.one_out.size[self.in_fit] ** 2)))


def _one_out_of_trend(fit: Collocation, trend: Trend, variances: Floats | None) -> Floats:
    """The leave-one-out residuals of the trend, fitted to the same marks with no collocation."""
    plain = without_signal(fit.stochastic_model, trend, variances)
    alone = DenseSolution(Whitener(plain.sites.take(plain.used)), trend.take(plain.used), plain.start)
    residuals = fit.trend_residual.copy()
    residuals[plain.used] = alone.leave_one_out(plain.stations[plain.used]).residual
    return residuals


def _weights(fit: Collocation) -> Floats:
    """v / (v + e), where v is a mark's leave-one-out variance and e the noise variance added to down-weight it."""
    model = fit.stochastic_model
    variance = np.maximum(fit.one_out.sigma[:, 0] ** 2, 1e-12)
    added = np.maximum(model.sites.noise - model.ordinary_noise, 0)[:, 0]
    return np.where(model.used, variance / (variance + added), 0.0)


@dataclass(frozen=True, eq=False)
class FitPart:
    """Something else that the marks give and that was fitted by itself, such as their vertical velocity."""

    components: tuple[str, ...]
    unit: ResidualUnit
    residuals: Residuals
    in_accuracy: bool = False
    """Whether the fit's accuracy covers it too, as it does a site's heights, if they are checked."""


@dataclass(frozen=True, eq=False)
class Fit:
    """A fitted model with its residuals, before any export. `write_bundle` exports it."""

    model: Model
    settings: FitSettings
    marks: Marks
    coordinates: Floats
    """(n, 3): each mark in the source CRS."""
    bounds: Bounds | None
    """None for a site grid, which has no place on the Earth."""
    collocation: Collocation
    residuals: Residuals
    details: Details
    """Sections of the report that only this kind of fit has. `trend` is always there."""
    warnings: tuple[str, ...]
    parts: Mapping[str, FitPart] = field(default_factory=dict)
    """By name."""
    observed: tuple[str, str, Floats] | None = None
    """A title, a caption and (n, 2) metres east and north, if what the marks give is worth a map of its own."""

    @property
    def checked(self) -> bool:
        """Whether each mark can be predicted from the others. If not, there is no accuracy."""
        return bool(np.isfinite(self.residuals.rms))

    @property
    def optimism(self) -> float:
        """How much larger the residuals of k-fold cross-validation are than those of leave-one-out; at least 1."""
        return self.collocation.optimism

    @property
    def accuracy(self) -> float:
        """The RMS prediction residual, in metres, over the marks that shaped the model; NaN if unchecked."""
        parts = np.nan_to_num([part.residuals.rms for part in self.parts.values() if part.in_accuracy])
        return float(np.linalg.norm([self.optimism * self.residuals.rms, *parts]))

    @property
    def accuracy_95(self) -> float:
        """Metres within which 95% of new marks fall, marks like the flagged ones included; NaN if unchecked."""
        if not self.checked:
            return np.nan
        residuals, k_fold = self.residuals, self.collocation.stochastic_model.k_fold
        unseen = residuals.one_out.residual[residuals.in_fit | residuals.flagged]
        own = point_95(np.linalg.norm(unseen, axis=1), unseen.shape[1])
        if k_fold is not None:
            # The sample is of the marks that came to the fit, so those screened out before it join in proportion.
            screened = residuals.one_out.residual[residuals.roles == Role.SCREENED]
            share = len(k_fold.tested) / (len(unseen) - len(screened))
            sample = np.vstack([k_fold.residual, screened[: round(share * len(screened))]])
            # As with the RMS, k-fold can only add to what leave-one-out finds.
            own = max(own, point_95(np.linalg.norm(sample, axis=1), sample.shape[1]))
        others = [
            part.residuals for part in self.parts.values() if part.in_accuracy and np.isfinite(part.residuals.rms)
        ]
        groups = [other.one_out.residual[other.in_fit | other.flagged] for other in others]
        return float(np.linalg.norm([own, *(point_95(np.linalg.norm(each, axis=1), each.shape[1]) for each in groups)]))
