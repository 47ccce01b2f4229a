"""Comparing corrector surfaces, each alone and with collocation, and picking the default."""

from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from gridforge._support.arrays import Floats
from gridforge.collocation import LinearTrend, StochasticModel
from gridforge.collocation.dense import Whitener, linear_fit
from gridforge.collocation.few_marks import is_redundant
from gridforge.collocation.sites import shuffled
from gridforge.geodesy import area
from gridforge.geodesy.ellipsoid import Ellipsoid
from gridforge.models.height.corrector import Corrector
from gridforge.models.height.sections import TrialRow
from gridforge.models.height.settings import Surface

_MOST_MARKS = 2000
_WILD_LEVERAGE = 3.0
_WORTH_A_PARAMETER = 0.02
_NARROW = 1 / 3
"""Marks whose breadth is under this share of their length have a direction along which to try a slope."""


@dataclass(frozen=True, eq=False)
class Trial:
    surface: Surface
    parameters: int
    collocation: bool
    residual: Floats
    one_out: Floats
    wild: bool

    @property
    def rms(self) -> float:
        return float(np.sqrt(np.mean(self.one_out**2)))

    def row(self, *, chosen: bool) -> TrialRow:
        return {
            "surface": self.surface.value,
            "parameters": self.parameters,
            "collocation": self.collocation,
            "marks": len(self.residual),
            "min_m": float(self.residual.min()),
            "max_m": float(self.residual.max()),
            "mean_m": float(self.residual.mean()),
            "std_m": float(self.residual.std(ddof=min(1, len(self.residual) - 1))),
            "cross_validated_rms_m": self.rms,
            "wild": self.wild,
            "chosen": chosen,
        }


def compare(
    ellipsoid: Ellipsoid,
    geodetic: Floats,
    offsets: Floats,
    bounds: area.Bounds,
    stochastic_models: list[StochasticModel],
    wanted: Surface | None = None,
) -> list[Trial]:
    """Every surface that the marks can test, under each stochastic model. A large set gives a seeded sample."""
    used = np.flatnonzero(stochastic_models[0].used)
    sample = used[np.sort(shuffled(stochastic_models[0].sites.positions[used])[:_MOST_MARKS])]
    geodetic, offsets = geodetic[sample], offsets[sample]
    lon, lat = area.sample(bounds, 21)
    spread = np.linalg.eigvalsh(np.cov(stochastic_models[0].sites.positions[sample].T, ddof=0))
    has_slope = wanted is Surface.SLOPE or spread[1] < _NARROW**2 * spread[2]
    correctors, designs = [], []
    for surface in Surface:
        corrector = Corrector.at(surface, ellipsoid, geodetic)
        # With one mark to spare, a curved surface would too often win by chance.
        spare = 1 if surface is wanted or corrector.size <= 3 else 2
        if len(sample) >= corrector.size + spare and (surface is not Surface.SLOPE or has_slope):
            design = corrector.design(*geodetic.T)
            if is_redundant(LinearTrend(offsets[:, None], design[:, None])):
                correctors.append(corrector)
                designs.append(design)
    trials, starts = [], np.cumsum([0, *(design.shape[1] for design in designs)])
    for position, stochastic_model in enumerate(stochastic_models):
        # All the surfaces' columns go through the covariance together, since reading it takes the time.
        whitener = Whitener(stochastic_model.sites.take(sample))
        system = np.column_stack([*designs, offsets - stochastic_model.island_offsets[sample, 0]])
        solved = whitener(whitener(system[:, None]), transposed=True)[:, 0]
        for corrector, (start, stop) in zip(correctors, pairwise(starts), strict=True):
            own = [*range(start, stop), -1]
            fit = linear_fit(system[:, own], solved[:, own], whitener.inverse_diagonal[:, 0])
            wild = _runs_wild(corrector, corrector.design(lon, lat, corrector.centre[2]), fit.parameters, offsets)
            # A polynomial in longitude does not meet itself round the globe.
            wild |= corrector.is_polynomial and corrector.size > 1 and bounds[2] - bounds[0] > 300
            noise = whitener.sites.stable_noise(0) * fit.weights
            trials.append(Trial(corrector.surface, corrector.size, position > 0, noise, fit.one_out, wild))
    # A surface that runs wild alone is not made safe by collocation, which fades away from the marks.
    wild_alone = {trial.surface for trial in trials if trial.wild and not trial.collocation}
    return [replace(trial, wild=trial.wild or trial.surface in wild_alone) for trial in trials]


def _runs_wild(corrector: Corrector, beyond: Floats, parameters: Floats, offsets: Floats) -> bool:
    """Whether, somewhere in the area, the marks hardly hold the surface, or it curves far out of their range."""
    if corrector.size <= 1:
        return False
    # The columns are orthonormal at the marks, so this is the surface's error over that of one mark.
    leverage = np.sqrt(np.sum(beyond**2, axis=1).max() / len(offsets))
    values, span = beyond @ parameters, np.ptp(offsets)
    overshoot = max(values.max() - offsets.max(), offsets.min() - values.min())
    curved = corrector.surface not in (Surface.SLOPE, Surface.PLANE)
    return bool(leverage > _WILD_LEVERAGE or beyond.shape[1] < min(corrector.size, 3) or (curved and overshoot > span))


def pick(trials: list[Trial], *, collocation: bool) -> Surface:
    """The simplest tame surface that the best one does not beat by more than chance."""
    special = (Surface.NONE, Surface.SIMILARITY8)
    tame = [t for t in trials if t.collocation == collocation and not t.wild and t.surface not in special]
    if not tame:
        return Surface.BIAS
    best = min(tame, key=lambda trial: trial.rms)

    def holds_its_own(trial: Trial) -> bool:
        loss = trial.one_out**2 - best.one_out**2
        return bool(
            loss.mean() <= loss.std() / np.sqrt(len(loss)) or trial.rms <= best.rms * (1 + _WORTH_A_PARAMETER) + 1e-5
        )

    return min(filter(holds_its_own, tame), key=lambda trial: trial.parameters).surface
