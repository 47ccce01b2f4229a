"""Comparing corrector surfaces, each alone and with collocation, and picking the default."""

from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from gridforge._support.arrays import Floats
from gridforge.collocation import LinearTrend, StochasticModel
from gridforge.collocation.few_marks import is_redundant
from gridforge.collocation.layout.sites import shuffled
from gridforge.collocation.selection import Trial, is_narrow
from gridforge.collocation.solvers.dense import Whitener, linear_fit
from gridforge.geodesy import area
from gridforge.geodesy.ellipsoid import Ellipsoid
from gridforge.models.height.corrector import CorrectorSurface
from gridforge.models.height.sections import SurfaceRow
from gridforge.models.height.settings import Surface

_MOST_MARKS = 2000
_MOST_LEVERAGE = 3.0
"""The standard error of a stable surface is nowhere over so many times that of one mark."""


@dataclass(frozen=True, eq=False)
class SurfaceCandidate:
    surface: Surface
    parameters: int
    collocation: bool
    trial: Trial
    is_unstable: bool
    """Whether it cannot be trusted beyond the marks."""

    def row(self, *, chosen: bool) -> SurfaceRow:
        residual = self.trial.residual
        return {
            "surface": self.surface.value,
            "parameters": self.parameters,
            "collocation": self.collocation,
            "marks": len(residual),
            "min_m": float(residual.min()),
            "max_m": float(residual.max()),
            "mean_m": float(residual.mean()),
            "std_m": float(residual.std(ddof=min(1, len(residual) - 1))),
            "cross_validated_rms_m": self.trial.rms,
            "wild": self.is_unstable,
            "chosen": chosen,
        }


def compare(
    ellipsoid: Ellipsoid,
    geodetic: Floats,
    offsets: Floats,
    bounds: area.Bounds,
    stochastic_models: list[StochasticModel],
    wanted: Surface | None = None,
) -> list[SurfaceCandidate]:
    """Every surface that the marks can test, under each stochastic model, at a sample of one mark a station."""
    used = stochastic_models[0].used_stations
    sample = used[np.sort(shuffled(stochastic_models[0].sites.positions[used])[:_MOST_MARKS])]
    geodetic, offsets = geodetic[sample], offsets[sample]
    lon, lat = area.sample(bounds, 21)
    has_slope = wanted is Surface.SLOPE or is_narrow(stochastic_models[0].sites.positions[sample])
    correctors, designs = [], []
    for surface in Surface:
        corrector = CorrectorSurface.at(surface, ellipsoid, geodetic)
        # With one redundant mark, a curved surface would too often win by chance.
        redundancy = 1 if surface is wanted or corrector.size <= 3 else 2
        if len(sample) >= corrector.size + redundancy and (surface is not Surface.SLOPE or has_slope):
            design = corrector.design(*geodetic.T)
            if is_redundant(LinearTrend(offsets[:, None], design[:, None]), sample):
                correctors.append(corrector)
                designs.append(design)
    tried, starts = [], np.cumsum([0, *(design.shape[1] for design in designs)])
    for position, stochastic_model in enumerate(stochastic_models):
        # All the surfaces' columns go through the covariance together, since reading it takes the time.
        whitener = Whitener(stochastic_model.sites.take(sample))
        system = np.column_stack([*designs, offsets - stochastic_model.island_offsets[sample, 0]])
        solved = whitener(whitener(system[:, None]), transposed=True)[:, 0]
        for corrector, (start, stop) in zip(correctors, pairwise(starts), strict=True):
            own = [*range(start, stop), -1]
            fit = linear_fit(system[:, own], solved[:, own], whitener.inverse_diagonal[:, 0])
            is_unstable = _is_unstable(
                corrector, corrector.design(lon, lat, corrector.centre[2]), fit.parameters, offsets
            )
            # A polynomial in longitude does not meet itself round the globe.
            is_unstable |= corrector.is_polynomial and corrector.size > 1 and bounds[2] - bounds[0] > 300
            noise = whitener.sites.stable_noise(0) * fit.weights
            trial = Trial(sample, fit.parameters, noise[:, None], fit.one_out[:, None], np.ones((len(sample), 1)))
            tried.append(SurfaceCandidate(corrector.surface, corrector.size, position > 0, trial, is_unstable))
    # A surface that is unstable alone is not made safe by collocation, which fades away from the marks.
    unstable_alone = {each.surface for each in tried if each.is_unstable and not each.collocation}
    return [replace(each, is_unstable=each.is_unstable or each.surface in unstable_alone) for each in tried]


def _is_unstable(corrector: CorrectorSurface, beyond: Floats, parameters: Floats, offsets: Floats) -> bool:
    """Whether, somewhere in the area, the marks hardly determine the surface, or it curves far out of their range."""
    if corrector.size <= 1:
        return False
    # The columns are orthonormal at the marks, so this is the surface's error over that of one mark.
    leverage = np.sqrt(np.sum(beyond**2, axis=1).max() / len(offsets))
    values, span = beyond @ parameters, np.ptp(offsets)
    overshoot = max(values.max() - offsets.max(), offsets.min() - values.min())
    curved = corrector.surface not in (Surface.SLOPE, Surface.PLANE)
    return bool(leverage > _MOST_LEVERAGE or beyond.shape[1] < min(corrector.size, 3) or (curved and overshoot > span))


def pick(tried: list[SurfaceCandidate], *, collocation: bool) -> Surface:
    """The simplest stable surface within one standard error of the best."""
    special = (Surface.NONE, Surface.SIMILARITY8)
    stable = [c for c in tried if c.collocation == collocation and not c.is_unstable and c.surface not in special]
    if not stable:
        return Surface.BIAS
    best = min((each.trial for each in stable), key=lambda trial: trial.rms)
    return min((each for each in stable if each.trial.matches(best)), key=lambda each: each.parameters).surface
